"""Closed loops that add a known input to a linear feedback: u = -K(t) x + feedforward(t)."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...spectral.signals import TimeSignal
from ...support.checks import Array
from ...support.diagnostics import Result
from ..loops.closed_loop import ClosedLoop, Trajectory


@dataclass(frozen=True, eq=False)
class AffineLoop(ClosedLoop):
    """Its `feedback` is minus the whole input. Gain and poles are those of `linear`."""

    linear: ClosedLoop

    @abstractmethod
    def with_linear(self, linear: ClosedLoop) -> "AffineLoop":
        """The same loop, with its linear part computed in another way."""

    def forced(self, signal: TimeSignal, ticks: Array, where: Any, tol: float) -> Trajectory:
        return self.linear.forced(signal, ticks, where, tol)

    def gain(self, tick: Array) -> Result:
        return self.linear.gain(tick)

    def poles(self) -> Array:
        return self.linear.poles()

    def typical_poles(self) -> Array:
        return self.linear.typical_poles()

    def linear_part(self) -> ClosedLoop:
        return self.linear

    def pinned(self) -> "AffineLoop":
        return self.with_linear(self.linear.pinned())

    def timed_gain(self) -> tuple[Array, float]:
        return self.linear.timed_gain()


def stacked(reference: Array, load: Array) -> Array:
    """A reference on a load, as the modal functions take them."""
    return np.concatenate([reference, load], axis=1)

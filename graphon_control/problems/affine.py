"""Closed loops that add a known input to a linear feedback: u = -K(t) x + feedforward(t)."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engines.closed_loop import ClosedLoop, Trajectory
from ..numerics.spectral.signals import TimeSignal
from ..support.accuracy import judge_difference
from ..support.checks import Array
from ..support.diagnostics import Diagnostics, Result

COST_CANCELS = "It is a small difference of large terms. Accept a larger tol."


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


def summed_cost(terms: Sequence[Array | float], diagnostics: Diagnostics, tol: float) -> Result:
    """The cost from its quadratic, linear and constant terms in the state, which may cancel."""
    stack = np.array(np.broadcast_arrays(*terms))
    costs = stack.sum(axis=0)
    ratio = np.nan_to_num(abs(stack).sum(axis=0) / abs(costs), posinf=0).max()
    return Result(costs, judge_difference("The cost", diagnostics, ratio, tol, COST_CANCELS))

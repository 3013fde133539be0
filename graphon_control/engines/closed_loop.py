"""The inner side of a controller: a plant under a linear state feedback, on any engine."""

from abc import ABC, abstractmethod
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ..numerics.spectral.bases import State
from ..numerics.spectral.signals import TimeSignal
from ..support.checks import Array
from ..support.diagnostics import Diagnostics, Result, joined
from .decoupled.part import Part


class Trajectory(NamedTuple):
    """States (places, T, n, S) and inputs (those places that have inputs, T, m, S)."""

    states: Array
    inputs: Array
    diagnostics: Diagnostics

    def plus(self, other: "Trajectory") -> "Trajectory":
        """The sum of two responses. One of a single trace is added to every trace."""
        record = joined(self.diagnostics, other.diagnostics)
        return Trajectory(self.states + other.states, self.inputs + other.inputs, record)


def in_order(poles: Array) -> Array:
    """The poles sorted, and real if they all are."""
    poles = np.sort(poles)
    return poles if poles.imag.any() else poles.real


class ClosedLoop(ABC):
    """The loop u = -K(t) x. Arguments are checked already, and nothing here changes.

    `where` holds node indices (None for all) or points of [0, 1]. A `tick` is an array of one.
    """

    @abstractmethod
    def feedback(self, state: State, tick: Array, where: Any) -> Result:
        """K x as (places, m, S). On a network, `where` is None: every node that has inputs."""

    @abstractmethod
    def gain(self, tick: Array) -> Result:
        """The dense K."""

    @abstractmethod
    def costs(self, state: State) -> Result:
        """The cost per node from each of S states."""

    @abstractmethod
    def response(self, state: State, ticks: Array, where: Any) -> Trajectory:
        """The motion from these states at time 0."""

    @abstractmethod
    def forced(self, signal: TimeSignal, ticks: Array, where: Any, tol: float) -> Trajectory:
        """What a term in the dynamics adds to that. It is constant, or sampled at the ticks."""

    @abstractmethod
    def poles(self) -> Array:
        """All closed-loop poles."""

    @abstractmethod
    def typical_poles(self) -> Array:
        """Enough poles to judge the time scale by, found cheaply."""

    def linear_part(self) -> "ClosedLoop":
        """The loop without any reference or load."""
        return self

    def by_direction(self) -> list[Part]:
        """The parts of a linear loop that is a function of the eigenvalue; none of any other."""
        return []

    def pinned(self) -> "ClosedLoop":
        """The same loop, with a `feedback` that gives the same bits for the same input."""
        return self

    def timed_gain(self) -> tuple[Array, float]:
        """K(0), and the seconds that it takes from the plant's matrices."""
        started = perf_counter()
        return self.gain(np.zeros(1)).values, perf_counter() - started

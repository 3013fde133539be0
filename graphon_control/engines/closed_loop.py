"""The inner side of a controller: the plant under a control law, node by node, on either engine.

Arguments are checked already, and nothing here changes. A `State` holds a batch of states. `where`
holds node indices (None for all) or points of [0, 1], and "places" are as many. A `tick` is an
array of one time. docs/architecture.md has the key to the shapes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..numerics.dense.loop import Loop
from ..numerics.spectral.bases import State
from ..numerics.spectral.calculus import Calculus
from ..numerics.spectral.signals import TimeSignal
from ..support.checks import Array
from ..support.diagnostics import Diagnostics, Result, joined
from ..support.directions import Directions, ModalFunction
from ..support.timeline import START


class Trajectory(NamedTuple):
    """States (places, T, n, batch) and inputs (those places that have inputs, T, m, batch)."""

    states: Array
    inputs: Array
    diagnostics: Diagnostics

    def plus(self, other: "Trajectory") -> "Trajectory":
        """The sum of two responses. One of a single trace is added to every trace."""
        record = joined(self.diagnostics, other.diagnostics)
        return Trajectory(self.states + other.states, self.inputs + other.inputs, record)


class Target(NamedTuple):
    """A reference and a known load as the user wrote them: on all states, without integrators."""

    reference: TimeSignal
    load: TimeSignal


class Part(NamedTuple):
    """Some eigendirections of W, and the closed loop on any batch of them."""

    calculus: Calculus
    loop: Callable[[Directions], Loop]

    def function(self, quantity: Callable[[Loop], Array]) -> ModalFunction:
        """A quantity (F, k, p, n) of the loop on k directions, as a function of the eigenvalue."""

        def evaluate(directions: Directions) -> Array:
            loop = self.loop(directions)
            return loop.masked(quantity(loop))

        return evaluate


class ControlLaw(ABC):
    """What any state feedback does, linear or not."""

    @abstractmethod
    def feedback(self, state: State, tick: Array, where: Any) -> Result:
        """Minus the input, (places, m, batch). On a network `where` is None: all actuated nodes."""

    @abstractmethod
    def costs(self, state: State) -> Result:
        """The cost per node from each state, (batch,)."""

    @abstractmethod
    def pinned(self) -> "ControlLaw":
        """The same law on a path that no call changes, so that equal states give equal bits."""

    def running(self) -> "ControlLaw":
        """The same law for one simulation, which calls it in the order of time."""
        return self.pinned()

    @property
    def target(self) -> Target | None:
        """What it tracks, if anything."""
        return None


class AffineLaw(ControlLaw):
    """A linear law with any known input, whose motion needs no steps."""

    @abstractmethod
    def response(self, state: State, ticks: Array, where: Any) -> Trajectory:
        """The motion from these states at time 0."""


class ClosedLoop(AffineLaw):
    """The linear law u = -K(t) x, whose responses add up."""

    @abstractmethod
    def pinned(self) -> "ClosedLoop": ...

    @abstractmethod
    def gain(self, tick: Array) -> Result:
        """The dense K."""

    @abstractmethod
    def forced(self, signal: TimeSignal, ticks: Array, where: Any) -> Trajectory:
        """The motion from rest under a term in the dynamics, constant or sampled at the ticks."""

    @abstractmethod
    def poles(self) -> Array:
        """All closed-loop poles."""

    @abstractmethod
    def typical_poles(self) -> Array:
        """Enough poles to judge the time scale by, found cheaply."""

    def by_direction(self) -> list[Part]:
        """The parts of a loop that is a function of the eigenvalue; none of any other."""
        return []

    def sparse_gain(self) -> sparse.csr_array | None:
        """K, if it is constant and held as a sparse matrix."""
        return None

    def by_solves(self, count: float) -> "ClosedLoop | None":
        """The same loop held to iterations, for a job of so many products with its gain.

        None unless each is a solve, and all of them take less than the dense Riccati solution.
        """
        return None

    def costs_by_products(self, count: float) -> "ClosedLoop | None":
        """Likewise, if the costs from so many states take less than the dense cost matrix."""
        return None

    def timed_gain(self) -> tuple[Array, float]:
        """K(0), and the seconds that it takes from the plant's matrices."""
        started = perf_counter()
        return self.gain(START).values, perf_counter() - started


def sorted_poles(poles: Array) -> Array:
    """The poles sorted, and real if they all are."""
    poles = np.sort(poles)
    return poles if poles.imag.any() else poles.real

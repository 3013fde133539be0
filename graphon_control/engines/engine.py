"""What both engines can do. The jobs in `problems` are written on this, and on `ClosedLoop`.

States, `where` and ticks are as in `closed_loop`. A reference or a load has entries for any
integrators, which are zero.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..numerics.dense.two_point.steering import Schedule
from ..numerics.panels import Panels
from ..numerics.spectral.bases import State
from ..numerics.spectral.diagonal import Diagonal
from ..numerics.spectral.signals import TimeSignal
from ..plant.model import Plant
from ..support.checks import Array
from ..support.diagnostics import Diagnostics, Result
from .closed_loop import ClosedLoop, Trajectory
from .specification import Specification


class SetPoint(NamedTuple):
    """A steady state, and the input of the nodes that have one.

    `velocity` is the rate at which its positions move, as in a platoon that holds a speed.
    """

    state: State
    input: State
    velocity: State
    diagnostics: Diagnostics

    @property
    def moves(self) -> bool:
        return not TimeSignal.constant(self.velocity).is_zero


class OptimalMotion(ABC):
    """One solution (x*, u*) of a tracking problem on a finite horizon."""

    @property
    @abstractmethod
    def start(self) -> State:
        """x* at time 0."""

    @abstractmethod
    def point(self, tick: Array, where: Any) -> tuple[State, Result]:
        """Any pair (x, u) that obeys the optimal law at this tick; u is (places, m, 1).

        The law is affine, so one pair and the gain give all others. It need not lie on the motion.
        """

    @abstractmethod
    def trajectory(self, ticks: Array, where: Any) -> Trajectory:
        """x* and u* at these ticks."""

    @abstractmethod
    def cost_terms(self) -> tuple[State, float, Diagnostics]:
        """v and c in the cost ⟨e, S e⟩ + 2 ⟨v, e⟩ + c from x₀, where e = x₀ - reference."""

    def pinned(self) -> "OptimalMotion":
        """The same motion, with a `point` that gives the same bits at the same tick."""
        return self


class Transitions(NamedTuple):
    """A batch of trajectories between given states, at the recorded places, as series on `mesh`.

    `misses` are relative. `error` is the part of the estimate that no warning has covered yet.
    """

    mesh: Panels
    states: Array  # (places, n, batch, functions)
    inputs: Array  # (those that have inputs, m, batch, functions)
    final: Array  # (places, n, batch)
    costs: Array
    misses: Array
    error: float
    diagnostics: Diagnostics


@dataclass(frozen=True, eq=False)
class Engine(ABC):
    """Solves one `problem`. It keeps nothing, so a caller keeps what it will use again."""

    problem: Specification

    @abstractmethod
    def regulator(self) -> ClosedLoop:
        """The optimal loop. It also offers `riccati`, the dense S, and `costate`, S x."""

    @abstractmethod
    def open_loop(self, state: State, inputs: TimeSignal, ticks: Array, where: Any) -> Array:
        """The states (places, T, n, batch) under an input, constant or sampled at the ticks."""

    @abstractmethod
    def steady_state(self, reference: State, load: State) -> SetPoint:
        """Where the stage cost is least. Of several such states, the nearest to the reference."""

    @abstractmethod
    def optimal_motion(self, reference: TimeSignal, load: TimeSignal) -> OptimalMotion:
        """Both signals are sampled at the same ticks, from 0 to the horizon."""

    @abstractmethod
    def transitions(self, ends: State, schedule: Schedule, where: Any) -> Transitions:
        """At each node, `ends` holds x0, xf and the reference's shapes, one above the other."""

    @abstractmethod
    def gramian(self) -> Array:
        """The dense controllability Gramian over the horizon."""

    @abstractmethod
    def impulse_energies(self) -> Diagonal:
        """For each node with inputs, ∫ ‖x‖² dt after an impulse, summed over those inputs."""

    @abstractmethod
    def retained_norms(self) -> Diagonal:
        """For each node, ‖A e‖² summed over its unit states e, from products with A."""


def whole_load(plant: Plant, reference: Array, load: Array) -> Array:
    """The load, with the -C reference that the integrators take in. Rows are flat states."""
    if not plant.has_integrators:
        return load
    return load - ((plant.matrices[0] @ reference).T * ~plant.own_entries).T


def in_blocks_of(n: int, values: Array) -> Array:
    """Take apart B states that stand one above the other: to (B, places × n, batch)."""
    places, _, count = values.shape
    by_block = values.reshape(places, -1, n, count).swapaxes(0, 1)
    return np.reshape(by_block, (-1, places * n, count))

"""The closed loop of the coupled engine, node by node.

Its solver is a `Regulator` or a `FixedGain`. Both take states as columns of the whole network,
(states, batch), and both give:

    feedback(x, tick)           K x, (inputs, batch)
    costs(x)                    from time 0, summed over the nodes; inf where they diverge
    response(x, ticks, rows)    these rows (None for all) of x stacked on u, (rows, T, batch)
    gain, poles, typical_poles and pinned, as in `ClosedLoop`
    afresh()                    itself without what earlier calls found of its gain
    fixed()                     itself as a `FixedGain`, which can take a forcing
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import sparse

from ...errors import ConvergenceError, TooLargeError
from ...numerics import costs
from ...numerics.choice import FEW_GAIN_ROWS, Shortcut, allows_dense, is_open
from ...numerics.dense.stepping.varying import interpolate_gain
from ...numerics.problem import CoupledProblem
from ...numerics.sparse.power_method import random_column
from ...numerics.spectral.bases import State
from ...numerics.spectral.signals import TimeSignal
from ...plant.model import Plant
from ...plant.signals import forcing_of
from ...support.checks import Array
from ...support.diagnostics import Result
from ...support.matrices import entries_of
from ...support.timeline import START
from ..closed_loop import ClosedLoop, Trajectory
from .fixed_gain import FixedGain
from .forced import MOST_KINKS, at_its_kinks, forced_trajectory
from .regulator import MOST_INPUTS, Regulator

# Up to this many states, a gain that varies is found at a few hundred times and interpolated.
MOST_INTERPOLATED = 200

SolverType = TypeVar("SolverType", Regulator, FixedGain)


@dataclass(frozen=True, eq=False)
class CoupledLoop(ClosedLoop, Generic[SolverType]):
    """Hands states to `solver` as columns, and its results back node by node."""

    plant: Plant
    solver: SolverType

    def feedback(self, state: State, tick: Array, where: Any) -> Result:
        values, diagnostics = self.solver.feedback(columns_of(state), tick)
        return Result(values.reshape(-1, self.plant.node_shape[1], state.count), diagnostics)

    def gain(self, tick: Array) -> Result:
        return self.solver.gain(tick)

    def costs(self, state: State) -> Result:
        values, diagnostics = self.solver.costs(columns_of(state))
        return Result(values / self.plant.frame.network.n_nodes, diagnostics)

    def response(self, state: State, ticks: Array, where: Any) -> Trajectory:
        rows = recorded_rows(self.plant, where)
        response = self.solver.response(columns_of(state), ticks, rows)
        return by_node(self.plant, response, where)

    def forced(self, signal: TimeSignal, ticks: Array, where: Any) -> Trajectory:
        rows = recorded_rows(self.plant, where)
        forcing = forcing_of(signal)
        response = self._forced_trajectory(forcing, ticks, rows)
        if response is None:
            rest = np.zeros((self.plant.shape[0], 1))
            response = _cheap_to_step(self.solver).response(rest, ticks, rows, forcing)
        return by_node(self.plant, response, where)

    def _forced_trajectory(self, forcing: Array, ticks: Array, rows: Array | None) -> Result | None:
        """The response as one optimal trajectory, if that is the cheapest way and meets `tol`."""
        if not (ticks[-1] and (len(forcing) == 1 or np.diff(ticks).all())):
            return None
        signal = at_its_kinks(forcing, ticks)
        kinks = len(signal.ticks)
        solves = costs.forced_solves(kinks, self.solver.problem.timeline.discrete)
        if kinks > MOST_KINKS or not self.by_solves(solves):
            return None
        with suppress(ConvergenceError, TooLargeError):
            response = forced_trajectory(self.solver.problem, signal, ticks, rows, self.solver.tol)
            if response.error <= self.solver.tol:
                return response
        return None

    def by_solves(self, count: float) -> "CoupledLoop[Regulator] | None":
        solver = self.solver
        problem = solver.problem
        if not isinstance(solver, Regulator) or solver.method == "dense" or problem.timeline.finite:
            return None
        if _has_few_inputs(problem):
            return None
        if not allows_dense(solver.method, problem.dense_size):
            return CoupledLoop(self.plant, solver)
        if not _beats_riccati(problem, count, lambda x: solver.feedback(x, START)):
            return None
        return CoupledLoop(self.plant, Regulator(problem, "matrix-free", solver.tol))

    def costs_by_products(self, count: float) -> ClosedLoop | None:
        solver = self.solver
        if isinstance(solver, FixedGain):
            segments = solver.by_segments(count)
            return CoupledLoop(self.plant, segments) if segments else None
        if not _has_few_inputs(solver.problem):
            return self.by_solves(count)
        return self if _beats_riccati(solver.problem, count, solver.costs) else None

    def poles(self) -> Array:
        return self.solver.poles()

    def typical_poles(self) -> Array:
        return self.solver.typical_poles()

    def sparse_gain(self) -> sparse.csr_array | None:
        return self.solver.sparse_gain if isinstance(self.solver, FixedGain) else None

    def pinned(self) -> "CoupledLoop[SolverType]":
        return CoupledLoop(self.plant, self.solver.pinned())

    def timed_gain(self) -> tuple[Array, float]:
        """Solved afresh, or earlier calls would have done the work."""
        return ClosedLoop.timed_gain(CoupledLoop(self.plant, self.solver.afresh()))

    def costate(self: "CoupledLoop[Regulator]", state: State, tick: Array) -> Result:
        """S x of the optimal loop, (nodes, n, batch)."""
        values, diagnostics = self.solver.costate(columns_of(state), tick)
        return Result(values.reshape(-1, self.plant.node_shape[0], state.count), diagnostics)

    def riccati(self: "CoupledLoop[Regulator]", tick: Array) -> Result:
        """The dense S of the optimal loop."""
        return self.solver.riccati(tick)


def _has_few_inputs(problem: CoupledProblem) -> bool:
    """Whether a regulator finds the whole gain by the cheapest of its own paths."""
    most = MOST_INPUTS if problem.is_underactuated else FEW_GAIN_ROWS
    return problem.n_inputs <= most and is_open(Shortcut.FORMED_GAIN)


def _beats_riccati(problem: CoupledProblem, count: float, solve: Callable[[Array], Result]) -> bool:
    """Whether so many solves take less than the dense Riccati solution.

    They differ a hundredfold between plants, so one is tried. It takes no products if that solution
    is known.
    """
    dense_seconds = costs.dense_riccati(problem.dense_size)
    if dense_seconds <= costs.UNPRICED_SECONDS:
        return False
    products = solve(random_column(problem.n_states)).diagnostics.products
    return 0 < count * costs.solve(problem, products) < dense_seconds


def _cheap_to_step(solver: Regulator | FixedGain) -> FixedGain:
    """The loop with its gain in the form that is the cheapest to apply thousands of times."""
    problem = solver.problem
    timeline = problem.timeline
    if timeline.discrete or not timeline.finite or problem.dense_size > MOST_INTERPOLATED:
        return solver.fixed()

    def gains(ticks: Array) -> Array:
        return np.stack([solver.gain(tick).values[None] for tick in ticks[:, None]])

    rate = abs(solver.typical_poles()).max()
    curves = interpolate_gain(gains, (0, timeline.span), rate, solver.tol)
    return FixedGain(problem, lambda tick: curves(tick)[0, 0], solver.tol, solver.method)


def columns_of(state: State) -> Array:
    """(states of the whole network, batch)."""
    return state.at(None).reshape(-1, state.count)


def recorded_rows(plant: Plant, where: Array | None) -> Array | None:
    """Where these nodes' signals stand in the state stacked on the input."""
    if where is None:
        return None
    n, m = plant.node_shape
    n_states = plant.shape[0]
    return np.r_[entries_of(where, n), n_states + entries_of(plant.inputs.among(where), m)]


def by_node(plant: Plant, response: Result, where: Array | None) -> Trajectory:
    """Split the rows (rows, T, batch) that `recorded_rows` chose."""
    n, m = plant.node_shape
    values, diagnostics = response
    states, inputs = np.split(values, [plant.shape[0] if where is None else n * len(where)])
    return Trajectory(
        states.reshape(len(states) // n, n, *values.shape[1:]).swapaxes(1, 2),
        inputs.reshape(len(inputs) // m, m, *values.shape[1:]).swapaxes(1, 2),
        diagnostics,
    )

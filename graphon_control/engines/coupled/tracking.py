"""Follow a reference on a finite horizon, on a coupled plant.

The optimal law is u = u*(t) - K(t) (x - x*(t)), for any one solution (x*, u*) of the problem. A
small problem is solved exactly: as a single node of `modal.targets.tracking`, which no stiffness
slows, or by `even_steps`, which no kinks slow. A large one takes one optimal trajectory.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...errors import ConvergenceError
from ...numerics import costs
from ...numerics.choice import dense_is_open
from ...numerics.dense.balancing import balancing, in_units
from ...numerics.dense.riccati.unit_problem import UnitProblem
from ...numerics.dense.two_point.cyclic_reduction import (
    Pieces,
    advanced,
    continuous_optimum,
    sampled_optimum,
    step_count,
)
from ...numerics.dense.two_point.star_product import Hamiltonian
from ...numerics.problem import DENSE, CoupledProblem, DenseMatrices
from ...numerics.sparse.galerkin.conditions import PiecewiseLinear
from ...numerics.sparse.galerkin.trajectory import optimal_trajectory
from ...numerics.sparse.weights import check_weights
from ...support.accuracy import judge
from ...support.checks import Array, fits_in_memory
from ...support.diagnostics import Diagnostics
from ...support.directions import Directions, Sweep
from ...support.timeline import interpolation
from ..decoupled.problem import Problem
from ..decoupled.tracking_sweeps import Tracking, stops

# Dense work is the cube of the states, times the intervals and the steps that set them up.
# Up to the first bound it takes about a second, and up to the second a few minutes.
SET_UP_STEPS = 50
CHEAP_WORK = 2e7
MOST_WORK = 4e9
# Even steps take about so many seconds for each state cubed, and for each step and state squared.
# Each step also takes this long, and holds so many vectors.
PER_CUBE = 1e-8
PER_STEP_AND_SQUARE = 1e-8
PER_STEP = 1e-5
VECTORS = 24
# They are taken if they need at most so many seconds.
MOST_SECONDS = 200
FELL_SHORT = (
    "The plant is stiff, or the signals have many kinks. Give them fewer samples, shorten the "
    'horizon, accept a larger tol, or pass method="dense" and wait.'
)


class Samples(NamedTuple):
    """A reference and a load (K, states, 1), at `knots` from 0 to the horizon."""

    knots: Array
    reference: Array
    load: Array


class Solution(ABC):
    """One optimal motion. From x₀ the cost is e₀ᵀS e₀ + 2 v₀ᵀe₀ + c, with e₀ = x₀ - reference."""

    diagnostics: Diagnostics

    @abstractmethod
    def motion(self, ticks: Array, rows: Array | None) -> Array:
        """These rows (None for all) of x* stacked on u*, (rows, T, 1)."""

    @abstractmethod
    def point(self, tick: Array) -> tuple[Array, Array]:
        """A state and its optimal input, as columns. At time 0 it is where the motion starts."""

    @abstractmethod
    def cost_terms(self) -> tuple[Array, float]:
        """v₀ and c."""


def follow(problem: CoupledProblem, samples: Samples, method: str, tol: float) -> Solution:
    """The first solution that meets `tol`, or else the best."""
    check_weights(problem)
    short = []
    for found in _solutions(problem, samples, method, tol):
        if found.diagnostics.error_estimate <= tol:
            return found
        short.append(found)
    best = min(short, key=lambda each: np.nan_to_num(each.diagnostics.error_estimate, nan=np.inf))
    judge("The tracking solution", best.diagnostics.error_estimate, tol, FELL_SHORT)
    return best


def _solutions(
    problem: CoupledProblem, samples: Samples, method: str, tol: float
) -> Iterator[Solution]:
    """By each path that is open, in the order that `method` and the size favour."""
    size = problem.dense_size
    count = len(samples.knots) + SET_UP_STEPS
    work = size**3 * count if fits_in_memory(32 * size**2 * count) else np.inf
    if method != "matrix-free" and work <= CHEAP_WORK:
        yield _Dense(problem, samples)
    # Products take about one trajectory's time for each kink.
    seconds = min(costs.trajectory(problem) * len(samples.knots), MOST_SECONDS)
    limit = {"dense": MOST_SECONDS, "matrix-free": 0.0}.get(method, seconds)
    early = _EvenSteps.within(limit, problem, samples)
    if early:
        yield early
    if method == "dense":
        yield _Dense(problem, samples)
    failure = None
    try:
        yield _ByProducts(problem, samples, tol)
    except ConvergenceError as error:
        failure = error
    late = None if early else _EvenSteps.within(MOST_SECONDS, problem, samples)
    if late:
        yield late
    if work <= MOST_WORK:
        yield _Dense(problem, samples)
    if failure and not (early or late):
        raise failure


class _Dense(Solution):
    """The motion from x = 0. The work is done in balanced units."""

    diagnostics = DENSE

    def __init__(self, problem: CoupledProblem, samples: Samples) -> None:
        a, b, q, r, cross, z = (matrix[None] for matrix in DenseMatrices.of(problem))
        (units,) = balancing(a, b @ np.linalg.solve(r, b.swapaxes(1, 2)), q)
        outer = np.outer(units, units)
        self._units = units[:, None]
        a = in_units(a, units[None])
        b = b / self._units
        cross = cross * self._units
        q = q * outer
        z = z * outer
        whole = Directions(np.zeros(1), 0.0, wording="the whole network, as one direction at")
        self._timeline = problem.timeline
        self._knots = samples.knots
        self._tracking = Tracking(
            Problem(a, b, q, r, cross, z, self._timeline), 0, self._knots, whole
        )
        self._samples = np.hstack([each / self._units for each in samples[1:]])[..., 0]

    def _run(self, sweep: Sweep, grid: Array) -> Array:
        samples = interpolation(self._knots, grid) @ self._samples
        return sweep(samples[:, None, :, None], np.arange(1))[:, 0]

    def motion(self, ticks: Array, rows: Array | None) -> Array:
        grid, places = stops(self._knots, np.r_[0, ticks], self._timeline)
        values = self._run(self._tracking.response(grid, places[1:]), grid).swapaxes(0, 1)
        values[: len(self._units)] *= self._units[:, None]
        return values if rows is None else values[rows]

    def point(self, tick: Array) -> tuple[Array, Array]:
        grid = stops(self._knots, tick, self._timeline)[0]
        inputs = self._run(self._tracking.feedforward(grid), grid)[0]
        return 0 * self._units, inputs

    def cost_terms(self) -> tuple[Array, float]:
        gradient = self._run(self._tracking.cost_gradient(), self._knots)
        offset = self._run(self._tracking.first_offset(), self._knots)[0]
        return offset / self._units, float(np.vdot(self._samples, gradient))


class _EvenSteps(Solution):
    """The motion that starts on the reference. The work is done in balanced units."""

    @staticmethod
    def within(seconds: float, problem: CoupledProblem, samples: Samples) -> "_EvenSteps | None":
        """The solution, unless it would take longer than this, or not fit in memory."""
        size = problem.dense_size
        timeline = problem.timeline
        seconds -= PER_CUBE * size**3
        if seconds <= 0 or not dense_is_open(size):
            return None
        unit = UnitProblem.of(DenseMatrices.of(problem))
        a, g, q = (matrix[None] for matrix in (unit.a, unit.b @ unit.b.T, unit.q))
        blocks = Hamiltonian(a, g, q, timeline.discrete, False)
        steps = step_count(blocks, timeline.span, len(samples.knots))
        pieces = steps + len(samples.knots)
        is_quick = pieces * (PER_STEP + PER_STEP_AND_SQUARE * size**2) <= seconds
        if not (is_quick and fits_in_memory(VECTORS * size * pieces)):
            return None
        return _EvenSteps(problem, samples, unit, blocks, np.linspace(0, timeline.span, steps + 1))

    def __init__(
        self,
        problem: CoupledProblem,
        samples: Samples,
        unit: UnitProblem,
        blocks: Hamiltonian,
        grid: Array,
    ) -> None:
        self._samples = samples
        self._unit = unit
        self._blocks = blocks
        edges = grid if blocks.discrete else np.union1d(grid, samples.knots)
        units = unit.units
        weights = interpolation(samples.knots, edges)
        lengths = np.diff(edges)
        reference, load = ((weights @ each[..., 0]).T for each in samples[1:])
        smooth = (problem.a @ reference + load) / units[:, None]
        reference = reference / units[:, None]
        if blocks.discrete:
            force = smooth[:, :-1] - reference[:, 1:]
            self._pieces = Pieces(edges, force, 0 * force)
            self._optimum = sampled_optimum(blocks, unit.z[None], force)
        else:
            value = smooth[:, :-1] * lengths - np.diff(reference)
            self._pieces = Pieces(edges, value, np.diff(smooth) * lengths)
            self._optimum = continuous_optimum(blocks, unit.z[None], grid, self._pieces)
        self.diagnostics = Diagnostics("dense", self._optimum.error, 0)

    def motion(self, ticks: Array, rows: Array | None) -> Array:
        unit = self._unit
        edges = self._pieces.edges
        values = self._optimum.values
        index = np.searchsorted(edges[1:-1], ticks, side="right")
        if self._blocks.discrete:
            error = values[: len(unit.a), ticks.astype(int)]
            costate = values[len(unit.a) :, index + 1]
        else:
            shares = (ticks - edges[index]) / np.diff(edges)[index]
            both = advanced(self._blocks, self._pieces, index, values[:, index], shares)[0]
            error, costate = np.split(both, 2)
        error = unit.units[:, None] * error
        pull = unit.b.T @ costate + unit.cross @ error
        inputs = -solve_triangular(unit.root, pull, lower=True, trans="T", check_finite=False)
        inputs[:, self._blocks.discrete & (ticks == edges[-1])] = 0
        reference = interpolation(self._samples.knots, ticks) @ self._samples.reference[..., 0]
        motion = np.vstack([reference.T + error, inputs])[..., None]
        return motion if rows is None else motion[rows]

    def point(self, tick: Array) -> tuple[Array, Array]:
        state, inputs = np.split(self.motion(tick, None)[:, 0], [len(self._unit.a)])
        return state, inputs

    def cost_terms(self) -> tuple[Array, float]:
        units = self._unit.units[:, None]
        return self._optimum.values[len(units) :, :1] / units, self._optimum.cost


class _ByProducts(Solution):
    """The motion that starts on the reference."""

    def __init__(self, problem: CoupledProblem, samples: Samples, tol: float) -> None:
        self._timeline = problem.timeline
        self._start = samples.reference[0]
        reference, load = (
            PiecewiseLinear(np.moveaxis(each, 0, -1), samples.knots) for each in samples[1:]
        )
        self._found = optimal_trajectory(problem, self._start, tol, load=load, reference=reference)
        self.diagnostics = self._found.diagnostics

    def _inputs(self, ticks: Array) -> Array:
        is_over = self._timeline.discrete & (ticks == self._timeline.span)
        return self._found.inputs(ticks) * ~is_over[:, None]

    def motion(self, ticks: Array, rows: Array | None) -> Array:
        def chosen(tick: Array) -> Array:
            values = np.vstack([self._found.states(tick), self._inputs(tick)])
            return values if rows is None else values[rows]

        return np.hstack([chosen(tick) for tick in ticks[:, None]])

    def point(self, tick: Array) -> tuple[Array, Array]:
        state = self._found.states(tick)[:, 0] if tick[0] else self._start
        return state, self._inputs(tick)[:, 0]

    def cost_terms(self) -> tuple[Array, float]:
        return self._found.costates(np.zeros(1))[:, 0], float(self._found.cost[0])

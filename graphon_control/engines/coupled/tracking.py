"""Follow a reference on a finite horizon, on a coupled plant.

The optimal law is u = u*(t) - K(t) (x - x*(t)), for any one solution (x*, u*) of the problem. On
dense matrices the network is a stack of one plant. It is solved to round-off: by Riccati sweeps,
which no stiffness slows, or by cyclic reduction, which no kinks slow. By products it takes one
optimal trajectory.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from math import inf
from typing import NamedTuple

import numpy as np

from ...errors import ConvergenceError
from ...numerics import costs
from ...numerics.choice import Path, dense_or_products, first_within
from ...numerics.dense.balancing import balancing, in_units, outer
from ...numerics.dense.lq_data import LQStack
from ...numerics.dense.riccati.optimal_loops import MatrixFiniteLoop
from ...numerics.dense.two_point.cyclic_reduction import PIECE_VECTORS, CyclicReduction, step_count
from ...numerics.dense.two_point.tracking import SWEEP_COPIES, Signals, TrackingSweeps, stops
from ...numerics.problem import EXACT_DENSE, CoupledProblem, DenseMatrices
from ...numerics.sparse.galerkin.conditions import PiecewiseLinear
from ...numerics.sparse.galerkin.trajectory import optimal_trajectory
from ...numerics.sparse.weights import check_weights
from ...support.checks import Array
from ...support.diagnostics import Diagnostics, judge
from ...support.directions import Directions
from ...support.memory import fits_in_memory
from ...support.timeline import interpolation

FELL_SHORT = (
    "The plant is stiff, or the signals have many kinks. Give them fewer samples, shorten the "
    'horizon, accept a larger tol, or pass method="dense" and wait.'
)


class Samples(NamedTuple):
    """A reference and a load (K, states, 1), at `knots` from 0 to the horizon."""

    knots: Array
    reference: Array
    load: Array


class TrackingSolution(ABC):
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


def follow(problem: CoupledProblem, samples: Samples, method: str, tol: float) -> TrackingSolution:
    """The first solution that meets `tol`, or else the best."""
    check_weights(problem)
    solutions = _solutions(problem, samples, method, tol)
    found = first_within(tol, solutions, lambda each: each.diagnostics.error_estimate)
    assert found
    judge("The tracking solution", found.diagnostics.error_estimate, tol, FELL_SHORT)
    return found


def _solutions(
    problem: CoupledProblem, samples: Samples, method: str, tol: float
) -> Iterator[TrackingSolution]:
    """By each path that is open, in order. If none gives any, it raises what products raised."""
    size = problem.dense_size
    knots = len(samples.knots)
    plant = cache(partial(_DensePlant, problem, samples))
    products = costs.tracking_trajectory(problem, knots)
    # Only the dense matrices tell their whole price, so they are formed if its least part leads.
    least = min(_sweep_seconds(size, knots), costs.dense_two_point(size))
    paths = dense_or_products(method, size, least, products)
    if paths[0] is Path.DENSE:
        paths = dense_or_products(method, size, min(plant().seconds.values()), products)
    if Path.PRODUCTS not in paths:  # cyclic reduction may fall short where sweeps take too long
        paths.append(Path.PRODUCTS)

    failure = None
    solved = 0
    for path in paths:
        if path is Path.DENSE:
            for solver in plant().solvers(is_asked_for=method == "dense"):
                solved += 1
                yield solver(plant())
        else:
            try:
                yield _ByProducts(problem, samples, tol)
            except ConvergenceError as error:
                failure = error
    if failure and not solved:
        raise failure


def _sweep_seconds(size: int, knots: int) -> float:
    """Sweeps are the most accurate solver, so they count as free where they are quick."""
    if not fits_in_memory(SWEEP_COPIES * size**2 * knots):
        return inf
    seconds = costs.riccati_sweeps(size, knots)
    return seconds if seconds > costs.QUICK_SECONDS else 0.0


class _DensePlant:
    """The whole network as a stack of one plant, and its samples (K, states), in balanced units."""

    def __init__(self, problem: CoupledProblem, samples: Samples) -> None:
        a, b, q, r, n, z = (matrix[None] for matrix in DenseMatrices.of(problem))
        whole = Directions(np.zeros(1), 0.0, wording="the whole network, as one direction at")
        timeline = problem.timeline
        given = LQStack(whole, timeline, a, b, q, r, n, z, np.ones(1, dtype=bool), problem.words)
        units = balancing(*given.reduced)
        self.units = units.T
        self.data = replace(
            given,
            a=in_units(a, units),
            b=b / self.units,
            q=q * outer(units),
            n=n * self.units,
            z=z * outer(units),
        )
        self.drift = self.data.a - timeline.discrete * np.eye(problem.n_states)
        self.knots = samples.knots
        self.reference = samples.reference[..., 0] / units
        self.load = samples.load[..., 0] / units

        size = problem.dense_size
        pieces = step_count(self.data, len(self.knots)) + len(self.knots)
        fits = fits_in_memory(PIECE_VECTORS * size * pieces)
        self.seconds: dict[DenseSolver, float] = {
            _BySweeps: _sweep_seconds(size, len(self.knots)),
            _ByReduction: costs.cyclic_reduction(size, pieces) if fits else inf,
        }

    def solvers(self, is_asked_for: bool) -> list["DenseSolver"]:
        """Those that take minutes at most, the quicker first; and if asked for, sweeps anyway."""
        order = sorted(self.seconds, key=self.seconds.__getitem__)
        affordable = [each for each in order if self.seconds[each] <= costs.MOST_UNASKED_SECONDS]
        return [*affordable, _BySweeps] if is_asked_for else affordable


DenseSolver = Callable[[_DensePlant], TrackingSolution]


class _BySweeps(TrackingSolution):
    """The motion from x = 0."""

    diagnostics = EXACT_DENSE

    def __init__(self, plant: _DensePlant) -> None:
        self._plant = plant
        self._sweeps = TrackingSweeps(MatrixFiniteLoop(plant.data), plant.drift, plant.knots)

    def _signals(self, grid: Array) -> Signals:
        plant = self._plant
        weights = interpolation(plant.knots, grid)
        reference, load = (
            (weights @ each)[:, None, :, None] for each in (plant.reference, plant.load)
        )
        return Signals(reference, load, np.arange(1))

    def motion(self, ticks: Array, rows: Array | None) -> Array:
        plant = self._plant
        grid, places = stops(plant.knots, np.r_[0, ticks], plant.data.timeline)
        states, inputs = self._sweeps.response(grid, places[1:])(self._signals(grid))
        motion = np.concatenate([plant.units * states, inputs], axis=2)[:, 0].swapaxes(0, 1)
        return motion if rows is None else motion[rows]

    def point(self, tick: Array) -> tuple[Array, Array]:
        plant = self._plant
        grid = stops(plant.knots, tick, plant.data.timeline)[0]
        return 0 * plant.units, self._sweeps.feedforward(grid)(self._signals(grid))[0]

    def cost_terms(self) -> tuple[Array, float]:
        signals = self._signals(self._plant.knots)
        offset = self._sweeps.first_offset(signals)[0] / self._plant.units
        return offset, float(np.vdot(signals[:2], self._sweeps.cost_gradient(signals)))


class _ByReduction(TrackingSolution):
    """The motion that starts on the reference."""

    def __init__(self, plant: _DensePlant) -> None:
        self._plant = plant
        self._found = CyclicReduction(
            plant.data, plant.drift, plant.knots, plant.reference, plant.load
        )
        self.diagnostics = Diagnostics("dense", self._found.error, 0)

    def motion(self, ticks: Array, rows: Array | None) -> Array:
        plant = self._plant
        errors, inputs = self._found.at(ticks)
        reference = interpolation(plant.knots, ticks) @ plant.reference
        motion = np.vstack([plant.units * (reference.T + errors), inputs])[..., None]
        return motion if rows is None else motion[rows]

    def point(self, tick: Array) -> tuple[Array, Array]:
        state, inputs = np.split(self.motion(tick, None)[:, 0], [len(self._plant.units)])
        return state, inputs

    def cost_terms(self) -> tuple[Array, float]:
        return self._found.first_costate / self._plant.units, self._found.cost


class _ByProducts(TrackingSolution):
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

"""Optimal tracking on a finite horizon. The error e = x - reference obeys

    de/dt = a e + b u + f,    f = a reference - d reference/dt + load,

and likewise in discrete time. Between samples f is linear in time, and the cost to go is
eᵀS e + 2 vᵀe + constant. On one interval, f, its slope and the final v join the state. One exact
step of that Riccati equation (`flow`) then holds all that is needed: v runs backwards through the
intervals, and e forwards.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...numerics.dense.node_rows import halves, joined_rows
from ...numerics.dense.riccati.doubling import Recursion, Stepper, has_cheap_input
from ...numerics.dense.riccati.equation import Equation
from ...numerics.dense.stacks import solve, transpose
from ...numerics.dense.stepping.forced import with_ramp
from ...support.caching import cached_property
from ...support.checks import EPS, Array, require_memory
from ...support.directions import Directions, Sweep
from ...support.timeline import Timeline
from .problem import Problem
from .steady_maps import drift_of, own_rows

# Two evenly spaced grids miss each other by about this share of the time.
SAME_TIME = 16 * EPS


class Interval(NamedTuple):
    """Matrices on (e, f, slope of f) at the start of an interval, and v at its end.

    `gradient` gives half the derivatives of the cost to go in the first three, and `transition`
    gives the final e.
    """

    gradient: Array
    transition: Array


class Pass(NamedTuple):
    """A signal over a grid, on `which` directions: the reference, (f, slope) and v."""

    grid: Array
    intervals: list[Interval]
    which: Array
    reference: Array
    forces: Array
    offsets: Array


class Tracking:
    """Sweeps whose samples hold a reference stacked on a load, with kinks at the `knots` only.

    Grids come from `stops`.
    """

    def __init__(
        self, problem: Problem, integrators: int, knots: Array, directions: Directions
    ) -> None:
        self._loop = problem.optimal(directions)
        self._knots = knots
        self._data = self._loop.data
        self._width = directions.width
        self._drift = own_rows(problem, directions, integrators) * drift_of(problem, directions)
        self._n = self._drift.shape[-1]

    def feedforward(self, grid: Array) -> Sweep:
        """The input at x = 0 at the first tick."""
        known = self._between_knots[np.searchsorted(self._knots, grid[0]) :]
        if self._data.timeline.discrete and len(grid) > 1 and grid[1] not in self._knots:
            known = self._between_knots[np.searchsorted(self._knots, grid[1]) :]
        intervals = [*self._intervals(grid[: len(grid) - len(known)], known), *known]

        def sweep(samples: Array, index: Array) -> Array:
            way = self._backwards(grid, intervals, samples, index)
            return self._loop.masked(self._input(way, 0, -way.reference[0])[None])

        return sweep

    def response(self, grid: Array, wanted: Array) -> Sweep:
        """The state stacked on the input, from x = 0, at these places in the grid."""
        intervals = self._intervals(grid, [])

        def sweep(samples: Array, index: Array) -> Array:
            way = self._backwards(grid, intervals, samples, index)
            errors = [joined[:, : self._n] for joined in self._forwards(way, -way.reference[0])]
            states = np.stack([errors[i] + way.reference[i] for i in wanted])
            inputs = np.stack([self._input(way, i, errors[i]) for i in wanted])
            return self._loop.masked(joined_rows([states, inputs], self._width))

        return sweep

    def first_offset(self) -> Sweep:
        """v at time 0, for samples at the knots."""

        def sweep(samples: Array, index: Array) -> Array:
            way = self._backwards(self._knots, self._between_knots, samples, index)
            return self._loop.masked(way.offsets[:1])

        return sweep

    def cost_gradient(self) -> Sweep:
        """Half the gradient of the cost from e = 0 in the samples at the knots.

        The cost is quadratic, so it is the inner product of this with the samples.
        """
        n = self._n
        durations = np.diff(self._knots)[:, None, None, None]

        def sweep(samples: Array, index: Array) -> Array:
            way = self._backwards(self._knots, self._between_knots, samples, index)
            steps = zip(way.intervals, self._forwards(way, 0 * way.reference[0]))
            by_force = np.stack([step.gradient[index, n:] @ joined for step, joined in steps])
            by_value = by_force[:, :, :n]
            by_slope = by_force[:, :, n:] / durations
            load = _at_ends(by_value - by_slope, by_slope)
            reference = transpose(self._drift[index]) @ load
            reference += _at_ends(by_value / durations, -by_value / durations)
            return self._loop.masked(joined_rows([reference, load], self._width))

        return sweep

    @cached_property
    def _between_knots(self) -> list[Interval]:
        return self._intervals(self._knots, [])

    @cached_property
    def _stepper(self) -> Stepper:
        equation = Equation.normalised(self._data)
        discrete = self._data.timeline.discrete
        added = (0, 3 * self._n)
        a = with_ramp(equation.a, discrete, 1)
        b = np.pad(equation.b, [(0, 0), added, (0, 0)])
        q = np.pad(equation.q, [(0, 0), added, added])
        if discrete and has_cheap_input(equation.g, equation.q, self._data.z, self._loop.cost):
            return Recursion(a, b, q)
        return Stepper(a, b @ transpose(b), q, discrete)

    def _intervals(self, grid: Array, later: list[Interval]) -> list[Interval]:
        """Those of a grid that ends where the `later` ones begin."""
        n = self._n
        count = len(self._drift)
        intervals = []
        require_memory(
            32 * n * n * count * len(grid), f"Tracking over {len(grid):,} times", "Use fewer."
        )
        final = np.zeros((count, 4 * n, 4 * n))
        final[:, :n, -n:] = final[:, -n:, :n] = np.eye(n)
        final[:, :n, :n] = self._riccati(later, 0)
        for duration in np.diff(grid)[::-1]:
            earlier, transition = self._stepper.back(final, duration)
            intervals.append(Interval(earlier[:, : 3 * n], transition.value()[:, :n].copy()))
            final[:, :n, :n] = earlier[:, :n, :n]
        return intervals[::-1]

    def _riccati(self, intervals: list[Interval], place: int) -> Array:
        if place == len(intervals):
            return self._data.z
        return intervals[place].gradient[:, : self._n, : self._n]

    def _backwards(
        self, grid: Array, intervals: list[Interval], samples: Array, index: Array
    ) -> Pass:
        n = self._n
        durations = np.diff(grid)[:, None, None, None]
        reference, load = halves(samples, self._width)
        smooth = self._drift[index] @ reference + load
        values = smooth[:-1] - np.diff(reference, axis=0) / durations
        forces = np.concatenate([values, np.diff(smooth, axis=0) / durations], axis=2)
        offsets = np.zeros(reference.shape)
        for i in reversed(range(len(intervals))):
            joined = np.concatenate([forces[i], offsets[i + 1]], axis=1)
            offsets[i] = intervals[i].gradient[index, :n, n:] @ joined
        return Pass(grid, intervals, index, reference, forces, offsets)

    def _forwards(self, way: Pass, error: Array) -> Iterator[Array]:
        """What each interval acts on, and then the final e."""
        for interval, force, offset in zip(way.intervals, way.forces, way.offsets[1:]):
            joined = np.concatenate([error, force, offset], axis=1)
            yield joined
            error = interval.transition[way.which] @ joined
        yield error

    def _input(self, way: Pass, place: int, error: Array) -> Array:
        data = self._data
        index = way.which
        discrete = self._data.timeline.discrete
        b = data.b[index]
        weight = data.r[index]
        if discrete and place == len(way.intervals):  # no step is left for an input to act on
            return np.zeros((len(b), b.shape[-1], error.shape[-1]))
        riccati = self._riccati(way.intervals, place + discrete)[index]
        reached = error
        if discrete:
            reached = data.a[index] @ error + way.forces[place, :, : self._n]
            weight = weight + transpose(b) @ riccati @ b
        costate = riccati @ reached + way.offsets[place + discrete]
        # Where b = 0 the costate may overflow, but it does not reach the input.
        pull = np.where(b.any(axis=(1, 2), keepdims=True), transpose(b) @ costate, 0)
        return -solve(weight, pull + transpose(data.n[index]) @ error)


def stops(knots: Array, ticks: Array, timeline: Timeline) -> tuple[Array, Array]:
    """The grid for `Tracking` that starts on the first of these ticks, and their places in it."""
    if timeline.discrete:
        grid = np.union1d(ticks, np.minimum(ticks + 1, timeline.span))
    else:
        nearest = knots[np.rint(np.interp(ticks, knots, np.arange(len(knots)))).astype(int)]
        grid = ticks = np.where(abs(nearest - ticks) <= SAME_TIME * ticks, nearest, ticks)
    grid = np.union1d(grid, knots[knots >= grid[0]])
    return grid, np.searchsorted(grid, ticks)


def _at_ends(starts: Array, ends: Array) -> Array:
    """Add up what each interval gives to the knots at its two ends."""
    zero = np.zeros_like(starts[:1])
    return np.concatenate([starts, zero]) + np.concatenate([zero, ends])

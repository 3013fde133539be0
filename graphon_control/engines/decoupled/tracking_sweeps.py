"""Tracking on a finite horizon, as maps in time that are functions of the eigenvalue.

Each direction is a small plant of `two_point.tracking`. Samples hold each node's reference above
its load, and results its state above its input.
"""

from collections.abc import Callable, Sequence

from ...numerics.dense.stacks import halves, joined_rows
from ...numerics.dense.two_point.tracking import Signals, TrackingSweeps
from ...support.checks import Array
from ...support.directions import Directions, Sweep
from .problem import Problem
from .steady_maps import drift_of, own_rows


class Tracking:
    """Sweeps for signals with kinks at the `knots` only. Grids come from `tracking.stops`."""

    def __init__(
        self, problem: Problem, integrators: int, knots: Array, directions: Directions
    ) -> None:
        self._loop = problem.optimal(directions)
        self._width = directions.width
        drift = own_rows(problem, directions, integrators) * drift_of(problem, directions)
        self._sweeps = TrackingSweeps(self._loop, drift, knots)

    def feedforward(self, grid: Array) -> Sweep:
        """The input at x = 0 at the first tick."""
        run = self._sweeps.feedforward(grid)
        return self._as_sweep(lambda signals: [run(signals)[None]])

    def response(self, grid: Array, wanted: Array) -> Sweep:
        """The state stacked on the input, from x = 0, at these places in the grid."""
        return self._as_sweep(self._sweeps.response(grid, wanted))

    def first_offset(self) -> Sweep:
        """v at time 0, for samples at the knots."""
        return self._as_sweep(lambda signals: [self._sweeps.first_offset(signals)[None]])

    def cost_gradient(self) -> Sweep:
        """Half the gradient of the cost from e = 0 in the samples at the knots."""
        return self._as_sweep(self._sweeps.cost_gradient)

    def _as_sweep(self, run: Callable[[Signals], Sequence[Array]]) -> Sweep:
        """Split the samples, and stack the parts of the result, node by node."""

        def sweep(samples: Array, index: Array) -> Array:
            parts = run(Signals(*halves(samples, self._width), index))
            return self._loop.masked(joined_rows(list(parts), self._width))

        return sweep

"""The optimal motion along a reference, where the problem splits by eigendirection.

Each direction is a small plant of `two_point/tracking`. There `Tracking` is a linear map in time,
from samples of each node's [reference; load]. `apply_in_time` applies such maps on the
network.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...numerics.dense.stacks import halves, joined_rows
from ...numerics.dense.two_point.tracking import Signals, TrackingSweeps, stops
from ...numerics.spectral.bases import NodeState, State
from ...numerics.spectral.calculus import Calculus
from ...numerics.spectral.in_time import apply_in_time, on_profiles
from ...numerics.spectral.repeated import Repeated
from ...numerics.spectral.signals import TimeSignal, combined, inner, state_of
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import Diagnostics, Result, joined
from ...support.directions import Directions, Sweep, TimeMap
from ...support.timeline import START
from ..closed_loop import Part, Trajectory
from ..engine import OptimalMotion
from ..specification import Specification
from .loop import as_trajectory
from .problem import ModalProblem, drift_of, own_rows

# The sweeps behind a stored feedforward take time and memory with each shape of the signal.
MOST_STORED_SHAPES = 16


class Tracking:
    """Sweeps for signals with kinks at the `knots` only. Grids come from `tracking.stops`."""

    def __init__(
        self, problem: ModalProblem, integrators: int, knots: Array, directions: Directions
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


@dataclass(frozen=True, eq=False)
class MotionFromRest(OptimalMotion):
    """The motion from x = 0. Its `point` is x = 0 at every tick, with the feedforward as input."""

    problem: Specification
    calculus: Calculus
    reference: TimeSignal
    load: TimeSignal

    @cached_property
    def start(self) -> State:
        return combined(np.zeros_like, self.load.state_at(START))

    def point(self, tick: Array, where: Any) -> tuple[State, Result]:
        if self._stored_feedforward:
            shapes = self._signal.shapes.at(None)
            stacked = NodeState(shapes.reshape(len(shapes), -1, 1))
            return self.start, self._stored_feedforward.apply(stacked, tick, where)
        grid = stops(self._signal.ticks, tick, self.problem.timeline)[0]
        values, diagnostics = self._apply(lambda d: self._on(d).feedforward(grid), grid, where)
        return self.start, Result(values[:, 0], diagnostics)

    def trajectory(self, ticks: Array, where: Any) -> Trajectory:
        grid, places = stops(self._signal.ticks, np.r_[0, ticks], self.problem.timeline)
        motion = self._apply(lambda d: self._on(d).response(grid, places[1:]), grid, where)
        return as_trajectory(motion, self.problem.modal.n_states)

    def cost_terms(self) -> tuple[State, float, Diagnostics]:
        """The constant is quadratic in the samples: their product with half its gradient."""
        signal = self._signal
        records = []

        def as_columns(time_map: TimeMap, where: Any) -> Array:
            values, diagnostics = self._apply(time_map, signal.ticks, where)
            records.append(diagnostics)
            return values[..., 0].swapaxes(1, 2)

        def gradient_by_shape(directions: Directions) -> Sweep:
            sweep = self._on(directions).cost_gradient()
            return lambda samples, index: signal.by_shape(sweep(samples, index))

        on_nodes = signal.shapes.on_nodes
        offset = state_of(partial(as_columns, lambda d: self._on(d).first_offset()), on_nodes)
        gradient = state_of(partial(as_columns, gradient_by_shape), on_nodes)
        return offset, inner(signal.shapes, gradient).sum(), joined(*records)

    def pinned(self) -> "MotionFromRest":
        """The feedforward is about as smooth as the gain, which therefore fixes its path."""
        modal = self.problem.modal
        gain = Part(self.calculus, modal.optimal).function(lambda loop: loop.gain(START))
        return replace(self, calculus=self.calculus.pinned(gain, modal.n_states))

    def _apply(self, time_map: TimeMap, grid: Array, where: Any) -> Result:
        return apply_in_time(self.calculus, time_map, self._signal.resampled(grid), where)

    @cached_property
    def _signal(self) -> TimeSignal:
        """The reference stacked on the load, without the shapes of one that is zero."""
        reference = self.reference.mapped(_as_reference)
        load = self.load.mapped(_as_load)
        if load.is_zero:
            both = reference
        elif reference.is_zero:
            both = load
        else:
            both = reference.plus(load)
        by_shapes = not both.shapes.on_nodes or self.calculus.prefers_products(both.width)
        return both.compressed if by_shapes else both

    @cached_property
    def _on(self) -> "_SignalTracking":
        return _SignalTracking(self.problem, self._signal)

    @cached_property
    def _stored_feedforward(self) -> Repeated | None:
        """One function of W on all the shapes, if they are few and products are the path."""
        shapes = self._signal.shapes
        columns = self._signal.width * shapes.count
        if shapes.count > MOST_STORED_SHAPES or not self.calculus.prefers_products(columns):
            return None
        return Repeated(self.calculus, self._on.feedforward)


class _SignalTracking:
    """The `Tracking` of one signal on any directions. It is kept for those that will come back."""

    def __init__(self, problem: Specification, signal: TimeSignal) -> None:
        self._problem = problem
        self._signal = signal
        self._kept: dict[Directions, Tracking] = {}

    def __call__(self, directions: Directions) -> Tracking:
        if directions in self._kept:
            return self._kept[directions]
        problem = self._problem
        found = Tracking(problem.modal, problem.plant.integrators, self._signal.ticks, directions)
        is_lasting = directions.exact or directions.recurring
        return self._kept.setdefault(directions, found) if is_lasting else found

    def feedforward(self, tick: Array, directions: Directions) -> Array:
        """The input at x = 0, as a function of W on the signal's shapes."""
        signal = self._signal
        grid = stops(signal.ticks, tick, self._problem.timeline)[0]
        profiles = signal.resampled(grid).profiles.toarray()
        return on_profiles(self(directions).feedforward(grid), profiles, signal.width, directions)


def _as_reference(reference: Array) -> Array:
    """[reference; 0] at each node."""
    return np.concatenate([reference, np.zeros_like(reference)], axis=1)


def _as_load(load: Array) -> Array:
    """[0; load] at each node."""
    return np.concatenate([np.zeros_like(load), load], axis=1)

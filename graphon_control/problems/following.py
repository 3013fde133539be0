"""Follow a reference on a finite horizon, where the problem splits by eigendirection."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..engines.closed_loop import ClosedLoop, Trajectory
from ..engines.decoupled.tracking_sweeps import Tracking, stops
from ..engines.specification import Specification
from ..numerics.spectral.bases import NodeState, State
from ..numerics.spectral.calculus import Calculus
from ..numerics.spectral.in_time import apply_in_time, on_profiles
from ..numerics.spectral.repeated import Repeated
from ..numerics.spectral.signals import TimeSignal, combined, inner, state_of
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.diagnostics import Result, joined
from ..support.directions import Directions, Sweep, TimeMap
from .affine import AffineLoop, stacked, summed_cost

# The sweeps behind a stored feedforward take time and memory with each shape of the signal.
MOST_STORED_SHAPES = 16


@dataclass(frozen=True, eq=False)
class FollowingLoop(AffineLoop):
    """`reference` and `load` are sampled at the same ticks, from 0 to the horizon."""

    problem: Specification
    calculus: Calculus
    reference: TimeSignal
    load: TimeSignal

    def with_linear(self, linear: ClosedLoop) -> "FollowingLoop":
        gain = partial(_first_gain, self.problem)
        calculus = self.calculus.pinned(gain, self.problem.modal.n_states)
        return FollowingLoop(linear, self.problem, calculus, self.reference, self.load)

    @cached_property
    def _signal(self) -> TimeSignal:
        """The reference stacked on the load."""
        reference = self.reference.mapped(_above_zero)
        load = self.load.mapped(_below_zero)
        both = reference if load.is_zero else load if reference.is_zero else reference.plus(load)
        by_shapes = not both.shapes.on_nodes or self.calculus.prefers_products(both.width)
        return both.compressed if by_shapes else both

    @cached_property
    def _tracking(self) -> "_Solutions":
        return _Solutions(self.problem, self._signal)

    @cached_property
    def _stored_feedforward(self) -> Repeated | None:
        """One function of W on all the shapes, if they are few and products are the path."""
        shapes = self._signal.shapes
        columns = self._signal.width * shapes.count
        if shapes.count > MOST_STORED_SHAPES or not self.calculus.prefers_products(columns):
            return None
        return Repeated(self.calculus, self._tracking.feedforward)

    def _feedforward(self, tick: Array, where: Any) -> Result:
        if self._stored_feedforward:
            shapes = self._signal.shapes.at(None)
            state = NodeState(shapes.reshape(len(shapes), -1, 1))
            return self._stored_feedforward.apply(state, tick, where)
        grid = self._stops(tick)[0]
        values, diagnostics = self._apply(
            lambda d: self._tracking(d).feedforward(grid), grid, where
        )
        return Result(values[:, 0], diagnostics)

    def _apply(self, time_map: TimeMap, grid: Array, where: Any) -> Result:
        return apply_in_time(self.calculus, time_map, self._signal.resampled(grid), where)

    def feedback(self, state: State, tick: Array, where: Any) -> Result:
        linear = self.linear.feedback(state, tick, where)
        known = self._feedforward(tick, where)
        return Result(linear.values - known.values, joined(linear.diagnostics, known.diagnostics))

    def _stops(self, ticks: Array) -> tuple[Array, Array]:
        return stops(self._signal.ticks, ticks, self.problem.timeline)

    def response(self, state: State, ticks: Array, where: Any) -> Trajectory:
        grid, places = self._stops(np.r_[0, ticks])
        values, diagnostics = self._apply(
            lambda d: self._tracking(d).response(grid, places[1:]), grid, where
        )
        n = self.problem.modal.n_states
        from_rest = Trajectory(values[:, :, :n], values[:, :, n:], diagnostics)
        return self.linear.response(state, ticks, where).plus(from_rest)

    def costs(self, state: State) -> Result:
        """e₀ᵀS e₀ + 2 v₀ᵀe₀ + the cost from e₀ = 0."""
        error = combined(np.subtract, state, self.reference.state_at(np.zeros(1)))
        costs, diagnostics = self.linear.costs(error)
        records = [diagnostics]
        signal = self._signal

        def as_columns(time_map: TimeMap, where: Any) -> Array:
            values, diagnostics = self._apply(time_map, signal.ticks, where)
            records.append(diagnostics)
            return values[..., 0].swapaxes(1, 2)

        def by_shape(directions: Directions) -> Sweep:
            sweep = self._tracking(directions).cost_gradient()
            return lambda samples, index: signal.by_shape(sweep(samples, index))

        offset, gradient = (
            state_of(partial(as_columns, time_map), state.on_nodes)
            for time_map in (lambda d: self._tracking(d).first_offset(), by_shape)
        )
        terms = costs, 2 * inner(error, offset), inner(signal.shapes, gradient).sum()
        costs, diagnostics = summed_cost(terms, joined(*records), self.calculus.settings.tol)
        return Result(np.where(np.isnan(costs), np.inf, costs), diagnostics)


class _Solutions:
    """The tracking problem of one signal, on any directions."""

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


def _first_gain(problem: Specification, directions: Directions) -> Array:
    loop = problem.modal.optimal(directions)
    return loop.masked(loop.gain(np.zeros(1)))


def _above_zero(reference: Array) -> Array:
    return stacked(reference, np.zeros_like(reference))


def _below_zero(load: Array) -> Array:
    return stacked(np.zeros_like(load), load)

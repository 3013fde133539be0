"""Steer a decoupled network. Each direction is a small plant of `two_point/steering`.

`DecoupledSteering` applies three functions of the eigenvalue: the trajectory, its cost and its miss
of the target. That solves for every shape of a reference on its own. So `by_projection` projects a
reference with many shapes on the eigenvectors first, and each direction solves for its one.
"""

from typing import Any

import numpy as np
from scipy.linalg import null_space

from ...numerics.dense.stacks import masked, transpose
from ...numerics.dense.two_point.steering import Plants, Schedule
from ...numerics.dense.two_point.transitions import (
    SUMMING_ERROR,
    SmallTransitions,
    Transition,
    is_clear_of_round_off,
    relative_misses,
)
from ...numerics.panels import Panels
from ...numerics.sparse.stepping.arrival import MOST_CHECK_PRODUCTS, arrival_by_products
from ...numerics.spectral.bases import State
from ...support.checks import Array
from ...support.diagnostics import Diagnostics, Result, joined
from ...support.directions import Directions
from ...support.functions import midpoints
from ...support.memory import require_memory
from ..engine import Transitions, in_blocks_of
from ..specification import Specification

# Without eigenvalues, the panels in time are fitted at so many points of the spectrum's range.
TRIAL_POINTS = 65
# On a continuum a miss is measured at so many points.
CONTINUUM_POINTS = 1024
# From this many shapes for each transition on, projecting them is the faster way.
MANY_SHAPES = 4
# Up to this size a whole basis of eigenvectors takes seconds.
MOST_NODES_TO_PROJECT = 3000


class DecoupledSteering:
    """The transitions between the ends in `state`, which is as in `Engine.transitions`."""

    def __init__(self, specification: Specification, state: State, schedule: Schedule) -> None:
        self._specification = specification
        self._state = state
        self._schedule = schedule
        self._n = specification.plant.node_shape[0]
        self._blocks = 2 + schedule.values.shape[1]
        self._solved: dict[Directions, tuple[SmallTransitions, Array]] = {}
        self._mesh: Panels | None = None
        self._samples = [self._solve(directions)[0] for directions in self._sample_directions()]
        self._mesh = Panels.common([sample.mesh for sample in self._samples])
        # The accuracy of products is relative to the largest coefficient, so short panels must
        # not have small ones.
        self._weights = np.sqrt(self._mesh.lengths)

    def transitions(self, where: Any) -> Transitions:
        calculus = self._specification.calculus
        n = self._n
        mesh = self._mesh
        assert mesh
        series, final, first = self._series(where)
        costs, second = calculus.quadratic(self._cost, self._state)
        costs = np.maximum(costs, 0)
        misses, third = self._misses(costs, first)
        error = max(sample.error for sample in self._samples)
        states, inputs = np.split(series, [n], axis=1)
        diagnostics = joined(first, second, third)
        return Transitions(mesh, states, inputs, final, costs, misses, error, diagnostics)

    def _series(self, where: Any) -> tuple[Array, Array, Diagnostics]:
        """[x; u] as (places, n + m, batch, functions), and x(T)."""
        plant = self._specification.plant
        state = self._state
        places = plant.frame.network.n_nodes if where is None else len(where)
        require_memory(
            3 * places * sum(plant.node_shape) * state.count * len(self._weights),
            f"The trajectories of {places:,} nodes",
            "Pass nodes= to record some of them, or steer fewer states at once.",
        )
        values, diagnostics = self._specification.calculus.apply(self._trajectory, state, where)
        series = np.moveaxis(values[:, :-1], 1, -1) * self._weights
        return series, values[:, -1, : self._n], diagnostics

    def _misses(self, costs: Array, trajectory: Diagnostics) -> Result:
        """The relative distances from the targets at which the inputs leave the plant."""
        specification = self._specification
        schedule = self._schedule
        on_nodes = specification.plant.topology.n_nodes is not None
        where = None if on_nodes else midpoints(CONTINUUM_POINTS)
        gaps, diagnostics = specification.calculus.apply(self._gap, self._state, where)
        data = in_blocks_of(self._n, self._state.at(where))
        misses = np.linalg.norm(gaps[:, 0], axis=(0, 1))
        # Summing the directions leaves an error in the input. If some need a very large one, that
        # error moves the others.
        error = max(trajectory.error_estimate * on_nodes, SUMMING_ERROR)
        leverage = max(np.nanmax(sample.leverage, initial=0) for sample in self._samples)
        slips = error * leverage * np.sqrt(costs * len(gaps))
        if not is_clear_of_round_off(slips, data, schedule):
            measured = self._misses_on_network(data) if on_nodes else None
            misses = misses + slips if measured is None else measured
        return Result(relative_misses(misses, data, schedule), diagnostics)

    def _misses_on_network(self, data: Array) -> Array | None:
        assert self._mesh
        parts = np.split(self._series(None)[0], [self._n], axis=1)
        series = np.concatenate([part.reshape(-1, *part.shape[2:]) for part in parts])
        problem = self._specification.coupled
        reached = arrival_by_products(problem, self._mesh, series, data[0], MOST_CHECK_PRODUCTS)
        return None if reached is None else np.hypot.reduce(reached - data[1], axis=0)

    def _sample_directions(self) -> list[Directions]:
        calculus = self._specification.calculus
        operator = calculus.source.operator
        if not (operator and calculus.prefers_products(self._state.count * self._blocks * self._n)):
            return calculus.source.eigenpairs.all_directions
        low, high = operator.bounds
        points = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, TRIAL_POINTS)) ** 2
        points = np.unique(np.r_[points, self._specification.modal.critical_points.clip(low, high)])
        return [Directions(points, operator.resolution, exact=False)]

    def _solve(self, directions: Directions) -> tuple[SmallTransitions, Array]:
        """The trajectories from each unit state, and which directions are valid."""
        known = self._solved.get(directions)
        if known and known[0].mesh == self._mesh:
            return known
        data = self._specification.modal.data(directions)
        plants = Plants(data.a, data.b, data.q, data.r, data.timeline)
        found = SmallTransitions(plants, self._units(directions), self._schedule, self._mesh)
        if directions.exact:
            self._solved[directions] = found, data.valid
        return found, data.valid

    def _units(self, directions: Directions) -> Array:
        size = directions.width * self._blocks * self._n
        return in_blocks_of(self._n, np.eye(size).reshape(directions.width, -1, size))[None]

    def _trajectory(self, directions: Directions) -> Array:
        """The coefficients of [x; u], and last the final state."""
        found, valid = self._solve(directions)
        series = found.series()
        k, rows, columns, _ = series.shape
        values = np.zeros((len(self._weights) + 1, k, rows, columns))
        values[:-1] = np.moveaxis(series / self._weights, -1, 0)
        values[-1, :, : found.final.shape[1]] = found.final
        if directions.width > 1:  # each node's inputs follow its own states
            parts = np.split(values, [found.final.shape[1]], axis=2)
            by_node = [
                part.reshape(len(values), k, directions.width, -1, columns) for part in parts
            ]
            values = np.concatenate(by_node, axis=3).reshape(values.shape)
        return masked(values, valid)

    def _cost(self, directions: Directions) -> Array:
        found, valid = self._solve(directions)
        plain, weighted = (
            terms.swapaxes(1, 2).reshape(len(valid), terms.shape[2], -1)
            for terms in found.cost_terms()
        )
        return masked((plain @ transpose(weighted))[None], valid)

    def _gap(self, directions: Directions) -> Array:
        """The miss, which is mostly round-off; and a second function to set the scale for it."""
        found, valid = self._solve(directions)
        gaps = found.gaps()
        scale = np.broadcast_to(self._units(directions).sum(axis=1), gaps.shape)
        return masked(np.array([gaps, scale]), valid)


def is_worth_projecting(specification: Specification, shapes: int, count: int) -> bool:
    """Whether `by_projection` is faster, for `count` transitions along so many `shapes`."""
    plant = specification.plant
    size = plant.topology.n_nodes
    columns = (2 + shapes) * plant.node_shape[0] * count
    if size is None or size > MOST_NODES_TO_PROJECT or specification.networks.others:
        return False
    is_rich = shapes * plant.node_shape[0] >= MANY_SHAPES * count
    # By products, the work on each shape grows with the number of samples too.
    return is_rich and not specification.calculus.prefers_products(columns * shapes)


def by_projection(
    specification: Specification, data: Array, schedule: Schedule
) -> Transition | None:
    """For `data` as in `steer_coupled`. None if round-off in the input could move the plant."""
    pairs = specification.calculus.source.eigenpairs
    vectors = pairs.basis.vectors
    if pairs.null:  # a network of low rank gives no basis of its null space
        vectors = np.hstack(
            [vectors, null_space(vectors.T) if vectors.size else np.eye(len(vectors))]
        )
    modal = specification.modal.data(pairs.directions)
    size = len(vectors)

    def by_direction(distinct: Array) -> Array:
        """From a matrix for each distinct eigenvalue to one for each of the `vectors`."""
        (on_basis,), at_zero = pairs.spread(distinct[None])
        return np.concatenate([on_basis, at_zero.repeat(pairs.n_null, axis=0)])

    def by_node(values: Array) -> Array:
        """From (directions, rows, ...) to (nodes × rows, ...)."""
        return np.tensordot(vectors, values, 1).reshape(-1, *values.shape[2:])

    a, b, q, r = map(by_direction, (modal.a, modal.b, modal.q, modal.r))
    projected = np.tensordot(vectors, data.reshape(len(data), size, -1, data.shape[-1]), (0, 1))
    found = SmallTransitions(Plants(a, b, q, r, modal.timeline), projected, schedule)
    costs = np.einsum("krcf,krcf->c", *found.cost_terms())
    slips = SUMMING_ERROR * found.leverage.max() * np.sqrt(costs)
    if not is_clear_of_round_off(slips, data, schedule):
        return None
    series = np.concatenate([by_node(part) for part in np.split(found.series(), [len(a[0])], 1)])
    misses = np.hypot.reduce(by_node(found.gaps()), axis=0)
    diagnostics = Diagnostics("eig", found.error, 0)
    return Transition(found.mesh, series, by_node(found.final), costs, misses, diagnostics)

"""Steer a decoupled network along a reference that has many shapes.

As a function of the eigenvalue, steering solves for every shape on its own. Here the shapes are
projected on the eigenvectors first, so that each direction solves for its one reference.
"""

import numpy as np
from scipy.linalg import null_space

from ...numerics.dense.two_point.steering import Plants, Schedule
from ...numerics.dense.two_point.transitions import (
    SUMMING_ERROR,
    SmallTransitions,
    Transition,
    is_clear_of_round_off,
)
from ...support.checks import Array
from ...support.diagnostics import Diagnostics
from ..specification import Specification

# From this many shapes for each transition on, projecting them is the faster way.
MANY_SHAPES = 4
# Up to this size a whole basis of eigenvectors takes seconds.
MOST_NODES_TO_PROJECT = 3000


def is_worth_projecting(specification: Specification, shapes: int, count: int) -> bool:
    """Whether `by_projection` is faster, for `count` transitions along so many `shapes`."""
    plant = specification.plant
    size = plant.topology.n_nodes
    columns = (2 + shapes) * plant.node_shape[0] * count
    if size is None or size > MOST_NODES_TO_PROJECT or plant.has_input_network:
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

"""Read the covariance of the initial state, as a dense matrix of the whole network."""

from typing import Any

import numpy as np

from ...errors import InputError
from ...numerics.dense.stacks import symmetric_part
from ...numerics.dense.weights import FOR_A_NETWORK, least_eigenvalue, remedy_for
from ...plant.model import Plant
from ...plant.weights import symmetric_weight
from ...plant.whole import Whole, read_matrix
from ...support.checks import Array
from ...support.matrices import to_dense

# On a unit diagonal, an eigenvalue this far below zero is more than round-off.
NEGATIVE_VARIANCE = 1e-10
# A variance this small beside the largest entry is round-off, and sets no scale.
ZERO_VARIANCE = 1e-13


def initial_covariance(covariance: Any, plant: Plant) -> Array:
    """The matrix (states, states), from anything that may stand for Q or from a whole matrix.

    It must be semidefinite, and not zero.
    """
    name = "covariance"
    ports = plant.ports
    states = ports.states
    try:
        term = ports.between(read_matrix(covariance, name, states, states), name, states, states)
    except InputError as error:
        raise InputError(
            f"{error}{' Integrators count as states.' * plant.has_integrators}"
        ) from None
    matrix = symmetric_weight(
        term.matrix(plant.frame, (states.width,) * 2), name, states.place_labels
    )
    dense = symmetric_part(ports.pick @ to_dense(matrix) @ ports.pick.T)
    if not dense.any():
        raise InputError("covariance is zero, so every gain has mean cost 0. Leave it at 1.")
    scale = np.sqrt(np.maximum(np.diag(dense), ZERO_VARIANCE * abs(dense).max()))
    if np.linalg.eigvalsh(dense / np.outer(scale, scale))[0] < -NEGATIVE_VARIANCE:
        remedy = (
            FOR_A_NETWORK if term.has_w and not isinstance(term, Whole) else remedy_for(dense[None])
        )
        raise InputError(
            f"covariance is not positive semidefinite: {least_eigenvalue(dense)}. No direction can "
            f"have a negative variance: {remedy}."
        )
    return dense

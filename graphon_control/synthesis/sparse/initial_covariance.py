"""Read the covariance of the initial state, as a dense matrix of the whole network."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...errors import InputError
from ...graphons.labelled import counts_rows, from_dataframe
from ...numerics.dense.stacks import symmetric_part
from ...numerics.dense.weights import FOR_A_NETWORK, least_eigenvalue, remedy_for
from ...plant.expression import by_name, term_of
from ...plant.model import Plant
from ...plant.weights import symmetric_weight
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
    states = plant.names[0]
    n = plant.node_shape[0]
    size = plant.shape[0]
    if sparse.issparse(covariance):
        covariance = covariance.toarray()
    elif isinstance(covariance, pd.DataFrame) and covariance.shape == (size, size) and size > n:
        covariance = _in_node_order(covariance, plant)
    term = term_of(by_name(covariance, states, states), name)
    if term.shape == (size, size) and term.polynomial is not None and not term.has_w:
        matrix = sparse.csr_array(term.polynomial.coefficients[0])
    else:
        term = term.on(plant.topology, name)
        try:
            term.require_shape((n, n), name)
        except InputError as error:
            raise InputError(
                f"{error} A matrix of the whole network needs shape {(size, size)}. Integrators "
                "count as states."
            ) from None
        matrix = term.matrix(plant.frame, (n, n))
    dense = symmetric_part(to_dense(symmetric_weight(matrix, name, plant.frame.network.labels)))
    if not dense.any():
        raise InputError("covariance is zero, so every gain has mean cost 0. Leave it at 1.")
    scale = np.sqrt(np.maximum(np.diag(dense), ZERO_VARIANCE * abs(dense).max()))
    if np.linalg.eigvalsh(dense / np.outer(scale, scale))[0] < -NEGATIVE_VARIANCE:
        remedy = FOR_A_NETWORK if term.has_w else remedy_for(dense[None])
        raise InputError(
            f"covariance is not positive semidefinite: {least_eigenvalue(dense)}. No direction can "
            f"have a negative variance: {remedy}."
        )
    return dense


def _in_node_order(frame: pd.DataFrame, plant: Plant) -> Array:
    """A labelled matrix in node order. Labels 0, 1, 2, ... count only if the nodes have them."""
    labels = plant.frame.network.labels
    if counts_rows(frame.index) and counts_rows(frame.columns) and set(labels) != set(frame.index):
        return frame.to_numpy()
    if len(frame) != len(labels):
        raise InputError(
            "covariance has labels, which are matched to nodes only if each has one state. Pass "
            "covariance.to_numpy(), with the states listed node by node."
        )
    try:
        return from_dataframe(frame, labels)[0]
    except InputError as error:
        raise InputError(f"covariance: {error}") from None

"""The operators that a finite network can stand for."""

import numpy as np
from scipy import sparse

from ..checks import Array
from ..errors import InputError, warn
from ..spectral.operators import Divided, Matrix, Operator, Products

COUPLINGS = ("graphon", "adjacency", "spectral", "laplacian", "normalized_laplacian")
# Below this norm and this share of possible edges, the default coupling draws a warning.
WEAK_NORM, SPARSE_SHARE = 0.05, 0.1


def coupled(adjacency: Operator, coupling: str) -> Operator:
    """The operator W for one of `COUPLINGS`."""
    if coupling == "adjacency":
        return adjacency
    if coupling in ("graphon", "spectral"):
        return Divided(adjacency, adjacency.size if coupling == "graphon" else None)
    degrees = adjacency.multiply(np.ones((adjacency.size, 1)))[:, 0]
    if coupling == "laplacian":
        return _laplacian(adjacency, degrees, np.ones(adjacency.size))
    if (degrees < 0).any():
        raise InputError(
            f"The normalized Laplacian takes the root of each degree, and the node at index "
            f'{degrees.argmin()} has degree {degrees.min():g}. Use coupling="laplacian".'
        )
    connected = degrees > 0
    return _laplacian(
        adjacency, 1.0 * connected, connected / np.sqrt(np.where(connected, degrees, 1))
    )


def _laplacian(adjacency: Operator, diagonal: Array, scale: Array) -> Operator:
    """diag(diagonal) - diag(scale) A diag(scale)."""
    if not isinstance(adjacency, Matrix):
        d, s = diagonal[:, None], scale[:, None]
        return Products(lambda x: d * x - s * adjacency.multiply(s * x), adjacency.size)
    matrix, scaling = adjacency.matrix(), sparse.diags_array(scale)
    laplacian = sparse.diags_array(diagonal) - scaling @ matrix @ scaling
    # Without negative weights a Laplacian is semidefinite, so Q = W needs no further check.
    bounds = (0.0, 2 * diagonal.max()) if matrix.min() >= 0 else (-np.inf, np.inf)
    return Matrix(
        sparse.csr_array(laplacian) if adjacency.is_sparse else np.asarray(laplacian), bounds
    )


def warn_if_weak(adjacency: Operator) -> None:
    """Say so if dividing by N leaves a sparse network all but uncoupled."""
    size = adjacency.size
    degrees = adjacency.multiply(np.ones((size, 1)))
    if np.linalg.norm(degrees) / size**1.5 >= WEAK_NORM:  # a lower bound on ‖W‖
        return
    if isinstance(adjacency, Matrix):
        matrix = adjacency.matrix()
        if (
            matrix.nnz if adjacency.is_sparse else np.count_nonzero(matrix)
        ) > SPARSE_SHARE * size**2:
            return
    norm = abs(adjacency.probe.after(12).extremes).max() / size
    if 0 < norm < WEAK_NORM:
        warn(
            f"The default coupling is adjacency / N, which leaves this sparse network all but "
            f'uncoupled: ‖W‖ ≈ {norm:.2g}. Choose coupling="spectral", "adjacency" or "laplacian", '
            'or pass coupling="graphon" to confirm it.'
        )

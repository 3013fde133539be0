"""Products with a costly matrix along one trajectory.

An integrator multiplies hundreds of vectors that span a few dozen directions. With an orthonormal
basis V of those seen so far, M x = (M V)(Vᵀx) needs a product only for a direction that is new.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ....support.checks import EPS, Array
from ...arnoldi import orthogonalise
from ...problem import Matrix

# A part of a vector this small is the round-off of the projection.
NO_PART = 16 * EPS
# The basis starts afresh at this size.
MOST_DIRECTIONS = 64
# With this many entries a row, a product costs more than the projection.
COSTLY_ROW = 100
# Below the first size any product is cheap. Above the second the basis would take much memory.
LEAST_SIZE = 300
MOST_SIZE = 100_000


def remembering(matrix: Matrix, tol: float) -> Matrix:
    """The same matrix for one run in one thread, which keeps its products where that pays.

    It then multiplies a vector within the relative `tol` of the one given.
    """
    is_costly = not sparse.issparse(matrix) or matrix.nnz >= COSTLY_ROW * max(matrix.shape)
    has_size = min(matrix.shape) >= LEAST_SIZE and max(matrix.shape) <= MOST_SIZE
    return _Remembering(matrix, max(tol, NO_PART)) if is_costly and has_size else matrix


class _Remembering(LinearOperator):
    def __init__(self, matrix: Matrix, tol: float) -> None:
        super().__init__(float, matrix.shape)
        self._matrix = matrix
        self._tol = tol
        self._count = 0
        self._images, self._basis = (np.empty((MOST_DIRECTIONS, size)) for size in matrix.shape)

    def _matvec(self, x: Array) -> Array:
        x = x.ravel()
        count = self._count % MOST_DIRECTIONS
        weights, rest, new = orthogonalise(self._basis[:count], x)
        image = weights @ self._images[:count]
        whole = np.linalg.norm(x)
        if not 0 < whole < np.inf:
            return self._matrix @ x
        if new > self._tol * whole:
            self._basis[count] = rest / new
            self._images[count] = self._matrix @ self._basis[count]
            image = image + new * self._images[count]
            self._count = count + 1
        return image

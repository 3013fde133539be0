"""A cache of the products with a costly matrix along one trajectory.

An integrator multiplies hundreds of vectors that span a few dozen directions. With an orthonormal
basis V of those seen so far, M x = (M V)(Vᵀx) needs a product only for a direction that is new.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ....support.checks import Array
from ....support.tolerances import CANCELLED
from ...arnoldi import orthogonalise
from ...problem import Matrix

# The basis starts afresh at this size.
MOST_DIRECTIONS = 64
# With this many entries a row, a product costs more than the projection.
COSTLY_ROW = 100
# Below the first size any product is cheap. Above the second the basis would take much memory.
LEAST_CACHED_SIZE = 300
MOST_CACHED_SIZE = 100_000


def with_cached_products(matrix: Matrix, tol: float) -> Matrix:
    """The same matrix for one run in one thread, which keeps its products where that pays.

    It then multiplies a vector within the relative `tol` of the one given.
    """
    is_costly = not sparse.issparse(matrix) or matrix.nnz >= COSTLY_ROW * max(matrix.shape)
    has_size = min(matrix.shape) >= LEAST_CACHED_SIZE and max(matrix.shape) <= MOST_CACHED_SIZE
    return _Cached(matrix, max(tol, CANCELLED)) if is_costly and has_size else matrix


class _Cached(LinearOperator):
    """Keeps the rows of Vᵀ and of (M V)ᵀ."""

    def __init__(self, matrix: Matrix, tol: float) -> None:
        super().__init__(float, matrix.shape)
        self._matrix = matrix
        self._tol = tol
        self._count = 0
        self._basis = np.empty((MOST_DIRECTIONS, matrix.shape[1]))
        self._images = np.empty((MOST_DIRECTIONS, matrix.shape[0]))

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

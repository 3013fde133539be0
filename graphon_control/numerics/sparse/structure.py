"""The zeros, diagonal blocks and inverse of a matrix that is sparse, or known by products only.

Of an operator nothing is known for certain, so it counts as neither zero nor diagonal.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import aslinearoperator

from ...errors import ConvergenceError
from ...support.checks import Array
from ...support.matrices import rows_by_size
from ...support.products import ProductOperator
from ...support.tolerances import EPS
from ..problem import Matrix
from .krylov_solvers import conjugate_gradients

# HamiltonianBlocks up to this size are inverted outright, and their inverse stays sparse.
LARGEST_BLOCK = 32


def is_zero(matrix: Matrix) -> bool:
    """Whether the matrix is known to be zero."""
    return sparse.issparse(matrix) and not matrix.data.any()


def is_diagonal(matrix: Matrix) -> bool:
    """Whether the matrix is known to be diagonal."""
    if not sparse.issparse(matrix) or matrix.nnz > matrix.shape[0]:
        return False
    return np.count_nonzero(matrix.data) == np.count_nonzero(matrix.diagonal())


def alike(*matrices: Matrix) -> tuple[Matrix, ...]:
    """The matrices in a form that adds and multiplies: all sparse, or else all operators."""
    if all(map(sparse.issparse, matrices)):
        return matrices
    return tuple(map(aslinearoperator, matrices))


def random_signs(size: int) -> Array:
    """The same vector of ±1 on every call."""
    return np.random.default_rng(0).integers(2, size=size, dtype=np.int8) * 2.0 - 1


def node_blocks(matrix: Matrix, size: int) -> Array:
    """The diagonal blocks, (nodes, size, size). For an operator, an estimate of their mean."""
    n_nodes = matrix.shape[0] // size
    if not sparse.issparse(matrix):
        signs = random_signs(n_nodes)
        images = (matrix @ np.kron(signs[:, None], np.eye(size))).reshape(n_nodes, size, size)
        return np.broadcast_to(np.tensordot(signs, images, 1) / n_nodes, images.shape)
    blocks = np.empty((n_nodes, size, size))
    for offset in range(1 - size, size):
        diagonal = matrix.diagonal(offset)
        for first in range(size - abs(offset)):
            blocks[:, first + max(-offset, 0), first + max(offset, 0)] = diagonal[first::size]
    return blocks


def inverses(matrix: Matrix) -> tuple[Matrix, sparse.csr_array]:
    """The inverse of a positive definite matrix, and a sparse matrix that is near it."""
    if sparse.issparse(matrix):
        exact = _block_inverse(matrix)
        if exact is not None:
            return exact, exact
    diagonal = node_blocks(matrix, 1).ravel()
    solve = partial(_solve_definite, matrix, diagonal[:, None])
    inverse = ProductOperator(matrix.shape, solve, solve)
    return inverse, sparse.diags_array(1 / diagonal, format="csr")


def _block_inverse(matrix: sparse.csr_array) -> sparse.csr_array | None:
    """The inverse, if the matrix falls apart into small blocks."""
    if is_diagonal(matrix):
        return sparse.diags_array(1 / matrix.diagonal(), format="csr")
    block_of = connected_components(matrix, directed=False)[1]
    sizes = np.bincount(block_of)
    if sizes.max() > LARGEST_BLOCK:
        return None
    inverse = sparse.csr_array(matrix.shape)
    for members in rows_by_size(block_of, sizes > 0):
        size = members.shape[1]
        rows = np.repeat(members, size, axis=1).ravel()
        columns = np.tile(members, size).ravel()
        blocks = np.linalg.inv(np.asarray(matrix[rows, columns]).reshape(-1, size, size))
        inverse += sparse.csr_array((blocks.ravel(), (rows, columns)), shape=matrix.shape)
    return inverse


def _solve_definite(matrix: Matrix, diagonal: Array, x: Array) -> Array:
    """Solve with a positive definite matrix to round-off, by conjugate gradients."""
    sizes = np.linalg.norm(x, axis=0)
    right = np.ascontiguousarray(x / np.where(sizes > 0, sizes, 1))
    solution = np.zeros_like(right)
    steps = conjugate_gradients(matrix.__matmul__, 1 / diagonal, right, solution)
    if not any(progress.reduction <= EPS for progress in steps):
        raise ConvergenceError(
            "R is too ill-conditioned to be inverted by products. Add a multiple of the "
            'identity to it, or use method="dense".'
        )
    return solution * sizes

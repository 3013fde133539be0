"""The inverse of a sparse matrix: formed if it splits into small blocks, or else applied by solves.

A large matrix is factorised. Where its factors would not fit, or its entries are unknown, each
product is a run of GMRES, which suits a mass matrix.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, gmres

from ...errors import ConvergenceError
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.matrices import (
    CHEAP_PRODUCT,
    FEW_STATES,
    NetworkMatrix,
    diagonal_blocks,
    rows_by_size,
    to_dense,
    transposed,
)
from ...support.products import ProductOperator
from ...support.tolerances import CANCELLED, SINGULAR_LEVEL
from ..dense.stacks import inverted
from .factorisation import factorisation_fits, shifted_factors
from .null_space import equilibration

# A null vector lives on the entries that are at least this share of its largest.
NAMED_SHARE = 1e-6
# The residual that GMRES is asked for: a little above round-off.
SOLVE_TOL = 1e-13


class SingularMatrixError(ArithmeticError):
    """The matrix leaves the unknowns at these `columns` undetermined."""

    def __init__(self, null_vector: Array, columns: Array) -> None:
        super().__init__("The matrix is singular.")
        self.columns = columns[abs(null_vector) >= NAMED_SHARE * abs(null_vector).max()]


def inverse(matrix: NetworkMatrix) -> NetworkMatrix:
    """Raises `SingularMatrixError` if the matrix is singular up to round-off."""
    size = matrix.shape[0]
    if not sparse.issparse(matrix):
        if size > FEW_STATES:
            return _by_gmres(matrix, np.ones(size), np.ones(size))
        matrix = sparse.csr_array(to_dense(matrix))
    labels = connected_components(matrix != 0, directed=False)[1]
    sizes = np.bincount(labels)
    if sizes.max() <= FEW_STATES and sizes @ sizes <= CHEAP_PRODUCT:
        return _by_blocks(matrix, labels)
    rows, columns = equilibration(matrix)
    scaled = sparse.csr_array(sparse.diags_array(rows) @ matrix @ sparse.diags_array(columns))
    if not factorisation_fits(scaled):
        return _by_gmres(scaled, rows, columns)
    factors = _Factors(scaled)
    factors.require_regular()
    return _unscaled(partial(factors.solve, "N"), partial(factors.solve, "T"), rows, columns)


def _by_blocks(matrix: sparse.csr_array, labels: Array) -> sparse.csr_array:
    """`labels` tell the connected block of each row."""
    result = sparse.csr_array(matrix.shape)
    for group in rows_by_size(labels, np.ones(labels.max() + 1, dtype=bool)):
        for rows, blocks in diagonal_blocks(matrix, group):
            inverses, is_regular = inverted(blocks, CANCELLED * abs(blocks))
            if not is_regular.all():
                first = int(is_regular.argmin())
                raise SingularMatrixError(_null_vector(blocks[first]), rows[first])
            places = np.broadcast_arrays(rows[:, :, None], rows[:, None])
            result += sparse.csr_array(
                (inverses.ravel(), tuple(axis.ravel() for axis in places)), matrix.shape
            )
    result.eliminate_zeros()
    return result


def _null_vector(block: Array) -> Array:
    rows, columns = equilibration(sparse.csr_array(block))
    return np.linalg.svd(rows[:, None] * block * columns)[2][-1]


class _Factors:
    """The LU factors of an equilibrated matrix. They do not pickle, so a copy finds them anew."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix

    def __reduce__(self) -> tuple[type, tuple[sparse.csr_array]]:
        return _Factors, (self._matrix,)

    @cached_property
    def _factors(self) -> SuperLU | None:
        return shifted_factors(-self._matrix, 0.0)

    def solve(self, trans: str, x: Array) -> Array:
        assert self._factors
        return self._factors.solve(x, trans)

    def require_regular(self) -> None:
        """Two steps of inverse iteration show a singular value that is only round-off."""
        size = self._matrix.shape[0]
        factors = self._factors or shifted_factors(-self._matrix, CANCELLED)
        vector = np.ones(size)
        if factors:
            vector = factors.solve(np.random.default_rng(0).standard_normal(size), "T")
            vector = factors.solve(vector / np.linalg.norm(vector))
        if not (self._factors and np.linalg.norm(vector) * SINGULAR_LEVEL < 1):
            raise SingularMatrixError(vector, np.arange(size))


def _by_gmres(matrix: NetworkMatrix, rows: Array, columns: Array) -> ProductOperator:
    return _unscaled(partial(_solved, matrix), partial(_solved, transposed(matrix)), rows, columns)


def _solved(matrix: NetworkMatrix, x: Array) -> Array:
    solutions = np.empty_like(x)
    for index, column in enumerate(x.T):
        solutions[:, index], failed = gmres(matrix, column, rtol=SOLVE_TOL, restart=50, maxiter=40)
        if failed:
            raise ConvergenceError(
                "E, or the algebraic equations, could not be solved by products, and have no "
                "sparse factors that fit in memory. They may be singular. Lump the mass matrix "
                "onto its diagonal, or give the algebraic states a small time constant."
            )
    return solutions


def _unscaled(solve: Any, solve_transposed: Any, rows: Array, columns: Array) -> ProductOperator:
    """The inverse of M, from solves with diag(rows) M diag(columns)."""
    return ProductOperator(
        (len(rows),) * 2,
        partial(_between, columns, solve, rows),
        partial(_between, rows, solve_transposed, columns),
    )


def _between(after: Array, solve: Any, before: Array, x: Array) -> Array:
    return after[:, None] * solve(before[:, None] * x)

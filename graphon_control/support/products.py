"""Products with a matrix: in threads if it is large, and as an operator if it has no entries."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .caching import cached_property
from .checks import Array
from .threads import map_in_threads, thread_count

# Sparse products with more entries than this are faster in threads.
THREADED_ENTRIES = 4_000_000


class Product:
    """Multiplies by a dense or CSR matrix. The bits do not depend on the number of threads."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def __call__(self, x: Array) -> Array:
        if not (sparse.issparse(self.matrix) and self.matrix.nnz > THREADED_ENTRIES):
            return self.matrix @ x
        result = np.empty(
            (self.matrix.shape[0], *x.shape[1:]), np.result_type(self.matrix.dtype, x)
        )

        def fill(rows: slice, block: sparse.csr_array) -> None:
            result[rows] = block @ x

        self.in_threads(fill)
        return result

    def in_threads(self, task: Callable[[slice, sparse.csr_array], None]) -> None:
        """Give each thread some of the rows of a CSR matrix, and their entries."""
        map_in_threads(lambda share: task(*share), self._row_blocks)

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return Product, (self.matrix,)  # pickled, the views would be a second copy

    @cached_property
    def _row_blocks(self) -> list[tuple[slice, sparse.csr_array]]:
        """Views of the rows, one a thread, with about as many entries each."""
        data = self.matrix.data
        indices = self.matrix.indices
        indptr = self.matrix.indptr
        n_rows, n_columns = self.matrix.shape
        shares = np.linspace(0, len(data), thread_count() + 1)[1:-1]
        cuts = [0, *np.searchsorted(indptr, shares), n_rows]
        blocks = []
        for first, last in zip(cuts, cuts[1:]):
            block = sparse.csr_array((last - first, n_columns), dtype=data.dtype)
            entries = slice(indptr[first], indptr[last])
            # Assigned directly, because the constructor copies a view of a much larger array.
            block.data = data[entries]
            block.indices = indices[entries]
            block.indptr = indptr[first : last + 1] - indptr[first]
            blocks.append((slice(first, last), block))
        return blocks


def in_space(product: Product, values: Array) -> Array:
    """Multiply along the first axis, the states. The other axes may hold times and traces."""
    return product(values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


class ProductOperator(LinearOperator):
    """A real matrix, given by its products and its transpose's with columns.

    `is_nonnegative` says that it is known to have no negative entry. `terms` counts the sparse
    products in one of its own, if it is a series.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        multiply: Callable[[Array], Array],
        multiply_transposed: Callable[[Array], Array],
        *,
        is_nonnegative: bool = False,
        terms: int = 1,
    ) -> None:
        super().__init__(float, shape)
        self.is_nonnegative = is_nonnegative
        self.terms = terms
        self._multiply = multiply
        self._multiply_transposed = multiply_transposed

    def _matmat(self, x: Array) -> Array:
        return self._multiply(np.asarray(x, dtype=float))

    def _adjoint(self) -> "ProductOperator":
        products = self._multiply_transposed, self._multiply
        return ProductOperator(
            self.shape[::-1], *products, is_nonnegative=self.is_nonnegative, terms=self.terms
        )

    _transpose = _adjoint


def series_terms(matrix: Any) -> int:
    """The `terms` of the longest series in a sum or product of operators; 1 if there is none."""
    if isinstance(matrix, ProductOperator):
        return matrix.terms
    return max(map(series_terms, getattr(matrix, "args", ())), default=1)

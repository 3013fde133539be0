"""Chebyshev series in a symmetric W, with node matrices as coefficients: Σ Tₖ(Z) ⊗ cₖ.

Z = (W - center) / radius has its spectrum in [-1, 1], and Tₖ₊₁ = 2Z Tₖ - Tₖ₋₁. Coefficients are
stacked as (terms, p, n), lowest degree first.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..support.caching import cached_property
from ..support.checks import Array
from ..support.products import THREADED_ENTRIES
from ..support.progress import progress_bar
from ..support.threads import map_in_threads
from .operators import Operator

# A block of columns has about this many entries, so that the recurrence stays in the cache.
BLOCK_ENTRIES, FEWEST_COLUMNS = 80_000, 8


@dataclass(frozen=True, eq=False)
class Chebyshev:
    """The polynomials of one operator on one interval."""

    operator: Operator
    center: float
    radius: float

    @cached_property
    def _doubled_matrix(self) -> sparse.csr_array | None:
        """2Z, where a copy is small. It saves three passes over the nodes in each step."""
        operator = self.operator
        if not (operator.is_sparse and operator.has_entries) or operator.entries > THREADED_ENTRIES:
            return None
        shifted = operator.matrix() - self.center * sparse.eye_array(operator.size)
        return sparse.csr_array(shifted * (2 / self.radius))

    def _doubled(self, x: Array) -> Array:
        """2Z times columns."""
        if self._doubled_matrix is not None:
            return self._doubled_matrix @ x
        image = self.operator.multiply(x)
        image -= self.center * x
        image *= 2 / self.radius
        return image

    def times(self, coefficients: Array, x: Array) -> Array:
        """The series times states (n_nodes, n, S), by Clenshaw's recurrence on the p outputs."""
        (size, _, count), p = x.shape, coefficients.shape[1]
        terms = _terms(coefficients[::-1], x)
        current, previous = next(terms), np.zeros(1)
        with progress_bar("Applying the network", total=len(coefficients) - 1) as bar:
            for step, term in enumerate(terms, 2):
                image = self._doubled(current)
                if step == len(coefficients):
                    image /= 2
                image -= previous
                image += term
                previous, current = current, image
                bar.update()
        return current.reshape(size, p, count)

    def dense(self, coefficients: Array) -> Array:
        """The node-major matrix of the series, from blocks of columns of the identity."""
        size, (_, p, n) = self.operator.size, coefficients.shape
        width = max(BLOCK_ENTRIES // size, FEWEST_COLUMNS) if self.operator.is_sparse else size
        result = np.empty((size, p, size, n))

        def fill(first: int) -> None:
            columns = np.eye(size, min(width, size - first), -first)
            # Tₖ is symmetric, so its columns are rows too, and those are contiguous in the result.
            result[first : first + width] = self._on(coefficients, columns).transpose(3, 0, 2, 1)
            bar.update(columns.shape[1])

        with progress_bar("Forming the matrix", " nodes", size) as bar:
            map_in_threads(fill, range(0, size, width))
        return result.reshape(size * p, size * n)

    def _on(self, coefficients: Array, columns: Array) -> Array:
        """Each entry's series times the columns, (p, n, n_nodes, S). All share one recurrence."""
        total = np.multiply.outer(coefficients[0], columns)
        term = np.empty_like(total)
        previous, current = None, columns
        for coefficient in coefficients[1:]:
            image = self._doubled(current)
            if previous is None:
                image /= 2
            else:
                image -= previous
            total += np.multiply.outer(coefficient, image, out=term)
            previous, current = current, image
        return total


def _terms(coefficients: Array, x: Array) -> Iterator[Array]:
    """Each coefficient times the states, as columns (n_nodes, p × S)."""
    (size, n, count), p = x.shape, coefficients.shape[1]
    components = np.ascontiguousarray(x.swapaxes(0, 1)).reshape(n, -1)
    together = max(1, BLOCK_ENTRIES // (size * p * count))
    for first in range(0, len(coefficients), together):
        # A matrix product would start BLAS threads, which slow the sparse products down.
        block = np.einsum("kpn,nx->kpx", coefficients[first : first + together], components)
        yield from block.reshape(-1, p, size, count).swapaxes(1, 2).reshape(-1, size, p * count)

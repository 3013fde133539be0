"""Chebyshev series in a symmetric W, with node matrices as coefficients: Σ Tₖ(Z) ⊗ cₖ.

Z = (W - center) / radius has its spectrum in [-1, 1], and Tₖ₊₁ = 2Z Tₖ - Tₖ₋₁. Coefficients are
stacked as (terms, p, n), lowest degree first.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...support.caching import cached_property
from ...support.checks import Array
from ...support.products import THREADED_ENTRIES
from ...support.progress import progress_bar
from ...support.threads import map_in_threads
from .operators import Operator

# A block of columns has about this many entries, so that the recurrence stays in the cache.
BLOCK_ENTRIES = 80_000
FEWEST_COLUMNS = 8


@dataclass(frozen=True, eq=False)
class Chebyshev:
    """The polynomials of one operator on one interval.

    `may_copy` allows a shifted copy of the matrix, which pays only over many terms.
    """

    operator: Operator
    center: float
    radius: float
    may_copy: bool = True

    @cached_property
    def _doubled_matrix(self) -> sparse.csr_array | None:
        """2Z, where a copy is small. It saves three passes over the nodes in each step."""
        operator = self.operator
        is_small = operator.is_sparse and operator.entries <= THREADED_ENTRIES
        if not (self.may_copy and operator.has_entries and is_small):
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
        """The series times states (n_nodes, n, S). A term takes min(p, n) × S products."""
        _, p, n = coefficients.shape
        return self._on_outputs(coefficients, x) if p <= n else self._on_components(coefficients, x)

    def _on_components(self, coefficients: Array, x: Array) -> Array:
        total = np.zeros((coefficients.shape[1], len(x), x.shape[2]))
        with progress_bar("Applying the network", total=len(coefficients)) as bar:
            for coefficient, image in zip(coefficients, self._images(x.reshape(len(x), -1))):
                components = np.ascontiguousarray(image.reshape(x.shape).swapaxes(0, 1))
                total += np.einsum("pn,nxs->pxs", coefficient, components)
                bar.update()
        return np.ascontiguousarray(total.swapaxes(0, 1))

    def _on_outputs(self, coefficients: Array, x: Array) -> Array:
        """Clenshaw's recurrence."""
        size, _, count = x.shape
        p = coefficients.shape[1]
        terms = _terms(coefficients[::-1], x)
        current = next(terms)
        previous = np.zeros(1)
        with progress_bar("Applying the network", total=len(coefficients) - 1) as bar:
            for step, term in enumerate(terms, 2):
                image = self._doubled(current)
                if step == len(coefficients):
                    image /= 2
                image -= previous
                image += term
                previous = current
                current = image
                bar.update()
        return current.reshape(size, p, count)

    def dense(self, coefficients: Array) -> Array:
        """The node-major matrix of the series, from blocks of columns of the identity."""
        size = self.operator.size
        _, p, n = coefficients.shape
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
        images = self._images(columns)
        total = np.multiply.outer(coefficients[0], next(images))
        term = np.empty_like(total)
        for coefficient, image in zip(coefficients[1:], images):
            total += np.multiply.outer(coefficient, image, out=term)
        return total

    def _images(self, columns: Array) -> Iterator[Array]:
        """T₀, T₁, ... times the columns. Each takes its product only when it is asked for."""
        previous = None
        current = columns
        while True:
            yield current
            image = self._doubled(current)
            if previous is None:
                image /= 2
            else:
                image -= previous
            previous = current
            current = image


def _terms(coefficients: Array, x: Array) -> Iterator[Array]:
    """Each coefficient times the states, as columns (n_nodes, p × S)."""
    size, n, count = x.shape
    p = coefficients.shape[1]
    components = np.ascontiguousarray(x.swapaxes(0, 1)).reshape(n, -1)
    together = max(1, BLOCK_ENTRIES // (size * p * count))
    for first in range(0, len(coefficients), together):
        # A matrix product would start BLAS threads, which slow the sparse products down.
        block = np.einsum("kpn,nx->kpx", coefficients[first : first + together], components)
        yield from block.reshape(-1, p, size, count).swapaxes(1, 2).reshape(-1, size, p * count)

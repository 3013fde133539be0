"""A `Window` on a whole network of identical nodes: by eigenpairs, or as a series in W.

Values are arrays (nodes, rows), with a column for each of some rows of a node's window.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...support.caching import cached_property
from ...support.checks import Array
from ...support.directions import Directions
from ...support.memory import require_memory
from ...support.tolerances import FINEST_TOL, TINY
from ..spectral.chebyshev import MOST_DEGREE, Chebyshev, ChebyshevGrid
from ..spectral.eigenpairs import Eigenpairs
from .window import Window

# From directions and the ρ of each row to their window.
Build = Callable[[Directions, Array], Window]
# From the right sides, and the weighted error allowed, to the unknowns and the products taken.
# Without an error it is a small share of the result.
Solve = Callable[[Array, float | None], tuple[Array, int]]

OFFSET_MARGIN = 1e3


class NotSmooth(Exception):
    """The window's solution has no series in the eigenvalue."""


class NetworkWindow(ABC):
    """Gives solvers, each of which may be used many times, and in any thread."""

    method: str

    @abstractmethod
    def solver(self, added: Array, given: Array, wanted: Array, weights: Array) -> Solve:
        """From the rows `given` to those `wanted`, in whose error the `weights` count."""


@dataclass(frozen=True, eq=False)
class ByEigenpairs(NetworkWindow):
    """Exact: one small window for each eigenvalue."""

    pairs: Eigenpairs
    build: Build
    method = "eig"

    @cached_property
    def _basis(self) -> tuple[Array, Directions, Directions | None]:
        """Eigenvectors and their eigenvalues. If most are 0, that stands apart, without any."""
        pairs = self.pairs
        vectors = pairs.basis.vectors
        size, rank = vectors.shape
        if 2 * rank < size:
            return vectors, Directions(pairs.values, pairs.resolution), Directions(np.zeros(1), 0.0)
        if rank < size:
            rest = np.random.default_rng(0).standard_normal((size, size - rank))
            for _ in range(2):
                rest = np.linalg.qr(rest - vectors @ (vectors.T @ rest))[0]
            vectors = np.hstack([vectors, rest])
        return vectors, Directions(np.pad(pairs.values, (0, size - rank)), pairs.resolution), None

    def solver(self, added: Array, given: Array, wanted: Array, weights: Array) -> Solve:
        vectors, directions, zero = self._basis
        window = self.build(directions, added) if vectors.size else None
        auxiliary = self.build(zero, added) if zero else None
        return _Exact(vectors, window, auxiliary, given, wanted)


@dataclass(frozen=True, eq=False)
class _Exact:
    vectors: Array
    window: Window | None
    auxiliary: Window | None
    given: Array
    wanted: Array

    def __call__(self, values: Array, accuracy: float | None) -> tuple[Array, int]:
        vectors = self.vectors
        parts = vectors.T @ values
        found = np.zeros((len(values), len(self.wanted)))
        if self.window:
            found = vectors @ self.window.solve(self.given, parts[..., None], self.wanted)[..., 0]
        if self.auxiliary:
            rest = values - vectors @ parts
            found += self.auxiliary.solve(self.given, rest.T[None], self.wanted)[0].T
        return found, 0


@dataclass(frozen=True, eq=False)
class BySeries(NetworkWindow):
    """By products: the window's inverse as a Chebyshev series, which is accurate to `tol`."""

    grid: ChebyshevGrid
    build: Build
    tol: float
    method = "matrix-free"

    def solver(self, added: Array, given: Array, wanted: Array, weights: Array) -> Solve:
        sizes = np.ones(len(given))

        def in_one_row(directions: Directions) -> Array:
            """With rows and columns alike in size, so that one tolerance serves all entries."""
            require_memory(
                8 * len(directions.values) * len(added) * len(given),
                "The window's series in W",
                "Use fewer steps.",
            )
            window = self.build(directions, added)
            if not window.is_valid:
                raise NotSmooth
            found = weights[:, None] * window.solve(given, np.eye(len(given))[None], wanted)
            sizes[:] = abs(found).max(axis=(0, 1))
            # Round-off is all that some columns hold, such as that of a state out of reach.
            sizes[:] = np.maximum(sizes, np.median(sizes) + TINY)
            return (found / sizes).reshape(1, len(found), 1, -1)

        # The free window's states may hold an offset that dwarfs its inputs.
        tol = self.tol if added.any() else max(self.tol / OFFSET_MARGIN, FINEST_TOL)
        expansion = self.grid.expand(in_one_row, tol, MOST_DEGREE)
        if expansion is None:
            raise NotSmooth
        weighted = expansion.coefficients.reshape(-1, len(wanted), len(given)) * sizes
        tails = np.cumsum((weighted[::-1] ** 2).sum(axis=1), axis=0)[::-1]
        return _Series(self.grid.polynomials, weighted / weights[:, None], tails, tol)


@dataclass(frozen=True, eq=False)
class _Series:
    """`tails` (degrees, columns) are the squared sizes of the terms from each degree on."""

    polynomials: Chebyshev
    coefficients: Array
    tails: Array
    tol: float

    def __call__(self, values: Array, accuracy: float | None) -> tuple[Array, int]:
        errors = np.sqrt(self.tails @ np.einsum("xc,xc->c", values, values))
        terms = max((errors > (self.tol * errors[0] if accuracy is None else accuracy)).sum(), 1)
        total = np.zeros((len(values), self.coefficients.shape[1]))
        for coefficient, image in zip(self.coefficients[:terms], self.polynomials.images(values)):
            total += image @ coefficient.T
        return total, int(terms - 1) * values.shape[1]

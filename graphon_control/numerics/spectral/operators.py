"""The network as a symmetric operator. Whatever is learnt about its spectrum is kept here.

A `Source` is anything that has eigenpairs, and every design on one network shares it. An
`Operator` is a source that can also multiply, and so may do without them:

    Matrix      a dense or sparse array
    Factored    F diag(w) Fᵀ
    Products    a function that multiplies
    Divided     another operator over a number

`Known` and `Deferred` are sources with eigenpairs only, such as a graphon on [0, 1]².
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...support.caching import cached_property
from ...support.checks import Array, frozen
from ...support.matrices import Entries, to_dense
from ...support.memory import require_memory
from ...support.products import Product
from ...support.progress import progress_bar
from ...support.tolerances import EPS
from ..choice import EIGH_COPIES
from .bases import NodeState
from .eigenpairs import Eigenpairs
from .low_rank import low_rank_pairs, sampled_rank
from .probe import FIRST_STEPS, Probe, RandomRun

# Up to this many nodes, a full eigendecomposition costs less than any alternative.
SMALL_NETWORK = 200
# Beyond this many it takes seconds.
SLOW_EIGH_NODES = 2500
# Ranks that are looked for before choosing a path; the search costs about one control.
QUICK_RANK = 40
# A mean degree this close to the bound on the spectrum is the spectral radius, up to round-off.
REGULAR = 1e-14


class Source(ABC):
    """Anything that has eigenpairs. They are computed when first needed, once.

    Nothing cached here may point back at its owner: a cycle would keep a large matrix in memory
    until the garbage collector happens to run.
    """

    _is_decomposed = False

    @abstractmethod
    def _find_eigenpairs(self) -> Any:
        """Compute them."""

    @cached_property
    def eigenpairs(self) -> Any:
        started = perf_counter()
        pairs = replace(self._find_eigenpairs(), seconds=perf_counter() - started)
        self._is_decomposed = True
        return pairs

    @property
    def decomposed(self) -> bool:
        """Whether the eigenpairs are at hand."""
        return self._is_decomposed

    @property
    def operator(self) -> "Operator | None":
        """The same source as something to multiply by; None if it has eigenpairs only."""
        return None


class Operator(Source):
    """A symmetric operator on `size` nodes; one product touches about `entries` numbers."""

    is_sparse = False
    # Whether `matrix` reads the entries, where otherwise it would take a product for each node.
    has_entries = False
    # Whether its eigenvalues are among those of an operator that was checked already.
    is_restriction = False
    # Whether it is known, without `matrix`, to have no negative entry.
    is_nonnegative = False

    def __init__(self, size: int, entries: float) -> None:
        self.size = size
        self.entries = entries

    @abstractmethod
    def multiply(self, x: Array) -> Array:
        """The product with columns (n_nodes, batch), as a new array."""

    @property
    def operator(self) -> "Operator":
        return self

    def restrict(self, state: NodeState) -> NodeState:
        """The part of a state on which the operator is defined."""
        return state

    def matrix(self) -> Entries:
        """The entries, sparse if the operator is."""
        return self.multiply(np.eye(self.size))

    @property
    def factors(self) -> tuple[Array, Array] | None:
        """F and w, if the operator is stored as F diag(w) Fᵀ."""
        return None

    def dense(self) -> Array:
        return to_dense(self.matrix())

    def squared_norm(self) -> float:
        """The sum of the squared eigenvalues."""
        raise InputError(
            "The L² error needs the entries of the network, and this one is known by its products "
            'only. Use operator_error, or method="eig".'
        )

    @cached_property
    def _probe_run(self) -> RandomRun:
        return RandomRun(self.size)

    @property
    def probe(self) -> Probe:
        return Probe(self.multiply, self._probe_run)

    @cached_property
    def bounds(self) -> Array:
        """An interval that holds the spectrum; cheap rather than tight."""
        return self.probe.enclosure(self.probe.after(FIRST_STEPS))

    @property
    def resolution(self) -> float:
        """The round-off in a converged Ritz value."""
        return 64 * EPS * float(abs(self.bounds).max())

    @property
    def has_low_rank(self) -> bool:
        """Whether a quick search found all the eigenpairs, far fewer than the nodes."""
        return False

    def _find_eigenpairs(self) -> Eigenpairs:
        if self.size > SMALL_NETWORK and (pairs := self._search_low_rank()):
            return pairs
        require_memory(
            EIGH_COPIES * self.size**2,
            f"The eigendecomposition of {self.size:,} nodes",
            'Use control, cost and simulate with method="matrix-free", which need none, or keep '
            "a few eigenpairs with SpectralApproximation.",
        )
        with progress_bar(
            f"Decomposing {self.size:,} nodes", " matrices", 1, now=self.size > SLOW_EIGH_NODES
        ):
            return Eigenpairs.of_matrix(*np.linalg.eigh(self.dense()))

    def _search_low_rank(self) -> Eigenpairs | None:
        return low_rank_pairs(self.multiply, self.size, 8, min(self.size // 16, QUICK_RANK))


class Products(Operator):
    """An operator known by its products, and by bounds on its spectrum if there are any."""

    def __init__(
        self,
        multiply: Callable[[Array], Array],
        size: int,
        is_nonnegative: bool = False,
        bounds: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(size, 50.0 * size)  # the true cost is unknown
        self._multiply = multiply
        self.is_nonnegative = is_nonnegative
        self._known_bounds = bounds

    def multiply(self, x: Array) -> Array:
        return self._multiply(x)

    @cached_property
    def bounds(self) -> Array:
        if self._known_bounds:
            return np.array(self._known_bounds)
        if self.is_nonnegative:  # then the row sums take one product
            return self.multiply(np.ones((self.size, 1))).max() * np.array([-1.0, 1.0])
        return super().bounds


class Matrix(Operator):
    """A dense or CSR matrix, with bounds on its spectrum if its structure gives better ones."""

    def __init__(self, matrix: Any, bounds: tuple[float, float] = (-np.inf, np.inf)) -> None:
        self.is_sparse = sparse.issparse(matrix)
        self.has_entries = True
        super().__init__(matrix.shape[0], matrix.size)
        self._matrix = matrix
        self._product = Product(matrix)
        self._known_bounds = bounds

    def multiply(self, x: Array) -> Array:
        return self._product(x)

    def matrix(self) -> Entries:
        return self._matrix

    def squared_norm(self) -> float:
        entries = self._matrix.data if self.is_sparse else self._matrix.ravel(order="K")
        return float(entries @ entries)

    @cached_property
    def bounds(self) -> Array:
        radius = np.sqrt(self.squared_norm())
        if self.is_sparse and radius:
            starts = self._matrix.indptr[:-1][np.diff(self._matrix.indptr) > 0]
            radius = min(radius, np.add.reduceat(abs(self._matrix.data), starts).max())
        return np.clip([-radius, radius], *self._known_bounds)

    @cached_property
    def _quick_low_rank(self) -> Eigenpairs | None:
        return self._low_rank_up_to(QUICK_RANK)

    @property
    def has_low_rank(self) -> bool:
        return self._is_full and self._quick_low_rank is not None

    @property
    def _is_full(self) -> bool:
        """Whether products cost O(n_nodes²), so that low rank would make them much cheaper."""
        return self.size > SMALL_NETWORK and self.entries > self.size**2 / 10

    def _search_low_rank(self) -> Eigenpairs | None:
        if self._quick_low_rank or not self._is_full:
            return self._quick_low_rank
        return self._low_rank_up_to(min(self.size // 8, 1000))

    def _low_rank_up_to(self, most: int) -> Eigenpairs | None:
        most = min(most, self.size // 4)
        rank = sampled_rank(self._matrix, most + 8)
        return low_rank_pairs(self.multiply, self.size, rank, most) if rank <= most else None


class Factored(Operator):
    """factors @ diag(weights) @ factors.T, which is never formed."""

    def __init__(self, factors: Array, weights: Array) -> None:
        super().__init__(len(factors), 2 * factors.size)
        self._factors = factors
        self._weights = weights

    @property
    def factors(self) -> tuple[Array, Array]:
        return self._factors, self._weights

    def multiply(self, x: Array) -> Array:
        return self._factors @ (self._weights[:, None] * (self._factors.T @ x))

    def matrix(self) -> Array:
        require_memory(
            2 * self.size**2,
            f"The adjacency matrix of {self.size:,} nodes",
            "Pass the graphon itself to GraphonSystem, which uses its low rank.",
        )
        product = (self._factors * self._weights) @ self._factors.T
        return (product + product.T) / 2

    def squared_norm(self) -> float:
        return float((self.eigenpairs.values**2).sum())

    @property
    def has_low_rank(self) -> bool:
        return True

    def _find_eigenpairs(self) -> Eigenpairs:
        basis, triangle = np.linalg.qr(self._factors)
        values, vectors = np.linalg.eigh((triangle * self._weights) @ triangle.T)
        return Eigenpairs.of_matrix(values, basis @ vectors)


class Divided(Operator):
    """Another operator over a number, or over its spectral radius. They share eigenvectors.

    `radius` finds the spectral radius where no shortcut does.
    """

    def __init__(
        self,
        base: Operator,
        divisor: float | None,
        radius: Callable[[Operator], float] | None = None,
    ) -> None:
        super().__init__(base.size, base.entries)
        self.is_sparse = base.is_sparse
        self.has_entries = base.has_entries
        self._base = base
        self._given = divisor
        self._radius = radius

    @cached_property
    def _divisor(self) -> float:
        if self._given:
            return self._given
        if self._base.decomposed or self.size <= SMALL_NETWORK or self._base.has_low_rank:
            return float(abs(self._base.eigenpairs.values).max(initial=0)) or 1.0
        # On a regular graph the mean degree meets the bound, and Lanczos converges slowly there.
        mean_degree = abs(self._base.multiply(np.ones((self.size, 1))).mean())
        if mean_degree >= (1 - REGULAR) * abs(self._base.bounds).max():
            return float(mean_degree) or 1.0
        radius = self._radius(self._base) if self._radius else self._base.probe.spectral_radius()
        return radius or 1.0

    def multiply(self, x: Array) -> Array:
        product = self._base.multiply(x)
        product *= 1 / self._divisor
        return product

    def matrix(self) -> Entries:
        return self._base.matrix() / self._divisor

    def squared_norm(self) -> float:
        return self._base.squared_norm() / self._divisor**2

    @cached_property
    def bounds(self) -> Array:
        bounds = self._base.bounds / self._divisor
        return bounds if self._given else np.clip(bounds, -1, 1)

    @property
    def decomposed(self) -> bool:
        return self._base.decomposed

    @property
    def has_low_rank(self) -> bool:
        return self._base.has_low_rank

    @cached_property
    def eigenpairs(self) -> Eigenpairs:
        pairs = self._base.eigenpairs
        values = pairs.values / self._divisor
        resolution = pairs.resolution / self._divisor
        return replace(pairs, values=frozen(values), resolution=resolution)


class Deferred(Source):
    """Eigenpairs that a function will compute."""

    def __init__(self, decompose: Callable[[], Any]) -> None:
        self._decompose = decompose

    def _find_eigenpairs(self) -> Any:
        return self._decompose()


class Known(Source):
    """Eigenpairs that are at hand."""

    def __init__(self, pairs: Eigenpairs) -> None:
        self.eigenpairs = pairs
        self._is_decomposed = True

    def _find_eigenpairs(self) -> Eigenpairs:
        return self.eigenpairs

"""What the solvers see of a graphon: its nodes, and the operator W that a coupling makes of it."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError
from ..numerics.spectral.operators import SMALL_NETWORK, Matrix, Operator, Source
from ..plotting.diagram import Diagram
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.functions import midpoints, unit_points
from ..support.matrices import Entries, NetworkMatrix
from ..support.products import ProductOperator
from .couplings import coupled, warn_if_uncoupled

# A simulation on a continuum records this many points by default.
DEFAULT_POSITIONS = 101


class Topology(ABC):
    """A finite network or a continuum. Every design on it shares what is learnt of its spectrum."""

    # None on a continuum.
    n_nodes: int | None = None
    # The accuracy of its eigenvalues, which then governs in place of a design's.
    tol: float | None = None
    # Which way an edge acts; None if the matrix is symmetric.
    directed: str | None = None

    @abstractmethod
    def source(self, coupling: str = "graphon") -> Source:
        """The operator W."""

    @abstractmethod
    def finite(self, what: str) -> "Network":
        """The network, for a request that needs one of finite size."""

    @abstractmethod
    def places(self, nodes: Sequence[Any] | None) -> tuple[Sequence[Any], Array | None]:
        """The labels of these nodes, or of all; and their indices or points of [0, 1]."""


class Continuum(Topology):
    """Infinitely many nodes, one at each point of [0, 1]."""

    def __init__(self, source: Source, tol: float) -> None:
        self._source = source
        self.tol = tol

    def source(self, coupling: str = "graphon") -> Source:
        return self._source

    def finite(self, what: str) -> "Network":
        raise InputError(
            f"{what} needs a finite network, and this graphon is a continuum. Build the system "
            "on graphon.discretize(n), or use controller.apply_to(network)."
        )

    def places(self, nodes: Sequence[Any] | None) -> tuple[Sequence[Any], Array]:
        wanted = np.linspace(0, 1, DEFAULT_POSITIONS) if nodes is None else nodes
        points = unit_points(wanted, "A position γ").ravel()
        return points.tolist(), points


class Network(Topology):
    """Labelled nodes, with their adjacency matrix and their points of [0, 1].

    Without `labels`, the nodes count from 0 and are matched with others' by position.
    """

    n_nodes: int
    # F and w, if the adjacency matrix is stored as F diag(w) Fᵀ.
    factors: tuple[Array, Array] | None = None

    def __init__(
        self, size: int, labels: Sequence[Hashable] | None, positions: Array | None
    ) -> None:
        self.n_nodes = size
        self.labelled = labels is not None
        self.labels = range(size) if labels is None else labels
        self._positions = positions
        self._matrices: dict[str, NetworkMatrix] = {}

    @property
    @abstractmethod
    def adjacency(self) -> Entries | LinearOperator:
        """A CSR array, an ndarray or a LinearOperator."""

    @abstractmethod
    def source(self, coupling: str = "graphon") -> Operator:
        """W as a symmetric operator."""

    @abstractmethod
    def warn_if_uncoupled(self, coupling: str | None, name: str) -> None:
        """Say so if the coupling leaves nothing, or next to nothing, of the network."""

    @abstractmethod
    def _assemble(self, coupling: str) -> NetworkMatrix:
        """Compute `matrix`."""

    def matrix(self, coupling: str) -> NetworkMatrix:
        """W as a matrix to compute with. It must not be changed."""
        if coupling not in self._matrices:
            self._matrices.setdefault(coupling, self._assemble(coupling))
        return self._matrices[coupling]

    def finite(self, what: str) -> "Network":
        return self

    def places(self, nodes: Sequence[Any] | None) -> tuple[Sequence[Any], Array | None]:
        if nodes is None:
            return self.labels, None
        indices = self.indices(nodes)
        return self.labels_at(indices), indices

    @cached_property
    def nodes(self) -> tuple[Hashable, ...]:
        return tuple(self.labels)

    @property
    def positions(self) -> Array:
        """The point of [0, 1] at which each node sits."""
        return midpoints(self.n_nodes) if self._positions is None else self._positions

    @cached_property
    def _index(self) -> dict[Hashable, int]:
        return {label: i for i, label in enumerate(self.labels)}

    def indices(self, nodes: Iterable[Hashable]) -> Array:
        """The positions of these nodes in the matrix."""
        labels = self.labels
        found = []
        for node in nodes:
            try:
                if isinstance(labels, range) and isinstance(node, (int, np.integer)):
                    found.append(labels.index(int(node)))  # spares a million-entry dict
                else:
                    found.append(self._index[node])
            except (KeyError, TypeError, ValueError):
                raise InputError(
                    f"{node!r} is not a node of the network. Use a label from its .nodes, "
                    f"such as {labels[0]!r}."
                ) from None
        return np.array(found, dtype=int)

    def distinct_indices(self, nodes: Sequence[Hashable], what: str) -> Array:
        """Likewise, for `what` that may name each node once."""
        try:
            indices = self.indices(nodes)
        except InputError as error:
            raise InputError(f"{what}: {error}") from None
        counts = np.bincount(indices, minlength=1)
        if counts.max() > 1:
            repeated = self.labels[int(counts.argmax())]
            raise InputError(f"{what} has the node {repeated!r} repeated. List it once.")
        return indices

    def labels_at(self, indices: Array | None) -> Sequence[Hashable]:
        """The labels of the nodes with these indices; None stands for all."""
        return self.labels if indices is None else [self.labels[i] for i in indices]

    def require_known(self, labels: Iterable[Hashable], what: str) -> None:
        """Refuse the labels of another network, called `what`, unless all are nodes of this one."""
        if stray := set(labels) - set(self.nodes):
            raise InputError(
                f"{what} has the node {min(stray, key=repr)!r}, and the network does not. Label "
                "both with the same nodes."
            )

    @property
    def has_entries(self) -> bool:
        """False for a network that is known by its products only."""
        return bool(self.factors) or not isinstance(self.adjacency, LinearOperator)

    @cached_property
    def diagram(self) -> Diagram:
        """What all pictures of the network share."""
        adjacency = self.factors or (self.adjacency if self.has_entries else None)
        return Diagram(self.labels, adjacency, self.directed)

    def entries(self) -> Entries:
        """The adjacency matrix, dense or sparse."""
        if not self.has_entries:
            raise InputError(
                "This network is known by its products only, so its entries cannot be read. "
                "Pass it as a sparse matrix or an array instead."
            )
        return self.adjacency


class UndirectedNetwork(Network):
    """A network whose W is symmetric, under every coupling."""

    def __init__(
        self,
        adjacency: Operator,
        labels: Sequence[Hashable] | None = None,
        positions: Array | None = None,
    ) -> None:
        super().__init__(adjacency.size, labels, positions)
        self._adjacency = adjacency
        self.factors = adjacency.factors
        self._operators: dict[str, Operator] = {}

    @property
    def adjacency(self) -> Entries | LinearOperator:
        operator = self._adjacency
        return operator.matrix() if operator.has_entries or self.factors else _products(operator)

    def source(self, coupling: str = "graphon") -> Operator:
        if coupling not in self._operators:
            self._operators.setdefault(coupling, coupled(self._adjacency, coupling))
        return self._operators[coupling]

    def warn_if_uncoupled(self, coupling: str | None, name: str) -> None:
        warn_if_uncoupled(self._adjacency, coupling, name)

    def _assemble(self, coupling: str) -> NetworkMatrix:
        operator = self.source(coupling)
        if operator.has_entries or self.n_nodes <= SMALL_NETWORK:
            return sparse.csr_array(operator.matrix())
        return _products(operator)


def among(network: Network, nodes: Array | None) -> Network:
    """The nodes with these indices, without edges, so that a signal on them reads as a state."""
    if nodes is None:
        return network
    return without_edges(len(nodes), network.labels_at(nodes), network.positions[nodes])


def without_edges(
    size: int, labels: Sequence[Hashable] | None = None, positions: Array | None = None
) -> Network:
    """So many nodes, and nothing between them."""
    return UndirectedNetwork(Matrix(sparse.csr_array((size, size))), labels, positions)


def _products(operator: Operator) -> LinearOperator:
    return ProductOperator((operator.size,) * 2, operator.multiply, operator.multiply)

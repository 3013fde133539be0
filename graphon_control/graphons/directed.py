"""Directed networks, whose W is not symmetric."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..errors import InputError
from ..numerics.spectral.operators import Matrix, Operator
from ..support.checks import Array
from ..support.matrices import Entries, NetworkMatrix
from .couplings import inverse_roots, warn_if_uncoupled
from .spectral_radius import spectral_radius
from .topology import Network

DIRECTIONS = ("drives", "listens")


def check_direction(directed: Any, symmetrize: str | None) -> None:
    """Refuse a value of `directed` that leaves open which way an edge acts."""
    if directed is None or directed is False:
        return
    if not (isinstance(directed, str) and directed in DIRECTIONS):
        raise InputError(
            f"directed={directed!r} does not say which way an edge acts. For an edge u → v, or an "
            'entry [u, v], pass directed="drives" if u drives v, or directed="listens" if u '
            "listens to v."
        )
    if symmetrize:
        raise InputError("directed keeps the directions and symmetrize merges them. Pass one.")


class DirectedNetwork(Network):
    """`adjacency` is as the user wrote it, and `directed` says whether W takes its transpose."""

    def __init__(
        self,
        adjacency: Any,
        directed: str,
        labels: Sequence[Hashable] | None,
        positions: Array | None,
    ) -> None:
        super().__init__(adjacency.shape[0], labels, positions)
        self._adjacency = adjacency
        self.directed = directed

    @property
    def adjacency(self) -> Entries | LinearOperator:
        return self._adjacency

    def source(self, coupling: str = "graphon") -> Operator:
        raise InputError(
            "A directed network has no orthogonal eigendirections, which this call needs. Use "
            'control, cost and simulate of GraphonLQR, or build it with symmetrize="mean".'
        )

    def warn_if_uncoupled(self, coupling: str | None, name: str) -> None:
        if coupling is None and self.has_entries:
            warn_if_uncoupled(Matrix((self._adjacency + self._adjacency.T) / 2), coupling, name)

    def _assemble(self, coupling: str) -> NetworkMatrix:
        # Row i holds the weights with which node i is driven.
        inflow = self._adjacency.T if self.directed == "drives" else self._adjacency
        inflow = sparse.csr_array(inflow) if self.has_entries else inflow
        if coupling == "adjacency":
            return inflow
        if coupling in ("graphon", "spectral"):
            return inflow / (self.n_nodes if coupling == "graphon" else spectral_radius(inflow))
        scale = np.ones(self.n_nodes) if coupling == "laplacian" else self._inverse_roots(inflow)
        if self.has_entries:  # self-loops cancel, and their round-off would move the eigenvalue 0
            inflow = inflow - sparse.diags_array(inflow.diagonal())
        degrees = inflow @ np.ones(self.n_nodes) * scale**2
        scaling = sparse.diags_array(scale)
        if self.has_entries:
            links = inflow if coupling == "laplacian" else scaling @ inflow @ scaling
            return sparse.csr_array(sparse.diags_array(degrees) - links)
        scaling = aslinearoperator(scaling)
        return aslinearoperator(sparse.diags_array(degrees)) - scaling @ inflow @ scaling

    def _inverse_roots(self, inflow: NetworkMatrix) -> Array:
        """1 / √(row sum), and 0 for a node with no edge in either direction."""
        probe = np.random.default_rng(0).uniform(1, 2, self.n_nodes)
        degrees = inflow @ np.ones(self.n_nodes)
        incoming = inflow @ probe
        outgoing = inflow.T @ probe
        connected = (incoming != 0) | (outgoing != 0)
        return inverse_roots(
            degrees, abs(incoming), connected, lambda i: f"that drive node {self.labels[i]!r}"
        )

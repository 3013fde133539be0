"""Turn listed edges into a matrix, by the rules on direction and repeats."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..graphons.symmetry import DIRECTION_REMEDY, ROUND_OFF
from ..support.checks import Array, index_type
from .network import Network
from .request import Request

Pair = tuple[int, int]


@dataclass(frozen=True)
class Edges:
    """Edges as a file lists them, with their ends given as positions in `labels`."""

    labels: Sequence[Hashable]
    sources: Array
    targets: Array
    weights: Array | None  # None if each edge counts 1
    directed: Array | bool | None  # for each edge, for all, or None if the file does not say
    line_of: Callable[[int], int | None]

    def select(self, chosen: Array) -> "Edges":
        weights = None if self.weights is None else self.weights[chosen]
        return replace(
            self, sources=self.sources[chosen], targets=self.targets[chosen], weights=weights
        )

    def listing(self, source: int, target: int) -> Array:
        """The edges that go from this source to this target."""
        return np.flatnonzero((self.sources == source) & (self.targets == target))

    def line_between(self, source: int, target: int) -> int | None:
        """The last line that joins two nodes."""
        last = np.append(self.listing(source, target), self.listing(target, source)).max()
        return self.line_of(int(last))

    def describe(self, source: int, target: int) -> str:
        return f"{self.labels[source]!r} and {self.labels[target]!r}"


def assemble(edges: Edges, request: Request) -> Network:
    """Return the matrix of these edges. Directed data are left for `StepGraphon` to judge."""
    request.limit_nodes(len(edges.labels))
    directed = True if request.directed and edges.directed is None else edges.directed
    if directed is None or not np.any(directed):
        matrix, added, symmetric = _undirected(edges, request, is_declared=directed is not None)
    elif isinstance(directed, np.ndarray) and not directed.all():
        arcs, added_arcs = _as_listed(edges.select(directed), request)
        links, added_links, _ = _undirected(edges.select(~directed), request, is_declared=True)
        matrix, symmetric = arcs + links, False
        added = added_arcs or added_links or next(zip(*arcs.multiply(links).nonzero()), None)
    else:
        (matrix, added), symmetric = _as_listed(edges, request), False
    if added and request.weight is not None:
        request.warn(
            f"Parallel edges, such as those between {edges.describe(*added)}, were added up. "
            "Pass weight=None for 0/1 entries, or remove the repeats.",
            edges.line_between(*added),
        )
    return Network(
        matrix, edges.labels, from_edges=True, symmetric=symmetric, line_between=edges.line_between
    )


def _as_listed(edges: Edges, request: Request) -> tuple[Any, Pair | None]:
    """Return the matrix of the edges, with zero weights stored, and a pair that is listed twice."""
    size, n_edges = len(edges.labels), len(edges.sources)
    ends = tuple(end.astype(index_type(size), copy=False) for end in (edges.sources, edges.targets))
    weights = np.ones(n_edges) if edges.weights is None else edges.weights
    matrix = sparse.csr_array((weights, ends), shape=(size, size), dtype=float)
    if request.weight is None:
        matrix.data[:] = 1
    elif matrix.nnz < n_edges:
        source = int(np.argmax(np.bincount(ends[0], minlength=size) > np.diff(matrix.indptr)))
        return matrix, (source, int(np.bincount(ends[1][ends[0] == source]).argmax()))
    return matrix, None


def _undirected(edges: Edges, request: Request, is_declared: bool) -> tuple[Any, Pair | None, bool]:
    """Return the matrix, a pair whose edges were added, and whether the matrix is symmetric."""
    arcs, added = _as_listed(edges, request)
    mirror = arcs.T.tocsr()
    parts = ("indptr", "indices", "data")
    if all(np.array_equal(getattr(arcs, part), getattr(mirror, part)) for part in parts):
        arcs.eliminate_zeros()
        return arcs, added, True
    is_stored = np.ones(mirror.nnz, bool)  # a weight of zero counts as listed
    mutual = arcs.multiply(sparse.csr_array((is_stored, mirror.indices, mirror.indptr), arcs.shape))
    differs = abs(mutual - mutual.T) > ROUND_OFF * abs(mutual)
    unequal = next(zip(*differs.nonzero()), None)
    n_pairs = sparse.triu(mutual, 1).nnz
    if not is_declared and (unequal or (n_pairs and np.count_nonzero(arcs.data) > mutual.nnz)):
        if request.symmetrize:
            return arcs, added, False
        _report_direction(edges, unequal, n_pairs, request)
    # Two directions with one weight are one edge, and so is a self-loop. Other weights add.
    if (half := (mutual - mutual.multiply(differs)) / 2).nnz:
        arcs, mirror = arcs - half, mirror - half.T
    return arcs + mirror, added or unequal, True


def _report_direction(edges: Edges, unequal: Pair | None, n_pairs: int, request: Request) -> None:
    if unequal:
        counts = [len(edges.listing(*ends)) for ends in (unequal, unequal[::-1])]
        difference = "has a different weight each way"
        if edges.weights is None:
            difference = f"is listed {max(counts)} times one way and {min(counts)} the other"
        raise request.error(
            f"The list is directed and not symmetric: the edge between {edges.describe(*unequal)} "
            f"{difference}. {DIRECTION_REMEDY} "
            "To add up the two directions, start the file with the line '# Undirected'.",
            edges.line_between(*unequal),
        )
    request.warn(
        f"Only some edges ({n_pairs:,}) are listed both ways, so the data may be directed. "
        'The list was read as undirected. Pass symmetrize="max" to confirm that'
        + ("." if request.weight is None else ', or symmetrize="mean" to halve the one-way edges.')
        + ' To keep the directions, pass directed="drives" or directed="listens".'
    )

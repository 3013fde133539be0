"""Turn listed edges into a matrix, by the rules on direction and repeats."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import Array
from ..graphons.adjacency import ROUND_OFF
from .mirroring import mirrored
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
    line_of: Callable[[int], int]

    def select(self, chosen: Array) -> "Edges":
        weights = None if self.weights is None else self.weights[chosen]
        return replace(
            self, sources=self.sources[chosen], targets=self.targets[chosen], weights=weights
        )

    def describe(self, source: int, target: int) -> tuple[str, int]:
        """Name a pair of nodes, and give the last line that joins them."""
        forth = (self.sources == source) & (self.targets == target)
        back = (self.sources == target) & (self.targets == source)
        line = self.line_of(int(np.flatnonzero(forth | back)[-1]))
        return f"{self.labels[source]!r} and {self.labels[target]!r}", line


def assemble(edges: Edges, request: Request) -> Network:
    """Return the matrix of these edges. It is asymmetric only if the data are directed."""
    request.limit_nodes(len(edges.labels))
    symmetric = False
    if isinstance(edges.directed, np.ndarray):
        arcs, parallel_arcs = _directed(edges.select(edges.directed), request)
        links, parallel_links, _ = _undirected(edges.select(~edges.directed), request)
        matrix = arcs + links
        parallel = parallel_arcs or parallel_links or _first_pair(arcs.multiply(links))
    elif edges.directed:
        matrix, parallel = _directed(edges, request)
    else:
        matrix, parallel, symmetric = _undirected(edges, request)
    if parallel and request.weight is not None:
        names, line = edges.describe(*parallel)
        request.warn(
            f"Parallel edges, such as those between {names}, were added up. "
            "Pass weight=None for 0/1 entries, or remove the repeats.",
            line,
        )
    return Network(matrix, edges.labels, from_edges=True, symmetric=symmetric)


def _first_pair(matrix: Any) -> Pair | None:
    rows, columns = matrix.nonzero()
    return (int(rows[0]), int(columns[0])) if len(rows) else None


def _directed(edges: Edges, request: Request) -> tuple[Any, Pair | None]:
    """Return the matrix of the edges as listed, and a pair that is listed twice."""
    size, n_edges = len(edges.labels), len(edges.sources)
    index_type = np.int32 if size < 2**31 else np.int64
    ends = tuple(end.astype(index_type, copy=False) for end in (edges.sources, edges.targets))
    weights = np.ones(n_edges, dtype=np.int32) if edges.weights is None else edges.weights
    matrix = sparse.csr_array((weights, ends), shape=(size, size))
    repeated = None
    if request.weight is None:
        matrix.data[:] = 1
    elif matrix.nnz < n_edges:
        source = int(np.argmax(np.bincount(ends[0], minlength=size) > np.diff(matrix.indptr)))
        targets, counts = np.unique(ends[1][ends[0] == source], return_counts=True)
        repeated = source, int(targets[counts.argmax()])
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return matrix, repeated


def _undirected(edges: Edges, request: Request) -> tuple[Any, Pair | None, bool]:
    """Return the matrix, a pair whose edges were added, and whether the matrix is symmetric."""
    size, weights = len(edges.labels), None if request.weight is None else edges.weights
    entries = mirrored(edges.sources, edges.targets, weights, size)
    indptr, indices, values, shared, is_first, mirror = entries

    # Only places with several entries need a rule; `starts` holds the first entry of each.
    starts, group = shared[is_first], np.cumsum(is_first) - 1
    forth, back = (np.bincount(group, values[shared] * side) for side in (~mirror, mirror))
    if request.weight is None:
        forth, back = np.sign(forth), np.sign(back)

    def first_pair(chosen: Array) -> Pair | None:
        if not chosen.any():
            return None
        entry = starts[chosen.argmax()]
        return int(np.searchsorted(indptr, entry, side="right")) - 1, int(indices[entry])

    n_forth = np.bincount(group, ~mirror)
    two_way = (forth != 0) & (back != 0)
    if (one_way := (forth != 0) != (back != 0)).any():  # a listed zero is a weight too
        two_way |= one_way & (n_forth > 0) & (n_forth < np.bincount(group))
    agree = two_way & (np.abs(forth - back) <= ROUND_OFF * np.abs(forth))
    repeated, unequal = first_pair(n_forth > 1), first_pair(two_way & ~agree)
    values[shared] = 0
    values[starts] = np.where(agree, (forth + back) / 2, forth + back)
    is_lopsided = unequal or (two_way.any() and np.count_nonzero(values) > agree.sum())
    if edges.directed is None and is_lopsided:
        above_diagonal = starts < indptr[indices[starts]]
        if n_pairs := int((two_way & above_diagonal).sum()):
            if request.symmetrize:
                return *_directed(edges, request), False
            _report_direction(edges, unequal, n_pairs, request)
    matrix = sparse.csr_array((values, indices, indptr), shape=(size, size))
    if shared.size or (weights is not None and not weights.all()):
        matrix.eliminate_zeros()
    return matrix, repeated or unequal, True


def _report_direction(edges: Edges, unequal: Pair | None, n_pairs: int, request: Request) -> None:
    if unequal:
        pair, line = edges.describe(*unequal)
        raise request.error(
            f"The list is directed and not symmetric: the edge between {pair} has a different "
            "weight each way. The method needs an undirected network. "
            'Pass symmetrize="mean" or symmetrize="max".',
            line,
        )
    request.warn(
        f"Only some edges ({n_pairs:,}) are listed both ways, so the data may be directed. The "
        'list was read as undirected. Pass symmetrize="max" to confirm that'
        + ("." if request.weight is None else ', or symmetrize="mean" to halve the one-way edges.')
    )

"""Turn listed edges into a matrix, by the rules on direction and repeats."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import Array
from ..graphons.adjacency import ROUND_OFF
from .network import Network
from .request import Request
from .threads import map_in_threads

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
    if isinstance(edges.directed, np.ndarray):
        arcs, parallel_arcs = _directed(edges.select(edges.directed), request)
        links, parallel_links = _undirected(edges.select(~edges.directed), request)
        matrix = arcs + links
        parallel = parallel_arcs or parallel_links or _first_pair(arcs.multiply(links))
    else:
        matrix, parallel = (_directed if edges.directed else _undirected)(edges, request)
    if parallel and request.weight is not None:
        names, line = edges.describe(*parallel)
        request.warn(
            f"Parallel edges, such as those between {names}, were added up. "
            "Pass weight=None for 0/1 entries, or remove the repeats.",
            line,
        )
    return Network(matrix, edges.labels, from_edges=True)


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


def _undirected(edges: Edges, request: Request) -> tuple[Any, Pair | None]:
    """Return the matrix with each edge mirrored, and a pair whose edges were added."""
    reverse = replace(edges, sources=edges.targets, targets=edges.sources)
    (forth, repeated), (back, _) = map_in_threads(
        partial(_directed, request=request), [edges, reverse]
    )
    parts = ("indptr", "indices", "data")
    if all(np.array_equal(getattr(forth, part), getattr(back, part)) for part in parts):
        return forth, repeated
    total = forth + back
    if total.nnz == 2 * forth.nnz:  # no edge met its mirror image
        return total, repeated

    two_way = forth.multiply(back.astype(bool))
    there, returning = two_way.data, two_way.T.tocsr().data
    agree = np.abs(there - returning) <= ROUND_OFF * np.abs(there)
    if two_way.nnz == forth.nnz and agree.all():  # symmetric but for round-off
        return forth, repeated

    rows, columns = two_way.nonzero()
    unequal = None if agree.all() else (int(rows[agree.argmin()]), int(columns[agree.argmin()]))
    n_pairs = int(np.count_nonzero(rows < columns))
    if edges.directed is None and n_pairs:
        if request.symmetrize:
            return forth, repeated
        _report_direction(edges, unequal, n_pairs, request)
    if agree.any():  # self-loops are among these
        total[rows[agree], columns[agree]] = there[agree]
    return total, repeated or unequal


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
        'list was read as undirected. Pass symmetrize="max" to confirm that, or '
        'symmetrize="mean" to halve the one-way edges.'
    )

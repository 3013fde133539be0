"""Turn listed edges into a matrix, by the rules on direction and repeats."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import Array
from ..graphons.adjacency import ROUND_OFF
from .network import Network
from .request import Request


@dataclass(frozen=True)
class Edges:
    """Edges as a file lists them, with their ends given as positions in `labels`."""

    labels: Sequence[Hashable]
    sources: Array
    targets: Array
    weights: Array | None  # None if each edge counts 1
    directed: Array | bool | None  # for each edge, for all, or None if the file does not say
    line_of: Callable[[int], int]

    def describe(self, source: int, target: int) -> tuple[str, int]:
        """Name a pair of nodes, and give the last line that joins them."""
        forth = (self.sources == source) & (self.targets == target)
        back = (self.sources == target) & (self.targets == source)
        line = self.line_of(int(np.flatnonzero(forth | back)[-1]))
        return f"{self.labels[source]!r} and {self.labels[target]!r}", line


def assemble(edges: Edges, request: Request) -> Network:
    """Return the matrix of these edges. It is asymmetric only if the data are directed."""
    request.limit_nodes(len(edges.labels))
    if np.ndim(edges.directed) == 0:
        matrix, parallel = _summed(edges, slice(None), request)
        if not edges.directed:
            matrix, unequal = _undirected(matrix, edges, request)
            parallel = parallel or unequal
    else:
        is_arc = np.asarray(edges.directed, dtype=bool)
        arcs, parallel_arcs = _summed(edges, is_arc, request)
        links, parallel_links = _summed(edges, ~is_arc, request)
        links, unequal = _undirected(links, edges, request)
        parallel = parallel_arcs or parallel_links or unequal or _first_pair(arcs.multiply(links))
        matrix = arcs + links
    if parallel and request.weight is not None:
        pair, line = edges.describe(*parallel)
        request.warn(
            f"Parallel edges, such as those between {pair}, were added up. "
            "Pass weight=None for 0/1 entries, or remove the repeats.",
            line,
        )
    return Network(matrix, edges.labels, from_edges=True)


def _first_pair(matrix: Any) -> tuple[int, int] | None:
    rows, columns = matrix.nonzero()
    return (int(rows[0]), int(columns[0])) if len(rows) else None


def _summed(edges: Edges, chosen: Any, request: Request) -> tuple[Any, tuple[int, int] | None]:
    """Return the matrix of the chosen edges as listed, and a pair that is listed twice."""
    size = len(edges.labels)
    index_type = np.int32 if size < 2**31 else np.int64
    ends = [end[chosen].astype(index_type, copy=False) for end in (edges.sources, edges.targets)]
    weights = np.ones(len(ends[0])) if edges.weights is None else edges.weights[chosen]
    matrix = sparse.csr_array((weights, tuple(ends)), shape=(size, size))
    repeated = None
    if request.weight is None:
        matrix.data[:] = 1
    elif matrix.nnz < len(weights):
        listed = np.bincount(ends[0], minlength=size)
        source = int(np.argmax(listed > np.diff(matrix.indptr)))
        targets, counts = np.unique(ends[1][ends[0] == source], return_counts=True)
        repeated = source, int(targets[counts.argmax()])
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return matrix, repeated


def _undirected(forth: Any, edges: Edges, request: Request) -> tuple[Any, tuple[int, int] | None]:
    """Mirror each edge. Also return a pair whose two directions differed, and so were added."""
    back = forth.T.tocsr()
    two_way = forth.multiply(back.astype(bool))
    there, returning = two_way.data, two_way.T.tocsr().data
    agree = np.abs(there - returning) <= ROUND_OFF * np.abs(there)
    if two_way.nnz == forth.nnz and agree.all():
        return forth, None

    unequal = None
    if not agree.all():
        listing = two_way.tocoo()
        unequal = int(listing.row[agree.argmin()]), int(listing.col[agree.argmin()])
    n_pairs = (two_way.nnz - np.count_nonzero(two_way.diagonal())) // 2
    if edges.directed is None and n_pairs:
        if request.symmetrize:
            return forth, None
        _report_direction(edges, unequal, n_pairs, request)
    if agree.any():  # self-loops are among these
        two_way.data *= agree
        back = back - two_way
    return forth + back, unequal


def _report_direction(
    edges: Edges, unequal: tuple[int, int] | None, n_pairs: int, request: Request
) -> None:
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

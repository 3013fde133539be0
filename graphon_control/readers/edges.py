"""Turn listed edges into a matrix, by the rules on direction and repeats."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..graphons.symmetry import DIRECTION_REMEDY, ROUND_OFF, is_same
from ..support.checks import Array, index_type
from .request import Network, Request

Pair = tuple[int, int]


class Edges(NamedTuple):
    """Edges as a file lists them."""

    labels: Sequence[Hashable]
    ends: Array  # a row of sources and one of targets, as positions in `labels`
    weights: Array  # NaN where a cell is empty
    directed: Array | bool | None  # for each edge, for all, or None if the file does not say
    line_of: Callable[[int], int | None]

    def select(self, chosen: Array) -> "Edges":
        return self._replace(ends=self.ends[:, chosen], weights=self.weights[chosen])

    def line_between(self, one: int, other: int) -> int | None:
        """The last line that joins two nodes."""
        sources, targets = self.ends
        joins = ((sources == one) & (targets == other)) | ((sources == other) & (targets == one))
        return self.line_of(np.flatnonzero(joins)[-1])

    def describe(self, source: int, target: int) -> str:
        return f"{self.labels[source]!r} and {self.labels[target]!r}"


def assemble(edges: Edges, request: Request) -> Network:
    """Return the matrix of these edges. Directed data are left for `StepGraphon` to judge."""
    request.limit("nodes", len(edges.labels))
    if (gaps := np.flatnonzero(np.isnan(edges.weights))).size:
        request.warn(
            f"This edge has no weight, and joins {edges.describe(*edges.ends[:, gaps[0]])} by 1 "
            f"({gaps.size:,} in all). If the file is not truncated, fill in the weights, or pass "
            "weight=None for 0/1 entries.",
            edges.line_of(gaps[0]),
        )
        edges = edges._replace(weights=np.nan_to_num(edges.weights, nan=1))
    is_arc = np.asarray(bool(request.directed) if edges.directed is None else edges.directed)
    if not is_arc.any():
        matrix, added, symmetric = _undirected(edges, request)
    elif is_arc.all():
        matrix, added = _as_listed(edges, request)
        symmetric = False
    else:
        arcs, added_arcs = _as_listed(edges.select(is_arc), request)
        links, added_links, _ = _undirected(edges.select(~is_arc), request)
        matrix = arcs + links
        symmetric = False
        added = added_arcs or added_links or _first_entry(arcs.multiply(links))
    if added and request.weight is not None:
        request.warn(
            f"Parallel edges, such as those between {edges.describe(*added)}, were added up. "
            "Pass weight=None for 0/1 entries, or remove the repeats.",
            edges.line_between(*added),
        )
    return Network(matrix, edges.labels, True, symmetric, edges.line_between)


def _first_entry(matrix: Any) -> Pair | None:
    return next(zip(*matrix.nonzero()), None)


def _as_listed(edges: Edges, request: Request) -> tuple[Any, Pair | None]:
    """Return the matrix of the edges, with zero weights stored, and a pair that is listed twice."""
    size = len(edges.labels)
    sources, targets = edges.ends.astype(index_type(size), copy=False)
    matrix = sparse.csr_array((edges.weights, (sources, targets)), shape=(size, size), dtype=float)
    if request.weight is None:
        matrix.data[:] = 1
    elif matrix.nnz < len(sources):
        source = int(np.argmax(np.bincount(sources, minlength=size) > np.diff(matrix.indptr)))
        return matrix, (source, int(np.bincount(targets[sources == source]).argmax()))
    return matrix, None


def _undirected(edges: Edges, request: Request) -> tuple[Any, Pair | None, bool]:
    """Return the matrix, a pair whose edges were added, and whether the matrix is symmetric."""
    arcs, added = _as_listed(edges, request)
    mirror = arcs.T.tocsr()
    if is_same(arcs, mirror):
        arcs.eliminate_zeros()
        return arcs, added, True
    if (total := arcs + mirror).nnz == 2 * arcs.nnz:  # no edge is listed both ways
        return total, added, True
    is_stored = np.ones(mirror.nnz, bool)  # a weight of zero counts as listed
    mutual = arcs.multiply(sparse.csr_array((is_stored, mirror.indices, mirror.indptr), arcs.shape))
    differs = abs(mutual - mutual.T) > ROUND_OFF * abs(mutual)
    unequal = _first_entry(differs)
    n_pairs = sparse.triu(mutual, 1).nnz
    is_partial = n_pairs and np.count_nonzero(arcs.data) > mutual.nnz
    if edges.directed is None and (unequal or is_partial):
        if request.symmetrize:
            return arcs, added, False
        if unequal:
            raise request.error(
                f"The list is not symmetric: the edges between {edges.describe(*unequal)} weigh "
                f"{arcs[unequal]:.12g} one way and {mirror[unequal]:.12g} back. {DIRECTION_REMEDY} "
                "To add up the two directions, start the file with the line '# Undirected'.",
                edges.line_between(*unequal),
            )
        request.warn(
            f"Only some edges ({n_pairs:,}) are listed both ways, so the data may be directed. The "
            f'list was read as undirected, which symmetrize="max" confirms. {DIRECTION_REMEDY}'
        )
    # Two directions with one weight are one edge, and so is a self-loop. Other weights add.
    half = (mutual - mutual.multiply(differs)) / 2
    return total - (half + half.T), added or unequal, True

"""Turn listed edges into a matrix: choose their weights, and settle directions and repeats.

Every format that lists edges ends here. Parallel edges add. In an undirected list, an edge that is
listed both ways with one weight is one edge.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..graphons.entries import ASYMMETRY_ROUND_OFF, DIRECTION_REMEDY, is_same
from ..graphons.labelled import report_missing_weight
from ..support.checks import Array, index_type
from .naming import clean_name
from .numerals import is_number
from .request import Network, Request, quoted

Pair = tuple[int, int]
# Numbers under these names identify or classify an edge, and do not measure it.
NOT_MEASURES = {"", "id", "edge id", "edge_id", "key", "networkx_key", "directed", "is_directed"}


class Edges(NamedTuple):
    """Edges as a file lists them."""

    labels: Sequence[Hashable]
    ends: Array  # a row of sources and one of targets, as positions in `labels`
    weights: Array  # NaN where a cell is empty
    directed: Array | bool | None  # for each edge, for all, or None if the file does not say
    line_of: Callable[[int], int | None]

    def select(self, chosen: Array) -> "Edges":
        """The edges at these positions, or in this mask."""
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
    gaps = np.flatnonzero(np.isnan(edges.weights))
    if gaps.size:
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
    return Network(
        matrix, edges.labels, from_edges=True, symmetric=symmetric, line_between=edges.line_between
    )


def _first_entry(matrix: Any) -> Pair | None:
    """The row and column of the first nonzero entry, if there is one."""
    return next(zip(*matrix.nonzero()), None)


def _as_listed(edges: Edges, request: Request) -> tuple[Any, Pair | None]:
    """Return the matrix of the edges, with zero weights stored, and a pair that is listed twice."""
    size = len(edges.labels)
    sources, targets = edges.ends.astype(index_type(size), copy=False)
    matrix = sparse.csr_array((edges.weights, (sources, targets)), shape=(size, size), dtype=float)
    if request.weight is None:
        matrix.data[:] = 1
    elif matrix.nnz < len(sources):  # some row stores fewer entries than it has edges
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
    total = arcs + mirror
    if total.nnz == 2 * arcs.nnz:  # no edge is listed both ways
        return total, added, True
    is_stored = np.ones(mirror.nnz, bool)  # a weight of zero counts as listed
    has_way_back = sparse.csr_array((is_stored, mirror.indices, mirror.indptr), arcs.shape)
    mutual = arcs.multiply(has_way_back)
    differs = abs(mutual - mutual.T) > ASYMMETRY_ROUND_OFF * abs(mutual)
    unequal = _first_entry(differs)
    n_pairs = sparse.triu(mutual, 1).nnz
    only_some_mutual = n_pairs and np.count_nonzero(arcs.data) > mutual.nnz
    if edges.directed is None and (unequal or only_some_mutual):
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


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """Where this name stands, in the same case or failing that in any."""
    wanted = clean_name(wanted)
    names = list(map(clean_name, names))
    exact = [i for i, name in enumerate(names) if name == wanted]
    return exact or [i for i, name in enumerate(names) if name.casefold() == wanted.casefold()]


def has_numbers(cells: Iterable[str]) -> bool:
    """Whether any cell is a number, perhaps with a sign of currency or percent."""
    return any(is_number(cell.strip("$€£¥% \xa0")) for cell in cells)


def weight_attribute(names: list[str], samples: list[list[str]], request: Request) -> int | None:
    """The position of the weights among attributes with these names and values, if any."""
    if request.weight is None:
        return None
    matches = matching(request.weight, names)
    if not matches:
        numeric = (name for name, cells in zip(names, samples) if has_numbers(cells))
        unused = [repr(name) for name in numeric if name.casefold() not in NOT_MEASURES]
        report_missing_weight(request.weight, unused, request.error, request.warn)
        return None
    chosen = names[matches[0]]
    if matches[1:]:
        raise request.error(f"Several edge attributes are called {chosen!r}. Rename all but one.")
    alike = [name for name in names if name != chosen and name.casefold() == chosen.casefold()]
    if alike:
        request.warn(f"The weights are {chosen!r}. If {quoted(alike)} is the same, spell it alike.")
    return matches[0]

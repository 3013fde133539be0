"""Choose the edges that a picture has room for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..support.checks import Array
from ..support.matrices import Entries

# An adjacency matrix, or its factors F and w in F diag(w) Fᵀ.
Adjacency = Entries | tuple[Array, Array]
# Entries of a dense matrix that are looked at together.
ENTRIES_AT_ONCE = 2**20
# Weights that agree to this share count as equal: factors reproduce them to round-off only.
SAME_WEIGHT = 1e-9


class Edges(NamedTuple):
    """Some of a network's `total` edges. An undirected one is listed once, and no self-loop is."""

    tails: Array
    heads: Array
    weights: Array
    total: int

    @property
    def are_alike(self) -> bool:
        """Whether all weights have one magnitude."""
        sizes = abs(self.weights)
        return not sizes.size or bool(np.ptp(sizes) <= SAME_WEIGHT * sizes.max())

    def matrix(self, size: int) -> sparse.csr_array:
        """The symmetric matrix of their magnitudes."""
        ends = self.tails.astype(np.int32), self.heads.astype(np.int32)
        matrix = sparse.csr_array((abs(self.weights), ends), shape=(size, size))
        return sparse.csr_array(matrix.maximum(matrix.T))


def strongest(adjacency: Adjacency, directed: bool, each: int, unless_within: int = 0) -> Edges:
    """The `each` strongest edges of every node; or all edges, if they are `unless_within` or fewer.

    A seeded draw decides between equal weights.
    """
    random = np.random.default_rng(0)
    total = 0
    whole: list[tuple[Array, ...]] = []
    chosen: list[tuple[Array, ...]] = []
    for rows, columns, weights in _entries(adjacency):
        total += len(rows) if directed else int(np.count_nonzero(rows < columns))
        if total <= unless_within:
            whole.append((rows, columns, weights))
        keep = np.ones(len(rows), bool)
        ends = np.r_[0, np.cumsum(np.bincount(rows))]
        for row in np.flatnonzero(np.diff(ends) > each):
            start, stop = ends[row : row + 2]
            sizes = abs(weights[start:stop]) * (1 + SAME_WEIGHT * random.random(stop - start))
            keep[start + np.argpartition(sizes, -each)[:-each]] = False
        chosen.append((rows[keep], columns[keep], weights[keep]))
    parts = whole if total <= unless_within else chosen
    tails, heads, weights = map(np.concatenate, zip(*parts))
    if not directed:  # both ends may have chosen the same edge
        pairs = np.sort(np.c_[tails, heads], axis=1).astype(np.int64)
        first = np.unique(pairs[:, 0] << 32 | pairs[:, 1], return_index=True)[1]
        tails, heads = pairs[first].T
        weights = weights[first]
    return Edges(tails, heads, weights, total)


def _entries(adjacency: Adjacency) -> Iterator[tuple[Array, Array, Array]]:
    """The rows, columns and values of the nonzero entries off the diagonal, some rows at a time."""
    for start, block in _blocks(adjacency):
        entries = sparse.coo_array(block)
        rows = entries.row + start
        is_edge = (rows != entries.col) & (entries.data != 0)
        yield rows[is_edge], entries.col[is_edge], entries.data[is_edge]


def _blocks(adjacency: Adjacency) -> Iterator[tuple[int, Entries]]:
    """Blocks of rows, each with the index of its first."""
    if isinstance(adjacency, tuple):
        factors, weights = adjacency
        step = 1 + ENTRIES_AT_ONCE // len(factors)
        largest = (factors**2 @ abs(weights)).max()
        for start in range(0, len(factors), step):
            block = (factors[start : start + step] * weights) @ factors.T
            yield start, np.where(abs(block) > SAME_WEIGHT * largest, block, 0)
    else:
        size = adjacency.shape[0]
        step = 1 + ENTRIES_AT_ONCE * size // max(adjacency.size, 1)
        for start in range(0, size, step):
            yield start, adjacency[start : start + step]

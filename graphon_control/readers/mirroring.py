"""Lay out each edge and its mirror image in CSR order.

SciPy's conversion of a large, shuffled list misses the cache on every entry. This is a radix sort
that stays in cache: each chunk of edges is grouped by bins of rows, and then each band of
neighbouring bins is gathered from the chunks and sorted by itself.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ..checks import Array
from ..threads import map_in_threads

Report = TypeVar("Report")

CHUNK_EDGES, BAND_ENTRIES = 2**17, 2**17
BIN_BITS, DIGIT_BITS = 10, 18


class Band(NamedTuple):
    """The entries of some rows in CSR order, with repeats left in.

    A key holds the row, then `node_bits` of column, then one bit that marks a mirror image.
    `weights` is a view into the matrix.
    """

    keys: Array
    weights: Array
    node_bits: int

    def pairs(self, chosen: Any) -> tuple[Array, Array]:
        """The rows and columns of these entries."""
        places = self.keys[chosen] >> 1
        return places >> self.node_bits, places & ((1 << self.node_bits) - 1)


def mirrored(
    sources: Array,
    targets: Array,
    weights: Array | None,
    size: int,
    visit: Callable[[Band], Report],
) -> tuple[Any, list[Report]]:
    """Return the entries (source, target) and (target, source) of every edge as a CSR array.

    `visit` sees each band while it is in cache, and may change its weights.
    """
    total, node_bits = 2 * len(sources), size.bit_length()
    row_shift, bin_shift = node_bits + 1, max(node_bits - BIN_BITS, 0)
    n_bins = ((size - 1) >> bin_shift) + 1
    # A complex number carries a key and a weight through a sort as one item.
    entries = np.empty(total, np.int64 if weights is None else complex)

    def deal(first: int) -> Array:
        chunk = slice(first, first + CHUNK_EDGES)
        ends = np.stack([sources[chunk], targets[chunk]])
        dealt = entries[2 * first : 2 * chunk.stop]
        keys = np.left_shift(ends, node_bits, dtype=np.int64)
        keys |= ends[::-1]
        keys <<= 1
        keys[1] |= 1
        _keys(dealt)[:] = keys.ravel()
        if weights is not None:
            dealt.imag.reshape(2, -1)[:] = weights[chunk]
        dealt[:], starts = _grouped(dealt, ends.ravel() >> bin_shift, n_bins)
        return starts.astype(np.int64) + 2 * first

    runs = np.array(map_in_threads(deal, range(0, max(len(sources), 1), CHUNK_EDGES)))
    bin_starts = (runs - runs[:, :1]).sum(axis=0)
    index_type = np.int32 if max(size, total) < 2**31 else np.int64
    indptr = np.full(size + 1, total, index_type)
    indices, values = np.empty(total, index_type), np.empty(total)

    def finish(bins: tuple[int, int]) -> Report:
        start, stop = bin_starts[list(bins)]
        rows = range(bins[0] << bin_shift, min(bins[1] << bin_shift, size))
        band = np.concatenate([entries[first:last] for first, last in runs[:, bins].tolist()])
        band, row_starts = _sorted(band, rows, row_shift)
        keys = np.ascontiguousarray(_keys(band))
        indptr[rows.start : rows.stop] = start + row_starts
        indices[start:stop] = keys >> 1
        indices[start:stop] &= (1 << node_bits) - 1
        values[start:stop] = 1 if weights is None else band.imag
        return visit(Band(keys, values[start:stop], node_bits))

    # Bands hold about equally many entries, however unequal the nodes' degrees.
    cuts = np.flatnonzero(np.diff(bin_starts[:-1] // BAND_ENTRIES, prepend=-1, append=-1))
    reports = map_in_threads(finish, list(pairwise(cuts.tolist())))
    return sparse.csr_array((values, indices, indptr), shape=(size, size)), reports


def _keys(entries: Array) -> Array:
    return entries.real.view(np.int64)


def _sorted(entries: Array, rows: range, row_shift: int) -> tuple[Array, Array]:
    """Sort a band by row and column. Also return where each row starts."""
    n_bits = (len(rows) - 1).bit_length() + row_shift - 1
    n_passes = -(-n_bits // min(DIGIT_BITS, max(len(entries).bit_length(), 8)))
    digit_bits = -(-n_bits // n_passes)
    # The last pass takes the whole row and what is left of the column.
    top_shift = min(1 + digit_bits * (n_passes - 1), row_shift)
    digits = np.empty(len(entries), np.int32)
    for shift in range(1, top_shift, digit_bits):
        np.right_shift(_keys(entries), shift, out=digits, casting="unsafe")
        digits &= (1 << digit_bits) - 1
        entries, _ = _grouped(entries, digits, 1 << digit_bits)
    tops = _keys(entries) - (rows.start << row_shift)
    np.right_shift(tops, top_shift, out=digits, casting="unsafe")
    per_row = 1 << (row_shift - top_shift)
    entries, starts = _grouped(entries, digits, len(rows) * per_row)
    return entries, starts[:-1:per_row]


def _grouped(items: Array, groups: Array, n_groups: int) -> tuple[Array, Array]:
    """A stable counting sort, which is how SciPy transposes a row. Also return group starts."""
    ends = np.array([0, len(items)], dtype=np.int32 if len(items) < 2**31 else np.int64)
    columns = sparse.csr_array((items, groups, ends), shape=(1, n_groups)).tocsc()
    return columns.data, columns.indptr

"""Lay out each edge and its mirror image in CSR order.

SciPy's scatter and transpose miss the cache on every entry of a large, shuffled list. This is a
radix sort that stays in cache: chunks of edges are dealt into bands of rows, and then each band is
sorted by itself. NumPy's stable sort of 8- and 16-bit integers does each pass.
"""

from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..threads import map_in_threads

CHUNK = 2**15
BAND_BITS, DIGIT_BITS = 8, 16


class Mirrored(NamedTuple):
    """CSR arrays with repeats left in.

    `shared` lists the entries that have the same place as another. For each of those, `is_first`
    says whether it is the first there, and `is_mirror` whether it is a mirror image.
    """

    indptr: Array
    indices: Array
    weights: Array
    shared: Array
    is_first: Array
    is_mirror: Array


def mirrored(sources: Array, targets: Array, weights: Array | None, size: int) -> Mirrored:
    """Sort the entries (source, target) and (target, source) of every edge."""
    total, node_bits = 2 * len(sources), size.bit_length()
    row_bits = max(node_bits - min(BAND_BITS, (total // CHUNK).bit_length()), 0)
    n_bands = ((size - 1) >> row_bits) + 1
    chunks = [slice(first, first + CHUNK) for first in range(0, max(len(sources), 1), CHUNK)]

    def count(chunk: slice) -> Array:
        ends = np.concatenate([sources[chunk], targets[chunk]])
        return np.bincount(ends >> row_bits, minlength=n_bands)

    # Each chunk's run within each band, laid out band after band.
    lengths = np.array(map_in_threads(count, chunks))
    starts = np.cumsum(lengths.T).reshape(n_bands, -1).T - lengths
    band_starts = np.append(starts[0], total)
    # A key holds the row, the column and, in its lowest bit, whether it is a mirror image.
    keys = np.empty(total, np.int64)
    values = keys.view(float) if weights is None else np.empty(total)

    def deal(number: int) -> None:
        chunk, runs = chunks[number], lengths[number]
        rows = np.concatenate([sources[chunk], targets[chunk]], dtype=np.int64)
        half = len(rows) // 2
        packed = rows << (node_bits + 1)
        packed[:half] += 2 * rows[half:]
        packed[half:] += 2 * rows[:half] + 1
        order = np.argsort((rows >> row_bits).astype(np.uint8), kind="stable")
        places = np.repeat(starts[number] - np.cumsum(runs) + runs, runs) + np.arange(len(rows))
        keys[places] = packed.take(order)
        if weights is not None:
            values[places] = weights[chunk].take(order, mode="wrap")

    index_type = np.int32 if max(size, total) < 2**31 else np.int64
    indptr, indices = np.full(size + 1, total, index_type), np.empty(total, index_type)

    def finish(band: int) -> tuple[Array, Array, Array]:
        start, stop = band_starts[band : band + 2]
        packed, carried = keys[start:stop], values[start:stop]
        for shift in range(1, 1 + node_bits + row_bits, DIGIT_BITS):
            order = np.argsort((packed >> shift).astype(np.uint16), kind="stable")
            packed = packed.take(order)
            carried = carried if weights is None else carried.take(order)
        places = packed >> 1
        values[start:stop] = 1 if weights is None else carried  # may overwrite the spent keys
        indices[start:stop] = places & ((1 << node_bits) - 1)
        rows = np.arange(band << row_bits, min((band + 1) << row_bits, size))
        indptr[rows] = start + np.searchsorted(places, rows << node_bits)
        repeats = np.concatenate([[False], places[1:] == places[:-1], [False]])
        shared = np.flatnonzero(repeats[1:] | repeats[:-1])
        return start + shared, ~repeats[shared], packed[shared] & 1 == 1

    map_in_threads(deal, range(len(chunks)))
    repeated = map(np.concatenate, zip(*map_in_threads(finish, range(n_bands))))
    return Mirrored(indptr, indices, values, *repeated)

"""Give equal ids one slot and unequal ids different ones.

`pandas.factorize` waits for memory at each id. NumPy fetches many table entries at once, and is
four times faster on millions of ids. So one probe places most ids, and pandas takes the rest.
"""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...support.checks import Array, index_type
from ...support.threads import map_in_threads

IDS_PER_SLOT = 8
FREE = -1
# 2**64 over the golden ratio spreads evenly spaced ids evenly.
SPREAD = np.uint64(0x9E3779B97F4A7C15)


class Slots(NamedTuple):
    of_ids: list[Array]  # part by part
    values: Array  # the id in each slot
    is_used: Array


def assign_slots(parts: Sequence[Array]) -> Slots:
    """Place integer ids. Which slot an id gets may differ from call to call."""
    n_ids = sum(map(len, parts))
    n_bits = max((n_ids // IDS_PER_SLOT).bit_length(), 1)
    values, owners = np.zeros(2**n_bits, np.int64), np.full(2**n_bits, FREE, np.int32)
    values[0] = 1  # no free slot may hold an id that belongs there, and 0 belongs in the first
    turn = threading.Lock()

    def place(part: Array) -> tuple[Array, Array]:
        ids = part.astype(np.int64, copy=False)
        slots = ids.view(np.uint64) * SPREAD
        slots >>= np.uint64(64 - n_bits)
        slots = slots.view(np.int64)
        absent = np.flatnonzero(values.take(slots) != ids)
        with turn:
            new = absent[owners.take(slots[absent]) == FREE]
            # Other threads read `values` meanwhile, so each slot of it is written just once.
            owners[slots[new]] = new
            new = new[owners.take(slots[new]) == new]
            values[slots[new]] = ids[new]
        crowded_out = absent[values.take(slots[absent]) != ids[absent]]
        return slots.astype(index_type(2 * n_ids)), crowded_out

    slots, crowded_out = zip(*map_in_threads(place, parts))
    codes, extra = pd.factorize(np.concatenate([p[out] for p, out in zip(parts, crowded_out)]))
    cuts = np.cumsum(list(map(len, crowded_out)))
    for part_slots, out, part_codes in zip(slots, crowded_out, np.split(codes, cuts)):
        part_slots[out] = part_codes + len(values)
    is_used = np.append(owners != FREE, np.ones(len(extra), dtype=bool))
    return Slots(list(slots), np.append(values, extra), is_used)


def fingerprints(names: Array) -> Array:
    """An integer for each name in an array of bytes, whose width is a multiple of eight.

    Padding adds nothing, because the hash of zero is zero. Long names may share a fingerprint.
    """
    first, *others = names.view(np.uint64).reshape(len(names), -1).T
    total = first.copy()
    for place, word in enumerate(others):
        total += pd.util.hash_array(word) * np.uint64(2 * place + 1)
    return total.view(np.int64)

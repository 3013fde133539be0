"""Give each of the millions of ids in an edge list the number of its node."""

from array import array
from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from ...support.checks import Array, index_type
from ...support.threads import map_in_threads, thread_count
from .hashing import assign_slots, fingerprints

# A table with a slot for each value beats hashing, up to this many slots an id.
SLOTS_PER_ID = 1


def number_by_value(parts: Sequence[Array]) -> tuple[Sequence[int], Array]:
    """Return the distinct integers in rising order, and each id's position among them."""
    first, last = min(int(part.min()) for part in parts), max(int(part.max()) for part in parts)
    if last - first > SLOTS_PER_ID * sum(map(len, parts)):
        slots, values, is_used = assign_slots(parts)
        used = np.flatnonzero(is_used)
        used = used[np.argsort(values[used])]
        return _as_labels(values[used]), looked_up(slots, _inverse(used, len(values)))

    def slots_of(part: Array) -> Array:
        return np.subtract(part, first, dtype=np.int64)

    def mark(share: Sequence[Array]) -> Array:
        is_used = np.zeros(last - first + 1, dtype=bool)  # threads that shared it would stall
        for part in share:
            is_used[slots_of(part)] = True
        return is_used

    n_shares = min(thread_count(), len(parts))
    marks = map_in_threads(mark, [parts[share::n_shares] for share in range(n_shares)])
    is_used = np.logical_or.reduce(marks)
    if is_used.all():
        offsets = slots_of if first else np.asarray
        return range(first, last + 1), _joined(parts, offsets, len(is_used))
    used = np.flatnonzero(is_used)
    table = _inverse(used, len(is_used))
    positions = _joined(parts, lambda part: table.take(slots_of(part)), len(used))
    return _as_labels(used + first), positions


def number_by_spelling(parts: Sequence[Array]) -> tuple[list[Array], list[str]]:
    """Return codes for the ids, and the spelling of each code, in order of first appearance.

    Parts may hold integers, bytes or strings. A spelling has a code for each run of such parts.
    """
    codes: list[Array] = []
    spellings: list[str] = []
    for _, run in groupby(parts, key=lambda part: part.dtype.kind):
        run_codes, values = _factorized(list(run))
        codes += [part + len(spellings) for part in run_codes] if spellings else run_codes
        spellings += [id.decode() if isinstance(id, bytes) else str(id) for id in values.tolist()]
    return codes, spellings


def looked_up(codes: Sequence[Array], positions: Array) -> Array:
    """The positions of all the codes, in one array."""
    table = positions.astype(index_type(len(positions)), copy=False)
    return _joined(codes, table.take, len(positions))


def _as_labels(values: Array) -> Sequence[int]:
    """Like a range, this makes a Python integer only when one is asked for."""
    return array("q", values.astype(np.int64).tobytes())


def _inverse(slots: Array, n_slots: int) -> Array:
    """A table that gives the position of each slot in this list."""
    position = np.zeros(n_slots, index_type(n_slots))
    position[slots] = np.arange(len(slots))
    return position


def _joined(parts: Sequence[Array], convert: Callable[[Array], Array], bound: int) -> Array:
    """Join the parts, each converted to integers below the bound."""
    starts = np.cumsum([0, *map(len, parts)])
    result = np.empty(starts[-1], index_type(bound))

    def fill(number: int) -> None:
        result[starts[number] : starts[number + 1]] = convert(parts[number])

    map_in_threads(fill, range(len(parts)))
    return result


def _factorized(parts: Sequence[Array]) -> tuple[list[Array], Array]:
    """Return each part's codes, and the distinct ids in order of first appearance."""
    if parts[0].dtype == object:
        all_codes, values = pd.factorize(np.concatenate(parts))
        return np.split(all_codes, np.cumsum(list(map(len, parts[:-1])), dtype=int)), values
    are_bytes = parts[0].dtype.kind == "S"
    slots, _, is_unseen = assign_slots(map_in_threads(fingerprints, parts) if are_bytes else parts)
    order, examples = [], []
    for part, part_slots in zip(parts, slots):
        new = np.flatnonzero(is_unseen.take(part_slots))
        new = new[~pd.Index(part_slots[new]).duplicated()]
        is_unseen[part_slots[new]] = False
        order.append(part_slots[new])
        examples.append(part[new])
    values = np.concatenate(examples)
    codes = map_in_threads(_inverse(np.concatenate(order), len(is_unseen)).take, slots)

    def is_faithful(number: int) -> bool:
        found, given = values.take(codes[number]), parts[number].astype(values.dtype, copy=False)
        return np.array_equal(found.view(np.uint64), given.view(np.uint64))

    if are_bytes and not all(map_in_threads(is_faithful, range(len(parts)))):
        return _factorized([part.astype(object) for part in parts])
    return codes, values

"""Take the blank lines out of a block, so that they do not turn its ids into text."""

from typing import NamedTuple

import numpy as np

from ...support.checks import Array

NEWLINE, SPACE = b"\n "


class Lines(NamedTuple):
    """How many lines a block had, and which were kept if not all."""

    total: int
    kept: Array | None = None


def without_blank_lines(block: bytes, delimiter: str) -> tuple[bytes, Lines]:
    """A line is blank if it has only spaces and delimiters. With quotes, it may be in a cell."""
    codes = np.frombuffer(block, dtype=np.uint8)
    ends_line = codes[:-1] == NEWLINE
    lines = Lines(int(np.count_nonzero(ends_line)) + 1)
    is_gap = codes <= SPACE
    if ord(delimiter) > SPACE:
        is_gap |= codes == ord(delimiter)
    if b'"' in block or not (is_gap[0] or (ends_line & is_gap[1:]).any()):
        return block, lines
    starts = np.append(0, np.flatnonzero(ends_line) + 1)
    is_filled = ~np.logical_and.reduceat(is_gap, starts)
    if is_filled.all():
        return block, lines
    filled = codes[np.repeat(is_filled, np.diff(starts, append=len(codes)))]
    return filled.tobytes(), lines._replace(kept=np.flatnonzero(is_filled).astype(np.int32))

"""Find ids such as "007", "-07" and "+7", which as numbers would lose their names."""

import numpy as np

from ...support.checks import Array
from .table import SPACES

ZERO, NINE, PLUS, MINUS, POINT, QUOTE = b'09+-."'


def has_padded_id(block: bytes, delimiter: str, ids: tuple[int, int]) -> bool:
    """Whether a cell in these columns may be such an id."""
    starts = _padded_cells(block, ord(delimiter))
    if not starts.size or b'"' in block:  # quotes may hide delimiters
        return bool(starts.size)
    codes = np.frombuffer(block, dtype=np.uint8)
    line_ends = np.flatnonzero(codes == ord("\n"))
    line_starts = np.append(0, line_ends + 1)[np.searchsorted(line_ends, starts)]
    if delimiter == SPACES:
        is_space = (codes == ord(" ")) | (codes == ord("\t")) | (codes == ord("\n"))
        cell_ends = np.flatnonzero(is_space[1:] > is_space[:-1])
    else:
        cell_ends = np.flatnonzero(codes == ord(delimiter))
    columns = np.searchsorted(cell_ends, starts) - np.searchsorted(cell_ends, line_starts)
    return bool(np.isin(columns, ids).any())


def _padded_cells(block: bytes, delimiter: int) -> Array:
    """Where a cell starts with a zero and another digit, with "+", or with "-0" and no point."""
    codes = np.frombuffer(block, dtype=np.uint8)
    # Spaces, quotes and the usual delimiters all come before the point in ASCII.
    suspect = codes[:-2] < POINT
    if delimiter >= POINT:
        suspect |= codes[:-2] == delimiter
    suspect &= codes[1:-1] == ZERO
    suspect &= codes[2:] >= ZERO
    zeros = np.flatnonzero(suspect) + 1
    opens_padded = block[:1] == b"0" and block[1:2].isdigit()
    found = [np.flatnonzero([opens_padded]), zeros[codes[zeros + 1] <= NINE]]
    if PLUS in block:
        found.append(np.flatnonzero(codes == PLUS))
    if MINUS in block:
        signs = np.flatnonzero((codes[:-1] == MINUS) & (codes[1:] == ZERO))
        found.append(signs[codes.take(signs + 2, mode="clip") != POINT])
    starts = np.concatenate(found)
    before = codes[starts - 1]
    return starts[(starts == 0) | (before <= QUOTE) | (before == delimiter)]

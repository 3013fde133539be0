"""Find the header of an edge list, and what stands above it."""

import re
from typing import NamedTuple

from .numerals import is_number, is_word
from .table import SPACES, Row, Table

END_NAMES = [
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("source", "destination"),
    ("source", "dest"),
    ("origin", "destination"),
    ("origin", "dest"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("fbus", "tbus"),
]
# These may also be nodes or other attributes, so they count only in the first two columns.
LEADING_NAMES = re.compile(
    r"u v|i j|row col(umn)?|tail head|head tail|start end|ego alter"
    r"|(\w+)1 \2(2)|(\w+)0 \4(1)|(\w{3,})a \6b"
)
FILLER = re.compile(r"[\W_]|node|vertex|name|bus$|id$")
SEARCHED_ROWS = 30


class Header(NamedTuple):
    """The columns of an edge list. Its edges start with row `skipped` of the table's sample."""

    names: list[str] | None
    skipped: int
    source: int
    target: int


def named_header(table: Table) -> Header | None:
    """The header, if it names the two ends in a known way. It may be the last comment."""
    rows = table.sample
    if table.names:
        return Header(table.names, 0, 0, 1)
    if table.request.header is False:
        return None
    for index, row in enumerate(rows[:SEARCHED_ROWS]):
        if any(map(is_number, row.cells)):
            continue
        later = [other for other in rows[index + 1 :] if other.cells != row.cells]
        ends = _end_columns(row.cells, leading=index == title_rows(table))
        if ends and not any(recurs(row.cells[end], later) for end in ends):
            return Header(row.cells, index + 1, *ends)
    for row in table.comments[-1:]:
        ends = _end_columns(row.cells, leading=True)
        if ends and rows and len(row.cells) == max(len(other.cells) for other in rows):
            return Header(row.cells, 0, *ends)
    return None


def find_header(table: Table) -> Header:
    """The header by its names, or else by how the first row differs from the others."""
    if header := named_header(table):
        return header
    start = title_rows(table)
    first, *later = table.sample[start:]
    margin = min(_indent(row) for row in table.sample[start:])
    is_header = table.request.header
    if is_header is None:
        is_header = _looks_like_header(first, later, margin, table)
    return Header(first.cells if is_header else None, start + is_header, margin, margin + 1)


def title_rows(table: Table) -> int:
    """How many rows of the sample are a title, and neither header nor data."""
    rows = table.sample
    widths = {len(row.cells) for row in rows[len(rows) // 2 :]}
    for index, row in enumerate(rows[:-1][:SEARCHED_ROWS]):
        filled = [cell for cell in row.cells if cell]
        later = rows[index + 1 :]
        if not is_word(filled[0]) or any(recurs(cell, later) for cell in filled if is_word(cell)):
            return index
        if table.delimiter == SPACES:
            is_title = len(filled) > max(widths) or (
                len(filled) < min(widths) and not any(map(is_number, filled[2:]))
            )
            is_title = is_title and not (len(filled) == 3 and is_number(filled[2]))
            is_title = is_title and (len(filled) != 2 or _all_numbers(later[1:], 0))
        else:
            is_title = len(filled) == 1
        if not is_title:
            return index
    return max(0, min(len(rows) - 1, SEARCHED_ROWS))


def recurs(name: str, rows: list[Row]) -> bool:
    """Whether the name, or the like of it with other digits, comes again in these rows."""
    pattern = re.compile(r"\d+".join(map(re.escape, re.split(r"\d+", name))))
    return any(pattern.fullmatch(cell) for row in rows for cell in row.cells)


def _end_columns(cells: list[str], leading: bool) -> tuple[int, int] | None:
    keys = [FILLER.sub("", cell.casefold()) for cell in cells]
    for source, target in END_NAMES:
        if source in keys and target in keys:
            return keys.index(source), keys.index(target)
    filled = [column for column, cell in enumerate(cells) if cell]
    # Labels of a matrix, such as V1 V2 V3, are numbered further.
    if leading and len(filled) >= 2 and len(cells) - filled[0] <= 4:
        words = [re.sub(r"[\W_]", "", cells[column].casefold()) for column in filled[:3]]
        if LEADING_NAMES.fullmatch(" ".join(words[:2])) and not any(
            word[:-1] == words[0][:-1] and (len(word) > 1 or word == "k") for word in words[2:]
        ):
            return filled[0], filled[1]
    return None


def _indent(row: Row) -> int:
    return next(column for column, cell in enumerate(row.cells) if cell)


def _all_numbers(rows: list[Row], column: int) -> bool:
    cells = [cell for row in rows for cell in row.cells[column : column + 1] if cell]
    return bool(cells) and all(map(is_number, cells))


def _looks_like_header(first: Row, later: list[Row], margin: int, table: Table) -> bool:
    ends = first.cells[margin : margin + 2]
    if not later or not all(map(is_word, ends)) or any(recurs(end, later) for end in ends):
        return False
    over_numbers = [
        is_word(cell) and _all_numbers(later, column) for column, cell in enumerate(first.cells)
    ]
    if any(over_numbers):
        return True
    if any(map(is_number, first.cells)):
        return False
    names = [cell for row in later for cell in row.cells[margin : margin + 2]]
    if len(set(names)) < len(names):  # other nodes come again, and these two do not
        table.request.warn(
            f"The first row ({', '.join(ends)}) could be a header, and was read as an edge. "
            "Pass header=True or header=False.",
            first.line,
        )
    return False

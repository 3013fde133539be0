"""What the first rows of an edge list suggest about the columns of all the others."""

from collections import Counter
from typing import NamedTuple

from ..naming import PLAIN_INTEGER, as_integers
from ..numerals import EITHER_MARK, PLAIN
from .table import Row, Table

Cells = list[tuple[int, str]]
SWAP_MARKS = str.maketrans(",.", ".,")


class Forecast(NamedTuple):
    ids: tuple[int, int]
    width: int
    textual: set[int]
    gappy: list[int]  # columns with empty cells
    decimal: str
    reads_fractions: bool  # False if a mark may set off thousands, as "1.250" between semicolons
    float_ids: str  # "f" for integers spelled as 12.0, "e" for 1.2e+01, or else empty
    name_bytes: int


def forecast(table: Table, sample: list[Row], ids: tuple[int, int], width: int) -> Forecast:
    width = max(width, *(row.length for row in sample))
    cells = [(column, cell) for row in sample for column, cell in enumerate(row.cells) if cell]
    names = [cell for column, cell in cells if column in ids]
    attributes = [(column, cell) for column, cell in cells if column not in ids]

    evidence = {(column, mark) for column, cell in attributes if (mark := _evident_mark(cell))}
    marks = {mark for _, mark in evidence}
    mark = table.request.decimal or (marks.pop() if len(marks) == 1 else None)
    decimal = mark if mark and mark != table.delimiter else "."
    textual = _not_numbers(attributes, decimal)
    if not table.request.decimal and (decimal == "," or table.delimiter == ";"):
        # One column does not settle the mark of another.
        doubtful = {column for column, cell in attributes if EITHER_MARK.fullmatch(cell)}
        textual |= doubtful - {column for column, _ in evidence}

    float_ids = ""
    if not all(map(PLAIN_INTEGER.fullmatch, names)):
        if decimal == "." and as_integers(names) is not None:
            float_ids = "e" if "e" in "".join(names) else "f"
        else:
            textual.update(ids)
    n_filled = Counter(column for column, _ in attributes)
    return Forecast(
        ids,
        width,
        textual,
        gappy=[column for column in range(width) if n_filled[column] < len(sample)],
        decimal=decimal,
        reads_fractions=mark == decimal or (not mark and table.delimiter != ";"),
        float_ids=float_ids,
        name_bytes=max((len(name.encode()) for name in names), default=0) // 8 * 8 + 8,
    )


def _not_numbers(cells: Cells, decimal: str) -> set[int]:
    return {
        column
        for column, cell in cells
        if not PLAIN.fullmatch(cell.translate(SWAP_MARKS) if decimal == "," else cell)
    }


def _evident_mark(cell: str) -> str | None:
    """The decimal mark, if this cell shows it beyond doubt."""
    if not PLAIN.fullmatch(cell.replace(",", ".")) or EITHER_MARK.fullmatch(cell):
        return None
    return next((mark for mark in ".," if mark in cell), None)

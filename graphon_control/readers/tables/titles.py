"""Find the rows of a table that are neither header nor data: titles, units and totals."""

import re

from ..numerals import is_number, is_word
from .table import SAMPLE_ROWS, SPACES, Row, Table, cells_of

SEARCHED_ROWS = 30
UNIT = re.compile(r"\[.*\]|\(.*\)|-?")
# As pivot tables and pandas.crosstab label their margins.
TOTAL = re.compile(r"((grand )?totals?|sum|all):?", re.IGNORECASE)


def title_rows(table: Table) -> int:
    """How many rows of the sample are a title, and neither header nor data."""
    searched = min(len(table.sample) - 1, SEARCHED_ROWS)
    return next((index for index in range(searched) if not _is_title(index, table)), searched)


def _is_title(index: int, table: Table) -> bool:
    """Whether this row of the sample is unlike those below: a lone word, prose, or a size."""
    row, *later = table.sample[index:]
    filled = [cell for cell in row.cells if cell]
    if filled in ([str(len(later[0].cells))] * n for n in (1, 2)):
        return table.request.format != "edgelist" and _is_size_of(int(filled[0]), later)
    if not is_word(filled[0]) or any(recurs(cell, later) for cell in filled[:2] if is_word(cell)):
        return False
    if len(filled) == 1:
        return True
    widths = [len(other.cells) for other in later[len(later) // 2 :]]
    labels_columns = 2 < len(row.cells) == len(later) == max(widths) - 1
    if labels_columns or min(widths) <= len(row.cells) <= max(widths):
        return False
    if all_numbers(later[1:], 0):
        return len(row.cells) < min(widths) or table.delimiter == SPACES
    # Among names, two words may be an edge, and a number after them its weight.
    is_sentence = len(filled) > 2 and is_word(filled[2]) and table.delimiter == SPACES
    following = later[0].cells
    is_above_labels = len(row.cells) < len(following) and (
        not following[0] or (all(map(is_word, following)) and all_numbers(later[1:], 2))
    )
    return is_sentence or is_above_labels


def _is_size_of(size: int, rows: list[Row]) -> bool:
    """Whether the rows are a matrix of this size, as far as the sample shows."""
    is_square = len(rows) == size or size > len(rows) > SAMPLE_ROWS - SEARCHED_ROWS
    is_even = all(len(row.cells) == size for row in rows)
    return size > 2 and is_square and is_even and all_numbers(rows, 0)


def has_units(rows: list[Row]) -> bool:
    """Whether the first of the rows under a header is one such as "[-], [-], [km]"."""
    return (
        len(rows) > 1
        and all(map(UNIT.fullmatch, rows[0].cells))
        and not any(cell.startswith(("[", "(")) or cell == "-" for cell in cells_of(rows[1:]))
    )


def warn_of_lost_edges(titles: list[Row], rows: list[Row], table: Table) -> None:
    """Between spaces, an edge whose name has a space in it looks like a title."""
    names = {cell for cell in cells_of(rows, 0, 2) if is_word(cell)}
    if table.delimiter != SPACES or not names:
        return
    width = len(rows[-1].cells)
    for title in titles:
        ends_in_weight = width > 2 and is_number(title.cells[-1])
        if width < len(title.cells) <= width + 3 and (ends_in_weight or names & {*title.cells}):
            table.request.warn(
                f"{' '.join(title.cells)!r} was skipped as a title. If it is an edge, put quotes "
                "around names that contain spaces. If it is a title, start it with #.",
                title.line,
            )
            return


def warn_of_lost_header(title: Row, table: Table) -> None:
    """A header looks like a title if the rows below have more cells."""
    line = table.text[table.offset_of(title.line) :].partition(b"\n")[0]
    is_prose = table.delimiter == SPACES or f"{table.delimiter} ".encode() in line
    if len(title.cells) > 1 and all(map(is_word, title.cells)) and not is_prose:
        table.request.warn(
            "This row was skipped as a title, because the rows below have more cells. If it is "
            "the header, name every column, and put double quotes around cells that contain the "
            "separator. If it is a title, start it with #.",
            title.line,
        )


def recurs(name: str, rows: list[Row]) -> bool:
    """Whether the name, or the like of it with other digits, comes again in these rows."""
    pattern = re.compile(r"\d+".join(map(re.escape, re.split(r"\d+", name))))
    return any(map(pattern.fullmatch, cells_of(rows)))


def all_numbers(rows: list[Row], column: int) -> bool:
    """Whether this column of the rows has numbers, and nothing else."""
    cells = list(filter(None, cells_of(rows, column, column + 1)))
    return bool(cells) and all(map(is_number, cells))

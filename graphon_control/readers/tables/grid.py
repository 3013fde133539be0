"""The shape of a table that may be a matrix, and where its labels are."""

import re
from dataclasses import dataclass

from ...support.caching import cached_property
from ..naming import as_integer, as_integers
from ..numerals import is_number, is_word
from .table import Row, Table
from .titles import TOTAL, has_units, title_rows

ZERO = re.compile(r"0([.,]0*)?")


@dataclass
class Grid:
    """A table's rows, without title and margins."""

    table: Table
    rows: list[Row]

    @cached_property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    @cached_property
    def top(self) -> list[str]:
        return self.rows[0].cells

    @cached_property
    def side(self) -> list[str]:
        return [row.cell(0) for row in self.rows]

    @cached_property
    def spells_zeros(self) -> bool:
        return any(ZERO.fullmatch(cell) for row in self.rows[1:] for cell in row.cells[1:])

    def refuse_totals(self) -> None:
        """Name the cause, if totals are why the table is not square."""
        for kind, label, row in [("row", self.side[-1], -1), ("column", self.top[-1], 0)]:
            if TOTAL.fullmatch(label):
                message = f"The matrix is not square, as {label!r} is a {kind} of totals."
                raise self.table.request.error(f"{message} Remove it.", self.rows[row].line)


@dataclass(frozen=True)
class Labelling:
    """Whether the first row labels the columns, and the first column the rows."""

    columns: bool
    rows: bool


def as_grid(table: Table) -> Grid:
    start = title_rows(table)
    title_end = table.sample[start - 1].line if start else 0
    rows = [row for row in table.rows() if row.line > title_end and (row.cells or row.length > 1)]
    grid = Grid(table, [row for row in rows if row.cells])
    if has_units(grid.rows[1:]):
        del grid.rows[1]
    margin = min(row.indent for row in grid.rows)
    # Where empty cells mean zero, an empty row and column are an isolated node.
    is_bare = not any(map(is_word, grid.top + grid.side)) and not grid.spells_zeros
    if (
        len(grid.rows) < len(rows)
        and is_bare
        and grid.width <= len(rows) <= max(row.length for row in rows)
        and any("" in row.cells[margin:] for row in grid.rows)
        and not table.request.header
    ):
        return Grid(table, rows)
    if margin and not (is_bare and len(grid.rows) == grid.width):
        rows = [Row(row.line, row.cells[margin:], row.length - margin) for row in grid.rows]
        grid = Grid(table, rows)
    grid = _with_labels_first(grid)
    # R and aligned text leave the corner out.
    first, *others = grid.rows
    if (
        table.request.header is not False
        and len(grid.top) > 1
        and (grid.width > len(grid.top) or any(map(is_word, grid.top)))
        and (_same_nodes(grid.top, grid.side[1:]) or _is_numbered_by_r(grid))
        and not any(is_word(cell) for cell in others[0].cells[1:])
    ):
        return Grid(table, [Row(first.line, ["", *first.cells], first.length + 1), *others])
    return grid


def _with_labels_first(grid: Grid) -> Grid:
    """Move the row labels to the front, if a later column names the nodes of the header."""
    width = grid.width
    if len(grid.rows) != width or width < 3 or any(map(is_word, grid.side[1:])):
        return grid
    column = next((i for i, cell in enumerate(grid.rows[1].cells) if is_word(cell)), 0)
    if not column:
        return grid
    rows = [
        row._replace(cells=[row.cell(column), *row.cells[:column], *row.cells[column + 1 :]])
        for row in grid.rows
    ]
    moved = Grid(grid.table, rows)
    return moved if _same_nodes(moved.top[1:], moved.side[1:]) else grid


def find_labelling(grid: Grid) -> Labelling | None:
    """How the table is labelled if it is a matrix, or None if it cannot be one."""
    header = grid.table.request.header
    height, width = len(grid.rows), grid.width
    corner, top, side = grid.side[0], grid.top[1:], grid.side[1:]
    words_above, words_beside = any(map(is_word, top)), any(map(is_word, side))
    if header:
        return Labelling(True, height != width + 1 or not corner)
    if header is None and top and _has_both_labels(grid, words_above or words_beside):
        return Labelling(True, True)
    if words_beside or (is_word(corner) and not words_above and width == height + 1):
        fits = width == height + 1 and not words_above
        fits = fits and not any(is_word(cell) for row in grid.rows for cell in row.cells[1:2])
        return Labelling(False, True) if fits else None
    if header is None and (words_above or is_word(corner)) and all(grid.top):
        if height == len(grid.top) + 1:
            return Labelling(True, False)
        if sum(map(is_word, grid.top)) > 1:
            return None
    if header is None and height == width + 1 and width > 2 and _counts_up(grid.top):
        return Labelling(True, False)
    is_square = width <= height <= max(row.length for row in grid.rows)
    return Labelling(False, False) if is_square else None


def _has_both_labels(grid: Grid, has_words: bool) -> bool:
    corner, top, side = grid.side[0], grid.top[1:], grid.side[1:]
    matched = _same_nodes(top, side)
    if has_words:
        if corner and len(top) < 2:
            return False
        shared = set(map(loose_name, top)) & set(map(loose_name, side))
        is_numeric = not any(is_word(cell) for row in grid.rows[1:3] for cell in row.cells[1:])
        is_header = all(top) and sum(map(is_word, top)) * 2 > len(top)
        overlaps = 2 * len(shared) > len(top)
        # Two signs are enough, so that a damaged matrix gets an error about matrices.
        signs = [is_numeric, overlaps, not corner]
        return matched or (is_header and sum(signs) >= 2)
    return _has_numeric_labels(grid, matched)


def _has_numeric_labels(grid: Grid, matched: bool) -> bool:
    """The first row and column of any symmetric matrix match as labels do, so look closer."""
    corner, top = grid.side[0], grid.top[1:]
    values = as_integers(top)
    are_ids = values is not None or all(map(str.isdigit, top))
    are_rising = values is None or values == sorted(values)
    diagonal = [row.cell(i) for i, row in enumerate(grid.rows)]
    if is_number(corner):
        is_likely = _counts_up(top) if len(top) < 5 else are_ids and are_rising
        is_doubtful = matched and is_likely and len(top) >= 3 and bool(ZERO.fullmatch(corner))
    elif not matched:  # with zeros spelled out, a lone empty cell is a corner
        return not corner and grid.spells_zeros and all(diagonal[1:]) and len(set(top)) == len(top)
    elif corner and len(top) < 2:
        return False
    elif corner or grid.spells_zeros:
        is_doubtful = not are_ids
    elif not are_ids:
        return False
    else:  # empty cells mean zero, and the corner may be one of them
        is_full = all(sum(map(bool, row.cells)) == len(top) for row in grid.rows)
        is_doubtful = not any(diagonal) and (is_full or not are_rising)
    if is_doubtful:
        raise grid.table.request.error(
            "The first row and column could be numeric labels or the weights of a node. "
            "Pass header=True for labels, or header=False for weights.",
            grid.rows[0].line,
        )
    return not is_number(corner)


def _counts_up(cells: list[str]) -> bool:
    return as_integers(cells) in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def loose_name(name: str) -> str:
    """A name without the changes that spreadsheets and R make to column headers."""
    if (value := as_integer(name)) is not None:
        return str(value)
    return re.sub(r"\W", ".", re.sub(r"^X(?=\d)", "", name)).casefold()


def _same_nodes(top: list[str], side: list[str]) -> bool:
    return (
        all(top)
        and len(set(top)) == len(top)
        and (sorted(map(loose_name, top)) == sorted(map(loose_name, side)))
    )


def only_numbered(row_names: list[str], column_names: list[str]) -> bool:
    """pandas and R number the rows that have no names."""
    return _counts_up(row_names) and all(is_word(loose_name(name)) for name in column_names)


def _is_numbered_by_r(grid: Grid) -> bool:
    is_square = len(grid.rows) == grid.width == len(grid.top) + 1
    return is_square and only_numbered(grid.side[1:], grid.top)

"""The shape of a table that may be a matrix, and where its labels are."""

import re
from dataclasses import dataclass, replace

from ...errors import InputError
from ...support.caching import cached_property
from ..naming import as_integer, as_integers, counts_up
from ..numerals import has_word, is_number, is_word
from .table import Row, Table, cells_of
from .titles import TOTAL, has_units, title_rows

ZERO = re.compile(r"0([.,]0*)?")


@dataclass
class Grid:
    """A table's rows, without title and margins."""

    table: Table
    rows: list[Row]
    labels_above: bool = False
    labels_beside: bool = False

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
        return any(map(ZERO.fullmatch, cells_of(self.rows[1:], 1)))

    @cached_property
    def body(self) -> list[Row]:
        """The rows of entries, without their labels."""
        return [row.without(self.labels_beside) for row in self.rows[self.labels_above :]]

    def labelled(self, above: bool, beside: bool) -> "Grid":
        return replace(self, labels_above=above, labels_beside=beside)

    def shape_error(self, message: str, row: Row) -> InputError:
        """The error for a table that is not square. It names totals if they are the cause."""
        for kind, label, end in [("column", self.top[-1], 0), ("row", self.side[-1], -1)]:
            if TOTAL.fullmatch(label):
                message = (
                    f"{label!r} is a {kind} of totals, so the matrix is not square. Remove it."
                )
                row = self.rows[end]
        return self.table.request.error(message, row.line)


def as_grid(table: Table) -> Grid:
    start = title_rows(table)
    title_end = table.sample[start - 1].line if start else 0
    rows = [row for row in table.rows() if row.line > title_end]
    filled = [row for row in rows if row.cells]
    grid = Grid(table, filled[:1] + filled[1 + has_units(filled[1:]) :])
    margin = min(row.indent for row in grid.rows)
    height = len(grid.rows)
    # Where empty cells mean zero, an empty row and column are an isolated node.
    is_bare = not has_word(grid.top + grid.side) and not grid.spells_zeros
    if (
        is_bare
        and height < len(rows)
        and grid.width <= len(rows) <= max(row.length for row in rows)
        and any("" in row.cells[margin:] for row in grid.rows)
        and not table.request.header
    ):
        return Grid(table, rows)
    if margin and not (is_bare and height == grid.width):
        grid = Grid(table, [row.without(margin) for row in grid.rows])
    return _with_corner(_with_labels_first(grid))


def _with_corner(grid: Grid) -> Grid:
    """Put back the corner that R and aligned text leave out."""
    (line, top, length), *others = grid.rows
    is_square = len(grid.rows) == grid.width == len(top) + 1
    matches = _same_nodes(top, grid.side[1:]) or (is_square and only_numbered(grid.side[1:], top))
    is_header = grid.table.request.header is not False and (grid.width > len(top) or has_word(top))
    if matches and is_header and top[1:] and not has_word(others[0].cells[1:]):
        return Grid(grid.table, [Row(line, ["", *top], length + 1), *others])
    return grid


def _with_labels_first(grid: Grid) -> Grid:
    """Move the row labels to the front, if a later column names the nodes of the header."""
    if not 3 <= grid.width == len(grid.rows) or has_word(grid.side[1:]):
        return grid
    column = next((i for i, cell in enumerate(grid.rows[1].cells) if is_word(cell)), 0)
    rows = [
        row._replace(cells=[row.cell(column), *row.cells[:column], *row.cells[column + 1 :]])
        for row in grid.rows
    ]
    moved = Grid(grid.table, rows)
    return moved if column and _same_nodes(moved.top[1:], moved.side[1:]) else grid


def as_matrix(grid: Grid) -> Grid | None:
    """The grid with its labels marked, or None if it cannot be a matrix."""
    header = grid.table.request.header
    height = len(grid.rows)
    width = grid.width
    corner = grid.side[0]
    words_above = has_word(grid.top[1:])
    words_beside = has_word(grid.side[1:])
    if header:
        return grid.labelled(above=True, beside=height != width + 1 or not corner)
    has_both = _has_named_labels if words_above or words_beside else _has_numeric_labels
    if header is None and grid.top[1:] and has_both(grid):
        return grid.labelled(above=True, beside=True)
    has_spare_column = width == height + 1 and not words_above
    if words_beside or (is_word(corner) and has_spare_column):
        fits = has_spare_column and not has_word(cells_of(grid.rows, 1, 2))
        return grid.labelled(above=False, beside=True) if fits else None
    n_words = sum(map(is_word, grid.top)) if header is None and all(grid.top) else 0
    is_numbered = header is None and height == width + 1 > 3 and counts_up(grid.top)
    if is_numbered or (n_words and height == len(grid.top) + 1):
        return grid.labelled(above=True, beside=False)
    return grid if n_words < 2 and width <= height <= max(row.length for row in grid.rows) else None


def _has_named_labels(grid: Grid) -> bool:
    corner = grid.side[0]
    top = grid.top[1:]
    side = grid.side[1:]
    if corner and len(top) < 2:
        return False
    shared = set(map(loose_name, top)) & set(map(loose_name, side))
    is_header = all(top) and sum(map(is_word, top)) * 2 > len(top)
    # Two signs are enough, so that a damaged matrix gets an error about matrices.
    signs = [not has_word(cells_of(grid.rows[1:3], 1)), 2 * len(shared) > len(top), not corner]
    return _same_nodes(top, side) or (is_header and sum(signs) >= 2)


def _has_numeric_labels(grid: Grid) -> bool:
    """The first row and column of any symmetric matrix match as labels do, so look closer."""
    corner = grid.side[0]
    top = grid.top[1:]
    matched = _same_nodes(top, grid.side[1:])
    values = as_integers(top)
    are_ids = values is not None or all(map(str.isdigit, top))
    are_rising = values is None or values == sorted(values)
    diagonal = [row.cell(i) for i, row in enumerate(grid.rows)]
    if is_number(corner):
        is_likely = counts_up(top) if len(top) < 5 else are_ids and are_rising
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


def loose_name(name: str) -> str:
    """A name without the changes that spreadsheets and R make to column headers."""
    if (value := as_integer(name)) is not None:
        return str(value)
    return re.sub(r"\W", ".", re.sub(r"^X(?=\d)", "", name)).casefold()


def _same_nodes(top: list[str], side: list[str]) -> bool:
    are_distinct = all(top) and len(set(top)) == len(top)
    return are_distinct and sorted(map(loose_name, top)) == sorted(map(loose_name, side))


def only_numbered(row_names: list[str], column_names: list[str]) -> bool:
    """pandas and R number the rows that have no names."""
    return counts_up(row_names) and all(is_word(loose_name(name)) for name in column_names)

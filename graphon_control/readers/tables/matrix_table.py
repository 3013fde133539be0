"""Adjacency matrices written out as a table, with or without labels.

corner | top          `as_grid` drops the title and the margins,
-------+------        `as_matrix` decides whether the top and the side are labels,
side   | body         and `read_matrix` reads the body.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from ...errors import InputError
from ...support.caching import cached_property
from ...support.checks import Array
from ..naming import as_integer, as_integers, counts_up, in_order
from ..numerals import has_word, is_number, is_word, to_numbers
from ..request import Network, quoted
from .table import SPACES, Row, Table, cells_of
from .titles import TOTAL, has_units, title_rows

ZERO = re.compile(r"0([.,]0*)?")
# A matrix whose rows stop early is kept sparse if less than this share of its entries is written.
SPARSE_IF_WRITTEN = 0.01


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
        """The first row, with the corner."""
        return self.rows[0].cells

    @cached_property
    def side(self) -> list[str]:
        """The first column, with the corner."""
        return [row.cell(0) for row in self.rows]

    @cached_property
    def spells_zeros(self) -> bool:
        """Whether zeros are written out. If none is, an empty cell may stand for one."""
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
    """The table without its title, any row of units, and empty margins."""
    start = title_rows(table)
    title_end = table.sample[start - 1].line if start else 0
    rows = [row for row in table.rows() if row.line > title_end]
    filled = [row for row in rows if row.cells]
    below_header = filled[2:] if has_units(filled[1:]) else filled[1:]
    grid = Grid(table, filled[:1] + below_header)
    margin = min(row.indent for row in grid.rows)
    height = len(grid.rows)
    # Where empty cells mean zero, an empty row and column are an isolated node.
    is_unlabelled = not has_word(grid.top + grid.side) and not grid.spells_zeros
    if (
        is_unlabelled
        and height < len(rows)
        and grid.width <= len(rows) <= max(row.length for row in rows)
        and any("" in row.cells[margin:] for row in grid.rows)
        and not table.request.header
    ):
        return Grid(table, rows)
    if margin and not (is_unlabelled and height == grid.width):
        grid = Grid(table, [row.without(margin) for row in grid.rows])
    return _with_corner(_with_labels_first(grid))


def _with_corner(grid: Grid) -> Grid:
    """Put back the corner that R and aligned text leave out."""
    (line, top, length), *others = grid.rows
    is_square = len(grid.rows) == grid.width == len(top) + 1
    matches = _same_nodes(top, grid.side[1:]) or (is_square and _only_numbered(grid.side[1:], top))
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
    """Whether the top and the side both hold labels, given that one of them has words."""
    corner = grid.side[0]
    top = grid.top[1:]
    side = grid.side[1:]
    if corner and len(top) < 2:
        return False
    shared = set(map(_loose_name, top)) & set(map(_loose_name, side))
    is_header = all(top) and sum(map(is_word, top)) * 2 > len(top)
    # Two signs are enough, so that a damaged matrix gets an error about matrices.
    signs = [not has_word(cells_of(grid.rows[1:3], 1)), 2 * len(shared) > len(top), not corner]
    return _same_nodes(top, side) or (is_header and sum(signs) >= 2)


def _has_numeric_labels(grid: Grid) -> bool:
    """Likewise if both hold only numbers. It is an error if they may be labels or weights.

    The first row and column of any symmetric matrix match as labels do, so that is not enough.
    """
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


def _loose_name(name: str) -> str:
    """A name without the changes that spreadsheets and R make to column headers."""
    if (value := as_integer(name)) is not None:
        return str(value)
    return re.sub(r"\W", ".", re.sub(r"^X(?=\d)", "", name)).casefold()


def _same_nodes(top: list[str], side: list[str]) -> bool:
    """Whether the two list the same distinct labels, in any order."""
    are_distinct = all(top) and len(set(top)) == len(top)
    return are_distinct and sorted(map(_loose_name, top)) == sorted(map(_loose_name, side))


def _only_numbered(row_names: list[str], column_names: list[str]) -> bool:
    """Whether the columns have names and the rows mere numbers, as pandas and R give them."""
    return counts_up(row_names) and all(is_word(_loose_name(name)) for name in column_names)


def read_matrix(grid: Grid) -> Network:
    size = len(grid.body)
    if not size:
        raise grid.table.request.error("The table has a header and no rows. Add at least one.")
    grid.table.request.limit("nodes", size)
    column_names = grid.top[grid.labels_beside :] if grid.labels_above else []
    row_names = grid.side[grid.labels_above :] if grid.labels_beside else []
    if grid.labels_above and len(column_names) != size:
        unmatched = sorted(set(column_names) ^ set(row_names)) if row_names else []
        raise grid.shape_error(
            f"The matrix has {len(column_names)} labelled columns and {size} rows, so it is "
            "truncated or not square. Give each node one row and one column."
            + (f" These have only one of the two: {quoted(unmatched[:4])}." if unmatched else ""),
            grid.rows[-1],
        )
    matrix = entries(grid)
    if not (row_names or column_names):
        return Network(matrix)
    if not row_names or (column_names and _only_numbered(row_names, column_names)):
        row_names = column_names
    labels, order = in_order(row_names)
    columns = _match_columns(row_names, column_names or row_names, grid)
    _warn_of_doubtful_labels(row_names, matrix, grid)
    return Network(matrix[order][:, columns[order]], labels)


def entries(grid: Grid) -> Any:
    """The numbers of the matrix, in the file's order."""
    table = grid.table
    rows = grid.body
    size = len(grid.body)
    table.request.limit("bytes", 8 * size**2)
    may_be_short = table.delimiter != SPACES and not grid.spells_zeros
    for row in rows:
        length = len(row.cells) if len(row.cells) > size else row.length
        is_cut = row is rows[-1] and table.ends_in_midline
        if len(row.cells) > size or (length < size and (is_cut or not may_be_short)):
            raise grid.shape_error(
                f"This row has {length} entries, and a matrix of {size} rows needs {size}. "
                'Complete the truncated or uneven rows, or pass format="edgelist".',
                row,
            )
    cells = pa.chunked_array([list(cells_of(rows))], pa.large_string())
    columns = np.concatenate([np.arange(len(row.cells)) for row in rows])
    starts = np.cumsum([0, *(len(row.cells) for row in rows)])
    numbers = to_numbers(
        cells, table.request, lambda i: rows[(starts <= i).sum() - 1].line, table.delimiter
    )
    matrix = sparse.csr_array((np.nan_to_num(numbers), columns, starts), shape=(size, size))
    return matrix if len(cells) + size < SPARSE_IF_WRITTEN * size**2 else matrix.toarray()


def _warn_of_doubtful_labels(names: list[str], matrix: Any, grid: Grid) -> None:
    """Warn if the labels may be a title, or if the last node may be a row of totals."""
    request = grid.table.request
    is_prose = grid.table.delimiter == SPACES and any(name[1:].isalpha() for name in names)
    if is_prose and not grid.labels_beside and request.header is None:
        request.warn(
            "The first row could be labels or a title, and was read as labels. "
            "Pass header=True to confirm that, or start a title with #.",
            grid.rows[0].line,
        )
    has_totals = len(names) > 2 and matrix[-1, -1] and TOTAL.fullmatch(names[-1])
    if has_totals and request.format != "matrix":
        message = f"{names[-1]!r} looks like totals. Remove it, or pass format='matrix' for a node."
        request.warn(message, grid.rows[-1].line)


def _match_columns(row_names: list[str], column_names: list[str], grid: Grid) -> Array:
    """The column of each row's node."""
    keys = row_names
    column_keys = column_names
    if set(keys) != set(column_keys) and len(set(map(_loose_name, row_names))) == len(row_names):
        keys = list(map(_loose_name, row_names))
        column_keys = list(map(_loose_name, column_names))
    unused = {key: i for i, key in enumerate(column_keys)}
    columns = [unused.pop(key, None) if key else None for key in keys]
    if None in columns:
        name = row_names[columns.index(None)]
        row = grid.body[columns.index(None)]
        if not name:
            fault = "an empty label"
        elif row_names.count(name) > 1:
            fault = f"a repeated label {name!r}"
        else:
            fault = f"a row {name!r} and no such column"
        message = f"The matrix has {fault}. Give each node one row and one column, labelled alike."
        raise grid.table.request.error(message, row.line)
    return np.array(columns)

"""Adjacency matrices written out as a table, with or without labels."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Array
from .headers import title_rows
from .naming import as_integer, as_integers, in_order
from .network import Network
from .numerals import is_number, is_word, to_numbers
from .table import SPACES, Row, Table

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
        return ["".join(row.cells[:1]) for row in self.rows]

    @cached_property
    def spells_zeros(self) -> bool:
        return any(ZERO.fullmatch(cell) for row in self.rows[1:] for cell in row.cells[1:])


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
    # Where empty cells mean zero, an empty row and column are an isolated node.
    is_bare = not any(map(is_word, grid.top + grid.side)) and not grid.spells_zeros
    if (
        len(grid.rows) < len(rows)
        and is_bare
        and grid.width <= len(rows) <= max(row.length for row in rows)
        and any("" in row.cells[_indent(grid) :] for row in grid.rows)
        and not table.request.header
    ):
        return Grid(table, rows)
    if (margin := _indent(grid)) and not (is_bare and len(grid.rows) == grid.width):
        rows = [Row(row.line, row.cells[margin:], row.length - margin) for row in grid.rows]
        grid = Grid(table, rows)
    # R and aligned text leave the corner out.
    first, *others = grid.rows
    if (
        table.request.header is not False
        and len(grid.top) > 1
        and (grid.width > len(grid.top) or any(map(is_word, grid.top)))
        and _same_nodes(grid.top, grid.side[1:])
        and not any(is_word(cell) for cell in others[0].cells[1:])
    ):
        return Grid(table, [Row(first.line, ["", *first.cells], first.length + 1), *others])
    return grid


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
    if header is None and height == width + 1 and _counts_up(grid.top):
        return Labelling(True, False)
    is_square = width <= height <= max(row.length for row in grid.rows)
    return Labelling(False, False) if is_square else None


def read_matrix(grid: Grid, labelling: Labelling) -> Network:
    request = grid.table.request
    rows = grid.rows[labelling.columns :]
    size = len(rows)
    request.limit_nodes(size)
    column_names = grid.top[labelling.rows :] if labelling.columns else None
    row_names = grid.side[labelling.columns :] if labelling.rows else None
    if column_names is not None and len(column_names) != size:
        raise request.error(
            f"The matrix has {len(column_names)} labelled columns and {size} rows, so it is "
            "truncated or not square. Give each node one row and one column.",
            grid.rows[-1].line,
        )
    matrix = entries(grid, labelling)
    names = row_names or column_names
    if names is None:
        return Network(matrix)
    _require_distinct(column_names or [], [grid.rows[0]] * size, grid)
    _require_distinct(row_names or [], rows, grid)
    if row_names and column_names and _only_numbered(row_names, column_names):
        names, row_names = column_names, None
    labels, order = in_order(names)
    columns = order
    if row_names and column_names:
        columns = np.array(_match_columns(row_names, column_names, rows, grid))[order]
    return Network(matrix[np.ix_(order, columns)], labels)


def entries(grid: Grid, labelling: Labelling) -> Array:
    """The numbers of the matrix, in the file's order."""
    table = grid.table
    rows = grid.rows[labelling.columns :]
    size = len(rows)
    table.request.limit_bytes(8 * size**2)
    may_be_short = table.delimiter != SPACES and not grid.spells_zeros
    cells = np.full((size, size), "", dtype=object)
    for row, target in zip(rows, cells):
        values = row.cells[labelling.rows :]
        length = len(values) if len(values) > size else row.length - labelling.rows
        is_cut = row is rows[-1] and not table.text.endswith(b"\n")
        if len(values) > size or (length < size and (is_cut or not may_be_short)):
            raise table.request.error(
                f"This row has {length} entries, and a matrix of {size} rows needs {size}. "
                'Complete the truncated or uneven rows, or pass format="edgelist".',
                row.line,
            )
        target[: len(values)] = values
    values = to_numbers(
        cells.ravel(), table.request, lambda i: rows[i // size].line, table.delimiter
    )
    return np.nan_to_num(values, copy=False).reshape(size, size)


def _indent(grid: Grid) -> int:
    return min(next(i for i, cell in enumerate(row.cells) if cell) for row in grid.rows)


def _counts_up(cells: list[str]) -> bool:
    return as_integers(cells) in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def _loose(name: str) -> str:
    """A name without the changes that spreadsheets and R make to column headers."""
    if (value := as_integer(name)) is not None:
        return str(value)
    return re.sub(r"\W", ".", re.sub(r"^X(?=\d)", "", name)).casefold()


def _same_nodes(top: list[str], side: list[str]) -> bool:
    return (
        all(top)
        and len(set(top)) == len(top)
        and (sorted(map(_loose, top)) == sorted(map(_loose, side)))
    )


def _has_both_labels(grid: Grid, has_words: bool) -> bool:
    corner, top, side = grid.side[0], grid.top[1:], grid.side[1:]
    matched = _same_nodes(top, side)
    if has_words:
        if corner and len(top) < 2:
            return False
        shared = set(map(_loose, top)) & set(map(_loose, side))
        is_numeric = not any(is_word(cell) for row in grid.rows[1:3] for cell in row.cells[1:])
        is_header = all(top) and sum(map(is_word, top)) * 2 > len(top)
        overlaps = 2 * len(shared) > len(side)
        return matched or (is_header and is_numeric and (not corner or overlaps))
    if is_word(corner):
        return matched and len(top) > 1

    # Numbers all round: the first row and column of any symmetric matrix match as labels do.
    values = as_integers(top)
    if not corner and grid.spells_zeros and all(top) and len(set(top)) == len(top):
        return matched or not any(not "".join(r.cells[i : i + 1]) for i, r in _inner_rows(grid))
    if not matched or not all(cell.isdigit() or as_integer(cell) is not None for cell in top):
        return False
    rising = values is None or values == sorted(values)
    if is_number(corner):
        is_doubtful = len(top) >= 3 and (_counts_up(top) or (rising and len(top) >= 5))
        is_doubtful = is_doubtful and bool(ZERO.fullmatch(corner))
    else:
        has_loops = any("".join(row.cells[i : i + 1]) for i, row in _inner_rows(grid))
        is_full = all(sum(map(bool, row.cells)) == len(top) for row in grid.rows)
        is_doubtful = not has_loops and (is_full or not rising)
    if is_doubtful:
        raise grid.table.request.error(
            "The first row and column could be numeric labels or the weights of a node. "
            "Pass header=True for labels, or header=False for weights.",
            grid.rows[0].line,
        )
    return not corner


def _inner_rows(grid: Grid) -> list[tuple[int, Row]]:
    return list(enumerate(grid.rows))[1:]


def _require_distinct(names: list[str], rows: list[Row], grid: Grid) -> None:
    counts = Counter(names)
    for name, row in reversed(list(zip(names, rows))):
        if not name or counts[name] > 1:
            cause = f"The label {name!r} is repeated" if name else "A label is empty"
            raise grid.table.request.error(f"{cause}. Give each node its own.", row.line)


def _only_numbered(row_names: list[str], column_names: list[str]) -> bool:
    """pandas and R number the rows that have no names."""
    return _counts_up(row_names) and all(is_word(_loose(name)) for name in column_names)


def _match_columns(
    row_names: list[str], column_names: list[str], rows: list[Row], grid: Grid
) -> list[int]:
    """The column of each row's node."""
    keys, column_keys = row_names, column_names
    if set(keys) != set(column_keys) and len(set(map(_loose, row_names))) == len(row_names):
        keys, column_keys = list(map(_loose, row_names)), list(map(_loose, column_names))
    position = {key: i for i, key in enumerate(column_keys)}
    for key, name, row in zip(keys, row_names, rows):
        if key not in position:
            raise grid.table.request.error(
                f"The matrix has a row {name!r} and no such column. "
                "Label its rows and its columns with the same nodes.",
                row.line,
            )
    return [position[key] for key in keys]

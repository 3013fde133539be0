"""Adjacency matrices written out as a table, with or without labels."""

import re
from collections import Counter

import numpy as np

from ...support.checks import Array
from ..naming import in_order
from ..network import Network
from ..numerals import to_numbers
from .grid import Grid, Labelling, loose_name, only_numbered
from .table import SPACES, Row

# As pivot tables and pandas.crosstab label their margins.
TOTAL = re.compile(r"^((grand )?totals?|sum|all)$", re.IGNORECASE)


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
    _warn_of_doubtful_labels(names, matrix, grid, labelling)
    if row_names and column_names and only_numbered(row_names, column_names):
        names, row_names = column_names, None
    labels, order = in_order(names)
    column_order = order
    if row_names and column_names:
        column_order = np.array(_match_columns(row_names, column_names, rows, grid))[order]
    return Network(matrix[np.ix_(order, column_order)], labels)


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
        is_cut = row is rows[-1] and table.ends_in_midline
        if len(values) > size or (length < size and (is_cut or not may_be_short)):
            raise table.request.error(
                f"This row has {length} entries, and a matrix of {size} rows needs {size}. "
                'Complete the truncated or uneven rows, or pass format="edgelist".',
                row.line,
            )
        target[: len(values)] = values
    numbers = to_numbers(
        cells.ravel(), table.request, lambda i: rows[i // size].line, table.delimiter
    )
    return np.nan_to_num(numbers, copy=False).reshape(size, size)


def _warn_of_doubtful_labels(
    names: list[str], matrix: Array, grid: Grid, labelling: Labelling
) -> None:
    request = grid.table.request
    is_prose = grid.table.delimiter == SPACES and any(name[1:].isalpha() for name in names)
    if is_prose and not labelling.rows and request.header is None:
        request.warn(
            "The first row could be labels or a title, and was read as labels. "
            "Pass header=True to confirm that, or start a title with #.",
            grid.rows[0].line,
        )
    if len(names) > 2 and matrix[-1, -1] and TOTAL.search(names[-1]):
        request.warn(
            f"{names[-1]!r} looks like a row and column of totals, and was read as a node. "
            "If it is not one, remove it.",
            grid.rows[-1].line,
        )


def _require_distinct(names: list[str], rows: list[Row], grid: Grid) -> None:
    counts = Counter(names)
    for name, row in reversed(list(zip(names, rows))):
        if not name or counts[name] > 1:
            cause = f"The label {name!r} is repeated" if name else "A label is empty"
            raise grid.table.request.error(f"{cause}. Give each node its own.", row.line)


def _match_columns(
    row_names: list[str], column_names: list[str], rows: list[Row], grid: Grid
) -> list[int]:
    """The column of each row's node."""
    keys, column_keys = row_names, column_names
    if set(keys) != set(column_keys) and len(set(map(loose_name, row_names))) == len(row_names):
        keys, column_keys = list(map(loose_name, row_names)), list(map(loose_name, column_names))
    position = {key: i for i, key in enumerate(column_keys)}
    for key, name, row in zip(keys, row_names, rows):
        if key not in position:
            raise grid.table.request.error(
                f"The matrix has a row {name!r} and no such column. "
                "Label its rows and its columns with the same nodes.",
                row.line,
            )
    return [position[key] for key in keys]

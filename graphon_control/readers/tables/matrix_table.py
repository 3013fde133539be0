"""Adjacency matrices written out as a table, with or without labels."""

from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from ...support.checks import Array
from ..naming import in_order
from ..numerals import to_numbers
from ..request import Network, quoted
from .grid import Grid, loose_name, only_numbered
from .table import SPACES, cells_of
from .titles import TOTAL

# A matrix whose rows stop early is held as a sparse one if less than this share is written.
SPARSE_SHARE = 0.01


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
    if not row_names or (column_names and only_numbered(row_names, column_names)):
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
    return matrix if len(cells) + size < SPARSE_SHARE * size**2 else matrix.toarray()


def _warn_of_doubtful_labels(names: list[str], matrix: Any, grid: Grid) -> None:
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
    if set(keys) != set(column_keys) and len(set(map(loose_name, row_names))) == len(row_names):
        keys = list(map(loose_name, row_names))
        column_keys = list(map(loose_name, column_names))
    unused = {key: i for i, key in enumerate(column_keys)}
    columns = [unused.pop(key, None) if key else None for key in keys]
    if None in columns:
        name = row_names[columns.index(None)]
        row = grid.body[columns.index(None)]
        fault = f"a row {name!r} and no such column" if name else "an empty label"
        fault = f"a repeated label {name!r}" if name and row_names.count(name) > 1 else fault
        message = f"The matrix has {fault}. Give each node one row and one column, labelled alike."
        raise grid.table.request.error(message, row.line)
    return np.array(columns)

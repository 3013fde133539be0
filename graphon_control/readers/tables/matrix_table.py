"""Adjacency matrices written out as a table, with or without labels."""

from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse

from ..naming import in_order
from ..network import Network
from ..numerals import to_numbers
from .grid import Grid, Labelling, loose_name, only_numbered
from .table import SPACES, Row
from .titles import TOTAL

# A matrix whose rows stop early is held as a sparse one if less than this share is written.
SPARSE_SHARE = 0.01


def read_matrix(grid: Grid, labelling: Labelling) -> Network:
    request = grid.table.request
    rows = grid.rows[labelling.columns :]
    size = len(rows)
    request.limit_nodes(size)
    column_names = grid.top[labelling.rows :] if labelling.columns else None
    row_names = grid.side[labelling.columns :] if labelling.rows else None
    if column_names is not None and len(column_names) != size:
        grid.refuse_totals()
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
    return Network(matrix[order][:, column_order], labels)


def entries(grid: Grid, labelling: Labelling) -> Any:
    """The numbers of the matrix, in the file's order."""
    table = grid.table
    rows = grid.rows[labelling.columns :]
    size = len(rows)
    table.request.limit_bytes(8 * size**2)
    may_be_short = table.delimiter != SPACES and not grid.spells_zeros
    for row in rows:
        values = row.cells[labelling.rows :]
        length = len(values) if len(values) > size else row.length - labelling.rows
        is_cut = row is rows[-1] and table.ends_in_midline
        if len(values) > size or (length < size and (is_cut or not may_be_short)):
            grid.refuse_totals()
            raise table.request.error(
                f"This row has {length} entries, and a matrix of {size} rows needs {size}. "
                'Complete the truncated or uneven rows, or pass format="edgelist".',
                row.line,
            )
    written = [row.cells[labelling.rows :] for row in rows]
    cells = np.array([cell for values in written for cell in values], dtype=object)
    columns = np.concatenate([np.arange(len(values)) for values in written])
    starts = np.cumsum([0, *map(len, written)])
    numbers = to_numbers(
        cells, table.request, lambda i: rows[(starts <= i).sum() - 1].line, table.delimiter
    )
    matrix = sparse.csr_array((np.nan_to_num(numbers), columns, starts), shape=(size, size))
    return matrix if len(cells) + size < SPARSE_SHARE * size**2 else matrix.toarray()


def _warn_of_doubtful_labels(
    names: list[str], matrix: Any, grid: Grid, labelling: Labelling
) -> None:
    request = grid.table.request
    is_prose = grid.table.delimiter == SPACES and any(name[1:].isalpha() for name in names)
    if is_prose and not labelling.rows and request.header is None:
        request.warn(
            "The first row could be labels or a title, and was read as labels. "
            "Pass header=True to confirm that, or start a title with #.",
            grid.rows[0].line,
        )
    if len(names) > 2 and matrix[-1, -1] and TOTAL.fullmatch(names[-1]):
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

"""Decide whether a table is an edge list or a matrix, and read it as that."""

import re
from dataclasses import replace

import numpy as np

from ..naming import as_integer
from ..network import Network
from ..numerals import has_word, is_word
from .declarations import read_declarations
from .edge_list import read_edge_list
from .grid import Grid, as_grid, as_matrix
from .headers import named_header
from .matrix_table import entries, read_matrix
from .table import SAMPLE_ROWS, Table, cells_of

EDGE_SUFFIXES = {".edges", ".edgelist", ".el", ".ncol", ".konect"}
# Source, target, weight and time.
WIDEST_BARE_LIST = 4
TRUTH = re.compile(rb'(?<![^\s,;|"])(?:(True|TRUE|true)|False|FALSE|false)(?![^\s,;|"])')


def read_table(table: Table) -> Network:
    request = table.request
    if not table.sample:
        raise request.error("The file has no rows of data. A network needs at least one node.")
    if request.format == "edgelist" or (request.format != "matrix" and _is_surely_a_list(table)):
        return read_edge_list(table)
    grid = as_grid(_with_digits_for_truth(table))
    matrix = as_matrix(grid)
    if request.format == "matrix":
        return read_matrix(matrix or grid.labelled(has_word(grid.top[1:]), has_word(grid.side[1:])))
    if matrix is None or (request.header and not _fits_header(matrix)):
        _refuse_broken_matrix(grid)
        return read_edge_list(table)
    return read_edge_list(table) if _is_short_list(matrix) else read_matrix(matrix)


def _with_digits_for_truth(table: Table) -> Table:
    """pandas, R and Excel write a 0/1 matrix as True and False."""
    cells = [cell.encode() for cell in table.sample[-1].cells[1:]]
    if not (cells and all(map(TRUTH.fullmatch, cells))):
        return table
    text = TRUTH.sub(lambda word: b"1" if word[1] else b"0", table.text)
    return replace(table, text=text)


def _is_surely_a_list(table: Table) -> bool:
    suffixes = set(map(str.lower, table.request.path.suffixes))
    if table.names or table.request.source is not None or suffixes & EDGE_SUFFIXES:
        return True
    longest = max(row.length for row in table.sample)
    if len(table.sample) == SAMPLE_ROWS and longest < SAMPLE_ROWS // 2:
        return True
    declared = read_declarations(table)
    return declared.konect or declared.n_edges is not None or named_header(table) is not None


def _fits_header(grid: Grid) -> bool:
    if grid.labels_beside:
        return not grid.side[0] or set(grid.top[1:]) == set(grid.side[1:])
    return not has_word(cells_of(grid.body))


def _is_short_list(grid: Grid) -> bool:
    """Whether a square table is a list of a few edges. It is an error if it may be either."""
    if (grid.labels_above and grid.labels_beside) or not 2 <= grid.width <= WIDEST_BARE_LIST:
        return False
    ends = [row.cell(column) for row in grid.rows[grid.labels_above :] for column in (0, 1)]
    are_ids = all(end.isdigit() or is_word(end) or as_integer(end) is not None for end in ends)
    has_loops = any(row.cell(i).strip("0.,e+") for i, row in enumerate(grid.body))
    # Four columns are rarely a list, so an empty diagonal is evidence enough of a matrix.
    is_wide = grid.width == WIDEST_BARE_LIST
    if not are_ids or (is_wide and not has_loops):
        return False
    if any(row.length < grid.width for row in grid.rows):
        return True
    has_names, request = has_word(grid.top + grid.side), grid.table.request
    if not has_word(cells_of(grid.body)) and np.array_equal(matrix := entries(grid), matrix.T):
        if is_wide or (has_names and not has_loops):
            return False
    elif grid.labels_above and not (has_names or request.header):
        return True
    raise request.error(
        f"This {len(grid.rows)} × {grid.width} table could be an adjacency matrix or a list of "
        'edges. Pass format="matrix" or format="edgelist".',
        grid.rows[0].line,
    )


def _refuse_broken_matrix(grid: Grid) -> None:
    """Numbers that are not square are an edge list only if they look like one."""
    height, width = len(grid.rows), grid.width
    is_wide = width > WIDEST_BARE_LIST and (not has_word(grid.top) or height <= width)
    repeats = len({tuple(row.cells[:2]) for row in grid.rows}) < height
    if (is_wide or (repeats and width > height)) and not has_word(cells_of(grid.rows[1:], 1)):
        raise grid.shape_error(
            f"This {height} × {width} table is not a square matrix, and does not look like a list "
            "of edges. If it is truncated, get a whole copy. For a list, pass source= and target=, "
            'or format="edgelist" if its first two columns are the ends.'
            + (" If its first row holds labels, pass header=True." if height == width + 1 else ""),
            grid.rows[-1],
        )

"""Decide whether a table is an edge list or a matrix, and read it as that."""

import re
from dataclasses import replace
from itertools import product

import numpy as np

from ..naming import as_integer
from ..numerals import has_word, is_number, is_word
from ..request import Network, quoted
from .edge_list import read_declarations, read_edge_list
from .headers import named_header
from .matrix_table import Grid, as_grid, as_matrix, entries, read_matrix
from .table import SAMPLE_ROWS, Row, Table, cells_of

EDGE_SUFFIXES = {".edges", ".edgelist", ".el", ".ncol", ".konect"}
# Source, target, weight and time.
WIDEST_BARE_LIST = 4
TRUTH_WORD = re.compile(rb'(?<![^\s,;|"])(?:(True|TRUE|true)|False|FALSE|false)(?![^\s,;|"])')
# A matrix among notes has its labels within so many rows and columns, and at least so many nodes.
LABELS_WITHIN = 6
LEAST_NODES = 3


def read_table(table: Table) -> Network:
    """Read a table as the caller says, or else as its content shows. Doubt is an error."""
    request = table.request
    if not table.sample:
        raise request.error("The file has no rows of data. A network needs at least one node.")
    declared = read_declarations(table)
    if request.format != "matrix" and (declared.size_line or declared.konect or _is_a_list(table)):
        return read_edge_list(table, declared)
    grid = as_grid(_with_digits_for_truth(table))
    matrix = as_matrix(grid)
    if matrix is None:
        _refuse_surrounded_matrix(grid)
    if request.format == "matrix":
        return read_matrix(matrix or grid.labelled(has_word(grid.top[1:]), has_word(grid.side[1:])))
    if matrix is None or (request.header and not _fits_header(matrix)):
        _refuse_broken_matrix(grid)
    elif not _is_short_list(matrix):
        return read_matrix(matrix)
    return read_edge_list(table, declared)


def _with_digits_for_truth(table: Table) -> Table:
    """pandas, R and Excel write a 0/1 matrix as True and False."""
    cells = [cell.encode() for cell in table.sample[-1].cells[1:]]
    if not (cells and all(map(TRUTH_WORD.fullmatch, cells))):
        return table
    return replace(table, text=TRUTH_WORD.sub(lambda word: b"1" if word[1] else b"0", table.text))


def _is_a_list(table: Table) -> bool:
    """Whether the caller, the file's name, its length or its header rules out a matrix."""
    request = table.request
    rows = table.sample
    is_told = request.format == "edgelist" or request.source is not None or table.names
    is_long = len(rows) == SAMPLE_ROWS > 2 * max(row.length for row in rows)
    has_suffix = EDGE_SUFFIXES.intersection(map(str.lower, request.path.suffixes))
    return bool(is_told or has_suffix or is_long or named_header(table))


def _fits_header(grid: Grid) -> bool:
    """Whether a table that the caller says has a header can be a matrix under that header."""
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
    has_names = has_word(grid.top + grid.side)
    request = grid.table.request
    if request.weight not in ("weight", None) or any(row.length < grid.width for row in grid.rows):
        return True
    if _is_symmetric(grid):
        if is_wide or (has_names and not has_loops):
            return False
    elif grid.labels_above and not (has_names or request.header):
        return True
    raise request.error(
        f"This {len(grid.rows)} × {grid.width} table could be an adjacency matrix or a list of "
        'edges. Pass format="matrix" or format="edgelist".',
        grid.rows[0].line,
    )


def _is_symmetric(grid: Grid) -> bool:
    if has_word(cells_of(grid.body)):
        return False
    matrix = entries(grid)
    return np.array_equal(matrix, matrix.T)


def _refuse_broken_matrix(grid: Grid) -> None:
    """Numbers that are not square are an edge list only if they look like one."""
    height = len(grid.rows)
    width = grid.width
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


def _refuse_surrounded_matrix(grid: Grid) -> None:
    """Refuse a labelled matrix among other cells, which would pass for a list of edges.

    The message names those cells. They may be notes, or what is left of a node that lost its row.
    """
    corners = product(range(min(LABELS_WITHIN, len(grid.rows))), range(LABELS_WITHIN))
    for above, beside in corners:
        header = grid.rows[above]
        below = grid.rows[above + 1 :]
        places = {cell: i for i, cell in enumerate(header.cells) if i > beside and cell}
        body = [row for row in below if row.cell(beside) in places]
        columns = {places[row.cell(beside)] for row in body}
        is_square = len(columns) == len(body) >= max(LEAST_NODES, len(below) / 2)
        if not is_square or is_number(header.cell(beside)) or not _has_entries(body, columns):
            continue
        lines = {row.line for row in [header, *body]}
        inside = {beside, *columns}
        others = {
            cell: row.line
            for row in grid.rows
            for column, cell in enumerate(row.cells)
            if cell and not (row.line in lines and column in inside)
        }
        if others:
            raise grid.table.request.error(
                f"This looks like a matrix of {len(body)} nodes, with other rows or columns that "
                f"hold {quoted(list(others)[:4])}. Remove them, or give each node one row and one "
                'column. If it is a list of edges, pass format="edgelist".',
                min(others.values()),
            )


def _has_entries(body: list[Row], columns: set[int]) -> bool:
    """Whether these rows have numbers in these columns, and nothing else."""
    cells = {row.cell(column) for row in body for column in columns} - {""}
    return bool(cells) and all(map(is_number, cells))

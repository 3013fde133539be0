"""Recognise a labelled matrix among notes or headings, which would pass for a list of edges."""

from itertools import product

from ..numerals import is_number
from ..request import quoted
from .grid import Grid
from .table import Row

# The labels are sought in so many of the first rows and columns.
SEARCHED = 6
LEAST_NODES = 3


def refuse_surrounded_matrix(grid: Grid) -> None:
    """Name the other cells. They may be notes, or what is left of a node that lost its row."""
    for above, beside in product(range(min(SEARCHED, len(grid.rows))), range(SEARCHED)):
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
    cells = {row.cell(column) for row in body for column in columns} - {""}
    return bool(cells) and all(map(is_number, cells))

"""Decide whether a table is an edge list or a matrix, and read it as that."""

import re
from dataclasses import replace

from ..naming import as_integer
from ..network import Network
from ..numerals import is_word
from .declarations import read_declarations
from .edge_list import read_edge_list
from .grid import Grid, Labelling, as_grid, find_labelling
from .headers import named_header
from .matrix_table import entries, read_matrix
from .table import SAMPLE_ROWS, Table

EDGE_SUFFIXES = {".edges", ".edgelist", ".el", ".ncol", ".konect"}
# Source, target, weight and time.
WIDEST_BARE_LIST = 4
TRUTH = re.compile(rb'(?<![^\s,;|"])(?:(True|TRUE|true)|False|FALSE|false)(?![^\s,;|"])')
SETTLE = 'Pass format="matrix" or format="edgelist".'


def read_table(table: Table) -> Network:
    request = table.request
    if not table.sample:
        raise request.error("The file has no rows of data. A network needs at least one node.")
    if request.format == "edgelist" or (request.format != "matrix" and _is_surely_a_list(table)):
        return read_edge_list(table)
    grid = as_grid(_with_digits_for_truth(table))
    labelling = find_labelling(grid)
    if request.format == "matrix":
        guess = Labelling(any(map(is_word, grid.top[1:])), any(map(is_word, grid.side[1:])))
        return read_matrix(grid, labelling or guess)

    shape = f"{len(grid.rows)} × {grid.width}"
    if labelling is None or (request.header and not _fits(grid, labelling)):
        _refuse_broken_matrix(grid, shape)
        return read_edge_list(table)
    if _could_be_edges(grid, labelling):
        is_symmetric = _is_symmetric(grid, labelling)
        is_bare = labelling == Labelling(False, False)
        has_words = any(map(is_word, grid.top + grid.side))
        if not _is_even(grid) or not (is_symmetric or is_bare or has_words or request.header):
            return read_edge_list(table)
        is_typical = has_words and not _has_loops(grid, labelling)
        if not (is_symmetric and (is_typical or grid.width == WIDEST_BARE_LIST)):
            raise request.error(
                f"This {shape} table could be an adjacency matrix or a list of edges. {SETTLE}",
                grid.rows[0].line,
            )
    return read_matrix(grid, labelling)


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


def _fits(grid: Grid, labelling: Labelling) -> bool:
    if labelling.rows:
        return not grid.side[0] or set(grid.top[1:]) == set(grid.side[1:])
    return not any(is_word(cell) for row in grid.rows[1:] for cell in row.cells)


def _is_even(grid: Grid) -> bool:
    return all(row.length >= grid.width for row in grid.rows)


def _could_be_edges(grid: Grid, labelling: Labelling) -> bool:
    if labelling == Labelling(True, True) or not 2 <= grid.width <= WIDEST_BARE_LIST:
        return False
    rows = grid.rows[labelling.columns :]
    ends = [(row.cell(0), row.cell(1)) for row in rows]
    if not all(_could_be_id(cell) for pair in ends for cell in pair):
        return False
    # Four columns are rarely a list, so an empty diagonal is evidence enough of a matrix.
    return grid.width < WIDEST_BARE_LIST or _has_loops(grid, labelling)


def _has_loops(grid: Grid, labelling: Labelling) -> bool:
    rows = enumerate(grid.rows[labelling.columns :], start=labelling.rows)
    return any(cell.strip("0.,e+") for i, row in rows for cell in row.cells[i : i + 1])


def _could_be_id(cell: str) -> bool:
    return cell.isdigit() or is_word(cell) or as_integer(cell) is not None


def _is_symmetric(grid: Grid, labelling: Labelling) -> bool:
    rows = grid.rows[labelling.columns :]
    if not _is_even(grid) or any(is_word(c) for row in rows for c in row.cells[labelling.rows :]):
        return False
    matrix = entries(grid, labelling)
    return bool((matrix == matrix.T).all())


def _refuse_broken_matrix(grid: Grid, shape: str) -> None:
    """Numbers that are not square are an edge list only if they look like one."""
    if any(is_word(cell) for row in grid.rows[1:] for cell in row.cells[1:]):
        return
    has_header = any(map(is_word, grid.top))
    is_wide = grid.width > WIDEST_BARE_LIST and (not has_header or len(grid.rows) <= grid.width)
    repeats = len({tuple(row.cells[:2]) for row in grid.rows}) < len(grid.rows)
    starts_as_matrix = grid.width > 2 and len(grid.rows) < grid.width and repeats
    if is_wide or starts_as_matrix:
        grid.refuse_totals()
        has_spare_row = len(grid.rows) == grid.width + 1
        raise grid.table.request.error(
            f"This {shape} table is not a square matrix, and does not look like a list of edges. "
            'If it is truncated, get a whole copy. If it is a list, pass format="edgelist".'
            + (" If its first row holds labels, pass header=True." if has_spare_row else ""),
            grid.rows[-1].line,
        )

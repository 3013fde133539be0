"""Edge lists: a row for each edge, with its two ends and any attributes."""

from dataclasses import replace

import numpy as np

from ...support.checks import Array
from ..edges import Edges, assemble
from ..numerals import is_number, to_numbers
from ..request import Network
from ..weights import has_numbers, weight_attribute
from .columns import Columns, read_columns
from .declarations import Declarations, as_declared
from .directions import stated_directions
from .doubts import check_edges, check_rows
from .headers import Header, column_number, find_header
from .ids import NO_NODE, number_nodes
from .table import SAMPLE_ROWS, SPACES, Table
from .titles import TOTAL


def read_edge_list(table: Table, declared: Declarations) -> Network:
    request = table.request
    header = find_header(table)
    if not table.sample[header.skipped :]:
        raise request.error("The list has a header and no edges. Add at least one.")
    table = replace(table, start=table.offset_of(table.sample[header.skipped].line))
    check_rows(header, table)
    every_row = columns = read_columns(table, max(header.ends) + 1)
    if declared.konect and request.weight == "weight" and not (header.names or request.source):
        del columns.cells[max(header.ends) + 2 :]  # times
    source, target = (columns.cells[end] for end in header.ends)
    labels, ends = number_nodes(source, target, list(map(header.name, header.ends)))
    if not labels:
        message = "No row names a node. Fill in the ends, or choose them with source= and target=."
        raise request.error(message, columns.line_of(0))
    if not (is_edge := (ends != NO_NODE).all(axis=0)).all():
        _check_lone_ends(ends, columns, header)
        columns = columns.select(np.flatnonzero(is_edge))
        ends = ends[:, is_edge]
    weights, names = _attributes(columns, every_row, header)
    directed = stated_directions(columns, names, ends)
    stated = declared.directed if directed is None else directed
    edges = Edges(labels, ends, weights, stated, columns.line_of)
    check_edges(edges, every_row, header)
    return assemble(as_declared(edges, declared, request), request)


def _check_lone_ends(ends: Array, columns: Columns, header: Header) -> None:
    """A row with only a source is an isolated node, unless it looks like a damaged edge."""
    table = columns.table
    has_source, has_target = ends != NO_NODE
    rows = np.flatnonzero(~(has_source & has_target))
    for row, *cells in zip(rows, *(column.to_pylist() for column in columns.select(rows).cells)):
        is_cut = table.delimiter == SPACES or (row == len(has_source) - 1 and table.ends_in_midline)
        others = (cell for column, cell in enumerate(cells) if column not in header.ends)
        if has_target[row] or (has_source[row] and is_cut) or any(map(is_number, others)):
            raise table.request.error(
                "This is a row of totals, and not an edge. Remove it."
                if any(map(TOTAL.fullmatch, cells))
                else "An edge needs two ends, and this row lacks one. If they are elsewhere, pass "
                "source= and target=, or delimiter=. If the file is truncated, complete the row.",
                columns.line_of(row),
            )
    if (lone := rows[has_source[rows]]).size and table.request.format != "edgelist":
        row = lone[0]
        table.request.warn(
            f"Rows without a target, such as {columns.cells[header.ends[0]][row].as_py()!r}, were "
            'read as isolated nodes. Pass format="edgelist" to confirm that, or delimiter=.',
            columns.line_of(row),
        )


def _attributes(
    columns: Columns, every_row: Columns, header: Header
) -> tuple[Array, dict[int, str]]:
    """Return the weights, and the name of each column of attributes."""
    table = columns.table
    request = columns.table.request
    samples = {  # an empty column is no attribute
        column: cells.take(filled[:SAMPLE_ROWS]).to_pylist()
        for column, cells in enumerate(every_row.cells)
        if column not in header.ends and (filled := every_row.filled(column)).size
    }
    if header.names and (last := max(samples, default=0)) >= len(header.names):
        raise request.error(
            f"This row has more cells than the header's {len(header.names)}. Name every column, "
            "put double quotes around cells that contain the separator, or pass delimiter=.",
            every_row.line_of(every_row.filled(last)[0]),
        )
    names = _attribute_names(samples, header, table)
    if (chosen := weight_attribute([*names.values()], [*samples.values()], request)) is None:
        weights = np.ones(len(columns.rows))
    else:
        cells = columns.cells[list(names)[chosen]]
        weights = to_numbers(cells, request, columns.line_of, table.delimiter)
    return weights, names


def _attribute_names(samples: dict[int, list[str]], header: Header, table: Table) -> dict[int, str]:
    request = table.request
    after = max(header.ends) + 1
    # Unnamed columns before the ends number the rows, unless the caller chose the ends.
    names = {
        c: header.name(c) or (f"column {c + 1}" if c > header.ends[1] or request.source else "")
        for c in samples
    }
    if (chosen := column_number(request.weight)) is not None:
        if chosen in names and request.weight not in names.values():
            names[chosen] = str(request.weight)
    elif header.names is None and after in names:
        names[after] = "weight"
        numeric = [column for column in names if names[column] and has_numbers(samples[column])]
        if request.weight == "weight" and after in numeric and len(numeric) > 1:
            request.warn(
                f"With no header, column {after + 1} was taken as the weight, but column "
                f"{min(set(numeric) - {after}) + 1} has numbers too. Pass "
                f"weight='column {after + 1}' to confirm that, or name another column."
            )
    return names

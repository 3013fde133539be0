"""Edge lists: a row for each edge, with its two ends and any attributes."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ...support.checks import Array
from ...support.threads import map_in_threads
from ..edges import Edges, assemble
from ..naming import as_integers, clean_name
from ..network import Network
from ..numerals import is_number
from .columns import Columns
from .declarations import as_declared, read_declarations
from .doubts import check_ids, check_quotes, check_rows
from .edge_attributes import attribute_names, edge_directions, edge_weights
from .headers import Header, find_header
from .numbering import looked_up, number_by_spelling, number_by_value
from .table import SPACES, Table

# The position that pandas.factorize gives to an empty cell.
NO_NODE = -1


def read_edge_list(table: Table) -> Network:
    request = table.request
    declared = read_declarations(table)
    header = find_header(table)
    rows = table.sample[header.skipped :]
    if not rows:
        raise request.error("The list has a header and no edges. Add at least one.")
    check_rows(rows, header, table)
    width = max(len(header.names or ()), header.target + 1)
    columns = Columns(table, rows, (header.source, header.target), width)

    check_quotes(columns)
    labels, ends = _number_nodes(columns, header)
    if not labels:
        raise request.error("No row names a node. Fill in the ends of the edges.", rows[0].line)
    kept = _edge_rows(ends, labels, columns)
    attributes = attribute_names(columns, header, declared)
    directed = edge_directions(columns, attributes, kept)
    edges = Edges(
        labels,
        ends[0, kept],
        ends[1, kept],
        edge_weights(columns, attributes, kept),
        declared.directed if directed is None else directed,
        partial(columns.line_among, kept),
    )
    check_ids(edges, header, table)
    return assemble(as_declared(edges, declared, request), request)


def _number_nodes(columns: Columns, header: Header) -> tuple[Sequence[Hashable], Array]:
    """Return the labels, and each row's two ends as positions among them."""
    sources, targets = columns[header.source], columns[header.target]
    if all(ids.dtype.kind == "i" for ids in sources + targets):
        labels, ends = number_by_value(sources + targets)
        return labels, ends.reshape(2, -1)

    # Row by row, source before target, is the order in which the file first lists its nodes.
    rows = map_in_threads(lambda pair: np.column_stack(pair).ravel(), list(zip(sources, targets)))
    codes, spellings = number_by_spelling(rows)
    names = np.array([clean_name(name) or None for name in spellings], dtype=object)
    if header.names:  # joined files repeat their header
        titles = header.names[header.source], header.names[header.target]
        names[_repeated_titles(names, codes, titles)] = None
    positions, names = pd.factorize(names)
    if values := as_integers(names):
        kind = np.int64 if max(map(abs, values)) < 2**63 else object
        names, ranks = np.unique(np.array(values, kind), return_inverse=True)
        positions = np.append(ranks, NO_NODE)[positions]
    return names.tolist(), looked_up(codes, positions).reshape(-1, 2).T


def _repeated_titles(names: Array, codes: list[Array], titles: tuple[str, str]) -> Array:
    """Which names only ever stand where the header does, in a row that repeats it."""
    # A short title, such as "A", may well be a node in another case.
    side_of = {
        spelling: side
        for side, title in enumerate(titles, start=1)
        for spelling in (
            [title, title.lower(), title.upper(), title.title()] if title[1:] else [title]
        )
    }
    sides = np.array([side_of.get(name, 0) for name in names], dtype=np.int8)
    if sides.any():
        pairs = sides[np.concatenate(codes)].reshape(-1, 2)
        if not (pairs[pairs.any(axis=1)] == (1, 2)).all():
            sides[:] = 0
    return sides > 0


def _edge_rows(ends: Array, labels: Sequence[Hashable], columns: Columns) -> Array | slice:
    """Select the rows that have two ends. A row with only a source is an isolated node."""
    table, request = columns.table, columns.table.request
    if ends.min() > NO_NODE:
        return slice(None)
    has_source, has_target = ends > NO_NODE
    lone = has_source != has_target
    has_data = np.zeros_like(lone)
    others = np.flatnonzero(~(has_source & has_target))
    for column in set(range(columns.width)).difference(columns.ids):
        cells = np.concatenate(columns[column])[others]
        has_data[others] |= np.array([is_number(str(cell)) for cell in cells], dtype=bool)
    broken = has_data | (lone & (has_target | (table.delimiter == SPACES)))
    broken[-1] |= lone[-1] and columns.ends_in_midrow()
    if broken.any():
        raise request.error(
            "An edge needs two ends, and this row lacks one. The file may be truncated: "
            "complete the row or remove it.",
            columns.line_of(int(broken.argmax())),
        )
    if lone.any():
        first = int(lone.argmax())
        request.warn(
            f"Rows without a target, such as {labels[ends[0, first]]!r}, were read as nodes "
            "without an edge. Remove them if they are not nodes.",
            columns.line_of(first),
        )
    return has_source & has_target

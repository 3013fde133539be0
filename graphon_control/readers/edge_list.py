"""Edge lists: a row for each edge, with its two ends and any attributes."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..checks import Array
from .columns import Columns
from .declarations import Declarations, read_declarations
from .edges import Edges, assemble
from .headers import Header, find_header
from .naming import as_integers, clean_name, number_by_value
from .network import Network
from .numerals import is_number, to_numbers
from .request import FRESH_COPY, Request
from .table import SPACES, Table
from .weights import weight_attribute

# The position that pandas.factorize gives to an empty cell.
NO_NODE = -1
DIRECTIONS = {"directed": True, "undirected": False, "mutual": False}


def read_edge_list(table: Table) -> Network:
    request = table.request
    declared = read_declarations(table)
    header = find_header(table)
    rows = table.sample[header.skipped :]
    if not rows:
        raise request.error("The list has a header and no edges. Add at least one.")
    width = max(len(header.names or ()), header.target + 1)
    columns = Columns(table, rows, (header.source, header.target), width)

    labels, ends = _number_nodes(columns, header)
    kept = _edge_rows(ends, labels, columns)
    attributes = _attribute_names(columns, header, declared)
    directed = _directions(columns, attributes, kept)
    edges = Edges(
        labels,
        ends[0, kept],
        ends[1, kept],
        _weights(columns, attributes, kept),
        declared.directed if directed is None else directed,
        lambda i: columns.line_of(int(np.arange(ends.shape[1])[kept][i])),
    )
    return assemble(_as_declared(edges, declared, request), request)


def _number_nodes(columns: Columns, header: Header) -> tuple[Sequence[Hashable], Array]:
    """Return the labels, and each row's two ends as positions among them."""
    blocks = list(zip(columns[header.source], columns[header.target]))
    if all(end.dtype != object for block in blocks for end in block):
        sources, targets = zip(*blocks)
        return number_by_value(np.concatenate(sources + targets).reshape(2, -1))

    # Row by row, source before target, is the order in which the file first lists its nodes.
    codes, spellings = pd.factorize(np.concatenate([np.column_stack(b).ravel() for b in blocks]))
    names = np.array([clean_name(str(name)) for name in spellings], dtype=object)
    names[names == ""] = None
    if header.names:  # joined files repeat their header
        titles = [header.names[header.source], header.names[header.target]]
        if (is_title := (names == titles[0]) | (names == titles[1])).any():
            repeats = (names[codes].reshape(-1, 2) == titles).all(axis=1)
            if is_title[codes].sum() == 2 * repeats.sum():
                names[is_title] = None
    positions, names = pd.factorize(names)
    labels: Sequence[Hashable] = names.tolist()
    if values := as_integers(names):
        wide = max(map(abs, values)) >= 2**63
        labels, ranks = number_by_value(np.array(values, dtype=object if wide else np.int64))
        positions = np.append(ranks, NO_NODE)[positions]
    return labels, positions[codes].reshape(-1, 2).T


def _edge_rows(ends: Array, labels: Sequence[Hashable], columns: Columns) -> Array | slice:
    """Select the rows that have two ends. A row with only a source is an isolated node."""
    table, request = columns.table, columns.table.request
    if b'"' in table.text:
        for position, label in enumerate(labels):
            if isinstance(label, str) and "\n" in label:
                request.warn(
                    f"The name {label[:40]!r} spans lines. If it should not, close its quote.",
                    columns.line_of(int((ends == position).any(axis=0).argmax())),
                )
                break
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
    broken[-1] |= lone[-1] and not table.text.endswith(b"\n")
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


def _attribute_names(columns: Columns, header: Header, declared: Declarations) -> dict[int, str]:
    """Name the columns other than the ends."""
    request = columns.table.request
    others = [column for column in range(columns.width) if column not in columns.ids]
    if header.names is None:
        after = [column for column in others if column > header.target]
        names = {column: f"column {column + 1}" for column in after}
        names.update(zip(after, ["weight"]))
        unused = [column for column in after[1:] if columns.has_numbers(column)]
        if unused and request.weight == "weight" and not declared.konect:
            request.warn(
                f"With no header, column {after[0] + 1} was taken as the weight, but column "
                f"{unused[0] + 1} has numbers too. Pass weight='column {after[0] + 1}' to "
                "confirm that, or name another column."
            )
        if after and (request.weight or "").startswith("column"):
            names[after[0]] = f"column {after[0] + 1}"
        return names
    for column in others:
        if column >= len(header.names) and (filled := columns.filled(column)).any():
            raise request.error(
                f"This row has more cells than the header's {len(header.names)}. Name every "
                "column, and put quotes around names or numbers that contain the separator.",
                columns.line_of(int(filled.argmax())),
            )
    return {
        column: header.names[column] or (f"column {column + 1}" if column > header.target else "")
        for column in others
        if column < len(header.names)
    }


def _weights(columns: Columns, attributes: dict[int, str], kept: Array | slice) -> Array | None:
    request = columns.table.request
    # An empty column is no attribute. It must not hide the warning about the others.
    places = [column for column in attributes if not columns.is_empty(column)]
    names = [attributes[column] for column in places]
    chosen = weight_attribute(names, lambda i: columns.has_numbers(places[i]), request)
    if chosen is None:
        return None
    cells = np.concatenate(columns[places[chosen]])
    every_cell, cells = cells, cells[kept]

    def line_of(index: int) -> int:
        return columns.line_of(int(np.arange(len(every_cell))[kept][index]))

    if cells.dtype == object or np.isinf(cells).any():
        texts = np.array(["" if cell != cell else str(cell) for cell in cells], dtype=object)
        cells = to_numbers(texts, request, line_of, columns.table.delimiter)
    weights = cells.astype(float, copy=False)
    weights[np.isnan(weights)] = 1
    return weights


def _directions(columns: Columns, attributes: dict[int, str], kept: Array | slice) -> Array | None:
    """Whether each edge is directed, according to Gephi's Type column."""
    for column, name in attributes.items():
        if name.casefold() == "type":
            codes, kinds = pd.factorize(np.concatenate(columns[column])[kept])
            kinds = [str(kind).strip().casefold() for kind in kinds]
            if any(kinds) and all(kind in DIRECTIONS for kind in kinds if kind):
                return np.array([DIRECTIONS.get(kind, False) for kind in kinds])[codes]
    return None


def _as_declared(edges: Edges, declared: Declarations, request: Request) -> Edges:
    """Check the declared counts, and add the isolated nodes that they imply."""
    if declared.n_edges and len(edges.sources) < declared.n_edges:
        raise request.error(
            f"The file declares {declared.n_edges:,} edges and has {len(edges.sources):,}, so it "
            f"looks truncated. {FRESH_COPY} If it was cut on purpose, remove this line.",
            declared.size_line,
        )
    n_nodes = declared.n_nodes or 0
    if not declared.bipartite and n_nodes <= len(edges.labels):
        return edges
    ids = np.array(edges.labels)
    if ids.dtype.kind == "i":
        sources, targets = ids[edges.sources], ids[edges.targets]
        if declared.bipartite:  # each side counts from 1
            targets = targets + max(declared.n_left, sources.max())
            n_nodes = max(n_nodes, int(targets.max()))
        first = int(ids[0] > 0 and (declared.konect or ids[-1] == n_nodes))
        if ids[0] >= first and ids[-1] < first + n_nodes:
            labels = range(first, first + n_nodes)
            return replace(edges, labels=labels, sources=sources - first, targets=targets - first)
    if n_nodes > len(edges.labels):
        request.warn(
            f"The file declares {n_nodes:,} nodes, but its edges name {len(edges.labels):,} and "
            "their ids do not imply the others, which were left out. Check the count.",
            declared.size_line,
        )
    return edges

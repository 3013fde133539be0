"""Edge lists: a row for each edge, with its two ends and any attributes."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...support.checks import Array, index_type
from ..edges import Edges, assemble
from ..naming import as_integers, clean_name
from ..network import Network
from ..numerals import is_number
from ..request import Request
from ..weights import weight_attribute
from .columns import Columns, as_text, read_columns
from .declarations import as_declared, read_declarations
from .doubts import check_ids, check_quotes, check_rows, warn_of_other_ends
from .headers import Header, column_number, find_header
from .table import SAMPLE_ROWS, SPACES, Table, write_table
from .titles import TOTAL

# The position that pandas.factorize gives to an empty cell.
NO_NODE = -1
DIRECTIONS = {"directed": True, "undirected": False, "mutual": False}


def read_edge_list(table: Table) -> Network:
    request = table.request
    declared = read_declarations(table)
    header = find_header(table)
    if not table.sample[header.skipped :]:
        raise request.error("The list has a header and no edges. Add at least one.")
    check_rows(header, table)
    warn_of_other_ends(header, table)
    columns = read_columns(table, header)
    check_quotes(columns)
    if declared.konect and request.weight == "weight" and not (header.names or request.source):
        columns = replace(columns, frame=columns.frame.iloc[:, : header.target + 2])  # not times
    # networkx leaves out the weights that are 1.
    edges = _edges(columns, declared.directed, expects_weights=not table.names)
    check_ids(edges, header, table)
    return assemble(as_declared(edges, declared, request), request)


def read_frame(frame: pd.DataFrame, request: Request) -> Network:
    """Read a row for each edge, by the rules of a CSV file with these column names."""
    if not len(frame) or frame.shape[1] < 2:
        raise request.error("The table has no edges. It needs a row for each, with its two ends.")
    names = [clean_name(str(name)) for name in frame.columns]
    frame = frame.set_axis(range(len(names)), axis=1)
    table = write_table(zip(*(as_text(frame[c].head(SAMPLE_ROWS)) for c in frame)), request, names)
    header = find_header(table)
    warn_of_other_ends(header, table)
    columns = Columns(frame, table, header, lambda _: None)
    return assemble(_edges(columns, None, expects_weights=True), request)


def _edges(columns: Columns, directed: bool | None, expects_weights: bool) -> Edges:
    labels, ends = _number_nodes(columns.frame, columns.header)
    kept = (ends > NO_NODE).all(axis=0)
    if not kept.all():
        _check_lone_ends(ends, labels, columns)
    attributes = _attribute_names(columns)
    if not kept.all():
        columns, ends = replace(columns, frame=columns.frame[kept]), ends[:, kept]
    weights = _weights(columns, attributes, expects_weights)
    directions = _directions(columns.frame, attributes)
    stated = directed if directions is None else directions
    return Edges(labels, ends[0], ends[1], weights, stated, columns.line_of)


def _number_nodes(frame: pd.DataFrame, header: Header) -> tuple[Sequence[Hashable], Array]:
    """Return the labels, and the rows' sources and targets as positions among them."""
    pair = [frame[end] for end in header.ends]
    if pair[0].dtype != pair[1].dtype:  # as one type, large integers might be rounded
        pair = [ids.astype(object) for ids in pair]
    elif pair[0].dtype == np.int64:  # narrow integers hash faster
        bound = max(max(-int(ids.min()), int(ids.max())) for ids in pair)
        pair = [ids.astype(index_type(bound)) for ids in pair]
    codes, ids = pd.factorize(pd.concat(pair, ignore_index=True))
    codes = codes.reshape(2, -1)
    if ids.dtype.kind in "iu":
        labels, positions = np.unique(ids.to_numpy(), return_inverse=True)
    else:
        names = np.array([clean_name(str(name)) or None for name in ids.tolist()] + [None], object)
        if header.names:
            names[_repeated_titles(names, codes, header)] = None
        # Row by row, source before target, is the order in which the file first lists its nodes.
        order = pd.unique(codes.ravel("F"))
        positions = np.full(len(ids) + 1, NO_NODE)
        positions[order], labels = pd.factorize(names[order])
        if values := as_integers(labels):
            kind = np.int64 if max(map(abs, values)) < 2**63 else object
            labels, ranks = np.unique(np.array(values, kind), return_inverse=True)
            positions = np.append(ranks, NO_NODE)[positions]
    return labels.tolist(), np.append(positions, NO_NODE).astype(index_type(len(ids)))[codes]


def _repeated_titles(names: Array, codes: Array, header: Header) -> Array:
    """Which names only ever stand in a row that repeats the header, as in joined files."""
    # A short title, such as "A", may well be a node in another case.
    side_of = {
        spelling: side
        for side, title in enumerate(map(header.name, header.ends), start=1)
        for spelling in [title, title.lower(), title.upper(), title.title()]
        if title[1:] or spelling == title
    }
    sides = np.array([side_of.get(name, 0) for name in names], dtype=np.int8)
    pairs = sides[codes].T
    return (sides > 0) & (pairs[pairs.any(axis=1)] == (1, 2)).all()


def _check_lone_ends(ends: Array, labels: Sequence[Hashable], columns: Columns) -> None:
    """A row with only a source is an isolated node, unless it looks like a damaged edge."""
    frame, table, request = columns.frame, columns.table, columns.table.request
    if not labels:
        message = "No row names a node. Fill in the ends, or choose them with source= and target=."
        raise request.error(message, columns.line_of(0))
    has_source, has_target = ends > NO_NODE
    lacking, lone = ~(has_source & has_target), has_source != has_target
    broken = lone & (has_target | (table.delimiter == SPACES))
    broken[-1] |= lone[-1] and table.ends_in_midline
    for column in frame.columns.difference(columns.header.ends):
        broken[lacking] |= np.array([is_number(cell) for cell in as_text(frame[column][lacking])])
    if broken.any():
        row = int(broken.argmax())
        is_total = any(TOTAL.fullmatch(str(cell).strip()) for cell in frame.iloc[row])
        raise request.error(
            "This is a row of totals, and not an edge. Remove it."
            if is_total
            else "An edge needs two ends, and this row lacks one. If they are in other columns, "
            "pass source= and target=, or delimiter=. If the file is truncated, complete the row.",
            columns.line_of(row),
        )
    if lone.any():
        request.warn(
            f"Rows without a target, such as {labels[ends[0, lone.argmax()]]!r}, were read as "
            "nodes without an edge. If they are not nodes, remove them or pass delimiter=.",
            columns.line_of(int(lone.argmax())),
        )


def _attribute_names(columns: Columns) -> dict[int, str]:
    """Name the columns other than the ends. An empty column is no attribute."""
    request, header = columns.table.request, columns.header
    others = [c for c in columns.frame if c not in header.ends and any(columns.spellings(c))]
    # Unnamed columns before the ends number the rows, unless the caller chose the ends.
    names = {
        c: header.name(c) or (f"column {c + 1}" if c > header.target or request.source else "")
        for c in others
    }
    if header.names and others and others[-1] >= len(header.names):
        is_filled = [bool(cell.strip()) for cell in as_text(columns.frame[others[-1]])]
        raise request.error(
            f"This row has more cells than the header's {len(header.names)}. Name every column, "
            "put double quotes around cells that contain the separator, or pass delimiter=.",
            columns.line_of(is_filled.index(True)),
        )
    chosen, after = column_number(request.weight), max(header.ends) + 1
    if chosen is not None:
        if chosen in others and request.weight not in names.values():
            names[chosen] = str(request.weight)
    elif header.names is None and after in names:
        names[after] = "weight"
        unused = [c for c in others if c != after and names[c] and columns.has_numbers(c)]
        if unused and request.weight == "weight" and columns.has_numbers(after):
            request.warn(
                f"With no header, column {after + 1} was taken as the weight, but column "
                f"{unused[0] + 1} has numbers too. Pass weight='column {after + 1}' to "
                "confirm that, or name another column."
            )
    return names


def _weights(columns: Columns, names: dict[int, str], expected: bool) -> Array | None:
    request, places = columns.table.request, list(names)
    chosen = weight_attribute([*names.values()], lambda i: columns.has_numbers(places[i]), request)
    if chosen is None:
        return None
    weights = columns.numbers(places[chosen])
    missing = np.flatnonzero(np.isnan(weights))
    if missing.size and expected:
        is_cut = missing[0] == len(weights) - 1 and columns.table.ends_in_midline
        request.warn(
            f"This edge has no weight, and counts as 1 ({missing.size:,} in all). "
            + ("The file may be truncated. " if is_cut else "")
            + "Fill in the weights, or pass weight=None for 0/1 entries.",
            columns.line_of(missing[0]),
        )
    return np.where(np.isnan(weights), 1, weights) if missing.size else weights


def _directions(frame: pd.DataFrame, names: dict[int, str]) -> Array | None:
    """Whether each edge is directed, according to Gephi's Type column."""
    for column in (column for column, name in names.items() if name.casefold() == "type"):
        codes, spellings = pd.factorize(frame[column])
        kinds = [str(kind).strip().casefold() for kind in spellings] + [""]
        if any(kinds) and all(kind in DIRECTIONS for kind in kinds if kind):
            return np.array([DIRECTIONS.get(kind, False) for kind in kinds])[codes]
    return None

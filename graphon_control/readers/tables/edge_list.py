"""Edge lists: a row for each edge, with its two ends and any attributes.

`read_edge_list` finds the header, numbers the nodes, chooses the weights, reads any column of
directions, and applies what the comments of a SNAP or KONECT file declare.
"""

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...support.checks import Array
from ..edges import Edges, assemble, has_numbers, weight_attribute
from ..naming import as_integers, clean_name
from ..numerals import is_number, to_numbers
from ..request import Network, Request
from .columns import Columns, read_columns
from .headers import Header, column_number, find_header
from .plausibility import check_edges, check_rows
from .table import SAMPLE_ROWS, SPACES, Table
from .titles import TOTAL

# Comments such as "% sym unweighted", "% 78 34 34", "# Directed graph" and "# Nodes: 34 Edges: 78".
KONECT_KIND = re.compile(r"(sym|asym|bip)(?: \w*(?:weighted|signed|positive|dynamic)|$)")
KONECT_SIZE = re.compile(r"(\d{1,99})(?: (\d{1,99}) (\d{1,99}))?")
SNAP_KIND = re.compile(r"(un)?directed\b(?!\W*(?:false|no|0)\b)")
SNAP_SIZE = re.compile(r"nodes: ?(\d{1,99}) edges: ?(\d{1,99})\b")
# The position that pandas.factorize gives to an empty cell.
NO_NODE = -1
# Arrow would take 007, +7, -07 and 0x7 for integers. All of them sort before "1".
PADDED = r"^(0.|-0|\+)"
NEEDS_CLEANING = "^$|^ | $|[^ -~]"
# Gephi's column Type.
TYPES = {"directed": True} | dict.fromkeys(["undirected", "mutual", ""], False)
# The column `directed` of the GMNS road format. An empty cell leaves it to `directed=`.
FLAG_NAMES = ("directed", "is_directed")
FLAGS = dict.fromkeys(["1", "1.0", "true", "t", "yes", "y", ""], True)
FLAGS |= dict.fromkeys(["0", "0.0", "false", "f", "no", "n"], False)


@dataclass
class Declarations:
    """What a file's comments say of its network. A count of 0 is not declared."""

    directed: bool | None = None
    counts_from_one: bool = False
    n_nodes: int = 0
    n_edges: int = 0
    konect: bool = False
    bipartite: bool = False
    n_left: int = 0  # of a bipartite network
    size_line: int | None = None


def read_declarations(table: Table) -> Declarations:
    found = Declarations()
    for comment in table.comments:
        text = " ".join(" ".join(comment.cells).lower().split())
        if kind := KONECT_KIND.match(text):
            found.konect = found.counts_from_one = True
            found.directed = kind[1] == "asym"
            found.bipartite = kind[1] == "bip"
        elif found.directed is None and (kind := SNAP_KIND.match(text)):
            found.directed = not kind[1]
        elif size := SNAP_SIZE.match(text):
            found.n_nodes = int(size[1])
            found.n_edges = int(size[2])
            found.size_line = comment.line
        elif found.konect and (size := KONECT_SIZE.fullmatch(text)):
            found.n_edges = int(size[1])
            found.size_line = comment.line
            if size[2]:
                found.n_left = int(size[2]) if found.bipartite else 0
                found.n_nodes = found.n_left + int(size[3])
    return found


def _as_declared(edges: Edges, declared: Declarations, request: Request) -> Edges:
    """Check the declared counts, and add the isolated nodes that they imply."""
    n_nodes = declared.n_nodes
    n_edges = declared.n_edges
    line = declared.size_line
    request.limit("nodes", n_nodes, line)
    request.check_count("edges", n_edges, min(len(edges.weights), n_edges), line)
    if not declared.bipartite and n_nodes <= len(edges.labels):
        return edges
    ids = np.array(edges.labels)  # sorted, if they are integers
    if ids.dtype.kind == "i":
        ends = ids[edges.ends]
        if declared.bipartite:
            if ids[0] < 1:
                raise request.error("Each side of a '% bip' list counts from 1. Renumber the ids.")
            request.limit("nodes", int(ids[-1]))
            # The nodes of the right side follow those of the left.
            ends[1] += max(declared.n_left, ends[0].max())
            n_nodes = max(n_nodes, int(ends.max()))
        from_one = ids[0] > 0 and (declared.counts_from_one or ids[-1] == n_nodes)
        first = 1 if from_one else 0
        if ids[0] >= first and ids[-1] < first + n_nodes:
            return edges._replace(labels=range(first, first + n_nodes), ends=ends - first)
    if n_nodes > len(edges.labels):
        request.warn(
            f"The file declares {n_nodes:,} nodes, but its edges name {len(edges.labels):,} and "
            "their ids do not imply the others, which were left out. Check the count.",
            line,
        )
    return edges


def read_edge_list(table: Table, declared: Declarations) -> Network:
    request = table.request
    header = find_header(table)
    if not table.sample[header.skipped :]:
        raise request.error("The list has a header and no edges. Add at least one.")
    table = replace(table, start=table.offset_of(table.sample[header.skipped].line))
    check_rows(header, table)
    every_row = read_columns(table, max(header.ends) + 1)
    columns = every_row  # less the rows of isolated nodes, below
    if declared.konect and request.weight == "weight" and not (header.names or request.source):
        del columns.cells[max(header.ends) + 2 :]  # KONECT follows the weight with times
    source, target = (columns.cells[end] for end in header.ends)
    labels, ends = _number_nodes(source, target, list(map(header.name, header.ends)))
    if not labels:
        message = "No row names a node. Fill in the ends, or choose them with source= and target=."
        raise request.error(message, columns.line_of(0))
    is_edge = (ends != NO_NODE).all(axis=0)
    if not is_edge.all():
        _check_lone_ends(ends, columns, header)
        columns = columns.select(np.flatnonzero(is_edge))
        ends = ends[:, is_edge]
    weights, names = _attributes(columns, every_row, header)
    directed = _stated_directions(columns, names, ends)
    stated = declared.directed if directed is None else directed
    edges = Edges(labels, ends, weights, stated, columns.line_of)
    check_edges(edges, every_row, header)
    return assemble(_as_declared(edges, declared, request), request)


def _check_lone_ends(ends: Array, columns: Columns, header: Header) -> None:
    """A row with only a source is an isolated node, unless it looks like a damaged edge."""
    table = columns.table
    has_source, has_target = ends != NO_NODE
    rows = np.flatnonzero(~(has_source & has_target))
    for row, *cells in zip(rows, *(column.to_pylist() for column in columns.select(rows).cells)):
        is_cut = table.delimiter == SPACES or (row == len(has_source) - 1 and table.ends_in_midline)
        others = (cell for column, cell in enumerate(cells) if column not in header.ends)
        if has_target[row] or (has_source[row] and is_cut) or any(map(is_number, others)):
            message = (
                "An edge needs two ends, and this row lacks one. If they are elsewhere, pass "
                "source= and target=, or delimiter=. If the file is truncated, complete the row."
            )
            if any(map(TOTAL.fullmatch, cells)):
                message = "This is a row of totals, and not an edge. Remove it."
            raise table.request.error(message, columns.line_of(row))
    lone = rows[has_source[rows]]
    if lone.size and table.request.format != "edgelist":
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
    samples = {}
    for column, cells in enumerate(every_row.cells):
        if column in header.ends:
            continue
        filled = every_row.filled(column)
        if filled.size:  # an empty column is no attribute
            samples[column] = cells.take(filled[:SAMPLE_ROWS]).to_pylist()
    last = max(samples, default=0)
    if header.names and last >= len(header.names):
        raise request.error(
            f"This row has more cells than the header's {len(header.names)}. Name every column, "
            "put double quotes around cells that contain the separator, or pass delimiter=.",
            every_row.line_of(every_row.filled(last)[0]),
        )
    names = _attribute_names(samples, header, table)
    chosen = weight_attribute([*names.values()], [*samples.values()], request)
    if chosen is None:
        weights = np.ones(len(columns.rows))
    else:
        cells = columns.cells[list(names)[chosen]]
        weights = to_numbers(cells, request, columns.line_of, table.delimiter)
    return weights, names


def _attribute_names(samples: dict[int, list[str]], header: Header, table: Table) -> dict[int, str]:
    """A name for each column in `samples`. Without a header, the weight follows the ends."""
    request = table.request
    after = max(header.ends) + 1
    # Unnamed columns before the ends number the rows, unless the caller chose the ends.
    names = {
        c: header.name(c) or (f"column {c + 1}" if c > header.ends[1] or request.source else "")
        for c in samples
    }
    chosen = column_number(request.weight)
    if chosen is not None:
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


def _number_nodes(sources: Any, targets: Any, titles: list[str]) -> tuple[list[Hashable], Array]:
    """Return the labels, and the positions (2, rows) of the sources and targets among them.

    `titles` are the names of the two columns. Plain integers, the usual case, take a fast path.
    """
    ids = pa.chunked_array(sources.chunks + targets.chunks)
    if not pc.any(pc.match_substring_regex(ids.filter(pc.less(ids, "1")), PADDED)).as_py():
        for kind in (pa.int32(), pa.int64()):
            with suppress(pa.ArrowInvalid):
                codes, distinct = pd.factorize(np.asarray(ids.cast(kind)))
                labels, ranks = np.unique(distinct, return_inverse=True)
                return labels.tolist(), ranks.astype(np.int32)[codes].reshape(2, -1)
    return _number_names(ids, titles)


def _number_names(ids: Any, titles: list[str]) -> tuple[list[Hashable], Array]:
    """Names go in the order of the file, unless all spell integers, as 3.0 does."""
    encoded = ids.dictionary_encode().combine_chunks()
    codes = np.asarray(encoded.indices).reshape(2, -1)
    names = np.array(encoded.dictionary)
    for i in np.flatnonzero(pc.match_substring_regex(encoded.dictionary, NEEDS_CLEANING)):
        names[i] = clean_name(names[i]) or None
    names[_only_titles(names, codes, titles)] = None
    as_listed = pd.unique(codes.ravel("F"))
    positions = np.empty(len(names), np.int32)
    positions[as_listed], labels = pd.factorize(names[as_listed])
    if values := as_integers(labels):
        ranks, labels = pd.factorize(np.array(values, object), sort=True)
        positions = np.append(ranks, NO_NODE)[positions]
    return labels.tolist(), positions[codes]


def _only_titles(names: Array, codes: Array, titles: list[str]) -> Array:
    """Which names only ever stand in a row that repeats the header, as in joined files."""
    # A short title, such as "A", may well be a node in another case.
    cases = [{t, t.lower(), t.upper(), t.title()} if t[1:] else {t} for t in titles]
    # Building a pandas.Index would swap the process's warning filters.
    is_source, is_target = (np.fromiter(map(case.__contains__, names), bool) for case in cases)
    is_title = is_source | is_target
    sources, targets = codes[:, is_title[codes].any(axis=0)]
    return is_title & (is_source[sources] & is_target[targets]).all()


def _stated_directions(columns: Columns, names: dict[int, str], ends: Array) -> Array | None:
    """Whether each edge is directed, or None if no column decides that."""
    directed = None
    for column, name in names.items():
        if name.casefold() == "type":
            codes, kinds = _spellings(columns, column)
            if any(kinds) and set(kinds) <= TYPES.keys():
                return np.array([TYPES[kind] for kind in kinds])[codes]
        elif name.casefold() in FLAG_NAMES:
            directed = _flags(columns, column, name, ends)
    return directed


def _flags(columns: Columns, column: int, name: str, ends: Array) -> Array | None:
    """Whether each edge is directed, by a column of flags. They count only with `directed=`."""
    request = columns.table.request
    codes, flags = _spellings(columns, column)
    if unknown := [flag for flag in flags if flag not in FLAGS]:
        if request.directed:
            request.warn(
                f"The column {name!r} holds {unknown[0][:40]!r}, so it was ignored. Write 1 for "
                "an edge that goes one way, and 0 for one that goes both ways.",
                columns.line_of(int(np.argmax(codes == flags.index(unknown[0])))),
            )
        return None
    is_arc = np.array([FLAGS[flag] for flag in flags], bool)[codes]
    if request.directed:
        return is_arc
    if not request.symmetrize and _lacks_a_way_back(ends[:, is_arc]):
        request.warn(
            f"The column {name!r} marks edges as one-way, but the list was read as undirected. "
            'Pass directed="drives" or "listens" to keep them so, or symmetrize="max" to confirm.'
        )
    return None


def _spellings(columns: Columns, column: int) -> tuple[Array, list[str]]:
    """Return which distinct cell of a column each row has, and those cells in lower case."""
    encoded = columns.cells[column].dictionary_encode().combine_chunks()
    return np.asarray(encoded.indices), [cell.casefold() for cell in encoded.dictionary.to_pylist()]


def _lacks_a_way_back(arcs: Array) -> bool:
    """Whether some of these arcs (2, count) is not also listed in reverse."""
    sources, targets = arcs.astype(np.int64)
    return not np.isin(targets << 32 | sources, sources << 32 | targets).all()

"""Point out edge lists that can be read, but probably mean something else."""

import re

import numpy as np

from ..decoding import line_at
from ..edges import Edges
from ..naming import as_integer, as_integers
from ..numerals import is_number, is_word
from ..request import Request
from .columns import Columns
from .headers import Header, describes_edge
from .table import Row, Table, split
from .titles import TOTAL

CONFIRM = 'Pass format="edgelist" to confirm that.'
UNCLOSED = re.compile(r"\([^)]*|\[[^]]*")
UNSPLIT = re.compile(r"\d+[ \t,;|][-\d \t,;|.]+")
INTEGERS_PER_STRAY = 20
NOTE = re.compile(r" # [^\W\d]")


def check_rows(rows: list[Row], header: Header, table: Table) -> None:
    """Catch rows that are not edges with attributes."""
    request = table.request
    if request.format == "edgelist":
        return
    starts = [row.cell(header.source) for row in rows]
    if all(map(UNCLOSED.fullmatch, starts)):
        raise request.error(
            f"The rows split inside brackets, which gives names such as {starts[0]!r}. Remove "
            "the brackets around rows, put double quotes around names that are tuples, or pass "
            "the right delimiter=.",
            rows[0].line,
        )
    lengths = {len(row.cells) for row in rows}
    is_ragged = header.names is None and len(lengths) > 2 and max(lengths) > 3
    if is_ragged and len(set(starts)) == len(rows):
        cells = [cell for row in rows for cell in row.cells]
        if all(map(is_word, cells)) or as_integers(cells):
            request.warn(
                "The rows look like an adjacency list, a node and then its neighbours, and were "
                f"read as one edge each. {CONFIRM} Otherwise use networkx.read_adjlist.",
                rows[0].line,
            )


def warn_of_other_ends(rows: list[Row], header: Header, request: Request) -> None:
    """The first column may hold the edge's own name, or its time, and the next two its ends."""
    if header.is_sure or request.format == "edgelist":
        return
    places = range(header.source, header.source + 3)
    first, second, third = ({row.cell(column) for row in rows} for column in places)
    # Two ends share many of their values, though not within a row.
    usual, other = (len(second & cells) / len(second | cells or {""}) for cells in (first, third))
    look_like_ends = (
        len(rows) > 3
        and other >= max(0.2, 4 * usual)
        and (len(first) > 1 or header.names is not None)
        and all(row.cell(places[1]) != row.cell(places[2]) for row in rows)
        and header.name(places[2]).casefold() != (request.weight or "weight").casefold()
    )
    if look_like_ends or (header.name(places[2]) and describes_edge(header.name(places[0]))):
        a, b, c = (repr(header.name(column) or f"column {column + 1}") for column in places)
        request.warn(
            f"{a} and {b} were taken as the two ends, but the first may describe the edge. "
            f"Pass source={b}, target={c} if it does, or source={a}, target={b} if not."
        )


def check_quotes(columns: Columns, header: Header) -> None:
    """A stray quote joins the rows up to the next one into a single cell."""
    shortest_row = max(columns.frame.shape[1] - 1, 2)
    for column in (c for c in columns.frame if columns.frame[c].dtype.kind == "O"):
        is_name = column in header.ends
        for text in (text for text in columns.spellings(column) if "\n" in text):
            is_row = len(split(text.split("\n")[1], columns.delimiter)) >= shortest_row
            if is_name or (is_row and columns.request.format != "edgelist"):
                columns.request.warn(
                    f"The cell {text[:40]!r} spans lines, and any edges on them were not read. "
                    "If it should not, close its quote."
                    + ("" if is_name else ' If it should, pass format="edgelist".'),
                    columns.line_of([*map(str.strip, columns.text(column))].index(text)),
                )
                return


def check_ids(edges: Edges, header: Header, table: Table) -> None:
    """Catch cells in the columns of ids that are more likely something else."""
    if table.request.format == "edgelist" or not len(edges.sources):
        return
    is_bare = table.request.header is None and not header.is_sure
    doubt = _counts(edges, table.sample[header.skipped]) if is_bare else None
    if not doubt and isinstance(edges.labels[0], str):
        doubt = (
            _note(edges, table)
            or (_weight(table.sample[header.skipped :], header) if is_bare else None)
            or _totals(edges)
            or _stray_name(edges)
        )
    if doubt:
        table.request.warn(*doubt)


Doubt = tuple[str, int | None] | None


def _counts(edges: Edges, first: Row) -> Doubt:
    match as_integers(first.cells):
        case [size, *columns, count] if (
            columns in ([], [size])
            and count == len(edges.sources) - 1 > 2
            and size >= len(edges.labels) - 1
        ):
            cause = "This row looks like the numbers of nodes and edges: if it is, remove it."
            return f"{cause} It was read as an edge. {CONFIRM}", first.line
    return None


def _note(edges: Edges, table: Table) -> Doubt:
    names = map(str, edges.labels if b"#" in table.text else ())
    if name := next(filter(NOTE.search, names), None):
        offset = table.text.find(name.encode())
        if table.text[offset - 1 : offset] != b'"':
            cause = f"{name!r} was read as one name. {CONFIRM}"
            remedy = "If it ends in a comment, move that to a line of its own."
            return f"{cause} {remedy}", line_at(table.text, max(offset, 0))
    return None


def _weight(rows: list[Row], header: Header) -> Doubt:
    for row in rows:
        for cell in map(row.cell, header.ends):
            if "." in cell and is_number(cell) and as_integer(cell) is None:
                cause = f"{cell!r} looks like a weight, and was read as a node."
                return f"{cause} Pass source= and target= to choose the two ends.", row.line
    return None


def _totals(edges: Edges) -> Doubt:
    node = edges.sources[-1]
    name = str(edges.labels[node])
    if not TOTAL.fullmatch(name) or node in edges.sources[:-1] or node in edges.targets[:-1]:
        return None
    cause = f"{name!r} looks like a row of totals: if it is, remove it. It was read as an edge."
    return f"{cause} {CONFIRM}", edges.line_of(len(edges.sources) - 1)


def _stray_name(edges: Edges) -> Doubt:
    """One damaged cell among integers makes every id a string, and changes their order."""
    names = list(map(str, edges.labels))
    if min(names) >= "A":  # none starts with a digit or a sign
        return None
    strays = [
        i
        for i, name in enumerate(names)
        if not name.lstrip("+-").isdigit() and ("." not in name or as_integer(name) is None)
    ]
    if len(strays) == len(names):
        return None
    if len(names) < INTEGERS_PER_STRAY * len(strays):
        strays = [i for i in strays if UNSPLIT.fullmatch(names[i])]
    for node in strays[:1]:
        for row in np.flatnonzero((edges.sources == node) | (edges.targets == node))[:1]:
            return (
                f"The ids are integers, but {names[node][:40]!r} is not, so all nodes were named "
                "by strings, in the order of the file. If this row is damaged or has another "
                'separator, correct it. If not, pass format="edgelist".'
            ), edges.line_of(int(row))
    return None

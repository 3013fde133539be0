"""Point out edge lists that can be read, but probably mean something else."""

import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..decoding import line_at
from ..edges import Edges
from ..naming import as_integer, as_integers
from ..numerals import is_number, is_word
from .columns import Columns, as_text
from .headers import Header, describes_edge
from .table import Row, Table, cells_of, split
from .titles import TOTAL

UNCLOSED = re.compile(r"\([^)]*|\[[^]]*")
UNSPLIT = re.compile(r"\d+[ \t,;|][-\d \t,;|.]+")
INTEGERS_PER_STRAY = 20
# Other ends are sought in so many columns, and have at least this share of their values in common.
SEARCHED_COLUMNS, LEAST_SHARED = 8, 0.2
NOTE = re.compile(r" # [^\W\d]")


def check_rows(header: Header, table: Table) -> None:
    """Catch rows that are not edges with attributes."""
    request, rows = table.request, table.sample[header.skipped :]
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
    is_alike = all(map(is_word, cells_of(rows))) or as_integers(cells_of(rows))
    if is_ragged and is_alike and len(set(starts)) == len(rows):
        request.warn(
            "The rows look like an adjacency list, a node and then its neighbours, and were "
            'read as one edge each. Pass format="edgelist" to confirm that, or use '
            "networkx.read_adjlist.",
            rows[0].line,
        )


def warn_of_other_ends(header: Header, table: Table) -> None:
    """The first columns may hold the edge's own name or its time, and later ones its ends."""
    request, rows = table.request, table.sample[header.skipped :]
    if header.is_sure or request.format == "edgelist":
        return
    likelier = _likelier_ends(header, rows, (request.weight or "weight").casefold())
    if header.name(header.source + 2) and describes_edge(header.name(header.source)):
        likelier = likelier or (header.source + 1, header.source + 2)
    if likelier:
        a, b, c, d = (repr(header.name(i) or f"column {i + 1}") for i in (*header.ends, *likelier))
        request.warn(
            f"{a} and {b} were taken as the two ends, but the first may describe the edge. "
            f"Pass source={c}, target={d} if it does, or source={a}, target={b} if not."
        )


def _likelier_ends(header: Header, rows: list[Row], weight: str) -> tuple[int, int] | None:
    """Two ends share many of their values, though not within a row."""
    places = range(header.source, header.source + SEARCHED_COLUMNS)
    values = {column: {row.cell(column) for row in rows} for column in places}

    def shared(pair: tuple[int, int]) -> float:
        one, other = (values[column] for column in pair)
        return len(one & other - {""}) / len(one | other)

    # A few rows prove little, and so does a star, unless a header shows that there are attributes.
    if len(rows) < (3 if header.names else 4) or not (header.names or len(values[places[0]]) > 1):
        return None
    pairs = [
        (i, j)
        for i, j in combinations(places[1:], 2)
        if header.name(j).casefold() != weight and all(row.cell(i) != row.cell(j) for row in rows)
    ]
    best = max(pairs, key=shared, default=None)
    return best if best and shared(best) >= max(LEAST_SHARED, 4 * shared(header.ends)) else None


def check_quotes(columns: Columns) -> None:
    """A stray quote joins the rows up to the next one into a single cell."""
    frame, table = columns.frame, columns.table
    for column in (c for c in frame if frame[c].dtype.kind == "O" and b'"' in table.text):
        is_name = column in columns.header.ends
        for text in (text for text in columns.spellings(column) if "\n" in text):
            is_row = len(split(text.split("\n")[1], table.delimiter)) >= max(frame.shape[1] - 1, 2)
            if is_name or (is_row and table.request.format != "edgelist"):
                table.request.warn(
                    f"The cell {text[:40]!r} spans lines, and any edges on them were not read. "
                    "If it should not, close its quote."
                    + ("" if is_name else ' If it should, pass format="edgelist".'),
                    columns.line_of([*map(str.strip, as_text(frame[column]))].index(text)),
                )
                return


def check_ids(edges: Edges, header: Header, table: Table) -> None:
    """Warn of the first cell in the columns of ids that is more likely something else."""
    is_open = table.request.format != "edgelist" and len(edges.sources)
    if is_open and (doubt := next(_doubtful_ids(edges, header, table), None)):
        table.request.warn(f'{doubt[0]} If it is right, pass format="edgelist".', doubt[1])


def _doubtful_ids(edges: Edges, header: Header, table: Table) -> Iterator[tuple[str, int | None]]:
    """Each doubt with its remedy, and its line."""
    rows, n_edges = table.sample[header.skipped :], len(edges.sources)
    is_bare = table.request.header is None and not header.is_sure
    match as_integers(rows[0].cells) if is_bare else None:
        case [size, *columns, count] if columns in ([], [size]) and count == n_edges - 1 > 2:
            if size >= len(edges.labels) - 1:
                yield (
                    "This edge looks like the numbers of nodes and edges. Remove it.",
                    rows[0].line,
                )
    if not isinstance(edges.labels[0], str):
        return
    names = list(map(str, edges.labels))
    if b"#" in table.text and (name := next(filter(NOTE.search, names), None)):
        offset = table.text.find(name.encode())
        if table.text[offset - 1 : offset] != b'"':
            doubt = f"{name!r} was read as one name. Give a comment a line of its own."
            yield doubt, line_at(table.text, max(offset, 0))
    for row in rows if is_bare else ():
        for cell in map(row.cell, header.ends):
            if "." in cell and is_number(cell) and as_integer(cell) is None:
                yield f"The node {cell!r} looks like a weight. Pass source= and target=.", row.line
    last = edges.sources[-1]
    if TOTAL.fullmatch(names[last]) and last not in np.r_[edges.sources[:-1], edges.targets[:-1]]:
        yield f"{names[last]!r} looks like a row of totals. Remove it.", edges.line_of(n_edges - 1)
    for node in _strays(names)[:1]:
        doubt = (
            f"The ids are integers, but {names[node][:40]!r} is not, so all nodes were named by "
            "strings, in the order of the file. If this row is damaged or has another separator, "
            "correct it."
        )
        for index in np.flatnonzero((edges.sources == node) | (edges.targets == node)):
            yield doubt, edges.line_of(int(index))


def _strays(names: list[str]) -> list[int]:
    """The few names among integers, which make every id a string and change their order."""
    if min(names) >= "A":  # none starts with a digit or a sign
        return []
    strays = [
        i
        for i, name in enumerate(names)
        if not name.lstrip("+-").isdigit() and ("." not in name or as_integer(name) is None)
    ]
    if len(names) >= INTEGERS_PER_STRAY * len(strays):
        return strays
    return [i for i in strays if len(strays) < len(names) and UNSPLIT.fullmatch(names[i])]

"""Warn of edge lists that can be read, but probably mean something else."""

import re
from collections.abc import Iterator
from itertools import chain, combinations

import numpy as np
import pyarrow.compute as pc

from ..edges import Edges
from ..naming import as_integer, as_integers
from ..numerals import is_number, is_word
from .columns import Columns
from .headers import Header, describes_edge
from .table import Row, Table, cells_of, split
from .titles import TOTAL

# Names that show a row was split wrongly: "(0" from a tuple, "3;4;0.5", and "Bern # capital".
UNCLOSED = re.compile(r"\([^)]*|\[[^]]*")
UNSPLIT = re.compile(r"\d+[ \t,;|][-\d \t,;|.]+")
NOTE = re.compile(r" # [^\W\d]")
# A name among at least so many integer ids is suspect.
INTEGERS_PER_STRAY = 20
# Other ends are sought in so many columns, and have at least this share of their values in common.
SEARCHED_COLUMNS = 8
LEAST_SHARED = 0.2
# A message that says what may be wrong and how to mend it, and the line that shows it.
Doubt = tuple[str, int | None]


def check_rows(header: Header, table: Table) -> None:
    """Refuse rows split inside brackets, and warn if the ends seem to be in other columns.

    The first columns may hold the edge's own name or its time, and later ones its ends.
    """
    request = table.request
    rows = table.sample
    first, _ = header.ends
    if request.format == "edgelist":
        return
    if all(UNCLOSED.fullmatch(row.cell(first)) for row in rows):
        raise request.error(
            f"The rows split inside brackets, which gives names such as {rows[0].cell(first)!r}. "
            "Remove the brackets, put double quotes around such names, or pass delimiter=.",
            rows[0].line,
        )
    if header.is_sure:
        return
    likelier = _likelier_ends(header, rows, (request.weight or "weight").casefold())
    if header.name(first + 2) and describes_edge(header.name(first)):
        likelier = likelier or (first + 1, first + 2)
    if likelier:
        a, b, c, d = (repr(header.name(i) or f"column {i + 1}") for i in (*header.ends, *likelier))
        request.warn(
            f"{a} and {b} were taken as the two ends, but the first may describe the edge. "
            f"Pass source={c}, target={d} if it does, or source={a}, target={b} if not."
        )


def _likelier_ends(header: Header, rows: list[Row], weight: str) -> tuple[int, int] | None:
    """Two later columns that look more like the ends than the chosen ones do, if there are any.

    Two ends share many of their values, though not within a row.
    """
    places = range(header.ends[0], header.ends[0] + SEARCHED_COLUMNS)
    first, *later = places
    values = {column: {row.cell(column) for row in rows} for column in places}

    def shared(pair: tuple[int, int]) -> float:
        one, other = (values[column] for column in pair)
        return len(one & other - {""}) / len(one | other)

    # A few rows prove little, and so does a star, unless a header shows that there are attributes.
    fewest_rows = 3 if header.names else 4
    is_star = len(values[first]) == 1
    if len(rows) < fewest_rows or (is_star and not header.names):
        return None
    pairs = [
        (i, j)
        for i, j in combinations(later, 2)
        if header.name(j).casefold() != weight and all(row.cell(i) != row.cell(j) for row in rows)
    ]
    best = max(pairs, key=shared, default=None)
    return best if best and shared(best) >= max(LEAST_SHARED, 4 * shared(header.ends)) else None


def check_edges(edges: Edges, columns: Columns, header: Header) -> None:
    """Warn of the first sign that the rows are something other than edges with attributes."""
    table = columns.table
    if table.request.format != "edgelist" and edges.ends.size:
        doubts = chain(_odd_rows(edges, columns, header), _odd_names(edges, table, header))
        if first := next(doubts, None):
            doubt, line = first
            table.request.warn(f'{doubt} If it is right, pass format="edgelist".', line)


def _odd_rows(edges: Edges, columns: Columns, header: Header) -> Iterator[Doubt]:
    """Signs of an adjacency list, of a first row of counts, and of a stray quote."""
    table = columns.table
    rows = columns.table.sample
    lengths = {len(row.cells) for row in rows}
    starts = {row.cell(header.ends[0]) for row in rows}
    is_ragged = header.names is None and len(lengths) > 2 and max(lengths) > 3
    is_alike = all(map(is_word, cells_of(rows))) or as_integers(cells_of(rows))
    if is_ragged and is_alike and len(starts) == len(rows):
        doubt = "The rows look like an adjacency list, and were read as one edge each."
        yield f"{doubt} Use networkx.read_adjlist.", rows[0].line
    match as_integers(rows[0].cells) if _columns_are_guessed(header, table) else None:
        case [size, *again, count] if again in ([], [size]) and size >= len(edges.labels) - 1:
            if count == len(edges.weights) - 1 > 2:
                yield "This looks like the numbers of nodes and edges. Remove it.", rows[0].line
    # A stray quote joins the rows up to the next one into a single cell.
    for column, cells in enumerate(columns.cells if b'"' in table.text else []):
        for cell in cells.filter(pc.match_substring(cells, "\n")).to_pylist():
            width = len(split(cell.split("\n")[1], table.delimiter))
            if column in header.ends or width >= max(len(columns.cells) - 1, 2):
                doubt = f"{cell[:40]!r} spans lines, and no edge on them was read. Close its quote."
                yield doubt, columns.line_of(pc.index(cells, cell).as_py())


def _odd_names(edges: Edges, table: Table, header: Header) -> Iterator[Doubt]:
    """Signs of names that are really comments, weights, totals or damaged rows."""
    if not isinstance(edges.labels[0], str):
        return
    names = list(map(str, edges.labels))
    last = edges.ends[0, -1]

    def lines_with(node: int) -> Iterator[int | None]:
        return map(edges.line_of, np.flatnonzero((edges.ends == node).any(axis=0)).tolist())

    name = next(filter(NOTE.search, names), None) if b"#" in table.text else None
    if name and f'"{name}'.encode() not in table.text:
        for line in lines_with(names.index(name)):
            yield f"{name!r} was read as one name. Give a comment a line of its own.", line
    for row in table.sample if _columns_are_guessed(header, table) else ():
        for cell in map(row.cell, header.ends):
            if "." in cell and is_number(cell) and as_integer(cell) is None:
                yield f"The node {cell!r} looks like a weight. Pass source= and target=.", row.line
    if TOTAL.fullmatch(names[last]) and last not in edges.ends[:, :-1]:
        yield f"{names[last]!r} looks like a row of totals. Remove it.", next(lines_with(last))
    for node in _strays(names)[:1]:
        doubt = f"The ids are integers, but {names[node][:40]!r} is not, so all are now strings."
        for line in lines_with(node):
            yield f"{doubt} If this row is damaged or has another separator, correct it.", line


def _columns_are_guessed(header: Header, table: Table) -> bool:
    """Whether neither the caller nor a header has said what the first row and columns hold."""
    return table.request.header is None and not header.is_sure


def _strays(names: list[str]) -> list[int]:
    """The positions of a few names among integers, which turn every id into a string."""
    if min(names) >= "A":  # none starts with a digit or a sign
        return []
    others = (i for i, name in enumerate(names) if not name.lstrip("+-").isdigit())
    strays = [i for i in others if as_integer(names[i]) is None]
    if len(names) >= INTEGERS_PER_STRAY * len(strays):
        return strays
    return [i for i in strays if len(strays) < len(names) and UNSPLIT.fullmatch(names[i])]

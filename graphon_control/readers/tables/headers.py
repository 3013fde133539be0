"""Find the header of an edge list, and the two columns that hold the ends of the edges.

In order of trust: the names passed as source= and target=; names that are known to mean ends;
and a first row that differs from the others, as words over numbers do.
"""

import re
from itertools import dropwhile
from typing import NamedTuple

from ..edges import matching
from ..naming import clean_name, counts_up
from ..numerals import has_word, is_number, is_word
from ..request import quoted
from .table import SPACES, Row, Table
from .titles import (
    SEARCHED_ROWS,
    all_numbers,
    has_units,
    recurs,
    title_rows,
    warn_of_lost_edges,
    warn_of_lost_header,
)

END_NAMES = [
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("source", "destination"),
    ("source", "dest"),
    ("origin", "destination"),
    ("origin", "dest"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("fbus", "tbus"),
    ("init", "term"),
]
# Pairs such as "u v" or "node1 node2" may also be nodes or attributes. So they count as ends only
# in the first columns, or after one that describes the edge itself (EDGE_NAME).
LEADING_NAMES = re.compile(
    r"u v|i j|row col(umn)?|tail head|head tail|start end|ego alter"
    r"|(from|source|src|start|origin)(?P<kind>\w+) (to|target|dst|dest|destination|end)(?P=kind)"
    r"|(?P<stem>[nv]|(node|vertex|bus|user|person|gene|protein)?(id)?)(?<=.)"
    r"(1 (?P=stem)2|0 (?P=stem)1|a (?P=stem)b)"
)
EDGE_NAME = re.compile(r"(edge|link|line|branch|pipe)?(id|no|nr|number|name)?|index|weight")
NUMBERED_END = re.compile(r"(node|vertex|bus)(id)?(\d+|[a-z])")
# What "from_node_id" has beyond "from".
FILLER = re.compile(r"node|vertex|name|(?<=..)bus|id$")
COLUMN = re.compile(r"column ?([1-9]\d{0,5})", re.IGNORECASE)
YEAR = re.compile(r"(19|20)\d\d")


class Header(NamedTuple):
    """The columns of an edge list. Its edges start with row `skipped` of the table's sample."""

    names: list[str] | None
    skipped: int
    ends: tuple[int, int]
    is_sure: bool = True  # False if the ends are merely the first two columns

    def name(self, column: int) -> str:
        return self.names[column] if self.names and column < len(self.names) else ""


def find_header(table: Table) -> Header:
    """The header by its names, or else by how the first row differs from the others."""
    if table.names:
        ends = known_ends(table.names) or _leading_ends(table.names, table)
        header = Header(table.names, 0, ends or (0, 1), is_sure=bool(ends))
    else:
        header = _header_with_chosen_names(table) or named_header(table) or _unnamed_header(table)
        if header.names and has_units(table.sample[header.skipped :]):
            header = header._replace(skipped=header.skipped + 1)
    return header if table.request.source is None else _with_chosen_ends(header, table)


def named_header(table: Table) -> Header | None:
    """The header, if it names the two ends in a known way. It may be the last comment."""
    if table.request.header is False:
        return None
    rows = table.sample
    first = title_rows(table)
    for index, row in enumerate(rows[:SEARCHED_ROWS]):
        later = [other for other in rows[index + 1 :] if other.cells != row.cells]
        has_weight = "weight" in map(str.casefold, row.cells)
        leading = _leading_ends(row.cells, table) if index == first else None
        # Names that come again below are nodes. It takes both of a known pair, or one of another.
        for ends, too_many in (known_ends(row.cells), all), (leading, any):
            are_nodes = ends and too_many(recurs(row.cells[i], later) for i in ends)
            if ends and (has_weight or not are_nodes) and not any(map(is_number, row.cells)):
                return _header(row, index + 1, ends, table)
        if row.cells[0] and any(row.cells[0] in other.cells[:2] for other in later):
            break  # the data have begun
    for row in table.comments[-1:]:
        ends = known_ends(row.cells) or _leading_ends(row.cells, table)
        if ends and len(row.cells) == max(len(other.cells) for other in rows):
            return Header(row.cells, 0, ends)
    return None


def _header(row: Row, skipped: int, ends: tuple[int, int], table: Table) -> Header:
    """This row as the header, moved right by one if the rows below start with their numbers.

    R and pandas number the rows, and between spaces that column has no place in the header.
    """
    later = [other for other in table.sample[skipped:] if other.cells != row.cells]
    if later[1:] and all(len(other.cells) == len(row.cells) + 1 for other in later):
        # The sources of a path count up too, so look for R's quotes, an indent or a named node.
        is_marked = table.text.startswith((b'"', b" "), table.offset_of(row.line))
        if (is_marked or is_word(later[0].cells[1])) and counts_up([r.cells[0] for r in later]):
            return Header(["", *row.cells], skipped, (ends[0] + 1, ends[1] + 1))
    return Header(row.cells, skipped, ends)


def column_number(name: str | None) -> int | None:
    """The position that a name such as "column 2" stands for."""
    match = COLUMN.fullmatch((name or "").strip())
    return int(match[1]) - 1 if match else None


def describes_edge(name: str) -> bool:
    """Whether a column of this name is more likely about the edge than one of its ends."""
    return bool(EDGE_NAME.fullmatch(_key(name)))


def _header_with_chosen_names(table: Table) -> Header | None:
    """The first row, or else the last comment, with the names passed as source= and target=."""
    request = table.request
    chosen = [name for name in (request.source, request.target) if column_number(name) is None]
    wanted = {clean_name(name).casefold() for name in chosen if name}
    if not wanted or request.header is False:
        return None
    rows = list(enumerate(table.sample[:SEARCHED_ROWS], start=1))
    rows += [(0, comment) for comment in table.comments[-1:]]
    for skipped, row in rows:
        if wanted <= set(map(str.casefold, row.cells)):
            return _header(row, skipped, (0, 1), table)
    return None


def _with_chosen_ends(header: Header, table: Table) -> Header:
    """The header with the ends that source= and target= name."""
    request = table.request
    names = header.names or []
    width = max([len(names), *(len(row.cells) for row in table.sample[header.skipped :])])
    ends = []
    for keyword, name in (("source", request.source or ""), ("target", request.target or "")):
        matches = matching(name, names)
        number = column_number(name)
        if not matches and number is not None and number < width:
            matches = [number]
        if len(matches) != 1:
            raise request.error(
                f"{keyword}={name!r} names {'several columns' if matches else 'no column'}. Pass a "
                f"name ({quoted(names[:20])}) or a position from 'column 1' to 'column {width}'."
            )
        ends += matches
    if ends[0] == ends[1]:
        raise request.error("source= and target= name the same column. Pass one for each end.")
    return Header(header.names, header.skipped, (ends[0], ends[1]))


def _unnamed_header(table: Table) -> Header:
    """The header of a list in which no names tell the ends. They are its first two columns."""
    request = table.request
    start = title_rows(table)
    rows = table.sample[start:]
    first, *later = rows
    margin = min(row.indent for row in rows)
    source = column_number(request.source)
    target = column_number(request.target)
    ends = (margin, margin + 1) if source is None or target is None else (source, target)
    is_header = request.header
    if is_header is None:
        if _numbers_the_columns(first, later, margin, table):
            return Header(None, start + 1, (first.indent, first.indent + 1), is_sure=False)
        is_header = _looks_like_header(first, later, ends, table)
    if is_header:
        names = first.cells + [""] * (margin + 2 - len(first.cells))
        return Header(names, start + 1, ends, is_sure=False)
    warn_of_lost_edges(table.sample[:start], rows, table)
    if start:
        warn_of_lost_header(table.sample[start - 1], table)
    return Header(None, start, ends, is_sure=False)


def _numbers_the_columns(first: Row, later: list[Row], margin: int, table: Table) -> bool:
    """Whether the first row is pandas' 0, 1, 2 for columns without names, and not an edge."""
    indent = first.indent
    numbers = first.cells[indent:]
    if len(numbers) < 2 or numbers != list(map(str, range(len(numbers)))) or len(later) < 2:
        return False
    if any(len(row.cells) != len(first.cells) for row in later):
        return False
    columns = list(zip(*(row.cells[indent:] for row in later)))
    if indent == margin + 1 or all(map(is_word, columns[0] + columns[1])):
        return True
    if len(later) > 2 and any(all("." in cell for cell in column) for column in columns):
        _warn_of_first_row(numbers, first, table)
    return False


def _key(cell: str) -> str:
    """A name in lower case, with letters and digits only."""
    return re.sub(r"[\W_]", "", cell.casefold())


def known_ends(cells: list[str]) -> tuple[int, int] | None:
    """The columns with names such as Source and Target."""
    keys = [FILLER.sub("", _key(cell)) for cell in cells]
    for source, target in END_NAMES:
        if source in keys and target in keys:
            return keys.index(source), keys.index(target)
    return None


def _leading_ends(cells: list[str], table: Table) -> tuple[int, int] | None:
    """The ends by weaker signs: the two columns beside a weight, or `LEADING_NAMES`."""
    filled = [column for column, cell in enumerate(cells) if cell]
    others = [column for column in filled if cells[column].casefold() != "weight"]
    if len(others) == 2 == len(filled) - 1 and table.delimiter != SPACES:  # else maybe a title
        return others[0], others[1]
    numbered = [column for column in filled if NUMBERED_END.fullmatch(_key(cells[column]))]
    body = [tuple(row.cells) for row in table.sample[-len(cells) :]]
    if len(numbered) == 2 and body != list(zip(*body)):  # a symmetric matrix has labels
        filled = numbered
    filled = list(dropwhile(lambda column: describes_edge(cells[column]), filled))
    keys = [_key(cells[column]) for column in filled[:3]]
    if not LEADING_NAMES.fullmatch(" ".join(keys[:2])):
        return None
    # The labels of a matrix count on, as in V1 V2 V3.
    next_label = keys[1][:-1] + chr(ord(keys[1][-1]) + 1)
    if keys[2:] == [next_label] and next_label != "w":  # but "u v w" is an edge and its weight
        return None
    return filled[0], filled[1]


def _looks_like_header(first: Row, later: list[Row], places: tuple[int, int], table: Table) -> bool:
    """Whether the first row has words over columns of numbers. A doubtful one gets a warning."""
    ends = [first.cells[column] for column in places if column < len(first.cells)]
    words = list(filter(is_word, ends))
    if not later or not words or any(recurs(word, later) for word in words):
        return False
    over_numbers = any(
        is_word(cell) and all_numbers(later, column) for column, cell in enumerate(first.cells)
    )
    if over_numbers and words == ends and not any(map(is_number, first.cells)):
        return True
    names = [row.cells[column] for row in later for column in places if column < len(row.cells)]
    is_stray = over_numbers and not has_word(names)
    has_weight = any(map(is_number, first.cells[max(places) + 1 :]))
    is_odd_pair = len(set(names)) < len(names) and not has_weight  # the other nodes come again
    # A title such as "Power grid 2020".
    dated = [row for row in [first, *later] if YEAR.fullmatch(row.cells[-1])]
    is_dated = dated == [first] and table.delimiter == SPACES and first.cells[2:] and later[1:]
    is_doubtful = is_stray or (words == ends and (is_odd_pair or is_dated))
    if is_doubtful and set(ends).isdisjoint(names):
        _warn_of_first_row(ends, first, table)
    return False


def _warn_of_first_row(cells: list[str], first: Row, table: Table) -> None:
    table.request.warn(
        f"The first row ({', '.join(cells)}) could be a header or a title, and was read as an "
        "edge. Pass header=True or header=False, or start a title with #.",
        first.line,
    )

"""Find the header of an edge list."""

import re
from itertools import dropwhile
from typing import NamedTuple

from ..numerals import is_number, is_word
from .table import SPACES, Row, Table
from .titles import SEARCHED_ROWS, all_numbers, recurs, title_rows, warn_of_lost_edges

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
]
# These may also be nodes or other attributes, so only an edge's own name may stand before them.
LEADING_NAMES = re.compile(
    r"u v|i j|row col(umn)?|tail head|head tail|start end|ego alter"
    r"|(from|source|src|start|origin)(?P<kind>\w+) (to|target|dst|dest|destination|end)(?P=kind)"
    r"|(?P<stem>[nv]|(node|vertex|bus|user|person|gene|protein)?(id)?)(?<=.)"
    r"(1 (?P=stem)2|0 (?P=stem)1|a (?P=stem)b)"
)
EDGE_NAME = re.compile(r"(edge|link|line|branch|pipe)?(id|no|nr|number|name)?|index|weight")
NUMBERED_END = re.compile(r"(node|vertex|bus)(id)?(\d+|[a-z])")
FILLER = re.compile(r"node|vertex|name|(?<=..)bus|id$")
UNIT = re.compile(r"\[.*\]|\(.*\)|-?")
YEAR = re.compile(r"(19|20)\d\d")


class Header(NamedTuple):
    """The columns of an edge list. Its edges start with row `skipped` of the table's sample."""

    names: list[str] | None
    skipped: int
    source: int
    target: int


def named_header(table: Table) -> Header | None:
    """The header, if it names the two ends in a known way. It may be the last comment."""
    rows = table.sample
    if table.names:
        return Header(table.names, 0, 0, 1)
    if table.request.header is False:
        return None
    first = title_rows(table)
    for index, row in enumerate(rows[:SEARCHED_ROWS]):
        later = [other for other in rows[index + 1 :] if other.cells != row.cells]
        if not any(map(is_number, row.cells)):
            has_weight = "weight" in map(str.casefold, row.cells)
            # Names that come again in the rows below are nodes.
            for ends, too_many in (
                (_named_ends(row.cells), all),
                (_leading_ends(row.cells, table) if index == first else None, any),
            ):
                if ends and (has_weight or not too_many(recurs(row.cells[i], later) for i in ends)):
                    shift = int(_has_row_numbers(row, later, table))
                    names = [""] * shift + row.cells
                    return Header(names, index + 1, ends[0] + shift, ends[1] + shift)
        if row.cells[0] and any(row.cells[0] in other.cells[:2] for other in later):
            break  # the data have begun
    for row in table.comments[-1:]:
        ends = _named_ends(row.cells) or _leading_ends(row.cells, table)
        if ends and rows and len(row.cells) == max(len(other.cells) for other in rows):
            return Header(row.cells, 0, *ends)
    return None


def find_header(table: Table) -> Header:
    """The header by its names, or else by how the first row differs from the others."""
    if header := named_header(table):
        return header._replace(skipped=header.skipped + _has_units(header, table))
    start = title_rows(table)
    first, *later = table.sample[start:]
    margin = min(_indent(row) for row in table.sample[start:])
    is_header = table.request.header
    if is_header is None:
        if _numbers_the_columns(first, later, margin, table):
            return Header(None, start + 1, _indent(first), _indent(first) + 1)
        is_header = _looks_like_header(first, later, margin, table)
    if not is_header:
        warn_of_lost_edges(table.sample[:start], table.sample[start:], table)
    names = first.cells + [""] * (margin + 2 - len(first.cells)) if is_header else None
    has_id = names and len(names) > margin + 2 and EDGE_NAME.fullmatch(_key(names[margin]))
    if names and has_id and table.request.format != "edgelist":
        table.request.warn(
            f"The columns {names[margin]!r} and {names[margin + 1]!r} were taken as the two ends, "
            'but the first may describe the edge. Pass format="edgelist" to confirm that, '
            "or call the ends Source and Target.",
            first.line,
        )
    return Header(names, start + is_header, margin, margin + 1)


def _has_units(header: Header, table: Table) -> bool:
    """Whether the row under the header is one such as "[-], [-], [km]"."""
    rows = table.sample[header.skipped :]
    return (
        len(rows) > 1
        and all(map(UNIT.fullmatch, rows[0].cells))
        and not any(cell.startswith(("[", "(")) for row in rows[1:] for cell in row.cells)
        and not any("-" in row.cells for row in rows[1:])
    )


def _numbers_the_columns(first: Row, later: list[Row], margin: int, table: Table) -> bool:
    """pandas heads columns that have no names with 0, 1, 2, which may also be an edge."""
    indent = _indent(first)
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


def _has_row_numbers(header: Row, rows: list[Row], table: Table) -> bool:
    """R and pandas number the rows, and between spaces that column has no place in the header."""
    if len(rows) < 2 or any(len(row.cells) != len(header.cells) + 1 for row in rows):
        return False
    # The sources of a path count up too, so look for R's quotes, an indent or a named node.
    is_marked = table.text.startswith((b'"', b" "), table.offset_of(header.line))
    first = int(rows[0].cells[0] != "0")
    return (is_marked or is_word(rows[0].cells[1])) and all(
        row.cells[0] == str(number) for number, row in enumerate(rows, start=first)
    )


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.casefold())


def _named_ends(cells: list[str]) -> tuple[int, int] | None:
    keys = [FILLER.sub("", _key(cell)) for cell in cells]
    for source, target in END_NAMES:
        if source in keys and target in keys:
            return keys.index(source), keys.index(target)
    return None


def _leading_ends(cells: list[str], table: Table) -> tuple[int, int] | None:
    filled = [column for column, cell in enumerate(cells) if cell]
    others = [column for column in filled if cells[column].casefold() != "weight"]
    if len(others) == 2 == len(filled) - 1 and table.delimiter != SPACES:  # else maybe a title
        return others[0], others[1]
    numbered = [column for column in filled if NUMBERED_END.fullmatch(_key(cells[column]))]
    body = [tuple(row.cells) for row in table.sample[-len(cells) :]]
    if len(numbered) == 2 and body != list(zip(*body)):  # a symmetric matrix has labels
        filled = numbered
    filled = list(dropwhile(lambda column: EDGE_NAME.fullmatch(_key(cells[column])), filled))
    keys = [_key(cells[column]) for column in filled[:3]]
    if not LEADING_NAMES.fullmatch(" ".join(keys[:2])):
        return None
    # The labels of a matrix count on, as in V1 V2 V3.
    next_label = keys[1][:-1] + chr(ord(keys[1][-1]) + 1)
    return None if keys[2:] == [next_label] and next_label != "w" else (filled[0], filled[1])


def _indent(row: Row) -> int:
    return next(column for column, cell in enumerate(row.cells) if cell)


def _looks_like_header(first: Row, later: list[Row], margin: int, table: Table) -> bool:
    ends = first.cells[margin : margin + 2]
    words = list(filter(is_word, ends))
    if not later or not words or any(recurs(word, later) for word in words):
        return False
    over_numbers = any(
        is_word(cell) and all_numbers(later, column) for column, cell in enumerate(first.cells)
    )
    if over_numbers and words == ends and not any(map(is_number, first.cells)):
        return True
    names = [cell for row in later for cell in row.cells[margin : margin + 2]]
    is_odd_pair = words == ends and len(set(names)) < len(names)  # the other nodes come again
    is_stray = over_numbers and not any(map(is_word, names))
    is_connected = bool(set(ends).intersection(names))
    has_weight = any(map(is_number, first.cells[margin + 2 :]))
    is_odd = is_stray or (is_odd_pair and not has_weight)
    if (is_odd or (words == ends and _ends_in_year(first, later, table))) and not is_connected:
        _warn_of_first_row(ends, first, table)
    return False


def _ends_in_year(first: Row, later: list[Row], table: Table) -> bool:
    """Whether the row is one such as "Power grid 2020", unlike those below."""
    is_dated = table.delimiter == SPACES and len(first.cells) > 2 and len(later) > 1
    years = [bool(YEAR.fullmatch(row.cells[-1])) for row in [first, *later]]
    return is_dated and years[0] and not any(years[1:])


def _warn_of_first_row(cells: list[str], first: Row, table: Table) -> None:
    table.request.warn(
        f"The first row ({', '.join(cells)}) could be a header or a title, and was read as an "
        "edge. Pass header=True or header=False, or start a title with #.",
        first.line,
    )

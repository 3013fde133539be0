"""Point out edge lists that can be read, but probably mean something else."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from ..decoding import line_at
from ..edges import Edges
from ..naming import as_integer, as_integers
from ..numerals import is_number, is_word
from .columns import Columns
from .headers import Header, named_header
from .table import Row, Table, split

CONFIRM = 'Pass format="edgelist" to confirm that.'
IF_RIGHT = 'If it should, pass format="edgelist".'
UNCLOSED = re.compile(r"\([^)]*|\[[^]]*")
UNSPLIT = re.compile(r"\d+[ \t,;|][-\d \t,;|.]+")
INTEGERS_PER_STRAY = 20
NOTE = re.compile(r" # [^\W\d]")


def check_rows(rows: list[Row], header: Header, table: Table) -> None:
    """Catch rows that are not edges with attributes."""
    request = table.request
    if request.format == "edgelist":
        return
    starts = ["".join(row.cells[header.source : header.source + 1]) for row in rows]
    if all(map(UNCLOSED.fullmatch, starts)):
        raise request.error(
            f"The rows split inside brackets, which gives names such as {starts[0]!r}. Remove "
            "the brackets around rows, and put double quotes around names that are tuples.",
            rows[0].line,
        )
    lengths = {len(row.cells) for row in rows}
    is_ragged = header.names is None and len(lengths) > 2 and max(lengths) > 3
    if is_ragged and len(set(starts)) == len(rows) and _are_alike(rows):
        request.warn(
            "The rows look like an adjacency list, a node and then its neighbours, and were "
            f"read as one edge each. {CONFIRM} For an adjacency list use networkx.read_adjlist.",
            rows[0].line,
        )


def check_quotes(columns: Columns) -> None:
    """A stray quote joins the rows up to the next one into a single cell."""
    table = columns.table
    shortest_row = max(columns.width - 1, 2)
    for row, column, text in columns.spanning_cells():
        _, second_line, *_ = text.split("\n")
        is_row = len(split(second_line, table.delimiter)) >= shortest_row
        if column in columns.ids or (is_row and table.request.format != "edgelist"):
            kind = "name" if column in columns.ids else "cell"
            table.request.warn(
                f"The {kind} {text[:40]!r} spans lines, and any edges on them were not read. "
                "If it should not, close its quote." + ("" if kind == "name" else f" {IF_RIGHT}"),
                columns.line_of(row),
            )
            return


def check_ids(edges: Edges, header: Header, table: Table) -> None:
    """Catch cells in the columns of ids that are more likely something else."""
    if table.request.format == "edgelist" or not len(edges.sources):
        return
    is_bare = table.request.header is None and not named_header(table)
    if is_bare:
        _warn_of_counts(edges, header, table)
    if isinstance(edges.labels[0], str) and not (
        _warn_of_notes(edges.labels, table) or (is_bare and _warn_of_weights(header, table))
    ):
        _warn_of_stray_names(edges, table)


def _warn_of_counts(edges: Edges, header: Header, table: Table) -> None:
    first = table.sample[header.skipped]
    match as_integers(first.cells):
        case [size, *columns, count] if (
            columns in ([], [size])
            and count == len(edges.sources) - 1 > 2
            and size >= len(edges.labels) - 1
        ):
            table.request.warn(
                "This row looks like the numbers of nodes and edges: if it is, remove it. "
                f"It was read as an edge. {CONFIRM}",
                first.line,
            )


def _warn_of_weights(header: Header, table: Table) -> bool:
    for row in table.sample[header.skipped :]:
        for cell in row.cells[header.source : header.target + 1]:
            if "." in cell and is_number(cell) and as_integer(cell) is None:
                table.request.warn(
                    f"{cell!r} looks like a weight, and was read as a node. {CONFIRM}", row.line
                )
                return True
    return False


def _warn_of_stray_names(edges: Edges, table: Table) -> None:
    """One damaged cell among integers makes every id a string, and changes their order."""
    names = [str(label) for label in edges.labels]
    strays = [i for i, name in enumerate(names) if not _spells_integer(name)]
    if len(strays) == len(names):
        return
    if len(names) < INTEGERS_PER_STRAY * len(strays):
        strays = [i for i in strays if UNSPLIT.fullmatch(names[i])]
    for node in strays[:1]:
        rows = np.flatnonzero((edges.sources == node) | (edges.targets == node))
        if rows.size:
            table.request.warn(
                f"The ids are integers, but {names[node][:40]!r} is not, so all nodes were named "
                "by strings, in the order of the file. If this row is damaged or has another "
                'separator, correct it. If not, pass format="edgelist".',
                edges.line_of(int(rows[0])),
            )


def _spells_integer(name: str) -> bool:
    return name.lstrip("+-").isdigit() or ("." in name and as_integer(name) is not None)


def _are_alike(rows: list[Row]) -> bool:
    """Whether all the cells are integers, or all are names."""
    cells = [cell for row in rows for cell in row.cells]
    return all(map(is_word, cells)) or as_integers(cells) is not None


def _warn_of_notes(labels: Sequence[Hashable], table: Table) -> bool:
    for label in labels if b" # " in table.text else ():
        if isinstance(label, str) and NOTE.search(label):
            offset = table.text.find(label.encode())
            if table.text[offset - 1 : offset] != b'"':
                table.request.warn(
                    f"{label!r} was read as one name. If it ends in a comment, move that to a "
                    "line of its own. If not, put the name in double quotes.",
                    line_at(table.text, max(offset, 0)),
                )
                return True
    return False

"""The bulk of a table as Arrow columns of strings."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ...support.checks import Array
from ..decoding import line_at
from .table import SPACES, Table

# Every row is filled up to the longest, so none may have more cells than this beyond the usual.
SPARE_CELLS = 100
BLANKS = "".join(filter(str.isspace, map(chr, range(0x3001))))
# So many bytes show whether a space ends each row.
FIRST_BYTES = 1000


class Columns(NamedTuple):
    """The trimmed cells of some of a table's rows."""

    cells: list[Any]  # an Arrow array for each column
    table: Table
    rows: Array  # which of the table's rows these are
    n_rows: int  # in the table

    def select(self, rows: Array) -> "Columns":
        return self._replace(cells=[cells.take(rows) for cells in self.cells], rows=self.rows[rows])

    def filled(self, column: int) -> Array:
        """The rows whose cell in this column is not empty."""
        return np.flatnonzero(pc.binary_length(self.cells[column]))

    def line_of(self, row: int) -> int | None:
        """The line of the file on which this row starts."""
        text = self.table.text
        start = self.table.start
        index = self.rows[row]
        breaks = np.flatnonzero(np.frombuffer(text, np.uint8, offset=start) == ord("\n"))
        lines = np.flatnonzero(np.diff(breaks, prepend=-1, append=len(text) - start) > 1)
        if len(lines) == self.n_rows:  # each row has one line, and the others are empty
            return line_at(text, start) + int(lines[index])
        return self.table.line_of(index)


def arrow_file(data: bytes | memoryview) -> Any:
    """A copy that Arrow owns. If its threads free a Python object at exit, the process aborts."""
    sink = pa.BufferOutputStream()
    sink.write(data)
    return pa.BufferReader(sink.getvalue())


def read_columns(table: Table, least_width: int) -> Columns:
    """All rows of the table, with empty columns added up to `least_width`."""
    cells = [cells.fill_null("") for cells in _parse_even(table) or _parse_uneven(table)]
    signs_of_blanks = b' \t\v\f"'.replace(table.delimiter.encode(), b"")
    if any(sign in table.text for sign in signs_of_blanks) or not table.text.isascii():
        cells = list(map(pc.utf8_trim_whitespace, cells))
    cells += [pc.utf8_slice_codeunits(cells[0], 0, 0) for _ in range(len(cells), least_width)]
    return Columns(cells, table, np.arange(len(cells[0])), len(cells[0]))


def _parse_even(table: Table) -> list[Any] | None:
    """Parse rows of one length with Arrow's CSV reader, or return None if it cannot."""
    text = table.text
    width = table.sample[0].length
    is_spaced = table.delimiter == SPACES
    # Arrow takes one delimiter, not both tabs and spaces, and skips no space before a quote.
    late_quote = re.compile(rb' "(?<![^\n %b] ")' % re.escape(table.delimiter.encode()))
    if is_spaced and b"\t" in text:
        return None
    if not is_spaced and b'"' in text and late_quote.search(text):
        return None
    has_trailing_space = is_spaced and b" \n" in text[table.start : table.start + FIRST_BYTES]
    names = list(map(str, range(width + has_trailing_space)))
    types = dict.fromkeys(names, pa.string())
    with suppress(pa.ArrowInvalid):
        columns = csv.read_csv(
            arrow_file(memoryview(text)[table.start :]),
            csv.ReadOptions(column_names=names),
            csv.ParseOptions(delimiter=table.delimiter, newlines_in_values=b'"' in text),
            csv.ConvertOptions(column_types=types, null_values=[""], strings_can_be_null=True),
        ).columns
        # Neither an empty cell between spaces nor a quote left open is an error to Arrow.
        last = (columns[-1][-1].as_py() or "").replace('"', '""')
        is_open = text.endswith(f'"{last}'.encode())
        has_gaps = is_spaced and any(cells.null_count for cells in columns[:width])
        if not (is_open or has_gaps):
            return columns
    return None


def _split_rows(table: Table) -> Any:
    """An Arrow array with a list of cells for each row."""
    if b'"' in table.text:
        return pa.array((tuple(row.cells) for row in table.rows()), pa.list_(pa.large_string()))
    lines = pc.split_pattern(pa.array([table.text[table.start :]], pa.large_string()), "\n").values
    blanks = BLANKS if table.delimiter == SPACES else BLANKS.replace(table.delimiter, "")
    lines = pc.utf8_trim(lines, blanks)
    lines = lines.filter(pc.not_equal(lines, ""))
    if table.delimiter == SPACES:
        return pc.ascii_split_whitespace(lines)
    return pc.split_pattern(pc.ascii_rtrim(lines, table.delimiter), table.delimiter)


def _parse_uneven(table: Table) -> list[Any]:
    """Parse rows of any lengths, and fill them up to the longest with nulls."""
    rows = _split_rows(table)
    lengths = np.asarray(pc.list_value_length(rows))
    width = int(lengths.max())
    if width > SPARE_CELLS + np.median(lengths):
        raise table.request.error(
            f"This row has {width:,} cells, and most have {np.median(lengths):.0f}. "
            "Give each edge a line of its own, or pass the right delimiter=.",
            table.line_of(int(lengths.argmax())),
        )
    cells = rows.flatten()
    starts = np.cumsum(lengths) - lengths
    places = (pa.array(starts + column, mask=lengths <= column) for column in range(width))
    return [pa.chunked_array([cells.take(place)]) for place in places]

"""Delimited text as rows of cells."""

import csv
import importlib.util
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, starmap
from typing import Any, NamedTuple

from ...support.caching import cached_property
from ..decoding import line_at
from ..naming import clean_name
from ..request import Request

# Stands for any run of spaces and tabs.
SPACES = " "
SAMPLE_ROWS = 200
# Appended as a last line, this character shows up inside a cell if a quote is left open. Python
# takes it for white space, and no text has it.
SENTINEL = "\x1c"


def _csv_parser_for_long_cells() -> Any:
    """A second instance of the module behind `csv`, with a limit on cells that is ours alone.

    A geometry can be megabytes, and `csv.field_size_limit` would change the whole process.
    """
    spec: Any = importlib.util.find_spec("_csv")
    parser = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(parser)
    parser.field_size_limit(2**31 - 1)  # the most that Windows takes
    return parser


CSV_PARSER = _csv_parser_for_long_cells()


class Row(NamedTuple):
    """The cells of one row, and the line on which it starts."""

    line: int
    cells: list[str]  # without the empty ones at the end
    length: int  # with them

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def without(self, count: int) -> "Row":
        """The row without this many of its first cells."""
        return Row(self.line, self.cells[count:], self.length - count)

    @property
    def indent(self) -> int:
        """How many empty cells it starts with."""
        return next(column for column, cell in enumerate(self.cells) if cell)


@dataclass(frozen=True)
class Table:
    """Rows of cells in UTF-8 text. They follow its first `start` bytes, which are comments."""

    text: bytes
    delimiter: str
    request: Request
    start: int = 0
    names: list[str] | None = None  # of the columns, if they are known and not in the text

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """The line of every row that is not blank, and its cells as they are written."""
        stream = io.BytesIO(self.text)
        stream.seek(self.start)
        reader = _reader(chain(map(bytes.decode, stream), [SENTINEL]), self.delimiter)
        line = first_line = line_at(self.text, self.start)
        try:
            for cells in reader:
                if cells and SENTINEL in cells[-1] and line + 1 < first_line + reader.line_num:
                    raise self.request.damaged("A quote is never closed", line)
                if cells[1:] or "".join(cells).strip():
                    yield line, cells
                line = first_line + reader.line_num
        except CSV_PARSER.Error as error:
            message = f"The row cannot be split ({error}). Check that its quotes are closed."
            raise self.request.error(message, line) from None

    def rows(self) -> Iterator[Row]:
        """Every row, including those of separators alone."""
        return starmap(_row, self.records())

    @cached_property
    def sample(self) -> list[Row]:
        """The first rows that hold anything."""
        return list(islice((row for row in self.rows() if row.cells), SAMPLE_ROWS))

    @cached_property
    def comments(self) -> list[Row]:
        """The comments above the rows, split as rows are."""
        lines = enumerate(self.text[: self.start].decode().split("\n"), start=1)
        return [_row(n, split(s.lstrip("#% \t"), self.delimiter)) for n, s in lines if s.strip()]

    @property
    def ends_in_midline(self) -> bool:
        """Whether the last line lacks its line end, as in a truncated file."""
        return bool(self.text[self.text.rfind(b"\n") + 1 :].strip())

    def line_of(self, record: int) -> int | None:
        return next((line for line, _ in islice(self.records(), record, None)), None)

    def offset_of(self, line: int) -> int:
        """Where this line starts in the text."""
        return sum(map(len, islice(io.BytesIO(self.text), line - 1)))


def cells_of(rows: Iterable[Row], start: int = 0, stop: int | None = None) -> Iterator[str]:
    """The cells in these columns of the rows."""
    return (cell for row in rows for cell in row.cells[start:stop])


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a single line."""
    try:
        return next(_reader([line], delimiter), [])
    except CSV_PARSER.Error:
        return [line]


def write_table(
    rows: Iterable[Iterable[str]], request: Request, names: list[str] | None = None
) -> Table:
    """Make a table from cells that another parser found."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return Table(buffer.getvalue().encode(), ",", request, names=names)


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    return CSV_PARSER.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _row(line: int, cells: list[str]) -> Row:
    kept = list(map(clean_name, cells))
    while kept and not kept[-1]:
        kept.pop()
    return Row(line, kept, len(cells))

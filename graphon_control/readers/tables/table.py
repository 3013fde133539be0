"""Split delimited text into rows of cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

from ...support.caching import cached_property
from ..decoding import line_at
from ..naming import clean_name
from ..numerals import is_number
from ..request import Request
from .comments import comment_lines, without_comments
from .tail import Tail, joined

# Stands for any run of spaces and tabs.
SPACES = " "
SAMPLE_ROWS = 200
PREAMBLE = re.compile(rb"(?:[ \t]*(?:[#%].*)?\n)*")
FILLED_ROW = re.compile(rb'^[ \t"]*[\w.-].*', re.MULTILINE)
# A line drawn under a header, which is sought near the top only.
RULE = re.compile(rb"^[ \t|+:]*[-=]{3}[-=+:|,; \t]*\n", re.MULTILINE)
HEAD_BYTES = 2**12
# A semicolon that ends a row of numbers, and separates nothing.
MATLAB_ROW = re.compile(r"\s*[-+.\deE]+([ \t]+[-+.\deE]+)+\s*;\s*")
ROW_END = re.compile(rb";[ \t]*$", re.MULTILINE)
CELL_OF_LINES = re.compile(r'(?<=[\t;,|])"[^"\n\t;,|][^"\n]*\n[^"]*"(?=[\t;,|\n])')
EXCEL_HINT = re.compile(rb'"?sep=(.)"?[ \t]*(?=\n)', re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end
    length: int  # with them


@dataclass(frozen=True)
class Table:
    """Rows of cells in UTF-8 text. They follow its first `start` bytes, which are comments.

    The rows of a long file may go on in its `tail`. The `sample` is always within the text.
    """

    text: bytes
    delimiter: str
    request: Request
    start: int = 0
    names: list[str] | None = None  # of the columns, if they are known and not in the text
    tail: Tail | None = None

    def rows(self) -> Iterator[Row]:
        """Every row, empty ones included."""
        head = io.BytesIO(self.text)
        head.seek(self.start)
        blocks = map(self.tail.lines, self.tail.spans) if self.tail else iter(())
        lines = chain(head, chain.from_iterable(map(io.BytesIO, blocks)))
        reader = _reader(map(bytes.decode, lines), self.delimiter)
        line = first_line = line_at(self.text, self.start)
        try:
            for cells in reader:
                yield _row(line, cells)
                line = first_line + reader.line_num
        except csv.Error as error:
            raise self.request.error(
                f"The row cannot be split ({error}). Check that its quotes are closed.", line
            ) from None

    @cached_property
    def sample(self) -> list[Row]:
        """The first rows that hold anything."""
        return list(islice((row for row in self.rows() if row.cells), SAMPLE_ROWS))

    @cached_property
    def comments(self) -> list[Row]:
        """The comments above the rows, split as rows are."""
        lines = enumerate(self.text[: self.start].decode().split("\n"), start=1)
        return [
            _row(line, split(content.lstrip("#% \t"), self.delimiter))
            for line, content in lines
            if content.strip()
        ]

    @cached_property
    def ends_in_midline(self) -> bool:
        return (self.tail.last_byte() if self.tail else self.text[-1:]) != b"\n"

    def offset_of(self, line: int) -> int:
        return sum(map(len, islice(io.BytesIO(self.text), line - 1)))


def parse_table(text: bytes, request: Request, tail: Tail | None = None) -> Table:
    """Find the delimiter, and set the comments aside."""
    if tail and len(list(islice(FILLED_ROW.finditer(text), 2 * SAMPLE_ROWS))) < 2 * SAMPLE_ROWS:
        text, tail = joined(text, tail), None
    hint = EXCEL_HINT.match(text)
    if hint:
        text = text[hint.end() :]
    if RULE.search(text, 0, HEAD_BYTES):
        text, tail = RULE.sub(b"\n", joined(text, tail)), None
    preamble = PREAMBLE.match(text)
    start = preamble.end() if preamble else 0
    lines = (line.decode() for line in io.BytesIO(text) if line.strip()[:1] not in b"#%")
    head = list(islice(lines, SAMPLE_ROWS))
    if head and all(map(MATLAB_ROW.fullmatch, head[len(head) // 3 :])):
        text, tail = text[:start] + ROW_END.sub(b"", joined(text[start:], tail)), None
        head = [line.replace(";", "") for line in head]
    delimiter = request.delimiter or (hint[1].decode() if hint else _delimiter(head))

    clean = without_comments(text, start, None if delimiter == SPACES else delimiter)
    table = Table(clean, delimiter, request, start, tail=tail)
    _warn_of_skipped_names(text, start, table)
    return table


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a single line."""
    try:
        return next(_reader([line], delimiter), [])
    except csv.Error:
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
        lines = (line.replace("\t", " ").strip(" \n") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _row(line: int, cells: list[str]) -> Row:
    kept = list(map(clean_name, cells))
    while kept and not kept[-1]:
        kept.pop()
    return Row(line, kept, len(cells))


def _delimiter(lines: list[str]) -> str:
    """The first delimiter that splits most lines. Names may contain the later ones."""
    lines = CELL_OF_LINES.sub("cell", "".join(lines)).split("\n")
    lines = [line for line in lines if re.search(r"[ \t;,|]", line)]
    lines = lines[len(lines) // 3 :]  # away from any title
    for delimiter in "\t;,|":
        rows = [split(line, delimiter) for line in lines if delimiter in line]
        if 2 * sum(len(row) > 1 for row in rows) > len(lines):
            return SPACES if _spaces_separate(lines, rows, delimiter) else delimiter
    return SPACES


def _spaces_separate(lines: list[str], rows: list[list[str]], delimiter: str) -> bool:
    """Whether spaces divide the columns, although the lines have tabs or commas too."""
    if delimiter == ",":  # decimal commas, as in "a b 0,5"
        return all(
            len(words) > 2 - all(map(is_number, words))
            and all(is_number(word) and word == word.strip(",") for word in words if "," in word)
            for words in map(str.split, lines)
        )
    if delimiter != "\t":
        return False
    spaced = [words for row in rows for cell in row if len(words := cell.split(" ")) > 1]
    spaced = [filled for words in spaced if len(filled := list(filter(None, words))) > 1]
    if spaced:
        return all(is_number(word) for words in spaced for word in words)
    return any("\t" not in line and " " in line.strip() for line in lines)


def _warn_of_skipped_names(text: bytes, first_row: int, table: Table) -> None:
    """A row that starts with a name such as "#python" looks just like a comment."""
    width = len(table.sample[-1].cells) if table.sample else 0
    for comment in comment_lines(text):
        content = comment[1].decode()
        cells = split(content, table.delimiter)
        is_name = content[1:2].isalpha() if table.delimiter == SPACES else content[1:2].isalnum()
        is_row = is_name and len(cells) == width > 1
        if is_row and (comment.start() >= first_row or cells[1].startswith(content[0])):
            table.request.warn(
                f"Lines that start with {content[0]!r} were skipped as comments. If "
                f"{cells[0]!r} is a node, put its name in double quotes.",
                line_at(text, comment.start()),
            )
            return

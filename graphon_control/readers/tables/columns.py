"""The columns of an edge list, parsed by pandas."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from ...support.checks import Array
from ..naming import PLAIN_INTEGER
from ..numerals import decimal_mark, is_number, to_numbers
from ..request import FRESH_COPY
from .headers import Header
from .table import SPACES, Row, Table

# Before 3.1, pandas rounds long floats badly unless asked not to, and cuts a row that is too wide
# if it starts a chunk. Chunks save a third of the time, and most of the memory.
IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
OPTIONS: dict[str, Any] = (
    {"chunksize": 2**40, "float_precision": "round_trip"} if IS_OLD_PANDAS else {"chunksize": 2**17}
)
# Every row is filled up to the longest, so none may have more cells than this beyond the usual.
SPARE_CELLS = 100
UNIT_SIGNS = "$€£¥% \xa0"


@dataclass(frozen=True)
class Columns:
    """The edges of a table, as a frame with columns 0, 1, 2 and so on. An empty cell is NaN."""

    frame: pd.DataFrame
    table: Table
    header: Header
    line_of_index: Callable[[int], int | None]

    def line_of(self, row: int) -> int | None:
        return self.line_of_index(self.frame.index[row])

    def spellings(self, column: int) -> Iterator[str]:
        """What the filled cells hold. The first cells come at once, and often tell enough."""
        for rows in (slice(100), slice(100, None)):
            cells = self.frame[column].iloc[rows].dropna().astype(str).unique()
            yield from filter(None, map(str.strip, cells))

    def has_numbers(self, column: int) -> bool:
        return any(is_number(text.strip(UNIT_SIGNS)) for text in islice(self.spellings(column), 99))

    def numbers(self, column: int) -> Array:
        """The column's numbers, with NaN for a blank."""
        cells, table = self.frame[column], self.table
        if cells.dtype.kind in "iuf" and not np.isinf(cells).any():
            return cells.to_numpy(float, na_value=np.nan)
        return to_numbers(as_text(cells), table.request, self.line_of, table.delimiter)


def as_text(cells: pd.Series) -> Array:
    return np.where(cells.isna(), "", cells.astype(str).to_numpy(object))


def read_columns(table: Table, header: Header) -> Columns:
    """Parse the rows under the header. The ends are integers, or else spelled as in the file."""
    body = replace(table, start=table.offset_of(table.sample[header.skipped].line))
    rows, ends = body.sample, header.ends
    n_lines = body.text.count(b"\n", body.start) + body.ends_in_midline
    lengths = [row.length for row in rows]
    is_even = max(lengths) <= SPARE_CELLS + min(median(lengths), len(body.text) / n_lines)

    def parse(textual: list[int]) -> pd.DataFrame:
        frame = _parse_even(body, ends, textual) if is_even else None
        frame = _parse_uneven(body) if frame is None else frame
        return frame.reindex(columns=range(max(ends) + 1)) if max(ends) not in frame else frame

    frame = parse([])
    kinds = [pd.api.types.infer_dtype(frame[column]) for column in frame]
    mistyped = [column for column, kind in enumerate(kinds) if kind.startswith("mixed")]
    end_kinds = {kinds[end] for end in ends}
    if end_kinds != {"string"} and (end_kinds != {"integer"} or _has_padding(body, rows[0], ends)):
        mistyped += ends
    if mistyped:
        frame = parse(mistyped)

    def line_of(index: int) -> int | None:
        if len(frame) == body.text.rstrip(b"\n").count(b"\n", body.start) + 1:
            return rows[0].line + int(index)
        return next((line for line, _ in islice(body.records(), index, None)), None)

    return Columns(frame, table, header, line_of)


def _parse_even(body: Table, ends: tuple[int, int], textual: list[int]) -> pd.DataFrame | None:
    """Return None if a row is wider than the first ones. `textual` columns are left as text."""
    width = max(row.length for row in body.sample)
    marks = {
        column: decimal_mark((row.cell(column) for row in body.sample), body.delimiter)
        for column in set(range(width)).difference(ends)
    }
    usual, unusual = ",." if body.delimiter == ";" else ".,"
    # One column does not settle the mark of another.
    textual = textual + [column for column, mark in marks.items() if mark is None]

    def read(separator: str) -> pd.DataFrame:
        stream = io.BytesIO(body.text)
        stream.seek(body.start)
        chunks = pd.read_csv(
            stream,
            sep=separator,
            names=range(width),
            dtype=dict.fromkeys(textual, object) or None,
            decimal=body.request.decimal or (unusual if unusual in marks.values() else usual),
            skipinitialspace=b'"' in body.text and b' "' in body.text,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
            **OPTIONS,
        )
        with chunks:
            return pd.concat(chunks, ignore_index=True)

    if body.delimiter == SPACES and b"\t" not in body.text:
        # Single spaces parse twice as fast. Any others show as an empty cell, or as one too many.
        first_end = body.text.find(b"\n", body.start) + 1 or None
        with suppress(pd.errors.ParserError):
            if body.text.count(b" ", body.start, first_end) < width and (
                frame := read(" ")
            ).notna().all(axis=None):
                return frame
    try:
        return read(r"\s+" if body.delimiter == SPACES else body.delimiter)
    except pd.errors.ParserError as error:
        if "EOF inside string" not in str(error):
            return None
    message = f"A quote is never closed, so the file is truncated or damaged. {FRESH_COPY}"
    raise body.request.error(message, max(line for line, _ in body.records()))


def _parse_uneven(body: Table) -> pd.DataFrame:
    """Split the rows in Python, as pandas would fill each up to the longest before any check."""
    rows = list(body.rows())
    lengths = [len(row.cells) for row in rows]
    if max(lengths) > SPARE_CELLS + median(lengths):
        raise body.request.error(
            f"This row has {max(lengths):,} cells, and most have {median(lengths):.0f}. "
            "Give each edge a line of its own, or pass the right delimiter=.",
            rows[np.argmax(lengths)].line,
        )
    columns = range(max(lengths))
    return pd.DataFrame({c: [row.cell(c) or None for row in rows] for c in columns}, dtype=object)


def _has_padding(body: Table, first: Row, ends: tuple[int, int]) -> bool:
    """Whether an id may be one such as 007, +7 or -07, which is a name and not a number."""
    gaps = [gap for gap in {*b'\n\t "', ord(body.delimiter)} if gap in body.text]
    patterns = [
        # The search is fast because each pattern starts with two fixed characters.
        re.compile(re.escape(bytes([gap, sign])) + rest + rb"(?![^%b])" % re.escape(bytes(gaps)))
        for sign, rest in zip(b"0+-", [rb"\d+", rb"\d+", rb"0\d*"])
        for gap in gaps
        if sign in body.text
    ]
    is_plain = all(PLAIN_INTEGER.fullmatch(first.cell(end)) for end in ends)
    return not is_plain or any(pattern.search(body.text, body.start) for pattern in patterns)

"""Read the columns of a long table with pandas, as numbers wherever that loses nothing."""

import io
import re
import threading
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..checks import Array
from ..threads import map_in_threads
from .naming import PLAIN_INTEGER
from .numerals import EITHER_MARK, PLAIN, is_number
from .request import FRESH_COPY
from .table import SPACES, Row, Table

# Each block is typed on its own, so that one odd row does not slow down the whole file.
BLOCK_BYTES = 2**21
UNEVEN_SPACING = re.compile(rb"[ \t\n]{2}")
# Before 3.1, pandas rounds long floats badly unless asked not to. Since then, asking is deprecated.
ROUNDS_BADLY = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
EXACT_DIGITS = 15
# The careful converter takes the interpreter's lock for each number, so threads would only fight.
CAREFUL_TURN = threading.Lock()


class Columns:
    """The rows of a table from `rows[0]` on, held column by column and block by block.

    A block of a column is an array of strings, or of numbers with NaN for an empty cell.
    In the two columns of ids, it holds numbers only if all are spelled as plain integers.
    """

    def __init__(self, table: Table, rows: list[Row], ids: tuple[int, int], width: int) -> None:
        self.table, self.ids = table, ids
        self._first_line = rows[0].line
        self._expected_width = max(width, *(row.length for row in rows))
        self._textual = {
            column
            for row in rows
            for column, cell in enumerate(row.cells)
            if not self._is_plain(cell, column)
        }
        self._blocks = map_in_threads(self._read, list(self._spans()))
        self.width = max(map(len, self._blocks))

    def __getitem__(self, column: int) -> list[Array]:
        return [
            block[column] if column < len(block) else np.full(len(block[0]), np.nan)
            for block in self._blocks
        ]

    def filled(self, column: int) -> Array:
        """Which rows have something in this column."""
        return np.concatenate([_filled(cells) for cells in self[column]])

    def is_empty(self, column: int) -> bool:
        return not any(_filled(cells).any() for cells in self[column])

    def has_numbers(self, column: int) -> bool:
        return any(
            any(map(is_number, pd.unique(cells)[:100]))
            if cells.dtype == object
            else _filled(cells).any()
            for cells in self[column]
        )

    def line_of(self, index: int) -> int:
        if b'"' not in self.table.text:
            return self._first_line + index
        rows = (row for row in self.table.rows() if row.line >= self._first_line)
        return next(islice(rows, index, None)).line  # a quoted cell may span lines

    def _is_plain(self, cell: str, column: int) -> bool:
        if not cell:
            return True
        if column in self.ids:
            return bool(PLAIN_INTEGER.fullmatch(cell))
        decimal = self.table.request.decimal
        if decimal == "," or (self.table.delimiter == ";" and EITHER_MARK.fullmatch(cell)):
            return False
        return bool(PLAIN.fullmatch(cell))

    def _spans(self) -> Iterator[slice]:
        """Cut the text into blocks, at line ends outside quotes."""
        text = self.table.text
        start = end = self.table.offset_of(self._first_line)
        is_quoted, n_quotes = b'"' in text, 0
        while end < len(text):
            previous, end = end, text.find(b"\n", end + BLOCK_BYTES) + 1 or len(text)
            n_quotes += text.count(b'"', previous, end) if is_quoted else 0
            if n_quotes % 2 == 0 or end == len(text):
                yield slice(start, end)
                start = end

    def _read(self, span: slice) -> list[Array]:
        block = self.table.text[span]
        textual = set(self._textual)
        if textual.intersection(self.ids) or _has_padded_number(block):
            textual.update(self.ids)
        frame = None if textual else self._parse_tidy(block)
        if frame is None:
            frame = self._parse(block, textual)
            if mistyped := self._not_numeric(frame) - textual:
                frame = self._parse(block, textual | mistyped)
        return [_narrowed(frame[column].to_numpy()) for column in frame]

    def _not_numeric(self, frame: Any) -> set[int]:
        kinds = enumerate(dtype.kind for dtype in frame.dtypes)
        return {i for i, kind in kinds if kind not in ("i" if i in self.ids else "if")}

    def _parse_tidy(self, block: bytes) -> Any:
        """Parse a block that has a number in every cell, twice as fast. Else return None."""
        separator = self.table.delimiter
        if separator == SPACES:
            if UNEVEN_SPACING.search(block, 0, 1000) or (b"\t" in block and b" " in block):
                return None
            separator = "\t" if b"\t" in block else " "
        with suppress(pd.errors.ParserError, pd.errors.EmptyDataError):
            frame = _read_csv(block, sep=separator, na_filter=False)
            if frame.shape[1] == self._expected_width and not self._not_numeric(frame):
                return frame
        return None

    def _parse(self, block: bytes, textual: set[int], width: int = 0) -> Any:
        delimiter = self.table.delimiter
        width = width or self._expected_width
        # pandas takes the width from the first row, so a row of zeros goes first.
        zeros = delimiter.join("0" * width).encode() + b"\n"
        try:
            return _read_csv(
                zeros + block,
                sep=r"\s+" if delimiter == SPACES else delimiter,
                dtype=dict.fromkeys(textual, object),
                keep_default_na=False,
                na_values={i: [""] for i in range(width) if i not in {*textual, *self.ids}},
                skipinitialspace=True,
            )[1:]
        except pd.errors.ParserError as error:
            wider = re.search(r"Expected \d+ fields in line \d+, saw (\d+)", str(error))
            if wider:
                return self._parse(block, textual, int(wider[1]))
            *_, last = self.table.rows()
            raise self.table.request.error(
                f"A quote is never closed, so the file is truncated or damaged. {FRESH_COPY}",
                last.line,
            ) from error


def _read_csv(block: bytes, **options: Any) -> Any:
    # Blank lines stay, so that a row's position gives its line.
    options.update(header=None, skip_blank_lines=False, low_memory=False)
    if ROUNDS_BADLY and _has_long_float(block):
        with CAREFUL_TURN:
            return pd.read_csv(io.BytesIO(block), float_precision="round_trip", **options)
    return pd.read_csv(io.BytesIO(block), **options)


def _has_long_float(block: bytes) -> bool:
    """Whether a number may have an exponent, or more digits than a float holds exactly."""
    if not any(mark in block for mark in b".eE"):
        return False
    codes = np.frombuffer(b"\n" + block + b"\n", dtype=np.uint8)
    in_number = (codes - np.uint8(ord("0")) < 10) | (codes == ord("."))
    has_exponent = (in_number[:-1] & (codes[1:] | 32 == ord("e"))).any()
    return bool(has_exponent or np.diff(np.flatnonzero(~in_number)).max() > EXACT_DIGITS + 1)


def _narrowed(cells: Array) -> Array:
    if cells.dtype.kind == "i" and max(-int(cells.min()), cells.max()) < 2**31:
        return cells.astype(np.int32)
    return cells


def _filled(cells: Array) -> Array:
    if cells.dtype == object:
        return np.array([bool(cell.strip()) for cell in cells], dtype=bool)
    return ~np.isnan(cells)


def _has_padded_number(block: bytes) -> bool:
    """Whether a cell starts like "007", "-07" or "+7", which as a number would lose its name."""
    if b"+" in block and block.count(b"+") > block.count(b"e+") + block.count(b"E+"):
        return True
    codes = np.frombuffer(b"".join([b"\n\n", block, b"\n"]), dtype=np.uint8)
    # A zero that follows no digit is rare, so only those are tested for a digit after them.
    suspect = codes[1:-1] == ord("0")
    suspect &= codes[:-2] - np.uint8(ord("0")) > 9
    zeros = np.flatnonzero(suspect)
    zeros = zeros[codes[zeros + 2] - np.uint8(ord("0")) < 10]
    before, earlier = codes[zeros], codes[zeros - 1]
    in_exponent = np.isin(before, list(b"+-")) & np.isin(earlier, list(b"eE"))
    in_fraction_or_time = np.isin(before, list(b".:"))
    return not (in_exponent | in_fraction_or_time).all()

"""Read the columns of a long table with pandas, as numbers wherever that loses nothing."""

import io
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..checks import Array
from .naming import PLAIN_INTEGER
from .numerals import EITHER_MARK, PLAIN
from .request import FRESH_COPY
from .table import SPACES, Row, Table

# Each block is typed on its own, so that one odd row does not slow down the whole file.
BLOCK_BYTES = 2**22


class Columns:
    """The rows of a table from `rows[0]` on, held column by column and block by block.

    A block of a column is an array of numbers or of strings. In the two columns of ids,
    it holds numbers only if they are all spelled as plain integers.
    """

    def __init__(self, table: Table, rows: list[Row], ids: tuple[int, int], width: int) -> None:
        self.table, self.first_line, self.ids = table, rows[0].line, ids
        self.width = max(width, *(row.length for row in rows))
        self._textual = {
            column
            for row in rows
            for column, cell in enumerate(row.cells)
            if not self._is_plain(cell, column)
        }
        self._frames = [self._read(block) for block in self._blocks()]

    def __getitem__(self, column: int) -> list[Array]:
        return [
            frame[column].to_numpy()[1:] if column in frame else np.full(len(frame) - 1, np.nan)
            for frame in self._frames
        ]

    def line_of(self, index: int) -> int:
        rows = (row for row in self.table.rows() if row.line >= self.first_line)
        if b'"' not in self.table.text:
            return self.first_line + index
        return next(islice(rows, index, None)).line  # a quoted cell may span lines

    def _is_plain(self, cell: str, column: int) -> bool:
        if column in self.ids:
            return bool(PLAIN_INTEGER.fullmatch(cell))
        decimal = self.table.request.decimal
        if decimal == "," or (self.table.delimiter == ";" and EITHER_MARK.fullmatch(cell)):
            return False
        return not cell or bool(PLAIN.fullmatch(cell))

    def _blocks(self) -> Iterator[bytes]:
        text = self.table.text
        start = end = self.table.offset_of(self.first_line)
        quoted, quotes = b'"' in text, 0
        while end < len(text):
            previous, end = end, text.find(b"\n", end + BLOCK_BYTES) + 1 or len(text)
            quotes += text.count(b'"', previous, end) if quoted else 0
            if quotes % 2 == 0 or end == len(text):
                yield text[start:end]
                start = end

    def _read(self, block: bytes) -> Any:
        textual = self._textual.union(self.ids if _has_padded_number(block) else ())
        frame = self._parse(block, textual)
        mistyped = {
            column
            for column, dtype in frame.dtypes.items()
            if dtype.kind not in ("i" if column in self.ids else "if") and column not in textual
        }
        return self._parse(block, textual | mistyped) if mistyped else frame

    def _parse(self, block: bytes, textual: set[int]) -> Any:
        delimiter = self.table.delimiter
        # pandas takes the width from the first row, so a row of zeros goes first.
        zeros = delimiter.join("0" * self.width).encode() + b"\n"
        try:
            return pd.read_csv(
                io.BytesIO(zeros + block),
                sep=r"\s+" if delimiter == SPACES else delimiter,
                header=None,
                dtype=dict.fromkeys(textual, object),
                keep_default_na=False,
                na_values={i: [""] for i in range(self.width) if i not in {*textual, *self.ids}},
                skip_blank_lines=False,
                skipinitialspace=True,
                float_precision="round_trip",
                low_memory=False,
            )
        except pd.errors.ParserError as error:
            width = max(row.length for row in self.table.rows() if row.line >= self.first_line)
            if width > self.width:
                self.width = width
                return self._parse(block, textual)
            *_, last = self.table.rows()
            raise self.table.request.error(
                f"A quote is never closed, so the file is truncated or damaged. {FRESH_COPY}",
                last.line,
            ) from error


def _has_padded_number(block: bytes) -> bool:
    """Whether a cell starts like "007", "-07" or "+7", which as a number would lose its name."""
    codes = np.frombuffer(b"\n\n" + block + b"\n", dtype=np.uint8)
    is_digit = codes - np.uint8(ord("0")) < 10
    starts = (codes[1:-1] == ord("0")) & ~is_digit[:-2] & is_digit[2:] & (codes[:-2] != ord("."))
    if b"+" in block:
        starts |= codes[1:-1] == ord("+")
    places = np.flatnonzero(starts)
    # An exponent, as in 1e-05 or 1e+3, starts no cell.
    in_exponent = (codes[places] | 32 == ord("e")) | (codes[places - 1] | 32 == ord("e"))
    is_separated = np.isin(codes[places], list(b'\n\t ,;|"'))
    return bool((is_separated | ~in_exponent).any())

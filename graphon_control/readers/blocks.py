"""Parse a block of rows with pandas, as numbers wherever that loses nothing."""

import io
import re
import threading
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..checks import Array
from .naming import PLAIN_INTEGER
from .numerals import EITHER_MARK, PLAIN
from .padding import has_padded_id
from .table import SPACES, Row, Table

UNEVEN_SPACING = re.compile(rb"[ \t\n][ \t]")
# Names shorter than this are held as bytes of one width, which spares a Python object for each.
WIDEST_NAME = 64
# Before 3.1, pandas rounds long floats badly unless asked not to. Since then, asking is deprecated.
ROUNDS_BADLY = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
EXACT_DIGITS = 15
# The careful converter takes the interpreter's lock for each number, so threads would only fight.
CAREFUL_TURN = threading.Lock()


class BlockParser:
    """Reads blocks of a table whose first rows are `sample`.

    Each block is typed on its own, so that one odd row does not slow down the whole file.
    """

    def __init__(self, table: Table, sample: list[Row], ids: tuple[int, int], width: int) -> None:
        self._table, self._ids = table, ids
        self._width = max(width, *(row.length for row in sample))
        cells = [(column, cell) for row in sample for column, cell in enumerate(row.cells) if cell]
        evidence = {
            (i, mark) for i, cell in cells if i not in ids and (mark := _evident_mark(cell))
        }
        marks = {mark for _, mark in evidence}
        mark = table.request.decimal or (marks.pop() if len(marks) == 1 else None)
        self.decimal = mark if mark and mark != table.delimiter else "."
        # Between semicolons, "1.250" may be a thousand and more.
        self._reads_fractions = mark == self.decimal or (not mark and table.delimiter != ";")
        self._textual = {column for column, cell in cells if not self._is_plain(cell, column)}
        if not table.request.decimal and (self.decimal == "," or table.delimiter == ";"):
            # One column does not settle the mark of another.
            doubtful = {i for i, cell in cells if EITHER_MARK.fullmatch(cell)}
            self._textual |= doubtful - {i for i, _ in evidence}
        n_filled = Counter(column for column, _ in cells)
        self._gappy = [column for column in range(self._width) if n_filled[column] < len(sample)]
        longest = max((len(cell.encode()) for column, cell in cells if column in ids), default=0)
        self._name_bytes = longest // 8 * 8 + 8

    def __call__(self, block: bytes) -> list[Array]:
        """Return the columns: strings, or numbers with NaN for an empty cell.

        The two columns of ids are plain integers, or else both are names, as bytes or strings.
        """
        textual = set(self._textual)
        if textual.isdisjoint(self._ids) and has_padded_id(block, self._table.delimiter, self._ids):
            textual.update(self._ids)
        name_bytes = self._name_bytes
        columns = self._parse_tidy(block, self._types(textual, name_bytes))
        while True:
            types = self._types(textual, name_bytes)
            columns = columns or self._parse(block, types, self._width)
            if mistyped := self._mistyped(columns, types):
                textual |= mistyped
            elif any(_may_be_cut(columns[column]) for column in self._ids):
                name_bytes *= 2
            else:
                return list(map(_narrowed, columns))
            columns = None

    def _is_plain(self, cell: str, column: int) -> bool:
        if column in self._ids:
            return bool(PLAIN_INTEGER.fullmatch(cell))
        return bool(PLAIN.fullmatch(_with_point(cell) if self.decimal == "," else cell))

    def _types(self, textual: set[int], name_bytes: int) -> dict[int, Any]:
        types: dict[int, Any] = dict.fromkeys(textual, object)
        if textual.intersection(self._ids):
            names = f"S{name_bytes}" if name_bytes <= WIDEST_NAME else object
            types.update(dict.fromkeys(self._ids, names))
        return types

    def _mistyped(self, columns: list[Array], types: dict[int, Any]) -> set[int]:
        """The columns that were left to pandas, and did not come out as the right numbers."""
        return {
            column
            for column, cells in enumerate(columns)
            if column not in types
            and cells.dtype.kind not in ("i" if column in self._ids else self._numeric_kinds(cells))
        }

    def _numeric_kinds(self, cells: Array) -> str:
        is_blank = not self._reads_fractions and cells.dtype.kind == "f" and np.isnan(cells).all()
        return "if" if self._reads_fractions or is_blank else "i"

    def _parse_tidy(self, block: bytes, types: dict[int, Any]) -> list[Array] | None:
        """Parse a block of even rows without stray spaces, twice as fast. Else return None."""
        separator, width = self._table.delimiter, self._width
        is_spaced = separator == SPACES
        if is_spaced:
            if UNEVEN_SPACING.search(block, 0, 1000) or (b"\t" in block and b" " in block):
                return None
            separator = "\t" if b"\t" in block else " "
            width += io.BytesIO(block).readline().rstrip(b"\r\n").endswith(separator.encode())
        if b'"' in block:
            return None
        # Between spaces, an empty cell within a row means that the later ones are shifted.
        may_be_empty = range(self._width, width) if is_spaced else self._gappy
        with suppress(pd.errors.ParserError, pd.errors.EmptyDataError):
            columns = self._read_csv(block, types, may_be_empty, sep=separator)
            if len(columns) != width or self._mistyped(columns, types):
                return None
            if is_spaced and (
                any(_has_empty(columns[column]) for column in types)
                or not all(np.isnan(cells).all() for cells in columns[self._width :])
            ):
                return None
            return columns[: self._width]
        return None

    def _parse(self, block: bytes, types: dict[int, Any], width: int) -> list[Array]:
        delimiter = self._table.delimiter
        # pandas takes the width from the first row, so a row of zeros goes first.
        zeros = delimiter.join("0" * width).encode() + b"\n"
        try:
            columns = self._read_csv(
                zeros + block,
                types,
                range(width),
                sep=r"\s+" if delimiter == SPACES else delimiter,
                skipinitialspace=True,
            )
        except pd.errors.ParserError as error:
            wider = re.search(r"Expected \d+ fields in line \d+, saw (\d+)", str(error))
            if not wider:
                raise
            return self._parse(block, types, int(wider[1]))
        return [cells[1:] for cells in columns]

    def _read_csv(
        self, block: bytes, types: dict[int, Any], may_be_empty: Iterable[int], **options: Any
    ) -> list[Array]:
        blanks = {column: [""] for column in may_be_empty if column not in {*types, *self._ids}}
        options.update(na_filter=bool(blanks), na_values=blanks or None, keep_default_na=False)
        # No line is skipped, so that a row's position gives its line.
        options.update(header=None, skip_blank_lines=False, low_memory=False)
        options.update(dtype=types or None, decimal=self.decimal)
        if ROUNDS_BADLY and _has_long_float(block, self.decimal):
            with CAREFUL_TURN:
                frame = pd.read_csv(io.BytesIO(block), float_precision="round_trip", **options)
        else:
            frame = pd.read_csv(io.BytesIO(block), **options)
        # Older versions of pandas turn bytes of one width into objects.
        return [np.asarray(frame[column].to_numpy(), types.get(column)) for column in frame]


def _with_point(cell: str) -> str:
    """Swap points and commas."""
    return cell.translate(str.maketrans(",.", ".,"))


def _evident_mark(cell: str) -> str | None:
    """The decimal mark, if this cell shows it beyond doubt."""
    if not PLAIN.fullmatch(cell.replace(",", ".")) or EITHER_MARK.fullmatch(cell):
        return None
    return next((mark for mark in ".," if mark in cell), None)


def _has_long_float(block: bytes, decimal: str) -> bool:
    """Whether a number may have an exponent, or more digits than a float holds exactly."""
    if not any(mark in block for mark in b"eE" + decimal.encode()):
        return False
    codes = np.frombuffer(b"\n" + block + b"\n", dtype=np.uint8)
    in_number = (codes - np.uint8(ord("0")) < 10) | (codes == ord(decimal))
    has_exponent = (in_number[:-1] & (codes[1:] | 32 == ord("e"))).any()
    return bool(has_exponent or np.diff(np.flatnonzero(~in_number)).max() > EXACT_DIGITS + 1)


def _letters(names: Array) -> Array:
    return np.ascontiguousarray(names).view(np.uint8).reshape(len(names), -1)


def _has_empty(cells: Array) -> bool:
    return not (_letters(cells)[:, 0] if cells.dtype.kind == "S" else cells).all()


def _may_be_cut(cells: Array) -> bool:
    return cells.dtype.kind == "S" and bool(_letters(cells)[:, -1].any())


def _narrowed(cells: Array) -> Array:
    if cells.dtype.kind == "i" and max(-int(cells.min()), cells.max()) < 2**31:
        return cells.astype(np.int32)
    return cells

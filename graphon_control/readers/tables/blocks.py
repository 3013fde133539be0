"""Parse a block of rows with pandas, as numbers wherever that loses nothing."""

import io
import re
import threading
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ...support.checks import Array, index_type
from .forecast import Forecast
from .padding import has_padded_id
from .table import SPACES

UNEVEN_SPACING = re.compile(rb"[ \t\n][ \t]")
# Names shorter than this are held as bytes of one width, which spares a Python object for each.
WIDEST_NAME = 64
# Before 3.1, pandas rounds long floats badly unless asked not to. Since then, asking is deprecated.
ROUNDS_BADLY = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
EXACT_DIGITS = 15
# The careful converter takes the interpreter's lock for each number, so threads would only fight.
CAREFUL_TURN = threading.Lock()


class BlockParser:
    """Reads the blocks of a table.

    Each block is typed on its own, so that one odd row does not slow down the whole file.
    """

    def __init__(self, delimiter: str, forecast: Forecast) -> None:
        self._delimiter, self._forecast = delimiter, forecast
        self._ids, self._width = forecast.ids, forecast.width

    def __call__(self, block: bytes) -> list[Array]:
        """Return the columns: strings, or numbers with NaN for an empty cell.

        The two columns of ids are integers, or else both are names, as bytes or strings.
        """
        textual = set(self._forecast.textual)
        if textual.isdisjoint(self._ids) and self._may_lose_names(block):
            textual.update(self._ids)
        name_bytes = self._forecast.name_bytes
        columns = self._parse_tidy(block, self._types(textual, name_bytes))
        while True:
            types = self._types(textual, name_bytes)
            columns = columns or self._parse(block, types, self._width)
            if mistyped := self._mistyped(columns, types):
                textual |= mistyped
            elif any(_may_be_cut(columns[column]) for column in self._ids):
                name_bytes *= 2
            else:
                return [_narrowed(cells, i in self._ids) for i, cells in enumerate(columns)]
            columns = None

    def _types(self, textual: set[int], name_bytes: int) -> dict[int, Any]:
        types: dict[int, Any] = dict.fromkeys(textual, object)
        if textual.intersection(self._ids):
            names = f"S{name_bytes}" if name_bytes <= WIDEST_NAME else object
            types.update(dict.fromkeys(self._ids, names))
        return types

    def _may_lose_names(self, block: bytes) -> bool:
        """Whether an id may be a name that looks like a number, such as "007" or "1e3"."""
        if self._forecast.float_ids == "f" and (b"e" in block or b"E" in block):
            return True
        return has_padded_id(block, self._delimiter, self._ids)

    def _mistyped(self, columns: list[Array], types: dict[int, Any]) -> set[int]:
        """The columns that were left to pandas, and did not come out as the right numbers."""
        return {
            column
            for column, cells in enumerate(columns)
            if column not in types and not self._is_numeric(column, cells)
        }

    def _is_numeric(self, column: int, cells: Array) -> bool:
        if cells.dtype.kind != "f":
            return cells.dtype.kind == "i"
        if column not in self._ids:
            return self._forecast.reads_fractions or bool(np.isnan(cells).all())
        is_exact = self._forecast.float_ids and np.abs(cells).max() < 2**53
        return bool(is_exact and np.array_equal(np.rint(cells), cells))

    def _parse_tidy(self, block: bytes, types: dict[int, Any]) -> list[Array] | None:
        """Parse a block of even rows without stray spaces, twice as fast. Else return None."""
        separator, width = self._delimiter, self._width
        is_spaced = separator == SPACES
        if is_spaced:
            if UNEVEN_SPACING.search(block, 0, 1000) or (b"\t" in block and b" " in block):
                return None
            separator = "\t" if b"\t" in block else " "
            width += io.BytesIO(block).readline().rstrip(b"\r\n").endswith(separator.encode())
        if b'"' in block:
            return None
        # Between spaces, an empty cell within a row means that the later ones are shifted.
        may_be_empty = range(self._width, width) if is_spaced else self._forecast.gappy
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
        delimiter = self._delimiter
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
        options.update(dtype=types or None, decimal=self._forecast.decimal)
        if ROUNDS_BADLY and _has_long_float(block, self._forecast.decimal):
            with CAREFUL_TURN:
                frame = pd.read_csv(io.BytesIO(block), float_precision="round_trip", **options)
        else:
            frame = pd.read_csv(io.BytesIO(block), **options)
        # Older versions of pandas turn bytes of one width into objects.
        return [np.asarray(frame[column].to_numpy(), types.get(column)) for column in frame]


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


def _narrowed(cells: Array, are_ids: bool) -> Array:
    if cells.dtype.kind not in ("if" if are_ids else "i"):
        return cells
    return cells.astype(index_type(max(-int(cells.min()), int(cells.max()))), copy=False)

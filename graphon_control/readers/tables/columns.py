"""The columns of a long table, read block by block in threads."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...support.checks import Array
from ...support.threads import map_in_threads
from ..numerals import is_number
from ..request import FRESH_COPY
from . import tail
from .blocks import BlockParser
from .forecast import Forecast, forecast
from .lines import Lines, without_blank_lines
from .table import Row, Table

Loader = Callable[[], bytes]
UNIT_SIGNS = "$€£¥% \xa0"


class Block(NamedTuple):
    columns: list[Array]  # none if all its lines are blank
    lines: Lines
    load: Loader

    @property
    def n_rows(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    @property
    def has_cells_that_span_lines(self) -> bool:
        return self.lines.kept is None and self.n_rows < self.lines.total


class Columns:
    """The rows of a table from `rows[0]` on, held column by column and block by block."""

    def __init__(self, table: Table, rows: list[Row], ids: tuple[int, int], width: int) -> None:
        self.table, self.ids = table, ids
        self._first_line = rows[0].line
        expected = forecast(table, rows, ids, width)
        self._blocks = self._read_blocks(expected)
        if expected.float_ids and any(cells.dtype.kind != "i" for cells in self[ids[0]]):
            # Among names, "12.0" keeps its spelling.
            self._blocks = self._read_blocks(expected._replace(textual={*expected.textual, *ids}))
        self.width = max(len(block.columns) for block in self._blocks)
        self.n_rows = sum(block.n_rows for block in self._blocks)
        self.decimal = expected.decimal  # of the blocks that hold numbers

    def __getitem__(self, column: int) -> list[Array]:
        return [
            block.columns[column] if column < len(block.columns) else np.full(block.n_rows, np.nan)
            for block in self._blocks
            if block.n_rows
        ]

    def filled(self, column: int) -> Array:
        """Which rows have something in this column."""
        return np.concatenate([_filled(cells) for cells in self[column]])

    def is_empty(self, column: int) -> bool:
        return not any(
            any(map(str.strip, cells)) if cells.dtype == object else _filled(cells).any()
            for cells in self[column]
        )

    def has_numbers(self, column: int) -> bool:
        return any(
            any(is_number(cell.strip(UNIT_SIGNS)) for cell in pd.unique(cells)[:100])
            if cells.dtype == object
            else _filled(cells).any()
            for cells in self[column]
        )

    def ends_in_midrow(self) -> bool:
        """Whether the file stops in its last row, with no line end."""
        last_line = self._first_line + sum(block.lines.total for block in self._blocks) - 1
        kept = self._blocks[-1].lines.kept
        is_last = kept is None or self.line_of(self.n_rows - 1) == last_line
        return is_last and self.table.ends_in_midline

    def line_of(self, index: int) -> int:
        line = self._first_line
        for block in self._blocks:
            if index < block.n_rows:
                break
            index, line = index - block.n_rows, line + block.lines.total
        if block.has_cells_that_span_lines:
            rows = replace(self.table, text=block.load(), start=0, tail=None).rows()
            return line + next(islice(rows, index, None)).line - 1
        return line + (index if block.lines.kept is None else int(block.lines.kept[index]))

    def line_among(self, kept: Array | slice, index: int) -> int:
        """The line of a row that is counted among the kept ones."""
        return self.line_of(int(np.arange(self.n_rows)[kept][index]))

    def spanning_cells(self) -> Iterator[tuple[int, int, str]]:
        """The row, column and text of each cell that has a line end in it."""
        first = 0
        for block in self._blocks:
            if block.has_cells_that_span_lines:
                for column, cells in enumerate(block.columns):
                    yield from ((first + row, column, text) for row, text in _spanning(cells))
            first += block.n_rows

    def _read_blocks(self, expected: Forecast) -> list[Block]:
        parse = BlockParser(self.table.delimiter, expected)

        def read(load: Loader) -> Block:
            text, lines = without_blank_lines(load(), self.table.delimiter)
            return Block(parse(text) if text else [], lines, load)

        # A quote inside a cell, such as an inch mark, may put a cut in the wrong place.
        for size in (tail.BLOCK_BYTES, len(self.table.text)):
            try:
                return map_in_threads(read, list(self._loaders(size)))
            except pd.errors.ParserError:
                continue
        *_, last = self.table.rows()
        raise self.table.request.error(
            f"A quote is never closed, so the file is truncated or damaged. {FRESH_COPY}", last.line
        )

    def _loaders(self, size: int) -> Iterator[Loader]:
        """Cut the text into blocks, at line ends outside quotes."""
        text = self.table.text
        start = end = self.table.offset_of(self._first_line)
        is_quoted, n_quotes = b'"' in text, 0
        while end < len(text):
            previous, end = end, text.find(b"\n", end + size) + 1 or len(text)
            n_quotes += text.count(b'"', previous, end) if is_quoted else 0
            if n_quotes % 2 == 0 or end == len(text):
                yield partial(bytes, memoryview(text)[start:end])
                start = end
        if on_disk := self.table.tail:
            yield from (partial(on_disk.block, span) for span in on_disk.spans)


def _spanning(cells: Array) -> Iterator[tuple[int, str]]:
    for row, cell in enumerate(cells.tolist() if cells.dtype.kind in "OS" else ()):
        text = (cell.decode() if isinstance(cell, bytes) else cell).strip()
        if "\n" in text:
            yield row, text


def _filled(cells: Array) -> Array:
    if cells.dtype == object:
        return np.array([bool(cell.strip()) for cell in cells], dtype=bool)
    return ~np.isnan(cells)

"""The columns of a long table, read block by block in threads."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from ..checks import Array
from ..threads import map_in_threads
from . import tail
from .blocks import BlockParser
from .decoding import line_at
from .numerals import is_number
from .table import Row, Table

UNIT_SIGNS = "$€£¥% \xa0"


class Columns:
    """The rows of a table from `rows[0]` on, held column by column and block by block."""

    def __init__(self, table: Table, rows: list[Row], ids: tuple[int, int], width: int) -> None:
        self.table, self.ids = table, ids
        self._first_line = rows[0].line
        parse = BlockParser(table, rows, ids, width)
        self._blocks = map_in_threads(lambda load: parse(load()), list(self._loaders()))
        self.width = max(map(len, self._blocks))
        self.n_rows = sum(len(block[0]) for block in self._blocks)
        self.decimal = parse.decimal  # of the blocks that hold numbers

    def __getitem__(self, column: int) -> list[Array]:
        return [
            block[column] if column < len(block) else np.full(len(block[0]), np.nan)
            for block in self._blocks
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

    def line_of(self, index: int) -> int:
        text, on_disk = self.table.text, self.table.tail
        if b'"' not in text:
            return self._first_line + index
        # A quoted cell may span lines, but not in the tail.
        in_text = self._blocks[: -len(on_disk.spans)] if on_disk else self._blocks
        n_rows = sum(len(block[0]) for block in in_text)
        n_extra_lines = line_at(text, len(text) - 1) + 1 - self._first_line - n_rows
        if not n_extra_lines or index >= n_rows:
            return self._first_line + n_extra_lines + index
        rows = (row for row in self.table.rows() if row.line >= self._first_line)
        return next(islice(rows, index, None)).line

    def _loaders(self) -> Iterator[Callable[[], bytes]]:
        """Cut the text into blocks, at line ends outside quotes."""
        text = self.table.text
        start = end = self.table.offset_of(self._first_line)
        is_quoted, n_quotes = b'"' in text, 0
        while end < len(text):
            previous, end = end, text.find(b"\n", end + tail.BLOCK_BYTES) + 1 or len(text)
            n_quotes += text.count(b'"', previous, end) if is_quoted else 0
            if n_quotes % 2 == 0 or end == len(text):
                yield partial(bytes, memoryview(text)[start:end])
                start = end
        if on_disk := self.table.tail:
            yield from (partial(on_disk.block, span) for span in on_disk.spans)


def _filled(cells: Array) -> Array:
    if cells.dtype == object:
        return np.array([bool(cell.strip()) for cell in cells], dtype=bool)
    return ~np.isnan(cells)

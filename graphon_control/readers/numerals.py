"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..support.checks import Array
from .request import Request

NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
PLAIN = re.compile(NUMBER.replace("[0-9]", r"\d"))  # with the digits of any script
# Thousands are set apart by a space, an apostrophe, or the mark that is not the decimal one.
GROUP_MARK = r"[, '’\xa0\u202f]"
GROUPED = re.compile(rf"[+-]?[1-9]\d{{0,2}}({GROUP_MARK}\d{{3}})+(\.\d*)?")
SWAP_MARKS = str.maketrans(".,", ",.")
# In 1,234 or 1.234 the mark may set off decimals or thousands.
EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
BLANK = np.nan
NOT_A_NUMBER = np.inf
# So many cells suggest the decimal mark. If others disagree, each distinct cell is read on its own.
FIRST_CELLS = 1000


def to_number(cell: str, decimal: str) -> float:
    """The cell's value, or else `BLANK` or `NOT_A_NUMBER`."""
    cell = cell.strip().replace("\u2212", "-")
    if not cell:
        return BLANK
    if decimal == ",":
        cell = cell.translate(SWAP_MARKS)
    if GROUPED.fullmatch(cell):
        cell = re.sub(GROUP_MARK, "", cell)
    return float(cell) if PLAIN.fullmatch(cell) else NOT_A_NUMBER


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return any(abs(to_number(cell, decimal)) < NOT_A_NUMBER for decimal in ".,")


def is_word(cell: str) -> bool:
    """Whether the cell holds something other than a number."""
    return bool(cell) and not is_number(cell)


def has_word(cells: Iterable[str]) -> bool:
    return any(map(is_word, cells))


def to_numbers(
    cells: Any, request: Request, line_of: Callable[[int], int | None], delimiter: str = ""
) -> Array:
    """Convert a column of strings that share one decimal mark. Blank cells give NaN."""
    decimal = request.decimal or decimal_mark(cells[:FIRST_CELLS].to_pylist(), delimiter)
    numbers = _plain_numbers(cells, decimal) if decimal else None
    if numbers is not None:
        return numbers
    codes, distinct = pd.factorize(np.array(cells))
    decimal = request.decimal or decimal_mark(distinct, delimiter)
    if not decimal:
        text = max(filter(EITHER_MARK.search, distinct), key=lambda text: "," in text)
        raise request.error(
            f"The mark in {text!r} could set off decimals or thousands. "
            'Pass decimal="." or decimal="," to name the decimal mark.',
            line_of(pc.index(cells, text).as_py()),
        )
    values = np.array([to_number(text, decimal) for text in distinct])
    if np.isinf(values).any():
        text = distinct[np.isinf(values).argmax()]
        fault = "is not a finite number. Correct it."
        if is_number(text):
            fault = f"does not use the decimal mark {decimal!r}. Use one, and pass it as decimal=."
        elif delimiter and not np.isfinite(values).any():
            fault += " If its column holds no weights, pass weight=None, or source= and target=."
        if delimiter == " " and text.isalpha():
            fault += " If it is part of a name, put quotes around that name."
        line = line_of(pc.index(cells, text).as_py())
        raise request.error(f"The weight {text.strip()[:40]!r} {fault}", line)
    return values[codes]


def _plain_numbers(cells: Any, decimal: str) -> Array | None:
    """The fast way: Arrow converts the whole column. None unless all cells are plain or blank."""
    plain = cells
    if decimal == ",":
        plain = pa.chunked_array(map(_swap_marks, cells.chunks), cells.type)
    if not pc.min(pc.binary_length(cells)).as_py():
        plain = pc.if_else(pc.equal(cells, ""), None, plain)
    with suppress(pa.ArrowInvalid):
        numbers = plain.cast(pa.float64())
        if pc.all(pc.is_finite(numbers)).as_py():
            return np.array(numbers)
    return None


def _swap_marks(cells: Any) -> Any:
    """Exchange commas and points in all cells at once. Arrow's own replacing is far slower."""
    *layout, text = cells.buffers()
    swapped = pa.py_buffer(bytes(text).translate(bytes.maketrans(b".,", b",.")))
    return pa.Array.from_buffers(cells.type, len(cells), [*layout, swapped], offset=cells.offset)


def decimal_mark(texts: Iterable[str], delimiter: str) -> str | None:
    """The decimal mark of these numbers; None if they leave it open.

    The first number that can be read in only one way decides. Numbers such as 1,234 are accepted
    if their mark is the usual one with this delimiter.
    """
    doubtful = set()
    for text in (text.strip() for text in texts if "." in text or "," in text):
        marks = [mark for mark in ".," if np.isfinite(to_number(text, mark))]
        if EITHER_MARK.fullmatch(text):
            doubtful.add(text[-4])
        elif marks:
            return marks[0]
    usual = "," if delimiter == ";" else "."
    return usual if min(doubtful, default=usual) == usual else None

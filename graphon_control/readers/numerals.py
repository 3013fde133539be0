"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from ..support.checks import Array
from .request import Request

NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
PLAIN = re.compile(NUMBER)
# Thousands are set apart by a space, an apostrophe, or the mark that is not the decimal one.
GROUP_MARK = r"[, '’\xa0\u202f]"
GROUPED = re.compile(rf"[+-]?[1-9]\d{{0,2}}({GROUP_MARK}\d{{3}})+(\.\d*)?")
SWAP_MARKS = str.maketrans(".,", ",.")
EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
BLANK, NOT_A_NUMBER = np.nan, np.inf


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
    cells: Array, request: Request, line_of: Callable[[int], int | None], delimiter: str = ""
) -> Array:
    """Convert a vector of strings that share one decimal mark. Blank cells give NaN."""
    codes, distinct = pd.factorize(cells)
    if request.decimal == "." or (request.decimal is None and delimiter != ";"):
        with suppress(ValueError):
            values = np.where(distinct == "", "0", distinct).astype(float)
            if np.isfinite(values).all() and "_" not in "".join(distinct):
                return np.where(distinct == "", BLANK, values)[codes]
    decimal = request.decimal or decimal_mark(distinct, delimiter)
    if decimal is None:
        text = max(filter(EITHER_MARK.search, distinct), key=lambda text: "," in text)
        raise request.error(
            f"The mark in {text.strip()!r} could set off decimals or thousands. "
            'Pass decimal="." or decimal="," to name the decimal mark.',
            line_of(int(np.argmax(cells == text))),
        )
    values = np.array([to_number(text, decimal) for text in distinct])
    for text in distinct[np.isinf(values)][:1]:
        cause = f"does not use the decimal mark {decimal!r}" if is_number(text) else ""
        remedy = "Use one mark throughout, and pass it as decimal=." if cause else "Correct it."
        if delimiter and not np.isfinite(values).any():
            remedy = "If its column holds no weights, pass weight=None, or source= and target=."
        if delimiter == " " and text.isalnum() and len(text) > 3:
            remedy += " If it is part of a name, put quotes around that name."
        raise request.error(
            f"The weight {text.strip()[:40]!r} {cause or 'is not a finite number'}. {remedy}",
            line_of(int(np.argmax(cells == text))),
        )
    return values[codes]


def decimal_mark(texts: Iterable[str], delimiter: str) -> str | None:
    """The mark of the first number that can have only one, or else the usual one if it fits."""
    doubtful = set()
    for text in (text.strip() for text in texts if "." in text or "," in text):
        marks = [mark for mark in ".," if np.isfinite(to_number(text, mark))]
        if EITHER_MARK.fullmatch(text):
            doubtful.add(text[-4])
        elif marks:
            return marks[0]
    usual = "," if delimiter == ";" else "."
    return usual if min(doubtful, default=usual) == usual else None

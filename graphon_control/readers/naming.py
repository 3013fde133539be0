"""Names and order of nodes."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ..support.checks import Array
from .request import Request

PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")
# As pandas and numpy.savetxt write whole numbers that were stored as floats.
FLOAT_INTEGER = re.compile(r"-?(0|[1-9][0-9]{0,99})\.0+|-?[0-9]\.[0-9]{6,30}e\+[0-9]{2}")
# Normalizing takes quadratic time on a long run of accents.
LONGEST_NORMALIZED = 1000


def clean_name(name: str) -> str:
    """Drop the differences that a reader cannot see."""
    name = name.strip()
    if name.isascii() or len(name) > LONGEST_NORMALIZED:
        return name
    return unicodedata.normalize("NFC", name.replace("\xa0", " "))


def as_integer(name: str) -> int | None:
    """The integer that a name spells. "007" and "1e3" spell none."""
    if PLAIN_INTEGER.fullmatch(name):
        return int(name)
    if not FLOAT_INTEGER.fullmatch(name):
        return None
    value = Decimal(name)
    return int(value) if value == int(value) else None


def as_integers(names: Iterable[str]) -> list[int] | None:
    """The names as integers, if every one of them is an integer."""
    values = []
    for name in names:
        if (value := as_integer(name)) is None:
            return None
        values.append(value)
    return values


def whole(word: str, line: int, request: Request) -> int:
    """The number of a node, or a count."""
    if not re.fullmatch(r"[0-9]{1,30}", word):
        raise request.error(f"Expected a whole number, not {word[:40]!r}. Correct it.", line)
    return int(word)


def counts_up(names: list[str]) -> bool:
    """Whether the names are 0, 1, 2, ... or 1, 2, 3, ..."""
    return as_integers(names) in (list(range(len(names))), list(range(1, len(names) + 1)))


def in_order(
    names: Sequence[str], ids: Sequence[str] | None = None
) -> tuple[list[Hashable], Array]:
    """Return the labels of distinct nodes in their final order, and where each came from.

    Integer names are sorted. Other names go by their `ids` if those are integers, or else stay.
    """
    values = as_integers(names)
    if values is not None and len(set(values)) < len(values):  # "1" beside "1.0"
        values = None
    keys = values or as_integers(ids or ()) or range(len(names))
    order = sorted(range(len(names)), key=keys.__getitem__)
    labels: Sequence[Any] = values or names
    return [labels[i] for i in order], np.array(order, dtype=np.intp)

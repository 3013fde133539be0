"""Short descriptions of results, for a terminal and a notebook."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from ..support.checks import Array


def counted(count: int, noun: str) -> str:
    """Such as "1 node" or "1,200 nodes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def span(values: Array, noun: str) -> str:
    """Such as "34 eigenvalues from -0.3 to 1"."""
    if not values.size:
        return f"no {noun}s"
    low = values.min()
    high = values.max()
    reach = f"at {low:.4g}" if low == high else f"from {low:.4g} to {high:.4g}"
    return f"{counted(values.size, noun)} {reach}"


def listed(items: Sequence[Any], most: int = 5) -> str:
    """Such as "1, 2, 3" or "a, b, c, d, e and 7 more"."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def brief(value: Any) -> str:
    """A number itself, and of several their range."""
    return span(np.asarray(value), "value") if np.ndim(value) else f"{value:.6g}"


def html_table(rows: Sequence[Sequence[str]], notes: Sequence[str]) -> str:
    """The first row and column are headings, and each note takes a whole row below."""
    head, *body = ([escape(cell) for cell in row] for row in rows)
    lines = ["".join(f"<th>{cell}</th>" for cell in head)]
    lines += [f"<th>{name}</th>" + "".join(f"<td>{c}</td>" for c in cells) for name, *cells in body]
    wide = f'<td colspan="{len(head)}" style="text-align: left">'
    lines += [f"{wide}{escape(note)}</td>" for note in notes if note]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"

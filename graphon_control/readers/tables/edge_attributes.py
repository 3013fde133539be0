"""The columns of an edge list other than its two ends."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...support.checks import Array
from ..numerals import to_numbers
from ..weights import weight_attribute
from .columns import Columns
from .declarations import Declarations
from .headers import Header

DIRECTIONS = {"directed": True, "undirected": False, "mutual": False}
# After this many rows with a weight, a last one without is suspect.
REGULAR_ROWS = 5


def attribute_names(columns: Columns, header: Header, declared: Declarations) -> dict[int, str]:
    """Name the columns other than the ends."""
    request = columns.table.request
    others = [column for column in range(columns.width) if column not in columns.ids]
    if header.names is None:
        after = [column for column in others if column > header.target]
        names = {column: f"column {column + 1}" for column in after}
        names.update(zip(after, ["weight"]))
        unused = [column for column in after[1:] if columns.has_numbers(column)]
        if unused and request.weight == "weight" and not declared.konect:
            request.warn(
                f"With no header, column {after[0] + 1} was taken as the weight, but column "
                f"{unused[0] + 1} has numbers too. Pass weight='column {after[0] + 1}' to "
                "confirm that, or name another column."
            )
        if after and (request.weight or "").startswith("column"):
            names[after[0]] = f"column {after[0] + 1}"
        return names
    for column in others:
        if column >= len(header.names) and (filled := columns.filled(column)).any():
            raise request.error(
                f"This row has more cells than the header's {len(header.names)}. Name every "
                "column, and put quotes around names or numbers that contain the separator.",
                columns.line_of(int(filled.argmax())),
            )
    return {
        column: header.names[column] or (f"column {column + 1}" if column > header.target else "")
        for column in others
        if column < len(header.names)
    }


def edge_weights(columns: Columns, attributes: dict[int, str], kept: Array | slice) -> Array | None:
    request = columns.table.request
    # An empty column is no attribute. It must not hide the warning about the others.
    places = [column for column in attributes if not columns.is_empty(column)]
    names = [attributes[column] for column in places]
    chosen = weight_attribute(names, lambda i: columns.has_numbers(places[i]), request)
    if chosen is None:
        return None
    weights = _numbers(columns, places[chosen], kept)
    missing = np.isnan(weights)
    if not missing.any():
        return weights
    is_last = len(weights) > REGULAR_ROWS and missing[-1] and missing.sum() == 1
    if is_last and columns.ends_in_midrow():
        request.warn(
            "Only the last edge has no weight, and it counts as 1. The file may be truncated: "
            "if it is not, end the line.",
            columns.line_among(kept, -1),
        )
    weights[missing] = 1
    return weights


def _numbers(columns: Columns, column: int, kept: Array | slice) -> Array:
    """The kept rows of a column, with NaN for a blank. Only its blocks of text need care."""
    blocks, request = columns[column], columns.table.request
    are_text = [cells.dtype == object or bool(np.isinf(cells).any()) for cells in blocks]
    numeric = [cells for cells, is_text in zip(blocks, are_text) if not is_text]
    if len(numeric) == len(blocks):
        return np.concatenate(blocks, dtype=float)[kept]

    if any((cells % 1 > 0).any() for cells in numeric):  # their decimal mark holds for the rest
        request = replace(request, decimal=columns.decimal)
    in_text = np.repeat(are_text, list(map(len, blocks)))
    values = np.full(len(in_text), np.nan)
    values[~in_text] = np.concatenate([[], *numeric])
    cells = np.concatenate([_spelled(cells) for cells, is_text in zip(blocks, are_text) if is_text])
    is_kept = np.zeros_like(in_text)
    is_kept[kept] = True
    rows = np.flatnonzero(in_text & is_kept)
    values[rows] = to_numbers(
        cells[is_kept[in_text]],
        request,
        lambda i: columns.line_of(int(rows[i])),
        columns.table.delimiter,
    )
    return values[kept]


def _spelled(cells: Array) -> Array:
    """The cells as text. Numbers that get here have an infinity among them, to be reported."""
    if cells.dtype == object:
        return cells
    return np.array([str(cell) if np.isinf(cell) else "" for cell in cells], dtype=object)


def edge_directions(
    columns: Columns, attributes: dict[int, str], kept: Array | slice
) -> Array | bool | None:
    """Whether each edge is directed, or all are, according to Gephi's Type column."""
    for column, name in attributes.items():
        if name.casefold() == "type":
            blocks = columns[column]
            # Within a block equal strings are one object, which a list counts at once.
            if all(cells[0] == blocks[0][0] for cells in blocks) and all(
                cells.tolist().count(cells[0]) == len(cells) for cells in blocks
            ):
                return DIRECTIONS.get(str(blocks[0][0]).strip().casefold())
            codes, kinds = pd.factorize(np.concatenate(blocks)[kept])
            kinds = [str(kind).strip().casefold() for kind in kinds]
            if any(kinds) and all(kind in DIRECTIONS for kind in kinds if kind):
                return np.array([DIRECTIONS.get(kind, False) for kind in kinds])[codes]
    return None

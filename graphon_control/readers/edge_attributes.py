"""The columns of an edge list other than its two ends."""

import numpy as np
import pandas as pd

from ..checks import Array
from .columns import Columns
from .declarations import Declarations
from .headers import Header
from .numerals import to_numbers
from .weights import weight_attribute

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
    cells = np.concatenate(columns[places[chosen]])
    every_cell, cells = cells, cells[kept]

    def line_of(index: int) -> int:
        return columns.line_of(int(np.arange(len(every_cell))[kept][index]))

    if cells.dtype == object or np.isinf(cells).any():
        texts = np.array(["" if cell != cell else str(cell) for cell in cells], dtype=object)
        cells = to_numbers(texts, request, line_of, columns.table.delimiter)
    weights = cells.astype(float, copy=False)
    missing = np.isnan(weights)
    is_cut = not columns.table.text.endswith(b"\n") and len(weights) > REGULAR_ROWS
    if is_cut and missing[-1] and missing.sum() == 1:
        request.warn(
            "Only the last edge has no weight, and it counts as 1. The file may be truncated: "
            "if it is not, end the line.",
            line_of(len(weights) - 1),
        )
    weights[missing] = 1
    return weights


def edge_directions(
    columns: Columns, attributes: dict[int, str], kept: Array | slice
) -> Array | None:
    """Whether each edge is directed, according to Gephi's Type column."""
    for column, name in attributes.items():
        if name.casefold() == "type":
            codes, kinds = pd.factorize(np.concatenate(columns[column])[kept])
            kinds = [str(kind).strip().casefold() for kind in kinds]
            if any(kinds) and all(kind in DIRECTIONS for kind in kinds if kind):
                return np.array([DIRECTIONS.get(kind, False) for kind in kinds])[codes]
    return None

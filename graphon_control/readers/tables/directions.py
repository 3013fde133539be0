"""Columns that say of each edge whether it goes one way."""

import numpy as np

from ...support.checks import Array
from .columns import Columns

# Gephi's column Type.
TYPES = {"directed": True} | dict.fromkeys(["undirected", "mutual", ""], False)
# The column `directed` of the GMNS road format. An empty cell leaves it to `directed=`.
FLAG_NAMES = ("directed", "is_directed")
FLAGS = dict.fromkeys(["1", "1.0", "true", "t", "yes", "y", ""], True)
FLAGS |= dict.fromkeys(["0", "0.0", "false", "f", "no", "n"], False)


def stated_directions(columns: Columns, names: dict[int, str], ends: Array) -> Array | None:
    """Whether each edge is directed, or None if no column decides that."""
    directed = None
    for column, name in names.items():
        if name.casefold() == "type":
            codes, kinds = _spellings(columns, column)
            if any(kinds) and set(kinds) <= TYPES.keys():
                return np.array([TYPES[kind] for kind in kinds])[codes]
        elif name.casefold() in FLAG_NAMES:
            directed = _flags(columns, column, name, ends)
    return directed


def _flags(columns: Columns, column: int, name: str, ends: Array) -> Array | None:
    """Flags count only with `directed=`. Without it the list is read like any other."""
    request = columns.table.request
    codes, flags = _spellings(columns, column)
    if unknown := [flag for flag in flags if flag not in FLAGS]:
        if request.directed:
            request.warn(
                f"The column {name!r} holds {unknown[0][:40]!r}, so it was ignored. Write 1 for "
                "an edge that goes one way, and 0 for one that goes both ways.",
                columns.line_of(int(np.argmax(codes == flags.index(unknown[0])))),
            )
        return None
    is_arc = np.array([FLAGS[flag] for flag in flags], bool)[codes]
    if request.directed:
        return is_arc
    if not request.symmetrize and _lacks_a_way_back(ends[:, is_arc]):
        request.warn(
            f"The column {name!r} marks edges as one-way, but the list was read as undirected. "
            'Pass directed="drives" or "listens" to keep them so, or symmetrize="max" to confirm.'
        )
    return None


def _spellings(columns: Columns, column: int) -> tuple[Array, list[str]]:
    """The distinct cells of a column in lower case, and which of them each row has."""
    encoded = columns.cells[column].dictionary_encode().combine_chunks()
    return np.asarray(encoded.indices), [cell.casefold() for cell in encoded.dictionary.to_pylist()]


def _lacks_a_way_back(arcs: Array) -> bool:
    sources, targets = arcs.astype(np.int64)
    return not np.isin(targets << 32 | sources, sources << 32 | targets).all()

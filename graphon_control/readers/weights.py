"""Choose the edge attribute that holds the weights."""

from collections.abc import Iterable, Sequence

from ..graphons.labelled import report_missing_weight
from .naming import clean_name
from .numerals import is_number
from .request import Request, quoted

# Numbers under these names identify or classify an edge, and do not measure it.
NOT_MEASURES = {"", "id", "edge id", "edge_id", "key", "networkx_key", "directed", "is_directed"}


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """Where this name stands, in the same case or failing that in any."""
    wanted = clean_name(wanted)
    names = list(map(clean_name, names))
    exact = [i for i, name in enumerate(names) if name == wanted]
    return exact or [i for i, name in enumerate(names) if name.casefold() == wanted.casefold()]


def has_numbers(cells: Iterable[str]) -> bool:
    return any(is_number(cell.strip("$€£¥% \xa0")) for cell in cells)


def weight_attribute(names: list[str], samples: list[list[str]], request: Request) -> int | None:
    """The position of the weights among attributes with these names and values, if any."""
    if request.weight is None:
        return None
    if not (matches := matching(request.weight, names)):
        numeric = (name for name, cells in zip(names, samples) if has_numbers(cells))
        unused = [repr(name) for name in numeric if name.casefold() not in NOT_MEASURES]
        report_missing_weight(request.weight, unused, request.error, request.warn)
        return None
    chosen = names[matches[0]]
    if matches[1:]:
        raise request.error(f"Several edge attributes are called {chosen!r}. Rename all but one.")
    if alike := [name for name in names if name != chosen and name.casefold() == chosen.casefold()]:
        request.warn(f"The weights are {chosen!r}. If {quoted(alike)} is the same, spell it alike.")
    return matches[0]

"""Choose the edge attribute that holds the weights."""

from collections.abc import Callable, Sequence

from ..graphons.labelled import report_missing_weight
from .naming import clean_name
from .request import Request

# Numbers under these names identify an edge and do not measure it.
IDENTIFIERS = {"", "id", "edge id", "edge_id", "key", "networkx_key"}


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """Where this name stands, in the same case or failing that in any."""
    wanted = clean_name(wanted)
    names = list(map(clean_name, names))
    exact = [i for i, name in enumerate(names) if name == wanted]
    return exact or [i for i, name in enumerate(names) if name.casefold() == wanted.casefold()]


def weight_attribute(
    names: Sequence[str], is_numeric: Callable[[int], bool], request: Request
) -> int | None:
    """Return the position of the weights among the attributes, or None if each edge counts 1."""
    if request.weight is None:
        return None
    wanted = request.weight.strip()
    matches = matching(wanted, names)
    if len(matches) > 1:
        raise request.error(f"Several edge attributes are called {wanted!r}. Rename all but one.")
    if matches:
        chosen = names[matches[0]]
        for name in names:
            if name != chosen and name.casefold() == chosen.casefold():
                request.warn(
                    f"The weights were taken from {chosen!r}, and {name!r} went unused. "
                    "If they mean the same, spell them alike."
                )
        return matches[0]

    numeric = [
        repr(name)
        for i, name in enumerate(names)
        if name.casefold() not in IDENTIFIERS and is_numeric(i)
    ]
    report_missing_weight(request.weight, numeric, request.error, request.warn)
    return None

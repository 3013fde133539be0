"""What every reader returns."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple


class Network(NamedTuple):
    """A square matrix, not yet checked for symmetry, and its labels if the file has any."""

    matrix: Any
    labels: Sequence[Hashable] | None = None
    # True if the weights came from an edge attribute, so that `weight=` has been applied.
    from_edges: bool = False
    # True for a canonical CSR array of floats that is symmetric by construction.
    symmetric: bool = False
    # The last line that joins the nodes at two positions, if the file lists edges.
    line_between: Callable[[int, int], int | None] | None = None

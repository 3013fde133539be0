"""What a picture needs of a network: its labels, the edges to draw, and a place for each node."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, TooLargeError
from ..support.caching import cached_property
from ..support.checks import Array, finite_array, frozen
from .edges import Adjacency, Edges, strongest
from .layout import layout

# Beyond these, a layout or the choice of edges takes most of a minute, or the nodes are
# smaller than a pixel.
MOST_NODES_TO_PLACE = 10_000
MOST_NODES_TO_DRAW = 200_000
MOST_ENTRIES = 50_000_000
# All edges are drawn up to this many in all or for each node; beyond, each node's strongest few.
FEW_EDGES = 3000
FEW_EDGES_A_NODE = 8
STRONGEST_EDGES = 5
# With more neighbours than this nearly all nodes are two hops apart, so the layout goes by each
# node's strongest edges only.
DENSE_DEGREE = 16
# Without weights, it takes this many edges of each node for communities to show in a layout.
SAMPLED_EDGES = 40
INSTEAD = "Draw a part of it, as StepGraphon(graph, nodes=...), or use plot() or plot_heatmap()."


class Diagram:
    """One for each network, so that all its pictures share a layout. It computes nothing unasked.

    Responses keep it. So it holds no more than it can draw, and never a user's operator.
    """

    def __init__(
        self, labels: Sequence[Hashable], adjacency: Adjacency | None, directed: str | None
    ) -> None:
        self.size = len(labels)
        self.directed = directed
        self._refusal = _refusal(self.size, adjacency)
        self.labels = () if self._refusal else labels
        self._adjacency = None if self._refusal else adjacency

    def __getstate__(self) -> dict[str, Any]:
        """A pickle takes the chosen edges in place of a dense matrix."""
        matrix = self._adjacency
        if matrix is None or isinstance(matrix, tuple) or matrix.size <= 2 * self._few:
            return vars(self)
        return {**vars(self), "edges": self.edges, "_links": self._links, "_adjacency": None}

    @property
    def _few(self) -> int:
        """Up to so many edges are all drawn."""
        return max(FEW_EDGES, FEW_EDGES_A_NODE * self.size)

    def check(self) -> None:
        """Refuse a network that cannot be drawn."""
        if self._refusal:
            kind, message = self._refusal
            raise kind(message)

    @cached_property
    def edges(self) -> Edges:
        """The edges to draw."""
        return strongest(self._adjacency, bool(self.directed), STRONGEST_EDGES, self._few)

    @cached_property
    def _links(self) -> Edges:
        """The edges that decide the layout."""
        edges = self.edges
        size = self.size
        if 2 * edges.total <= size * min(DENSE_DEGREE, size / 2):
            return edges
        each = SAMPLED_EDGES if edges.are_alike else int(np.clip(size // 4, 2, STRONGEST_EDGES))
        return strongest(self._adjacency, bool(self.directed), each)

    @cached_property
    def _layout(self) -> Array:
        if self.size > MOST_NODES_TO_PLACE:
            raise TooLargeError(
                f"A layout is computed for up to {MOST_NODES_TO_PLACE:,} nodes, and this network "
                f"has {self.size:,}. Pass pos=, or draw a part, as StepGraphon(graph, nodes=...)."
            )
        return frozen(layout(self._links.matrix(self.size)))

    def points(self, pos: Any) -> Array:
        """(n_nodes, 2): the user's `pos`, or else the layout."""
        if pos is None:
            return self._layout
        if isinstance(pos, pd.DataFrame):
            pos = dict(zip(pos.index, pos.to_numpy()))
        if isinstance(pos, (Mapping, pd.Series)):
            if missing := [node for node in self.labels if node not in pos]:
                raise InputError(
                    f"pos has no point for {len(missing):,} node(s), such as {missing[0]!r}. Give "
                    "every node one, or leave pos out."
                )
            pos = [pos[node] for node in self.labels]
        points = finite_array(pos, "pos")
        if points.shape != (self.size, 2):
            raise InputError(
                f"pos must hold two coordinates for each of the {self.size:,} nodes, by label or "
                f"in their order, but has shape {points.shape}."
            )
        return points


def _refusal(size: int, adjacency: Adjacency | None) -> tuple[type[InputError], str] | None:
    """The class and message of the error if this network cannot be drawn, and otherwise None."""
    if adjacency is None:
        return InputError, (
            "This network is known by its products only, so it has no edges to draw. Pass it as a "
            "sparse matrix or an array instead."
        )
    if size > MOST_NODES_TO_DRAW:
        cause = f"{size:,} nodes are too many to draw: {MOST_NODES_TO_DRAW:,} fit."
        return TooLargeError, f"{cause} {INSTEAD}"
    entries = size**2 if isinstance(adjacency, tuple) else adjacency.size
    if entries > MOST_ENTRIES:
        return TooLargeError, f"A network of {entries:,} entries is too large to draw. {INSTEAD}"
    return None

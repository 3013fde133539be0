"""The edges of one panel, as lines or arrows."""

from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from ..support.checks import TINY, Array
from .edges import Edges
from .style import MOST_VECTOR_ITEMS, VERMILION

EDGE = "0.35"
# networkx makes a patch of each arrow, which takes milliseconds in every panel and frame. And
# beyond this many, its heads merge into a ring about each hub.
MOST_PATCHES = 200
# The heads within a square of this many head lengths a side share their ink.
HEAD_CELL = 2.5


def draw_edges(
    ax: Axes,
    edges: Edges,
    points: Array,
    directed: bool,
    diameter: float,
    per_unit: float,
    area: float,
) -> None:
    """Heavier edges are wider, and all are fainter where there is much ink.

    The nodes' `diameter` is in points, of which `per_unit` make one unit of `points` and `area`.
    """
    if not len(edges.weights):
        return
    sizes = abs(edges.weights)
    width = float(np.clip(diameter / 12, 0.4, 1.2))
    relative = np.sqrt(np.minimum(sizes / np.percentile(sizes, 95), 1))
    widths = width * (np.ones(len(sizes)) if edges.are_alike else 0.3 + 1.4 * relative)
    tails = points[edges.tails]
    along = points[edges.heads] - points[edges.tails]
    ink = widths @ np.linalg.norm(along, axis=1) / (per_unit * area)
    alpha = float(np.clip(0.09 / max(ink, 0.01), 0.06, 0.7))
    colours = to_rgba_array([EDGE, VERMILION], alpha)[(edges.weights < 0).astype(int)]
    style: dict[str, Any] = {"ax": ax, "width": widths, "edge_color": colours}
    style["edgelist"] = list(zip(edges.tails.tolist(), edges.heads.tolist()))
    if directed and len(sizes) <= MOST_PATCHES:
        # The tips stop short of a node's mark.
        style.update(arrowsize=np.clip(diameter, 6, 13), node_size=(1.3 * diameter) ** 2)
        nx.draw_networkx_edges(nx.DiGraph(), points, **style)
        return
    lines = nx.draw_networkx_edges(nx.Graph(), points, **style)
    lines.set_rasterized(len(sizes) > MOST_VECTOR_ITEMS)
    if directed:
        _heads(ax, tails, along, colours, float(np.clip(0.6 * diameter, 2, 6)), per_unit)


def _heads(
    ax: Axes, tails: Array, along: Array, colours: Array, length: float, per_unit: float
) -> None:
    """Many arrow heads as one collection, each of this length in points.

    They stand past the middle, so that two opposite edges show one each. Each is as dark as its
    neighbourhood allows: clear on a lone edge, and faint where it would hide the nodes' colours.
    """
    places = tails + 0.6 * along
    unit = along / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), TINY)
    cells = (places * per_unit // (HEAD_CELL * length)) @ [1, 1j]
    cell, crowds = np.unique(cells, return_inverse=True, return_counts=True)[1:]
    colours = np.c_[colours[:, :3], np.clip(1.2 / crowds[cell], 0.02, 0.75)]
    inches = length / 72
    style: dict[str, Any] = {"headwidth": 4, "headlength": 5, "headaxislength": 4.2, "pivot": "mid"}
    style.update(units="inches", width=inches / 5, scale_units="inches", scale=1 / inches)
    style.update(zorder=1, rasterized=len(places) > MOST_VECTOR_ITEMS)
    ax.quiver(*places.T, *unit.T, color=colours, **style)

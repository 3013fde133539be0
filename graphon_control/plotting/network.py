"""A network as nodes and edges, with values as the colours of the nodes.

`NetworkPicture` lays out the panels, the colour bar and the legend. In each panel `_draw_edges`
draws the edges, and `Nodes` the nodes with their marks and names. Sizes are in points of 1/72 inch.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from matplotlib.transforms import Bbox, TransformedBbox, offset_copy
from scipy.spatial import KDTree

from ..errors import InputError
from ..support.checks import Array
from ..support.tolerances import TINY
from .colours import LUMA, Colours, Scale
from .diagram import Diagram
from .edges import Edges
from .style import BLUE, GREEN, MOST_NAMES, MOST_VECTOR_ITEMS, VERMILION, node_name, require_axes

# Diameters of a node, in points.
SMALLEST_NODE = 1.0
SMALLEST_NAMED_NODE = 9.0
LARGEST_NODE = 18.0
ARROWS = {"drives": "drives", "listens": "listens to"}
# The marker, its colour and its size beside a node's.
MARKS = {"actuated": ("s", "k", 1.2), "measured": ("D", GREEN, 1.25)}
# Diameters in points: below the first, nodes cover each other; from the second, a name fits inside.
CROWDED = 5.0
ROOMY = 13.0
OUTLINE_COLOUR = "0.25"
EDGE_COLOUR = "0.35"
# networkx makes a patch of each arrow, which takes milliseconds in every panel and frame. And
# beyond this many, its heads merge into a ring about each hub.
MOST_PATCHES = 200
# Arrow heads are fainter the more of them share a square with a side of this many head lengths.
HEAD_CELL = 2.5


@dataclass(frozen=True, eq=False)
class MarkedNetwork:
    """A diagram, with the indices of the nodes that have inputs and sensors, unless all have."""

    diagram: Diagram
    actuated: Array | None = None
    measured: Array | None = None

    @property
    def marks(self) -> dict[str, Array]:
        """The indices of the nodes to mark, by the name of the mark."""
        both = {"actuated": self.actuated, "measured": self.measured}
        size = self.diagram.size
        return {name: at for name, at in both.items() if at is not None and len(at) < size}


class NetworkPicture:
    """Draws one network on one axis or several, on one colour scale and under one legend."""

    def __init__(
        self,
        network: MarkedNetwork,
        *,
        pos: Any = None,
        names: bool | None = None,
        colorbar: bool = True,
        cmap: Any = None,
        norm: Any = None,
        vmin: float | None = None,
        vmax: float | None = None,
    ) -> None:
        self.diagram = network.diagram
        self.marks = network.marks
        self.diagram.check()
        self.points = self.diagram.points(pos)
        self.edges = self.diagram.edges
        self.names = names
        self.colorbar = colorbar
        self.colours = Colours(cmap, norm, vmin, vmax)
        span = np.ptp(self.points, axis=0)
        self.span = np.maximum(span, span.max() / 8 or 1)

    def draw(
        self, panels: Sequence[Array | None], label: str, ax: Any, scaled_to: Array | None = None
    ) -> list["Nodes"]:
        """One panel for each array of values, in which NaN leaves a node blank.

        The colour scale spans the values `scaled_to`, and by default those of the panels.
        """
        values = None if panels[0] is None else np.array(panels)
        scale = None
        if values is not None:
            scale = self.colours.scale(values if scaled_to is None else scaled_to)
        axes = self._new_axes(len(panels)) if ax is None else _given_axes(ax, len(panels))
        drawn = [self._panel(axis, each, scale) for axis, each in zip(axes, panels)]
        if scale and self.colorbar:
            size: dict[str, Any] = {
                "shrink": 0.8 if len(axes) <= 3 else 0.6,
                "aspect": 25,
                "pad": 0.02,
            }
            axes[0].figure.colorbar(
                drawn[0].discs, ax=axes, label=label, extend=scale.extend, **size
            )
        blank = values is not None and bool(np.isnan(values).any())
        self._legend(axes, blank, own_figure=ax is None)
        return drawn

    def _new_axes(self, count: int) -> list[Axes]:
        """A new figure with so many panels, shaped like the layout and sized by its nodes."""
        aspect = float(np.clip(self.span[1] / self.span[0], 0.25, 1.3))  # height over width
        columns = count if count <= 3 else math.ceil(math.sqrt(count))
        if aspect < 0.3 and count <= 6:
            columns = 1
        rows = math.ceil(count / columns)
        wanted = np.clip(2.5 + 0.6 * np.sqrt(self.diagram.size) / aspect**0.5, 4, 7)
        width = min(wanted, 12 / columns)
        size = (columns * width + 1, rows * (aspect * width + 0.3) + 0.6)
        figure = plt.figure(figsize=size, layout="constrained")
        return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]

    def _panel(self, ax: Axes, values: Array | None, scale: Scale | None) -> "Nodes":
        """Draw the edges, nodes, marks and names on one axis, sized to the room that it has."""
        is_empty = not ax.has_data()
        box = np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size)
        # Points for one unit of the layout, once a colour bar has taken its share.
        per_unit = 0.9 * (box / self.span).min() * 72 / ax.figure.dpi
        diameter = self._diameter(per_unit)
        has_room = self.diagram.size <= MOST_NAMES and diameter >= SMALLEST_NAMED_NODE
        is_named = has_room if self.names is None else self.names
        if is_named and not _are_short(self.diagram.labels):
            diameter *= 0.7  # leaves room for the names between the nodes
        directed = bool(self.diagram.directed)
        area = self.span.prod()
        _draw_edges(ax, self.edges, self.points, directed, diameter, per_unit, area)
        nodes = Nodes(ax, self.points, diameter, scale)
        for name, at in self.marks.items():
            nodes.mark(name, at)
        if is_named:
            nodes.name(self.diagram.labels)
        if values is not None:
            nodes.show(values)
        middle = (self.points.min(axis=0) + self.points.max(axis=0)) / 2
        reach = self.span / 2 + (diameter / 2 + (14 if is_named else 6)) / per_unit
        ax.ignore_existing_data_limits = is_empty  # drops networkx's wide margins, but no map
        ax.update_datalim([middle - reach, middle + reach])
        ax.margins(0)
        ax.set_aspect("equal", adjustable="datalim")
        ax.set_axis_off()
        return nodes

    def _diameter(self, per_unit: float) -> float:
        """In points: such that most nodes stay clear of the nearest one."""
        distinct = np.unique(self.points, axis=0)
        nearest = np.median(KDTree(distinct).query(distinct, [2])[0])
        # Where nodes crowd along lines, as on roads, their colours matter more than the gaps.
        even = np.sqrt(self.span.prod() / len(distinct))
        wanted = max(0.7 * nearest * per_unit, min(0.45 * even * per_unit, CROWDED))
        return float(np.clip(wanted, SMALLEST_NODE, LARGEST_NODE))

    def _legend(self, axes: list[Axes], blank: bool, own_figure: bool) -> None:
        """A key to the marks, blank nodes, arrows, negative weights and left-out edges, if any."""
        edges = self.edges
        keys: list[tuple[str, dict[str, Any]]] = [
            (name, {"marker": MARKS[name][0], "color": MARKS[name][1], "ls": "", "ms": 8})
            for name in self.marks
        ]
        if blank:
            keys.append(
                ("no value", {"marker": "o", "color": OUTLINE_COLOUR, "ls": "", "mew": 0.6})
            )
        if self.diagram.directed:
            keys.append(
                (
                    ARROWS[self.diagram.directed],
                    {"marker": ">", "color": EDGE_COLOUR, "mfc": EDGE_COLOUR},
                )
            )
        if (edges.weights < 0).any():
            keys.append(("negative weight", {"color": VERMILION}))
        if len(edges.weights) < edges.total:
            how = "a sample" if edges.are_alike else "each node's strongest"
            keys.append(
                (f"{len(edges.weights):,} of {edges.total:,} edges: {how}", {"color": EDGE_COLOUR})
            )
        if not keys:
            return
        handles = [
            Line2D([], [], label=name, **{"mfc": "none", "lw": 1, **key}) for name, key in keys
        ]
        style: dict[str, Any] = {"handles": handles, "fontsize": "small", "frameon": False}
        if own_figure:
            axes[0].figure.legend(loc="outside lower center", ncols=min(len(keys), 4), **style)
        else:
            axes[0].legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, **style)


def _given_axes(ax: Any, count: int) -> list[Axes]:
    axes = list(np.ravel(ax))
    require_axes(axes)
    if len(axes) != count:
        raise InputError(f"ax holds {len(axes)} axes, but there are {count} panel(s) to draw.")
    return axes


def _are_short(labels: Sequence[Any]) -> bool:
    """Whether these names would fit inside their nodes."""
    return all(len(str(label)) <= 2 for label in labels)


class Nodes:
    """Discs of this `diameter` in points. Without a `scale` they are all alike."""

    def __init__(self, ax: Axes, points: Array, diameter: float, scale: Scale | None) -> None:
        self.ax = ax
        self._points = points
        self._diameter = diameter
        self._scale = scale
        self._graph = nx.empty_graph(len(points))
        self.discs = self._discs()
        # Where nodes cover each other, a second layer keeps the extreme values on top.
        self._peaks = self._discs() if scale and diameter < CROWDED else None
        self._radii = np.full(len(points), diameter / 2)
        self._inner_names: list[Text] = []

    def _discs(self) -> PathCollection:
        discs = self._markers(BLUE, self._diameter, OUTLINE_COLOUR, self._diameter / 22)
        discs.set_rasterized(len(self._points) > MOST_VECTOR_ITEMS)
        if self._scale:
            discs.set(cmap=self._scale.cmap, norm=self._scale.norm)
        return discs

    def _markers(
        self, fill: str, size: float, outline: str, width: float, **more: Any
    ) -> PathCollection:
        more.update(node_color=fill, node_size=size**2, edgecolors=outline, linewidths=width)
        return nx.draw_networkx_nodes(self._graph, self._points, ax=self.ax, **more)

    def show(self, values: Array) -> None:
        """Colour the nodes. Those with NaN are small and blank."""
        assert self._scale
        values = self._scale.placed(values)
        self.discs.set_array(np.ma.masked_invalid(values))
        self.discs.set_sizes((np.where(np.isnan(values), 0.6, 1) * self._diameter) ** 2)
        if self._peaks:
            # A few extreme values are drawn larger too, or they would be lost.
            strength = self._scale.strength(values)
            top = np.argsort(strength, kind="stable")[np.count_nonzero(strength <= 0.5) :]
            size = max(self._diameter, CROWDED) if len(top) <= MOST_NAMES else self._diameter
            self._peaks.set(offsets=self._points[top], array=values[top], sizes=[size**2])
        self._contrast(self.discs.to_rgba(self.discs.get_array()))  # type: ignore[arg-type]

    def mark(self, name: str, nodes: Array) -> None:
        """Frame the nodes with these indices, by one of the `MARKS`."""
        marker, colour, factor = MARKS[name]
        # A few marks among thousands of nodes must still be found.
        size = max(factor * self._diameter + 1.5, 8 * factor if len(nodes) <= MOST_NAMES else 0)
        which = {"nodelist": nodes.tolist(), "node_shape": marker, "label": name}
        marks = self._markers("none", size, colour, min(1.3, size / 8), **which)
        marks.set_zorder(3)
        if self._diameter < CROWDED and len(nodes) <= MOST_NAMES:
            marks.set_path_effects([withStroke(linewidth=3.5, foreground="white")])
        self._radii[nodes] = np.maximum(self._radii[nodes], size * (0.7 if marker == "D" else 0.5))

    def name(self, labels: Sequence[Any]) -> None:
        """Short names stand inside their nodes, and longer ones above."""
        names = dict(enumerate(map(node_name, labels)))
        roomy = self._diameter >= ROOMY
        style = {"font_size": 8 if roomy else 7, "verticalalignment": "center_baseline"}
        texts = nx.draw_networkx_labels(
            self._graph, self._points, names, ax=self.ax, **style
        ).values()
        if roomy and _are_short(labels):
            self._inner_names = list(texts)
            self._contrast(to_rgba_array([BLUE] * len(texts)))
            return
        figure: Any = self.ax.figure
        halo = [withStroke(linewidth=2, foreground="white")]
        # A name may overhang the axes, but must not trail across the figure on a zoom.
        overhang = TransformedBbox(Bbox.unit().expanded(1.5, 1.2), self.ax.transAxes)
        for text, radius in zip(texts, self._radii):
            above = offset_copy(self.ax.transData, figure.figure, y=radius + 1, units="points")
            text.set(transform=above, va="bottom", path_effects=halo, clip_box=overhang)

    def _contrast(self, colours: Array) -> None:
        """Write the names inside the nodes in white or black, whichever shows on these colours."""
        for text, colour in zip(self._inner_names, colours):
            text.set_color("white" if colour[:3] @ LUMA < 0.5 else "black")


def _draw_edges(
    ax: Axes,
    edges: Edges,
    points: Array,
    directed: bool,
    diameter: float,
    per_unit: float,
    area: float,
) -> None:
    """Draw the edges as lines or arrows. Heavier ones are wider, and all are fainter if many.

    The nodes' `diameter` is in points. `per_unit` points make one unit of the layout, which covers
    this `area`.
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
    colours = to_rgba_array([EDGE_COLOUR, VERMILION], alpha)[(edges.weights < 0).astype(int)]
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
        _draw_arrow_heads(ax, tails, along, colours, float(np.clip(0.6 * diameter, 2, 6)), per_unit)


def _draw_arrow_heads(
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

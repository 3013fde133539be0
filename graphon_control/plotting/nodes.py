"""The nodes of one panel: their colours, marks and names."""

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from matplotlib.transforms import Bbox, TransformedBbox, offset_copy

from ..support.checks import Array
from .colours import LUMA, Scale
from .style import BLUE, GREEN, MOST_NAMES, MOST_VECTOR_ITEMS, node_name

# The marker, its colour and its size beside a node's.
MARKS = {"actuated": ("s", "k", 1.2), "measured": ("D", GREEN, 1.25)}
# Diameters in points: below the first, nodes cover each other; from the second, a name fits inside.
CROWDED = 5.0
ROOMY = 13.0
OUTLINE = "0.25"


def are_short(labels: Sequence[Any]) -> bool:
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
        self._peaks = self._discs() if scale and diameter < CROWDED else None
        self._radii = np.full(len(points), diameter / 2)
        self._inner_names: list[Text] = []

    def _discs(self) -> PathCollection:
        discs = self._markers(BLUE, self._diameter, OUTLINE, self._diameter / 22)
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
            # The extreme values go on top again, and larger if they are few, or a peak is lost.
            strength = self._scale.strength(values)
            top = np.argsort(strength, kind="stable")[np.count_nonzero(strength <= 0.5) :]
            size = max(self._diameter, CROWDED) if len(top) <= MOST_NAMES else self._diameter
            self._peaks.set(offsets=self._points[top], array=values[top], sizes=[size**2])
        self._contrast(self.discs.to_rgba(self.discs.get_array()))  # type: ignore[arg-type]

    def mark(self, name: str, nodes: Array) -> None:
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
        if roomy and are_short(labels):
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
        for text, colour in zip(self._inner_names, colours):
            text.set_color("white" if colour[:3] @ LUMA < 0.5 else "black")

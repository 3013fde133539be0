"""The nodes of one panel: their colours, marks and names."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patheffects import withStroke
from matplotlib.text import Text

from ..support.checks import Array
from .colours import Scale
from .style import BLUE, GREEN, MOST_NAMES, MOST_VECTOR_ITEMS, node_name

# The marker, its colour and its size beside a node's.
MARKS = {"actuated": ("s", "k", 1.2), "measured": ("D", GREEN, 1.25)}
# Diameters in points: below the first, nodes cover each other; from the second, a name fits inside.
CROWDED, ROOMY = 5.0, 13.0
OUTLINE = "0.25"
# The weights of red, green and blue in the brightness of a colour.
LUMA = np.array([0.299, 0.587, 0.114])


def are_short(labels: Sequence[Any]) -> bool:
    """Whether these names would fit inside their nodes."""
    return all(len(str(label)) <= 2 for label in labels)


class Nodes:
    """Discs of this `diameter` in points. Without a `scale` they are all alike."""

    def __init__(self, ax: Axes, points: Array, diameter: float, scale: Scale | None) -> None:
        self.ax, self._points, self._diameter, self._scale = ax, points, diameter, scale
        style: dict[str, Any] = {"s": diameter**2, "edgecolors": OUTLINE, "zorder": 2}
        style.update(linewidths=diameter / 22, rasterized=len(points) > MOST_VECTOR_ITEMS)
        if scale:
            style.update(c=np.ones(len(points)), cmap=scale.cmap, norm=scale.norm)
        else:
            style.update(color=BLUE)
        self.discs = ax.scatter(points[:, 0], points[:, 1], **style)
        is_crowded = scale and diameter < CROWDED
        self._peaks = ax.scatter(points[:, 0], points[:, 1], **style) if is_crowded else None
        self._radii = np.full(len(points), diameter / 2)
        self._inner_names: list[Text] = []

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
        style: dict[str, Any] = {"mfc": "none", "mew": min(1.3, size / 8), "zorder": 3}
        if self._diameter < CROWDED and len(nodes) <= MOST_NAMES:
            style["path_effects"] = [withStroke(linewidth=3.5, foreground="white")]
        self.ax.plot(*self._points[nodes].T, marker, color=colour, ms=size, label=name, **style)
        self._radii[nodes] = np.maximum(self._radii[nodes], size * (0.7 if marker == "D" else 0.5))

    def name(self, labels: Sequence[Any]) -> None:
        """Short names stand inside their nodes, and longer ones above."""
        texts, roomy = list(map(node_name, labels)), self._diameter >= ROOMY
        inside = roomy and are_short(labels)
        style: dict[str, Any] = {"ha": "center", "va": "center_baseline", "size": 8 if roomy else 7}
        if not inside:
            style.update(va="bottom", path_effects=[withStroke(linewidth=2, foreground="white")])
        for text, point, radius in zip(texts, self._points, self._radii):
            lift = 0, 0 if inside else radius + 1
            drawn = self.ax.annotate(
                text, point, lift, textcoords="offset points", zorder=4, **style
            )
            self._inner_names += [drawn] * inside
        self._contrast(to_rgba_array([BLUE] * len(self._inner_names)))

    def _contrast(self, colours: Array) -> None:
        for text, colour in zip(self._inner_names, colours):
            text.set_color("white" if colour[:3] @ LUMA < 0.5 else "black")

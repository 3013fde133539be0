"""A network as nodes and edges, with values as the colours of the nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from ..errors import InputError
from ..support.checks import Array
from .colours import Colours, Scale
from .diagram import Diagram
from .lines import EDGE, draw_edges
from .nodes import CROWDED, MARKS, OUTLINE, Nodes, are_short
from .style import MOST_NAMES, VERMILION, require_axes

# Diameters of a node, in points.
SMALLEST_NODE = 1.0
SMALLEST_NAMED_NODE = 9.0
LARGEST_NODE = 18.0
ARROWS = {"drives": "drives", "listens": "listens to"}


@dataclass(frozen=True, eq=False)
class MarkedNetwork:
    """A diagram, with the indices of the nodes that have inputs and sensors, unless all have."""

    diagram: Diagram
    actuated: Array | None = None
    measured: Array | None = None

    @property
    def marks(self) -> dict[str, Array]:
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
    ) -> list[Nodes]:
        """One panel for each array of values, in which NaN leaves a node blank."""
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
        shape = float(np.clip(self.span[1] / self.span[0], 0.25, 1.3))
        columns = count if count <= 3 else int(np.ceil(np.sqrt(count)))
        columns = 1 if shape < 0.3 and count <= 6 else columns
        rows = -(-count // columns)
        width = min(
            np.clip(2.5 + 0.6 * np.sqrt(self.diagram.size) / shape**0.5, 4, 7), 12 / columns
        )
        size = (columns * width + 1, rows * (shape * width + 0.3) + 0.6)
        figure = plt.figure(figsize=size, layout="constrained")
        return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]

    def _panel(self, ax: Axes, values: Array | None, scale: Scale | None) -> Nodes:
        is_empty = not ax.has_data()
        box = np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size)
        # Points for one unit of the layout, once a colour bar has taken its share.
        per_unit = 0.9 * (box / self.span).min() * 72 / ax.figure.dpi
        diameter = self._diameter(per_unit)
        has_room = self.diagram.size <= MOST_NAMES and diameter >= SMALLEST_NAMED_NODE
        is_named = has_room if self.names is None else self.names
        if is_named and not are_short(self.diagram.labels):
            diameter *= 0.7  # leaves room for the names between the nodes
        directed = bool(self.diagram.directed)
        area = self.span.prod()
        draw_edges(ax, self.edges, self.points, directed, diameter, per_unit, area)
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
        edges = self.edges
        keys: list[tuple[str, dict[str, Any]]] = [
            (name, {"marker": MARKS[name][0], "color": MARKS[name][1], "ls": "", "ms": 8})
            for name in self.marks
        ]
        if blank:
            keys.append(("no value", {"marker": "o", "color": OUTLINE, "ls": "", "mew": 0.6}))
        if self.diagram.directed:
            keys.append(
                (ARROWS[self.diagram.directed], {"marker": ">", "color": EDGE, "mfc": EDGE})
            )
        if (edges.weights < 0).any():
            keys.append(("negative weight", {"color": VERMILION}))
        if len(edges.weights) < edges.total:
            how = "a sample" if edges.are_alike else "each node's strongest"
            keys.append(
                (f"{len(edges.weights):,} of {edges.total:,} edges: {how}", {"color": EDGE})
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

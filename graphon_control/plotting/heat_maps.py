"""Graphons, adjacency matrices and responses as colours on a grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from matplotlib.colors import CenteredNorm, ListedColormap, Normalize
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from ..support.checks import Array
from .colours import SOLVER_NOISE, passed_ends, response_top, usual_top
from .style import BLUE, DIVERGING, MOST_NAMES, SEQUENTIAL, labelled_axes, node_name


def heat_map(values: Array, names: tuple[str, str, str], ax: Any) -> AxesImage:
    """A graphon's values on [0, 1]², with the origin at the top left as in a matrix.

    `names` label the two axes and the colour bar.
    """
    ax = labelled_axes(ax, *names[:2])
    image = ax.imshow(values, extent=(0, 1, 1, 0), **_colour_scale(values))
    # A few heavy edges or hubs would leave all the others dark.
    usual = usual_top(values[values > 0]) if values.min() >= 0 < values.max() else np.inf
    clipped = values.max() > usual
    if clipped:
        image.set_clim(0, usual)
    ax.figure.colorbar(image, ax=ax, label=names[2], extend="max" if clipped else "neither")
    return image


def adjacency_map(
    values: Array, nodes: Sequence[Any], names: tuple[str, str, str], on_white: bool, ax: Any
) -> AxesImage:
    """Likewise for a network, whose pixels may each stand for a block of nodes."""
    image = heat_map(values, names, ax)
    if on_white:
        image.set_interpolation("nearest")
    if on_white and values.min() >= 0:
        _edges_on_white(image, values[values > 0])
    for axis in (image.axes.xaxis, image.axes.yaxis):
        _tick_nodes(axis, nodes)
    if len(nodes) <= MOST_NAMES and max(len(str(node)) for node in nodes) * len(nodes) > 40:
        image.axes.tick_params("x", labelrotation=90)
    return image


def _edges_on_white(image: Any, weights: Array) -> None:
    """Recolour the image so that zero is white, and these positive weights are blue."""
    if len(np.unique(weights)) <= 1:
        weight = weights.max() if weights.size else 1
        image.set(cmap=ListedColormap(["white", BLUE]), clim=(0, weight))
        image.colorbar.set_ticks([0, weight])
    else:
        # The lightest blue must stand out from the white of no edge.
        blues = ListedColormap(colormaps["Blues"](np.linspace(0.45, 1, 256)))
        image.set(
            cmap=blues.with_extremes(under="white"), clim=(weights.min() / 2, image.norm.vmax)
        )


def _tick_nodes(axis: Axis, nodes: Sequence[Any]) -> None:
    """Name every node, or number a few, at the middles of their cells of [0, 1]."""
    count = len(nodes)
    if count <= MOST_NAMES:
        size = "medium" if count <= 12 else "x-small"
        axis.set_ticks((np.arange(count) + 0.5) / count, list(map(node_name, nodes)), size=size)
        return
    indices = [
        int(i) for i in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, count) if i < count
    ]
    axis.set_ticks([(i + 0.5) / count for i in indices], [f"{i:,}" for i in indices])
    axis.set_label_text(f"{axis.get_label_text()} index")


def _colour_scale(values: Array) -> dict[str, Any]:
    slack = SOLVER_NOISE * abs(values).max()
    if values.min() < -slack and values.max() > slack:
        return {"cmap": DIVERGING, "norm": CenteredNorm()}
    return {"cmap": SEQUENTIAL, "norm": Normalize()}


def state_map(
    time: Array, places: Array, values: Array, names: tuple[str, str], ax: Any
) -> QuadMesh:
    """Values (places, times) as colours. `names` label the places and the colour bar."""
    ax = labelled_axes(ax, "time", names[0])
    order = np.argsort(places, kind="stable")[:: 1 + len(places) // 2000]
    mesh = ax.pcolormesh(
        time,
        places[order],
        values[order],
        shading="nearest",
        rasterized=True,
        **_colour_scale(values),
    )
    if time[-1] > time[0]:
        ax.set_xlim(time[0], time[-1])
    extend, note = _clip(mesh, values[order])
    ax.figure.colorbar(mesh, ax=ax, label=names[1] + note, extend=extend)
    return mesh


def _clip(mesh: QuadMesh, values: Array) -> tuple[str, str]:
    """Keep a few values from taking the whole scale. Returns the bar's `extend`, and a note."""
    top = response_top(values)
    if top is None:
        return "neither", ""
    known = values[np.isfinite(values)]
    least, most = known.min(), known.max()
    low, high = np.clip([least, most], -top, top)
    if isinstance(mesh.norm, CenteredNorm):
        mesh.norm.halfrange = top
    elif high - low > SOLVER_NOISE * top:
        mesh.set_clim(low, high)
    else:  # the rest are all alike, and must differ from the clipped ones
        mesh.set_clim(min(2 * low, 0), max(2 * high, 0))
    peak = f"{most if most > -least else least:.4g}".replace("-", "−")
    return passed_ends(least < -top, most > top), f" (clipped; peak {peak})"


def node_map(
    time: Array, nodes: Sequence[Any], values: Array, names: tuple[str, str], ax: Any
) -> QuadMesh:
    """Likewise with a row for each node, named if they are few."""
    mesh: Any = state_map(time, np.arange(len(nodes)), values, names, ax)
    if len(nodes) > MOST_NAMES or list(nodes) == list(range(len(nodes))):
        mesh.axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        size = "small" if len(nodes) <= 20 else "xx-small"
        mesh.axes.set_yticks(range(len(nodes)), map(node_name, nodes), size=size)
        if "index" in names[0]:  # the rows now bear names; numbered signals keep their word
            mesh.axes.set_ylabel("node")
    return mesh

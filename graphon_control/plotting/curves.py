"""Draw one signal of many nodes on one axis, so that it stands out from what is there."""

import re
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like, to_hex
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from ..support.checks import Array
from .style import PALETTE, plain, thinned

LINE_STYLES = ("-", "--", ":", "-.")
LIMIT_COLOUR = "firebrick"
# A line's draw styles, as fill_between calls them.
FILL_STEPS: dict[str, Any] = {
    "steps": "pre",
    "steps-pre": "pre",
    "steps-mid": "mid",
    "steps-post": "post",
}
# An axis for each node could otherwise ask for a picture too large to render.
LARGEST_INCHES = 40


def axes_grid(shape: tuple[int, int], sharex: Any, sharey: Any) -> Array:
    """New axes, on the current figure if that is empty, and otherwise on a new one."""
    if plt.get_fignums() and not plt.gcf().axes:
        figure = plt.gcf()
        if figure.get_layout_engine() is None:
            figure.set_layout_engine("constrained")
    else:
        size = (max(6.4, 3.2 * shape[1]), 1.0 + 1.9 * shape[0])
        figure = plt.figure(figsize=np.minimum(size, LARGEST_INCHES), layout="constrained")
    return figure.subplots(*shape, sharex=sharex, sharey=sharey, squeeze=False)


def node_curves(
    time: Array,
    curves: Array,
    nodes: Sequence[Any],
    label: str | list[str] | None,
    fmt: Sequence[str],
    style: dict[str, Any],
    ax: Axes,
    among: Sequence[Any] = (),
) -> list[Line2D]:
    """Curves (nodes, times); of many, a sample and their range.

    They share a colour and a legend entry. Only if there are few, with neither colour nor label
    given, does each node get its own. A list of labels names every curve. Nodes that are `among`
    a few others keep the colours that they have there.
    """
    shown = thinned(len(curves))
    few = len(curves) <= len(PALETTE)
    coloured = "color" in style or any(map(_sets_colour, fmt))
    by_node = few and not coloured and not isinstance(label, str)
    defaults: dict[str, Any] = {} if coloured else {"color": _unused_colour(ax)}
    if not few:
        defaults.update(linewidth=0.8, alpha=float(np.clip(25 / len(shown), 0.25, 0.8)))
    if by_node and not fmt:
        defaults["linestyle"] = _unused_line_style(ax)
    lines = ax.plot(time, curves[shown].T, *fmt, **{**defaults, **style})
    if by_node:
        order = list(among if len(among) <= len(PALETTE) and set(nodes) <= set(among) else nodes)
        for index, (line, node) in enumerate(zip(lines, nodes)):
            line.set_color(PALETTE[index if order == list(nodes) else order.index(node)])

    if isinstance(label, list):
        labels = [label[i] for i in shown]
    elif label is not None:
        labels = [label]
    elif by_node:
        labels = [plain(str(node)) for node in nodes]
    else:
        labels = [f"{len(shown)} of them"] if len(shown) < len(curves) else []
    for line, text in zip(lines, labels):
        line.set_label(text)

    if len(shown) < len(curves):
        drawstyle = lines[0].get_drawstyle()
        ax.fill_between(
            time,
            curves.min(axis=0),
            curves.max(axis=0),
            step=FILL_STEPS.get(drawstyle),
            color=lines[0].get_color(),
            alpha=0.12,
            lw=0,
            label=f"range of all {len(curves):,}" if label is None else None,
        )
    return lines


def reference_curves(time: Array, curves: Array, ax: Axes) -> None:
    """Dash the distinct references of the nodes shown, under one legend entry."""
    distinct = np.unique(curves[thinned(len(curves))], axis=0)
    few = len(distinct) <= len(PALETTE)
    style = {"linewidth": 1.2} if few else {"linewidth": 0.5, "alpha": 0.4}
    labelled = "reference" in ax.get_legend_handles_labels()[1]
    lines = ax.plot(time, distinct.T, "k--", **style)  # type: ignore[arg-type]
    if not labelled:
        lines[0].set_label("reference")


def limit_curves(time: Array, limits: Array, ax: Axes) -> None:
    """Draw the distinct finite limits of the nodes shown, which are (nodes, 2, 1 or times)."""
    shown = limits[thinned(len(limits))]
    sides = np.broadcast_to(shown.reshape(2 * len(shown), -1), (2 * len(shown), len(time)))
    distinct = np.unique(sides[np.isfinite(sides).any(axis=1)], axis=0)
    width = 1.2 if len(distinct) <= len(PALETTE) else 0.4
    labelled = "limit" in ax.get_legend_handles_labels()[1]
    lines = ax.plot(time, distinct.T, color=LIMIT_COLOUR, linestyle=":", linewidth=width)
    if lines and not labelled:
        lines[0].set_label("limit")
        ax.margins(y=0.25)  # room for the legend, since curves lie along the limits


def estimate_curves(states: list[Line2D], estimates: Array, ax: Axes) -> list[Line2D]:
    """Dot the estimates (nodes, times) of these lines: in their colours, or black if alike."""
    shared = len(states) > 1 and states[0].get_color() == states[1].get_color()
    lines = ax.plot(states[0].get_xdata(), estimates[thinned(len(estimates))].T, "k:")
    for line, state in zip(lines, states):
        line.set(color="k" if shared else state.get_color(), alpha=state.get_alpha())
        line.set_linewidth(state.get_linewidth())
    if "estimate" not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], "k:", linewidth=lines[0].get_linewidth(), label="estimate")
    return lines


def _sets_colour(fmt: str) -> bool:
    """Whether a format string, such as "r--" or "tab:red", names a colour. "1" is a marker."""
    return bool(re.search("[bgrcmykwC]", fmt)) or (is_color_like(fmt) and fmt != "1")


def _unused_colour(ax: Axes) -> str:
    used = [to_hex(line.get_color()) for line in ax.lines]
    return min(PALETTE, key=lambda colour: used.count(colour.lower()))


def _unused_line_style(ax: Axes) -> str:
    used: list[object] = [
        line.get_linestyle() for line in ax.lines if line.get_color() == PALETTE[0]
    ]
    return min(LINE_STYLES, key=used.count)


def heading(title: str | None, subtitle: str | None, ax: Axes) -> None:
    """Put either or both above an axis."""
    if title and subtitle:
        ax.set_title(title, pad=18)
        ax.annotate(
            subtitle, (0.5, 1), (0, 5), "axes fraction", "offset points", ha="center", size="small"
        )
    elif text := title or subtitle:
        ax.set_title(text)


def legend(location: Any, ax: Axes) -> Legend:
    """A compact legend, whose lines are solid even where the curves are faint."""
    n_entries = len(ax.get_legend_handles_labels()[0])
    drawn = ax.legend(loc=location, fontsize="small", ncols=2 if n_entries > 4 else 1)
    for line in drawn.get_lines():
        line.set_alpha(1)
    return drawn

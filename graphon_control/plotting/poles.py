"""Poles before and after feedback."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from ..support.checks import Array
from .style import BLUE, GREEN, VERMILION, labelled_axes

# Round-off splits a repeated real pole into a pair with imaginary parts up to this relative size.
REAL_POLE = 1e-7
MARKERS = (("o", VERMILION), ("x", BLUE), ("+", GREEN))
BOUNDARY_STYLE: dict[str, Any] = {"color": "k", "ls": "--", "lw": 1}


def pole_map(opened: Array, closed: dict[str, Array], discrete: bool, ax: Any) -> Line2D:
    """The open loop and one or two named sets in the complex plane; returns the first named one.

    If all are real they would cover each other there, so each set gets a row of its own.
    """
    sets = {"open loop": opened, **closed}
    every = np.concatenate(list(sets.values()))
    rows = range(len(closed), -1, -1)
    real = abs(every.imag).max() <= REAL_POLE * abs(every).max()
    unit = "" if discrete else " (1 / time)"
    ax = labelled_axes(ax, f"real part{unit}", "" if real else f"imaginary part{unit}")
    size = 3
    if len(opened) <= 400:
        size = 7 if len(opened) <= 40 else 5
    style: dict[str, Any] = {"mfc": "none", "ms": size, "mew": size / 6}
    lines = []
    for (name, poles), row, (marker, colour) in zip(sets.items(), rows, MARKERS):
        heights = np.full(len(poles), row) if real else poles.imag
        lines += ax.plot(poles.real, heights, marker, color=colour, label=name, **style)
    if real:
        ax.set_yticks(rows, list(sets), rotation=90, va="center")
        ax.set_ylim(-0.6, len(closed) + 0.7)
    if discrete and not real:
        circle = np.exp(np.linspace(0, 2j * np.pi, 361))
        ax.plot(circle.real, circle.imag, label="stability boundary", **BOUNDARY_STYLE)
        ax.set_aspect("equal", adjustable="datalim")
    else:
        boundary = ax.axvline(float(discrete), label="stability boundary", **BOUNDARY_STYLE)
        if discrete and every.real.min() < 0:
            ax.axvline(-1, **BOUNDARY_STYLE)
    if real:  # the rows are named already
        ax.legend(handles=[boundary], fontsize="small", loc="upper center")
    else:
        ax.legend(fontsize="small")
    return lines[1]

"""Poles before and after feedback."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from ..support.checks import Array
from .style import BLUE, VERMILION, labelled_axes

# Round-off splits a repeated real pole into a pair with imaginary parts up to this relative size.
REAL_POLE = 1e-7
BOUNDARY: dict[str, Any] = {"color": "k", "ls": "--", "lw": 1}


def pole_map(opened: Array, closed: Array, discrete: bool, ax: Any) -> Line2D:
    """Both sets in the complex plane; returns the markers of the closed loop.

    If all are real they would cover each other there, so each set gets a row of its own.
    """
    both = np.r_[opened, closed]
    real = abs(both.imag).max() <= REAL_POLE * abs(both).max()
    unit = "" if discrete else " (1 / time)"
    ax = labelled_axes(ax, f"real part{unit}", "" if real else f"imaginary part{unit}")
    size = 7 if len(closed) <= 40 else 5 if len(closed) <= 400 else 3
    for poles, row, marker, colour, name in (
        (opened, 1, "o", VERMILION, "open loop"),
        (closed, 0, "x", BLUE, "closed loop"),
    ):
        heights = np.full(len(poles), row) if real else poles.imag
        (line,) = ax.plot(
            poles.real, heights, marker, color=colour, mfc="none", ms=size, mew=size / 6, label=name
        )
    if real:
        ax.set_yticks([0, 1], ["closed loop", "open loop"], rotation=90, va="center")
        ax.set_ylim(-0.6, 1.9)
    if discrete and not real:
        circle = np.exp(np.linspace(0, 2j * np.pi, 361))
        ax.plot(circle.real, circle.imag, label="stability boundary", **BOUNDARY)
        ax.set_aspect("equal", adjustable="datalim")
    else:
        ax.axvline(float(discrete), label="stability boundary", **BOUNDARY)
        if discrete and both.real.min() < 0:
            ax.axvline(-1, **BOUNDARY)
    ax.legend(fontsize="small", loc="upper left" if real else "best")
    return line

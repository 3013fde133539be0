"""Poles before and after feedback.

A pole's offset is its place as seen from rest: from s = 0, or from z = 1 in discrete time.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.scale import SymmetricalLogTransform
from scipy.spatial import KDTree

from ..support.checks import Array
from .style import BLUE, GREEN, VERMILION, labelled_axes

# Round-off splits a repeated real pole into a pair with imaginary parts up to this share of it.
REAL_POLE = 1e-4
# It moves a pole at rest by the first share of the largest, and splits a double one by the second.
ROUND_OFF = 1e-13
SPLIT = 1e-6
# A linear axis cannot tell apart the poles that are this many times smaller than the largest.
STIFF = 100
# Sampled poles that all lie this near to z = 1 would be one blot beside the whole unit circle.
HUDDLE = 0.25
# The whole circle takes much of the room, so beside it a smaller ratio than STIFF is too much.
STIFF_IN_CIRCLE = 10
MOST_TICKS = 8
# In order of preference.
DAMPING_RATIOS = (0.7, 0.1, 0.3, 0.5, 0.9, 0.03, 0.01, 0.99, 0.003, 0.001)
MOST_RATIOS = 6
# How far a label's middle keeps from poles, and from other lines, as shares of the axes' sides.
LABEL_ROOM = np.array([0.065, 0.03])
LINE_ROOM = np.array([0.028, 0.024])
CORNERS = 0.8 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
DAMPING = "constant damping"
LABEL_STYLE: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "size": "x-small",
    "color": "0.4",
    "zorder": 1,
    "clip_on": True,
    "gid": DAMPING,
}
MARKERS = (("o", VERMILION), ("x", BLUE), ("+", GREEN))
BOUNDARY_STYLE: dict[str, Any] = {"color": "k", "ls": "--", "lw": 1}


def pole_map(opened: Array, closed: dict[str, Array], discrete: bool, ax: Any) -> Line2D:
    """The open loop and one or two named sets in the complex plane; returns the first named one.

    If all are real they would cover each other there, so each set gets a row of its own.
    """
    sets = {"open loop": opened, **closed}
    every = np.concatenate(list(sets.values()))
    offsets = _moving(every - float(discrete), abs(every).max())
    rows = range(len(closed), -1, -1)
    real = bool(np.all(abs(offsets.imag) <= REAL_POLE * abs(offsets)))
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
    stiff = _is_stiff(abs(offsets))
    finest = abs(offsets).min(initial=1) / STIFF**2
    if discrete and not real:
        huddled = abs(offsets).max() < HUDDLE
        boundary = _unit_circle(ax, finest, huddled)
        stiff = stiff if huddled else _is_stiff(abs(offsets), STIFF_IN_CIRCLE)
        if not stiff and not huddled:
            ax.set_aspect("equal", adjustable="datalim")
    else:
        boundary = ax.axvline(float(discrete), label="stability boundary", **BOUNDARY_STYLE)
        if discrete and every.real.min() < -ROUND_OFF:
            ax.axvline(-1, **BOUNDARY_STYLE)
    if stiff:
        _spread_decades(ax, "x", offsets.real, abs(offsets), float(discrete))
    if stiff and not real:
        _spread_decades(ax, "y", offsets.imag, abs(offsets), 0)
    if real:
        ax.set_yticks(rows, list(sets), rotation=90, va="center")
        ax.set_ylim(-0.6, len(closed) + 0.7)
        # The rows are named already.
        ax.legend(handles=[boundary], fontsize="small", loc="upper center")
    else:
        _damping_lines(ax, every, finest, discrete)
        # Below the real axis it can cover only the mirror images of poles.
        ax.legend(fontsize="small", loc="best", bbox_to_anchor=(0, 0, 1, 0.47))
    return lines[1]


def _moving(offsets: Array, largest: float) -> Array:
    """The offsets without those that are zero but for round-off, from the smallest up."""
    offsets = offsets[np.argsort(abs(offsets))]
    offsets = offsets[abs(offsets) > ROUND_OFF * largest]
    sizes = abs(offsets)
    # The halves of a split pole cancel and stand far from the rest. Slow stable poles add up.
    cancel = abs(np.cumsum(offsets)) <= sizes / STIFF
    split = cancel[:-1] & (sizes[:-1] <= np.minimum(SPLIT * largest, sizes[1:] / STIFF))
    return offsets[np.flatnonzero(split).max(initial=-1) + 1 :]


def _is_stiff(sizes: Array, crowding: float = STIFF) -> bool:
    """Whether a linear axis would blot together a quarter of these sorted sizes, or a time scale.

    The few slowest modes of a large network do not count, since they trail off without a gap.
    """
    if not sizes.size:
        return False
    crowded = crowding * np.percentile(sizes, 25) < sizes[-1]
    return bool(crowded or np.any(STIFF * sizes[:-1] < sizes[1:]))


def _unit_circle(ax: Axes, finest: float, huddled: bool) -> Line2D:
    """The stability boundary of the z-plane, of which huddled poles show only the nearest arc."""
    angles = _sweep(finest, np.pi)
    circle = np.exp(1j * np.concatenate([-angles[::-1], angles]))
    line = Line2D(circle.real, circle.imag, label="stability boundary", **BOUNDARY_STYLE)
    if not huddled:
        return ax.add_line(line)
    ax.add_artist(line)
    ax.update_datalim([(1, 0)])
    return line


def _sweep(finest: float, end: float) -> Array:
    """Steps from 0 to `end` that draw a smooth curve on linear and logarithmic axes alike."""
    return np.union1d(np.linspace(0, end, 400), np.geomspace(min(finest, end), end, 600))


def _spread_decades(ax: Axes, name: str, parts: Array, sizes: Array, centre: float) -> None:
    """Make the axis "x" or "y" logarithmic on both sides of `centre`, if these parts need it."""
    distances = abs(parts)[abs(parts) > REAL_POLE * sizes]
    if not distances.size:
        return
    slow = min(sizes[0], np.percentile(distances, 25))
    ends = getattr(ax.dataLim, f"interval{name}") - centre
    if abs(ends).max() < STIFF / 3 * slow:
        return
    first = int(np.floor(np.log10(slow)))
    last = int(np.ceil(np.log10(abs(ends).max())))
    decades = np.log10(np.maximum(abs(ends) / 10.0**first, 1)).sum()
    # Labels such as 1 − 10⁻³ are wider.
    stride = int(np.ceil((decades + 2) / (MOST_TICKS - 2 * centre)))
    # The linear part is as wide as a step between ticks, so that their labels keep apart.
    shape = {"linthresh": 10.0**first, "linscale": 0.9 * stride}
    set_scale = getattr(ax, f"set_{name}scale")
    if centre:
        log: Any = SymmetricalLogTransform(10, **shape)
        functions = (
            lambda z: log.transform_non_affine(np.asarray(z) - centre),
            lambda place: log.inverted().transform_non_affine(np.asarray(place)) + centre,
        )
        set_scale("function", functions=functions)
    else:
        set_scale("symlog", **shape)
    ticks = {centre: f"{centre:g}"}
    powers = range(first, last + 1, stride)
    for power in powers:
        for sign, symbol in ((-1, "-"), (1, "+" if centre else "")):
            place = centre + sign * 10.0**power
            text = f"${'1' if centre else ''}{symbol}10^{{{power}}}$"
            ticks[place] = f"${place:g}$" if centre and power >= -2 else text
    ax.autoscale_view()
    low, high = getattr(ax, f"get_{name}bound")()
    shown = sorted(place for place in ticks if low <= place <= high)
    axis = getattr(ax, f"{name}axis")
    axis.set_ticks(shown, [ticks[place] for place in shown])
    axis.set_ticks([], minor=True)
    axis.set_label_text(f"{axis.get_label_text()}, log scale about {centre:g}")


def _damping_lines(ax: Axes, poles: Array, finest: float, discrete: bool) -> None:
    """Rays of constant damping ratio, or their spirals in the z-plane, where a label has room."""
    for earlier in [*ax.collections, *ax.texts]:
        if earlier.get_gid() == DAMPING:
            earlier.remove()
    ax.autoscale_view()
    steps = _sweep(finest, np.pi if discrete else 2 * abs(ax.viewLim.get_points()).max())

    def curve_of(ratio: float) -> Array:
        ray = steps * (1j - ratio / np.sqrt(1 - ratio**2))
        return np.exp(ray) if discrete else ray

    def placed(points: Array) -> Array:
        return (ax.transScale + ax.transLimits).transform(_pairs(points))

    covered = np.unique(placed(poles).round(2), axis=0)
    drawn = placed(curve_of(0))
    curves: list[Array] = []
    for ratio in DAMPING_RATIOS:
        curve = curve_of(ratio)
        places = placed(curve)
        free = np.all(abs(places - 0.5) < 0.5 - LABEL_ROOM, axis=1)
        free &= places[:, 1] > places[0, 1] + LABEL_ROOM[1]
        if discrete:  # the spirals crowd together again towards the negative real axis
            free &= steps <= np.arccos(ratio)
        for obstacles, room in ((covered, LABEL_ROOM), (drawn, LINE_ROOM)):
            free[free] = KDTree(obstacles / room).query(places[free] / room, p=np.inf)[0] > 1
        if not free.any():
            continue
        end = np.flatnonzero(free)[-1]
        ax.text(curve[end].real, curve[end].imag, rf"$\zeta$={ratio:g}", **LABEL_STYLE)
        covered = np.vstack([covered, places[end] + CORNERS * LABEL_ROOM])
        drawn = np.vstack([drawn, places])
        curves.append(_pairs(np.concatenate([curve[::-1].conj(), curve])))
        if len(curves) == MOST_RATIOS:
            break
    grid = LineCollection(curves, colors="0.82", linewidths=0.6, zorder=0.5, gid=DAMPING)
    ax.add_collection(grid, autolim=False)


def _pairs(points: Array) -> Array:
    return np.column_stack([points.real, points.imag])

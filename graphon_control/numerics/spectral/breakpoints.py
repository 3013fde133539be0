"""Find where a kernel jumps or kinks along an axis, so that panels can end there."""

from collections.abc import Callable

import numpy as np

from ...errors import InputError
from ...support.checks import Array
from ..quadrature import interpolate

Kernel = Callable[[Array, Array], Array]

MOST_BREAKS = 128
SLICES = 32
# Singular points closer than the first are one. Refinement below the second marks one.
SAME_POINT = 1e-5
NARROW_PANEL = 1e-6
# A break along an axis stays in place when the slice moves by this much.
SLICE_SHIFT = 1e-4
# A slice is interpolated to round-off, so that even a kink draws narrow panels.
SLICE_TOL = 1e-15
# A kernel is unbounded at a point if it is so many times larger at the first distance from it than
# at the second. A logarithm grows 1.8 times.
DISTANCES = (1e-11, 1e-6)
UNBOUNDED_GROWTH = 1.5
# A jump exactly on an edge goes unseen, so search on edges that nobody would choose.
_ODD_EDGES = np.linspace(0, 1, 30) ** 1.0472


def breakpoints(kernel: Kernel) -> Array:
    """The points, with 0 and 1, where two nearby slices of the kernel are both singular."""
    breaks = np.array([0.0, 1.0])
    slices = np.r_[0.00137, (np.arange(SLICES) + 0.4142) / SLICES, 0.99863]
    tried = np.zeros(0)
    while slices.size:
        for x in slices:
            new = _apart(_singular_points(kernel, x), np.r_[breaks, x])
            if new.size:
                moved = _apart(new, _singular_points(kernel, x + SLICE_SHIFT))
                breaks = np.union1d(breaks, np.setdiff1d(new, moved))
            if len(breaks) > MOST_BREAKS:
                return breaks[[0, -1]]
        # A community that no slice has crossed may have breaks of its own.
        tried = np.r_[tried, slices]
        uncrossed = (np.histogram(tried, breaks)[0] == 0) & (np.diff(breaks) > 3 * SLICE_SHIFT)
        slices = (breaks[:-1] + 0.4142 * np.diff(breaks))[uncrossed]
    return breaks


def _apart(points: Array, others: Array) -> Array:
    return points[abs(points[:, None] - others).min(axis=1, initial=1) > SAME_POINT]


def _singular_points(kernel: Kernel, x: float) -> Array:
    def section(y: Array) -> Array:
        return kernel(np.full_like(y, x), np.clip(y, 0, 1))[:, None, None]

    edges = interpolate(section, _ODD_EDGES, tol=SLICE_TOL).edges
    widths = np.diff(edges)
    # Narrow panels cluster at a singular point: take the narrowest of each cluster.
    narrow = np.flatnonzero(widths < NARROW_PANEL)
    clusters = np.split(narrow, np.flatnonzero(np.diff(edges[narrow]) > SAME_POINT) + 1)
    points = np.array(
        [edges[panels[widths[panels].argmin()]] for panels in clusters if panels.size]
    )
    for y in points:
        near, far = (abs(section(y + np.array([-step, step]))).max() for step in DISTANCES)
        if near > UNBOUNDED_GROWTH * far and near > abs(section(_ODD_EDGES[1:-1])).max():
            raise InputError(
                f"The kernel is unbounded near ({x:.6g}, {y:.6g}), and a graphon must be bounded. "
                "Cap it, as in min(f(x, y), 100)."
            )
    return points

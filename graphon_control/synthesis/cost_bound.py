"""The worst value of a function over eigenvalues that are known only to lie in some set."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..numerics.spectral.leading import Deflated
from ..numerics.spectral.probe import Support
from ..support.checks import Array

Function = Callable[[Array], Array]

# The search starts on an even grid. Then, several times, it narrows its highest peaks eightfold,
# which finds the height of a smooth peak to round-off.
SEARCH_POINTS = 257
ZOOM_POINTS = 17
ZOOMS = 5
PEAKS = 4
# Lanczos steps after which the gaps in the spectrum are looked at again. Late stages lie
# closer together, since the work of a look grows faster than its steps.
STAGES = (100, 300, 900, 1300, 1900, 2700)
# The search ends once the bound's excess over 1 is within this share, or round-off, of the one
# at the estimated eigenvalues.
CLOSE_SHARE = 0.1
ROUND_OFF = 1e-10


class Worst(NamedTuple):
    """An upper bound, where it lies, and the largest value at estimates of the eigenvalues."""

    bound: float
    eigenvalue: float
    likely: float


def _defined(values: Array) -> Array:
    return np.where(np.isnan(values), -np.inf, values)


def worst_of(points: Array, values: Array) -> Worst:
    """The largest value; of several, the one at the largest eigenvalue."""
    values = _defined(values)
    at = points[values == values.max()]
    return Worst(float(values.max()), float(at[abs(at).argmax()]), float(values.max()))


def worst_on_interval(
    func: Function,
    ends: Array,
    critical_points: Array,
    extra: Array | tuple = (),
    limit: float = np.inf,
) -> Worst:
    """The supremum, from a grid that closes in on each peak. NaN values are passed over.

    The search stops at a value above `limit`, which is then no upper bound.
    """
    low, high = ends
    offsets = (high - low) * np.outer([-1, 1], np.logspace(-8, -2, 13)).ravel()
    near = np.add.outer(np.r_[ends, critical_points], np.r_[0, offsets]).ravel()
    points = np.unique(
        np.clip(np.r_[np.linspace(low, high, SEARCH_POINTS), near, extra], low, high)
    )
    values = _defined(func(points))
    for _ in range(ZOOMS):
        inner = values[1:-1]
        peaks = 1 + np.flatnonzero(
            (inner >= values[:-2]) & (inner >= values[2:]) & (inner > -np.inf)
        )
        peaks = peaks[np.argsort(-values[peaks])[:PEAKS]]
        if values.max() == np.inf or values.max() > limit or not peaks.size:
            break
        closer = np.linspace(points[peaks - 1], points[peaks + 1], ZOOM_POINTS).ravel()
        points, first = np.unique(np.r_[points, closer], return_index=True)
        values = np.r_[values, _defined(func(closer))][first]
    return worst_of(points, values)


def worst_on_operator(func: Function, rest: Deflated, critical_points: Array) -> Worst:
    """The supremum of a ratio over the operator's range, less the gaps that products show.

    In consensus the ratio grows without bound just above 0, where there is no eigenvalue.
    """
    enclosure = rest.interval[1]
    earlier = _largest_at_estimates(func, rest.support(STAGES[0] * 2 // 3))
    for steps in STAGES:
        support = rest.support(steps)
        # An estimate still on its way to an eigenvalue can give anything: trust what lasts.
        latest = _largest_at_estimates(func, support)
        likely = min(earlier, latest)
        earlier = latest
        limit = np.inf if steps == STAGES[-1] else likely + CLOSE_SHARE * (likely - 1) + ROUND_OFF
        outside_gaps = partial(_where_allowed, func, support)
        worst = worst_on_interval(
            outside_gaps, enclosure, critical_points, support.estimates, limit
        )
        if worst.bound <= limit:
            break
    return worst._replace(likely=likely)


def _largest_at_estimates(func: Function, support: Support) -> float:
    values = np.where(support.is_typical, _defined(func(support.estimates)), -np.inf)
    if support.proves(values == np.inf):
        return np.inf
    return float(values[values < np.inf].max(initial=1))


def _where_allowed(func: Function, support: Support, points: Array) -> Array:
    result = np.full(len(points), np.nan)
    possible = support.allows(points)
    if possible.any():
        result[possible] = func(points[possible])
    return result

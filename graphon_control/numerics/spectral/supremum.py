"""The supremum of a function over eigenvalues that are known only to lie in some set.

The set is a list, an interval, or the spectrum of an operator. An interval is searched on a grid
that is refined about its peaks. For an operator, Lanczos steps give an interval that encloses the
spectrum and show which gaps in it are empty; more steps are taken until the bound is tight.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...support.checks import Array
from .leading import Deflated
from .probe import Support

Function = Callable[[Array], Array]

# The search starts on an even grid. Then, several times, it narrows its highest peaks eightfold,
# which finds the height of a smooth peak to round-off.
SEARCH_POINTS = 257
ZOOM_POINTS = 17
ZOOMS = 5
PEAKS = 4
# The numbers of Lanczos steps after which the gaps in the spectrum are found anew. They grow more
# slowly at the end, since the work of finding the gaps grows faster than the steps.
LANCZOS_STAGES = (100, 300, 900, 1300, 1900, 2700)
# A bound that exceeds its estimate by this share is as tight as it can be.
TIGHTEST = 1e-10


class Worst(NamedTuple):
    """An upper bound, the eigenvalue at which it lies, and an estimate of the true maximum.

    The estimate is the largest value at the Ritz values. Where all is known, it equals the bound.
    """

    bound: float
    eigenvalue: float
    estimate: float


def _nan_as_lowest(values: Array) -> Array:
    return np.where(np.isnan(values), -np.inf, values)


def worst_of(points: Array, values: Array) -> Worst:
    """The largest of the values at these points; of equals, the one farthest from 0."""
    values = _nan_as_lowest(values)
    at = points[values == values.max()]
    return Worst(float(values.max()), float(at[abs(at).argmax()]), float(values.max()))


def worst_on_interval(
    func: Function,
    ends: Array,
    critical_points: Array,
    extra: Array | tuple = (),
    limit: float = np.inf,
) -> Worst:
    """The supremum between `ends`, from a grid that closes in on each peak. NaN is passed over.

    The grid is graded towards the ends and the `critical_points`, and includes the `extra` points.
    The search stops early at a value above `limit`, which is then no upper bound.
    """
    low, high = ends
    offsets = (high - low) * np.outer([-1, 1], np.logspace(-8, -2, 13)).ravel()
    near = np.add.outer(np.r_[ends, critical_points], np.r_[0, offsets]).ravel()
    even = np.linspace(low, high, SEARCH_POINTS)
    points = np.unique(np.clip(np.r_[even, near, extra], low, high))
    values = _nan_as_lowest(func(points))
    for _ in range(ZOOMS):
        inner = values[1:-1]
        is_peak = (inner >= values[:-2]) & (inner >= values[2:]) & (inner > -np.inf)
        peaks = 1 + np.flatnonzero(is_peak)
        peaks = peaks[np.argsort(-values[peaks])[:PEAKS]]
        if values.max() == np.inf or values.max() > limit or not peaks.size:
            break
        closer = np.linspace(points[peaks - 1], points[peaks + 1], ZOOM_POINTS).ravel()
        points, first = np.unique(np.r_[points, closer], return_index=True)
        values = np.r_[values, _nan_as_lowest(func(closer))][first]
    return worst_of(points, values)


def worst_on_operator(
    func: Function, rest: Deflated, critical_points: Array, floor: float, share: float
) -> Worst:
    """The supremum over the range of the operator's spectrum, less the gaps that products show.

    The gaps matter: in consensus a cost ratio is unbounded just above 0, where no eigenvalue lies.
    No value is below `floor`. The search ends once bound - estimate ≤ share (estimate - floor).
    """
    enclosure = rest.interval[1]
    earlier = max(_largest_at_estimates(func, rest.support(LANCZOS_STAGES[0] * 2 // 3)), floor)
    for steps in LANCZOS_STAGES:
        support = rest.support(steps)
        # A Ritz value that has not converged can give any ratio, so take the lesser of two stages.
        latest = max(_largest_at_estimates(func, support), floor)
        estimate = min(earlier, latest)
        earlier = latest
        limit = estimate + share * (estimate - floor) + TIGHTEST * floor
        if steps == LANCZOS_STAGES[-1]:
            limit = np.inf  # the last search must run to its end, to give a bound at all
        outside_gaps = partial(_where_allowed, func, support)
        worst = worst_on_interval(
            outside_gaps, enclosure, critical_points, support.estimates, limit
        )
        if worst.bound <= limit:
            break
    return worst._replace(estimate=estimate)


def _largest_at_estimates(func: Function, support: Support) -> float:
    """The largest value at the Ritz values. It is inf only if a true eigenvalue's provably is."""
    values = np.where(support.is_typical, _nan_as_lowest(func(support.estimates)), -np.inf)
    if support.proves(values == np.inf):
        return np.inf
    return float(values[values < np.inf].max(initial=-np.inf))


def _where_allowed(func: Function, support: Support, points: Array) -> Array:
    """The function's values, with NaN at the points that cannot be eigenvalues."""
    result = np.full(len(points), np.nan)
    possible = support.allows(points)
    if possible.any():
        result[possible] = func(points[possible])
    return result

"""The points on which a polynomial gain is fitted: a few hundred at most, for any network.

A few eigenvalues are taken as they are. Many are covered by intervals, whose ends are rounded so
that eigenpairs and products lead to the same law. The intervals leave out wide gaps, and any gap
at a singular point, near which the cost ratio is unbounded. That is a point where the problem has
no solution, or an end of the spectrum where a state costs nothing, as in consensus.
"""

import numpy as np
from numpy.polynomial import chebyshev

from ...engines.decoupled.problem import ModalProblem
from ...support.checks import Array
from ...support.directions import Directions
from .law import costless_near, rounded

# Up to this many distinct eigenvalues are fitted one by one.
FEW_EIGENVALUES = 100
# Chebyshev points on the range. A peak of the cost ratio between two is missed by under 1% of its
# height up to degree 5.
GRID_POINTS = 97
# More points lie at these shares of the range from its ends and from the problem's critical points.
GRADED_DISTANCES = np.logspace(-6, -1.5, 16)
# With more critical points than this, only the ends are graded.
MOST_GRADED_CENTRES = 4
# A gap is wide if it spans this angle, with the range seen as a half circle. A few hundred
# Lanczos steps show that such a gap is empty.
WIDE_GAP = 0.2
# Ends of intervals are rounded to this many digits of the range, or of a narrow gap.
RANGE_DIGITS = 4
GAP_DIGITS = 3
# Eigenvalues that agree to this many digits of the range are one.
DISTINCT_DIGITS = 11


def distinct(eigenvalues: Array) -> Array:
    """Sorted, with one for each cluster that round-off could have split."""
    values = np.unique(eigenvalues)
    return values[np.diff(values, prepend=-np.inf) > 10.0**-DISTINCT_DIGITS * np.ptp(values)]


def singular_points(problem: ModalProblem, ends: Array, resolution: float) -> Array:
    """The points of a range near which the cost ratio of a polynomial is unbounded."""
    inner = _critical_between(problem, *ends)
    invalid = inner
    if inner.size:
        invalid = inner[~problem.is_valid(Directions(inner, resolution, exact=False))]
    costless = [costless_near(problem, end, np.ptp(ends), resolution)[:1] for end in ends]
    return np.concatenate([invalid, *costless])


def _critical_between(problem: ModalProblem, low: float, high: float) -> Array:
    points = problem.critical_points
    return points[(points > low) & (points < high)]


def narrow_gaps(eigenvalues: Array, singular: Array) -> Array:
    """The gaps on both sides of each singular point, as rows (low, high)."""
    gaps = []
    same = 10.0**-DISTINCT_DIGITS * np.ptp(eigenvalues)
    for point in singular:
        for side in (-1, 1):
            distances = side * (eigenvalues - point)
            distance = distances[distances > same].min(initial=np.inf)
            if distance < np.inf:
                gaps.append(sorted([point, point + side * rounded(distance, distance, GAP_DIGITS)]))
    return np.reshape(gaps, (-1, 2))


def wide_gaps(eigenvalues: Array) -> Array:
    """The wide gaps between sorted eigenvalues, as rows (low, high)."""
    width = np.ptp(eigenvalues)
    angles = np.arccos(np.clip(1 - 2 * (eigenvalues - eigenvalues[0]) / width, -1, 1))
    before = np.flatnonzero(np.diff(angles) > WIDE_GAP)
    return rounded(np.c_[eigenvalues[before], eigenvalues[before + 1]], width, RANGE_DIGITS)


def covering_points(problem: ModalProblem, ends: Array, singular: Array, gaps: Array) -> Array:
    """Points that fill the range between `ends`, less the open intervals `gaps`."""
    width = np.ptp(ends)
    step = 10.0 ** (1 - RANGE_DIGITS) * width
    # An end that is singular must not move, nor have a rounded copy beside it.
    low, high = (
        np.r_[singular[abs(singular - end) <= step], rounded(end, width, RANGE_DIGITS)][0]
        for end in ends
    )
    critical = _critical_between(problem, low, high)
    centres = np.r_[low, high, critical if len(critical) <= MOST_GRADED_CENTRES else []]
    graded = np.add.outer(
        centres, (high - low) * np.r_[-GRADED_DISTANCES, GRADED_DISTANCES]
    ).ravel()
    grid = low + (high - low) * (chebyshev.chebpts2(GRID_POINTS)[1:-1] + 1) / 2
    points = np.r_[low, high, grid, graded, critical, gaps.ravel()]
    in_gap = ((points[:, None] > gaps[:, 0]) & (points[:, None] < gaps[:, 1])).any(axis=1)
    return distinct(np.r_[points[(points >= low) & (points <= high) & ~in_gap], singular])


def nearest(eigenvalues: Array, points: Array) -> Array:
    """Those of the sorted eigenvalues that are next to one of the points, on either side."""
    above = np.searchsorted(eigenvalues, points)
    return eigenvalues[np.unique(np.clip(np.r_[above - 1, above], 0, len(eigenvalues) - 1))]

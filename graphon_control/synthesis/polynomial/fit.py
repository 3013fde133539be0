"""The polynomial gain of a given degree with the least worst-case cost ratio.

    minimise over polynomials K:  max over λ of  J(K(λ); λ) / J*(λ).

On an infinite horizon `minimax` solves this. On a finite one the gain is a weighted least-squares
fit of the optimal gain at each time, and the weights are raised where the cost ratio is highest
(Lawson's iteration). The degrees are taken in turn, and each fit competes with the Chebyshev
interpolant and with the best law of lower degree. So a higher degree is never worse.
"""

from typing import cast

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import null_space, qr

from ...engines.decoupled.problem import Problem
from ...errors import InputError
from ...numerics.dense.stacks import size
from ...numerics.dense.varying_loop import mixed
from ...numerics.spectral.leading import Deflated
from ...support.checks import Array
from ...support.directions import Directions
from ...support.progress import progress_bar
from ..cost_bound import STAGES
from . import sampling
from .excess import NEGLIGIBLE_EXCESS, Excess, SteadyExcess, excess_model
from .law import ZERO_RANGE, AnchorGains, PolynomialLaw, interpolants
from .minimax import minimax_gains

# Past this degree the sample is too coarse for a fit, and only the interpolant competes.
MOST_FITTED_DEGREE = 24
# Past this condition number of its anchors, a polynomial would lose the digits that `tol` needs.
MOST_CONDITION = 1e5
# SLSQP's work grows with the cube of the coefficients. More than this get the weighted fit.
MOST_COEFFICIENTS = 120
# A fit must lower the excess by this share to be taken, so that round-off never decides. On a
# finite horizon the share also covers the error of the model.
LEAST_GAIN = 1e-4
LEAST_FINITE_GAIN = 2e-2
# A fit whose excess on the witnesses is this many times that on the sample is made again on them.
MISLED = 1.03
# Lawson's iteration ends after so many steps, or after a few that gain less than 1% each.
LAWSON_STEPS = 30
LAWSON_PATIENCE = 4
LAWSON_PROGRESS = 0.99
# No step lowers a weight by more than this factor, since a point that does well may not later.
LEAST_FACTOR = 0.1
# Weights stay within this ratio, so that the least-squares problem keeps half of its digits.
LEAST_WEIGHT = 1e-12
# Outweighs any other row when anchors are picked.
PRIORITY = 1e6
# The Lanczos steps that find the spectrum's range show its wide gaps too.
FIRST_STAGE = 1
# Points that stand for an interval in which a kernel's small eigenvalues may lie anywhere.
TAIL_POINTS = 201


def best_law(
    problem: Problem, hops: int, ends: Array, sample: Array, witnesses: Array, resolution: float
) -> PolynomialLaw:
    """The best law found with degree at most `hops`.

    It is fitted on the points `sample`, and judged on `witnesses`, which are eigenvalues or
    estimates of them. `ends` are the extreme ones.
    """
    model = _model(problem, sample, resolution)
    judge = model if witnesses is sample else _model(problem, witnesses, resolution)
    margin = 1 - (LEAST_FINITE_GAIN if problem.timeline.finite else LEAST_GAIN)
    best = None
    least = np.inf
    fitting = True
    fits: list[PolynomialLaw] = []
    with progress_bar("Fitting the polynomial gain", " degrees", hops + 1) as bar:
        for degree, plain in enumerate(interpolants(problem, ends, hops, resolution)):
            # If nothing is stable, the interpolant of full degree is the most natural answer.
            if plain and (excess := judge.worst(plain) if judge else np.inf) <= least:
                best = plain
                least = excess
            if model and judge and fitting and least >= NEGLIGIBLE_EXCESS:
                starts = [law for law in (*fits, plain) if law]
                fits = _fits(problem, model, judge, degree, hops, starts)
                fitting = bool(fits)
                for fitted in fits:
                    if (excess := judge.worst(fitted)) < margin * least:
                        best = fitted
                        least = excess
            bar.update()
    if best is None:
        raise InputError("The problem is valid on too little of the spectrum for hops. Use rank=.")
    return best


def _model(problem: Problem, points: Array, resolution: float) -> Excess | None:
    """The excess on those points where the problem has a solution."""
    loop = problem.optimal(Directions(points, resolution, exact=False))
    usable = loop.data.valid & np.isfinite(size(loop.cost))
    if not usable.any():
        return None
    return excess_model(loop) if usable.all() else _model(problem, points[usable], resolution)


def _fits(
    problem: Problem,
    model: Excess,
    judge: Excess,
    degree: int,
    hops: int,
    starts: list[PolynomialLaw],
) -> list[PolynomialLaw]:
    """The fit on the sample and, if the sample misled it, one on the witnesses.

    The sample may fail between two eigenvalues. And where B nearly vanishes, the best law is so
    near instability that the rounding of the sample's points decides its cost.
    """
    first = _fitted(problem, model, degree, hops, starts)
    if first is None:
        return []
    if judge is model or judge.worst(first) <= MISLED * model.worst(first) < np.inf:
        return [first]
    second = _fitted(problem, judge, degree, hops, [first, *starts])
    return [first, second] if second else [first]


def _fitted(
    problem: Problem, model: Excess, degree: int, hops: int, starts: list[PolynomialLaw]
) -> PolynomialLaw | None:
    """The fit of this degree; None if the model's points cannot determine it."""
    points = model.points
    if degree > min(MOST_FITTED_DEGREE, len(points) - 1):
        return None
    basis = chebyshev.chebvander(2 * (points - points[0]) / (np.ptp(points) or 1) - 1, degree)
    # Anchors are points that determine the polynomial well. Those with a costless state come first.
    nullity = model.whitening.costless.sum(axis=1)
    special = nullity > nullity.min()
    # The slope breaks the ties of a symmetric sample, which round-off would decide otherwise.
    priority = np.where(special, PRIORITY, 1) * np.linspace(1, 0.99, len(points))
    anchors = qr(basis.T * priority, mode="r", pivoting=True)[1][: degree + 1]
    if np.linalg.cond(basis[anchors]) > MOST_CONDITION:
        return None
    count = (degree + 1) * problem.n_inputs * problem.n_states
    if problem.timeline.finite or count > MOST_COEFFICIENTS:
        pinned = anchors[special[anchors]]
        mixing = basis[anchors] @ _weighted_fit(model, basis, pinned)
        mixing[special[anchors]] = np.eye(len(points))[pinned]
        gains = AnchorGains(model.loop, mixing, known=(model.ticks, model.optimal))
    else:
        initial = [law.gains(points, model.ticks) for law in starts]
        fit = minimax_gains(cast(SteadyExcess, model), basis, initial)
        errors = (fit - model.optimal)[0, anchors]
        # The fit is optimal on costless states up to round-off. Make that exact.
        offsets = errors @ model.whitening.costly_part[anchors]
        gains = AnchorGains(model.loop, np.eye(len(points))[anchors], offsets)
    return PolynomialLaw(problem, points[anchors], gains, hops)


def _weighted_fit(model: Excess, basis: Array, pinned: Array) -> Array:
    """The matrix from the optimal gains to the coefficients of a fit that is exact at `pinned`."""
    count, terms = basis.shape
    exact = np.zeros((terms, count))
    free = np.eye(terms)
    if pinned.size:
        exact[:, pinned] = np.linalg.pinv(basis[pinned])
        free = null_space(basis[pinned])
    if not free.size:
        return exact
    remainder = np.eye(count) - basis @ exact
    # To first order the excess is the squared error in the gain over the optimal cost.
    weights = size(model.whitening.back) ** 2 * size(model.loop.data.r)
    best = exact
    least = np.inf
    idle = 0
    for _ in range(LAWSON_STEPS):
        weights = np.maximum(weights / (weights.max() or 1), LEAST_WEIGHT)
        roots = np.sqrt(weights)
        fit = exact + free @ (np.linalg.pinv(roots[:, None] * basis @ free) * roots) @ remainder
        excess = model.of(mixed(basis @ fit, model.optimal))
        worst = excess.max()
        idle = 0 if worst <= LAWSON_PROGRESS * least else idle + 1
        if worst <= least:
            best = fit
            least = worst
        if idle == LAWSON_PATIENCE or worst < NEGLIGIBLE_EXCESS:
            break
        # The logarithm tames the exponential growth of a loop that is nearly unstable.
        badness = np.log1p(np.minimum(excess, np.finfo(float).max))
        weights = weights * np.maximum(np.sqrt(badness / badness.max()), LEAST_FACTOR)
    return best


def fitted_law(
    problem: Problem,
    hops: int,
    known: Array,
    interval: Array,
    unknown: Deflated | None,
    resolution: float,
) -> PolynomialLaw:
    """The best law for the `known` eigenvalues and those in `interval`, which may be empty.

    If the latter belong to the operator `unknown`, products estimate them.
    """
    values = np.r_[known, interval]
    ends = np.array([values.min(), values.max()])
    if np.ptp(ends) <= ZERO_RANGE * abs(ends).max():
        single = ends[:1]
        return best_law(problem, hops, ends, single, single, resolution)
    critical = sampling.critical_points(problem, ends, resolution)
    complete = not interval.size
    if unknown:
        estimates, complete = _estimates(unknown, known, critical)
        values = np.r_[known, estimates]
    elif interval.size:
        values = np.r_[known, np.linspace(interval[0], interval[1], TAIL_POINTS)]
    values = sampling.distinct(values)
    if complete and len(values) <= sampling.FEW_EIGENVALUES:
        return best_law(problem, hops, ends, values, values, resolution)
    gaps = np.r_[sampling.wide_gaps(values), sampling.narrow_gaps(values, critical)]
    sample = sampling.covering_points(problem, ends, critical, gaps)
    return best_law(problem, hops, ends, sample, sampling.nearest(values, sample), resolution)


def _estimates(unknown: Deflated, known: Array, critical: Array) -> tuple[Array, bool]:
    """Ritz values, and whether they are all of the eigenvalues.

    Lanczos steps are added while the gaps at the critical points are neither proven nor settled.
    """
    earlier = np.zeros(0)
    for steps in STAGES[FIRST_STAGE:]:
        support = unknown.support(steps)
        estimates = sampling.distinct(support.estimates[support.is_typical])
        gaps = sampling.narrow_gaps(np.r_[known, estimates], critical)
        if not gaps.size or np.array_equal(gaps, earlier):
            break
        if not support.allows(gaps.mean(axis=1)).any():
            break
        earlier = gaps
    between = (estimates[1:] + estimates[:-1]) / 2
    return estimates, not (between.size and support.allows(between).any())

"""The polynomial gain of a given degree with the least worst-case cost ratio.

    minimise over polynomials K:  max over λ of  J(K(λ); λ) / J*(λ).

On an infinite horizon `minimax` solves this. On a finite one the gain is a weighted least-squares
fit of the optimal gain at each time, and the weights are raised where the cost ratio is highest
(Lawson's iteration). The degrees are taken in turn, and each fit competes with the Chebyshev
interpolant and with the best law of lower degree. So a higher degree is never worse.

`fitted_law` is the way in. It fits on a sample of points from `sampling`, and validates on the
eigenvalues next to them. The "excess" is the cost ratio less 1.
"""

from typing import cast

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import null_space, qr

from ...engines.decoupled.problem import ModalProblem
from ...errors import InputError
from ...numerics.dense.stacks import size
from ...numerics.dense.varying_loop import mixed
from ...numerics.spectral.leading import Deflated
from ...numerics.spectral.supremum import LANCZOS_STAGES
from ...support.checks import Array
from ...support.directions import Directions
from ...support.progress import progress_bar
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
LEAST_IMPROVEMENT = 1e-4
LEAST_FINITE_IMPROVEMENT = 2e-2
# A fit is made again on the validation points if its excess is this many times larger there.
REFIT_RATIO = 1.03
# Lawson's iteration ends after so many steps, or after a few that gain less than 1% each.
LAWSON_STEPS = 30
LAWSON_STAGNATION_STEPS = 4
LAWSON_PROGRESS = 0.99
# No step lowers a weight by more than this factor, since a point may matter again later.
LEAST_WEIGHT_FACTOR = 0.1
# Weights stay within this ratio, so that the least-squares problem keeps half of its digits.
LEAST_WEIGHT = 1e-12
# The weight by which the pivoted QR picks the points with a costless state first, as anchors.
COSTLESS_PRIORITY = 1e6
# Start at this one of LANCZOS_STAGES. Its steps have found the range, and show the wide gaps too.
FIRST_STAGE = 1
# Points that stand for an interval in which a kernel's small eigenvalues may lie anywhere.
TAIL_POINTS = 201


def _best_law(
    problem: ModalProblem,
    hops: int,
    ends: Array,
    sample: Array,
    validation_points: Array,
    resolution: float,
) -> PolynomialLaw:
    """The best law found with degree at most `hops`.

    It is fitted on the points `sample`, and laws are compared on `validation_points`, which are
    eigenvalues or estimates of them. `ends` are the extreme ones.
    """
    model = _model(problem, sample, resolution)
    validation = model
    if validation_points is not sample:
        validation = _model(problem, validation_points, resolution)
    margin = 1 - (LEAST_FINITE_IMPROVEMENT if problem.timeline.finite else LEAST_IMPROVEMENT)
    best = None
    least = np.inf
    fitting = True
    fits: list[PolynomialLaw] = []
    with progress_bar("Fitting the polynomial gain", " degrees", hops + 1) as bar:
        for degree, interpolant in enumerate(interpolants(problem, ends, hops, resolution)):
            if interpolant:
                excess = validation.worst(interpolant) if validation else np.inf
                # A tie counts, so that if nothing is stable the interpolant of full degree wins.
                if excess <= least:
                    best = interpolant
                    least = excess
            if model and validation and fitting and least >= NEGLIGIBLE_EXCESS:
                starts = [law for law in (*fits, interpolant) if law]
                fits = _fits(problem, model, validation, degree, hops, starts)
                fitting = bool(fits)
                for fitted in fits:
                    excess = validation.worst(fitted)
                    if excess < margin * least:
                        best = fitted
                        least = excess
            bar.update()
    if best is None:
        raise InputError("The problem is valid on too little of the spectrum for hops. Use rank=.")
    return best


def _model(problem: ModalProblem, points: Array, resolution: float) -> Excess | None:
    """The excess of trial gains, on those points where the problem has a solution, if any."""
    loop = problem.optimal(Directions(points, resolution, exact=False))
    usable = loop.data.valid & np.isfinite(size(loop.cost))
    if not usable.any():
        return None
    return excess_model(loop) if usable.all() else _model(problem, points[usable], resolution)


def _fits(
    problem: ModalProblem,
    model: Excess,
    validation: Excess,
    degree: int,
    hops: int,
    starts: list[PolynomialLaw],
) -> list[PolynomialLaw]:
    """The fit on the sample and, if that does worse on the validation points, one on those.

    A sample point may be hard to control though no eigenvalue lies there. And where B nearly
    vanishes, the best law is so near instability that the rounding of the sample decides its cost.
    """
    first = _fitted(problem, model, degree, hops, starts)
    if first is None:
        return []
    if validation is model or validation.worst(first) <= REFIT_RATIO * model.worst(first) < np.inf:
        return [first]
    second = _fitted(problem, validation, degree, hops, [first, *starts])
    return [first, second] if second else [first]


def _fitted(
    problem: ModalProblem, model: Excess, degree: int, hops: int, starts: list[PolynomialLaw]
) -> PolynomialLaw | None:
    """The fit of this degree; None if the model's points cannot determine it."""
    points = model.points
    if degree > min(MOST_FITTED_DEGREE, len(points) - 1):
        return None
    basis = chebyshev.chebvander(2 * (points - points[0]) / (np.ptp(points) or 1) - 1, degree)
    # A law is stored by its values at anchors: points that determine it well, by pivoted QR.
    nullity = model.whitening.costless.sum(axis=1)
    has_costless_state = nullity > nullity.min()
    # The slope breaks the ties of a symmetric sample, which round-off would decide otherwise.
    priority = np.where(has_costless_state, COSTLESS_PRIORITY, 1) * np.linspace(
        1, 0.99, len(points)
    )
    _, pivots = qr(basis.T * priority, mode="r", pivoting=True)
    anchors = pivots[: degree + 1]
    if np.linalg.cond(basis[anchors]) > MOST_CONDITION:
        return None
    count = (degree + 1) * problem.n_inputs * problem.n_states
    if problem.timeline.finite or count > MOST_COEFFICIENTS:
        pinned = anchors[has_costless_state[anchors]]
        mixing = basis[anchors] @ _weighted_fit(model, basis, pinned)
        mixing[has_costless_state[anchors]] = np.eye(len(points))[pinned]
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
    """Lawson's iteration: the matrix (terms, points) from the optimal gains to the coefficients.

    `basis` (points, terms) holds the Chebyshev polynomials. The fit is exact at the points with the
    indices `pinned`, and the remaining freedom goes to weighted least squares.
    """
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
    stagnant_steps = 0
    for _ in range(LAWSON_STEPS):
        weights = np.maximum(weights / (weights.max() or 1), LEAST_WEIGHT)
        roots = np.sqrt(weights)
        fit = exact + free @ (np.linalg.pinv(roots[:, None] * basis @ free) * roots) @ remainder
        excess = model.of(mixed(basis @ fit, model.optimal))
        worst = excess.max()
        stagnant_steps = 0 if worst <= LAWSON_PROGRESS * least else stagnant_steps + 1
        if worst <= least:
            best = fit
            least = worst
        if stagnant_steps == LAWSON_STAGNATION_STEPS or worst < NEGLIGIBLE_EXCESS:
            break
        # The logarithm tames the exponential growth of a loop that is nearly unstable.
        badness = np.log1p(np.minimum(excess, np.finfo(float).max))
        weights = weights * np.maximum(np.sqrt(badness / badness.max()), LEAST_WEIGHT_FACTOR)
    return best


def fitted_law(
    problem: ModalProblem,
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
        return _best_law(problem, hops, ends, single, single, resolution)
    singular = sampling.singular_points(problem, ends, resolution)
    complete = not interval.size
    if unknown:
        estimates, complete = _ritz_values(unknown, known, singular)
        values = np.r_[known, estimates]
    elif interval.size:
        values = np.r_[known, np.linspace(interval[0], interval[1], TAIL_POINTS)]
    values = sampling.distinct(values)
    if complete and len(values) <= sampling.FEW_EIGENVALUES:
        return _best_law(problem, hops, ends, values, values, resolution)
    gaps = np.r_[sampling.wide_gaps(values), sampling.narrow_gaps(values, singular)]
    sample = sampling.covering_points(problem, ends, singular, gaps)
    return _best_law(problem, hops, ends, sample, sampling.nearest(values, sample), resolution)


def _ritz_values(unknown: Deflated, known: Array, singular: Array) -> tuple[Array, bool]:
    """Ritz values of the operator, and whether they are all of its eigenvalues.

    Lanczos steps are added until the gaps at the `singular` points stop changing or prove empty.
    """
    earlier = np.zeros(0)
    for steps in LANCZOS_STAGES[FIRST_STAGE:]:
        support = unknown.support(steps)
        estimates = sampling.distinct(support.estimates[support.is_typical])
        gaps = sampling.narrow_gaps(np.r_[known, estimates], singular)
        if not gaps.size or np.array_equal(gaps, earlier):
            break
        if not support.allows(gaps.mean(axis=1)).any():
            break
        earlier = gaps
    between = (estimates[1:] + estimates[:-1]) / 2
    return estimates, not (between.size and support.allows(between).any())

"""Gains that are polynomials in the eigenvalue: K(λ, t) = Σⱼ Cⱼ(t) Tⱼ((λ - center) / radius).

The Tⱼ are Chebyshev polynomials. A law is stored as its values at a few anchor eigenvalues, so
that it can equal the optimal gain exactly where a state costs nothing. `fit` chooses the values.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from ...engines.decoupled.problem import ModalProblem
from ...errors import AccuracyWarning, InputError, warn
from ...numerics.dense.loop import ConstantLoop, Loop
from ...numerics.dense.stacks import size
from ...numerics.dense.stepping.varying import GAIN_ACCURACY, interpolate_gain, optimal_rate
from ...numerics.dense.varying_loop import ScalarVaryingLoop, VaryingLoop, mixed
from ...numerics.quadrature import COEFFICIENT_ROUND_OFF, Piecewise
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.directions import Directions
from ...support.memory import require_memory
from ...support.tolerances import EPS
from ..cost_ratio import whitening

# Interpolation weights sum to 1, so one this small is the round-off of a zero.
ZERO_WEIGHT = 1e-12
# Eigenvalues whose range is this small beside their size are one eigenvalue.
ZERO_RANGE = 1e-9
# An estimate of an extreme eigenvalue is trusted to this share of the range.
END_ACCURACY = 1e-2
# The ends of the range of interpolation are rounded to this many digits of its width.
END_DIGITS = 3
# Points for each coefficient of a least-squares fit around a gap.
OVERSAMPLING = 16


@dataclass(frozen=True, eq=False)
class AnchorGains:
    """The gain at each anchor: `mixing` times the gains of an optimal loop, plus `offsets`.

    `known` holds some ticks, and that loop's gains at them.
    """

    optimal: Loop
    mixing: Array
    offsets: Array | float = 0.0
    known: tuple[Array, Array] | None = None

    def __call__(self, ticks: Array) -> Array:
        """The gains at T ticks, (T, anchors, m, n)."""
        if self.known and np.array_equal(ticks, self.known[0]):
            return mixed(self.mixing, self.known[1]) + self.offsets
        return mixed(self.mixing, self.optimal.gain(ticks)) + self.offsets


class PolynomialLaw:
    """The polynomial with these gains at these anchors. `hops` is the degree that was allowed."""

    def __init__(
        self, problem: ModalProblem, anchors: Array, gains: AnchorGains, hops: int
    ) -> None:
        self.problem = problem
        self.hops = hops
        self.degree = len(anchors) - 1
        self.center = float(anchors.max() + anchors.min()) / 2
        self.radius = float(np.ptp(anchors)) / 2 or 1.0
        self._anchor_gains = gains
        self._to_coefficients = np.linalg.pinv(self._basis(anchors))
        self._solved: dict[Directions, Loop] = {}

    def _basis(self, eigenvalues: Array) -> Array:
        """The Tⱼ at each eigenvalue, (k, degree + 1)."""
        return chebyshev.chebvander((eigenvalues - self.center) / self.radius, self.degree)

    def _weights(self, eigenvalues: Array) -> Array:
        """The share of each anchor in the gain at each eigenvalue; exact on an anchor."""
        weights = self._basis(eigenvalues) @ self._to_coefficients
        weights[abs(weights) < ZERO_WEIGHT] = 0
        weights[(np.count_nonzero(weights, axis=1) == 1)[:, None] & (weights != 0)] = 1
        return weights

    def coefficients(self, tick: Array) -> Array:
        """The Chebyshev coefficients at one time, (degree + 1, m, n)."""
        return mixed(self._to_coefficients, self._anchor_gains(tick))[0]

    def gain(self, eigenvalues: Array, tick: Array) -> Array:
        """The gain at one time, (k, m, n)."""
        return self.gains(eigenvalues, tick)[0]

    def gains(self, eigenvalues: Array, ticks: Array) -> Array:
        """The gain at several times, (T, k, m, n)."""
        return mixed(self._weights(eigenvalues), self._anchor_gains(ticks))

    @cached_property
    def _to_powers(self) -> Array:
        """The matrix from Chebyshev coefficients to those of 1, λ, λ², ..."""
        domain = [self.center - self.radius, self.center + self.radius]
        conversion = np.zeros((self.degree + 1, self.degree + 1))
        for order in range(self.degree + 1):
            term = np.polynomial.Chebyshev.basis(order, domain)
            conversion[: order + 1, order] = term.convert(kind=np.polynomial.Polynomial).coef
        return conversion

    def powers(self, tick: Array) -> Array:
        """The coefficients of 1, λ, λ², ... at one time, (degree + 1, m, n)."""
        chebyshev_form = self.coefficients(tick)
        powers = np.tensordot(self._to_powers, chebyshev_form, 1)
        largest_powers = (abs(self.center) + self.radius) ** np.arange(self.degree + 1)
        error = EPS * (largest_powers @ size(powers)) / (abs(chebyshev_form).max() or 1)
        if error > GAIN_ACCURACY:
            warn(
                f"In powers of W, a gain of degree {self.degree} is good to a relative {error:.0e} "
                "only. Use fewer hops, or control(), which does not use this form.",
                AccuracyWarning,
            )
        return powers

    def loop(self, directions: Directions) -> Loop:
        """The closed loop of this gain with the true plant on these directions."""
        if directions in self._solved:
            return self._solved[directions]
        data = self.problem.data(directions)
        weights = self._weights(directions.values)
        loop: Loop
        if not data.timeline.finite:
            loop = ConstantLoop(data, self.gain(directions.values, np.zeros(1)))
        else:
            kind = ScalarVaryingLoop if data.scalar_continuous else VaryingLoop
            loop = kind(data, weights, self._anchor_gains, self._curves)
        return self._solved.setdefault(directions, loop) if directions.exact else loop

    def _curves(self) -> Piecewise:
        """What a loop calls if it needs the interpolant. Unlike a lambda, this can be pickled."""
        return self._anchor_curves

    @cached_property
    def _anchor_curves(self) -> Piecewise:
        """The anchors' gains as functions of time, cheap to evaluate and to integrate."""
        window = (0, self.problem.timeline.span)
        rate = optimal_rate(self._anchor_gains.optimal.data)
        return interpolate_gain(self._anchor_gains, window, rate, finest=COEFFICIENT_ROUND_OFF)


def auxiliary_law(problem: ModalProblem) -> PolynomialLaw:
    """The optimal gain of the auxiliary system, on every direction."""
    if not problem.is_valid(Directions(np.zeros(1), 0.0, exact=False)).all():
        raise InputError(
            "The dropped directions would get the auxiliary law, but the problem has no solution "
            "at eigenvalue 0. Keep every direction, or pass hops= for a polynomial gain."
        )
    optimal = problem.optimal(Directions(np.zeros(1), 0.0))
    return PolynomialLaw(problem, np.zeros(1), AnchorGains(optimal, np.eye(1)), 0)


def interpolants(
    problem: ModalProblem, ends: Array, hops: int, resolution: float
) -> Iterator[PolynomialLaw | None]:
    """Interpolate the optimal gain at the Chebyshev points between two eigenvalues.

    Yields each degree up to `hops`, and None where the problem is valid on too little of the range.
    """

    def optimal(points: Array) -> Loop:
        return problem.optimal(Directions(points, resolution, exact=False))

    if np.ptp(ends) <= ZERO_RANGE * abs(ends).max():
        yield PolynomialLaw(problem, ends[:1], AnchorGains(optimal(ends[:1]), np.eye(1)), hops)
        return
    low, high = rounded(ends, np.ptp(ends), END_DIGITS)
    # Where some state costs nothing, any error in the gain costs infinitely more: anchor there.
    costless = [costless_near(problem, end, high - low, resolution) for end in ends]
    for degree in range(hops + 1):
        nodes = chebyshev.chebpts1(degree + 1)
        outermost = low + (high - low) * (nodes[[0, -1]] + 1) / 2
        # A costless point, if there is one, takes the place of the outermost node beside it.
        if degree == 0:
            anchors = np.r_[costless[0], costless[1], outermost][:1]
        else:
            outermost = np.array([np.r_[found, end][0] for found, end in zip(costless, outermost)])
            anchors = np.interp(nodes, nodes[[0, -1]], outermost)
        loop = optimal(anchors)
        gains: AnchorGains | None = AnchorGains(loop, np.eye(degree + 1))
        if not loop.data.valid.all():
            gains = _around_gaps(optimal, anchors, low, high)
        yield None if gains is None else PolynomialLaw(problem, anchors, gains, hops)


def _around_gaps(
    optimal: Callable[[Array], Loop], anchors: Array, low: float, high: float
) -> AnchorGains | None:
    """For a problem that fails in a gap of the spectrum: the least-squares fit where it holds.

    None if too few points of [low, high] are left for that.
    """
    degree = len(anchors) - 1
    grid = chebyshev.chebpts2(OVERSAMPLING * (degree + 1))
    points = low + (high - low) * (grid + 1) / 2
    valid = optimal(points).data.valid
    if valid.sum() <= degree:
        return None
    on_anchors = chebyshev.chebvander(2 * (anchors - low) / (high - low) - 1, degree)
    mixing = on_anchors @ np.linalg.pinv(chebyshev.chebvander(grid[valid], degree))
    return AnchorGains(optimal(points[valid]), mixing)


def rounded(values: Array, scale: float, digits: int) -> Array:
    """To so many digits of `scale`, so that they do not depend on how they were computed."""
    # The offset keeps a scale of 1 or 2, give or take round-off, away from a change of decade.
    return np.round(values, digits - 1 - int(np.floor(np.log10(scale) + 0.3)))


def costless_near(problem: ModalProblem, end: float, width: float, resolution: float) -> Array:
    """Points at which some state costs nothing, given an estimate of one end of a range."""
    marks = problem.critical_points[np.argsort(abs(problem.critical_points - end))]
    points = np.r_[end, marks[abs(marks - end) <= END_ACCURACY * width]]
    loop = problem.optimal(Directions(points, resolution, exact=False))
    return points[loop.data.valid & whitening(loop.cost).costless.any(axis=1)]


def sparse_gain(law: PolynomialLaw, tick: Array, network: sparse.csr_array) -> sparse.csr_array:
    """K = Σⱼ Tⱼ((W - center) / radius) ⊗ Cⱼ, which joins nodes within `degree` hops only.

    The Chebyshev polynomials follow from the recurrence Tⱼ₊₁ = 2 X Tⱼ - Tⱼ₋₁.
    """
    gains = law.coefficients(tick)
    size = network.shape[0]
    previous = None
    term = sparse.eye_array(size, format="csr")
    total = sparse.kron(term, gains[0], format="csr")
    for gain in gains[1:]:
        # The two-step paths bound the entries of the next term.
        paths = np.diff(network.indptr).astype(float) @ np.diff(term.indptr)
        require_memory(
            6 * min(paths, size**2) * gain.size,
            f"The {law.degree}-hop gain matrix",
            "Use control(x), which needs no matrix, or fewer hops.",
        )
        image = (network @ term - law.center * term) / law.radius
        following = image if previous is None else 2 * image - previous
        previous = term
        term = following
        total = total + sparse.kron(term, gain, format="csr")
    return sparse.csr_array(total)

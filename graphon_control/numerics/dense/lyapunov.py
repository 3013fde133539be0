"""Lyapunov equations and Gramians, on stacks of matrices F and symmetric weights M.

    X = ∫ exp(Fᵀt) M exp(Ft) dt,    or in discrete time    X = Σ (Fᵀ)ᵏ M Fᵏ.

This is the cost matrix of a closed loop F; for Fᵀ and M = BBᵀ it is the controllability Gramian.
On an infinite horizon it solves

    FᵀX + XF + M = 0,    or    FᵀXF - X + M = 0.

    finite_gramian      any F, over a finite horizon
    infinite_gramian    any F, and a semidefinite M; inf where the cost diverges
    stable_gramian      an F known to be stable, by the fastest method for its size
    by_squaring         several weights for each F; the one for stiff loops
    BySchur             the same; the one for highly non-normal loops
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsyl

from ...support.checks import Array
from ...support.tolerances import EPS
from .riccati.doubling import FIRST_STEP, doubled_drift, doublings, limit
from .stability import is_unstable
from .stacks import (
    diagonal,
    is_finite,
    largest_norm,
    size,
    solve,
    symmetric_part,
    symmetric_product,
    transpose,
)
from .unobservable import without_free_modes

# The terms of a Lyapunov series left out are of the order of the square of this transition.
NEGLIGIBLE_POWER = 1e-9
# No stable closed loop with a representable cost amplifies the state this much.
LARGEST_POWER = 1e100
# Up to this many states, one linear system is faster than squaring: five times, for two states.
MOST_STATES_FOR_KRONECKER = 4
# LAPACK solves a triangular equation entry by entry, which is fastest up to this many states.
LARGEST_UNSPLIT = 48

# From F (k, n, n), p weights for each (k, p, n, n) and `discrete`, to X (k, p, n, n). The weights
# are symmetric, and may be indefinite. X is NaN unless the solver finds F asymptotically stable.
LyapunovSolver = Callable[[Array, Array, bool], Array]


def finite_gramian(
    closed: Array, weight: Array, span: float, discrete: bool, final: Array | None = None
) -> Array:
    """X over the horizon `span`, plus the cost of a `final` weight at its end. All are (..., n, n).

    With the transition Φ, a short step is doubled by X(2t) = X(t) + Φ(t)ᵀ X(t) Φ(t).
    """
    if discrete:
        repeats = round(span)
        transition = closed
        drift = diagonal(closed) - 1
    else:
        repeats = doublings(largest_norm(closed).max(initial=0) * span / FIRST_STEP)
        step = span / repeats
        increment, weight = _over_unit_time(step * closed, step * symmetric_part(weight))
        transition = np.eye(closed.shape[-1]) + increment
        drift = diagonal(increment)
    total = np.zeros_like(closed) if final is None else final
    while repeats:
        if repeats % 2:
            total = weight + transpose(transition) @ total @ transition
        repeats //= 2
        if repeats:
            weight = weight + transpose(transition) @ weight @ transition
            squared = transition @ transition
            drift = doubled_drift(transition, drift, squared)
            transition = _saturated(squared)
    return symmetric_part(total)


def _over_unit_time(closed: Array, weight: Array, terms: int = 11) -> tuple[Array, Array]:
    """exp(F) - I and X, by Taylor series that are exact if the norm of F is within `FIRST_STEP`.

    X = Σ Lᵏ(M) / (k + 1)!, where L(M) = FᵀM + MF.
    """
    increment = closed
    gramian = weight
    for order in range(terms, 1, -1):
        share = closed / order
        increment = closed + increment @ share
        half = gramian @ share
        gramian = weight + half + transpose(half)
    return increment, gramian


def _saturated(transition: Array) -> Array:
    """With the largest number for each overflow, so that a mode of zero weight still costs zero."""
    if np.isfinite(transition).all():
        return transition
    return np.nan_to_num(transition, nan=np.finfo(float).max)


def infinite_gramian(closed: Array, weight: Array, discrete: bool) -> Array:
    """X for a semidefinite weight, (k, n, n); inf where F is unstable or the cost diverges.

    Marginally stable modes are harmless if the weight does not observe them. The Riccati doubling
    stops when X settles, whereas `by_squaring`, which is six times as fast, waits for every mode to
    decay. That gave a false inf for 28 of 300 random loops with a marginal mode, half of them in
    units that span eight decades.
    """
    reduced, rest = without_free_modes(closed, weight, discrete)
    cost = limit(reduced, np.zeros_like(closed), rest @ weight @ rest, discrete)
    diverges = is_unstable(reduced, discrete) | ~is_finite(cost)
    return np.where(diverges[:, None, None], np.inf, cost)


def stable_gramian(closed: Array, weight: Array, discrete: bool) -> Array:
    """X for asymptotically stable loops, (k, n, n). Their stability is not checked."""
    if closed.shape[-1] > MOST_STATES_FOR_KRONECKER:
        return symmetric_part(by_squaring(closed, weight[:, None], discrete)[:, 0])
    k, n, _ = closed.shape
    identity = np.broadcast_to(np.eye(n), closed.shape)

    def kronecker(left: Array, right: Array) -> Array:
        """The matrix of X ↦ leftᵀ X right, on the entries of X."""
        return np.einsum("kji,kml->kiljm", left, right).reshape(k, n * n, n * n)

    if discrete:
        system = np.eye(n * n) - kronecker(closed, closed)
    else:
        system = -kronecker(closed, identity) - kronecker(identity, closed)
    return symmetric_part(solve(system, weight.reshape(k, -1, 1)).reshape(k, n, n))


def by_squaring(closed: Array, weights: Array, discrete: bool, max_squarings: int = 110) -> Array:
    """A `LyapunovSolver` for the whole stack at once. It fails on highly non-normal loops.

    A Cayley transform makes continuous time discrete, and squaring sums the series (Smith, SIAM J.
    Applied Mathematics 16, 1968). It runs until the powers of F have decayed, since a slow mode
    adds next to nothing to the early terms. The default allows for poles 1e30 apart, which a
    triangular closed loop can resolve.
    """
    identity = np.eye(closed.shape[-1])
    if discrete:
        increment = closed - identity
    else:
        step = 0.5 / abs(closed).sum(axis=-1).max(axis=-1)[:, None, None]
        inverse = solve(identity - step * closed, np.broadcast_to(identity, closed.shape))
        increment = 2 * step * inverse @ closed
        weights = transpose(2 * step * inverse)[:, None] @ weights @ inverse[:, None]
    result = np.full(weights.shape, np.nan)
    active = np.arange(len(closed))
    for _ in range(max_squarings):
        power = identity + increment
        remaining = size(power)
        running = (remaining > NEGLIGIBLE_POWER) & (remaining < LARGEST_POWER)
        if not running.all():
            result[active[remaining <= NEGLIGIBLE_POWER]] = weights[remaining <= NEGLIGIBLE_POWER]
            active = active[running]
            power = power[running]
            increment = increment[running]
            weights = weights[running]
        if not active.size:
            break
        weights = weights + transpose(power)[:, None] @ weights @ power[:, None]
        # The power less the identity keeps the digits of the slow modes.
        increment = 2 * increment + increment @ increment
    return result


class BySchur:
    """A backward stable `LyapunovSolver`, for one loop at a time. It keeps the last Schur form.

    It loses the slow modes of a stiff loop, and on 200 loops of two states it takes 15 times as
    long as squaring.
    """

    def __init__(self) -> None:
        self._last: tuple[Array, BartelsStewart, Array] | None = None

    def __call__(self, closed: Array, weights: Array, discrete: bool) -> Array:
        result = np.full(weights.shape, np.nan)
        for i in np.flatnonzero(is_finite(closed)):
            if self._last is None or not np.array_equal(self._last[0], closed[i]):
                triangle, basis = schur(closed[i])
                self._last = closed[i].copy(), BartelsStewart(triangle, discrete), basis
            _, solver, basis = self._last
            if solver.is_stable():
                for j, weight in enumerate(weights[i]):
                    turned = solver.solve(symmetric_product(basis.T @ weight, basis))
                    result[i, j] = symmetric_product(basis @ turned, basis.T)
        return result


class BartelsStewart:
    """The equations of one real Schur form F = T, for any number of weights.

    Bartels and Stewart, Communications of the ACM 15, 1972. SciPy's own function would factor F
    again for each weight, and does not tell whether F is stable.
    """

    def __init__(self, triangle: Array, discrete: bool) -> None:
        # The Schur form does not resolve a decay rate below this.
        self._least_decay = 16 * EPS * abs(triangle).max(initial=0)
        self._triangle = triangle
        self._cayley: Array | None = None
        if discrete:
            # The inverse Cayley transform makes time continuous, and keeps the blocks of T.
            identity = np.eye(len(triangle))
            inverse = solve(triangle + identity, identity)
            pattern = np.triu(identity + 1) + (triangle != 0) > 0
            self._triangle = pattern * (identity - 2 * inverse)
            self._cayley = np.sqrt(2) * inverse

    def is_stable(self) -> bool:
        """Whether every pole decays by more than the round-off of T."""
        triangle = self._triangle
        # The mean over a 2 × 2 block's diagonal is the real part of its poles.
        block = (triangle != 0) & (triangle.T != 0) | np.eye(len(triangle), dtype=bool)
        return bool((block @ triangle.diagonal() / block.sum(axis=1) < -self._least_decay).all())

    def solve(self, weight: Array, dual: bool = False) -> Array:
        """X for F = T, or if `dual` for F = Tᵀ."""
        if not weight.size:
            return weight
        if self._cayley is not None:
            factor = self._cayley.T if dual else self._cayley
            weight = factor.T @ weight @ factor
        weight = symmetric_part(weight)
        if dual:  # Tᵀ is upper triangular too, with the states in reverse order
            return np.flip(_triangular_lyapunov(np.flip(self._triangle.T).copy(), np.flip(weight)))
        return _triangular_lyapunov(self._triangle, weight)


def _triangular_lyapunov(triangle: Array, weight: Array) -> Array:
    """X with TᵀX + XT + M = 0, by halves, so that most of the work is in matrix products.

    Jonsson and Kågström, ACM Transactions on Mathematical Software 28, 2002.
    """
    if len(triangle) <= LARGEST_UNSPLIT:
        return symmetric_part(_triangular_sylvester(triangle, triangle, weight))
    top, end = _halves(triangle)
    link = triangle[top, end]
    x = np.empty(weight.shape)
    x[top, top] = _triangular_lyapunov(triangle[top, top], weight[top, top])
    known = weight[top, end] + x[top, top] @ link
    x[top, end] = _triangular_sylvester(triangle[top, top], triangle[end, end], known)
    x[end, top] = x[top, end].T
    known = link.T @ x[top, end]
    x[end, end] = _triangular_lyapunov(triangle[end, end], weight[end, end] + known + known.T)
    return x


def _triangular_sylvester(left: Array, right: Array, weight: Array) -> Array:
    """X with LᵀX + XR + M = 0, for two real Schur forms."""
    if max(weight.shape) <= LARGEST_UNSPLIT:
        solution, scale, _ = dtrsyl(left, right, -weight, "T", "N")
        return solution / scale
    if len(left) < len(right):
        return _triangular_sylvester(right, left, weight.T).T
    top, end = _halves(left)
    upper = _triangular_sylvester(left[top, top], right, weight[top])
    lower = _triangular_sylvester(left[end, end], right, weight[end] + left[top, end].T @ upper)
    return np.vstack([upper, lower])


def _halves(triangle: Array) -> tuple[slice, slice]:
    """The rows of a real Schur form, cut near the middle and not through a 2 × 2 block."""
    middle = len(triangle) // 2
    middle += bool(triangle[middle, middle - 1])
    return slice(middle), slice(middle, None)

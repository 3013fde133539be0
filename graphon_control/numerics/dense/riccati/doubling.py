"""The exact step of a matrix Riccati equation, lengthened by doubling.

For -S' = AᵀS + SA - SGS + Q or its sampled form, with G and Q positive semidefinite, the solution
moves backwards over any interval, with other matrices A, G and H, as

    S ↦ H + Aᵀ S (I + G S)⁻¹ A,

and the optimal state moves forwards by (I + G S)⁻¹ A. Two such steps make one of the same form
(structure-preserving doubling), so a long horizon costs its logarithm. G and H stay positive
semidefinite, and the growing half of the Hamiltonian's exponential is never formed.

The doubling formulas are those of Anderson, "Second-order convergent algorithms for the
steady-state Riccati equation", International Journal of Control 28, 1978.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ....support.checks import Array
from ....support.timeline import rounded_duration
from ....support.tolerances import CANCELLED, EPS, TINY
from ..lq_data import feedback
from ..stacks import (
    Scaled,
    diagonal,
    largest_norm,
    size,
    solve,
    symmetric_part,
    symmetric_product,
    transpose,
)

# The first step keeps the Hamiltonian's norm below this, where ten Taylor terms are exact.
FIRST_STEP = 0.125
TAYLOR_TERMS = 10
# So many steps of the power method place the extreme poles within a small factor.
POWER_STEPS = 8
# The shift is moved by no simple fraction, lest a growing pole of A lie exactly there.
OFF_CENTRE = 1.1346
# A factor of G saves time if it has at most this many columns for each state.
THIN = 0.5
# A step that amplifies the state more than this would lose digits: repeat a shorter one.
MOST_GROWTH = 30.0
# Past this size of G S, a sampled flow loses digits that the plain recursion keeps.
CHEAP_INPUT = 1e3
# A pole 2**-48 times slower than the fastest is zero up to round-off.
MOST_DOUBLINGS = 52
# A plan is the list of steps that covers one duration. Even time grids need two or three, graded
# ones dozens, and an integrator a new one at every call. A stepper keeps as many as have
# `PLAN_ENTRIES` entries in their matrices A, within these bounds.
LEAST_PLANS = 9
MOST_PLANS = 200
PLAN_ENTRIES = 200_000
# With `keep_small` a step shrinks the state no further than this, far from underflow.
LEAST_GROWTH = 1e-30
# A diagonal entry this close to 1 is updated through its distance from 1.
NEAR_ONE = 0.25
# Relative changes that count as none: over a doubling, and over one of many equal steps.
UNCHANGED_BY_DOUBLING = 1e-13
UNCHANGED_BY_STEP = 1e-14
# From a remainder this small, two or three plain steps reach round-off sooner than doublings.
LAST_REMAINDER = 1e-4
# A relative rise in one diagonal entry that is more than the noise of a step.
GROWING = 1e-9
# A diagonal entry this small beside the largest is of the order of squared round-off.
SQUARED_ROUND_OFF = 1e-24
# Past these sizes of H and A, the next doubling could overflow.
LARGEST_H = 1e150
LARGEST_A = 1e60
# Along a chain of more states than this, entries fade until they underflow, which slows arithmetic
# severalfold. So those below this share of the largest are dropped.
LARGEST_WITHOUT_UNDERFLOW = 40
FADED = 1e-70


class Flow(NamedTuple):
    """Stacks of A, G and H of one step. `drift` is diag(A) - 1, kept to full precision."""

    a: Array
    g: Array
    h: Array
    drift: Array

    @staticmethod
    def sampled(a: Array, g: Array, q: Array) -> "Flow":
        """The flow with these three matrices, as one step of discrete time has them."""
        return Flow(a, g, q, diagonal(a) - 1)

    @staticmethod
    def continuous(a: Array, g: Array, q: Array, step: Array | float) -> "Flow":
        """The flow over a short step, from the Taylor series of the Hamiltonian's exponential."""
        n = a.shape[-1]
        hamiltonian = np.block([[a, -g], [-q, -transpose(a)]]) * np.reshape(step, (-1, 1, 1))
        lower_rows = term = hamiltonian[:, n:]
        upper_right = column = hamiltonian[:, :, n:]
        for order in range(2, TAYLOR_TERMS + 1):
            term = term @ hamiltonian / order
            column = hamiltonian @ column / order
            lower_rows = lower_rows + term
            upper_right = upper_right + column
        solved = -solve(np.eye(n) + lower_rows[:, :, n:], lower_rows)
        h = solved[:, :, :n]
        change = solved[:, :, n:]
        g = -upper_right[:, :n] @ (np.eye(n) + change)
        a = np.eye(n) + transpose(change)
        return Flow(a, symmetric_part(g), symmetric_part(h), diagonal(change))

    @staticmethod
    def midpoint(a: Array, g: Array, q: Array, step: Array) -> "Flow":
        """One step of the implicit midpoint rule, which has the same steady solution at any length.

        This is the Cayley transform of the Hamiltonian, with the shift 2 / step.
        """
        half = step[:, None, None] / 2
        identity = np.broadcast_to(np.eye(a.shape[-1]), a.shape)
        costate = half * solve(identity - half * transpose(a), identity)
        weight = costate @ q
        motion = half * (a - g @ weight)
        twice = solve(identity - motion, 2 * identity)
        new_g = symmetric_product(twice @ g, costate)
        new_h = symmetric_product(weight, twice)
        drift = _diagonal_of(twice, motion)
        diagonal(twice)[...] = 1 + drift  # which leaves twice - I, the flow's A
        return Flow(twice, new_g, new_h, drift)

    def doubled(self) -> "Flow":
        """Two such steps as one. With W = (I + GH)⁻¹, it has AWA, G + AWGAᵀ and H + AᵀHWA."""
        a, g, h, drift = self
        n = a.shape[-1]
        solved = solve(np.eye(n) + g @ h, np.concatenate([a, g], axis=-1))
        closed = solved[..., :n]
        reach = a @ solved[..., n:]
        cost = h @ a
        new_a = a @ closed
        new_drift = doubled_drift(a, drift, new_a, _diagonal_of(reach, cost))
        new_g = g + symmetric_product(reach, transpose(a))
        return Flow(new_a, new_g, h + symmetric_product(transpose(cost), closed), new_drift)

    def doubled_by_factor(self, factor: Array) -> "Flow":
        """The same for G = ZZᵀ, with a third of the work if the `factor` Z has few columns."""
        a, g, h, drift = self
        cost = h @ a
        weight = np.eye(factor.shape[-1]) + transpose(factor) @ h @ factor
        gain = solve(weight, transpose(factor) @ cost)
        closed = a - factor @ gain
        moved = a @ factor
        new_a = a @ closed
        new_drift = doubled_drift(a, drift, new_a, _diagonal_of(moved, gain))
        new_g = g + symmetric_product(moved, solve(weight, transpose(moved)))
        return Flow(new_a, new_g, h + symmetric_product(transpose(cost), closed), new_drift)

    def growth(self) -> Array:
        """About the spectral radius of A; unlike a norm, it ignores the units of the states."""
        return np.sqrt(abs(self.a * transpose(self.a)).sum(axis=(-2, -1)) / self.a.shape[-1])

    def back(self, riccati: Array) -> tuple[Array, Array]:
        """The Riccati solution one step earlier, and the state's transition over the step."""
        closed = solve(np.eye(self.a.shape[-1]) + self.g @ riccati, self.a)
        return symmetric_part(self.h + transpose(self.a) @ riccati @ closed), closed


class SampledStep(NamedTuple):
    """One step of the sampled recursion for r = 1, in Joseph's form, where nothing cancels."""

    a: Array
    b: Array
    q: Array

    def back(self, riccati: Array) -> tuple[Array, Array]:
        """As `Flow.back`."""
        gain, closed = feedback(self.a, self.b, riccati, True)
        earlier = self.q + transpose(gain) @ gain + transpose(closed) @ riccati @ closed
        return symmetric_part(earlier), closed


# Steps, and how often to apply each.
Plan = tuple[tuple[Flow | SampledStep, int], ...]


def doubled_drift(a: Array, drift: Array, new_a: Array, feedback: Array | float = 0.0) -> Array:
    """diag(new_a) - 1 to full precision, given that of `a`. It corrects `new_a` in place.

    The diagonal of `new_a` is that of a², less `feedback`. Squaring 1 + tiny would lose the slow
    modes of a stiff node, so the tiny part is doubled apart from the 1.
    """
    change = a.copy()
    diagonal(change)[...] = drift
    precise = 2 * drift + _diagonal_of(change, change) - feedback
    entries = diagonal(new_a)
    rounded = entries - 1
    near_one = (abs(rounded) < NEAR_ONE) & (abs(drift) < 2 * NEAR_ONE)
    np.copyto(entries, 1 + precise, where=near_one)
    return np.where(near_one, precise, rounded)


def _diagonal_of(left: Array, right: Array) -> Array:
    """The diagonal of left @ right."""
    return np.einsum("...ij,...ji->...i", left, right)


def hamiltonian_rate(a: Array, g: Array, q: Array) -> Array:
    """A bound on the norm of each balanced Hamiltonian."""
    return largest_norm(a) + np.sqrt(largest_norm(g)) * np.sqrt(largest_norm(q))


def _is_settled(old: Array, new: Array) -> Array:
    """Whether a doubling changed nothing. Each diagonal entry is judged by its own size too."""
    costs = abs(diagonal(new))
    scale = costs.max(axis=1, keepdims=True)
    # The change is semidefinite, so no entry of it is larger than its diagonal.
    change = abs(diagonal(new) - diagonal(old))
    return (change <= UNCHANGED_BY_DOUBLING * costs + SQUARED_ROUND_OFF * scale).all(axis=1)


def _remainder(flow: Flow) -> Array:
    """A bound on the share that the next doubling adds to H's diagonal. It adds at most AᵀHA."""
    roots = np.sqrt(abs(diagonal(flow.h)))
    added = (roots[:, None] @ abs(flow.a))[:, 0]
    shares = np.divide(added, roots, out=np.where(added == 0, 0, np.inf), where=roots > 0)
    return shares.max(axis=1) ** 2


def _finished(flow: Flow, remainder: float) -> Array:
    """The limit, by repeating a flow that shrinks the error by the factor `remainder` or more."""
    riccati = flow.h
    error = remainder
    while error > CANCELLED:
        earlier = flow.back(riccati)[0]
        costs = abs(diagonal(earlier)) + TINY
        change = (abs(diagonal(earlier) - diagonal(riccati)) / costs).max()
        error = remainder * min(error, change)
        riccati = earlier
    return riccati


def is_steady(old: Array, new: Array) -> bool:
    """Whether a step changed nothing. A growing diagonal entry counts, however small it is."""
    growing = (diagonal(old) > 0) & (diagonal(new) > (1 + GROWING) * diagonal(old))
    return not (growing.any() or (size(new - old) > UNCHANGED_BY_STEP * size(new)).any())


def fastest_step(a: Array, g: Array, q: Array) -> float:
    """The midpoint step from which the doubling of one equation, (n, n), should end soonest.

    A pole decays as slowly under a step that is far too long as under one far too short. So the
    shift lies midway between the fastest and the slowest, which halves a stiff plant's doublings.
    """
    transposed = np.block([[a, -g], [-q, -a.T]]).T  # in LAPACK's order, with the same poles
    fastest = _spectral_radius(transposed.dot, len(transposed))
    factors, pivots, _ = lapack.dgetrf(transposed, overwrite_a=True)
    slowest = 1 / _spectral_radius(lambda x: lapack.dgetrs(factors, pivots, x)[0], len(pivots))
    if not slowest > EPS * fastest:
        return float(_short_step(a, g, q))
    return 2 / (OFF_CENTRE * np.sqrt(fastest * slowest))


def _spectral_radius(product: Callable[[Array], Array], length: int) -> float:
    """Roughly, as the mean growth over the later steps of the power method."""
    vector = np.random.default_rng(0).standard_normal(length)
    growths = []
    for _ in range(POWER_STEPS):
        vector = product(vector)
        growths.append(np.linalg.norm(vector))
        vector /= growths[-1]
    return np.exp(np.log(growths[POWER_STEPS // 2 :]).mean())


def _thin_factor(g: Array) -> Array | None:
    """Z with G = ZZᵀ to round-off, for a stack of one; None unless it has few columns."""
    noise = CANCELLED * g[0].diagonal().max()
    lower, order, rank, _ = lapack.dpstrf(g[0].T, noise, lower=True)
    if not 0 < rank <= THIN * len(order):
        return None
    return np.tril(lower[:, :rank])[None, np.argsort(order)]


def _short_step(a: Array, g: Array, q: Array) -> Array:
    """A step that resolves the fastest pole."""
    rate = hamiltonian_rate(a, g, q)
    return FIRST_STEP / np.where(rate > 0, rate, 1)


def limit(a: Array, g: Array, q: Array, discrete: bool, hurried: bool = False) -> Array:
    """The Riccati solution after infinite time, from zero; NaN where it has no limit.

    This is the smallest semidefinite solution. It stabilises if (A, Q) is detectable.
    If `hurried`, it starts from the `fastest_step` and uses a low rank of G, which may cost digits.
    """
    if discrete:
        flow = Flow.sampled(a, g, symmetric_part(q))
    elif hurried:
        flow = Flow.midpoint(a, g, q, np.array(list(map(fastest_step, a, g, q))))
    else:
        flow = Flow.midpoint(a, g, q, _short_step(a, g, q))
    result = np.full(a.shape, np.nan)
    active = np.arange(len(a))
    may_be_thin = hurried and len(a) == 1
    for _ in range(MOST_DOUBLINGS):
        factor = _thin_factor(flow.g) if may_be_thin else None
        may_be_thin = factor is not None  # the rank of G never falls
        longer = flow.doubled() if factor is None else flow.doubled_by_factor(factor)
        remainder = _remainder(longer)
        if hurried and EPS < remainder.max() < LAST_REMAINDER:
            result[active] = _finished(longer, remainder.max())
            break
        settled = _is_settled(flow.h, longer.h) | (remainder <= EPS)
        bounded = size(longer.h) < LARGEST_H
        result[active[settled & bounded]] = longer.h[settled & bounded]
        running = ~settled & bounded & (size(longer.a) < LARGEST_A)
        if not running.any():
            break
        flow = longer if running.all() else Flow(*(part[running] for part in longer))
        active = active[running]
        if a.shape[-1] > LARGEST_WITHOUT_UNDERFLOW:
            for matrices in flow[:3]:
                matrices[abs(matrices) < FADED * size(matrices)[:, None, None]] = 0
    return result


class Stepper:
    """Moves Riccati solutions back over any duration, and remembers the flows it builds.

    A, G and Q are stacks (k, n, n), and durations are in ticks.
    With `keep_small`, no step shrinks the state so much that its relative accuracy is lost.
    """

    def __init__(self, a: Array, g: Array, q: Array, discrete: bool, keep_small: bool = False):
        self._data = a, g, q
        self._discrete = discrete
        self._least_growth = LEAST_GROWTH if keep_small else 0.0
        self._plans: dict[float, Plan] = {}

    def back(self, riccati: Array, duration: float) -> tuple[Array, Scaled]:
        """The solution `duration` earlier, and the state's transition over that time."""
        transition = Scaled.identity(riccati)
        for flow, repeats in self._cached_plan(duration):
            for remaining in range(repeats, 0, -1):
                earlier, closed = flow.back(riccati)
                moving = remaining > 1 and not is_steady(riccati, earlier)
                riccati = earlier
                # Once S is steady, all the remaining steps have this closed loop.
                transition = transition.times(Scaled.of(closed).power(1 if moving else remaining))
                if not moving:
                    break
        return riccati, transition

    def _cached_plan(self, duration: float) -> Plan:
        # Built for the rounded duration, a plan does not depend on which call came first.
        duration = rounded_duration(duration, 14)
        plans = self._plans
        if duration in plans:
            return plans[duration]
        plan = tuple(self._plan(duration)) if duration else ()
        # A published dictionary never changes, since another thread may be reading it.
        most = np.clip(PLAN_ENTRIES // max(self._data[0].size, 1), LEAST_PLANS, MOST_PLANS)
        self._plans = {**(plans if len(plans) < most else {}), duration: plan}
        return plan

    def _plan(self, duration: float) -> Iterator[tuple[Flow | SampledStep, int]]:
        """Flows, and how often to apply each, that add up to the duration."""
        if self._discrete:
            flow = Flow.sampled(*self._data)
            repeats = round(duration)
        else:
            repeats = doublings(hamiltonian_rate(*self._data).max() * duration / FIRST_STEP)
            flow = Flow.continuous(*self._data, duration / repeats)
        while repeats > 1:
            longer = flow.doubled()
            growth = longer.growth()
            if not (growth.max() < MOST_GROWTH and growth.min() >= self._least_growth):
                break
            if repeats % 2:
                yield flow, 1
            flow = longer
            repeats = repeats // 2
        yield flow, repeats


class Recursion(Stepper):
    """Sampled steps taken one by one until the solution is steady, for `has_cheap_input`."""

    def __init__(self, a: Array, b: Array, q: Array) -> None:
        self._data = self._step = SampledStep(a, b, q)
        self._plans = {}

    def _plan(self, duration: float) -> Iterator[tuple[Flow | SampledStep, int]]:
        yield self._step, round(duration)


def has_cheap_input(g: Array, *weights: Array) -> bool:
    """Whether sampled steps need a `Recursion`. The `weights` are Q, and S at its largest."""
    return not (size(g) * sum(map(size, weights)) < CHEAP_INPUT).all()


def doublings(reach: float) -> int:
    """The power of two that divides a rate times a duration down to 1 or less."""
    return 2 ** int(np.ceil(np.log2(max(reach, 1))))

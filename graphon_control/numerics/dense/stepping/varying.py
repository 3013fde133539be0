"""Stacks of linear systems under a gain that varies in time, and the interpolant of such a gain.

    dx/dt = M(t) x + d + F w,    or x⁺ = M(t) x + d + F w,    with M(t) = a - b K(t).

Everything comes from one problem: the transition Φ of M, with an integral (or sum) of Φᵀ W Φ or of
Φᵀ W. The first is the cost. What d and w leave at the end T of a step are integrals of Φ(T, t),
whose transpose Ψ(s) = Φ(T, T - s)ᵀ is the transition of the adjoint system Ψ' = M(T - s)ᵀ Ψ:

    ∫ Φ(T, t) d(t) dt = ∫ Ψᵀ d ds,        covariance = ∫ Ψᵀ F Fᵀ Ψ ds.

`collocation` solves that problem in continuous time, and `_recursion` in discrete time.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ....errors import AccuracyWarning, ConvergenceError, warn
from ....support.checks import Array
from ....support.tolerances import USELESS
from ...quadrature import Piecewise, graded_edges, interpolate
from ..balancing import in_units, outer
from ..lq_data import LQStack
from ..stacks import Scaled, is_finite, size, symmetric_part, times, transpose
from .collocation import LinearEquation, capped, collocate

# From T ticks to the gains there, (T, k, m, n).
Gains = Callable[[Array], Array]

# Interpolation can reach this relative error, which is just above the round-off in a gain.
GAIN_ROUND_OFF = 1e-12
# A gain that is known less well than this, relatively, gets a warning.
GAIN_ACCURACY = 1e-9

NOT_INTEGRATED = "The closed loop could not be integrated past t = {t:g}. Shorten the horizon."


def interpolate_gain(
    gain: Gains,
    window: tuple[float, float],
    rate: float,
    tol: float | None = None,
    finest: float = GAIN_ROUND_OFF,
) -> Piecewise:
    """A gain in continuous time as Chebyshev series, which are cheap to evaluate and to integrate.

    Parameters
    ----------
    window : the first and the last tick. The panels are graded towards both.
    rate : about the fastest rate at which the gain changes.
    tol : the user's tolerance. Without one, the error aimed at is the `finest`.
    """
    first, last = window
    # Errors in the gain add up along a trajectory, so they stay well below the tolerance.
    aim = finest if tol is None else max(tol / 100, finest)
    curves = interpolate(gain, first + graded_edges(last - first, rate), aim)
    if curves.error > (tol or GAIN_ACCURACY):
        remedy = "accept a larger tol" if tol else "rescale the states"
        message = (
            f"The gain is followed over time to a relative {curves.error:.1e} only. "
            f"Shorten the horizon, or {remedy}."
        )
        if curves.error >= USELESS:
            raise ConvergenceError(message)
        warn(message, AccuracyWarning)
    return curves


def optimal_rate(data: LQStack, units: Array | None = None) -> float:
    """About the fastest rate at which an optimal gain or state changes, in continuous time.

    The estimate is closest in balanced `units` of the states, (k, n).
    """
    a, g, q = data.reduced
    z = data.z
    if units is not None:
        a = in_units(a, units)
        g = g / outer(units)
        q = q * outer(units)
        z = z * outer(units)
    drift, reach, weight, final = (size(x).max() for x in (a, g, q, z))
    return float(drift + np.sqrt(reach * weight) + reach * final)


@dataclass(frozen=True, eq=False)
class VaryingDynamics:
    """M(t) = a - b gain(t) on k directions. `edges` and `failure` are as for `collocate`."""

    a: Array
    b: Array
    gain: Gains
    discrete: bool
    edges: Array = field(default_factory=lambda: np.zeros(0))
    failure: str = NOT_INTEGRATED

    def _closed(self, gains: Array) -> Array:
        return self.a - times(self.b, gains)

    def transitions(self, ticks: Array) -> Scaled:
        """Φ from 0 to each tick, (T, k, n, n), to relative accuracy however it grows or decays."""
        if not self.discrete:
            equation = LinearEquation(lambda t: (self._closed(self.gain(t)), None))
            return collocate(equation, ticks, self.edges, self.failure)[0]
        total = Scaled.identity(self.a)
        totals = []
        for start, end in zip(np.r_[0, ticks], ticks):
            for tick in np.arange(start, end)[:, None]:
                total = Scaled.of(times(self._closed(self.gain(tick)[0]), total.unit), total.log)
            totals.append(total)
        return Scaled.stack(totals)

    def cost(self, stage_cost: Callable[[Array], Array], final: Array, span: float) -> Array:
        """∫ Φᵀ stage_cost(K) Φ dt + Φᵀ final Φ over the span, (k, n, n); inf if it overflows."""

        def at(ticks: Array) -> tuple[Array, Array]:
            gains = self.gain(ticks)
            return self._closed(gains), stage_cost(gains)

        if self.discrete:
            cost = _recursion(LinearEquation(at), span, final)[1]
            return np.where(is_finite(cost)[:, None, None], symmetric_part(cost), np.inf)
        transition, running = collocate(
            LinearEquation(at), np.array([span]), self.edges, self.failure
        )
        last = transition.value()[0]
        return capped(symmetric_part(running + transpose(last) @ final @ last))

    def forced_step(self, start: float, end: float) -> Array:
        """The map to x(end) from x, d and the slope of d at the start, (k, n, 3n)."""
        n = self.a.shape[-1]
        duration = end - start
        if not duration:
            return np.tile(np.eye(n, 3 * n), (len(self.a), 1, 1))

        level = np.eye(n, 2 * n)
        rise = np.eye(n, 2 * n, n)

        def drives(elapsed: Array) -> Array:
            # With time as a share of the step, one tolerance suits both halves.
            return level + (elapsed / duration)[:, None, None, None] * rise

        transition, responses = self._by_adjoint(start, end, drives, quadratic=False)
        return np.concatenate([transition, responses * np.repeat([1, duration], n)], axis=-1)

    def noisy_step(self, start: float, end: float, intensity: Array) -> tuple[Array, Array]:
        """The transition over a step, and the covariance that noise of intensity F Fᵀ gathers."""
        return self._by_adjoint(start, end, lambda _: intensity[None], quadratic=True)

    def _by_adjoint(
        self, start: float, end: float, weight: Callable[[Array], Array], quadratic: bool
    ) -> tuple[Array, Array]:
        """Φ(end, start) and the adjoint's integral. `weight` takes the ticks since the start."""
        duration = end - start

        def at(ticks: Array) -> tuple[Array, Array]:
            elapsed = duration - self.discrete - ticks
            return transpose(self._closed(self.gain(start + elapsed))), weight(elapsed)

        equation = LinearEquation(at, quadratic)
        if self.discrete:
            zero = np.zeros_like(weight(np.zeros(1))[0])
            adjoint, total = _recursion(equation, duration, zero)
            return transpose(adjoint), total
        # An edge within round-off of an end would cost a step of its own.
        margin = 8 * np.spacing(end)
        edges = end - self.edges[(start + margin < self.edges) & (self.edges < end - margin)]
        failure = self.failure.format(t=start)
        transition, total = collocate(
            equation, np.array([duration]), edges, failure, keep_small=False
        )
        return transpose(transition.value()[0]), total


def _recursion(equation: LinearEquation, span: float, final: Array) -> tuple[Array, Array]:
    """Φ and X over a span of discrete time, by Horner's rule back from the `final` value of X.

    Each step is X ← W + Mᵀ X M, or X ← W + Mᵀ X. A growing mode of no weight so stays out of X.
    """
    transition = np.eye(final.shape[-2])
    total = final
    for tick in np.arange(span)[::-1, None]:
        (closed,), weight = equation.at(tick)
        assert weight is not None
        transition = times(transition, closed)
        total = times(transpose(closed), total)
        total = weight[0] + (times(total, closed) if equation.quadratic else total)
    return transition, total

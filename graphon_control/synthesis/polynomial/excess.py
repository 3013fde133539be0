"""The cost of a gain above the optimal one, in a form cheap enough to optimise.

With Δ = K - K*, F = a - bK and r̄ = r (r + bᵀSb in discrete time), the excess E = P - S solves

    -E' = FᵀE + EF + Δᵀr̄Δ,  E(T) = 0,     or     E = FᵀE⁺F + Δᵀr̄Δ.

Nothing cancels, so a tiny excess keeps its digits. Its size is the largest eigenvalue of (E, S),
which is the cost ratio less 1. That is infinite unless Δ is zero on the states that cost nothing.
The identity is the one behind Newton's method for the Riccati equation (Kleinman, 1968).
"""

from abc import ABC, abstractmethod

import numpy as np

from ...numerics.dense.loop import RiccatiLoop
from ...numerics.dense.lq_data import excess_weight
from ...numerics.dense.lyapunov import stable_gramian
from ...numerics.dense.stability import growth
from ...numerics.dense.stacks import diagonal, is_finite, size, solve, times, transpose
from ...numerics.dense.stepping.varying import optimal_rate
from ...support.checks import Array
from ..cost_ratio import whitening
from .law import PolynomialLaw

# On a costless state, an error this small beside the largest optimal gain is round-off.
ZERO_ERROR = 1e-11
# An excess this small is lost in the round-off of a cost ratio, so a fit could show no gain.
NEGLIGIBLE_EXCESS = 1e-16
# A continuous horizon is cut into 2**level steps: at least 32, each at most 1/8 of a time constant.
LEAST_LEVEL = 5
MOST_LEVEL = 40
STEPS_PER_TIME_CONSTANT = 8
# The gain is held constant over intervals that grow from both ends, by this share of the distance.
INTERVAL_SHARE = 0.5


class Excess(ABC):
    """The excess of trial gains (T, k, m, n), given at `ticks`, on an optimal loop's points."""

    def __init__(self, loop: RiccatiLoop, ticks: Array) -> None:
        self.loop = loop
        self.ticks = ticks
        self.points = loop.data.directions.values
        self.optimal = loop.gain(ticks)
        self.whitening = whitening(loop.cost)
        self.costless_part = np.eye(loop.cost.shape[-1]) - self.whitening.costly_part
        self.costless_part *= self.whitening.costless[:, :1, None]  # they come first, if at all

    @abstractmethod
    def _whitened(self, errors: Array) -> Array:
        """E where S is the identity, for these Δ; not finite where it diverges."""

    def of(self, gains: Array) -> Array:
        """The cost ratio less 1 at each point."""
        errors = gains - self.optimal
        excess = self._whitened(errors)
        wasted = size(errors @ self.costless_part).max(axis=0)
        bounded = is_finite(excess) & (wasted <= ZERO_ERROR * abs(self.optimal).max())
        largest = np.linalg.eigvalsh(np.where(bounded[:, None, None], excess, 0.0))[:, -1]
        return np.where(bounded, np.maximum(largest, 0), np.inf)

    def worst(self, law: PolynomialLaw) -> float:
        """The largest excess of a law."""
        return float(self.of(law.gains(self.points, self.ticks)).max())


class SteadyExcess(Excess):
    """Infinite horizon, exactly. States are whitened, and inputs scaled so that r̄ = 1."""

    def __init__(self, loop: RiccatiLoop) -> None:
        super().__init__(loop, np.zeros(1))
        data = loop.data
        forward, back, costless = self.whitening
        self.discrete = data.timeline.discrete
        weight = excess_weight(data, loop.cost, self.discrete)
        self.input_scale = transpose(np.linalg.cholesky(weight))
        self.b = forward @ data.b @ np.linalg.inv(self.input_scale)
        self.closed = forward @ (data.a - data.b @ self.optimal[0]) @ back
        if not self.discrete:
            # Costless coordinates are decoupled now. Let them decay, as they do in discrete time.
            rates = size(self.closed)[:, None]
            diagonal(self.closed)[...] -= costless * np.where(rates > 0, rates, 1)

    def scaled(self, errors: Array) -> Array:
        """Δ in these coordinates."""
        return self.input_scale @ errors @ self.whitening.back

    def unscaled_gradient(self, gradient: Array) -> Array:
        """From a gradient in the scaled Δ to one in K."""
        return transpose(self.input_scale) @ gradient @ transpose(self.whitening.back)

    def growth(self, poles: Array) -> Array:
        """How far each pole lies beyond the stability boundary."""
        return growth(poles, self.discrete)

    def _whitened(self, errors: Array) -> Array:
        error = self.scaled(errors[0])
        closed = self.closed - self.b @ error
        stable = is_finite(closed)
        stable[stable] = self.growth(np.linalg.eigvals(closed[stable])).max(axis=1) < 0
        closed = np.where(stable[:, None, None], closed, self.closed)
        excess = stable_gramian(closed, transpose(error) @ error, self.discrete)
        return np.where(stable[:, None, None], excess, np.inf)

    def gradient(self, gains: Array) -> tuple[Array, Array]:
        """The excess of stabilising gains, and its gradient in each point's own gain, (k, m, n).

        It is 2 (Δ - bᵀE) X, or 2 (Δ - bᵀEF) X, where X is the Gramian of the worst initial state.
        """
        error = self.scaled(gains[0] - self.optimal[0])
        closed = self.closed - self.b @ error
        excess = stable_gramian(closed, transpose(error) @ error, self.discrete)
        levels, axes = np.linalg.eigh(np.nan_to_num(excess))
        worst = axes[:, :, -1:]
        gramian = stable_gramian(transpose(closed), worst @ transpose(worst), self.discrete)
        effect = transpose(self.b) @ (excess @ closed if self.discrete else excess)
        return levels[:, -1], self.unscaled_gradient(2 * (error - effect) @ gramian)


class FiniteExcess(Excess):
    """Finite horizon, with Δ and F held at their midpoint values over a few dozen intervals.

    Continuous time takes steps of the implicit midpoint rule, which keeps a stable loop stable.
    An interval is 2**level steps, taken by doubling. The result is good to a few per cent.
    """

    def __init__(self, loop: RiccatiLoop) -> None:
        data = loop.data
        timeline = data.timeline
        steps = int(timeline.span)
        if not timeline.discrete:
            needed = max(STEPS_PER_TIME_CONSTANT * timeline.span * optimal_rate(loop.data), 1)
            steps = 2 ** int(np.clip(np.ceil(np.log2(needed)), LEAST_LEVEL, MOST_LEVEL))
        self._levels = _interval_levels(steps)
        self._step = timeline.span / steps
        lengths = 2.0**self._levels
        middles = np.cumsum(lengths) - lengths / 2
        super().__init__(loop, np.floor(middles) if timeline.discrete else middles * self._step)
        self._weight = data.r
        if timeline.discrete:
            self._weight = excess_weight(data, loop.riccati(self.ticks + 1), True)

    def _whitened(self, errors: Array) -> Array:
        data = self.loop.data
        closed = data.a - times(data.b, self.optimal + errors)
        if not data.timeline.discrete:
            identity = np.broadcast_to(np.eye(closed.shape[-1]), closed.shape)
            half_step = solve(identity - self._step / 2 * closed, identity)
            closed = 2 * half_step - identity
            errors = times(np.sqrt(self._step) * errors, half_step)
        cost = _congruent(self._weight, errors)
        for level in range(self._levels.max()):
            longer = self._levels > level
            step = closed[longer]
            cost[longer] += _congruent(cost[longer], step)
            closed[longer] = times(step, step)
        excess = np.zeros_like(cost[0])
        for step, own in zip(closed[::-1], cost[::-1]):
            excess = own + _congruent(excess, step)
        return transpose(self.whitening.back) @ excess @ self.whitening.back


def _congruent(weight: Array, factor: Array) -> Array:
    """factorᵀ weight factor."""
    return times(times(transpose(factor), weight), factor)


def _interval_levels(steps: int) -> Array:
    """Levels of intervals that fill the horizon, and are short near its ends."""
    levels: list[int] = []
    done = 0
    while done < steps:
        room = INTERVAL_SHARE * min(done, (steps - done) / (1 + INTERVAL_SHARE))
        levels.append(int(np.log2(max(room, 1))))
        done += 2 ** levels[-1]
    return np.array(levels)


def excess_model(loop: RiccatiLoop) -> Excess:
    """The model for this loop's time base."""
    return FiniteExcess(loop) if loop.data.timeline.finite else SteadyExcess(loop)

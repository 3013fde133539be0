"""Closed loops of a time-varying gain K(t) that is not optimal, on a finite horizon.

    Φ' = (a - bK) Φ,  Φ(0) = I,     P = ∫ Φᵀ (q - nK - Kᵀnᵀ + KᵀrK) Φ dt + Φ(T)ᵀ z Φ(T),

or the same with steps and a sum. On each direction K(t) is a fixed weighted sum of the gains at a
few anchors. The loop need not be stable, so Φ is held as a unit matrix and a logarithm.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...support.caching import cached_property
from ...support.checks import Array
from ..quadrature import Piecewise, graded_edges, interpolate
from ..radau import STAGES
from .loop import Loop
from .lq_data import LQStack
from .stacks import Scaled, size, symmetric_part, transpose
from .stepping.varying import LARGEST_EXPONENT, transitions_and_cost

# A cost this large may have met the cap on squared states, and is reported as inf.
LARGEST_COST = np.exp(LARGEST_EXPONENT - 50)
# Directions step together while their collocation matrices have this many entries in all.
BATCH_ENTRIES = 500_000

# From ticks to the gains at the anchors, (T, anchors, m, n).
Gains = Callable[[Array], Array]


def mixed(weights: Array, values: Array) -> Array:
    """Weighted sums along the second axis: from (T, j, ...) to (T, i, ...) by weights (i, j)."""
    flat = weights @ values.reshape(*values.shape[:2], -1)
    return flat.reshape(*flat.shape[:2], *values.shape[2:])


class _VaryingLoop(Loop):
    """The gain on each direction is a weighted sum of the anchors' gains."""

    def __init__(self, data: LQStack, weights: Array, anchors: Gains) -> None:
        self.data = data
        self._weights = weights
        self._anchors = anchors

    def gain(self, ticks: Array) -> Array:
        return mixed(self._weights, self._anchors(ticks))


class SampledVaryingLoop(_VaryingLoop):
    """Discrete time: Φ ← (a - bK) Φ forwards, and P ← stage cost + (a - bK)ᵀ P (a - bK) back."""

    @cached_property
    def _anchor_gains(self) -> Array:
        return self._anchors(np.arange(self.data.timeline.span))

    def _step(self, tick: int) -> tuple[Array, Array]:
        gain = mixed(self._weights, self._anchor_gains[tick, None])[0]
        return gain, self.data.a - self.data.b @ gain

    def transition(self, ticks: Array, keep_small: bool = False) -> Scaled:
        total = Scaled.identity(self.data.a)
        reached = 0
        totals = []
        for tick in ticks.astype(int):
            for step in range(reached, tick):
                total = Scaled.of(self._step(step)[1] @ total.unit, total.log)
            totals.append(total)
            reached = tick
        return Scaled.stack(totals)

    @cached_property
    def cost(self) -> Array:
        cost = self.data.z
        for tick in reversed(range(int(self.data.timeline.span))):
            gain, closed = self._step(tick)
            cost = self.data.stage_cost(gain) + transpose(closed) @ cost @ closed
        finite = np.isfinite(cost).all(axis=(1, 2), keepdims=True)
        return np.where(finite, symmetric_part(cost), np.inf)


class _ContinuousLoop(_VaryingLoop):
    """`curves` supplies the anchors' gains as functions of time, when first needed."""

    def __init__(
        self, data: LQStack, weights: Array, anchors: Gains, curves: Callable[[], Piecewise]
    ) -> None:
        super().__init__(data, weights, anchors)
        self._curves = curves

    def _smooth_gain(self, ticks: Array) -> Array:
        gains = mixed(self._weights, self._curves()(ticks))
        return gains.reshape(*gains.shape[:2], *transpose(self.data.b).shape[1:])

    @cached_property
    def _rate(self) -> Array:
        """The fastest rate of each closed loop over the horizon."""
        closed = self.data.a - self.data.b @ self._smooth_gain(self._curves().edges)
        return size(closed).max(axis=0)


class ScalarVaryingLoop(_ContinuousLoop):
    """Scalar nodes: log x(t) = a t - b ∫ k, and the cost is one quadrature."""

    def _log_transition(self, ticks: Array) -> Array:
        integral = mixed(self._weights, self._curves().antiderivative(ticks))[..., 0]
        log = np.outer(ticks, self.data.a) - self.data.b[:, 0, 0] * integral
        return np.where(ticks[:, None] == 0, 0.0, log)

    def transition(self, ticks: Array, keep_small: bool = False) -> Scaled:
        return Scaled.exp(self._log_transition(ticks))

    @cached_property
    def cost(self) -> Array:
        def squared_state(ticks: Array) -> Array:
            return np.exp(np.minimum(2 * self._log_transition(ticks), LARGEST_EXPONENT))[..., None]

        def running_cost(ticks: Array) -> Array:
            return self.data.stage_cost(self._smooth_gain(ticks))[..., 0] * squared_state(ticks)

        span = self.data.timeline.span
        edges = np.union1d(self._curves().edges, graded_edges(span, self._rate.max()))
        cost = interpolate(running_cost, edges).integral()
        cost = cost + self.data.z[:, 0] * squared_state(np.array([span]))[0]
        return np.where(cost < LARGEST_COST, cost, np.inf)[..., None]


class MatrixVaryingLoop(_ContinuousLoop):
    """Several states: collocation, on a batch of directions at once."""

    def _integrate(self, ticks: Array) -> tuple[Scaled, Array]:
        """The transitions to the ticks, and the running cost up to the last."""
        data = self.data
        k, n, m = self.data.b.shape
        curves = self._curves()

        def loop_at(batch: slice, times: Array) -> tuple[Array, Array]:
            gains = mixed(self._weights[batch], curves(times)).reshape(len(times), -1, m, n)
            weights = replace(data, q=data.q[batch], r=data.r[batch], n=data.n[batch])
            return data.a[batch] - data.b[batch] @ gains, weights.stage_cost(gains)

        width = max(1, BATCH_ENTRIES // (STAGES * n) ** 2)
        runs = [
            transitions_and_cost(partial(loop_at, slice(first, first + width)), curves.edges, ticks)
            for first in range(0, k, width)
        ]
        transitions, costs = zip(*runs)
        units, logs = (np.concatenate(parts, axis=1) for parts in zip(*transitions))
        return Scaled(units, logs), np.concatenate(costs)

    def transition(self, ticks: Array, keep_small: bool = False) -> Scaled:
        return self._integrate(ticks)[0]

    @cached_property
    def cost(self) -> Array:
        transition, running = self._integrate(np.array([self.data.timeline.span]))
        final = transition.value()[0]
        cost = symmetric_part(running + transpose(final) @ self.data.z @ final)
        return np.where((size(cost) < LARGEST_COST)[:, None, None], cost, np.inf)

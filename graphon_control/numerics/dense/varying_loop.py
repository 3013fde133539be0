"""Closed loops of a time-varying gain K(t) that is not optimal, on a finite horizon.

    Φ' = (a - bK) Φ,  Φ(0) = I,     P = ∫ Φᵀ (q - nK - Kᵀnᵀ + KᵀrK) Φ dt + Φ(T)ᵀ z Φ(T),

or the same with steps and a sum. On each direction K(t) is a fixed weighted sum of the gains at a
few anchors. The loop need not be stable, so Φ is held as a unit matrix and a logarithm.
"""

from collections.abc import Callable

import numpy as np

from ...support.caching import cached_property
from ...support.checks import Array
from ..quadrature import Piecewise, graded_edges, interpolate
from .loop import Loop
from .lq_data import LQStack
from .stacks import Scaled, mixed, size
from .stepping.collocation import LARGEST_EXPONENT, capped
from .stepping.varying import Gains, VaryingDynamics


class VaryingLoop(Loop):
    """The loop whose gains are `weights`, (k, anchors), times the gains at the `anchors`.

    In continuous time, `curves()` gives the interpolant of those, which many loops share.
    """

    def __init__(
        self, data: LQStack, weights: Array, anchors: Gains, curves: Callable[[], Piecewise]
    ) -> None:
        self.data = data
        self._weights = weights
        self._anchors = anchors
        self._curves = curves

    def gain(self, ticks: Array) -> Array:
        return mixed(self._weights, self._anchors(ticks))

    def transition(self, ticks: Array, keep_small: bool = False) -> Scaled:
        return self._dynamics().transitions(ticks)

    @cached_property
    def cost(self) -> Array:
        data = self.data
        return self._dynamics().cost(data.stage_cost, data.z, data.timeline.span)

    @cached_property
    def _sampled_anchors(self) -> Array:
        return self._anchors(np.arange(self.data.timeline.span))

    def _stored_gain(self, ticks: Array) -> Array:
        """As `gain`, but from the table of all steps or from the interpolant, and so cheap."""
        if self.data.timeline.discrete:
            return mixed(self._weights, self._sampled_anchors[ticks.astype(int)])
        return mixed(self._weights, self._curves()(ticks))

    def _dynamics(self) -> VaryingDynamics:
        data = self.data
        if data.timeline.discrete:
            return VaryingDynamics(data.a, data.b, self._stored_gain, True)
        return VaryingDynamics(data.a, data.b, self._stored_gain, False, self._curves().edges)


class ScalarVaryingLoop(VaryingLoop):
    """Scalar nodes in continuous time: log x(t) = a t - b ∫ k, and the cost is one quadrature.

    On 300 directions, a cost and a response take 60% of the time that collocation does.
    """

    def _log_transition(self, ticks: Array) -> Array:
        """(T, k)."""
        integral = mixed(self._weights, self._curves().antiderivative(ticks))[..., 0, 0]
        log = np.outer(ticks, self.data.a) - self.data.b[:, 0, 0] * integral
        return np.where(ticks[:, None] == 0, 0.0, log)

    def transition(self, ticks: Array, keep_small: bool = False) -> Scaled:
        return Scaled.exp(self._log_transition(ticks))

    @cached_property
    def cost(self) -> Array:
        data = self.data
        span = data.timeline.span

        def squared_state(ticks: Array) -> Array:
            exponent = np.minimum(2 * self._log_transition(ticks), LARGEST_EXPONENT)
            return np.exp(exponent)[..., None, None]

        def running_cost(ticks: Array) -> Array:
            return data.stage_cost(self._stored_gain(ticks)) * squared_state(ticks)

        gain_edges = self._curves().edges
        rate = size(data.a - data.b @ self._stored_gain(gain_edges)).max()
        running = interpolate(running_cost, np.union1d(gain_edges, graded_edges(span, rate)))
        return capped(running.integral() + data.z * squared_state(np.array([span]))[0])

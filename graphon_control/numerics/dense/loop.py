"""Closed loops: what a gain, optimal or not, does on a stack of directions.

    dx/dt = (a - bK(t)) x,    or    x⁺ = (a - bK(t)) x.

Constant gains are here, optimal ones in `riccati`, and other time-varying ones in `varying_loop`.
"""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from ...support.caching import cached_property
from ...support.checks import Array
from ...support.tolerances import SINGULAR_LEVEL
from .lq_data import LQStack
from .lyapunov import finite_gramian, infinite_gramian
from .stability import NEAR_BOUNDARY, sides
from .stacks import Scaled, difference, joined_rows, masked, size
from .stepping.constant import exponential, steps_to

# A Riccati solution with a relative error above this gets a warning.
WARNED_ERROR = 1e-9


class Loop(ABC):
    """A closed loop on k directions. Times are T increasing ticks, counted forwards."""

    data: LQStack

    @abstractmethod
    def gain(self, ticks: Array) -> Array:
        """The gains, (T, k, m, n)."""

    @abstractmethod
    def transition(self, ticks: Array, keep_small: bool = False) -> Scaled:
        """The maps from x(0) to x(t). `keep_small` holds relative accuracy as they decay."""

    @property
    @abstractmethod
    def cost(self) -> Array:
        """The matrices of the total cost in x(0), (k, n, n); inf on an unstable direction."""

    def poles(self) -> Array:
        """The eigenvalues of the closed loop at time 0, (k, n).

        Those that are marginally stable to round-off are put on the stability boundary.
        """
        data = self.data
        closed = difference(data.a, data.b @ self.gain(np.zeros(1))[0])
        poles = np.linalg.eigvals(closed)
        discrete = data.timeline.discrete
        on_boundary = poles / abs(poles) if discrete else poles - poles.real
        # A high gain makes even well damped poles sensitive, which is no reason to move them.
        reach = NEAR_BOUNDARY * size(data.a) + SINGULAR_LEVEL * size(closed)
        is_near = abs(poles - on_boundary) <= reach[:, None]
        marginal = is_near & (sides(closed, poles, discrete) == 0)
        return np.where(marginal, on_boundary, poles)

    def transition_and_gain(self, ticks: Array) -> tuple[Array, Array]:
        """Both at the same times. A loop that finds them in one pass overrides this."""
        return self.transition(ticks).value(), self.gain(ticks)

    def response(self, ticks: Array) -> Array:
        """The maps from x(0) to x(t) stacked on those to u(t), (T, k, n + m, n)."""
        states, gains = self.transition_and_gain(ticks)
        return joined_rows([states, -gains @ states], self.data.directions.width)

    def masked(self, values: Array) -> Array:
        """Mark the invalid trial directions of a (T, k, ., .) result with NaN."""
        return masked(values, self.data.valid)


class RiccatiLoop(Loop):
    """A loop that knows its cost to go, as an optimal or a constant gain does."""

    @abstractmethod
    def riccati(self, ticks: Array) -> Array:
        """The matrices of the cost to go, (T, k, n, n)."""

    def accuracy_warning(self, influence: Array) -> str | None:
        """A warning of their error, given each direction's share in a result; None if it is small.

        Closed forms have none.
        """
        return None


class ConstantLoop(RiccatiLoop):
    """A constant gain.

    An optimal gain comes with its `cost`, the Riccati solution, and the relative `error` of that.
    """

    def __init__(
        self, data: LQStack, gain: Array, cost: Array | None = None, error: Array | None = None
    ) -> None:
        self.data = data
        self._gain = gain
        self._known_cost = cost
        self._error = error
        self._closed = difference(data.a, data.b @ gain)

    def gain(self, ticks: Array) -> Array:
        gains = np.broadcast_to(self._gain, (len(ticks), *self._gain.shape))
        timeline = self.data.timeline
        if timeline.finite and timeline.discrete:  # no input acts at the final tick
            return gains * (ticks < timeline.span)[:, None, None, None]
        return gains

    def riccati(self, ticks: Array) -> Array:
        return np.broadcast_to(self.cost, (len(ticks), *self.cost.shape))

    def transition(self, ticks: Array, keep_small: bool = False) -> Scaled:
        if self.data.scalar_continuous:
            return Scaled.exp(np.outer(ticks, self._closed))
        discrete = self.data.timeline.discrete
        step = partial(exponential, self._closed, discrete=discrete, keep_small=keep_small)
        return chained(steps_to(ticks, step))

    @cached_property
    def cost(self) -> Array:
        if self._known_cost is not None:
            return self._known_cost
        weight = self.data.stage_cost(self._gain)
        closed = self._closed
        timeline = self.data.timeline
        if timeline.finite:
            return finite_gramian(closed, weight, timeline.span, timeline.discrete, self.data.z)
        if self.data.scalar_continuous:
            free = (closed == 0) & (weight == 0)
            return np.where(closed < 0, weight / (-2 * closed), np.where(free, 0.0, np.inf))
        return infinite_gramian(closed, weight, timeline.discrete)

    def accuracy_warning(self, influence: Array) -> str | None:
        if self._error is None:
            return None
        error = np.where(matters(self._error, influence), self._error, 0)
        return ill_conditioned(self.data, error)


def chained(steps: list[Scaled]) -> Scaled:
    """Transitions from time 0, given those between successive times."""
    totals = steps[:1]
    for step in steps[1:]:
        totals.append(step.times(totals[-1]))
    return Scaled.stack(totals)


def matters(error: Array | float, influence: Array) -> Array:
    """Which errors to report. The others add up, in the 2-norm, to less than `WARNED_ERROR`."""
    return np.minimum(error, 1) * influence > WARNED_ERROR / np.sqrt(len(influence))


def ill_conditioned(data: LQStack, error: Array) -> str | None:
    """The warning that names the largest error on a valid direction, if one is due."""
    error = np.where(data.valid, error, 0)
    if not (error > WARNED_ERROR).any():
        return None
    worst = int(error.argmax())
    accuracy = f"can be trusted to a relative {error[worst]:.1e} only"
    return (
        f"The Riccati equation on {data.directions.describe(worst)} is ill-conditioned: its "
        f"solution {accuracy if error[worst] < np.inf else 'may have no correct digit'}. "
        f"{data.words.ill_conditioned_direction}"
    )

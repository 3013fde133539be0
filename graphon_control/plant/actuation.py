"""How commands reach the plant: every period, after a delay, and within limits."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..support.checks import Array, positive_number, real_array
from ..support.timeline import DEFAULT_TIME_POINTS, MOST_DEFAULT_STEPS, STEP_SLACK, Timeline
from .layouts import Layout
from .model import Plant
from .signals import read_one_state

# Stands for an infinite limit while that is read, since states and inputs must be finite.
UNBOUNDED = 1e300


class Limits(NamedTuple):
    """The least and the greatest value of each signal, (places, n, 1). They may be infinite."""

    low: Array
    high: Array

    def clip(self, values: Array) -> Array:
        """For columns of the whole network."""
        return np.clip(values, self.low.reshape(-1, 1), self.high.reshape(-1, 1))


class Actuation(NamedTuple):
    """The period and the delay are ticks. Without a period, the input follows the state."""

    period: float | None = None
    delay: float = 0.0
    limits: Limits | None = None

    @property
    def is_ideal(self) -> bool:
        return self.period is None and self.limits is None

    def default_times(self, timeline: Timeline, times: Array) -> Array:
        """In place of an even grid of `times`, one that holds each change of a held input."""
        end = times[-1]
        if self.period is None or timeline.discrete or end > MOST_DEFAULT_STEPS * self.period:
            return times
        parts = np.ceil((DEFAULT_TIME_POINTS - 1) * self.period / (end or self.period))
        step = self.period / parts
        before_end = end - STEP_SLACK * step
        grid = np.arange(0, before_end, step)
        if abs(self.delay / step - round(self.delay / step)) > STEP_SLACK:
            grid = np.union1d(grid, np.arange(self.delay, before_end, self.period))
        return np.r_[grid, end]


IDEAL = Actuation()


def read_actuation(
    plant: Plant, timeline: Timeline, period: Any, delay: Any, limits: Any = None
) -> Actuation:
    """Accept those arguments of `simulate` and `poles`."""
    if isinstance(delay, bool) or not (isinstance(delay, Real) and 0 <= float(delay) < np.inf):
        raise InputError(f"delay must be one time of at least 0, for all inputs, not {delay!r}.")
    bounds = None if limits is None else read_limits(limits, plant.inputs, "limits")
    late = timeline.duration(float(delay), "The delay")
    if period is not None:
        ticks = timeline.duration(positive_number(period, "period"), "The period")
        if not ticks:
            raise InputError(f"The period {period} is shorter than one step of {timeline.unit:g}.")
        return Actuation(ticks, late, bounds)
    if late and not timeline.discrete:
        raise InputError(
            "A delay on a continuous plant needs the period at which the input is computed. Pass "
            f"period= too; a short one, such as {late / 10:g}, comes close to a continuous law."
        )
    return Actuation(1.0 if timeline.discrete and (late or bounds) else None, late, bounds)


def read_limits(limits: Any, layout: Layout, what: str) -> Limits:
    """Accept a pair (low, high), of which each is None or written like one of these signals."""
    layout.topology.finite(f"{what}=")
    is_pair = isinstance(limits, (tuple, list, np.ndarray)) and np.iterable(limits)
    if not (is_pair and len(limits) == 2):
        raise InputError(
            f"{what} must be a pair (low, high), such as (-1, 1), or (0, None) for no upper limit."
        )
    sides = zip(limits, (-np.inf, np.inf), ("low", "high"))
    low, high = (
        _bound(missing if side is None else side, layout, f"The {name} side of {what}")
        for side, missing, name in sides
    )
    require_room(Limits(low, high), layout, what)
    return Limits(low, high)


def require_room(limits: Limits, layout: Layout, what: str) -> None:
    """Refuse limits that no value keeps. Their last axis may hold samples."""
    low, high = (side.reshape(layout.size, -1) for side in np.broadcast_arrays(*limits))
    crossed = (low > high) | (low == np.inf) | (high == -np.inf)
    if crossed.any():
        first = np.unravel_index(crossed.argmax(), crossed.shape)
        raise InputError(
            f"{what} leaves no room for {layout.labels(wired=False)[first[0]]}: its low limit is "
            f"{low[first]:g}, and its high one {high[first]:g}. Write {what}=(low, high)."
        )


def _bound(value: Any, layout: Layout, what: str) -> Array:
    return unbounded(read_one_state(bounded(value, what), layout, what).state.at(None))


def bounded(value: Any, what: str) -> Any:
    """What a user wrote, with a finite number in place of each infinite one."""
    if isinstance(value, Mapping):
        return {key: bounded(each, what) for key, each in value.items()}
    if isinstance(value, (pd.Series, pd.DataFrame)):
        return value.replace([-np.inf, np.inf], [-UNBOUNDED, UNBOUNDED])
    if isinstance(value, (list, tuple)):
        return [bounded(each, what) for each in value]
    if isinstance(value, (Real, np.ndarray)):
        return real_array(value, what).clip(-UNBOUNDED, UNBOUNDED)[()]
    return value


def unbounded(values: Array) -> Array:
    """The reverse, for what was read."""
    return np.where(abs(values) >= UNBOUNDED, np.copysign(np.inf, values), values)

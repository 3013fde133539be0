"""How commands reach the plant: every period, after a delay, and within limits."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..support.checks import Array, positive_number
from ..support.timeline import DEFAULT_TIME_POINTS, MOST_DEFAULT_STEPS, STEP_SLACK, Timeline
from .limits import Limits, read_limits
from .model import Plant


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

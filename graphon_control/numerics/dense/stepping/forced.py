"""The response of a closed loop, from rest, to a term that is linear between its samples:

    dx/dt = (a - b K(t)) x + d(t),    or x⁺ = (a - b K(t)) x + d(t).

Over each interval the state moves by a matrix on (x, d, slope of d).
"""

import numpy as np

from ....support.checks import Array
from ....support.directions import Sweep
from ..balancing import balancing, in_units
from ..loop import ConstantLoop, Loop
from ..stacks import difference, joined_rows
from .constant import intervals, ramp, steps_to
from .varying import VaryingDynamics, interpolate_gain, optimal_rate

FORCING_NOT_FOLLOWED = (
    "The disturbed loop could not be followed past t = {t:g}: it oscillates too often. Simulate a "
    "shorter time."
)


def forced_sweep(loop: Loop, ticks: Array, through_input: bool = False) -> Sweep:
    """From samples of d at `ticks` to the state stacked on the input there.

    Before the first tick d has its first value. With `through_input` the samples are multiplied by
    b first.
    """
    data = loop.data
    gains = loop.gain(ticks)
    if not isinstance(loop, ConstantLoop):
        steps = _varying_steps(loop, ticks)
    else:
        closed = difference(data.a, data.b @ loop.gain(np.zeros(1))[0])
        steps = _constant_steps(closed, ticks, data.timeline.discrete)

    def sweep(samples: Array, index: Array) -> Array:
        samples = data.b[index] @ samples if through_input else samples
        x = np.zeros(samples.shape[1:])
        outputs = []
        for step, gain, interval in zip(steps, gains, intervals(ticks, samples)):
            x = step[index] @ np.concatenate([x, interval.level, interval.slope], axis=1)
            outputs.append(joined_rows([x, -gain[index] @ x], data.directions.width))
        return loop.masked(np.stack(outputs))

    return sweep


def _constant_steps(closed: Array, ticks: Array, discrete: bool) -> list[Array]:
    """The step to each tick from the one before, (k, n, 3n), under a constant gain."""
    drive = np.broadcast_to(np.eye(closed.shape[-1]), closed.shape)

    def step(duration: float) -> Array:
        return np.concatenate(ramp(closed, drive, duration, discrete)[:3], axis=-1)

    return steps_to(ticks, step)


def _varying_steps(loop: Loop, ticks: Array) -> list[Array]:
    """The same on a finite horizon, where the gain varies."""
    data = loop.data
    spans = zip(np.r_[0, ticks], ticks)
    if data.timeline.discrete:
        gains = loop.gain(np.arange(ticks[-1] + 1))
        dynamics = VaryingDynamics(data.a, data.b, lambda t: gains[t.astype(int)], True)
        return [dynamics.forced_step(start, end) for start, end in spans]
    # In unlike units, round-off in the large entries would pass for error in the small ones.
    units = balancing(*data.reduced)
    curves = interpolate_gain(
        lambda t: loop.gain(t) * units[:, None], (0, data.timeline.span), optimal_rate(data, units)
    )
    a = in_units(data.a, units)
    b = data.b / units[..., None]
    dynamics = VaryingDynamics(a, b, curves, False, curves.edges, FORCING_NOT_FOLLOWED)
    to_given_units = np.tile(units[..., None] / units[:, None], 3)
    return [dynamics.forced_step(start, end) * to_given_units for start, end in spans]

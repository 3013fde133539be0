"""The response of a closed loop, from rest, to a term that is linear between its samples:

    dx/dt = (a - b K(t)) x + d(t),    or x⁺ = (a - b K(t)) x + d(t).

Over each interval the state moves by a matrix on (x, d, slope of d).
"""

import numpy as np

from ....support.checks import Array
from ....support.directions import Sweep
from ....support.timeline import rounded_duration
from ..balancing import balancing, in_units
from ..loop import Loop
from ..node_rows import joined_rows
from ..stacks import difference
from .constant import ramp
from .varying import VaryingDynamics, interpolate_gain, optimal_rate

NOT_FOLLOWED = (
    "The disturbed loop could not be followed past t = {t:g}: it oscillates too often. Simulate a "
    "shorter time."
)


def forced_sweep(loop: Loop, ticks: Array, through_input: bool = False) -> Sweep:
    """From samples of d at `ticks` to the state stacked on the input there.

    Before the first tick d has its first value. With `through_input` the samples are multiplied by
    b first.
    """
    data = loop.data
    durations = np.diff(ticks, prepend=0)
    gains = loop.gain(ticks)
    if not data.timeline.finite:
        closed = difference(data.a, data.b @ gains[0])
        steps = _constant_steps(closed, durations, data.timeline.discrete)
    else:
        steps = _varying_steps(loop, ticks)

    def sweep(samples: Array, index: Array) -> Array:
        samples = data.b[index] @ samples if through_input else samples
        x = np.zeros(samples.shape[1:])
        outputs = []
        for i, (step, duration) in enumerate(zip(steps, durations)):
            first = samples[max(i - 1, 0)]
            slope = (samples[i] - first) / (duration or 1)
            x = step[index] @ np.concatenate([x, first, slope], axis=1)
            outputs.append(joined_rows([x, -gains[i, index] @ x], data.directions.width))
        return loop.masked(np.stack(outputs))

    return sweep


def _constant_steps(closed: Array, durations: Array, discrete: bool) -> list[Array]:
    drive = np.broadcast_to(np.eye(closed.shape[-1]), closed.shape)
    rounded = [rounded_duration(duration, 14) for duration in durations]
    steps = {
        duration: np.concatenate(ramp(closed, drive, duration, discrete)[:3], axis=-1)
        for duration in set(rounded)
    }
    return [steps[duration] for duration in rounded]


def _varying_steps(loop: Loop, ticks: Array) -> list[Array]:
    """The step to each tick from the one before, (k, n, 3n), on a finite horizon."""
    data = loop.data
    intervals = zip(np.r_[0, ticks], ticks)
    if data.timeline.discrete:
        gains = loop.gain(np.arange(ticks[-1] + 1))
        dynamics = VaryingDynamics(data.a, data.b, lambda t: gains[t.astype(int)], True)
        return [dynamics.forced_step(*interval) for interval in intervals]
    # In unlike units, round-off in the large entries would pass for error in the small ones.
    units = balancing(*data.reduced)
    curves = interpolate_gain(
        lambda t: loop.gain(t) * units[:, None], (0, data.timeline.span), optimal_rate(data, units)
    )
    a = in_units(data.a, units)
    b = data.b / units[..., None]
    dynamics = VaryingDynamics(a, b, curves, False, curves.edges, NOT_FOLLOWED)
    to_given_units = np.tile(units[..., None] / units[:, None], 3)
    return [dynamics.forced_step(*interval) * to_given_units for interval in intervals]

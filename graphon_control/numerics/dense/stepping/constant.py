"""One exact step of dz/dt = M z + D f, or z⁺ = M z + D f, where f is linear in time, in batches.

A scalar has a closed form. A matrix takes a Taylor series over a short step, and doubles that.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, factorial

from ....support.checks import Array
from .noise_factor import doublings, repeated

# A matrix of norm 1 needs this many Taylor terms.
TAYLOR_TERMS = 18


class Ramp(NamedTuple):
    """What a step of this length makes of the state, of a constant drive, and of the drive s."""

    transition: Array
    level: Array
    slope: Array
    length: float

    def then(self, later: "Ramp") -> "Ramp":
        moved, level, slope = (later.transition @ part for part in self[:3])
        slope += later.slope + self.length * later.level
        return Ramp(moved, level + later.level, slope, self.length + later.length)


def ramp(closed: Array, drive: Array, duration: float, discrete: bool) -> Ramp:
    """The step for the stacks M = `closed` and D = `drive`."""
    if not duration:
        return Ramp(np.eye(closed.shape[-1]) + np.zeros_like(closed), 0 * drive, 0 * drive, 0)
    if discrete:
        return repeated(Ramp(closed, drive, 0 * drive, 1), round(duration), Ramp.then)
    return (_scalar_ramp if closed.shape[-1] == 1 else _doubled_ramp)(closed, drive, duration)


def _scalar_ramp(closed: Array, drive: Array, duration: float) -> Ramp:
    z = closed * duration
    small = abs(z) < 1  # where (eᶻ - 1 - z) / z² would cancel
    series = np.polyval(1 / factorial(np.arange(TAYLOR_TERMS, 1, -1)), np.where(small, z, 0))
    slope = np.where(small, series, (exprel(z) - 1) / np.where(small, 1, z))
    return Ramp(np.exp(z), duration * exprel(z) * drive, duration**2 * slope * drive, duration)


def _doubled_ramp(closed: Array, drive: Array, duration: float) -> Ramp:
    count = doublings(abs(closed).sum(axis=-1).max() * duration)
    length = duration / count
    identity = np.eye(closed.shape[-1])
    scaled = closed * length
    series = identity
    for order in range(TAYLOR_TERMS, 2, -1):
        series = identity + scaled @ series / order
    mean = identity + scaled @ series / 2
    change = scaled @ mean
    step = Ramp(identity + change, length * mean @ drive, length**2 / 2 * series @ drive, length)
    while step.length < duration:
        # The fastest mode sets the first length. A slow one would lose its digits beside I, so the
        # change is doubled apart from I, until the whole transition has shrunk.
        step = step.then(step)
        change = 2 * change + change @ change
        shrunk = abs(step.transition).sum(axis=-1).max(axis=-1) < 0.5
        transition = np.where(shrunk[:, None, None], step.transition, identity + change)
        step = step._replace(transition=transition)
    return step

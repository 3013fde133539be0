"""Exact steps of stacks of constant linear systems, under a drive that is linear in time.

    dz/dt = M z + D (f₀ + s f₁),    z(h) = exp(h M) z + h φ₁(h M) D f₀ + h² φ₂(h M) D f₁,

where s is the time since the step began, φ₁(z) = (eᶻ - 1) / z and φ₂(z) = (eᶻ - 1 - z) / z²; or the
same for z⁺, with powers and sums. A scalar has a closed form. A matrix takes a Taylor series over
a short step, and doubles that (scaling and squaring).
"""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.special import exprel, factorial

from ....support.checks import Array
from ....support.timeline import rounded_duration
from ..riccati.doubling import doubled_drift, doublings
from ..stacks import Scaled, diagonal, size

# The series of φ₂ is exact with so many terms, for a matrix of norm 1.
RAMP_TERMS = 18
# A transition within this factor of 1 can be squared with no overflow or underflow.
SAFE_TO_SQUARE = 1e100
# Rounding leaves an even grid with two or three lengths at a time, so a few are enough to keep.
FEW_LENGTHS = 4

Step = TypeVar("Step")


class Ramp(NamedTuple):
    """A step of this length: the maps from z, (k, n, n), and from f₀ and f₁, (k, n, d)."""

    transition: Array
    level: Array
    slope: Array
    length: float

    def then(self, later: "Ramp") -> "Ramp":
        """This step followed by a later one, in which the drive goes on rising."""
        moved, level, slope = (later.transition @ part for part in self[:3])
        slope += later.slope + self.length * later.level
        return Ramp(moved, level + later.level, slope, self.length + later.length)


def ramp(closed: Array, drive: Array, duration: float, discrete: bool) -> Ramp:
    """The step for M = `closed`, (k, n, n), and D = `drive`, (k, n, d)."""
    if not duration:
        return Ramp(np.eye(closed.shape[-1]) + np.zeros_like(closed), 0 * drive, 0 * drive, 0)
    if discrete:
        return repeated(Ramp(closed, drive, 0 * drive, 1), round(duration), Ramp.then)
    if closed.shape[-1] == 1:
        return _scalar_ramp(closed, drive, duration)
    return next(step for step in _doubled_ramps(closed, drive, duration) if step.length >= duration)


def held_step(a: Array, period: float) -> tuple[Array, Array]:
    """exp(h a) and ∫₀ʰ exp(s a) ds, both (k, n, n): the zero-order hold of period h."""
    step = ramp(a, np.broadcast_to(np.eye(a.shape[-1]), a.shape), period, discrete=False)
    return step.transition, step.level


def exponential(closed: Array, duration: float, discrete: bool, keep_small: bool) -> Scaled:
    """The transition alone, in a form that cannot overflow; nor underflow, with `keep_small`."""
    if not duration:
        return Scaled.identity(closed)
    if discrete:
        return Scaled.of(closed).power(round(duration))
    for step in _doubled_ramps(closed, closed[..., :0], duration):
        sizes = size(step.transition)
        if sizes.max() > SAFE_TO_SQUARE or (keep_small and sizes.min() < 1 / SAFE_TO_SQUARE):
            break
    return Scaled.of(step.transition).power(round(duration / step.length))


def _scalar_ramp(closed: Array, drive: Array, duration: float) -> Ramp:
    z = closed * duration
    small = abs(z) < 1  # where the formula of φ₂ would cancel
    series = np.polyval(1 / factorial(np.arange(RAMP_TERMS, 1, -1)), np.where(small, z, 0))
    slope = np.where(small, series, (exprel(z) - 1) / np.where(small, 1, z))
    return Ramp(np.exp(z), duration * exprel(z) * drive, duration**2 * slope * drive, duration)


def _doubled_ramps(closed: Array, drive: Array, duration: float) -> Iterator[Ramp]:
    """Steps that double in length, from one over which ‖h M‖ ≤ 1 to the whole duration."""
    length = duration / doublings(abs(closed).sum(axis=-1).max() * duration)
    identity = np.eye(closed.shape[-1])
    scaled = closed * length
    series = identity  # becomes 2 φ₂, by Horner's rule
    for order in range(RAMP_TERMS, 2, -1):
        series = identity + scaled @ series / order
    mean = identity + scaled @ series / 2  # φ₁
    change = scaled @ mean
    step = Ramp(identity + change, length * mean @ drive, length**2 / 2 * series @ drive, length)
    drift = diagonal(change)
    yield step
    while step.length < duration:
        longer = step.then(step)
        # The fastest mode sets the first length, at which a slow one would lose its digits.
        drift = doubled_drift(step.transition, drift, longer.transition)
        step = longer
        yield step


def repeated(step: Step, count: int, then: Callable[[Step, Step], Step]) -> Step:
    """A step taken `count` > 0 times, by doubling. `then` joins an earlier and a later one."""
    total = step
    for digit in f"{count:b}"[1:]:
        total = then(total, total)
        total = then(total, step) if digit == "1" else total
    return total


class StepCache(Generic[Step]):
    """The latest steps, by their length to so many digits. One simulation owns it."""

    def __init__(self, digits: int = 13, most_kept: int = FEW_LENGTHS) -> None:
        self._digits = digits
        self._most_kept = most_kept
        self._kept: dict[float, Step] = {}

    def get(self, duration: float, build: Callable[[float], Step]) -> Step:
        """`build(duration)`, or the step of a duration that rounds alike."""
        key = rounded_duration(duration, self._digits)
        if key not in self._kept:
            if len(self._kept) == self._most_kept:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = build(duration)
        return self._kept[key]


def steps_to(ticks: Array, build: Callable[[float], Step]) -> list[Step]:
    """The step to each tick from the one before, or from 0. Each length is built once."""
    cache: StepCache[Step] = StepCache(14, len(ticks))
    return [cache.get(duration, build) for duration in np.diff(ticks, prepend=0)]


def step_lengths(ticks: Array, digits: int = 13) -> list[float]:
    """The different positive lengths of those steps, to so many digits, in increasing order."""
    durations = np.unique(np.diff(ticks, prepend=0))
    return sorted({rounded_duration(duration, digits) for duration in durations} - {0})


class ForcedInterval(NamedTuple):
    """The time up to a tick, in which the forcing is `level + (t - start) * slope`."""

    start: float
    duration: float
    level: Array
    slope: Array

    def forcing(self, tick: float) -> Array:
        return self.level + (tick - self.start) * self.slope


def intervals(ticks: Array, forcing: Array | None) -> Iterator[ForcedInterval]:
    """The interval that ends on each tick, for a forcing that is linear between its samples.

    Those are along the first axis. Before the first tick the forcing has its first value. A single
    sample is a constant, and None is zero.
    """
    samples = np.zeros(1) if forcing is None else forcing
    samples = np.broadcast_to(samples, (len(ticks), *samples.shape[1:]))
    start = 0.0
    level = samples[0]
    for end, sample in zip(ticks, samples):
        yield ForcedInterval(start, end - start, level, (sample - level) / (end - start or 1))
        start = end
        level = sample

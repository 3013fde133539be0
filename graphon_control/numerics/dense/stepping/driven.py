"""Exact steps of a linear system that a sampled signal f and white noise w drive, on stacks.

    dz/dt = M z + D f + F w,    or z⁺ = M z + D f + F w,    with the output O z.

f is linear between its samples, and w has unit covariance. Over a step, the new z is a linear
function of the old one, of f at both ends, and of a few independent standard normal numbers.

Åström, Introduction to Stochastic Control Theory, 1970.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ....support.caching import cached_property
from ....support.checks import Array
from ....support.progress import progress_bar
from ..covariance import square_root
from ..lyapunov import finite_gramian
from ..stacks import diagonal, size, transpose
from .constant import FEW_LENGTHS, StepCache, ramp
from .noise_factor import smooth_factor
from .varying import VaryingDynamics, interpolate_gain

# Steps whose lengths agree to so many digits count as one, even on a grid of a million times.
LENGTH_DIGITS = 12

NOISE_NOT_FOLLOWED = (
    "The noise could not be followed past t = {t:g}: the loop is too stiff, or overflows. Shorten "
    "the horizon, or design with horizon=None."
)


class Steps(ABC):
    """The steps on k directions. `noise` is the stack of F."""

    noise: Array

    @abstractmethod
    def matrix(self, start: float, end: float, smooth: bool = False) -> Array:
        """The map to (z, O z) at `end` from z, f at both ends, and the normal numbers.

        There is one normal number for each entry of z; if `smooth`, that many for each column of
        F, which makes the map a smooth function of M and F. A step of no length takes z alone.
        """

    def smooth_error(self, duration: float) -> float:
        """The relative error that `smooth` brings to the covariance; inf if it is not offered."""
        return np.inf


class ConstantSteps(Steps):
    """Stacks of M, D, F and O. D or F may have no columns. One simulation owns it.

    `growth` is the largest entry of any transition so far.
    """

    def __init__(
        self,
        closed: Array,
        drive: Array,
        noise: Array,
        output: Array,
        discrete: bool,
        digits: int = LENGTH_DIGITS,
        most_kept: int = FEW_LENGTHS,
    ) -> None:
        self.closed = closed
        self.drive = drive
        self.noise = noise
        self.output = output
        self.discrete = discrete
        self.growth = 0.0
        self._caches = {smooth: StepCache[Array](digits, most_kept) for smooth in (False, True)}

    def matrix(self, start: float, end: float, smooth: bool = False) -> Array:
        return self._caches[smooth].get(end - start, partial(self._build, smooth=smooth))

    def smooth_error(self, duration: float) -> float:
        covariance = self._covariance(duration)
        factor = self._smooth_factor(duration)
        scale = np.sqrt(diagonal(covariance).max(axis=0))
        scale[scale == 0] = 1
        return float(abs((factor @ transpose(factor) - covariance) / np.outer(scale, scale)).max())

    def _build(self, duration: float, smooth: bool) -> Array:
        if not duration:
            return _with_output([_identity(self.closed)], self.output)
        moved, level, slope, _ = ramp(self.closed, self.drive, duration, self.discrete)
        self.growth = max(self.growth, abs(moved).max(initial=0))
        blocks = [moved, level - slope / duration, slope / duration]
        if self.noise.size and smooth:
            blocks.append(self._smooth_factor(duration))
        elif self.noise.size:
            blocks.append(square_root(self._covariance(duration)))
        return _with_output(blocks, self.output)

    def _covariance(self, duration: float) -> Array:
        """What the noise gathers in a step: ∫ exp(M s) F Fᵀ exp(M s)ᵀ ds, or the sum."""
        intensity = self.noise @ transpose(self.noise)
        return finite_gramian(transpose(self.closed), intensity, duration, self.discrete)

    def _smooth_factor(self, duration: float) -> Array:
        return smooth_factor(self.closed, self.noise, duration, self.discrete)


@dataclass(frozen=True, eq=False)
class VaryingSteps(Steps):
    """M = a - b K(t) and O = -K(t), with no D. `gain` maps T ticks to (T, k, m, n).

    All steps lie within the `window` of ticks.
    """

    a: Array
    b: Array
    gain: Callable[[Array], Array]
    noise: Array
    discrete: bool
    window: tuple[float, float]
    tol: float

    def matrix(self, start: float, end: float, smooth: bool = False) -> Array:
        blocks = [_identity(self.a)]
        if end > start:
            # A scalar F multiplies the root of a unit noise's variance. Inside the root it would
            # give |F|, which has a kink as a function of the eigenvalue.
            is_scalar = self.noise.shape[1:] == (1, 1)
            intensity = blocks[0] if is_scalar else self.noise @ transpose(self.noise)
            moved, covariance = self._dynamics.noisy_step(start, end, intensity)
            blocks = [moved, square_root(covariance) * (self.noise if is_scalar else 1)]
        return _with_output(blocks, -self.gain(np.array([end]))[0])

    @cached_property
    def _dynamics(self) -> VaryingDynamics:
        if self.discrete:
            return VaryingDynamics(self.a, self.b, self.gain, True)
        rates = size(self.a - self.b @ self.gain(np.array(self.window)))
        # A gain that has overflowed is reported with the result.
        rate = float(rates[np.isfinite(rates)].max(initial=0))
        curves = interpolate_gain(self.gain, self.window, rate, self.tol)
        return VaryingDynamics(self.a, self.b, curves, False, curves.edges, NOISE_NOT_FOLLOWED)


def step_inputs(
    z: Array, forcing: Array | None, index: int, moves: bool, rng: Any, factors: int = 1
) -> Array:
    """What `Steps.matrix` acts on, in the step to the tick with this index.

    `z` is (..., entries, batch). `forcing` is (..., entries, T), or (..., entries, batch, T) if
    each state has its own; T is 1 for a constant. A step that `moves` has a positive length.
    Without noise, `rng` is None; with it, each entry of z takes `factors` normal numbers.
    """
    parts = [z]
    *places, entries, columns = z.shape
    if moves and forcing is not None:
        samples = forcing if forcing.ndim > z.ndim else forcing[..., None, :]
        for at in np.clip([index - 1, index], 0, samples.shape[-1] - 1):
            parts.append(np.broadcast_to(samples[..., at], (*samples.shape[:-2], columns)))
    if moves and rng is not None:
        parts.append(rng.standard_normal((*places, factors * entries, columns)))
    return np.concatenate(parts, axis=-2)


def take_steps(
    steps: Steps, z: Array, ticks: Array, forcing: Array | None, rng: Any
) -> Iterator[Array]:
    """[z; O z] at each tick, for a stack of one. The other arguments are as in `step_inputs`."""
    for index, (start, end) in enumerate(zip(np.r_[0, ticks], ticks)):
        moved = steps.matrix(start, end)[0] @ step_inputs(z, forcing, index, end > start, rng)
        yield moved
        z = moved[: len(z)]


def with_progress(items: Iterable[Any], total: int) -> Iterator[Any]:
    """The items of a simulation, with a progress bar."""
    with progress_bar("Simulating", " times", total) as bar:
        for item in items:
            yield item
            bar.update()


def _identity(like: Array) -> Array:
    return np.broadcast_to(np.eye(like.shape[-1]), like.shape)


def _with_output(blocks: list[Array], output: Array) -> Array:
    """The blocks of the map to z side by side, above those of the map to O z."""
    state = np.concatenate(blocks, axis=-1)
    return np.concatenate([state, output @ state], axis=-2)

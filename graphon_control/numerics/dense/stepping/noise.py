"""Exact steps of a linear system that a sampled signal f and white noise w drive, in batches.

    dz/dt = M z + D f + F w,    or z⁺ = M z + D f + F w,    with the output O z.

f is linear between its samples, and w has unit covariance. Over a step, the new z is a linear
function of the old one, of f at both ends, and of a few independent standard normal numbers.

Åström, Introduction to Stochastic Control Theory, 1970.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....support.caching import cached_property
from ....support.checks import Array
from ....support.progress import progress_bar
from ....support.timeline import rounded_duration
from ..covariance import square_root
from ..lyapunov import finite_gramian
from ..stacks import diagonal, size, transpose
from .constant import ramp
from .noise_factor import smooth_factor
from .varying import VaryingDynamics, interpolate_gain

# Rounding leaves an even grid with two or three step lengths.
MOST_KEPT = 4

NOT_FOLLOWED = (
    "The noise could not be followed past t = {t:g}: the loop is too stiff, or overflows. Shorten "
    "the horizon, or design with horizon=None."
)


class Steps(ABC):
    """The steps on k directions. `noise` is the stack of F."""

    noise: Array

    @abstractmethod
    def matrix(self, start: float, end: float, smooth: bool = False) -> Array:
        """The map to (z, O z) at `end` from z, f at both ends, and the normal numbers.

        There is one for each entry of z; if `smooth`, that many for each column of F, which makes
        the map a smooth function of M and F. A step of no length takes z alone.
        """

    def smooth_error(self, duration: float) -> float:
        """The relative error that `smooth` brings to the covariance; inf if it is not offered."""
        return np.inf


def spread(closed: Array, noise: Array, duration: float, discrete: bool) -> Array:
    """The covariance that the noise gathers in a step."""
    return finite_gramian(transpose(closed), noise @ transpose(noise), duration, discrete)


@dataclass(frozen=True, eq=False)
class ConstantSteps(Steps):
    """Stacks of M, D, F and O. D or F may have no columns. One simulation owns it."""

    closed: Array
    drive: Array
    noise: Array
    output: Array
    discrete: bool
    _latest: dict[tuple[float, bool], Array] = field(default_factory=dict, init=False)

    def matrix(self, start: float, end: float, smooth: bool = False) -> Array:
        key = rounded(end - start), smooth
        if key not in self._latest:
            for old in list(self._latest)[: 1 - MOST_KEPT]:
                del self._latest[old]
            self._latest[key] = _with_output(self._blocks(*key), self.output)
        return self._latest[key]

    def _blocks(self, duration: float, smooth: bool) -> list[Array]:
        if not duration:
            return [_identity(self.closed)]
        step = (self.closed, self.noise, duration, self.discrete)
        moved, level, slope, _ = ramp(self.closed, self.drive, duration, self.discrete)
        blocks = [level - slope / duration, slope / duration]
        if self.noise.size:
            blocks.append(smooth_factor(*step) if smooth else square_root(spread(*step)))
        return [moved, *blocks]

    def smooth_error(self, duration: float) -> float:
        step = self.closed, self.noise, duration, self.discrete
        covariance = spread(*step)
        factor = smooth_factor(*step)
        scale = np.sqrt(diagonal(covariance).max(axis=0))
        scale[scale == 0] = 1
        return float(abs((factor @ transpose(factor) - covariance) / np.outer(scale, scale)).max())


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
            # The noise of a scalar node stays outside the root, which keeps its sign and is smooth.
            apart = self.noise.shape[1:] == (1, 1)
            intensity = blocks[0] if apart else self.noise @ transpose(self.noise)
            moved, covariance = self._dynamics.noisy_step(start, end, intensity)
            blocks = [moved, square_root(covariance) * (self.noise if apart else 1)]
        return _with_output(blocks, -self.gain(np.array([end]))[0])

    @cached_property
    def _dynamics(self) -> VaryingDynamics:
        if self.discrete:
            return VaryingDynamics(self.a, self.b, self.gain, True)
        rate = float(size(self.a - self.b @ self.gain(np.array(self.window))).max())
        curves = interpolate_gain(self.gain, self.window, rate, self.tol)
        return VaryingDynamics(self.a, self.b, curves, False, curves.edges, NOT_FOLLOWED)


def step_inputs(
    z: Array, forcing: Array | None, index: int, moves: bool, rng: Any, factors: int = 1
) -> Array:
    """What `Steps.matrix` acts on, in the step to the tick with this index.

    `z` is (..., entries, S), and `forcing` (..., entries, T). Without noise, `rng` is None.
    """
    parts = [z]
    *places, entries, columns = z.shape
    if moves and forcing is not None:
        for at in (max(index - 1, 0), index):
            parts.append(np.broadcast_to(forcing[..., at, None], (*forcing.shape[:-1], columns)))
    if moves and rng is not None:
        parts.append(rng.standard_normal((*places, factors * entries, columns)))
    return np.concatenate(parts, axis=-2)


def counted(items: Iterable[Any], total: int) -> Iterator[Any]:
    """The items of a simulation, with a progress bar."""
    with progress_bar("Simulating", " times", total) as bar:
        for item in items:
            yield item
            bar.update()


def rounded(duration: float) -> float:
    """The length of a noisy step, which is coarse enough for grids of a million times."""
    return rounded_duration(duration, 12)


def _identity(like: Array) -> Array:
    return np.broadcast_to(np.eye(like.shape[-1]), like.shape)


def _with_output(blocks: list[Array], output: Array) -> Array:
    state = np.concatenate(blocks, axis=-1)
    return np.concatenate([state, output @ state], axis=-2)

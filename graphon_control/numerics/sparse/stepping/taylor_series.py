"""Sample paths of a large linear system under white noise w and a signal f, by products alone.

    dx/dt = M x + f + F w.

Over a step of length h, x(h) = Σₖ (h M)ᵏ / k! (x(0) + F mₖ), with mₖ = ∫ (1 - s / h)ᵏ w ds. These
moments are jointly normal: with w in Legendre polynomials, whose coefficients ξ are independent,

    mₖ = √h Σⱼ √(2j + 1) k!² / ((k - j)! (k + j + 1)!) ξⱼ    over j ≤ k.

f is linear over the step, and has its moments in closed form. Both series are cut where the
transition and the covariance meet the tolerance. Steps are a few times the shortest time constant,
so the work grows with stiffness.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import factorial

from ....support.checks import Array
from ....support.diagnostics import Diagnostics
from ....support.tolerances import EPS
from ...dense.stepping.constant import intervals
from ...problem import Matrix
from ..dynamics import Dynamics
from ..power_method import growth_factors, random_column

# The fastest rate times a step. Longer steps take fewer products, but lose more digits.
STEP_REACH = 4.0
# The cut terms stay this far below the tolerance, which leaves room for transient growth.
TRUNCATION_MARGIN = 1e3
MOST_SERIES_TERMS = 40


def fastest_rate(dynamics: Dynamics, steps: int = 24, shortfall: float = 1.25) -> float:
    """About the spectral radius of M, or how fast its powers grow if that is more.

    So many `steps` of the power method may fall short of it by up to the factor `shortfall`.
    """
    start = random_column(dynamics.size)
    growth = growth_factors(lambda x: dynamics.apply(x)[0], start, steps)
    logs = np.log(growth[growth != 0])
    if not logs.size:
        return 0.0
    # Means over four steps cancel the swings of an oscillation.
    return shortfall * float(np.exp(max(np.mean(logs[:4]), np.mean(logs[-4:]))))


def step_counts(ticks: Array, rate: float, discrete: bool) -> Array:
    """How many steps lead to each tick from the one before."""
    durations = np.diff(ticks, prepend=0)
    if discrete:
        return durations.round()
    return np.maximum(np.ceil(durations * rate / STEP_REACH), durations > 0)


@lru_cache(maxsize=64)
def _moments(reach: float, tol: float) -> Array:
    """The map from the ξⱼ to the mₖ / √h, with as many of each as `tol` needs.

    `reach` is the fastest rate times h.
    """
    k = np.arange(MOST_SERIES_TERMS)
    lag = k[:, None] - k
    weights = np.sqrt(2 * k + 1) * factorial(k)[:, None] ** 2 * (lag >= 0)
    weights /= factorial(abs(lag)) * factorial(k[:, None] + k + 1)
    terms = reach**k / factorial(k)
    allowed = max(tol / TRUNCATION_MARGIN, EPS)
    # The share of each ξⱼ in the variance of a mode that decays at the fastest rate, which is about
    # h / (1 + 2 reach), and in that of a mode that oscillates at that rate, which is h.
    decaying = (terms * (-1.0) ** k @ weights) ** 2 * (1 + 2 * reach)
    oscillating = abs(terms * 1j**k @ weights) ** 2
    n_moments = (terms > allowed).sum()
    n_normals = (np.maximum(decaying, oscillating) > allowed).sum()
    return weights[:n_moments, :n_normals]


@dataclass(eq=False)
class TaylorSteps:
    """Iterate over this for the states (size, batch) at each tick, starting from x at tick 0.

    The `forcing` f is as for `intervals`. With a `noise` F, `rng` draws the ξⱼ. `rate` is the
    `fastest_rate` of the dynamics.
    """

    dynamics: Dynamics
    x: Array
    ticks: Array
    forcing: Array | None
    noise: Matrix | Array | None
    rng: Any
    rate: float
    tol: float
    products: int = 0

    @property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics("matrix-free", max(self.tol / TRUNCATION_MARGIN, EPS), self.products)

    def __iter__(self) -> Iterator[Array]:
        x = self.x
        counts = step_counts(self.ticks, self.rate, False).astype(int)
        for count, interval in zip(counts, intervals(self.ticks, self.forcing)):
            length = interval.duration / (count or 1)
            rise = length * interval.slope
            for step in range(count):
                x = self._step(x, length, interval.level + step * rise, rise)
            yield x

    def _step(self, x: Array, length: float, level: Array, rise: Array) -> Array:
        """The series by Horner's rule. f starts at `level`, and grows by `rise` over the step."""
        # Rounded up, so that few tables serve all lengths.
        moments = np.sqrt(length) * _moments(np.ceil(16 * self.rate * length + 1) / 16, self.tol)
        draws = self._draw(moments.shape[1])

        def term(order: int) -> Array:
            """x(0) + F mₖ, and the moment of f."""
            noise = 0.0 if draws is None else np.tensordot(moments[order], draws, 1)
            return x + noise + length / (order + 1) * (level + rise / (order + 2))

        total = term(len(moments) - 1)
        for order in reversed(range(len(moments) - 1)):
            total = term(order) + length / (order + 1) * self.dynamics.apply(total)[0]
            self.products += x.shape[1]
        return total

    def _draw(self, count: int) -> Array | None:
        """F ξⱼ for the first `count` of them, (count, size, batch); None without noise."""
        if self.noise is None:
            return None
        columns = self.x.shape[1]
        normals = self.rng.standard_normal((self.noise.shape[1], count, columns))
        images = (self.noise @ normals.reshape(len(normals), -1)).reshape(-1, count, columns)
        return np.ascontiguousarray(images.swapaxes(0, 1))

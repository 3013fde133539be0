"""Sample paths of a large linear system under white noise w and a signal f, by products alone.

    dx/dt = M x + f + F w,    or x⁺ = M x + f + F w.

Over a step of length h, x(h) = Σₖ (h M)ᵏ / k! (x(0) + F mₖ), with mₖ = ∫ (1 - s / h)ᵏ w ds. These
moments are jointly normal: with w in Legendre polynomials, whose coefficients ξ are independent,

    mₖ = √h Σⱼ √(2j + 1) k!² / ((k - j)! (k + j + 1)!) ξⱼ    over j ≤ k.

f is linear over the step, and has its moments in closed form. Both series are cut where the
transition and the covariance meet the tolerance. Steps are a few times the shortest time constant,
so the work grows with stiffness.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from scipy.special import factorial

from ....errors import TooLargeError
from ....support.checks import EPS, Array
from ....support.diagnostics import Diagnostics
from ...problem import Matrix
from ..dynamics import Dynamics
from ..power_method import growth_factors, random_column

# The fastest rate times a step. Longer steps take fewer products, but lose digits as exp(REACH).
REACH = 4.0
# The power method runs this long, and may fall short of the fastest rate by up to this factor.
POWER_STEPS = 24
SHORTFALL = 1.25
# The cut terms stay this far below the tolerance, which leaves room for transient growth.
MARGIN = 1e3
MOST_TERMS = 40
MOST_STEPS = 1_000_000


def fastest_rate(dynamics: Dynamics) -> float:
    """About the spectral radius of M, or how fast its powers grow if that is more."""
    start = random_column(dynamics.size)
    growth = growth_factors(lambda x: dynamics.apply(x)[0], start, POWER_STEPS)
    logs = np.log(growth[growth != 0])
    if not logs.size:
        return 0.0
    # Means over four steps cancel the swings of an oscillation.
    return SHORTFALL * float(np.exp(max(np.mean(logs[:4]), np.mean(logs[-4:]))))


def step_counts(ticks: Array, rate: float, discrete: bool) -> Array:
    """How many steps lead to each tick from the one before."""
    durations = np.diff(ticks, prepend=0)
    if discrete:
        return durations.round()
    return np.maximum(np.ceil(durations * rate / REACH), durations > 0)


@lru_cache(maxsize=64)
def _moments(reach: float, tol: float) -> Array:
    """The map from the ξⱼ to the mₖ / √h, with as many of each as this reach needs."""
    k = np.arange(MOST_TERMS)
    lag = k[:, None] - k
    weights = np.sqrt(2 * k + 1) * factorial(k)[:, None] ** 2 * (lag >= 0)
    weights /= factorial(abs(lag)) * factorial(k[:, None] + k + 1)
    terms = reach**k / factorial(k)
    allowed = max(tol / MARGIN, EPS)
    # The variance of a mode that decays at the fastest rate is the smallest.
    shares = (terms * (-1.0) ** k @ weights) ** 2 * (1 + 2 * reach)
    swinging = abs(terms * 1j**k @ weights) ** 2
    return weights[: (terms > allowed).sum(), : (np.maximum(shares, swinging) > allowed).sum()]


class SeriesRun:
    """Iterate over this for the states (size, S) at each tick, starting from x at tick 0.

    `dynamics` gives M at a tick. It may vary in discrete time only. `pushes` holds f at each
    tick, (T, size, 1). It, or the `noise` F, may be absent.
    """

    def __init__(
        self,
        dynamics: Callable[[float], Dynamics],
        noise: Matrix | Array | None,
        pushes: Array | None,
        x: Array,
        ticks: Array,
        rate: float,
        tol: float,
        rng: np.random.Generator,
    ) -> None:
        self._dynamics = dynamics
        self._noise = noise
        self._x = x
        self._ticks = ticks
        self._rate = rate
        self._tol = tol
        self._rng = rng
        self._products = 0
        self._pushes = pushes
        self._discrete = dynamics(0).discrete
        self._counts = step_counts(ticks, rate, self._discrete)
        if self._counts.sum() > MOST_STEPS:
            raise TooLargeError(
                f"This simulation would take {self._counts.sum():.1e} steps: by products, "
                "each spans one sampling period, or a few of the loop's shortest time constants. "
                "Ask for a shorter time."
            )

    @property
    def diagnostics(self) -> Diagnostics:
        error = 0.0 if self._discrete else max(self._tol / MARGIN, EPS)
        return Diagnostics("matrix-free", error, self._products)

    def __iter__(self) -> Iterator[Array]:
        x = self._x
        pushes = np.zeros(len(self._ticks)) if self._pushes is None else self._pushes
        for index, (start, end) in enumerate(zip(np.r_[0, self._ticks], self._ticks)):
            count = int(self._counts[index])
            first = pushes[max(index - 1, 0)]
            change = (pushes[index] - first) / (count or 1)
            for step in range(count):
                push = first + step * change
                if self._discrete:
                    x = self._moved(x, start + step) + push + self._shaken(np.ones((1, 1)))(0)
                else:
                    x = self._series(x, (end - start) / count, push, change)
            yield x

    def _moved(self, x: Array, tick: float = 0) -> Array:
        self._products += x.shape[1]
        return self._dynamics(tick).apply(x)[0]

    def _shaken(self, moments: Array) -> Callable[[int], Array | float]:
        """Draw the ξ of one step. The result gives F times any of these combinations of them."""
        if self._noise is None:
            return lambda _: 0.0
        count = moments.shape[1]
        columns = self._x.shape[1]
        normals = self._rng.standard_normal((self._noise.shape[1], count, columns))
        images = (self._noise @ normals.reshape(len(normals), -1)).reshape(-1, count, columns)
        images = np.ascontiguousarray(images.swapaxes(0, 1))
        return lambda order: np.tensordot(moments[order], images, 1)

    def _series(self, x: Array, length: float, push: Array, change: Array) -> Array:
        """By Horner's rule. f starts at `push`, and grows by `change`."""
        # Rounded up, so that few tables serve all lengths.
        moments = _moments(np.ceil(16 * self._rate * length + 1) / 16, self._tol)
        shaken = self._shaken(np.sqrt(length) * moments)

        def term(order: int) -> Array:
            return x + shaken(order) + length / (order + 1) * (push + change / (order + 2))

        total = term(len(moments) - 1)
        for order in reversed(range(len(moments) - 1)):
            total = term(order) + length / (order + 1) * self._moved(total)
        return total

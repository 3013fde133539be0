"""Closed forms for scalar nodes in continuous time.

In time to go τ the Riccati equation is S' = 2aS - gS² + q with S(0) = z, where g = b²/r, r > 0
and q, z ≥ 0. Put γ = √(a² + gq), E = exp(-2γτ) and φ = (1 - E) / 2γ. Then

    S(τ) = (z (E + (γ + a) φ) + q φ) / D(τ),    D(τ) = E + (γ - a + gz) φ,

and the optimal state is x(t) = exp(-γt) D(T - t) / D(T) x(0). Every term is non-negative, and the
smaller of γ ± a is gq divided by the larger, so nothing cancels. Sums are taken in logarithms, so
nothing overflows or underflows on the way. The explicit solution in the appendix of Gao and Caines
is the same function, in a form that is not safe in floating point.
"""

import numpy as np
from scipy.special import exprel

from ....errors import ConvergenceError, NotStabilizableError
from ....support.caching import cached_property
from ....support.checks import Array
from ..loop import ConstantLoop, RiccatiLoop
from ..lq_data import LQStack
from ..stacks import Scaled

UNSTABILIZABLE = (
    "No feedback can stabilise {}: an unstable or marginally stable mode there is uncontrollable, "
    "to double precision. Change B so that it acts on that mode, or use a finite horizon."
)
OVERFLOW = "The Riccati solution on {} is too large for double precision. Rescale B, Q or R."


class ScalarRiccati:
    """The closed form above, for 1-D arrays of data."""

    def __init__(self, a: Array, b: Array, q: Array, r: Array, z: Array) -> None:
        self.a = a
        self.gamma = np.hypot(a, b * np.sqrt(q) / np.sqrt(r))
        self.log_g = 2 * np.log(abs(b)) - np.log(r)
        self.log_q = np.log(q)
        self.log_z = np.log(z)
        # The logarithms of γ + a and γ - a.
        larger = np.log(self.gamma + abs(a))
        smaller = np.where(self.gamma > 0, self.log_g + self.log_q - larger, -np.inf)
        self.log_plus = np.where(a > 0, larger, smaller)
        self.log_minus = np.where(a > 0, smaller, larger)

    def steady(self) -> Array:
        """The stabilising solution of the algebraic equation; inf where there is none."""
        decaying = np.where(self.log_q > -np.inf, self.log_q - self.log_minus, -np.inf)
        return np.exp(np.where(self.a > 0, self.log_plus - self.log_g, decaying))

    def logs(self, time_to_go: Array) -> tuple[Array, Array]:
        """Logarithms of the numerator and of D, with shape (times, directions)."""
        log_e = -2 * np.outer(time_to_go, self.gamma)
        log_phi = np.log(time_to_go[:, None] * exprel(log_e))
        growth = np.logaddexp(self.log_z + self.log_plus, self.log_q)
        damping = np.logaddexp(self.log_minus, self.log_g + self.log_z)
        numerator = np.logaddexp(self.log_z + log_e, growth + log_phi)
        return numerator, np.logaddexp(log_e, damping + log_phi)

    def __call__(self, time_to_go: Array) -> Array:
        """S, (times, directions)."""
        numerator, denominator = self.logs(time_to_go)
        return np.exp(numerator - denominator)


def _riccati_of(data: LQStack) -> ScalarRiccati:
    """The closed form for these problems, once their cross term is removed."""
    a, _, q = data.reduced
    return ScalarRiccati(*(x[:, 0, 0] for x in (a, data.b, np.maximum(q, 0), data.r, data.z)))


def _gain(data: LQStack, riccati: Array) -> Array:
    """K = (bS + n) / r."""
    # Where b = 0 the cost may overflow, but the gain is still zero.
    return (np.where(data.b == 0, 0.0, data.b * riccati) + data.n) / data.r


def scalar_steady_loop(data: LQStack) -> RiccatiLoop:
    """The optimal loop on an infinite horizon."""
    riccati = _riccati_of(data).steady()
    infinite = np.isinf(riccati)
    unstabilisable = infinite & (data.b[:, 0, 0] == 0) & (data.a[:, 0, 0] >= 0)
    data = data.without(unstabilisable, NotStabilizableError, UNSTABILIZABLE)
    data = data.without(infinite & ~unstabilisable, ConvergenceError, OVERFLOW)
    riccati = np.where(infinite, 0.0, riccati)[:, None, None]
    return ConstantLoop(data, _gain(data, riccati), riccati)


class ScalarFiniteLoop(RiccatiLoop):
    """The optimal loop on a finite horizon."""

    def __init__(self, data: LQStack) -> None:
        self.data = data
        self._solution = _riccati_of(data)

    def riccati(self, ticks: Array) -> Array:
        return self._solution(self.data.timeline.span - ticks)[..., None, None]

    def gain(self, ticks: Array) -> Array:
        return _gain(self.data, self.riccati(ticks))

    def transition(self, ticks: Array, keep_small: bool = False) -> Scaled:
        _, log_d = self._solution.logs(self.data.timeline.span - np.r_[0, ticks])
        return Scaled.exp(log_d[1:] - log_d[0] - np.outer(ticks, self._solution.gamma))

    @cached_property
    def cost(self) -> Array:
        return self.riccati(np.zeros(1))[0]

"""The poles of a stack of loops whose input is computed every period h, held, and late.

With a delay of d whole periods and a rest r, the state at the samples follows

    z⁺ = Φ z + Γ_new u[k - d] + Γ_old u[k - d - 1],    u[k] = -K z[k],

where Γ_old is the effect of an input over the first r of the period, and Γ_new over the rest.
Åström and Wittenmark, Computer-Controlled Systems, 1997.
"""

import numpy as np

from ...support.checks import Array
from ...support.timeline import STEP_SLACK
from .stepping.constant import ramp
from .triangular import eigenvalues


def waiting_inputs(period: float, delay: float) -> int:
    """How many earlier inputs are still on their way, or in force, at a sample."""
    return int(np.ceil(delay / period - STEP_SLACK))


def sampled_poles(
    a: Array, b: Array, gain: Array, period: float, delay: float, discrete: bool
) -> Array:
    """Those of z and of the waiting inputs, (k, n + waiting m). Times are ticks."""
    k, n, m = b.shape
    waiting = waiting_inputs(period, delay)
    rest = min(delay - (waiting - 1) * period, period)
    early = ramp(a, b, rest, discrete)
    late = ramp(a, b, period - rest, discrete)
    total = n + waiting * m
    # Row block j gives u[k - j] from the state, which is z, u[k - 1], ..., u[k - waiting].
    inputs = np.zeros((k, (waiting + 1) * m, total))
    inputs[:, :m, :n] = -gain
    inputs[:, m:, n:] = np.eye(waiting * m)
    moved = late.transition @ early.level @ inputs[:, waiting * m :]
    moved[..., :n] += late.transition @ early.transition
    if waiting:
        moved += late.level @ inputs[:, (waiting - 1) * m : waiting * m]
    return eigenvalues(np.concatenate([moved, inputs[:, : waiting * m]], axis=1))

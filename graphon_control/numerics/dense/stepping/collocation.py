"""The steps of a forced loop whose gain varies continuously, which have no closed form:

    dY/dτ = (a - b K(t + τ)) Y + [0, I, τ I],    Y(0) = [I, 0, 0].

Radau IIA collocation of two orders takes each step, so that stiffness does not shorten it (Hairer
and Wanner, Solving Ordinary Differential Equations II, 1996).
"""

from collections.abc import Callable, Iterator

import numpy as np

from ....errors import AccuracyWarning, ConvergenceError, warn
from ....support.checks import TINY, Array
from ...quadrature import graded_edges, interpolate
from ...radau import tableau
from ..balancing import balancing, in_units
from ..loop import Loop
from ..stacks import size, solve

# Orders 11 and 15. Where they agree to the tolerance, the second is exact to round-off.
COARSE_STAGES = 6
FINE_STAGES = 8
AGREEMENT = 1e-11
# The gain is interpolated to just above its own round-off, and a warning comes at the second.
GAIN_TOL = 1e-12
ROUGH_GAIN = 1e-9
MOST_STEPS = 200_000


def varying_steps(loop: Loop, ticks: Array) -> Iterator[Array]:
    """Y at the end of each interval from 0 through the ticks, (k, n, 3n)."""
    # In unlike units, round-off in the large entries would pass for error in the small ones.
    units = balancing(*loop.data.reduced)
    count, n, _ = loop.data.a.shape
    closed = _closed_loop(loop, units)
    ratios = np.tile(units[..., None] / units[:, None], 3)
    taken = 0
    first = np.inf
    for start, duration in zip(np.r_[0, ticks], np.diff(ticks, prepend=0)):
        y = np.tile(np.eye(n, 3 * n), (count, 1, 1))
        elapsed = 0.0
        step = first
        while elapsed < duration:
            step = min(step, duration - elapsed)
            coarse, fine = (
                _collocate(closed, y, start, elapsed, step, stages)
                for stages in (COARSE_STAGES, FINE_STAGES)
            )
            excess = _disagreement(coarse, fine) / AGREEMENT
            factor = float(np.clip(0.8 * excess ** (-1 / (2 * COARSE_STAGES)), 0.2, 4))
            if excess <= 1:
                first = first if elapsed else max(step, step * factor)
                y = fine
                elapsed = duration if step == duration - elapsed else elapsed + step
            step = step * factor
            taken = taken + 1
            if taken > MOST_STEPS + len(ticks):
                raise ConvergenceError(
                    f"The disturbed loop could not be followed past t = {start + elapsed:g}: it "
                    "oscillates too often. Simulate a shorter time."
                )
        yield y * ratios


def _closed_loop(loop: Loop, units: Array) -> Callable[[Array], Array]:
    """The closed loop of x / units at any times, (T, k, n, n), from an interpolant of the gain."""
    data = loop.data
    count, n, m = loop.data.b.shape
    a, g, q = data.reduced
    outer = units[:, :, None] * units[:, None]
    scaled = in_units(a, units), g / outer, q * outer, data.z * outer
    drift, reach, weight, final = (size(x).max() for x in scaled)
    edges = graded_edges(data.timeline.span, drift + np.sqrt(reach * weight) + reach * final)
    gains = interpolate(
        lambda t: (loop.gain(t) * units[:, None]).reshape(len(t), count, -1), edges, GAIN_TOL
    )
    if gains.error > ROUGH_GAIN:
        warn(
            f"The gain is followed over time to a relative {gains.error:.1e} only. "
            "Shorten the horizon, or rescale the states.",
            AccuracyWarning,
        )
    a = in_units(data.a, units)
    b = data.b / units[..., None]
    return lambda times: a - b @ gains(times).reshape(len(times), count, m, n)


def _collocate(
    closed: Callable[[Array], Array],
    y: Array,
    start: float,
    elapsed: float,
    step: float,
    stages: int,
) -> Array:
    nodes, weights = tableau(stages)
    count, n, _ = y.shape
    times = elapsed + step * nodes
    coupling = np.einsum("ij,jkab->kiajb", step * weights, closed(start + times))
    left = np.eye(stages * n) - coupling.reshape(count, stages * n, stages * n)
    drive = step * weights @ np.c_[0 * times, np.ones(stages), times]
    return solve(left, np.tile(y, (1, stages, 1)) + np.kron(drive, np.eye(n)))[:, -n:]


def _disagreement(coarse: Array, fine: Array) -> np.floating:
    """Each third of Y is judged by its own size, and the transition by 1 once it has decayed."""
    count, n, _ = fine.shape
    change, scale = (abs(y).reshape(count, n, 3, n).max(axis=(1, 3)) for y in (fine - coarse, fine))
    relative = change / np.maximum(scale, [1, TINY, TINY])
    # A direction that has overflowed is reported with the result.
    return np.where(np.isfinite(relative), relative, 0).max(initial=TINY)

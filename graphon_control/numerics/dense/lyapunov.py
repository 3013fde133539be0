"""Two solvers for the Lyapunov equations of Newton's method,

    FᵀX + XF + M = 0,    or in discrete time    FᵀXF - X + M = 0.

Each takes closed loops F, (k, n, n), and several symmetric weights M for each, (k, p, n, n), which
may be indefinite. X is NaN unless the solver finds F asymptotically stable.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsyl

from ...support.checks import EPS, Array
from .stacks import is_finite, size, solve, transpose

# The terms of a Lyapunov series left out are of the order of the square of this transition.
DECAYED = 1e-9
# Enough for poles 1e30 apart, which a triangular closed loop can resolve.
MOST_SQUARINGS = 110
# No stable closed loop with a representable cost amplifies the state this much.
DIVERGED = 1e100
# The Schur form does not resolve a decay rate below this share of the largest entry.
RESOLVED = 16 * EPS

LyapunovSolver = Callable[[Array, Array, bool], Array]


def by_squaring(closed: Array, weights: Array, discrete: bool) -> Array:
    """The whole batch at once. It resolves stiff loops, but fails on highly non-normal ones.

    A Cayley transform makes continuous time discrete, and squaring sums the series (Smith, SIAM J.
    Applied Mathematics 16, 1968). It runs until the powers of F have decayed, since a slow mode
    adds next to nothing to the early terms.
    """
    identity = np.eye(closed.shape[-1])
    if discrete:
        increment = closed - identity
    else:
        step = 0.5 / abs(closed).sum(axis=-1).max(axis=-1)[:, None, None]
        inverse = solve(identity - step * closed, np.broadcast_to(identity, closed.shape))
        increment = 2 * step * inverse @ closed
        weights = transpose(2 * step * inverse)[:, None] @ weights @ inverse[:, None]
    result = np.full(weights.shape, np.nan)
    active = np.arange(len(closed))
    for _ in range(MOST_SQUARINGS):
        power = identity + increment
        remaining = size(power)
        running = (remaining > DECAYED) & (remaining < DIVERGED)
        if not running.all():
            result[active[remaining <= DECAYED]] = weights[remaining <= DECAYED]
            active = active[running]
            power = power[running]
            increment = increment[running]
            weights = weights[running]
        if not active.size:
            break
        weights = weights + transpose(power)[:, None] @ weights @ power[:, None]
        # The power less the identity keeps the digits of the slow modes.
        increment = 2 * increment + increment @ increment
    return result


def by_schur(closed: Array, weights: Array, discrete: bool) -> Array:
    """One direction at a time (Bartels and Stewart, Communications of the ACM 15, 1972).

    It is backward stable, and the faster for many states. SciPy's own function would factor F
    again for each weight, and does not tell whether F is stable.
    """
    result = np.full(weights.shape, np.nan)
    identity = np.eye(closed.shape[-1])
    for i in np.flatnonzero(is_finite(closed)):
        triangle, basis = schur(closed[i])
        pattern = np.triu(identity + 1) + (triangle != 0) > 0
        to_schur = basis
        least_decay = RESOLVED * size(triangle)
        if discrete:  # the inverse Cayley transform, which keeps the block triangular form
            inverse = solve(triangle + identity, identity)
            triangle = pattern * (identity - 2 * inverse)
            to_schur = np.sqrt(2) * basis @ inverse
        # The mean over a 2 × 2 block's diagonal is the real part of its poles.
        block = (triangle != 0) & (triangle.T != 0) | (identity > 0)
        if (block @ triangle.diagonal() / block.sum(axis=1) < -least_decay).all():
            for j, weight in enumerate(to_schur.T @ weights[i] @ to_schur):
                solution, scale, _ = dtrsyl(triangle, triangle, -weight, trana="T")
                result[i, j] = basis @ solution @ basis.T / scale
    return result

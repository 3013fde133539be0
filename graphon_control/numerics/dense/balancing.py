"""Diagonal scalings in powers of two, which even out a matrix and add no round-off.

In the state x / units, with D = diag(units), the dynamics are D⁻¹AD, the inputs D⁻¹B, and a weight
or a cost matrix is DQD.
"""

import numpy as np

from ...support.checks import Array
from .stacks import diagonal, solve

# Each sweep removes about half of the imbalance in the exponents, so this is seldom reached.
BALANCING_SWEEPS = 40


def in_units(a: Array, units: Array) -> Array:
    """D⁻¹AD, the dynamics of x / units."""
    return a * units[..., None, :] / units[..., :, None]


def outer(units: Array) -> Array:
    """The factors that take a weight Q to DQD, entry by entry."""
    return units[..., :, None] * units[..., None, :]


def diagonal_roots(weight: Array) -> Array:
    """Powers of two near the roots of a definite weight's diagonal."""
    return np.ldexp(1.0, np.frexp(diagonal(weight))[1] // 2)


def balancing(a: Array, g: Array, q: Array) -> Array:
    """Units (k, n) that even out the rows and columns of the Hamiltonians [[A, -G], [-Q, -Aᵀ]]."""
    a, g, q = map(abs, (a, g, q))
    units = np.ones(a.shape[:2])
    for _ in range(BALANCING_SWEEPS):
        scale = outer(units)
        dynamics = in_units(a, units)
        rows = (dynamics + g / scale).sum(axis=2)
        columns = (dynamics + q * scale).sum(axis=1)
        imbalance = np.log2(np.where((rows > 0) & (columns > 0), rows / columns, 1))
        factors = 2.0 ** np.trunc(np.nan_to_num(imbalance, posinf=0, neginf=0) / 4)
        if (factors == 1).all():
            break
        units *= factors
    return units


def symmetric_equilibration(matrix: Array, ridge: float = 1e-8) -> Array:
    """Units (k, n) that bring the largest entry of each row of DMD near 1, by Ruiz's iteration.

    It starts from the least squares of the logarithms (Curtis and Reid, 1972), since by itself it
    would leave weights that are all small beside the dynamics as they are. The `ridge` picks one
    scaling where several are equally good, as for an empty row.

    The sparse `null_space.equilibration` has no such start, which takes a factorisation. With that
    scaling, an oscillator's steady input is wrong by 40% under weights of 1e-16.
    """
    pattern = matrix != 0
    normal = 1.0 * pattern
    logs = np.log2(np.where(pattern, abs(matrix), 1)).sum(axis=2)
    diagonal(normal)[...] += pattern.sum(axis=2) + ridge
    units = 2.0 ** -np.round(solve(normal, logs[..., None])[..., 0])
    for _ in range(BALANCING_SWEEPS):
        largest = (abs(matrix) * units[:, None]).max(axis=2) * units
        factors = 2.0 ** -np.trunc(np.log2(np.where(largest > 0, largest, 1)) / 2)
        if (factors == 1).all():
            break
        units *= factors
    return units

"""Radau IIA collocation of high order, for linear equations whose matrix varies in time.

    Yᵢ = y + h Σⱼ INTEGRALS[i, j] M(t + h NODES[j]) Yⱼ.

The last stage ends the step. The method is L-stable, so a fast mode that has decayed does not
shorten a step (Hairer and Wanner, Solving Ordinary Differential Equations II, 1996). A step is
judged by the last Legendre coefficients of its polynomial, which bound the error inside it too.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ..support.checks import TINY, Array

# Order 23. To eleven digits a step spans about two time constants, where order 5 takes a hundredth.
STAGES = 12
# A step is this share of the longest that the estimate allows, and changes within these factors.
SAFETY = 0.85
LEAST_FACTOR = 0.2
MOST_FACTOR = 4.0


@cache
def tableau(stages: int) -> tuple[Array, Array]:
    """The nodes in (0, 1], and the integrals of their Lagrange polynomials up to each."""
    roots = np.r_[np.sort(legendre.legroots(np.r_[np.zeros(stages - 1), -1, 1]).real)[:-1], 1]
    lagrange = np.linalg.inv(legendre.legvander(roots, stages - 1))
    return (roots + 1) / 2, legendre.legval(roots, legendre.legint(lagrange, lbnd=-1)).T / 2


NODES, INTEGRALS = tableau(STAGES)
_FROM_STAGES = np.linalg.inv(legendre.legvander(2 * NODES - 1, STAGES - 1))
_FROM_START_AND_STAGES = np.linalg.inv(legendre.legvander(np.r_[-1, 2 * NODES - 1], STAGES))


def values_at(shares: Array, changes: Array) -> Array:
    """Y - y at these shares of a step, from Y - y at the stages along the first axis."""
    # With the share as a factor, a change keeps its digits near the start.
    basis = legendre.legvander(2 * shares - 1, STAGES - 1) @ _FROM_STAGES
    return np.tensordot(basis * shares[:, None] / NODES, changes, 1)


def unresolved(changes: Array) -> Array:
    """The larger of the last two coefficients of each entry, from Y - y at the stages."""
    return abs(np.tensordot(_FROM_START_AND_STAGES[-2:, 1:], changes, 1)).max(axis=0)


def mean_over_step(values: Array) -> tuple[Array, Array]:
    """The mean of an integrand given at the stages, and the larger of its last two coefficients.

    The rule is exact to twice their degree, so its relative error is about the square of theirs.
    """
    coefficients = np.tensordot(_FROM_STAGES[[0, -2, -1]], values, 1)
    return coefficients[0], abs(coefficients[1:]).max(axis=0)


def step_factor(excess: float) -> float:
    """By how much to change a step whose last coefficients were `excess` times those allowed."""
    factor = SAFETY * max(excess, TINY) ** (-1 / (STAGES - 1))
    return float(np.clip(np.nan_to_num(factor), LEAST_FACTOR, MOST_FACTOR))

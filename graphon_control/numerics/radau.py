"""Radau IIA collocation of high order, for linear equations y' = M(t) y + f(t).

    Yᵢ = y + h Σⱼ INTEGRALS[i, j] (M Yⱼ + f) at t + h NODES[j].

The last stage ends the step. The method is L-stable, so a fast mode that has decayed does not
shorten a step (Hairer and Wanner, Solving Ordinary Differential Equations II, 1996). A step is
judged by the last Legendre coefficients of its polynomial, which bound the error inside it too.

This file has the tableau, Newton's method for the stages, the error estimate and the step-size
rule. `dense/stepping/collocation` drives them for stacks, and `sparse/stepping/runge_kutta` for
one large system. Arrays hold the stages along their first axis, and `changes` are the Yᵢ - y.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import legendre

from ..support.checks import Array
from ..support.tolerances import TINY

# Order 23. To eleven digits a step spans about two time constants, where order 5 takes a hundredth.
STAGES = 12
# A step is this share of the longest that the estimate allows, and changes within these factors.
STEP_SAFETY = 0.85
LEAST_STEP_FACTOR = 0.2
MOST_STEP_FACTOR = 4.0
# An adaptive integration gives up after so many steps.
MOST_ADAPTIVE_STEPS = 200_000


def _tableau() -> tuple[Array, Array]:
    """The nodes in (0, 1], and the integrals of their Lagrange polynomials up to each."""
    roots = np.r_[np.sort(legendre.legroots(np.r_[np.zeros(STAGES - 1), -1, 1]).real)[:-1], 1]
    lagrange = np.linalg.inv(legendre.legvander(roots, STAGES - 1))
    return (roots + 1) / 2, legendre.legval(roots, legendre.legint(lagrange, lbnd=-1)).T / 2


def _modes(matrix: Array) -> tuple[Array, Array, Array]:
    """λ, V and U with matrix = Re(V diag(λ) U), from one of each conjugate pair of eigenvalues."""
    values, vectors = np.linalg.eig(matrix)
    upper = values.imag > 0
    return values[upper], 2 * vectors[:, upper], np.linalg.inv(vectors)[upper]


NODES, INTEGRALS = _tableau()
_DERIVATIVES = np.linalg.inv(INTEGRALS)
SHIFTS, _FROM_MODES, _TO_MODES = _modes(_DERIVATIVES)
# From values to Legendre coefficients.
_FROM_STAGES = np.linalg.inv(legendre.legvander(2 * NODES - 1, STAGES - 1))
_FROM_START_AND_STAGES = np.linalg.inv(legendre.legvander(np.r_[-1, 2 * NODES - 1], STAGES))


def newton_correction(
    solvers: Sequence[Callable[[Array], Array]], slopes: Array, changes: Array, step: float
) -> Array:
    """What one iteration of Newton's method adds to the changes, with a fixed matrix J near M.

    In the eigenvectors of the tableau, the stages come apart into one shifted system for each
    conjugate pair: `solvers[i]` solves with SHIFTS[i] / step - J. `slopes` are the M Yⱼ + f.
    """
    residual = slopes - np.tensordot(_DERIVATIVES / step, changes, 1)
    parts = zip(solvers, np.tensordot(_TO_MODES, residual, 1))
    return np.tensordot(_FROM_MODES, [solve(part) for solve, part in parts], 1).real


def values_at(shares: Array, changes: Array) -> Array:
    """Y - y at these shares of a step."""
    # With the share as a factor, a change keeps its digits near the start.
    basis = legendre.legvander(2 * shares - 1, STAGES - 1) @ _FROM_STAGES
    return np.tensordot(basis * shares[:, None] / NODES, changes, 1)


def unresolved(changes: Array) -> Array:
    """The error estimate: the larger of the last two Legendre coefficients of each entry of Y."""
    return abs(np.tensordot(_FROM_START_AND_STAGES[-2:, 1:], changes, 1)).max(axis=0)


def mean_over_step(values: Array) -> tuple[Array, Array]:
    """The mean of an integrand given at the stages, and the larger of its last two coefficients.

    The rule is exact to twice their degree, so its relative error is about the square of theirs.
    """
    coefficients = np.tensordot(_FROM_STAGES[[0, -2, -1]], values, 1)
    return coefficients[0], abs(coefficients[1:]).max(axis=0)


def step_factor(excess: float) -> float:
    """By how much to change a step whose last coefficients were `excess` times those allowed."""
    factor = STEP_SAFETY * max(excess, TINY) ** (-1 / (STAGES - 1))
    return float(np.clip(np.nan_to_num(factor), LEAST_STEP_FACTOR, MOST_STEP_FACTOR))


def next_step(step: float, wanted: float, factor: float) -> float:
    """The length to try after a `step`, which an end may have cut short of the one `wanted`."""
    # A short step that went well says nothing against a longer one.
    return max(step * factor, wanted if factor >= 1 else 0)

"""Accept weights that are symmetric and semidefinite up to round-off, and explain the others.

A weight computed in float32 arrives as float64, perhaps scaled or multiplied by W, so its type
cannot tell. Every matrix weight gets the same allowance.
"""

import numpy as np

from ...errors import InputError
from ...support.checks import Array
from ...support.tolerances import EPS
from .stacks import diagonal, size, smallest_eigenvalue, symmetric_part, transpose

# The relative round-off in an entry of a float32 product such as V D Vᵀ, as for a network.
SINGLE_ROUND_OFF = 8 * float(np.finfo(np.float32).eps)

# How to mend a weight or a covariance that is negative, by what it is made of.
FOR_NUMBERS = "use values of 0 or more"
FOR_A_MATRIX = (
    "if its entries were rounded, give more digits; or build it as F @ F.T, or add a multiple of "
    "the identity that outweighs that eigenvalue"
)
FOR_A_POLYNOMIAL = "write it as a square, such as (1 - W) ** 2, or add a constant"
# On a directed network or beside per_node, (1 - W) ** 2 need not even be symmetric.
FOR_A_NETWORK = (
    "write it as a square, such as W.T * W, or with an undirected Laplacian; or add a constant"
)


def symmetric(weight: Array, name: str) -> Array:
    """The symmetric part of a stack of coefficients, which has the same quadratic form."""
    if abs(weight - transpose(weight)).max() > SINGLE_ROUND_OFF * abs(weight).max():
        raise InputError(f"{name} is not symmetric. Replace each matrix M in it by (M + M.T) / 2.")
    return symmetric_part(weight)


def semidefinite(weights: Array, negative: Array, order: int) -> tuple[Array, Array]:
    """Remove the negative part of the `negative` weights where it is only round-off.

    Entry (i, j) of a Gram matrix of this order is in error by a share of √(wᵢᵢ wⱼⱼ), so the test
    ignores the units of the states, and a negative diagonal entry never passes.
    Returns the weights, and where they are still negative.
    """
    index = np.flatnonzero(negative)
    if not index.size:
        return weights, negative
    root = np.sqrt(abs(diagonal(weights[index])))
    scale = root[:, :, None] * root[:, None]
    bounded = (abs(weights[index]) <= 2 * scale).all(axis=(1, 2))
    levels, axes = np.linalg.eigh(weights[index] / np.where(scale > 0, scale, 1))
    slight = bounded & (levels[:, 0] >= -SINGLE_ROUND_OFF * np.sqrt(order - 1))
    excess = symmetric_part((axes * levels.clip(max=0)[:, None]) @ transpose(axes)) * scale
    weights = weights.copy()
    negative = negative.copy()
    weights[index[slight]] -= excess[slight]
    negative[index[slight]] = False
    return weights, negative


def least_eigenvalue(matrix: Array) -> str:
    """A clause that says by how much a faulty matrix fails."""
    if len(matrix) == 1:
        return f"it is {matrix[0, 0] + 0:.3g}"
    levels, axes = np.linalg.eigh(matrix)
    axis = abs(axes[:, 0])
    if levels[0] >= -len(matrix) * EPS * (axis @ abs(matrix) @ axis):
        return "it has the eigenvalue 0, up to round-off"
    return f"it has the eigenvalue {levels[0]:.3g}"


def remedy_for(coefficients: Array) -> str:
    """How to mend a negative weight with this stack of coefficients."""
    if len(coefficients) == 1:
        return FOR_A_MATRIX if np.triu(coefficients[0], 1).any() else FOR_NUMBERS
    # No square of W mends a node's matrix that has eigenvalues of both signs.
    levels = np.linalg.eigvalsh(coefficients)
    slack = SINGLE_ROUND_OFF * abs(levels).max(axis=1)
    indefinite = (levels[:, 0] < -slack) & (levels[:, -1] > slack)
    return FOR_A_MATRIX if indefinite.any() else FOR_A_POLYNOMIAL


def is_negative(matrices: Array, noise: Array) -> Array:
    """Whether each matrix has an eigenvalue below zero by more than round-off.

    Errors of `noise` in the entries move an eigenvalue by up to n times as much. A scalar within
    its noise has been set to zero already.
    """
    return smallest_eigenvalue(matrices) < -4 * (matrices.shape[-1] - 1) * size(noise)


def is_not_positive(matrices: Array, noise: Array) -> Array:
    """Whether each matrix fails to be positive definite, whatever the units of its rows."""
    scale = np.sqrt(np.where(diagonal(noise) > 0, diagonal(noise), 1))
    return smallest_eigenvalue(matrices / (scale[:, :, None] * scale[:, None, :])) <= 1

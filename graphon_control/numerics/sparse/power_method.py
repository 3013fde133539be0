"""The power method, for rough rates and norms from a few products.

    x⁺ = M x / ‖M x‖,    with ‖x‖ = 1.

The growth ‖M x‖ tends to the spectral radius of M, or swings about it if that belongs to a complex
pair. With MᵀM in place of M it rises to ‖M‖².
"""

from collections.abc import Callable

import numpy as np

from ...support.checks import Array
from ..problem import Matrix


def random_column(size: int) -> Array:
    """The same standard normal column, (size, 1), on every call."""
    return np.random.default_rng(0).standard_normal((size, 1))


def growth_factors(multiply: Callable[[Array], Array], start: Array, steps: int) -> Array:
    """‖M x‖ at each step, (steps,). Once x has vanished, the rest are 0."""
    growth = np.zeros(steps)
    x = start
    norm = np.linalg.norm(x)
    for step in range(steps):
        if not norm:
            break
        x = multiply(x / norm)
        growth[step] = norm = np.linalg.norm(x)
    return growth


def radius_estimate(multiply: Callable[[Array], Array], size: int, steps: int) -> float:
    """About the largest magnitude of an eigenvalue, for products with columns (size, 1)."""
    return float(growth_factors(multiply, random_column(size), steps)[-1])


def norm_estimate(matrix: Matrix, steps: int = 5) -> float:
    """About the largest singular value, and never more."""
    square = radius_estimate(lambda x: matrix.T @ (matrix @ x), matrix.shape[1], steps)
    return float(np.sqrt(square))

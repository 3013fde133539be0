"""Covariances that are polynomials in the eigenvalue, and square roots of covariances."""

from collections.abc import Callable

import numpy as np

from ...errors import InputError
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.directions import Directions
from ...support.tolerances import EPS
from .critical_points import critical_points
from .stacks import diagonal, is_finite, transpose
from .weights import (
    FOR_A_NETWORK,
    is_negative,
    is_not_positive,
    least_eigenvalue,
    remedy_for,
    semidefinite,
    symmetric,
)

NEGATIVE_COVARIANCE = (
    "{name} is negative {where}. A covariance must be positive semidefinite: {remedy}."
)
SINGULAR_COVARIANCE = (
    "{name} is singular or negative {where}. It must be positive definite, since the solvers work "
    "with its inverse: add a small positive multiple of the identity to it."
)


def square_root(covariance: Array) -> Array:
    """F with F Fᵀ = covariance, from the symmetric root of the correlations; NaN if it overflowed.

    Eigenvalues within round-off become zero, since their roots would be noise of size 1e-8.
    """
    finite = is_finite(covariance)[:, None, None]
    covariance = np.where(finite, covariance, 0.0)
    variances = diagonal(covariance)
    scale = np.sqrt(np.maximum(variances, EPS * variances.max(axis=1, keepdims=True)).clip(0))
    divisor = np.where(scale > 0, scale, 1)
    levels, axes = np.linalg.eigh(covariance / divisor[:, :, None] / divisor[:, None])
    levels[levels < 8 * EPS * levels[:, -1:]] = 0
    root = scale[:, :, None] * (axes * np.sqrt(levels)[:, None]) @ transpose(axes)
    return np.where(finite, root, np.nan)


def screened(values: Array, noise: Array, definite: bool) -> tuple[Array, Array]:
    """Covariances without any negative round-off, and which of them are faulty."""
    if definite:
        return values, is_not_positive(values, noise)
    return semidefinite(values, is_negative(values, noise), values.shape[-1])


def fault(name: str, where: str, definite: bool, remedy: str = FOR_A_NETWORK) -> InputError:
    """The error for a covariance that is negative `where`, or singular if it must be `definite`."""
    message = SINGULAR_COVARIANCE if definite else NEGATIVE_COVARIANCE
    return InputError(message.format(name=name, where=where, remedy=remedy))


class ModalCovariance:
    """A stack of coefficients (degree + 1, g, g) that must be semidefinite, or `definite`.

    The `remedy` is for one that the user did not write as this polynomial. One that is in several
    networks can `evaluate` itself, and the coefficients are then only roughly like it.
    """

    def __init__(
        self,
        coefficients: Array,
        name: str,
        definite: bool,
        remedy: str = "",
        evaluate: Callable[[Directions], tuple[Array, Array]] | None = None,
    ) -> None:
        self._evaluate = evaluate
        self.coefficients = symmetric(coefficients, name)
        self._name = name
        self._definite = definite
        self._remedy = remedy

    def on(self, directions: Directions) -> tuple[Array, Array]:
        """The values, and where they are valid. On exact directions, a fault raises instead."""
        if self._evaluate:
            values, noise = self._evaluate(directions)
            values = symmetric(values, self._name)
        else:
            values, noise = directions.evaluate(self.coefficients)
        values, faulty = screened(values, noise, self._definite)
        if directions.exact and faulty.any():
            first = int(faulty.argmax())
            where = f"on {directions.describe(first)}, where {least_eigenvalue(values[first])}"
            remedy = self._remedy or remedy_for(self.coefficients)
            raise fault(self._name, where, self._definite, remedy)
        return np.where(faulty[:, None, None], np.eye(values.shape[-1]), values), ~faulty

    def is_valid(self, directions: Directions) -> Array:
        return self.on(directions)[1]

    def accuracy_warning(self, directions: Directions, influence: Array) -> str | None:
        """No equation is solved here, so there is nothing to warn of."""
        return None

    @cached_property
    def critical_points(self) -> Array:
        """Eigenvalues at which it may turn singular."""
        zero = np.zeros((1, *self.coefficients.shape[1:]))
        return critical_points(zero, zero, self.coefficients, zero, zero, zero, discrete=False)

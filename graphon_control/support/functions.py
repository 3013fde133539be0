"""Evaluate a user's function on arrays of points, whether or not it was written for arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from .checks import Array, finite_array, quiet, real_array

# Unremarkable points, in unsorted order, on which to try a function out.
_TRIAL = (np.arange(1, 24) * 0.6180339887498949) % 1
# NumPy's functions of arrays may differ from those of numbers by round-off, and by no more.
SAME_VALUES: dict[str, Any] = {"rtol": 1e-9, "atol": 1e-14, "equal_nan": True}


class Vectorized:
    """A function of `arity` coordinates in [0, 1]; its values get one leading axis of points.

    Arrays are used only if they reproduce the pointwise values: ``np.max([x, y])`` accepts
    arrays too, and means something else with them.
    """

    @quiet
    def __init__(self, func: Callable[..., Any], name: str, arity: int = 1) -> None:
        if not callable(func):
            raise InputError(f"{name} must be a function on [0, 1], not a {type(func).__name__}.")
        self._func = func
        self._name = name
        trial = [np.roll(_TRIAL, 5 * axis) for axis in range(arity)]
        try:
            expected = self._pointwise(*trial)
        except (TypeError, IndexError, AttributeError) as error:  # perhaps written for arrays only
            try:
                expected = self._on_arrays(*trial)
            except TypeError:
                raise InputError(
                    f"{name} must take {arity} number(s) in [0, 1]: {error}"
                ) from error
        self.shape = expected.shape[1:]
        self._evaluate = self._pointwise
        for candidate in (self._on_arrays, self._transposed):
            try:
                values = candidate(*trial)
            except Exception:  # whatever a function of numbers does when handed arrays
                continue
            if values.shape == expected.shape and np.allclose(values, expected, **SAME_VALUES):
                self._evaluate = candidate
                break

    def _pointwise(self, *coordinates: Array) -> Array:
        return real_array([self._func(*point) for point in zip(*coordinates)], self._name)

    def _on_arrays(self, *coordinates: Array) -> Array:
        return real_array(self._func(*(axis.copy() for axis in coordinates)), self._name)

    def _transposed(self, *coordinates: Array) -> Array:
        """For a function such as ``lambda x: [x, x**2]``, which puts the points last."""
        return self._on_arrays(*coordinates).T

    @quiet
    def __call__(self, *coordinates: Array) -> Array:
        # Just short of 1, so that table[int(n * x)] stays within the table.
        values = self._evaluate(*(np.minimum(axis, np.nextafter(1, 0)) for axis in coordinates))
        if not np.isfinite(values).all():
            first = np.argwhere(~np.isfinite(values))[0, 0]
            point = ", ".join(f"{axis[first]:.6g}" for axis in coordinates)
            raise InputError(
                f"{self._name} is NaN or infinite at ({point}). Give it a value there."
            )
        return values


def unit_points(value: Any, name: str) -> Array:
    """Convert to an array of points in [0, 1]."""
    points = finite_array(value, name)
    if ((points < 0) | (points > 1)).any():
        raise InputError(
            f"{name} must lie in [0, 1], but reaches {points.min():g} to {points.max():g}."
        )
    return points


def midpoints(n: int) -> Array:
    """The middles of n equal cells of [0, 1]."""
    return (np.arange(n) + 0.5) / n


def cell_of(points: Array, n: int) -> Array:
    """Which of n equal cells of [0, 1] holds each point."""
    return np.minimum((points * n).astype(int), n - 1)

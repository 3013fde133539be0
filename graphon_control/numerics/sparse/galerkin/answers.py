"""What is asked of a trajectory, in a form whose change from one solution to the next is cheap."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ....support.checks import EPS, TINY, Array
from .conditions import Conditions

# Round-off in a sum of many terms of size 1.
NOISE = 100 * EPS


class Quantity(NamedTuple):
    """`coefficients` (rows, batch, functions) with the functions' `values` at the ticks asked for.

    `scale` is the size of the terms that make it up. It may cancel to far less, even to zero, and
    is then known only to their round-off.
    """

    coefficients: Array
    values: Array
    scale: float

    @staticmethod
    def at_one_tick(columns: Array, scale: float) -> "Quantity":
        return Quantity(columns[..., None], np.ones((1, 1)), scale)

    def largest_norms(self, coefficients: Array) -> Array:
        """For each column of the batch, the largest norm over the ticks."""
        if coefficients.shape[-1] == 1:
            return np.sqrt(np.einsum("ijk,ijk->j", coefficients, coefficients))
        by_column = coefficients.transpose(1, 0, 2)
        if len(coefficients) > coefficients.shape[-1]:
            by_column = np.asarray(np.linalg.qr(by_column, mode="r"))
        return np.linalg.norm(by_column @ self.values.T, axis=1).max(axis=1)


class Question(NamedTuple):
    """`order` is 2 if the errors of the answers are the square of the trajectory's, else 1."""

    answers: Callable[[Conditions, Array], Sequence[Quantity]]
    order: int


def relative_change(before: Sequence[Quantity], after: Sequence[Quantity], tol: float) -> float:
    """The largest relative change in any quantity, for any state of the batch."""
    changes = [0.0]
    for old, new in zip(before, after):
        sizes = np.maximum(new.largest_norms(new.coefficients), NOISE * new.scale / tol + TINY)
        changes.append((new.largest_norms(new.coefficients - old.coefficients) / sizes).max())
    return float(np.max(changes))


def states_and_inputs(ticks: Array, conditions: Conditions, vector: Array) -> list[Quantity]:
    basis = conditions.basis
    scale = conditions.hamiltonian.input_scale
    values = basis.values(ticks)
    inputs = conditions.input_coefficients(vector)
    return [
        Quantity(conditions.parts(vector)[0].copy(), values, 0.0),
        Quantity(inputs, values, scale),
    ]

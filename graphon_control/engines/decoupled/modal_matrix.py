"""One matrix of a decoupled problem, as a function of the eigenvalue."""

from typing import NamedTuple

import numpy as np

from ...numerics.dense.stacks import symmetric_part
from ...numerics.dense.weights import symmetric
from ...plant.polynomial import shaped
from ...plant.terms import Shape, Term
from ...support.checks import Array
from ...support.directions import Directions


class ModalMatrix(NamedTuple):
    """A polynomial with the `coefficients` (degree + 1, rows, columns); or else a `term`.

    A term holds exponentials, inverses or other networks. The coefficients are then those of its
    outline, which serve only to check its symmetry and to find its critical points.
    """

    coefficients: Array
    term: Term | None = None
    is_weight: bool = False

    @staticmethod
    def of(term: Term, shape: Shape, name: str) -> "ModalMatrix":
        outline = term.outline
        assert outline is not None
        return ModalMatrix(shaped(outline, shape, name), term if term.polynomial is None else None)

    @property
    def is_constant(self) -> bool:
        return self.term is None and len(self.coefficients) == 1

    def as_weight(self, name: str) -> "ModalMatrix":
        """The symmetric part. A matrix that is far from it is refused."""
        return ModalMatrix(symmetric(self.coefficients, name), self.term, is_weight=True)

    def on(self, directions: Directions) -> tuple[Array, Array]:
        """The values (k, rows, columns), and the round-off in each entry.

        That round-off is NaN, and the values are zero, at a trial point where a term overflows.
        """
        if self.term is None:
            return directions.evaluate(self.coefficients)
        values, noise = self.term.evaluate(directions, self.coefficients.shape[1:])
        values = np.nan_to_num(values)
        return symmetric_part(values) if self.is_weight else values, noise

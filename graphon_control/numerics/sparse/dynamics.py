"""The matrix of a linear system, kept as a sparse plant and a gain that is never multiplied out.

    M = a - b gain.

The product b gain is dense for all but the most local gains. So M x is taken a factor at a time,
and a solve with σ - M takes sparse factors, with the gain as a correction of low rank.
"""

from dataclasses import dataclass
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np
from scipy import linalg, sparse

from ...support.caching import cached_property
from ...support.checks import Array
from ...support.matrices import to_dense
from ...support.memory import fits_in_memory
from ...support.products import Product
from ..problem import Matrix
from .factorisation import Pencil, Solver, factorisation_fits, shifted_factors, woodbury_solver

# A gain with at most this many rows enters a factorisation as a correction of low rank.
MOST_CORRECTED_ROWS = 200


@runtime_checkable
class SplitGain(Protocol):
    """A gain that is sparse but for a term of this `rank`, so that a factorisation can use it."""

    rank: int

    def parts(self) -> tuple[sparse.csr_array, Array, Array]:
        """The gain as sparse + left @ right."""


@dataclass(frozen=True, eq=False)
class Dynamics:
    """dx/dt = M x, or x⁺ = M x, with M = a - b gain; without a gain, M = a."""

    a: Matrix
    discrete: bool
    b: Matrix | None = None
    gain: Matrix | Array | None = None

    @property
    def size(self) -> int:
        return self.a.shape[0]

    @cached_property
    def _times_a(self) -> Product:
        return Product(self.a)

    def apply(self, x: Array) -> tuple[Array, Array]:
        """M x, and the input -gain x that it took."""
        if self.gain is None or self.b is None:
            return self._times_a(x), x[:0]
        u = -(self.gain @ x)
        return self._times_a(x) + self.b @ u, u

    @cached_property
    def dense(self) -> Array:
        """M as an array."""
        if self.gain is None or self.b is None:
            return to_dense(self.a)
        return to_dense(self.a) - self.b @ to_dense(self.gain)

    @cached_property
    def split(self) -> tuple[sparse.csr_array, Array, Array] | None:
        """M as sparse - left @ right with few columns on the left, if it has that form."""
        a = self.a
        b = self.b
        gain = self.gain
        if not sparse.issparse(a):
            return None
        if b is not None and sparse.issparse(gain) and sparse.issparse(b):
            return sparse.csr_array(a - b @ gain), *self._no_correction
        if low_rank := self._low_rank_split():
            return low_rank
        if isinstance(gain, SplitGain) and sparse.issparse(b) and self._is_low_rank(gain.rank):
            local, left, right = gain.parts()
            return sparse.csr_array(a - b @ local), b @ left, right
        return None

    @property
    def _no_correction(self) -> tuple[Array, Array]:
        return np.zeros((self.size, 0)), np.zeros((0, self.size))

    def _low_rank_split(self) -> tuple[Matrix, Array, Array] | None:
        """a, b and the gain, if that has few rows."""
        if self.gain is None or self.b is None:
            return self.a, *self._no_correction
        if self._is_low_rank(self.gain.shape[0]):
            return self.a, to_dense(self.b), to_dense(self.gain.T).T
        return None

    def _is_low_rank(self, rows: int) -> bool:
        return rows <= MOST_CORRECTED_ROWS and fits_in_memory(8 * rows * self.size)

    @cached_property
    def parts(self) -> tuple[Matrix, Array, Array] | None:
        """The `split`, or the like for a pencil, if the factors of its first part would fit."""
        parts = self._low_rank_split() if isinstance(self.a, Pencil) else self.split
        return parts if parts and factorisation_fits(parts[0]) else None

    def dense_solver(self, shift: complex) -> Solver | None:
        """Solves (shift - M) y = x by dense factors. None if that is singular."""
        shifted = shift * np.eye(self.size) - self.dense
        factors, pivots, fault = linalg.get_lapack_funcs("getrf", [shifted])(shifted)
        return None if fault else partial(linalg.lu_solve, (factors, pivots), check_finite=False)

    def shifted_solver(self, shift: complex) -> Solver | None:
        """Solves (shift - M) y = x, by Woodbury's formula. None if that is singular or too big."""
        if self.parts is None:
            return None
        matrix, left, right = self.parts
        factors = shifted_factors(matrix, shift)
        return None if factors is None else woodbury_solver(factors.solve, left, right)

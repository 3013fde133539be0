"""Matrix sums and products with about seven more digits than double precision.

A residual is a small difference of large terms, so iterative refinement needs it more precisely
than the solution. `numpy.longdouble` would not do: it is plain double on Windows and Apple silicon.

The product splits its factors so that BLAS multiplies the leading parts without error (Ozaki,
Ogita, Oishi and Rump, Numerical Algorithms 59, 2012).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...support.checks import Array
from .stacks import transpose

SIGNIFICAND_BITS = 53


@dataclass(frozen=True)
class Compensated:
    """Stacks of matrices, each the unevaluated sum `high + low`, which rounds to `high`."""

    high: Array
    low: Array

    @staticmethod
    def of(matrices: Array) -> "Compensated":
        """Exact matrices."""
        return Compensated(matrices, np.zeros_like(matrices))

    @staticmethod
    def sum(left: Array, right: Array) -> "Compensated":
        """The rounded sum and its exact error (Knuth's two-sum)."""
        high = left + right
        added = high - left
        # In place, since on large matrices fresh memory costs more than the arithmetic.
        low = high - added
        np.subtract(left, low, out=low)
        low += np.subtract(right, added, out=added)
        return Compensated(high, low)

    @property
    def T(self) -> "Compensated":
        return Compensated(transpose(self.high), transpose(self.low))

    def __add__(self, other: "Compensated") -> "Compensated":
        leading = Compensated.sum(self.high, other.high)
        low = leading.low
        low += self.low
        low += other.low
        return Compensated.sum(leading.high, low)

    def __sub__(self, other: "Compensated") -> "Compensated":
        return self + Compensated(-other.high, -other.low)

    def __matmul__(self, other: "Compensated") -> "Compensated":
        """The leading parts have so few bits that their product and its sums are exact."""
        bits = (SIGNIFICAND_BITS - self.high.shape[-1].bit_length()) // 2
        left = _leading(self.high, bits, axis=-1)
        right = _leading(other.high, bits, axis=-2)
        rest = left @ (other.high - right + other.low)
        rest += (self.high - left + self.low) @ other.high
        return Compensated.sum(left @ right, rest)


def _leading(matrices: Array, bits: int, axis: int) -> Array:
    """Each row or column, rounded to this many bits of its largest entry."""
    exponent = np.frexp(abs(matrices).max(axis=axis, keepdims=True))[1] - bits
    scaled = np.ldexp(matrices, -exponent)
    return np.ldexp(np.rint(scaled, out=scaled), exponent, out=scaled)


def accurate_product(matrix: sparse.csr_array, vector: Array) -> Array:
    """matrix @ vector, about as if computed in twice the precision and then rounded.

    Each term is split into exact products (Dekker, Numerische Mathematik 18, 1971). Their leading
    parts, on one grid for each row, add up without error (Rump, Ogita and Oishi, SIAM J. Scientific
    Computing 31, 2008).
    """
    height = matrix.shape[0]
    factors = vector[matrix.indices]
    rows = np.repeat(np.arange(height), np.diff(matrix.indptr))
    terms = matrix.data * factors
    a, small_a = _halves(matrix.data)
    b, small_b = _halves(factors)
    errors = a * b - terms + a * small_b + small_a * b + small_a * small_b
    grid = np.ldexp(4.0, np.frexp(np.bincount(rows, abs(terms), height))[1])[rows]
    leading = terms + grid - grid
    return np.bincount(rows, leading, height) + np.bincount(rows, terms - leading + errors, height)


def _halves(values: Array) -> tuple[Array, Array]:
    """Two parts of at most 26 bits, whose products are exact."""
    spread = (2.0**27 + 1) * values
    leading = spread - (spread - values)
    return leading, values - leading

"""Linear algebra on stacks of small matrices; the last two axes are the matrix."""

from typing import NamedTuple

import numpy as np

from ...support.checks import Array
from ...support.tolerances import CANCELLED

# A symmetric product is cut into strips of at least so many rows, which BLAS multiplies at speed.
STRIP = 64
MOST_STRIPS = 6


def symmetric_part(matrices: Array) -> Array:
    return (matrices + transpose(matrices)) / 2


def symmetric_product(left: Array, right: Array) -> Array:
    """left @ right, known to be symmetric. Of a large one, little over half is computed."""
    n = left.shape[-2]
    if n < 2 * STRIP:
        return symmetric_part(left @ right)
    result = np.empty((*left.shape[:-1], n))
    edges = np.linspace(0, n, min(n // STRIP, MOST_STRIPS) + 1).astype(int)
    for start, end in zip(edges, edges[1:]):
        rows = slice(start, end)
        strip = left[..., rows, :] @ right[..., :end]
        result[..., rows, :start] = strip[..., :start]
        result[..., :start, rows] = transpose(strip[..., :start])
        result[..., rows, rows] = symmetric_part(strip[..., start:])
    return result


def is_diagonal(matrices: Array) -> bool:
    """Whether they all are."""
    return np.count_nonzero(matrices) == np.count_nonzero(diagonal(matrices))


def transpose(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def size(matrices: Array) -> Array:
    """The largest entry of each matrix, in magnitude."""
    return abs(matrices).max(axis=(-2, -1))


def is_finite(matrices: Array) -> Array:
    """Whether each matrix has finite entries only."""
    return np.isfinite(size(matrices))


def diagonal(matrices: Array) -> Array:
    """A writable view of each diagonal."""
    return np.einsum("...ii->...i", matrices)


def solve(left: Array, right: Array) -> Array:
    """Solve each system. A singular one gives NaN and leaves the others alone."""
    if left.shape[-1] == 1:
        return right / left
    try:
        return np.linalg.solve(left, right)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(left)[0] == 0)[..., None, None]
        solution = np.linalg.solve(np.where(singular, np.eye(left.shape[-1]), left), right)
        return np.where(singular, np.nan, solution)


class Scaled(NamedTuple):
    """Matrices stored as `unit * exp(log)`, which neither overflows nor underflows."""

    unit: Array
    log: Array

    @staticmethod
    def of(matrices: Array, log: Array | float = 0.0) -> "Scaled":
        """matrices * exp(log), with the largest entry of each `unit` at 1."""
        norm = size(matrices)
        unit = matrices / np.where(norm > 0, norm, 1)[..., None, None]
        with np.errstate(divide="ignore"):
            return Scaled(unit, log + np.log(norm))

    @staticmethod
    def exp(log: Array) -> "Scaled":
        """The 1 × 1 matrices exp(log)."""
        return Scaled(np.ones((*log.shape, 1, 1)), log)

    @staticmethod
    def identity(like: Array) -> "Scaled":
        return Scaled.of(np.broadcast_to(np.eye(like.shape[-1]), like.shape))

    @staticmethod
    def stack(items: "list[Scaled]") -> "Scaled":
        return Scaled(np.stack([i.unit for i in items]), np.stack([i.log for i in items]))

    def times(self, other: "Scaled") -> "Scaled":
        """self @ other."""
        return Scaled.of(self.unit @ other.unit, self.log + other.log)

    def power(self, exponent: int) -> "Scaled":
        """By repeated squaring, for an exponent of 1 or more."""
        if exponent == 1:
            return self
        half = self.times(self).power(exponent // 2)
        return half.times(self) if exponent % 2 else half

    def value(self) -> Array:
        return self.unit * np.exp(self.log)[..., None, None]


def inverted(matrices: Array, noise: Array) -> tuple[Array, Array]:
    """The inverses, and a mask of those that exist. In place of any other stands the identity.

    A matrix is singular if the `noise` in its entries may change its determinant by as much as that
    is. The units of its rows and columns play no part in that test.
    """
    identity = np.eye(matrices.shape[-1])
    usable = np.where(is_finite(matrices)[:, None, None], matrices, 0.0)
    is_regular = np.linalg.slogdet(usable)[0] != 0
    inverses = np.linalg.inv(np.where(is_regular[:, None, None], usable, identity))
    is_regular &= np.einsum("kij,kji->k", abs(inverses), noise) < 1
    return np.where(is_regular[:, None, None], inverses, identity), is_regular


def difference(left: Array, right: Array) -> Array:
    """left - right, with what is only round-off set to zero."""
    result = left - right
    return np.where(abs(result) <= CANCELLED * abs(left), 0.0, result)


def product(left: Array, right: Array) -> Array:
    """left @ right, with what is only round-off set to zero."""
    result = left @ right
    return np.where(abs(result) <= CANCELLED * abs(left) @ abs(right), 0.0, result)


def smallest_eigenvalue(matrices: Array) -> Array:
    """Of each symmetric matrix."""
    return matrices[:, 0, 0] if matrices.shape[-1] == 1 else np.linalg.eigvalsh(matrices)[:, 0]


def times(matrices: Array, columns: Array) -> Array:
    """matrices @ columns. NumPy multiplies stacks of numbers far faster than 1 × 1 matrices."""
    return matrices * columns if matrices.shape[-1] == 1 else matrices @ columns


def mixed(weights: Array, values: Array) -> Array:
    """Weighted sums along the second axis, from (k, j, ...) to (k, i, ...).

    The weights are (i, j), or (k, i, j).
    """
    flat = times(weights, values.reshape(*values.shape[:2], -1))
    return flat.reshape(*flat.shape[:2], *values.shape[2:])


def largest_norm(matrices: Array) -> Array:
    """A bound on the spectral norm of each matrix."""
    sizes = abs(matrices)
    return np.maximum(sizes.sum(axis=-1).max(axis=-1), sizes.sum(axis=-2).max(axis=-1))


def masked(values: Array, valid: Array) -> Array:
    """A stack (..., k, rows, columns), with NaN for each of the k matrices that is not valid."""
    return values if valid.all() else np.where(valid[:, None, None], values, np.nan)


def joined_rows(parts: list[Array], width: int) -> Array:
    """Stack signals (..., width × size, batch), so that each node's rows stay together.

    A direction holds the signals of `width` nodes, one after the other.
    """
    batch = parts[0].shape[:-2]
    columns = parts[0].shape[-1]
    rows = sum(part.shape[-2] for part in parts)
    by_node = [part.reshape(*batch, width, part.shape[-2] // width, columns) for part in parts]
    return np.concatenate(by_node, axis=-2).reshape(*batch, rows, columns)


def halves(values: Array, width: int) -> tuple[Array, Array]:
    """Undo `joined_rows` of two parts of one size."""
    *batch, rows, columns = values.shape
    by_node = values.reshape(*batch, width, 2, rows // (2 * width), columns)
    first, second = (by_node[..., i, :, :].reshape(*batch, rows // 2, columns) for i in (0, 1))
    return first, second

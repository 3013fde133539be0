"""Check that an adjacency matrix is symmetric, or make it so."""

from typing import Any

import numpy as np
from scipy import sparse

from ..errors import AsymmetryError
from ..support.matrices import Entries
from .entries import own_copy
from .labelled import Labels

# Asymmetry below this share of the largest entry is round-off.
ROUND_OFF = 1e-12
# Two tiles of this side fit in cache, so comparing one with the other's transpose is fast.
TILE = 128
# What to pass to StepGraphon or read_network for data that are not symmetric.
DIRECTION_REMEDY = (
    'To keep the directions pass directed="drives" (u → v lets u drive v) or directed="listens" '
    '(u listens to v); to merge them, symmetrize="mean" or symmetrize="max".'
)


def symmetrized(matrix: Any, rule: str) -> Entries:
    if rule == "mean":
        result = (matrix + matrix.T) / 2
    else:
        # A negative edge in one direction only must not lose to the missing edge's zero.
        larger = matrix.maximum(matrix.T) if sparse.issparse(matrix) else np.fmax(matrix, matrix.T)
        total = matrix + matrix.T
        result = larger + (total - total * (larger != 0))
    return own_copy(result)


def round_off_of(network: Any) -> float:
    """The relative asymmetry that the precision of the given entries explains."""
    is_single = getattr(network, "dtype", None) == np.float32
    return 8 * float(np.finfo(np.float32).eps) if is_single else ROUND_OFF


def is_nearly_symmetric(matrix: Any, round_off: float) -> bool:
    """Whether the matrix differs from its transpose by round-off only."""
    entries = abs(matrix.data if sparse.issparse(matrix) else matrix)
    allowed = round_off * entries.max(initial=0)
    # Unequal row and column sums settle it at once, with no transposition.
    if abs(matrix.sum(axis=0) - matrix.sum(axis=1)).max() > 2 * allowed * matrix.shape[0]:
        return False
    return bool(abs(matrix - matrix.T).max() <= allowed)


def require_symmetric(matrix: Any, labels: Labels, round_off: float) -> Entries:
    """Return the matrix with any round-off asymmetry averaged out, or refuse it."""
    if _exactly_symmetric(matrix):
        return matrix
    gap = abs(matrix - matrix.T)
    if gap.max() > round_off * abs(matrix).max():
        i, j = divmod(int(gap.argmax()), len(labels))
        raise AsymmetryError(
            f"The network is directed or not symmetric: the weight from {labels[i]!r} to "
            f"{labels[j]!r} is {matrix[i, j]:.12g}, and back it is {matrix[j, i]:.12g}. "
            f"StepGraphon and read_network take a choice. {DIRECTION_REMEDY}",
            (i, j),
        )
    return symmetrized(matrix, "mean")


def is_same(one: sparse.csr_array, other: sparse.csr_array) -> bool:
    """Whether two canonical arrays store the same entries."""
    parts = ("indptr", "indices", "data")
    return all(np.array_equal(getattr(one, part), getattr(other, part)) for part in parts)


def _exactly_symmetric(matrix: Any) -> bool:
    if sparse.issparse(matrix):
        return is_same(matrix, matrix.T.tocsr())
    tiles = [slice(start, start + TILE) for start in range(0, len(matrix), TILE)]
    return all(
        (matrix[rows, columns] == matrix[columns, rows].T).all()
        for i, rows in enumerate(tiles)
        for columns in tiles[i:]
    )

"""A dense or sparse adjacency matrix: copy it as floats, and check or restore its symmetry."""

from typing import Any

import numpy as np
from scipy import sparse

from ..errors import AsymmetryError, InputError
from ..support.checks import Array, index_type, real_array
from ..support.matrices import Entries
from .labelled import Labels, labels_for

# Asymmetry below this share of the largest entry is round-off.
ASYMMETRY_ROUND_OFF = 1e-12
# Two tiles of this side fit in cache, so comparing one with the other's transpose is fast.
CACHE_TILE = 128
# What to pass to StepGraphon or read_network for data that are not symmetric.
DIRECTION_REMEDY = (
    'To keep the directions pass directed="drives" (u → v lets u drive v) or directed="listens" '
    '(u listens to v); to merge them, symmetrize="mean" or symmetrize="max".'
)


def own_copy(network: Any) -> Entries:
    """A new array of floats; if sparse, CSR with sorted indices and no duplicates or zeros."""
    if not sparse.issparse(network):
        if not hasattr(network, "__array__") and not isinstance(network, (list, tuple)):
            raise InputError(
                f"A {type(network).__name__} is not a network. Pass a networkx graph, an array, "
                "a sparse matrix, a DataFrame or a LinearOperator. For a file use read_network, "
                "and for a function use KernelGraphon."
            )
        return real_array(network, "The adjacency matrix", copy=True)
    labels_for(network.shape, None)
    real_array(np.empty(0, network.dtype), "The adjacency matrix")
    source = network
    if network.format != "csr":
        # Convert before summing duplicates, which would overflow in a narrow integer type.
        listed = network.tocoo()
        source = sparse.csr_array(
            (listed.data.astype(float), (listed.row, listed.col)), shape=listed.shape
        )
    narrow = index_type(max(source.nnz, source.shape[0]))
    matrix = sparse.csr_array(
        (source.data.astype(float), source.indices.astype(narrow), source.indptr.astype(narrow)),
        shape=source.shape,
    )
    matrix.sum_duplicates()
    if not matrix.data.all():
        matrix.eliminate_zeros()
    if network.dtype == bool:  # True + True is True, as in SciPy
        matrix.data[:] = 1
    return matrix


def require_finite(entries: Array) -> None:
    """Refuse NaN and infinite entries, and those whose squares overflow."""
    flat = entries.ravel(order="K")
    with np.errstate(all="ignore"):
        if np.isfinite(flat @ flat):
            return
    if np.isfinite(flat).all():
        raise InputError("The network's weights are too large to square. Rescale them.")
    raise InputError("The network has NaN or infinite weights. Replace them (0 means no edge).")


def without_diagonal(matrix: Any) -> Entries:
    """The matrix without self-loops. A dense one is changed in place."""
    if sparse.issparse(matrix):
        return own_copy(matrix - sparse.diags_array(matrix.diagonal()))
    np.fill_diagonal(matrix, 0)
    return matrix


def symmetrized(matrix: Any, rule: str) -> Entries:
    """The "mean" or the "max" of each entry and its mirror image."""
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
    return 8 * float(np.finfo(np.float32).eps) if is_single else ASYMMETRY_ROUND_OFF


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
    tiles = [slice(start, start + CACHE_TILE) for start in range(0, len(matrix), CACHE_TILE)]
    return all(
        (matrix[rows, columns] == matrix[columns, rows].T).all()
        for i, rows in enumerate(tiles)
        for columns in tiles[i:]
    )

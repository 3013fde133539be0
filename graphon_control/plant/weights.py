"""Check that a weight on the whole network is symmetric."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..support.matrices import NetworkMatrix, total, transposed
from ..support.tolerances import EPS

# Asymmetry up to this share of an entry's scale is the round-off of single precision.
MOST_ASYMMETRY = 1e-6
ASYMMETRY_REMEDY = (
    "Replace it by (M + M.T) / 2. On a directed network W differs from W.T, so write W.T * W for "
    "W ** 2; and per_node(c) * W is symmetric only with per_node(c) on both sides."
)


def symmetric_weight(matrix: NetworkMatrix, name: str, nodes: Sequence[Hashable]) -> NetworkMatrix:
    """The weight, with any round-off asymmetry averaged out. More than that is an error.

    An operator has no entries to compare, and is tested on one random vector.
    """
    if sparse.issparse(matrix) and matrix.nnz == np.count_nonzero(matrix.diagonal()):
        return matrix
    flipped = transposed(matrix)
    if not sparse.issparse(matrix):
        probe = np.random.default_rng(0).standard_normal(matrix.shape[0])
        image = matrix @ probe
        gap = np.linalg.norm(image - flipped @ probe) / (np.linalg.norm(image) or 1)
        if gap > MOST_ASYMMETRY:
            raise InputError(f"{name} is not symmetric. {ASYMMETRY_REMEDY}")
        return matrix if gap <= 100 * EPS else total([matrix, flipped]) / 2
    gaps = sparse.coo_array(matrix - flipped)
    if not gaps.nnz:
        return matrix
    # Each entry is judged by the two rows that it joins, so that the nodes' units play no part.
    scale = np.sqrt((abs(matrix) + abs(flipped)) @ np.ones(matrix.shape[0]))
    excess = abs(gaps.data) / (scale[gaps.row] * scale[gaps.col])
    if excess.max() > MOST_ASYMMETRY:
        width = matrix.shape[0] // len(nodes)
        worst = excess.argmax()
        first = nodes[gaps.row[worst] // width]
        second = nodes[gaps.col[worst] // width]
        place = f"between nodes {first!r} and {second!r}"
        if first == second:
            place = f"at node {first!r}"
        raise InputError(f"{name} is not symmetric {place}. {ASYMMETRY_REMEDY}")
    return total([matrix, flipped]) / 2

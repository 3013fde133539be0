"""The null space of a sparse matrix M, up to the round-off in its entries.

Rows and columns are first scaled to length 1, so that units do not decide what counts as zero. A
large matrix takes block inverse iteration with

    [δ   M ]
    [Mᵀ  -δ],

whose inverse holds -δ (MᵀM + δ²)⁻¹. Unlike MᵀM itself, it resolves singular values down to δ.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ...errors import ConvergenceError
from ...support.checks import Array
from ...support.memory import fits_in_memory
from ...support.tolerances import EPS
from .factorisation import pivoting_solver

# A singular value below this could come from rounding the entries.
NULL = 32 * EPS
# δ: above the round-off of the factors, and below the slowest mode of a rod of a million nodes.
NULL_SHIFT = 1e-13
# Each sweep shrinks a mode by the square of δ over its singular value.
INVERSE_SWEEPS = 3
# Up to this many columns a singular value decomposition takes milliseconds.
MOST_SVD_COLUMNS = 100
# The block starts with so many vectors, and grows while they are all null and the work is bounded.
FIRST_BLOCK = 4
MOST_BLOCK_WORK = 4e10
# Each sweep of the scaling halves the imbalance in the exponents.
SCALING_SWEEPS = 12


class NullSpace(NamedTuple):
    """It is spanned by the unit vectors at `empty`, and by `columns`, which have this `error`.

    The columns vanish at `empty`. No null vector but 0 vanishes at all `pivots`.
    """

    empty: Array
    columns: Array
    pivots: Array
    error: float


def equilibration(matrix: sparse.csr_array) -> tuple[Array, Array]:
    """Powers of two for the rows and columns that bring all to about length 1 (Ruiz, 2001)."""
    squares = matrix.power(2)
    rows = np.ones(matrix.shape[0])
    columns = np.ones(matrix.shape[1])
    for _ in range(SCALING_SWEEPS):
        across = rows * (squares @ columns)
        down = columns * (squares.T @ rows)
        rows /= np.sqrt(np.where(across > 0, across, 1))
        columns /= np.sqrt(np.where(down > 0, down, 1))
    return 2.0 ** np.round(np.log2(rows) / 2), 2.0 ** np.round(np.log2(columns) / 2)


def null_space(matrix: sparse.csr_array, terms: sparse.csr_array) -> NullSpace:
    """`terms` bounds what was added up to each entry, and so sets its round-off.

    Raises `ConvergenceError` if the null space has too many dimensions.
    """
    is_used = abs(matrix).T @ np.ones(matrix.shape[0]) > 0
    used = np.flatnonzero(is_used)
    empty = np.flatnonzero(~is_used)
    part = matrix[:, used]
    rows, units = equilibration(terms[:, used])
    scaled = sparse.csr_array(sparse.diags_array(rows) @ part @ sparse.diags_array(units))
    levels, vectors = _least_singular_pairs(scaled)
    null = vectors[:, levels <= NULL]
    columns = np.zeros((matrix.shape[1], null.shape[1]))
    if not null.size:
        return NullSpace(empty, columns, empty, 0.0)
    columns[used] = units[:, None] * null
    pivots = used[linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]]
    gap = levels[levels > NULL].min(initial=1.0)
    return NullSpace(empty, columns, np.r_[empty, pivots], EPS / gap)


def _least_singular_pairs(matrix: sparse.csr_array) -> tuple[Array, Array]:
    """Singular values and right vectors: the null ones, and at least one more if there is any."""
    height, width = matrix.shape
    if width <= MOST_SVD_COLUMNS:
        return _ritz_pairs(matrix, np.eye(width))
    shifts = [NULL_SHIFT * sparse.eye_array(side) for side in matrix.shape]
    solve = pivoting_solver(
        sparse.bmat([[shifts[0], matrix], [matrix.T, -shifts[1]]], format="csr")
    )
    rng = np.random.default_rng(0)
    count = FIRST_BLOCK
    while width * count**2 <= MOST_BLOCK_WORK and fits_in_memory(4 * (height + width) * count):
        block = rng.standard_normal((width, count))
        for _ in range(INVERSE_SWEEPS):
            solved = solve(np.vstack([np.zeros((height, count)), block]))
            block = np.linalg.qr(solved[height:])[0]
        levels, vectors = _ritz_pairs(matrix, block)
        if levels.max() > NULL or count == width:
            return levels, vectors
        count = min(4 * count, width)
    raise ConvergenceError("The null space has too many dimensions to be held.")


def _ritz_pairs(matrix: sparse.csr_array, basis: Array) -> tuple[Array, Array]:
    """The singular values and right vectors of the matrix on the span of orthonormal columns."""
    count = basis.shape[1]
    if not count:
        return np.zeros(0), basis
    # Rows of zeros give a wide image a singular value for each column.
    image = np.vstack([matrix @ basis, np.zeros((count, count))])
    _, levels, axes = np.linalg.svd(image, full_matrices=False)
    return levels, basis @ axes.T

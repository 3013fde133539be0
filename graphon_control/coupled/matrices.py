"""Dense copies of a problem's matrices, and the limits on making them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import TooLargeError
from ..modal.batched import symmetric_part
from ..support.checks import Array, fits_in_memory, require_memory
from ..support.diagnostics import Diagnostics
from ..support.matrices import to_dense
from .problem import CoupledProblem

# Cubic work is started unasked up to this many states only, where it takes minutes.
MOST_DENSE_STATES = 2500
# The Riccati solvers hold a few pencils of twice the size.
DENSE_COPIES = 40
# Stacks of small blocks are made this many entries at a time.
BATCH_ENTRIES = 4_000_000

DENSE = Diagnostics("dense", 0.0, 0)


def diagonal_blocks(matrix: sparse.csr_array, rows: Array) -> Iterator[tuple[Array, Array]]:
    """In batches: some of the `rows` (blocks, size), and the dense blocks on them."""
    size = rows.shape[1]
    for batch in np.array_split(rows, min(len(rows), 1 + rows.size * size // BATCH_ENTRIES)):
        part, blocks = matrix[batch.ravel()][:, batch.ravel()].tocoo(), np.zeros((batch.size, size))
        inside = part.row // size == part.col // size
        np.add.at(blocks, (part.row[inside], part.col[inside] % size), part.data[inside])
        yield batch, blocks.reshape(-1, size, size)


def rows_by_size(labels: Array, chosen: Array) -> Iterator[Array]:
    """The rows (groups, size) of the chosen groups, for each size of group in turn."""
    rows = np.flatnonzero(chosen[labels])
    rows = rows[np.argsort(labels[rows], kind="stable")]
    sizes = np.bincount(labels)[labels[rows]]
    return (rows[sizes == size].reshape(-1, size) for size in np.unique(sizes))


class DenseMatrices(NamedTuple):
    """The matrices of a `CoupledProblem` as arrays."""

    a: Array
    b: Array
    q: Array
    r: Array
    n: Array
    z: Array

    @staticmethod
    def of(problem: CoupledProblem) -> "DenseMatrices":
        a, b, n = (to_dense(matrix) for matrix in (problem.a, problem.b, problem.n))
        q, r, z = (symmetric_part(to_dense(matrix)) for matrix in (problem.q, problem.r, problem.z))
        return DenseMatrices(a, b, q, r, n, z)


def dense_size(problem: CoupledProblem) -> int:
    """The side of the largest dense matrix."""
    return max(problem.n_states, problem.n_inputs)


def dense_is_sensible(problem: CoupledProblem) -> bool:
    """Whether dense work may be started unasked."""
    return dense_size_is_sensible(dense_size(problem))


def dense_size_is_sensible(size: int) -> bool:
    """The same, for matrices with this side."""
    return size <= MOST_DENSE_STATES and fits_in_memory(DENSE_COPIES * size**2)


def require_dense(problem: CoupledProblem, what: str, *, forced: bool = False) -> None:
    """Refuse dense work that does not fit, or unless `forced`, that would take very long."""
    way_out = "Use control, cost and simulate, which need sparse products only"
    size = dense_size(problem)
    require_memory(DENSE_COPIES * size**2, f"{what} for {size:,} states", f"{way_out}.")
    if size > MOST_DENSE_STATES and not forced:
        raise TooLargeError(
            f"{what} takes dense matrices, and {size:,} states are over the limit of "
            f'{MOST_DENSE_STATES:,} for that. {way_out}, or pass method="dense" and wait.'
        )

"""Check that the weights of a coupled problem give every trajectory a cost of at least zero.

Each matrix is scaled to a unit diagonal, so the units of the nodes do not matter. Diagonal
dominance settles most weights in one pass. What is left splits into connected blocks: small ones
take their eigenvalues, and large ones a bounded Lanczos run, which finds only true faults but may
miss a slight one.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...errors import InputError, NegativeWeightError, SingularWeightError
from ...support.checks import Array
from ...support.matrices import chosen, diagonal_blocks, in_blocks, rows_by_size, to_dense
from ...support.products import Product
from ..dense.stacks import symmetric_part
from ..dense.weights import FOR_A_NETWORK, least_eigenvalue, remedy_for
from ..problem import CoupledProblem, Matrix
from ..spectral.lanczos import Lanczos
from .power_method import random_column

# With a unit diagonal, an eigenvalue above the first is not negative, and one below the second is
# not positive. Weights are often products, whose round-off adds up.
LEAST_SEMIDEFINITE = -1e-11
LEAST_DEFINITE = 1e-13
# The eigenvalues of a block of this size take a tenth of a second.
MOST_DENSE_BLOCK = 800
# So many Lanczos steps find an eigenvalue 0.1% of the spectrum's width beyond the rest, or more.
FAULT_SEARCH_STEPS = 100


class Fault(NamedTuple):
    """The rows that hold most of a direction at fault; none if that is not known."""

    rows: Array = np.zeros(0, dtype=int)

    @staticmethod
    def along(vector: Array, rows: Array) -> "Fault":
        return Fault(rows[abs(vector) > abs(vector).max() / 3])


def check_weights(problem: CoupledProblem) -> None:
    """Raise `InputError` unless q, z and q - n r⁻¹ nᵀ are positive semidefinite, and r definite."""
    for name, matrix in (("Q", problem.q), ("Qf", problem.z)):
        if fault := _find_fault(matrix, LEAST_SEMIDEFINITE):
            rows = _joined_rows(matrix, fault)
            raise NegativeWeightError(
                f"{name} is negative{_at_node(problem, fault.rows)}, so some state has a cost "
                f"below zero: {_evidence(matrix, rows)}. {name} must be positive semidefinite: "
                f"{_remedy(problem, matrix, rows)}."
            )
    if fault := _find_fault(problem.r, LEAST_DEFINITE):
        evidence = _evidence(problem.r, _joined_rows(problem.r, fault))
        raise SingularWeightError(
            f"R is not positive{_at_input(problem, fault.rows)}, so some input costs nothing or "
            f"less: {evidence}. R must be positive definite: add a positive multiple of the "
            "identity to it."
        )
    if problem.has_cross_term and (
        fault := _find_fault(_joint_weight(problem), LEAST_SEMIDEFINITE)
    ):
        place = _at_node(problem, fault.rows[fault.rows < problem.n_states])
        raise InputError(
            f"N makes the cost negative{place}: Q - N R⁻¹ Nᵀ must be positive semidefinite. "
            "Reduce N, or raise Q or R."
        )


def _joined_rows(matrix: Matrix, fault: Fault) -> Array:
    """The connected block that holds the fault, or all rows if that is not known."""
    if not (sparse.issparse(matrix) and fault.rows.size):
        return np.arange(matrix.shape[0])
    labels = connected_components(matrix != 0, directed=False)[1]
    return np.flatnonzero(labels == labels[fault.rows[0]])


def _evidence(matrix: Matrix, rows: Array) -> str:
    """The least eigenvalue of these rows' block, or a bound on it if the block is large."""
    if len(rows) <= MOST_DENSE_BLOCK:
        return least_eigenvalue(_block(matrix, rows))
    bound = _ritz_range(matrix, np.ones(matrix.shape[0]))[0]
    if sparse.issparse(matrix):
        bound = min(bound, matrix.diagonal().min())
    # Without its scaling, Lanczos may stay above a fault that is certain.
    return f"it has an eigenvalue of {f'about {bound:.3g}' if bound < 0 else 0} or less"


def _remedy(problem: CoupledProblem, matrix: Matrix, rows: Array) -> str:
    within_one_node = np.ptp(rows // problem.states_per_node) == 0
    return remedy_for(_block(matrix, rows)[None]) if within_one_node else FOR_A_NETWORK


def _block(matrix: Matrix, rows: Array) -> Array:
    return symmetric_part(to_dense(chosen(matrix, rows, rows)))


def _at_node(problem: CoupledProblem, states: Array) -> str:
    nodes = np.unique(states // problem.states_per_node)
    return f" at node {problem.label(int(nodes[0]))!r}" if len(nodes) == 1 else ""


def _at_input(problem: CoupledProblem, inputs: Array) -> str:
    pushes = np.zeros((problem.n_inputs, 1))
    pushes[inputs, 0] = np.sqrt(2 + np.arange(len(inputs)))  # so that their columns do not cancel
    place = _at_node(problem, np.flatnonzero(problem.b @ pushes))
    return place or (f" at input {inputs[0]}" if len(inputs) == 1 else "")


def _joint_weight(problem: CoupledProblem) -> Matrix:
    """[[q, n], [nᵀ, r]], which is semidefinite if and only if q - n r⁻¹ nᵀ is."""
    q = problem.q
    r = problem.r
    n = problem.n
    if all(map(sparse.issparse, (q, r, n))):
        return sparse.csr_array(sparse.bmat([[q, n], [n.T, r]], format="csr"))
    return in_blocks([[q, n], [n.T, r]])


def _find_fault(matrix: Matrix, least: float) -> Fault | None:
    """Evidence that the scaled matrix has an eigenvalue below `least`."""
    size = matrix.shape[0]
    if not sparse.issparse(matrix):
        # An operator's entries carry the round-off of its largest, so it cannot be scaled.
        if size > MOST_DENSE_BLOCK:
            low, high = _ritz_range(matrix, np.ones(size))
            return Fault() if low < least * high or high <= 0 < least else None
        levels, axes = np.linalg.eigh(symmetric_part(to_dense(matrix)))
        faulty = levels[0] < least * levels[-1] or levels[-1] <= 0 < least
        return Fault.along(axes[:, 0], np.arange(size)) if faulty else None
    diagonal = matrix.diagonal()
    sizes = abs(matrix)
    sums = sizes @ np.ones(size)
    wrong = (diagonal < 0) | ((diagonal == 0) & ((sums > 0) | (least > 0)))
    if wrong.any():
        return Fault(np.flatnonzero(wrong)[:1])
    # Gershgorin's discs clear a row that is dominant, as given or scaled to a unit diagonal.
    doubtful = (2 - least) * diagonal < sums
    if not doubtful.any():
        return None
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    doubtful_if_scaled = 2 - least < scale * (sizes @ scale)
    if not doubtful_if_scaled.any():
        return None
    count, labels = connected_components(matrix, directed=False)

    def holds(rows: Array) -> Array:
        """Which connected blocks hold one of these rows."""
        return np.bincount(labels, rows, count) > 0

    # A Laplacian is singular on the constant vector, which Lanczos would be slow to find.
    if least > 0 and not holds(abs(matrix @ np.ones(size)) > least * diagonal).all():
        return Fault()
    in_doubt = holds(doubtful) & holds(doubtful_if_scaled)
    small = np.bincount(labels) <= MOST_DENSE_BLOCK
    for group in rows_by_size(labels, in_doubt & small):
        for rows, blocks in diagonal_blocks(matrix, group):
            blocks *= scale[rows][:, None] * scale[rows][:, :, None]
            try:
                np.linalg.cholesky(blocks - least * np.eye(rows.shape[1]))
            except np.linalg.LinAlgError:
                levels, axes = np.linalg.eigh(blocks)
                worst = levels[:, 0].argmin()
                return Fault.along(axes[worst, :, 0], rows[worst])
    large = (in_doubt & ~small)[labels]
    return Fault() if large.any() and _ritz_range(matrix, scale * large)[0] < least else None


def _ritz_range(matrix: Matrix, scale: Array) -> tuple[float, float]:
    """The extreme Ritz values of the scaled matrix, on the rows whose scale is not zero.

    They lie within the spectrum, also once the Lanczos vectors have lost orthogonality.
    """
    product = Product(matrix)
    scale = scale[:, None]
    run = Lanczos.start((random_column(len(scale)) * (scale > 0)).T)
    for _ in range(FAULT_SEARCH_STEPS):
        run = run.advanced(lambda x: scale * product(scale * x))
        if run.betas[-1][0] <= LEAST_DEFINITE * np.abs(run.alphas).max():
            break
    low, high = run.tridiagonals()[0].extremes
    return float(low), float(high)

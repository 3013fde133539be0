"""The positions of a coupled plant: states that need not rest in a steady state.

A position is moved by other states, but moves none and costs nothing, as a vehicle's does while it
cruises. As in `dense.steady_state`, positions are sought among the states of a node: at each node
alone, or else at all nodes together, as in a platoon whose cost weighs only the gaps. A free input
along each then takes up its constant rate.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ....support.checks import Array
from ....support.matrices import is_dominant, product, total
from ....support.tolerances import EPS, MODE_NOISE
from ...problem import CoupledProblem, Matrix
from ..factorisation import factorisation_fits
from ..null_space import null_space

# A product this small beside that with a random vector is the round-off of terms that cancel.
CANCELLED_PRODUCT = 256 * EPS


def positions(
    problem: CoupledProblem, drift: Matrix, own: Array, algebraic: Array
) -> sparse.csr_array:
    """Orthonormal columns among the `own` states, which neither `drift` nor the cost sees.

    Both `own` and `algebraic` are masks. Algebraic states of any kind may move with a position.
    """
    size = problem.n_states
    n = problem.states_per_node
    kinds = np.flatnonzero(own[:n] & bool(problem.state_names))
    found = _among(problem, drift, [np.arange(size) % n == kind for kind in kinds])
    if found.shape[1] or (problem.state_names and not algebraic.any()):
        return found
    return _without_kinds(problem, drift, own, algebraic)


def _among(problem: CoupledProblem, drift: Matrix, masks: list[Array]) -> sparse.csr_array:
    """The positions within each of these sets of states."""
    size = problem.n_states
    probe = np.random.default_rng(0).standard_normal(size)
    found = [sparse.csr_array((size, 0))]

    def effects(x: Array) -> Array:
        return np.array([np.linalg.norm(matrix @ x) for matrix in (drift, problem.q)])

    for chosen in masks:
        if not (drift @ (probe * ~chosen))[chosen].any():  # no other state moves it
            continue
        typical = effects(probe * chosen)
        if not typical.any():
            found.append(sparse.eye_array(size, format="csr")[:, np.flatnonzero(chosen)])
        elif (effects(1.0 * chosen) <= CANCELLED_PRODUCT * typical).all():
            found.append(sparse.csr_array(chosen[:, None] / np.sqrt(chosen.sum())))
        elif sparse.issparse(drift) and sparse.issparse(problem.q):
            found.append(_uneven_positions(drift, problem.q, np.flatnonzero(chosen)))
    return sparse.csr_array(sparse.hstack(found))


def _without_kinds(
    problem: CoupledProblem, drift: Matrix, own: Array, algebraic: Array
) -> sparse.csr_array:
    """The positions that nothing sees: each alone, or only together.

    With no kinds to go by, the second count only if they just add up other states.
    """
    if not (sparse.issparse(drift) and sparse.issparse(problem.q)):
        return _among(problem, drift, [])
    is_seen = (abs(drift) + abs(problem.q)).sum(axis=0) > 0
    alone = own & ~is_seen & (abs(drift).sum(axis=1) > 0)
    columns = _uneven_positions(drift, problem.q, np.flatnonzero(own & is_seen))
    together = abs(columns).sum(axis=1) > MODE_NOISE
    is_moved = drift[together & ~algebraic][:, ~together].count_nonzero()
    if not is_moved or drift[together & ~algebraic][:, together].count_nonzero():
        return _among(problem, drift, [alone])
    if columns.shape[1] == 1:  # most often a column of ones, which is then taken exactly
        return _among(problem, drift, [alone, together])
    return sparse.csr_array(sparse.hstack([_among(problem, drift, [alone]), columns]))


def _uneven_positions(drift: sparse.csr_array, q: sparse.csr_array, states: Array) -> Matrix:
    """Those among these states whose entries differ by node, as where the nodes' units do."""
    size = q.shape[0]
    weight = q[states][:, states]
    seen = sparse.csr_array(sparse.vstack([drift[:, states], q[:, states]]))
    if is_dominant(weight) or not factorisation_fits(sparse.csr_array(seen.T @ seen)):
        return sparse.csr_array((size, 0))
    columns = np.linalg.qr(null_space(seen, abs(seen)).columns)[0]
    return sparse.eye_array(size, format="csr")[:, states] @ sparse.csr_array(columns)


def with_free_inputs(problem: CoupledProblem, columns: Matrix) -> CoupledProblem:
    """The problem with further inputs that cost nothing, and act along these columns."""
    m = problem.n_inputs
    added = columns.shape[1]
    if not added:
        return problem
    old = sparse.eye_array(m, m + added, format="csr")
    new = sparse.eye_array(added, m + added, k=m, format="csr")
    b = total([product(problem.b, old), product(columns, new)])
    r = product(sparse.csr_array(old.T), product(problem.r, old))
    return replace(problem, b=b, r=r, n=product(problem.n, old))

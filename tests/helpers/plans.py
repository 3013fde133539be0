"""A window of predictive control, written out on the full matrices and solved by Clarabel."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse


class Reference(NamedTuple):
    status: str
    states: np.ndarray  # (n, steps + 1)
    inputs: np.ndarray  # (m, steps)
    cost: float


def reference_plan(
    matrices, x0, steps, inputs=None, states=None, penalty=None, reference=0, load=0, free=0
):
    """`matrices` are A, B, Q, R, N and Qf. Signals are (n, 1) or (n, steps + 1), or numbers.

    After the window come so many `free` steps without limits, in which the signals stay.
    """
    a, b, q, r, cross, final = map(sparse.csr_array, matrices)
    n, m = b.shape
    total = steps + free

    def held(signal, rows=n):
        signal = np.broadcast_to(signal, (rows, steps + 1))
        return np.c_[signal, signal[:, -1:].repeat(free, axis=1)].T

    eye = sparse.eye_array
    running = eye(total, total + 1)
    last = eye(1, total + 1, k=total)
    mixed = sparse.kron(running.T, cross)
    on_states = sparse.kron(running.T @ running, q) + sparse.kron(last.T @ last, final)
    cost = sparse.bmat([[on_states, mixed], [mixed.T, sparse.kron(eye(total), r)]], "csr")
    wanted = np.r_[held(reference).ravel(), np.zeros(total * m)]
    moves = sparse.kron(eye(total + 1), eye(n)) - sparse.kron(eye(total + 1, k=-1), a)
    equal = sparse.hstack([moves, -sparse.kron(eye(total + 1, total, k=-1), b)])
    known = np.r_[x0, held(load)[:-1].ravel()]
    first_input = (total + 1) * n
    places = np.r_[n : (steps + 1) * n, first_input : first_input + steps * m]
    free_sides = -np.inf, np.inf
    low, high = (
        np.r_[held(x)[1 : steps + 1].ravel(), held(u, m)[:steps].ravel()]
        for x, u in zip(states or free_sides, inputs or free_sides)
    )
    finite = np.isfinite(np.r_[high, low])
    picked = eye(len(wanted), format="csr")[places]
    limits = sparse.vstack([picked, -picked], "csr")[np.flatnonzero(finite)]
    soft = np.flatnonzero(np.tile(places < first_input, 2)[finite] & bool(penalty))
    slack = eye(limits.shape[0], format="csr")[:, soft]
    rows = sparse.bmat([[equal, None], [limits, -slack], [None, -eye(len(soft))]], "csc")
    bounds = np.r_[known, np.r_[high, -low][finite], np.zeros(len(soft))]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-13
    found = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.block_diag([sparse.triu(2 * cost), 0 * eye(len(soft))])),
        np.r_[-2 * cost @ wanted, np.full(len(soft), penalty or 0)],
        sparse.csc_matrix(rows),
        bounds,
        [clarabel.ZeroConeT(len(known)), clarabel.NonnegativeConeT(len(bounds) - len(known))],
        settings,
    ).solve()
    x, u, _ = np.split(np.array(found.x), [first_input, len(wanted)])
    value = found.obj_val + wanted @ cost @ wanted
    return Reference(
        str(found.status), x.reshape(-1, n)[: steps + 1].T, u.reshape(-1, m)[:steps].T, value
    )

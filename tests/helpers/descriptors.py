"""Plants E dx/dt = A x + B u + d on full matrices, reduced without any part of the package."""

import numpy as np
from scipy.linalg import block_diag, expm

from .references import Full


class Reduced:
    """The Kron reduction: dx/dt = a x + b u + loads d, with all states X = T x + D u + F d.

    With a `period` it is then sampled.
    """

    def __init__(self, E, A, B, n_nodes, discrete=False, period=None):
        size = len(A)
        self.n_nodes = n_nodes
        self.discrete = discrete or bool(period)
        is_kept = E.any(axis=0) | E.any(axis=1)
        self.pick = np.eye(size)[is_kept]
        drop = np.eye(size)[~is_kept]
        self.F = -drop.T @ np.linalg.solve(drop @ A @ drop.T, drop)
        self.T = self.pick.T + self.F @ A @ self.pick.T
        self.D = self.F @ B
        over_mass = np.linalg.solve(self.pick @ E @ self.pick.T, self.pick)
        self.a = over_mass @ A @ self.T
        self.loads = over_mass @ (np.eye(size) + A @ self.F)
        if period:
            n = len(self.a)
            step = expm(period * np.block([[self.a, np.eye(n)], [np.zeros((n, 2 * n))]]))
            self.a = step[:n, :n]
            self.loads = step[:n, n:] @ self.loads
        self.b = self.loads @ B

    def problem(self, Q, R, N=None, Qf=None, horizon=None):
        """The regulator problem in x, for weights on X."""
        return self._weighted(self.a, self.b, self.T, self.D, Q, R, N, Qf, horizon)

    def tracking_problem(self, Q, R, N, Qf, horizon, reference, load):
        """The problem in (x, 1), for a constant reference and load."""
        a = block_diag(self.a, float(self.discrete))
        a[:-1, -1] = self.loads @ load
        b = np.vstack([self.b, 0 * self.b[:1]])
        error = np.c_[self.T, self.F @ load - reference]
        return self._weighted(a, b, error, self.D, Q, R, N, Qf, horizon)

    def _weighted(self, a, b, T, D, Q, R, N, Qf, horizon):
        N = 0 * D if N is None else N
        r = R + D.T @ Q @ D + D.T @ N + N.T @ D
        q, z = (T.T @ weight @ T for weight in (Q, 0 * Q if Qf is None else Qf))
        q, r, z = ((weight + weight.T) / 2 for weight in (q, r, z))
        return Full.of(self.n_nodes, a, b, q, r, T.T @ (Q @ D + N), z, horizon, self.discrete)

    def all_states(self, x, u, load):
        """From columns x and u, under a constant load."""
        return self.T @ x + self.D @ u + (self.F @ load)[:, None]

    def with_integrators(self, C):
        """The same plant with the integrators of C X after all its states."""
        larger = object.__new__(Reduced)
        count = len(C)
        vars(larger).update(vars(self))
        larger.a = block_diag(self.a, self.discrete * np.eye(count))
        larger.a[len(self.a) :, : len(self.a)] = C @ self.T
        larger.b = np.vstack([self.b, C @ self.D])
        larger.loads = np.vstack([self.loads, C @ self.F])
        larger.T, larger.pick = (block_diag(x, np.eye(count)) for x in (self.T, self.pick))
        larger.D, larger.F = (np.pad(x, [(0, count), (0, 0)]) for x in (self.D, self.F))
        return larger


def steady_state(drift, B, Q, R, N, reference, load):
    """The cheapest X and u with drift X + B u + load = 0."""
    matrix = np.block([[Q, N, drift.T], [N.T, R, B.T], [drift, B, 0 * drift]])
    right = np.r_[Q @ reference, N.T @ reference, -load]
    return np.split(np.linalg.solve(matrix, right), np.cumsum(B.shape))[:2]

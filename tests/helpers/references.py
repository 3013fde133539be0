"""LQR and covariances on full matrices, written without any part of the package."""

from itertools import pairwise

import control
import networkx as nx
import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov, solve_discrete_lyapunov

TIGHT = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-15}


def symmetric(matrix):
    return (matrix + matrix.T) / 2


def laplacian(weights):
    """Of a dense or sparse matrix, in the same form."""
    degrees = weights @ np.ones(weights.shape[0])
    if sparse.issparse(weights):
        return sparse.csr_array(sparse.diags(degrees) - weights)
    return np.diag(degrees) - weights


def operator(network, coupling="graphon"):
    adjacency = nx.to_numpy_array(network) if isinstance(network, nx.Graph) else np.asarray(network)
    if coupling == "normalized_laplacian":
        return nx.normalized_laplacian_matrix(nx.from_numpy_array(adjacency)).toarray()
    if coupling == "laplacian":
        return laplacian(adjacency)
    radius = np.linalg.norm(adjacency, 2) or 1
    return adjacency / {"graphon": len(adjacency), "adjacency": 1, "spectral": radius}[coupling]


def stationary(dynamics, intensity, discrete):
    if discrete:
        return solve_discrete_lyapunov(dynamics, intensity)
    return solve_continuous_lyapunov(dynamics, -intensity)


def transition(dynamics, ticks, discrete):
    return np.linalg.matrix_power(dynamics, round(ticks)) if discrete else expm(dynamics * ticks)


def ramp_response(dynamics, force, ticks, discrete):
    """The states from rest, under an added term that is linear between its samples at the ticks."""
    size = len(dynamics)
    states = [np.zeros(size)]
    for index, duration in enumerate(np.diff(ticks)):
        first, last = force[:, index : index + 2].T
        # Two more states, which are 1 and the share of the interval that has passed.
        clock = np.eye(2, k=-1) / duration + discrete * np.eye(2)
        joint = np.block([[dynamics, np.c_[first, last - first]], [np.zeros((2, size)), clock]])
        states.append(transition(joint, duration, discrete)[:size] @ np.r_[states[-1], 1, 0])
    return np.transpose(states)


def path_covariance(dynamics, intensity, ticks, discrete):
    """Between the states of a stable system at all ticks, time-major, from a known state."""
    steady = stationary(dynamics, intensity, discrete)
    moves = [transition(dynamics, tick, discrete) for tick in ticks]
    at = [steady - move @ steady @ move.T for move in moves]

    def between(i, j):
        later = transition(dynamics, abs(ticks[i] - ticks[j]), discrete)
        return later @ at[j] if i >= j else at[i] @ later.T

    return np.block([[between(i, j) for j in range(len(ticks))] for i in range(len(ticks))])


class Full:
    """The Kronecker system. In discrete time, `horizon` and all times count steps."""

    def __init__(self, w, data, horizon=None, discrete=False, g=None):
        self.size, self.horizon, self.discrete = len(w), horizon, discrete
        n, m = np.atleast_2d(data.get("B", [1])[0]).shape

        def build(name, default, shape, network=w):
            return sum(
                np.kron(np.linalg.matrix_power(network, k), c if np.ndim(c) else c * np.eye(*shape))
                for k, c in enumerate(data.get(name, [default]))
            )

        self.A, self.B = build("A", 0, (n, n)), build("B", 1, (n, m), w if g is None else g)
        self.N = build("N", 0, (n, m))
        weights = build("Q", 0, (n, n)), build("R", 1, (m, m)), build("Qf", 0, (n, n))
        self.Q, self.R, self.Qf = map(symmetric, weights)
        self._solved = None

    @classmethod
    def of(cls, size, A, B, Q, R, N=None, Qf=None, horizon=None, discrete=False):
        """From the matrices of a whole network of `size` nodes."""
        full = cls(np.zeros((1, 1)), {}, horizon, discrete)
        full.size, full.A, full.B, full.Q, full.R = size, A, B, Q, R
        full.N, full.Qf = 0 * B if N is None else N, 0 * Q if Qf is None else Qf
        return full

    def matrices(self):
        return self.A, self.B, self.Q, self.R, self.N, self.Qf

    def hamiltonian(self):
        """The dynamics of the state and the costate, in continuous time."""
        direct = np.linalg.solve(self.R, self.N.T)
        drift = self.A - self.B @ direct
        reach = self.B @ np.linalg.solve(self.R, self.B.T)
        return np.block([[drift, -reach], [self.N @ direct - self.Q, -drift.T]])

    def _gain_of(self, S):
        if self.discrete:
            return np.linalg.solve(self.R + self.B.T @ S @ self.B, self.B.T @ S @ self.A + self.N.T)
        return np.linalg.solve(self.R, self.B.T @ S + self.N.T)

    def _stage(self, K):
        return self.Q + K.T @ self.R @ K - self.N @ K - K.T @ self.N.T

    def _solve(self):
        if self.horizon is None:
            solver = control.dlqr if self.discrete else control.lqr
            S = solver(self.A, self.B, self.Q, self.R, self.N, method="scipy")[1]
            return lambda t: S
        if self.discrete:
            history = [self.Qf]
            for _ in range(self.horizon):
                K = self._gain_of(history[0])
                F = self.A - self.B @ K
                history.insert(0, symmetric(self._stage(K) + F.T @ history[0] @ F))
            return lambda t: history[int(t)]

        def slope(_, flat):
            S = flat.reshape(self.A.shape)
            K = self._gain_of(S)
            value = self.A.T @ S + S @ self.A + self.Q - K.T @ self.R @ K
            return (value + value.T).ravel() / 2

        run = solve_ivp(slope, (0, self.horizon), self.Qf.ravel(), dense_output=True, **TIGHT)
        return lambda t: run.sol(self.horizon - t).reshape(self.A.shape)

    def riccati(self, t=0):
        self._solved = self._solved or self._solve()
        return self._solved(t)

    def gain(self, t=0):
        if self.discrete and t == self.horizon:
            return 0 * self.B.T
        return self._gain_of(self.riccati(t + self.discrete))

    def optimal_cost(self, x):
        """Per node, from a state or from each column."""
        return (x * (self.riccati() @ x)).sum(axis=0) / self.size

    def cost(self, x, gain):
        """The same under any gain function."""
        return (x * (self.cost_matrix(gain) @ x)).sum(axis=0) / self.size

    def cost_matrix(self, gain):
        """Of any gain function on this plant."""
        if self.horizon is None:
            K = gain(0)
            return stationary((self.A - self.B @ K).T, self._stage(K), self.discrete)
        if self.discrete:
            P = self.Qf
            for step in reversed(range(self.horizon)):
                K = gain(step)
                F = self.A - self.B @ K
                P = self._stage(K) + F.T @ P @ F
            return P

        def slope(t, flat):
            K, P = gain(t), flat.reshape(self.A.shape)
            F = self.A - self.B @ K
            return -(F.T @ P + P @ F + self._stage(K)).ravel()

        run = solve_ivp(slope, (self.horizon, 0), self.Qf.ravel(), **TIGHT)
        return run.y[:, -1].reshape(self.A.shape)

    def states(self, x0, times, gain=None):
        """(states, times), or (states, traces, times), under any gain function or the optimal."""
        gain = gain or self.gain

        def closed(t):
            return self.A - self.B @ gain(t)

        def slope(t, flat):
            return (closed(t) @ flat.reshape(x0.shape)).ravel()

        if self.horizon is None:
            return np.stack([transition(closed(0), t, self.discrete) @ x0 for t in times], axis=-1)
        if self.discrete:
            path = [x0]
            for step in range(int(times[-1])):
                path.append(closed(step) @ path[-1])
            return np.stack([path[int(t)] for t in times], axis=-1)
        run = solve_ivp(slope, (0, times[-1]), x0.ravel(), t_eval=times, **TIGHT)
        return run.y.reshape(*x0.shape, -1)

    def inputs(self, states, times, gain=None):
        gain = gain or self.gain
        return np.stack([-gain(t) @ states[..., k] for k, t in enumerate(times)], axis=-1)


class PreciseFull(Full):
    """The same optimum to about 1e-12, which is enough to judge an error estimate by.

    It is given at the `ticks` only, if the horizon is finite and time continuous. A constant
    `riccati` that is known otherwise stands in for the solution.
    """

    def __init__(self, full, ticks, riccati=None):
        vars(self).update(vars(full), _solved=None if riccati is None else lambda t: riccati)
        self._ticks = ticks
        self._transitions = {}

    def _solve(self):
        if self.horizon is None:
            # One Newton step, since the Schur method loses digits with very cheap or dear inputs.
            K = self._gain_of(super()._solve()(0))
            F = self.A - self.B @ K
            if self.discrete:
                S = solve_discrete_lyapunov(F.T, self._stage(K), method="bilinear")
            else:
                S = solve_continuous_lyapunov(F.T, -self._stage(K))
            return lambda t: S
        return super()._solve() if self.discrete else self._by_exponentials()

    def _by_exponentials(self):
        """Steps of the Hamiltonian's exponential, each too short to lose digits."""
        size = len(self.A)
        hamiltonian = self.hamiltonian()
        count = int(self.horizon * abs(np.linalg.eigvals(hamiltonian)).max() / 2) + 2
        grid = np.union1d(np.linspace(0, self.horizon, count), self._ticks)
        riccatis = {grid[-1]: self.Qf}
        for end, start in pairwise(grid[::-1]):
            flow = expm((start - end) * hamiltonian) @ np.vstack([np.eye(size), riccatis[end]])
            self._transitions[end] = np.linalg.inv(flow[:size])
            riccatis[start] = symmetric(flow[size:] @ self._transitions[end])
        return riccatis.__getitem__

    def states(self, x0, times, gain=None):
        self.riccati()
        if gain or not self._transitions:
            return super().states(x0, times, gain)
        path = {0: x0}
        x = x0
        for end in sorted(self._transitions):
            path[end] = x = self._transitions[end] @ x
        return np.stack([path[t] for t in times], axis=-1)

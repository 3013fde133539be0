"""Coupled problems given by the matrices of the whole network, and posed as a user could.

A matrix is the sum of its block diagonals, and on a directed ring the k-th of them is
``per_node(blocks) * W**k``. So any matrix can be written in `W` and `per_node`, to the last bit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import control
import numpy as np
from scipy import sparse

from graphon_control import GraphonKalman, GraphonLQR, GraphonSystem, StepGraphon, W, per_node

from .compare import assert_close
from .plants import digraph, path_laplacian, random_state
from .references import Full, symmetric

# Pairs of dt and horizon.
TIME_BASES = [(0, None), (0, 1.5), (1, None), (1, 12)]


def on_ring(matrix, nodes, rows, columns):
    """The expression of a matrix with blocks of this shape. Zeros pad a smaller matrix."""
    entries = sparse.coo_array(matrix)
    node, row = np.divmod(entries.row, rows)
    other, column = np.divmod(entries.col, columns)
    offsets = (other - node + nodes // 2) % nodes - nodes // 2

    def diagonal(offset):
        blocks = np.zeros((nodes, rows, columns))
        on = offsets == offset
        np.add.at(blocks, (node[on], row[on], column[on]), entries.data[on])
        return per_node(blocks)

    total = diagonal(0)
    for sign, shift in (1, W), (-1, W.T):
        horner = 0
        for distance in range((sign * offsets).max(initial=0), 0, -1):
            horner = (horner + diagonal(sign * distance)) * shift
        total = total + horner
    return total


@dataclass(frozen=True, eq=False)
class MatrixProblem:
    """A, B, Q, R, N and Qf, dense or sparse. Q and R default to the identity, and N and Qf to 0.

    The nodes, at least three, have `width` states each and are labelled "n0", "n1" and so on.
    """

    a: Any
    b: Any
    q: Any = None
    r: Any = None
    n: Any = None
    z: Any = None
    dt: int = 0
    horizon: float | None = None
    width: int = 1

    @property
    def n_states(self):
        return self.b.shape[0]

    @property
    def n_nodes(self):
        return self.n_states // self.width

    @property
    def inputs_per_node(self):
        return 1 if self.b.shape[1] <= self.n_nodes else self.width

    @cached_property
    def matrices(self):
        """All six, sparse."""
        states, inputs = self.b.shape
        given = self.a, self.b, self.q, self.r, self.n, self.z
        identities = sparse.identity(states), sparse.identity(inputs)
        defaults = None, None, *identities, (states, inputs), (states, states)
        return [
            sparse.csr_array(default if matrix is None else matrix, dtype=float)
            for matrix, default in zip(given, defaults)
        ]

    @cached_property
    def full(self):
        """The reference."""
        arrays = (matrix.toarray() for matrix in self.matrices)
        return Full.of(self.n_nodes, *arrays, self.horizon, bool(self.dt))

    @cached_property
    def _terms(self):
        n = self.width
        m = self.inputs_per_node
        shapes = (n, n), (n, m), (n, n), (m, m), (n, m), (n, n)
        return [on_ring(x, self.n_nodes, *shape) for x, shape in zip(self.matrices, shapes)]

    def system(self):
        """The plant. Its inputs count as those of the first nodes, whichever states they drive."""
        size = self.n_nodes
        labels = [f"n{index}" for index in range(size)]
        ring = sparse.csr_array(sparse.eye(size, k=1) + sparse.eye(size, k=1 - size))
        return GraphonSystem(
            StepGraphon(ring, nodes=labels, directed="listens"),
            *self._terms[:2],
            coupling="adjacency",
            dt=self.dt,
            actuated=labels[: self.b.shape[1] // self.inputs_per_node],
        )

    def lqr(self, method="auto", tol=1e-10):
        Q, R, N, Qf = self._terms[2:]
        final = {"Qf": Qf, "horizon": self.horizon} if self.horizon else {}
        return GraphonLQR(self.system(), Q, R, N=N, **final, method=method, tol=tol)

    def states(self, count=2):
        """A batch of random states."""
        return random_state(self.n_states, count, seed=1)

    def some_ticks(self):
        """Within the horizons of `TIME_BASES`."""
        return np.array([0.0, 1, 5, 12]) / (1 if self.dt else 8)


def columns(size, chosen):
    """The B of inputs that drive these states."""
    return sparse.csr_array(sparse.identity(size, format="csc")[:, chosen])


def unlike(nodes, dt=0, horizon=None, inputs=None, width=1, seed=0, leak=0.9):
    """Unlike nodes on a digraph, with a cross term; at the default leak one mode grows."""
    rng = np.random.default_rng(seed)
    size = nodes * width
    own = sparse.block_diag(0.1 * rng.normal(size=(nodes, width, width)))
    network = sparse.kron(digraph(nodes, seed), np.eye(width))
    a = (network + own) / leak if dt else network + own - leak * sparse.identity(size)
    b = columns(size, np.arange(inputs or size)) * 1.5
    q, r, z = (sparse.diags(rng.uniform(1, 2, k)) for k in (size, b.shape[1], size))
    return MatrixProblem(a, b, q, r, 0.2 * b, z, dt, horizon, width)


def rod(size, horizon=None):
    """The heat equation, insulated at the first node and heated from beyond the last."""
    end = columns(size, [size - 1])
    a = -(size + 1) * (path_laplacian(size) + end @ end.T)
    return MatrixProblem(a, (size + 1) * end, horizon=horizon)


def random_problem(seed, dt, horizon, nodes=12):
    """Unlike nodes, with or without each of: two states, few inputs, N, Qf, full R, singular Q."""
    rng = np.random.default_rng(seed)
    width, few, cross, final, full_r, singular = rng.integers(2, size=6)
    width += 1
    network = digraph(nodes, rng, arcs=3, spread=0).toarray()
    a = np.kron(network, rng.normal(size=(width, width)) * 0.7)
    a += sparse.block_diag(list(rng.normal(size=(nodes, width, width)) * 0.5)).toarray()
    a = 0.6 * a if dt else a - 0.7 * np.eye(len(a))
    b = sparse.block_diag(list(rng.uniform(0.5, 2, (nodes, width, 1)))).toarray()
    r = np.diag(rng.uniform(0.5, 2, nodes)) + full_r * network.T @ network
    kept = slice(None, None, 1 + few)
    b = b[:, kept]
    r = r[kept, kept]
    q = np.diag(rng.uniform(0.5, 2, len(a)) * (rng.random(len(a)) > 0.6 * singular))
    n = cross * 0.3 * b * rng.normal(size=b.shape)
    z = final * np.diag(rng.uniform(0, 3, len(a))) * (horizon is not None)
    q = symmetric(q + n @ np.linalg.solve(r, n.T))
    return MatrixProblem(a, b, q, r, n, z, dt, horizon, width)


def under_gain(problem, gain, method="auto", tol=1e-10):
    """A controller that runs a chosen constant gain K on the plant of `problem`.

    Where inputs have no effect, u = -K x minimises xᵀP x + (u + K x)ᵀr (u + K x) for any P. With
    P the running cost of `problem` under K, that design also gives the costs of `problem`.
    """
    _, b, q, r, n, _ = problem.matrices
    gain = sparse.csr_array(gain)
    effort = gain.T @ r @ gain
    design = replace(
        problem,
        a=(problem.dt - 1) * sparse.identity(problem.n_states),
        b=0 * b,
        q=symmetric(q - 2 * n @ gain + 2 * effort),
        n=gain.T @ r,
    )
    applied = design.lqr(method, tol).apply_to(problem.system())
    assert_close(applied.gain(), gain.toarray(), 1e-15)
    return applied


def assert_optimal(lqr, problem, tol=1e-8):
    """Controls, costs, responses and the gain, for a batch of states."""
    full = problem.full
    x = problem.states()
    ticks = problem.some_ticks()
    for tick in ticks[:2]:
        assert_close(lqr.control(x, tick), -full.gain(tick) @ x, tol)
    assert_close(lqr.cost(x), full.optimal_cost(x), tol)
    assert_response(lqr, problem, x, ticks, full.gain, tol)
    assert_close(lqr.gain(ticks[1]), full.gain(ticks[1]), tol)


def assert_response(controller, problem, x, ticks, gain, tol):
    """The motion under this gain function: of all nodes, and from the second tick of two."""
    states = problem.full.states(x, ticks, gain)
    inputs = problem.full.inputs(states, ticks, gain)
    response = controller.simulate(x, ticks)
    assert_close(np.vstack([response.states, response.inputs]), np.vstack([states, inputs]), tol)

    def of_two_nodes(signals, width):
        return signals[np.isin(np.arange(len(signals)) // width, [0, 2])][..., 1:]

    response = controller.simulate(x, ticks[1:], nodes=["n0", "n2"])
    expected = of_two_nodes(states, problem.width), of_two_nodes(inputs, problem.inputs_per_node)
    assert_close(np.vstack([response.states, response.inputs]), np.vstack(expected), tol)


def assert_filter_corrects(problem, method):
    """What the filter with sensors on two nodes makes of a first measurement."""
    size = problem.n_states
    kalman = GraphonKalman(problem.system(), 1, 1, measured=["n0", "n1"], method=method, tol=1e-9)
    solver = control.dlqe if problem.dt else control.lqe
    gain = solver(problem.full.A, np.eye(size), np.eye(2, size), np.eye(size), np.eye(2))[0]
    y = np.array([1.0, -2])
    moved = kalman.to_iosystem().dynamics(0, np.zeros(size), np.r_[y, np.zeros(size)])
    assert_close(moved, gain @ y, 1e-8)

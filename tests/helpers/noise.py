"""Noisy plants with their full matrices, and random numbers that reveal a path's covariance."""

from dataclasses import dataclass
from typing import Any

import control
import networkx as nx
import numpy as np
from scipy.linalg import block_diag

from graphon_control import GraphonKalman, GraphonLQR, GraphonSystem, StepGraphon, W, per_node

from .references import stationary, symmetric

KINDS = ["decoupled", "actuated", "input_network", "measured", "unlike", "directed", "unlike noise"]


@dataclass
class Case:
    """Nodes with two states, one input, one sensor and `g.shape[1] / size` noises."""

    system: GraphonSystem
    terms: dict[str, Any]
    size: int
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    g: np.ndarray
    qn: np.ndarray
    rn: np.ndarray
    q: np.ndarray
    Q: Any

    @property
    def discrete(self):
        return bool(self.system.dt)

    @property
    def intensity(self):
        return symmetric(self.g @ self.qn @ self.g.T)

    def kalman(self, **options):
        return GraphonKalman(self.system, **self.terms, **options)

    def lqr(self, **options):
        return GraphonLQR(self.system, self.Q, **options)

    def lqe(self):
        """L, P and the poles."""
        solver = control.dlqe if self.discrete else control.lqe
        gain, covariance, _ = solver(self.a, np.eye(len(self.a)), self.c, self.intensity, self.rn)
        return gain, covariance, np.linalg.eigvals(self.a - gain @ self.c)

    def output_loop(self, gain):
        """The dynamics and the noise intensity of (x, x̂) under u = -gain x̂."""
        seen, steered = (observer := self.lqe()[0]) @ self.c, self.b @ gain
        dynamics = np.block([[self.a, -steered], [seen, self.a - steered - seen]])
        return dynamics, block_diag(self.intensity, observer @ self.rn @ observer.T)

    def state_cost(self, gain):
        covariance = stationary(self.a - self.b @ gain, self.intensity, self.discrete)
        return np.trace((self.q + gain.T @ gain) @ covariance) / self.size

    def output_cost(self, gain):
        covariance = stationary(*self.output_loop(gain), self.discrete)
        return np.trace(block_diag(self.q, gain.T @ gain) @ covariance) / self.size


def case(kind="decoupled", dt=0, size=5, seed=0):
    rng, directed = np.random.default_rng(seed), kind == "directed"
    graph = nx.gnm_random_graph(size, 2 * size - 3, seed=seed, directed=directed)
    w = nx.to_numpy_array(graph) * rng.uniform(0.1, 0.3, (size, size))
    w, one = w if directed else symmetric(w), np.eye(size)
    if kind == "input_network":  # of low rank, or the two would span every direction
        w = np.outer(w.sum(axis=0), w.sum(axis=0))
    a0 = np.array([[0.7, 0.4], [-0.4, 0.6]] if dt else [[0, 1], [-1, -0.3]])
    a1, b0, c1, g1 = (rng.normal(size=shape) / 4 for shape in [(2, 2), (2, 1), (1, 2), (2, 2)])
    b0, c0, qn0 = b0 + [[0], [1]], np.array([[1, 0.2]]), np.array([[1, 0.3], [0.3, 0.5]])
    A, a = a0 + a1 * W, np.kron(one, a0) + np.kron(w, a1)
    B, b, options = b0, np.kron(one, b0), {}
    terms = {"QN": qn0 + W.T * W, "RN": 0.5 + W * W.T, "C": c0 + c1 * W, "G": 1 + g1 * W}
    qn, rn = np.kron(one, qn0) + np.kron(w.T @ w, np.eye(2)), 0.5 * one + w @ w.T
    c, g = np.kron(one, c0) + np.kron(w, c1), np.eye(2 * size) + np.kron(w, g1)
    some, levels = [3, 0, *range(4, size)], rng.uniform(0.5, 1.5, size)
    if kind == "actuated":
        options, b = {"actuated": some}, b[:, some]
    elif kind == "input_network":
        other = np.outer(levels, levels) / size
        options, B, b = {"input_network": other}, b0 * (1 + W), np.kron(one + other, b0)
    elif kind == "measured":
        terms["measured"], c, rn = some, c[some], rn[np.ix_(some, some)]
    elif kind == "unlike":
        A, a = A - per_node(levels / 10), a - np.diag(np.repeat(levels / 10, 2))
    elif kind == "unlike noise":
        terms.update(QN=per_node(levels), RN=per_node(levels**2), G=[[0], [1]])
        qn, rn, g = np.diag(levels), np.diag(levels**2), np.kron(one, [[0], [1]])
    network = StepGraphon(w, directed="listens") if directed else w
    system = GraphonSystem(network, A, B, coupling="adjacency", dt=dt, **options)
    Q, q = np.diag([2, 1]) + W.T * W, np.kron(one, np.diag([2, 1])) + np.kron(w.T @ w, np.eye(2))
    return Case(system, terms, size, a, b, c, g, qn, symmetric(rn), q, Q)


class UnitDraws(np.random.Generator):
    """Gives each random number a trace of its own, in which it is 1 and all others are 0.

    A path is linear in those numbers, so paths @ paths.T is then its exact covariance.
    """

    def __init__(self):
        super().__init__(np.random.PCG64(0))
        self.used = 0

    def standard_normal(self, shape):
        count = int(np.prod(shape[:-1]))
        self.used += count
        return np.eye(count, shape[-1], self.used - count).reshape(shape)


def unit_paths(simulate, n_states):
    """The response with one trace for each random number. `simulate` takes x0 and a seed."""
    simulate(np.zeros((n_states, 1)), counter := UnitDraws())
    response = simulate(np.zeros((n_states, counter.used + 1)), draws := UnitDraws())
    assert draws.used <= counter.used + 1
    return response


def by_time(*signals):
    """From (signals, traces, times) to rows that are time-major."""
    stacked = np.concatenate(signals)
    return stacked.transpose(2, 0, 1).reshape(-1, stacked.shape[1])

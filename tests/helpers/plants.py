"""Networks, plants and weights as a user writes them, some with their full matrices beside."""

from typing import NamedTuple

import control
import networkx as nx
import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from graphon_control import GraphonLQR, GraphonSystem, StepGraphon, W, per_node

from .references import Full, laplacian, operator

# The coefficients of each term in W, lowest power first.
PAPER = {"A": [2, 1], "B": [1, 0.5], "Q": [1, -2, 1], "Qf": [1, -2, 1]}
SCALAR = {"A": [0.3, 1], "B": [1, 0.4], "Q": [1, -1, 1], "R": [0.5], "N": [0.2], "Qf": [2, 1]}
MATRIX = {
    "A": [[[0, 1], [-0.5, -0.2]], [[0, 0], [-0.4, 0.3]]],
    "B": [[[0.1], [1]], [[0], [0.3]]],
    "Q": [[[2, 0.3], [0.3, 1]], [[0.5, 0], [0, 0]]],
    "R": [0.7],
    "N": [[[0.1], [0.2]]],
    "Qf": [[[1, 0], [0, 3]]],
}

NOMINAL_SPEED = 120 * np.pi
ANGLE = np.diag([1.0, 0, 0])


def random_state(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def random_network(size, seed=0):
    entries = random_state(size, size, seed=seed)
    return (entries + entries.T) / 2


def low_rank_network(size, rank, seed):
    factor = random_state(size, rank, seed=seed)
    return factor @ factor.T


def digraph(size, seed=0, arcs=4, spread=0.5):
    """Each node listens to so many random ones, with weights that add up to about 1.

    The `seed` may be a generator. Without a `spread` the weights are equal, and take no draw.
    """
    rng = np.random.default_rng(seed)
    ends = np.repeat(np.arange(size), arcs), rng.integers(size, size=arcs * size)
    weights = rng.uniform(1 - spread, 1 + spread, arcs * size) if spread else np.ones(arcs * size)
    return sparse.csr_array((weights / arcs, ends), (size, size))


def path_laplacian(size):
    return laplacian(sparse.diags([1.0, 1.0], [-1, 1], (size, size)))


class Watched(LinearOperator):
    """A network that counts its products. Each first calls `hook` with its number."""

    def __init__(self, matrix):
        super().__init__(float, matrix.shape)
        self.matrix = matrix
        self.count = 0
        self.hook = None

    def _times(self, matrix, x):
        self.count += 1
        if self.hook:
            self.hook(self.count)
        return matrix @ x

    def _matmat(self, x):
        return self._times(self.matrix, x)

    def _rmatmat(self, x):
        return self._times(self.matrix.T, x)


def polynomial(coefficients):
    """Lowest power first."""
    return sum(np.asarray(c) * W**k for k, c in enumerate(coefficients))


def design(network, data, coupling="graphon", dt=0, input_network=None, **options):
    terms = {name: polynomial(coefficients) for name, coefficients in data.items()}
    if options.get("horizon") is None:
        terms.pop("Qf", None)
    plant = terms.pop("A"), terms.pop("B", 1)
    system = GraphonSystem(network, *plant, coupling=coupling, dt=dt, input_network=input_network)
    return GraphonLQR(system, **terms, **options)


def pair(data, dt=0, horizon=None, network=None, input_network=None, **options):
    """A design under the spectral coupling, and its full matrices."""
    network = random_network(6) if network is None else network
    lqr = design(network, data, "spectral", dt, input_network, horizon=horizon, **options)
    g = None if input_network is None else operator(input_network, "spectral")
    return lqr, Full(operator(network, "spectral"), data, horizon, bool(dt), g)


def vector_data(seed, n=2, m=1, cross=True):
    """Non-normal, often unstable nodes, with costs that are valid for |λ| ≤ 1."""
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((n + m, n + m))
    weight = root @ root.T + 0.3 * np.eye(n + m)
    data = {
        "A": [rng.standard_normal((n, n)) + 2 * np.eye(n, k=1), 0.5 * rng.standard_normal((n, n))],
        "B": [rng.standard_normal((n, m)), 0.1 * rng.standard_normal((n, m))],
        "Q": [weight[:n, :n], 0.2 * np.eye(n)],
        "R": [weight[n:, n:], 0, 0.5],
        "Qf": [np.eye(n), 0.5],
    }
    return {**data, "N": [weight[:n, n:]]} if cross else data


def unlike_operators(size, dt=0, horizon=None, inputs=None, **options):
    """A design whose six matrices are all known by their products only, and its full matrices."""
    w = digraph(size).toarray()
    one = np.eye(size)
    leak = np.linspace(0.5, 1, size) * (0.2 if dt else 1)
    kept = range(inputs or size)
    network = StepGraphon(aslinearoperator(w), directed="listens")
    A = W - per_node(leak)
    system = GraphonSystem(network, A, 1 + W / 4, coupling="adjacency", dt=dt, actuated=kept)
    final = {"Qf": W * W.T, "horizon": horizon} if horizon else {}
    lqr = GraphonLQR(system, 1 + W.T * W, 2 + W * W.T, N=W / 5, **final, **options)
    plant = w - np.diag(leak), (one + w / 4)[:, kept]
    weights = one + w.T @ w, (2 * one + w @ w.T)[np.ix_(kept, kept)], w[:, kept] / 5, w @ w.T
    return lqr, Full.of(size, *plant, *weights, horizon, bool(dt))


def one_node(A, B, Q, R=1, dt=0, **options):
    return GraphonLQR(GraphonSystem([[0]], A, B, dt=dt), Q, R, **options)


def heat(size, A=-W, **options):
    return GraphonSystem(nx.path_graph(size), A, coupling="laplacian", **options)


class Grid(NamedTuple):
    """The package's plant, Q and B, then the full A, B and Q."""

    system: GraphonSystem
    weight: object
    kick: object
    A: np.ndarray
    B: np.ndarray
    Q: np.ndarray

    def gain(self):
        """By python-control, with every angle measured from that of the first generator."""
        relative = np.eye(len(self.A))[1:]
        relative[2::3, 0] = -1
        reduced = relative @ self.A[:, 1:], relative @ self.B, self.Q[1:, 1:]
        return control.lqr(*reduced, np.eye(self.B.shape[1]), method="scipy")[0] @ relative


def stiff_grid(size, batteries, seed=0):
    """Every fourth bus has a generator with a governor. The others are loads with little damping.

    A load's angle is a million times faster than a governor. Two idle states pad its node.
    """
    rng = np.random.default_rng(seed)
    lines = np.zeros((size, size))
    for bus in range(size):
        lines[bus, (bus + 1) % size] = rng.uniform(30, 300)
        lines[bus, (bus + 7) % size] = rng.uniform(10, 100) * (bus % 3 == 0)
    lines += lines.T
    own, pull, push, speed = [], [], [], []
    for bus in range(size):
        if bus % 4:
            damping = rng.uniform(0.1, 0.15) / NOMINAL_SPEED
            own.append(np.diag([0, -1, -1]))
            push.append([[1 / damping], [0], [0]])
            speed.append(np.zeros((3, 3)))
        else:
            rating = rng.uniform(5, 10) / NOMINAL_SPEED
            own.append([[0, 1, 0], [0, -0.2, 0.1 / rating], [0, -4 * rating, -0.2]])
            push.append([[0], [0.1 / rating], [0]])
            speed.append(np.diag([0, 100 * rating, 0]))
        pull.append(-np.array(push[-1]) @ ANGLE[:1])
    own, pull, push, speed = map(np.array, (own, pull, push, speed))
    system = GraphonSystem(
        lines,
        per_node(own) + per_node(pull) * W,
        per_node(push),
        coupling="laplacian",
        actuated=batteries,
    )
    return Grid(
        system,
        ANGLE * W + per_node(speed),
        per_node(push),
        block_diag(*own) + block_diag(*pull) @ np.kron(laplacian(lines), np.eye(3)),
        block_diag(*push)[:, batteries],
        np.kron(laplacian(lines), ANGLE) + block_diag(*speed),
    )

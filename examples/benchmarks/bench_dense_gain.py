"""The dense Riccati solution of a coupled plant, timed in turn with python-control."""

from collections.abc import Callable

import control
import numpy as np
from bench_coupled import node_parameters, unlike_nodes
from measuring import SLYCOT, duration, error, row, speedup, timed
from problems import random_digraph, random_state
from scipy import linalg

from graphon_control import GraphonLQR, GraphonSystem, W, per_node

NOMINAL_SPEED = 120 * np.pi
GOVERNOR_SECONDS = 0.01
BUSES_PER_GENERATOR = 4

Task = Callable[[], np.ndarray]


def compare(work: str, ours: Task, peer: Task, exact: np.ndarray, target: str, quick: bool) -> None:
    """Print the median times of both, and their errors."""
    rounds = [(timed(ours), timed(peer)) for _ in range(1 if quick else 3)]
    our_time, peer_time = np.median([[taken for taken, _ in each] for each in rounds], axis=0)
    our_error, peer_error = (error(result, exact) for _, result in rounds[0])
    row(f"control.lqr {SLYCOT}", f"{duration(peer_time)}, {peer_error}")
    row(work, f"{speedup(our_time, peer_time)}, {our_error}", target)


def exact_gain(A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray) -> np.ndarray:
    """That of control.lqr, which is inaccurate on a stiff plant, after two steps of Newton."""
    gain, S, _ = control.lqr(A, B, Q, R)
    for _ in range(2):
        residual = Q + A.T @ S + S @ A - gain.T @ R @ gain
        step = linalg.solve_continuous_lyapunov((A - B @ gain).T, -residual)
        S = S + (step + step.T) / 2
        gain = np.linalg.solve(R, B.T @ S)
    return gain


def whole_gain_of_unlike_nodes(quick: bool) -> None:
    size = 50 if quick else 1000
    arcs = random_digraph(size)
    parameters = node_parameters(size)
    leak, B, Q = map(np.diag, parameters)
    matrices = arcs.T.toarray() / 5 - leak, B, Q, np.eye(size)

    def ours() -> np.ndarray:
        return unlike_nodes(arcs, parameters).gain()

    def peer() -> np.ndarray:
        return control.lqr(*matrices)[0]

    print(f"The whole gain of {size:,} unlike nodes on a random digraph")
    compare("matrix to whole gain", ours, peer, exact_gain(*matrices), "3x", quick)


def kron_reduced_lines(generators: int) -> np.ndarray:
    """The dense weights between the generators of a meshed ring, once its loads are eliminated."""
    rng = np.random.default_rng(0)
    size = BUSES_PER_GENERATOR * generators
    buses = np.arange(size)
    lines = np.zeros((size, size))
    lines[buses, (buses + 1) % size] = rng.uniform(30, 300, size)
    lines[buses, (buses + 7) % size] = rng.uniform(10, 100, size)
    lines[buses[::3], rng.permutation(size)[::3]] += 20
    lines += lines.T
    kept = buses % BUSES_PER_GENERATOR == 0
    loads = (np.diag(lines.sum(axis=1)) - lines)[np.ix_(~kept, ~kept)]
    feeders = lines[np.ix_(~kept, kept)]
    reduced = lines[np.ix_(kept, kept)] + feeders.T @ np.linalg.solve(loads, feeders)
    np.fill_diagonal(reduced, 0)
    return (reduced + reduced.T) / 2


def dense_swing_model(quick: bool) -> None:
    """Each generator has an angle, a speed and a governor. The common angle costs nothing."""
    generators = 16 if quick else 233
    lines = kron_reduced_lines(generators)
    ratings = 10 ** np.random.default_rng(1).uniform(-1.5, 1, generators) / NOMINAL_SPEED
    fast = 1 / GOVERNOR_SECONDS
    own = np.array([[[0, 1, 0], [0, -0.2, 0.1 / s], [0, -20 * s * fast, -fast]] for s in ratings])
    push = np.array([[[0], [0.1 / s], [0]] for s in ratings])
    pull = -push @ np.eye(1, 3)
    speed = np.array([np.diag([0, 100 * s, 0]) for s in ratings])
    angle = np.diag([1.0, 0, 0])
    x = random_state(3 * generators)

    laplacian = np.diag(lines.sum(axis=1)) - lines
    A = linalg.block_diag(*own) + linalg.block_diag(*pull) @ np.kron(laplacian, np.eye(3))
    B = linalg.block_diag(*push)
    Q = linalg.block_diag(*speed) + np.kron(laplacian, angle)
    # control.lqr cannot leave a costless mode alone, so it gets the angles less the first one.
    differences = np.eye(len(A))
    differences[::3, 0] = -1
    differences = differences[1:]
    grounded = differences @ A[:, 1:], differences @ B, Q[1:, 1:], np.eye(generators)

    def ours() -> np.ndarray:
        dynamics = per_node(own) + per_node(pull) * W
        system = GraphonSystem(lines, dynamics, per_node(push), coupling="laplacian")
        return GraphonLQR(system, angle * W + per_node(speed), method="dense").control(x)

    def peer() -> np.ndarray:
        return -control.lqr(*grounded)[0] @ differences @ x

    print(f"A Kron-reduced grid with unlike inertias and fast governors, {len(A):,} states")
    exact = -exact_gain(*grounded) @ differences @ x
    compare('matrix to first control, method="dense"', ours, peer, exact, "1x", quick)

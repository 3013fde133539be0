"""The Kalman filter, the average cost and noisy simulation."""

from functools import partial

import control
import numpy as np
from measuring import (
    SLYCOT,
    beside_bare_loop,
    duration,
    error,
    median_seconds,
    row,
    seconds,
    speedup,
    timed,
)
from problems import (
    PUSH,
    dense_network,
    large_network_method,
    oscillators,
    random_graph,
    stable_plant,
)
from scipy import sparse

from graphon_control import Diagnostics, GraphonKalman, GraphonLQG, GraphonLQR, GraphonSystem

POSITION = np.array([[1, 0]])


def position_filter(system: GraphonSystem) -> GraphonKalman:
    """For oscillators with noisy forces and measured positions."""
    return GraphonKalman(system, 1, 1, C=POSITION, G=PUSH)


def kalman(quick: bool) -> None:
    print("Damped oscillators on a dense network: noisy forces, measured positions")
    size = 20 if quick else 500
    matrix = dense_network(size)
    identity = np.eye(size)
    A = oscillators(matrix).to_statespace().A

    def classical_gain() -> np.ndarray:
        G = np.kron(identity, PUSH)
        C = np.kron(identity, POSITION)
        return control.lqe(A, G, C, identity, identity)[0]

    def gain() -> np.ndarray:
        return position_filter(oscillators(matrix)).gain()

    peer, peer_gain = timed(classical_gain)
    ours = median_seconds(gain)
    row(f"{size} nodes: control.lqe {SLYCOT}", duration(peer))
    row("  matrix to dense gain", f"{speedup(ours, peer)}, {error(gain(), peer_gain)}", "100x")


def costs_by_moments(matrix: sparse.csr_array, degree: int = 40, vectors: int = 32) -> list[float]:
    """Both costs by another route: closed forms in Chebyshev moments of other random vectors."""
    radius = abs(matrix).sum(axis=1).max()
    rng = np.random.default_rng(1)
    moments = np.zeros(degree + 1)
    for _ in range(vectors // 8):
        earlier = rng.choice([-1.0, 1.0], (matrix.shape[0], 8))
        later = matrix @ earlier / radius
        first = np.array([1, (earlier * later).mean()])
        sums = list(first)
        while len(sums) <= degree:
            earlier, later = later, 2 / radius * (matrix @ later) - earlier
            sums += list(2 * np.array([(earlier**2).mean(), (earlier * later).mean()]) - first)
        moments += np.array(sums[: degree + 1]) * 8 / vectors

    def riccati(x: np.ndarray) -> np.ndarray:
        a = radius * x / 12 - 1
        return a + np.hypot(a, 1)

    def lqg_cost(x: np.ndarray) -> np.ndarray:
        return riccati(x) ** 3 + riccati(x)

    interpolate = np.polynomial.chebyshev.chebinterpolate
    return [interpolate(cost, degree) @ moments for cost in (riccati, lqg_cost)]


def average(quick: bool) -> None:
    print("A random graph of mean degree 10: A = W / 12 - 1, and unit weights")
    size = 1600 if quick else 10**6
    matrix = random_graph(size)
    method = large_network_method(quick)

    def state_feedback() -> tuple[float, Diagnostics]:
        lqr = GraphonLQR(stable_plant(matrix), Q=1, method=method)
        cost = lqr.average_cost(1)
        return cost, lqr.diagnostics

    def output_feedback() -> tuple[float, Diagnostics]:
        lqr = GraphonLQR(stable_plant(matrix), Q=1, method=method)
        lqg = GraphonLQG(lqr, GraphonKalman(lqr.system, 1, 1, method=method))
        cost = lqg.average_cost()
        return cost, lqg.diagnostics

    names = ("state feedback", "LQG")
    tasks = (state_feedback, output_feedback)
    for name, task, reference in zip(names, tasks, costs_by_moments(matrix)):
        cost, diagnostics = task()
        standard_error = diagnostics.standard_error
        figure = beside_bare_loop(matrix, task, diagnostics.products, repeats=3)
        row(f"{size:,} nodes to the cost, {name}", figure)
        gap = abs(cost / reference - 1)
        figure = f"off by {gap:.3%}, standard error {standard_error / cost:.3%}"
        row(f"    {cost:.6f}", figure, "0.1%")


def dense_paths(size: int, rng: np.random.Generator) -> None:
    matrix = dense_network(size)
    measurements = rng.standard_normal((size, size))
    even = np.linspace(0, 50, size)
    uneven = np.sort(rng.uniform(0, 50, size))

    def estimate(times: np.ndarray) -> object:
        return position_filter(oscillators(matrix)).estimate(times, measurements)

    for name, times in (("even", even), ("uneven", uneven)):
        taken = seconds(partial(estimate, times))
        row(f"{size} nodes: estimate from {size} {name} samples", duration(taken))

    system = oscillators(matrix)
    lqg = GraphonLQG(GraphonLQR(system, Q=1), position_filter(system))
    rest = np.zeros(2 * size)
    taken = seconds(lambda: lqg.simulate(rest, even, seed=0))
    row(f"  LQG path at {size} times", duration(taken))


def sparse_paths(size: int, rng: np.random.Generator) -> None:
    system = oscillators(random_graph(size), "laplacian")
    lqr = GraphonLQR(system, Q=1)
    estimator = position_filter(system)
    times = np.linspace(0, 1, 11)
    measurements = rng.standard_normal((size, len(times)))
    rest = np.zeros(2 * size)

    print(f"  {size:,} nodes, {5 * size:,} edges, Laplacian coupling, 10 steps")
    taken = seconds(lambda: estimator.estimate(times, measurements))
    row("  estimate", f"{duration(taken)}, {estimator.diagnostics.products} products done")
    taken = seconds(lambda: lqr.simulate(rest, times, noise=1, G=PUSH, seed=0))
    row("  noisy path", f"{duration(taken)}, {lqr.diagnostics.products} products done")


def paths(quick: bool) -> None:
    print("Damped oscillators: noisy forces, measured positions")
    rng = np.random.default_rng(0)
    dense_paths(20 if quick else 500, rng)
    sparse_paths(160 if quick else 10**5, rng)

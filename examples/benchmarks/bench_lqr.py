"""LQR of identical nodes on an undirected network."""

from functools import partial
from typing import Any

import control
import numpy as np
from measuring import (
    SLYCOT,
    duration,
    error,
    median_seconds,
    report_controls,
    row,
    speedup,
    table_row,
    timed,
)
from problems import (
    dense_network,
    large_network_method,
    leaky_plant,
    oscillators,
    paper_lqr,
    random_graph,
    random_state,
    read_unweighted,
    small_world,
)
from scipy import sparse

from graphon_control import (
    Controller,
    GraphonLQR,
    GraphonSystem,
    Polynomial,
    SpectralApproximation,
    W,
    graphons,
)

METHODS = ("eig", "matrix-free", "auto")


def classical_gain(system: GraphonSystem, Q: np.ndarray) -> tuple[float, np.ndarray]:
    """The seconds that `control.lqr` takes, and its gain."""
    plant = system.to_statespace()
    taken, solution = timed(
        lambda: control.lqr(plant.A, plant.B, (Q + Q.T) / 2, np.eye(plant.ninputs))
    )
    return taken, solution[0]


def dense_infinite_horizon(size: int, control_target: str) -> None:
    matrix = dense_network(size)
    x = random_state(size)
    distance = np.eye(size) - matrix / size
    peer, peer_gain = classical_gain(paper_lqr(matrix).system, distance @ distance)
    row(f"{size:,} nodes: control.lqr {SLYCOT}", duration(peer))

    def gain() -> np.ndarray:
        return paper_lqr(matrix).gain()

    def eigh_and_product() -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * values) @ vectors.T

    def first_control() -> np.ndarray:
        return paper_lqr(matrix).control(x)

    ours = median_seconds(gain)
    least = median_seconds(eigh_and_product)
    row("  matrix to dense gain", f"{speedup(ours, peer)}, {error(gain(), peer_gain)}", "50x")
    row("  the same, over one eigh and one product", f"{ours / least:.2f}", "1.5 at most")

    ours = median_seconds(first_control, 15)
    figure = f"{speedup(ours, peer)}, {error(first_control(), -peer_gain @ x)}"
    row("  matrix to first control", figure, control_target)


def dense_finite_horizon(size: int) -> None:
    matrix = dense_network(size)
    comparison = paper_lqr(matrix, horizon=1.0).compare()
    peer = comparison.reference_seconds
    ours = median_seconds(lambda: paper_lqr(matrix, horizon=1.0).gain())
    row(f"{size:,} nodes, T = 1: integrated Riccati equation", duration(peer))
    row("  matrix to dense gain", f"{speedup(ours, peer)}, error {comparison.gain_error:.0e}")


def dense(quick: bool) -> None:
    size = 50 if quick else 1000
    dense_infinite_horizon(size, "500x")
    dense_infinite_horizon(2 * size, "2,000x")
    dense_finite_horizon(size)


def million(quick: bool) -> None:
    print("Mean degree 10; adjacency coupling, with W / 12 for W")
    largest = 2500 if quick else 10**6
    method = large_network_method(quick)
    for size, horizon in ((largest // 10, 1.0), (largest, 1.0), (largest, None)):
        matrix = random_graph(size)
        print(f"  {size:,} nodes, {5 * size:,} edges, horizon {horizon}")
        design = partial(paper_lqr, matrix, W / 12, "adjacency", horizon=horizon, method=method)
        report_controls(matrix, design, random_state(size))


def dense_oscillators(size: int) -> None:
    matrix = dense_network(size)

    def gain() -> np.ndarray:
        return GraphonLQR(oscillators(matrix), Q=1).gain()

    peer, peer_gain = classical_gain(oscillators(matrix), np.eye(2 * size))
    ours = median_seconds(gain)
    row(f"{size} nodes: control.lqr {SLYCOT}", duration(peer))
    row("  matrix to dense gain", f"{speedup(ours, peer)}, {error(gain(), peer_gain)}", "100x")


def sparse_oscillators(size: int, method: str) -> None:
    matrix = random_graph(size)

    def design() -> GraphonLQR:
        return GraphonLQR(oscillators(matrix, "laplacian"), Q=1, method=method)

    print(f"  {size:,} nodes, {5 * size:,} edges, Laplacian coupling")
    report_controls(matrix, design, random_state(2 * size))


def vector(quick: bool) -> None:
    dense_oscillators(25 if quick else 500)
    sparse_oscillators(250 if quick else 10**5, large_network_method(quick))


def compare_methods(kind: str, matrix: Any, w: Polynomial, repeats: int) -> None:
    size = matrix.shape[0]
    x = random_state(size)

    def first_control(method: str) -> np.ndarray:
        return paper_lqr(matrix, w, "adjacency", method=method).control(x)

    times = [median_seconds(partial(first_control, method), repeats) for method in METHODS]
    table_row(f"{kind:<8}{size:>6,} nodes", *map(duration, times))


def thresholds(quick: bool) -> None:
    sizes = (5, 8, 10, 15, 25, 50, 100) if quick else (100, 150, 200, 300, 500, 1000, 2000)
    repeats = 1 if quick else 5
    table_row("matrix to first control", *METHODS)
    for size in sizes:
        compare_methods("dense", dense_network(size), W / size, repeats)
        compare_methods("sparse", random_graph(size), W / 12, repeats)


def report_cost(work: str, controller: Controller, n_states: int) -> None:
    taken, _ = timed(lambda: controller.cost(random_state(n_states)))
    row(work, f"{duration(taken)}, {controller.diagnostics.products:,} products")


def applied_design(size: int, R: float, remark: str = "") -> None:
    graphon = graphons.block_model([[0.6, 0.1], [0.1, 0.7]])
    applied = paper_lqr(graphon, horizon=1.0, R=R).apply_to(graphon.sample(size, seed=0))
    report_cost(f"apply_to {size:,} nodes{remark}: cost", applied, size)


def two_hops(size: int) -> None:
    system = oscillators(random_graph(size, edges_per_node=3), "laplacian")
    approximation = SpectralApproximation(GraphonLQR(system, Q=1, horizon=5.0), hops=2)
    report_cost(f"{size:,} oscillators, 2 hops, T = 5: fit and cost", approximation, 2 * size)


def lattice_radius(side: int, axes: int) -> None:
    """One step of x -> W x shows the spectral radius that was found. A lattice's is known."""
    path = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    matrix = sparse.csr_array(path if axes == 1 else sparse.kronsum(path, path))
    radius = 2 * axes * np.cos(np.pi / (side + 1))

    def step() -> np.ndarray:
        plant = GraphonSystem(matrix, A=W, B=0, coupling="spectral", dt=True)
        return plant.simulate(np.ones(matrix.shape[0]), [0, 1]).states[..., -1].ravel()

    taken, moved = timed(step)
    name = f"a path of {side:,}" if axes == 1 else f"a {side} x {side} grid"
    figure = f"{duration(taken)}, {error(moved, matrix.sum(axis=1) / radius)}"
    row(f'coupling="spectral" on {name}', figure)


def hard(quick: bool) -> None:
    applied_design(80 if quick else 1600, R=1)
    applied_design(20 if quick else 400, R=1e-8, remark=", stiff (R = 1e-8)")
    two_hops(30 if quick else 12_000)
    lattice_radius(2500 if quick else 10**6, axes=1)
    lattice_radius(15 if quick else 300, axes=2)


def few_hop_bound(lqr: GraphonLQR, hops: int) -> None:
    taken, bound = timed(lambda: SpectralApproximation(lqr, hops=hops).cost_bound)
    work = f"  cost_bound with {hops} hops, A = W - 0.5, Q = 1"
    target = "1.001 on the power grid" if hops == 2 else ""
    row(work, f"{bound:.6f} in {duration(taken)}", target)


def network(quick: bool, path: str | None) -> None:
    generated_size = 50 if quick else 5000
    matrix = read_unweighted(path, symmetrize="max") if path else small_world(generated_size)
    size = matrix.shape[0]
    name = path or "A small world"
    print(f"{name}: {size:,} nodes, {matrix.nnz // 2:,} edges, spectral coupling")
    design = partial(paper_lqr, matrix, W, "spectral", horizon=1.0)
    report_controls(matrix, design, random_state(size))
    lqr = GraphonLQR(leaky_plant(matrix), Q=1)
    for hops in (1, 2, 3):
        few_hop_bound(lqr, hops)

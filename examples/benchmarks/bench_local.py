"""Bounds and design times of local controllers.

    python examples/benchmark_local.py               a generated grid, and SparseLQR (a few minutes)
    python examples/benchmark_local.py power.gml     your own network, unweighted, for the grid
    python examples/benchmark_local.py --quick       tiny sizes, to see that it runs

Each time is that of one design from scratch, with its cost ratio.
"""

import argparse
import time
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

import graphon_control as gc
from graphon_control import GraphonLQR, GraphonSystem, SparseLQR, SpectralApproximation, W

PUSH, SPRING = np.array([[0], [1]]), np.array([[0, 0], [1, 0]])
SWING = np.array([[0, 1], [0, -0.1]]) - SPRING * W
# A, B, Q and the horizon.
PLANTS = {
    "A = -W, Q = 1": (-W, 1, 1, None),
    "A = -W, Q = W": (-W, 1, W, None),
    "swing": (SWING, PUSH, np.diag([1, 0]) * W + np.diag([0, 1]), None),
    "A = -W, Q = 1, horizon 5": (-W, 1, 1, 5.0),
}


def row(work: str, figure: str, start: float) -> None:
    print(f"  {work:<44}{figure:<56}{time.perf_counter() - start:7.2f} s", flush=True)


def polynomials(adjacency: Any) -> None:
    print(f"SpectralApproximation on the Laplacian of {adjacency.shape[0]:,} nodes")
    for name, (A, B, Q, horizon) in PLANTS.items():
        for hops in (1, 2, 3):
            start = time.perf_counter()
            system = GraphonSystem(adjacency, A, B, coupling="laplacian")
            bound = SpectralApproximation(
                GraphonLQR(system, Q, horizon=horizon), hops=hops
            ).cost_bound
            row(f"{name}, hops={hops}", f"cost_bound {bound:.4f}", start)


def losses(local: SparseLQR) -> str:
    return f"loses {local.mean_cost_ratio - 1:.3%}, cost_bound {local.cost_bound:.3f}"


def masses(size: int) -> None:
    print(f"SparseLQR on a chain of {size} masses")
    A = np.array([[0, 1], [-2, 0]]) + SPRING * W
    for hops in (0, 1):
        start = time.perf_counter()
        system = GraphonSystem(nx.path_graph(size), A, PUSH, coupling="adjacency")
        local = SparseLQR(GraphonLQR(system, Q=1, R=10), hops, covariance=np.diag([0, 1]))
        row(f"hops={hops}", losses(local), start)


def random_points(sizes: tuple[int, ...]) -> None:
    print("SparseLQR on unstable units at random points, one a unit of area, with links below 2")
    for size in sizes:
        points = np.random.default_rng(0).uniform(0, np.sqrt(size), (size, 2))
        distances = np.linalg.norm(points[:, None] - points, axis=2)
        weights, A = np.exp(-distances) - np.eye(size), np.array([[1, 1], [1, 2]]) + W
        lqr = GraphonLQR(GraphonSystem(weights, A, PUSH, coupling="adjacency"), Q=1)
        plant, cut = lqr.system.to_statespace(), lqr.gain() * (distances < 2).repeat(2, axis=1)
        growth = np.linalg.eigvals(plant.A - plant.B @ cut).real.max()
        start = time.perf_counter()
        local = SparseLQR(lqr, links=distances < 2)
        row(f"{2 * size} states; cut down, a pole at {growth:+.2f}", losses(local), start)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("network", nargs="?", help="a network file")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    gc.show_progress(False)
    if arguments.network:
        adjacency = gc.read_network(arguments.network, weight=None, self_loops=False).adjacency
    else:
        grid = nx.connected_watts_strogatz_graph(20 if arguments.quick else 5000, 4, 0.1, seed=0)
        adjacency = nx.to_scipy_sparse_array(grid)
    polynomials(sparse.csr_array(adjacency))
    masses(10 if arguments.quick else 50)
    random_points((12,) if arguments.quick else (100, 250))


if __name__ == "__main__":
    main()

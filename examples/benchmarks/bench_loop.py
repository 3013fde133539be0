"""A control that is asked for again and again, and the dense gain of a sparse network.

    python examples/benchmark_loop.py                a generated grid (about a minute)
    python examples/benchmark_loop.py power.gml      your own network, unweighted
    python examples/benchmark_loop.py --quick        a tiny size, to see that it runs

The targets are those for the Western US power grid.
"""

import argparse
from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
from bench_lqr import error, row, seconds
from scipy import sparse

import graphon_control as gc
from graphon_control import GraphonLQR, GraphonSystem, W

OSCILLATOR = np.array([[0, 1], [-1, -0.1]]) + np.array([[0, 0], [-1, 0]]) * W
PUSH = np.array([[0], [1]])
HORIZON, CALLS = 5.0, 20
# Products for each call. So many in a row run from a warm cache, which is the strictest unit.
WARM = 20
RANDOM = np.random.default_rng(0)


def products(matrix: Any, x: np.ndarray) -> None:
    for _ in range(WARM * CALLS):
        _ = matrix @ x


def repeated(
    work: str, matrix: Any, lqr: Any, law: Callable[[np.ndarray, float], Any], target: str = ""
) -> None:
    """Each call has a state and a time of its own. Products and calls take turns."""
    size = matrix.shape[0]
    width = 2 if lqr.system.coupling == "laplacian" else 1
    rounds = []
    for _ in range(15 if size > 1000 else 2):
        states, times = RANDOM.standard_normal((CALLS, width * size)), RANDOM.random(CALLS)
        rounds.append(
            [
                seconds(lambda states=states: products(matrix, states[0, :size]), 1) / WARM,
                seconds(lambda pairs=(states, HORIZON * times): list(map(law, *pairs)), 1),
            ]
        )
    product, call = np.median(rounds, axis=0) / CALLS
    figure = f"{call * 1e3:.2f} ms, {call / product:.0f} products ({lqr.diagnostics.products} done)"
    row(work, figure, target)


def controls(matrix: Any, method: str) -> None:
    scalar = GraphonSystem(matrix, W - 0.5, coupling="spectral")
    two = GraphonSystem(matrix, OSCILLATOR, PUSH, coupling="laplacian")
    for name, system, targets in (
        ("A = W - 0.5, spectral coupling", scalar, ("50", "80")),
        ("Oscillators with two states a node, Laplacian coupling", two, ("200", "")),
    ):
        print(f"  {name}")
        lqr = GraphonLQR(system, Q=1, method=method)
        repeated("  control", matrix, lqr, lqr.control, targets[0])
        wired = lqr.to_iosystem()
        repeated("  to_iosystem().output", matrix, lqr, lambda x, t, s=wired: s.output(t, [], x))
        lqr = GraphonLQR(system, Q=1, horizon=HORIZON, method=method)
        repeated(
            "  control at a new time of a finite horizon", matrix, lqr, lqr.control, targets[1]
        )
        tracker = lqr.track(1.0)
        repeated("  the same, tracking a reference", matrix, tracker, tracker.control)


def dense_gain(matrix: Any) -> None:
    gains = []

    def ours() -> None:
        gains[:] = [GraphonLQR(GraphonSystem(matrix, W - 0.5, coupling="spectral"), Q=1).gain()]

    def by_eigenpairs() -> None:
        values, vectors = np.linalg.eigh(matrix.toarray())
        a = values / abs(values).max() - 0.5
        gains.append((vectors * (a + np.hypot(a, 1))) @ vectors.T)

    time, peer = seconds(ours, 3), seconds(by_eigenpairs, 1)
    row("one eigh and one product", f"{peer:.3g} s")
    figure = f"{time:.3g} s, {peer / time:.1f}x faster, {error(*gains)}"
    row("matrix to dense gain, A = W - 0.5", figure, "4x, to 1e-9")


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
        grid = nx.connected_watts_strogatz_graph(50 if arguments.quick else 5000, 4, 0.1, seed=0)
        adjacency = nx.to_scipy_sparse_array(grid, dtype=float)
    matrix = sparse.csr_array(adjacency)
    print(f"{matrix.shape[0]:,} nodes, {matrix.nnz // 2:,} edges; Q = R = 1")
    controls(matrix, "matrix-free" if arguments.quick else "auto")
    dense_gain(matrix)


if __name__ == "__main__":
    main()

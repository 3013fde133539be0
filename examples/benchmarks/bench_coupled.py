"""Time the coupled engine beside its peers, all in one run.

    python examples/benchmark_coupled.py                  generated plants (several minutes)
    python examples/benchmark_coupled.py power.gml        the gain for a network's five largest hubs
    python examples/benchmark_coupled.py --quick          tiny sizes, to see that it runs

The classical peer is fastest with slycot: pip install ".[benchmark]".
"""

import argparse
import time

import control
import networkx as nx
import numpy as np
from bench_lqr import PEER, error, in_products, row, seconds, state
from scipy import sparse

import graphon_control as gc
from graphon_control import GraphonLQR, GraphonSystem, StepGraphon, W, per_node


def digraph(size: int) -> sparse.csr_array:
    """Five arcs a node on average, with random ends."""
    ends = np.random.default_rng(0).integers(size, size=(2, 5 * size), dtype=np.int32)
    return sparse.csr_array((np.ones(5 * size), tuple(ends)), shape=(size, size))


def spread(size: int) -> np.ndarray:
    """Three sets of values between 0.5 and 2."""
    return np.random.default_rng(2).uniform(0.5, 2, (3, size))


def unlike_nodes(arcs: sparse.csr_array, values: np.ndarray) -> GraphonLQR:
    leak, b, q = map(per_node, values)
    network = StepGraphon(arcs, directed="drives")
    return GraphonLQR(GraphonSystem(network, W / 5 - leak, b, coupling="adjacency"), q, tol=1e-8)


def first_control(size: int) -> None:
    arcs, values, x = digraph(size), spread(size), state(size)
    A, B, Q = arcs.T.toarray() / 5 - np.diag(values[0]), np.diag(values[1]), np.diag(values[2])
    start = time.perf_counter()
    gain = control.lqr(A, B, Q, np.eye(size))[0]
    peer = time.perf_counter() - start
    row(f"{size:,} nodes: {PEER}", f"{peer:.3g} s")
    ours, u = (
        seconds(lambda: unlike_nodes(arcs, values).control(x), 15),
        unlike_nodes(arcs, values).control(x),
    )
    figure = f"{ours * 1e3:.3g} ms, {peer / ours:,.0f}x faster, {error(u, -gain @ x)}"
    row("  matrix to first control", figure, "1,000x")


def large(size: int, targets: list[str]) -> None:
    arcs, values = digraph(size), spread(size)
    print(f"  {size:,} nodes, {5 * size:,} arcs")
    in_products(arcs, lambda: unlike_nodes(arcs, values), state(size), targets, arcs.nnz, repeats=3)


def oscillators(size: int) -> None:
    arcs, (mass, spring, q) = digraph(size), spread(size)
    pull, drag = np.array([[0, 0], [-1, 0]]), np.array([[0, 0], [0, -0.05]])

    def build() -> GraphonLQR:
        A = np.eye(2, k=1) + per_node(1 / mass) * (pull * (per_node(spring) + W) + drag)
        network, B = StepGraphon(arcs, directed="drives"), per_node(1 / mass) * [[0], [1]]
        system = GraphonSystem(network, A, B, coupling="laplacian")
        return GraphonLQR(system, Q=per_node(q), tol=1e-8)

    print(f"  {size:,} unlike oscillators with damping 0.05, Laplacian coupling")
    lqr, x = build(), state(2 * size)
    taken = seconds(lambda: lqr.control(x), 1)
    row("  first control", f"{taken:.3g} s, {lqr.diagnostics.products:,} products done")


def few_inputs(name: str, adjacency: sparse.csr_array) -> None:
    hubs = np.argsort(-adjacency.sum(axis=1), kind="stable")[:5]

    def gain() -> np.ndarray:
        system = GraphonSystem(adjacency, -W - 0.01, coupling="laplacian", actuated=hubs)
        return GraphonLQR(system, Q=1).gain()

    print(f"{name}: {adjacency.shape[0]:,} nodes, A = -W - 0.01, its five largest hubs actuated")
    laplacian = sparse.csgraph.laplacian(adjacency).toarray()
    peer, ours = seconds(lambda: np.linalg.eigh(laplacian), 1), seconds(gain, 3)
    row("  one eigh", f"{peer:.3g} s")
    row(
        "  matrix to whole gain", f"{ours:.3g} s, {peer / ours:.1f}x faster", "3x on the power grid"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("files", nargs="*", help="network files")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    gc.show_progress(False)
    for path in arguments.files:
        network = gc.read_network(path, weight=None, symmetrize="max", self_loops=False)
        few_inputs(path, sparse.csr_array(network.adjacency))
    if arguments.files:
        return
    print("Random digraphs with unlike A, B and Q, at tol=1e-8")
    if arguments.quick:
        first_control(40)
        large(300, [""] * 3)
        oscillators(20)
        few_inputs("A ring", nx.to_scipy_sparse_array(nx.cycle_graph(60), dtype=float))
        return
    first_control(2000)
    large(10**5, [""] * 3)
    large(10**6, ["600", "", "3 GB"])
    oscillators(10**4)


if __name__ == "__main__":
    main()

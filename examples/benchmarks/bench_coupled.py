"""Plants that do not split by eigenvector: unlike nodes, directed edges and few inputs."""

from functools import partial

import control
import networkx as nx
import numpy as np
from measuring import (
    SLYCOT,
    duration,
    error,
    median_seconds,
    report_controls,
    row,
    seconds,
    speedup,
    timed,
)
from problems import PUSH, SPRING, random_digraph, random_state, read_unweighted, small_world
from scipy import sparse

from graphon_control import GraphonLQR, GraphonSystem, StepGraphon, W, per_node


def node_parameters(size: int) -> np.ndarray:
    """Three sets of values between 0.5 and 2."""
    return np.random.default_rng(2).uniform(0.5, 2, (3, size))


def unlike_nodes(arcs: sparse.csr_array, parameters: np.ndarray) -> GraphonLQR:
    leak, b, q = map(per_node, parameters)
    network = StepGraphon(arcs, directed="drives")
    system = GraphonSystem(network, W / 5 - leak, b, coupling="adjacency")
    return GraphonLQR(system, q, tol=1e-8)


def beside_classical(size: int) -> None:
    arcs = random_digraph(size)
    parameters = node_parameters(size)
    x = random_state(size)

    leak, B, Q = map(np.diag, parameters)
    A = arcs.T.toarray() / 5 - leak
    peer, peer_gain = timed(lambda: control.lqr(A, B, Q, np.eye(size))[0])
    row(f"{size:,} nodes: control.lqr {SLYCOT}", duration(peer))

    def first_control() -> np.ndarray:
        return unlike_nodes(arcs, parameters).control(x)

    ours = median_seconds(first_control, 15)
    figure = f"{speedup(ours, peer)}, {error(first_control(), -peer_gain @ x)}"
    row("  matrix to first control", figure, "1,000x")


def large_digraph(size: int) -> None:
    arcs = random_digraph(size)
    design = partial(unlike_nodes, arcs, node_parameters(size))
    print(f"  {size:,} nodes, {5 * size:,} arcs")
    report_controls(arcs, design, random_state(size), directed=True, repeats=3)


def unlike_oscillators(size: int) -> None:
    mass, stiffness, q = node_parameters(size)
    drag = np.array([[0, 0], [0, -0.05]])
    forces = -SPRING * (per_node(stiffness) + W) + drag
    A = np.eye(2, k=1) + per_node(1 / mass) * forces
    B = per_node(1 / mass) * PUSH
    network = StepGraphon(random_digraph(size), directed="drives")
    system = GraphonSystem(network, A, B, coupling="laplacian")
    lqr = GraphonLQR(system, Q=per_node(q), tol=1e-8)
    x = random_state(2 * size)

    print(f"  {size:,} unlike oscillators with damping 0.05, Laplacian coupling")
    taken = seconds(lambda: lqr.control(x))
    row("  first control", f"{duration(taken)}, {lqr.diagnostics.products:,} products done")


def coupled(quick: bool) -> None:
    print("Random digraphs with unlike A, B and Q, at tol=1e-8")
    beside_classical(40 if quick else 2000)
    large_digraph(300 if quick else 10**5)
    if not quick:
        large_digraph(10**6)
    unlike_oscillators(20 if quick else 10**4)


def gain_at_hubs(name: str, adjacency: sparse.csr_array) -> None:
    actuated = np.argsort(-adjacency.sum(axis=1), kind="stable")[:5]

    def gain() -> np.ndarray:
        system = GraphonSystem(adjacency, -W - 0.01, coupling="laplacian", actuated=actuated)
        return GraphonLQR(system, Q=1).gain()

    print(f"{name}: {adjacency.shape[0]:,} nodes, A = -W - 0.01, its five largest hubs actuated")
    laplacian = sparse.csgraph.laplacian(adjacency).toarray()
    peer = seconds(lambda: np.linalg.eigh(laplacian))
    ours = median_seconds(gain, 3)
    row("  one eigh", duration(peer))
    row("  matrix to whole gain", speedup(ours, peer), "3x on the power grid")


def hubs(quick: bool, path: str | None) -> None:
    if path:
        gain_at_hubs(path, read_unweighted(path, symmetrize="max"))
    elif quick:
        gain_at_hubs("A ring", nx.to_scipy_sparse_array(nx.cycle_graph(60), dtype=float))
    else:
        gain_at_hubs("A small world", small_world(5000))

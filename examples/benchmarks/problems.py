"""The networks, plants and states that the benchmarks share. All that is random is seeded."""

from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from graphon_control import (
    GraphonLQR,
    GraphonSystem,
    Polynomial,
    StepGraphon,
    W,
    per_node,
    read_network,
)

# A node's state is its position and velocity. A force drives the velocity.
PUSH = np.array([[0], [1]])
SPRING = np.array([[0, 0], [1, 0]])


# Networks


def dense_network(size: int) -> np.ndarray:
    """Uniform random weights: full rank, so no shortcut applies."""
    upper = np.triu(np.random.default_rng(0).random((size, size)), 1)
    return upper + upper.T


def random_digraph(size: int, arcs_per_node: int = 5) -> sparse.csr_array:
    """Arcs with random ends."""
    n_arcs = arcs_per_node * size
    ends = np.random.default_rng(0).integers(size, size=(2, n_arcs), dtype=np.int32)
    return sparse.csr_array((np.ones(n_arcs), tuple(ends)), shape=(size, size))


def random_graph(size: int, edges_per_node: int = 5) -> sparse.csr_array:
    """Edges with random ends. The mean degree is twice `edges_per_node`."""
    arcs = random_digraph(size, edges_per_node)
    return sparse.csr_array(arcs + arcs.T)


def small_world(size: int) -> sparse.csr_array:
    """At 5,000 nodes, a stand-in for the Western US power grid."""
    graph = nx.connected_watts_strogatz_graph(size, 4, 0.1, seed=0)
    return nx.to_scipy_sparse_array(graph, dtype=float)


def read_unweighted(path: str, **options: Any) -> sparse.csr_array:
    network = read_network(path, weight=None, self_loops=False, **options)
    return sparse.csr_array(network.adjacency)


# Plants


def paper_lqr(
    network: Any, w: Polynomial = W, coupling: str = "graphon", **options: Any
) -> GraphonLQR:
    """The data of the example in Gao and Caines, with `w` for W."""
    system = GraphonSystem(network, A=2 + w, B=1 + w / 2, coupling=coupling)
    weight = (1 - w) ** 2
    final_weight = weight if options.get("horizon") else 0
    return GraphonLQR(system, Q=weight, Qf=final_weight, **options)


def leaky_plant(network: Any) -> GraphonSystem:
    """A = W - 0.5 with spectral coupling, so that the leading directions are unstable."""
    return GraphonSystem(network, A=W - 0.5, coupling="spectral")


def stable_plant(matrix: sparse.csr_array) -> GraphonSystem:
    """A = W / 12 - 1: on a random graph of mean degree 10, the spectral radius is near 11."""
    return GraphonSystem(matrix, A=W / 12 - 1, coupling="adjacency")


def swing(damping: float, stiffness: float = 0) -> Polynomial:
    """The A of unit masses, joined by the network's springs and each held by one of its own."""
    return np.array([[0, 1], [-stiffness, -damping]]) - SPRING * W


def oscillators(network: Any, coupling: str = "graphon") -> GraphonSystem:
    return GraphonSystem(network, swing(damping=0.5), PUSH, coupling=coupling)


def unlike_masses(network: Any) -> GraphonSystem:
    """Masses from 0.5 to 2 on the Laplacian's springs, with a damping of 0.1."""
    size = network.n_nodes if isinstance(network, StepGraphon) else network.shape[0]
    lightness = per_node(1 / np.random.default_rng(2).uniform(0.5, 2, size))
    A = np.eye(2, k=1) + lightness * (np.diag([0, -0.1]) - SPRING * W)
    return GraphonSystem(network, A, lightness * PUSH, coupling="laplacian")


def large_network_method(quick: bool) -> str:
    """At tiny sizes "auto" would take eigenvectors, and miss the code that the full sizes run."""
    return "matrix-free" if quick else "auto"


# States


def random_state(shape: int | tuple[int, ...], seed: int = 1) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(shape)

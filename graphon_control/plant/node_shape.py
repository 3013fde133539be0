"""Tell from A and B how many states and inputs a node has."""

import numpy as np

from ..errors import InputError, warn
from ..graphons.topology import Network, Topology
from ..support.checks import Array
from ..support.matrices import to_dense
from .terms import Term

# From this size on, a node with as many states as there are nodes is hardly a coincidence.
SUSPICIOUS_SIZE = 10


def node_shape(A: Term, B: Term) -> tuple[int, int]:
    """A number takes its size from the other's matrices."""
    n = (A.shape or B.shape or (1,))[0]
    if A.shape not in ((), (n, n)):
        raise InputError(f"A must be square, but its shape is {A.shape}.")
    m = B.shape[1] if B.shape else n
    if B.shape and B.shape[0] != n:
        raise InputError(
            f"A has shape {(n, n)}, and B has shape {B.shape}, but shape {(n, m)} is needed. "
            "Matrices belong to one node; to drive chosen nodes, pass actuated=[nodes]."
        )
    return n, m


def warn_if_network_sized(A: Term, B: Term, topology: Topology) -> None:
    """Say so if a matrix of the whole network seems to have been given as one node's."""
    n = node_shape(A, B)[0]
    n_nodes = topology.n_nodes
    if n_nodes is None or n == 1 or n % n_nodes:
        return
    if n > n_nodes and not _seems_whole_network(A, B, topology.finite("A")):
        return
    if not A.shape:
        warn(
            f"B has shape {B.shape}, so each of the {n_nodes:,} nodes gets {n:,} states: matrices "
            "belong to one node. To drive chosen nodes pass actuated=[nodes], and for unlike input "
            f"gains B=per_node(values). To confirm {n:,} states a node, multiply A by np.eye({n})."
        )
    elif n >= SUSPICIOUS_SIZE:
        warn(
            f"A has shape {A.shape}, so each of the {n_nodes:,} nodes gets {n:,} states: matrices "
            "belong to one node. Write the network as W, values that differ as per_node(values), "
            "and chosen inputs as actuated=[nodes]. To confirm the size, use from_statespace."
        )


def _seems_whole_network(A: Term, B: Term, network: Network) -> bool:
    """A size that is a multiple of the node count is often chance, so it takes a second sign."""
    # Whoever combines a matrix with W or per_node knows that it belongs to one node.
    if A.polynomial is None or (A.shape and A.has_w):
        return False
    n, m = node_shape(A, B)
    # B is often square, and then its columns tell nothing new.
    if network.n_nodes >= SUSPICIOUS_SIZE and m != n and m % network.n_nodes == 0:
        return True
    return bool(A.shape) and _holds_the_edges(A.polynomial.coefficients[0], network)


def _holds_the_edges(matrix: Array, network: Network) -> bool:
    """Whether the matrix, read as the whole network's, joins nodes just as the edges do."""
    if not network.has_entries:
        return False
    size = network.n_nodes
    width = len(matrix) // network.n_nodes
    apart = ~np.eye(size, dtype=bool)
    edges = to_dense(network.entries()) != 0
    if edges[apart].all():  # any dense matrix would match
        return False
    by_node = (matrix != 0).reshape(size, width, size, width).transpose(1, 3, 0, 2)
    by_state = (matrix != 0).reshape(width, size, width, size).transpose(0, 2, 1, 3)
    for entries in (by_node, by_state):
        # For each pair of a node's states, the pairs of nodes that it joins.
        joined = entries[:, :, apart]
        couplings = joined[joined.any(axis=2)]
        if len(couplings) and any((couplings == way[apart]).all() for way in (edges, edges.T)):
            return True
    return False

"""Which nodes' states each node may use. Entry [i, j] of a result is true if i may use j's."""

from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ...errors import InputError
from ...graphons.base import Graphon, topology_of
from ...graphons.step import StepGraphon
from ...graphons.topology import Network
from ...support.checks import Array


def within_hops(network: Network, hops: int) -> Array:
    """The nodes that drive each node over at most so many edges."""
    if hops == 0:
        return np.eye(network.n_nodes, dtype=bool)
    entries = sparse.csr_array(network.entries()) != 0
    inflow = sparse.csr_matrix(entries.T if network.directed == "drives" else entries, dtype=float)
    return dijkstra(inflow, unweighted=True, limit=min(hops, network.n_nodes)) < np.inf


def along_links(network: Network, links: Any) -> Array:
    """Each node, and those linked to it. A link u → v lets v use the state of u."""
    if not isinstance(links, Graphon):
        try:
            # An edge of a graph is a link whatever its weight.
            weight = None if isinstance(links, nx.Graph) else "weight"
            links = StepGraphon(links, weight=weight, directed="drives")
        except InputError as error:
            raise InputError(f"links must be a graph or its adjacency matrix: {error}") from None
    given = topology_of(links).finite("links")
    if given.labelled:
        network.require_known(given.nodes, "links")
    if given.n_nodes != network.n_nodes:
        raise InputError(
            f"links has {given.n_nodes:,} nodes, but the network has {network.n_nodes:,}. They "
            "need the same nodes; add those that have no link as isolated ones."
        )
    order = given.indices(network.nodes) if given.labelled else np.arange(network.n_nodes)
    return within_hops(given, 1)[np.ix_(order, order)]

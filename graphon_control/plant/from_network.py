"""A plant from a network, and from A, B and E as terms in its W."""

from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..graphons.base import Graphon, topology_of
from ..graphons.couplings import COUPLINGS
from ..graphons.topology import Topology
from ..support.checks import Array, one_of
from ..support.timeline import checked_dt
from .descriptor import explicit
from .expression import W
from .layouts import NodeLayout
from .model import Plant, why_unlike
from .networks import OtherNetwork, as_graphon, on_same_nodes, require_plain_coupling
from .ports import Ports
from .states import Names
from .terms import InOther, Term


def checked_input_network(given: Any, network: Any, graphon: Graphon, b: Term) -> Graphon | None:
    """That argument, on the nodes of the `graphon` made of `network`; None if it is that."""
    if given is None or given is network:
        return None
    other = on_same_nodes(as_graphon(given), topology_of(graphon), "input_network")
    if not b.has_w:
        warn("input_network has no effect, since B has no W. Write B = 1 + W, say.")
    return other


def plant_from_network(
    graphon: Graphon,
    a: Term,
    b: Term,
    names: Names,
    coupling: str | None,
    dt: Any,
    input_network: Graphon | None,
    actuated: Any,
) -> Plant:
    """The arguments are those of `GraphonSystem`, without E."""
    one_of(coupling, "coupling", (None, *COUPLINGS))
    dt = checked_dt(dt)
    topology = topology_of(graphon)
    a = a.on(topology, "A")
    b = (InOther(b, OtherNetwork(input_network)) if input_network else b).on(topology, "B")
    if topology.n_nodes is None:
        require_plain_coupling(coupling)
    for name, given in (("network", graphon), ("input_network", input_network)):
        if given and topology.n_nodes:
            topology_of(given).finite(name).warn_if_uncoupled(coupling, name)
    nodes = None if actuated is None else chosen_nodes(topology, actuated, "actuated")
    states = NodeLayout(topology, names[0])
    ports = Ports(
        graphon, coupling or "graphon", states, states, NodeLayout(topology, names[1], nodes)
    )
    unlike = why_unlike({"A": a, "B": b})
    if nodes is not None:
        unlike = unlike or "actuated= leaves out or reorders nodes"
    return Plant(ports, dt, a, ports.between(b, "B", states, ports.inputs), states, unlike, b)


def with_mass(plant: Plant, e: Term) -> Plant:
    """The same equations with this E on their left side."""
    n = plant.node_shape[0]
    if e.shape not in ((), (n, n)):
        raise InputError(
            f"E has shape {e.shape}, but needs that of a node's A, {(n, n)}. Use per_node for "
            "values that differ, or give the whole matrices to GraphonSystem.from_matrices."
        )
    e = e.on(plant.topology, "E")
    return plant if e.polynomial == W**0 else explicit(plant, e)


def chosen_nodes(topology: Topology, nodes: Any, keyword: str) -> Array | None:
    """The indices of the nodes that a keyword lists; None if those are all, in their order."""
    network = topology.finite(f"{keyword}=")
    listed = list(nodes) if np.iterable(nodes) and not isinstance(nodes, str) else []
    if not listed:
        raise InputError(f"{keyword} must be a list of at least one node. Put one in brackets.")
    if isinstance(listed[0], (bool, np.bool_)):
        raise InputError(
            f"{keyword} lists nodes by label, not by a mask. Use np.flatnonzero(mask)."
        )
    indices = network.distinct_indices(listed, keyword)
    if isinstance(nodes, (set, frozenset)):  # it has no order of its own
        indices.sort()
    return None if np.array_equal(indices, np.arange(network.n_nodes)) else indices

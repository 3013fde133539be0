"""Match the nodes and the signals of a design with those of another plant."""

import numpy as np

from ..errors import InputError
from ..graphons.topology import Network
from ..support.checks import Array
from .layouts import Layout


def node_order(design: Network, other: Network) -> Array | None:
    """Where the other network's nodes stand in the design's; None if they are in place."""
    if design.n_nodes != other.n_nodes:
        raise InputError(
            f"The design has {design.n_nodes:,} nodes, and this plant {other.n_nodes:,}. apply_to "
            "needs the same nodes; only a design on a continuum graphon serves any size."
        )
    if not (design.labelled and other.labelled) or design.nodes == other.nodes:
        return None
    return design.distinct_indices(other.labels, "The plant of apply_to")


def entry_order(design: Layout, other: Layout, what: str) -> Array | None:
    """Likewise for the entries of the same signals, which are called `what`."""
    nodes = node_order(design.network, other.network)
    ours = _keys(design, None)
    theirs = _keys(other, nodes)
    if np.array_equal(ours, theirs):
        return None
    if not np.array_equal(np.sort(ours), np.sort(theirs)):
        remedy = "one actuated=, or one input_nodes=" if what == "inputs" else "one state_nodes="
        raise InputError(
            f"The design and this plant have {what} at different nodes. Give both {remedy}."
        )
    by_key = np.argsort(ours)
    return by_key[np.searchsorted(ours, theirs, sorter=by_key)]


def _keys(layout: Layout, nodes: Array | None) -> Array:
    """A number for each entry that tells its kind and its node, once those are moved to `nodes`."""
    listing = layout.listed()
    owners = listing.owners if nodes is None else nodes[listing.owners]
    at_nodes = listing.kinds[: len(owners)] * layout.network.n_nodes + owners
    return np.r_[at_nodes, -1 - np.arange(listing.numbered)]

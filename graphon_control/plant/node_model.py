"""One node's model: read it from python-control systems, tell its size, and name its signals.

A matrix always belongs to one node. Passing that of the whole network is a common mistake, which
`warn_if_network_sized` looks for.
"""

from collections.abc import Mapping, Sequence, Set
from functools import reduce
from typing import Any, NamedTuple

import control
import numpy as np

from ..errors import InputError, warn
from ..graphons.topology import Network, Topology
from ..support.checks import Array
from ..support.labels import default_names
from ..support.matrices import to_dense
from .expression import Expression, Polynomial, W, as_expression, per_node, term_of
from .states import Names
from .terms import Term

# From this size on, a node with as many states as there are nodes is hardly a coincidence.
SUSPICIOUS_SIZE = 10
# Fewer entries of W are matched by chance, as a triple integrator matches a directed chain.
TELLING_ENTRIES = 3
ONE_NODE = "Name those of one node: its label is added to each."


class NodeModel(NamedTuple):
    """A and B of the nodes alone, their time base, and the names of their signals."""

    A: Polynomial | Expression
    B: Polynomial | Expression
    dt: Any
    names: Names


def node_model(node: Any) -> NodeModel:
    """From a `control.StateSpace`, or a mapping from each node to its own."""
    systems = list(node.values()) if isinstance(node, Mapping) else [node]
    if not systems or not all(
        isinstance(s, control.StateSpace) and s.nstates and s.ninputs for s in systems
    ):
        raise InputError(
            "node must be a control.StateSpace with at least one state and one input, or a dict "
            "with one for each node. Convert a transfer function with control.ss."
        )
    shapes = {system.B.shape for system in systems}
    if len(shapes) > 1:
        raise InputError(
            "The nodes differ in size: their (states, inputs) are {} and {}. Give the matrices of "
            "the whole plant to GraphonSystem.from_matrices, with state_nodes=.".format(
                *sorted(shapes)
            )
        )
    try:
        # A list, since a set would take the period 1 for True.
        dt = reduce(control.common_timebase, [system.dt for system in systems])
    except ValueError:
        raise InputError("The nodes differ in dt. Sample them all with one period.") from None
    # python-control keeps one label of those that are equal.
    if any(len(s.state_labels) < s.nstates or len(s.input_labels) < s.ninputs for s in systems):
        raise InputError("Two states or two inputs of a node share a name. Rename one of them.")
    states = _shared_names([system.state_labels for system in systems], "x")
    inputs = _shared_names([system.input_labels for system in systems], "u")
    if set(states) & set(inputs):
        raise InputError("A state and an input of the node share a name. Rename one of them.")
    if not isinstance(node, Mapping):
        return NodeModel(as_expression(node.A), as_expression(node.B), dt, (states, inputs))
    A = per_node({label: system.A for label, system in node.items()})
    B = per_node({label: system.B for label, system in node.items()})
    return NodeModel(A, B, dt, (states, inputs))


def with_neighbours(
    own: Polynomial | Expression, matrix: Any, name: str
) -> Polynomial | Expression:
    """own + matrix * W."""
    term = term_of(matrix, name)
    if term.has_w:
        raise InputError(f"{name} is multiplied by W for you. Pass the matrix alone.")
    term.require_shape(own.shape, name)
    return own + as_expression(matrix) * W


def _shared_names(listed: list[Sequence[str]], letter: str) -> tuple[str, ...]:
    """The names that all nodes use; ours where they differ, or are python-control's defaults."""
    distinct = set(map(tuple, listed))
    count = len(listed[0])
    if len(set(map(frozenset, distinct))) < len(distinct):
        raise InputError(
            f"The nodes list the same signals in different orders, such as {listed[0]}. Reorder "
            "them alike, since the coupling and the weights go by position."
        )
    # python-control's own x[0] and u[0] give way to ours, which leave the brackets to nodes.
    if len(distinct) > 1 or list(listed[0]) == [f"{letter}[{i}]" for i in range(count)]:
        return default_names(letter, count)
    return tuple(listed[0])


def signal_names(states: Any, inputs: Any, shape: tuple[int, int], rule: str = ONE_NODE) -> Names:
    """Accept the names of a node's states and inputs. `rule` says why it has so many."""
    n, m = shape
    names = _names(states, "states", "x", n, rule), _names(inputs, "inputs", "u", m, rule)
    if shared := set(names[0]) & set(names[1]):
        raise InputError(
            f"The states are named {list(names[0])} and the inputs {list(names[1])}, so "
            f"{min(shared)!r} has two meanings. Pass other names as states= or inputs=."
        )
    return names


def _names(given: Any, keyword: str, letter: str, count: int, rule: str) -> tuple[str, ...]:
    if given is None:
        return default_names(letter, count)
    is_ordered = np.iterable(given) and not isinstance(given, (str, Set))
    names = tuple(given) if is_ordered else (given,)
    if not all(isinstance(name, str) and name for name in names):
        example = list(default_names(letter, count))
        raise InputError(f"{keyword} must be a list of names, such as {example}, not {given!r}.")
    if len(names) != count:
        raise InputError(
            f"{keyword} has {len(names)} name(s), but by A and B a node has {count} "
            f"{keyword[:-1]}(s). {rule}"
        )
    if len(set(names)) < count:
        raise InputError(f"{keyword} repeats a name. Give each of a node's {keyword} its own.")
    return tuple(map(str, names))


def node_shape(A: Term, B: Term) -> tuple[int, int]:
    """How many states and inputs a node has. A number takes its size from the other's matrices."""
    n = (A.shape or B.shape or (1,))[0]
    if A.shape not in ((), (n, n)):
        raise InputError(f"A must be square, but its shape is {A.shape}.")
    m = B.shape[1] if B.shape else n
    if B.shape and B.shape[0] != n:
        raise InputError(
            f"A has shape {(n, n)}, and B has shape {B.shape}, but shape {(n, m)} is needed. "
            "Matrices belong to one node; to drive chosen nodes, pass actuated=[nodes]. For those "
            "of the whole network, use GraphonSystem.from_matrices."
        )
    return n, m


def warn_if_network_sized(A: Term, B: Term, topology: Topology) -> None:
    """Say so if a matrix of the whole network seems to have been given as one node's."""
    n = node_shape(A, B)[0]
    n_nodes = topology.n_nodes
    if n_nodes is None or n == 1 or n % n_nodes:
        return
    is_enough = n == n_nodes and (n >= SUSPICIOUS_SIZE or not A.shape)
    if not (is_enough or _seems_whole_network(A, B, topology.finite("A"))):
        return
    if not A.shape:
        warn(
            f"B has shape {B.shape}, so each of the {n_nodes:,} nodes gets {n:,} states: matrices "
            "belong to one node. To drive chosen nodes pass actuated=[nodes], and for unlike input "
            "gains B=per_node(values). For a whole B, use GraphonSystem.from_matrices. "
            f"To confirm {n:,} states a node, multiply A by np.eye({n})."
        )
    else:
        warn(
            f"A has shape {A.shape}, so each of the {n_nodes:,} nodes gets {n:,} states: matrices "
            "belong to one node. Write the network as W, values that differ as per_node(values), "
            "and chosen inputs as actuated=[nodes]; or give the whole matrices to "
            "GraphonSystem.from_matrices. To confirm the size, use from_statespace."
        )


def _seems_whole_network(A: Term, B: Term, network: Network) -> bool:
    """Whether more than its size shows A to be the whole network's, since that is often chance."""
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
    off_diagonal = ~np.eye(size, dtype=bool)
    weights = to_dense(network.entries())
    if np.count_nonzero(weights[off_diagonal]) < TELLING_ENTRIES:
        return False
    # The states may be listed node by node, or state by state. Both become (width, width, N, N).
    by_node = matrix.reshape(size, width, size, width).transpose(1, 3, 0, 2)
    by_state = matrix.reshape(width, size, width, size).transpose(0, 2, 1, 3)
    for entries in (by_node, by_state):
        # For each pair of a node's states, the pairs of nodes that it joins.
        joined = entries[:, :, off_diagonal]
        couplings = joined[joined.any(axis=2)]
        ways = weights[off_diagonal], weights.T[off_diagonal]
        if len(couplings) and any(_follow(couplings, way) for way in ways):
            return True
    return False


def _follow(couplings: Array, weights: Array) -> bool:
    """Whether each row has the pattern of these weights."""
    if weights.all():  # any dense matrix has that pattern, so the values must agree too
        return np.allclose(couplings * weights[0], couplings[:, :1] * weights, atol=0)
    return bool(((couplings != 0) == (weights != 0)).all())

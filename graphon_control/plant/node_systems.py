"""Turn python-control systems, one for all nodes or one for each, into a plant's terms."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import control

from ..errors import InputError
from ..support.labels import default_names
from .expression import Expression, as_expression, per_node, term_of
from .polynomial import Polynomial, W, as_polynomial
from .states import Names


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
    if len(shapes := {system.B.shape for system in systems}) > 1:
        raise InputError(
            "The nodes differ in size: their (states, inputs) are {} and {}. Pad the smaller ones "
            "with states that decay and cost nothing.".format(*sorted(shapes))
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
        return NodeModel(as_polynomial(node.A), as_polynomial(node.B), dt, (states, inputs))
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

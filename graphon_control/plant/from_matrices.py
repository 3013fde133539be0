"""A plant from the matrices of the whole network, whose states and inputs keep their order."""

from collections.abc import Hashable, Set
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError
from ..graphons.base import topology_of
from ..graphons.labelled import counts_rows
from ..graphons.step import StepGraphon
from ..support.checks import Array, finite_array
from .descriptor import explicit, in_equal_blocks
from .expression import Expression, Polynomial
from .layouts import Layout, NodeLayout, layout_of, numbered
from .model import Plant, Stated
from .node_model import signal_names
from .ports import Ports
from .whole import Whole, whole_matrix


def in_state_order(A: Any, B: Any, E: Any, state_nodes: Any, input_nodes: Any) -> tuple[Any, ...]:
    """The same arguments, with those of pandas in the order of A's rows and of B's columns.

    The states' labels are their nodes, unless `state_nodes` is given.
    """
    if isinstance(B, pd.DataFrame):
        input_nodes = _aligned(input_nodes, "input_nodes", 1, B.columns, "inputs")
    frames = [each for each in (A, E) if isinstance(each, pd.DataFrame)]
    if not frames:
        return A, B, E, state_nodes, input_nodes
    labels, columns = frames[0].axes
    if counts_rows(labels) and set(map(str, labels)) != set(map(str, columns)):
        labels = columns  # as read_csv leaves a table with a header only
    if state_nodes is None and not counts_rows(labels):
        state_nodes = list(labels)
    arguments = (A, "A", 2), (B, "B", 1), (E, "E", 2), (state_nodes, "state_nodes", 1)
    return *(_aligned(*each, labels, "states") for each in arguments), input_nodes


def _aligned(value: Any, name: str, axes: int, labels: pd.Index, signals: str) -> Any:
    """A pandas object, with its first so many axes in the order of these labels."""
    if not isinstance(value, (pd.DataFrame, pd.Series)):
        return value
    wanted = list(map(str, labels))  # read_csv makes headers text
    for axis, own in enumerate(value.axes[:axes]):
        found = pd.Index(list(map(str, own)))
        if len(found) != len(wanted) or list(found) == wanted:  # a wrong shape has its own error
            continue
        if found.is_unique and set(found) == set(wanted):
            value = value.take(found.get_indexer(wanted), axis)
        elif not (counts_rows(own) or counts_rows(labels)):
            strays = list(own[~found.isin(wanted)])
            fault = f"the label {strays[0]!r}" if strays else "repeated labels in another order"
            raise InputError(
                f"{name} has {fault} in its {('index', 'columns')[axis]}, and so cannot be matched "
                f"with the {signals}, such as {labels[0]!r}. Label both alike, or pass "
                f"{name}.to_numpy() to go by position."
            )
    return value


def read_matrices(A: Any, B: Any, E: Any) -> list[sparse.csr_array]:
    """A and B, and E if it is given, with shapes that fit. A flat B is one input."""
    a = _matrix(A, "A")
    size = a.shape[0]
    if a.shape != (size, size):
        raise InputError(f"A must be square, but its shape is {a.shape}.")
    b = _matrix(B, "B", size)
    if b.shape[0] != size:
        raise InputError(
            f"B has shape {b.shape}, but A has {size:,} states. Give B a row for each state, and a "
            "column for each input."
        )
    if E is None:
        return [a, b]
    if np.ndim(E) == 1 and not sparse.issparse(E):
        raise InputError("E is a flat list. For a diagonal matrix, pass scipy.sparse.diags(E).")
    e = _matrix(E, "E", size)
    if e.shape != a.shape:
        raise InputError(f"E has shape {e.shape}, but needs that of A, {a.shape}.")
    return [a, b, e]


def _matrix(value: Any, name: str, size: int | None = None) -> sparse.csr_array:
    """Given a `size`, a number is that multiple of the identity, and a flat list a column."""
    if isinstance(value, (Polynomial, Expression)):
        raise InputError(
            f"{name} is written in W or per_node, and from_matrices takes plain matrices. For a "
            "plant on a network, use GraphonSystem(network, A, B)."
        )
    if not sparse.issparse(value):
        value = finite_array(value, name)
        if size and not value.ndim:
            return float(value) * sparse.eye_array(size, format="csr")
    if size and value.ndim == 1:
        value = value.reshape(-1, 1)
    if value.ndim != 2 or not all(value.shape):
        raise InputError(f"{name} has shape {value.shape}. Pass a matrix that is not empty.")
    return whole_matrix(value, name)


def plant_from_matrices(
    matrices: list[sparse.csr_array],
    dt: float,
    state_nodes: Any,
    input_nodes: Any,
    names: tuple[Any, Any],
) -> Plant:
    """For the result of `read_matrices`, and the labels and names as a user writes them."""
    a, b, *mass = matrices
    owners = np.arange(a.shape[0])
    labels = None
    if state_nodes is not None:
        index: dict[Hashable, int] = {}
        listed = _labels(state_nodes, "state_nodes", a.shape[0], "row of A")
        owners = np.array([index.setdefault(label, len(index)) for label in listed])
        labels = list(index)
    graphon = _pattern([a, *mass], owners, labels)
    network = topology_of(graphon).finite("from_matrices")
    states = layout_of(network, owners, "x")
    if input_nodes is None:
        inputs: Layout = numbered("u", sparse.csr_array(b.T), states)
    else:
        listed = _labels(input_nodes, "input_nodes", b.shape[1], "column of B")
        try:
            inputs = layout_of(network, network.indices(listed), "u")
        except InputError as error:
            raise InputError(f"input_nodes: {error}") from None
    states, inputs = _named(states, inputs, names)
    ports = Ports(graphon, "adjacency", states, states, inputs)
    inner = states if isinstance(states, NodeLayout) else in_equal_blocks(network, owners)
    plant = Plant(ports, dt, Whole.of(a), Whole.of(b), inner, "it is given by whole matrices")
    if mass:
        return explicit(plant, Whole.of(mass[0]))
    drift = Whole.of(a - sparse.eye_array(a.shape[0], format="csr")) if dt else plant.a
    return replace(plant, stated=Stated(replace(plant, a=drift, dt=0), None))


def _named(states: Layout, inputs: Layout, given: tuple[Any, Any]) -> tuple[Layout, Layout]:
    rule = "Give those of the largest node, whose first names the smaller nodes take."
    if inputs.has_numbered:
        rule += " Without input_nodes= the inputs are numbered, and share one name."
    names = signal_names(*given, (len(states.names), len(inputs.names)), rule)
    return states.renamed(names[0]), inputs.renamed(names[1])


def _labels(given: Any, keyword: str, count: int, item: str) -> list[Hashable]:
    is_ordered = np.iterable(given) and not isinstance(given, (str, Set, dict))
    labels = given.tolist() if hasattr(given, "tolist") else list(given) if is_ordered else []
    if not is_ordered or len(labels) != count:
        found = f"has {len(labels):,} labels" if is_ordered else f"is a {type(given).__name__}"
        raise InputError(
            f"{keyword} {found}, but needs a list of {count:,}: the node of each {item}, in order."
        )
    if not all(isinstance(label, Hashable) and label == label for label in labels):
        raise InputError(f"{keyword} must hold labels, such as numbers or strings, and no NaN.")
    return labels


def _pattern(
    matrices: list[sparse.csr_array], owners: Array, labels: list[Hashable] | None
) -> StepGraphon:
    """The network with the entry 1 at (i, j) where a state of node j is in an equation of i."""
    rows, columns = owners[np.hstack([matrix.nonzero() for matrix in matrices])]
    apart = rows != columns
    size = int(owners.max()) + 1
    edges = sparse.csr_array((apart[apart], (rows[apart], columns[apart])), (size, size))
    return StepGraphon(edges.astype(float), nodes=labels, directed="listens")

"""Read a user's state, and hand results back in the same form.

Inside, a state is an array (nodes, n, batch), or on a continuum a function from points to one.
Users may write it flat or with a row a node, as a dict or pandas object by label, as a function
of the position in [0, 1], as `per_node` values, or as one number for all its entries.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import InputError
from ..graphons.labelled import counts_rows, lists_pairs
from ..graphons.topology import Network, Topology
from ..numerics.spectral.bases import FunctionState, NodeState, State
from ..support.checks import Array, finite_array
from ..support.functions import Vectorized, unit_points
from .expression import Expression, Lists, term_of
from .terms import Frame, network_for_values

Names = tuple[tuple[str, ...], tuple[str, ...]]
# A result over the nodes, in the form in which the state was given.
Signal: TypeAlias = Array | dict[Hashable, Any] | pd.Series | pd.DataFrame | Callable[[Any], Any]


@dataclass(frozen=True)
class Given:
    """A state, and the form in which the user wrote it.

    It is `shaped` if it had an axis for the signals of a node, and `many` if it was a batch.
    `on_nodes` is false on a continuum.
    """

    state: State
    shaped: bool
    many: bool
    # Turns rows in node order back into the dict or pandas object that the state was.
    relabel: "NodeLabels | None" = None
    on_nodes: bool = True

    def signal(
        self,
        evaluate: Callable[[Any], Array],
        names: tuple[str, ...],
        nodes: Sequence[Hashable] | None = None,
    ) -> Signal:
        """A result over nodes as an array, or on a continuum as a function.

        `evaluate` maps places to values (places, signals, states); `names` are the signals'. If
        only some nodes have them, `nodes` lists those.
        """
        if self.on_nodes:
            values = evaluate(None)
            values = values if self.shaped else values.reshape(-1, values.shape[-1])
            values = values if self.many else values[..., 0]
            return self.relabel(values, names, nodes) if self.relabel else values

        def function(points: Any) -> Any:
            values = evaluate(unit_points(points, "The position").ravel())[..., 0]
            signals = values.shape[1:] if values.shape[1] > 1 else ()
            return values.reshape(np.shape(points) + signals)[()]

        function(0.5)  # so that a fault shows now, and not at some later call
        return function

    def by_direction(self, values: Array) -> Array:
        """Drop the axes of (directions, signals, states) that the user has no use for."""
        values = values if self.many else values[..., 0]
        return values if values.shape[1] > 1 else values[:, 0]

    def number(self, values: Array) -> float | Array:
        """One number for each state."""
        return values if self.many else float(values[0])


def read_state(x: Any, topology: Topology, names: tuple[str, ...]) -> Given:
    """Accept a state of a network or a continuum, whose nodes have these states."""
    n = len(names)
    if isinstance(x, Expression):
        return Given(NodeState(_per_node_values(x, topology, n)), shaped=False, many=False)
    if topology.n_nodes is None:
        return Given(FunctionState(_function(x, names)), shaped=True, many=False, on_nodes=False)
    network = topology.finite("A state")
    size = topology.n_nodes
    is_wrong_length = isinstance(x, list) and len(x) != size
    if not is_wrong_length and lists_pairs(x, network.labels, n):
        x = dict(x)
    if callable(x):
        return Given(NodeState(_function(x, names)(network.positions)), shaped=n > 1, many=False)
    if isinstance(x, pd.DataFrame) and set(x.columns) == set(names):
        x = x[list(names)]
    elif isinstance(x, pd.DataFrame) and len(x.columns) == n:
        _require_in_place(x.columns, names)
    if isinstance(x, Mapping) or _is_indexed_by_node(x, network):
        return _keyed(x, network, names)
    if isinstance(x, (list, tuple)) and x and isinstance(x[0], (Mapping, pd.Series)):
        x = [in_order(row, names) for row in x]
    values = finite_array(x, "The state")
    values = values if values.ndim else np.full(size * n, values)
    shaped = values.shape[:2] == (size, n) and values.ndim <= 3
    if not (shaped or (len(values) == size * n and values.ndim <= 2)) or not values.size:
        forms = f"({size * n},)" + (f" or ({size}, {n})" if n > 1 else "")
        raise InputError(
            f"The state has shape {np.shape(x)}, but {size:,} nodes with {n} state(s) each need "
            f"shape {forms}. A batch of states goes along one more, last axis."
        )
    many = values.ndim > (2 if shaped else 1)
    return Given(NodeState(values.reshape(size, n, -1)), shaped, many)


def is_numbers(x: Any) -> bool:
    """Whether the state is one number, or one for each node, that fills all the entries there."""
    return isinstance(x, Real) or (isinstance(x, (Expression, np.ndarray)) and not x.shape)


def _per_node_values(x: Expression, topology: Topology, n: int) -> Array:
    """The state (nodes, n, 1) with a column at each node, or a number for all its entries."""
    term = term_of(x)
    if isinstance(term, Lists):
        network = network_for_values(topology, "a state")
        return term.as_state(network, np.full(network.n_nodes, n))[..., None]
    if term.has_w or term.shape not in ((), (n, 1)):
        fault = "a term in W" if term.has_w else f"values of shape {term.shape}"
        raise InputError(
            f"The state has {fault}. Give per_node a number for each node, or that node's {n} "
            "value(s) as a list."
        )
    network = network_for_values(topology, "a state")
    # Without W the coupling plays no part.
    blocks = term.on(network, "the state").matrix(Frame(network, "adjacency"), term.shape or (n, n))
    return (blocks @ np.ones(blocks.shape[1])).reshape(-1, n, 1)


def in_order(state: Any, names: tuple[str, ...]) -> Any:
    """One node's state in the order of `names`, if it is a dict or Series keyed by them."""
    if not isinstance(state, (Mapping, pd.Series)):
        return state
    if all(name in state for name in names):
        return [state[name] for name in names] if len(names) > 1 else state[names[0]]
    if isinstance(state, Mapping):
        raise _missing_entry(state, names)
    _require_in_place(state.index, names)
    return state


def _require_in_place(labels: Any, names: tuple[str, ...]) -> None:
    """Refuse to read entries by position if one is labelled with the name of another state."""
    if any(label in names and label != name for label, name in zip(labels, names)):
        raise _missing_entry(labels, names)


def _missing_entry(labels: Any, names: tuple[str, ...]) -> InputError:
    missing = next(name for name in names if name not in labels)
    return InputError(
        f"A node's state has no entry {missing!r}. Key it by {', '.join(map(repr, names))}, or "
        "pass an array in that order."
    )


def _is_indexed_by_node(x: Any, network: Network) -> bool:
    """Whether this is a Series or DataFrame whose index names nodes."""
    if not isinstance(x, (pd.Series, pd.DataFrame)):
        return False
    return not counts_rows(x.index) or set(x.index) == set(network.nodes)


def _keyed(x: Any, network: Network, names: tuple[str, ...]) -> Given:
    """A dict, Series or DataFrame with an entry or row for each node, in any order."""
    is_mapping = isinstance(x, Mapping)
    labels = list(x) if is_mapping else x.index
    indices = network.indices(labels)
    if not np.array_equal(np.sort(indices), np.arange(network.n_nodes)):
        raise InputError(
            f"The state has {len(indices):,} labelled entries, and must name each of the "
            f"{network.n_nodes:,} nodes once. Give the others the value 0."
        )
    rows = finite_array([in_order(v, names) for v in x.values()] if is_mapping else x, "The state")

    given = read_state(rows[np.argsort(indices)], network, names)
    columns = x.columns if given.many and not is_mapping else None
    return replace(given, relabel=NodeLabels(labels, indices, rows.ndim == 1, is_mapping, columns))


@dataclass(frozen=True, eq=False)
class NodeLabels:
    """How a state was keyed. `columns` are those of a DataFrame that held a batch."""

    labels: Any
    indices: Array
    flat: bool
    is_mapping: bool
    columns: Any

    def __call__(
        self, values: Array, signals: tuple[str, ...], nodes: Sequence[Hashable] | None
    ) -> Signal:
        """Values in node order, as a dict or pandas object like the state. See `Given.signal`."""
        keys = self.labels if nodes is None else nodes
        values = values.reshape(len(keys), -1)
        values = values[self.indices] if nodes is None else values
        values = values[:, 0] if self.flat and values.shape[1] == 1 else values
        if self.is_mapping:
            return dict(zip(keys, values))
        index = keys if nodes is None else pd.Index(nodes, tupleize_cols=False)
        if values.ndim == 1:
            return pd.Series(values, index)
        if self.columns is None:
            return pd.DataFrame(values, index, signals)
        both = pd.MultiIndex.from_product([signals, self.columns])
        return pd.DataFrame(values, index, both if len(signals) > 1 else self.columns)


def _function(x: Any, names: tuple[str, ...]) -> Callable[[Array], Array]:
    """The state as a map from P points to (P, n, 1)."""
    n = len(names)
    if not callable(x):
        level = finite_array(in_order(x, names), "The state")
        level = level if level.ndim else np.full(n, level)
        if level.size != n:
            raise InputError(
                f"On a continuum graphon a state is a function on [0, 1] or a constant, not an "
                f"array of shape {level.shape}. For node values, use graphon.discretize(n)."
            )
        return partial(alike, level.reshape(n, 1), None)
    function = Vectorized(partial(ordered, x, names), "The state")
    if function.shape != (n,) and (function.shape or n > 1):
        raise InputError(
            f"The state returns shape {function.shape}, but a node needs shape {(n,)}."
        )
    return partial(sampled, function, n)


def ordered(function: Any, names: tuple[str, ...], points: Any) -> Any:
    """A user's function, with its value in the order of `names`."""
    return in_order(function(points), names)


def sampled(function: Vectorized, n: int, points: Any) -> Array:
    """The function's values at these points, (points, n, batch)."""
    return function(points).reshape(len(points), n, -1)


def alike(levels: Array, size: int | None, points: Any) -> Array:
    """The same values (n, batch) at `size` nodes, or else at these points."""
    return np.tile(levels, (size or len(points), 1, 1))


def padded(count: int, values: Array) -> Array:
    """Values (places, n, batch), followed by `count` zeros at each place."""
    return np.pad(values, [(0, 0), (0, count), (0, 0)])


def appended(count: int, values: Array) -> Array:
    """The same values as places of one entry each, and then `count` places with zero."""
    return np.pad(values.reshape(-1, 1, values.shape[-1]), [(0, count), (0, 0), (0, 0)])

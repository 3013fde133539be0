"""How the states, the inputs or the measurements of the whole network are listed in one vector.

A `NodeLayout` has the same signals at each of some nodes, node after node. A `Listing` has any
others: those of nodes that differ in size, or numbered ones that belong to no one node.

Inside, signals are arrays (places, signals of a place, batch). The places of a `NodeLayout` are its
nodes. In a `Listing` each entry is a place of its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError
from ..graphons.labelled import counts_rows
from ..graphons.node_values import Signals
from ..graphons.topology import Network, Topology, among, without_edges
from ..results.signals import CROWDED, Rows
from ..support.caching import cached_property
from ..support.checks import Array, finite_array
from ..support.labels import default_names, paired_labels, signal_labels
from ..support.matrices import entries_of
from .expression import Expression, Lists, term_of
from .states import Given, NodeLabels, Signal, in_order, read_state


class Layout(ABC):
    """Signals with these `names` on the nodes of `topology`."""

    topology: Topology
    names: tuple[str, ...]

    @property
    def network(self) -> Network:
        return self.topology.finite("A matrix of the whole network")

    @property
    def width(self) -> int:
        """How many signals a place has."""
        return len(self.place_names)

    @property
    def size(self) -> int:
        """How many the whole network has."""
        return self.width * len(self.place_labels)

    @property
    def has_numbered(self) -> bool:
        """Whether some of the signals belong to no one node."""
        return False

    @property
    @abstractmethod
    def place_names(self) -> tuple[str, ...]:
        """The signals of one place."""

    @property
    @abstractmethod
    def place_labels(self) -> Sequence[Hashable]:
        """The node of each place, or its number."""

    @property
    @abstractmethod
    def places(self) -> Topology:
        """The places as a network, to read an array on. Its edges mean nothing."""

    @property
    @abstractmethod
    def is_regular(self) -> bool:
        """Whether every node that has any of the signals has them all, and none is numbered."""

    @property
    @abstractmethod
    def grid(self) -> Array | None:
        """Where the entries stand among all `names` at all nodes; None if they are just those."""

    @property
    @abstractmethod
    def sites(self) -> sparse.csr_array:
        """(size, nodes), true where an entry belongs to a node."""

    @property
    @abstractmethod
    def marked(self) -> Array | None:
        """The indices of the nodes that have any of the signals; None for all, in their order."""

    @abstractmethod
    def among(self, nodes: Array) -> Array:
        """The indices of the places that belong to these nodes."""

    @abstractmethod
    def labels(self, wired: bool, suffix: str = "") -> list[str]:
        """``name[place]`` for each entry, with a `suffix` to the name. See `signal_labels`."""

    @abstractmethod
    def at(self, nodes: Array | None, names: tuple[str, ...]) -> "Layout":
        """The same signals under other names, at these nodes only. So far all nodes have them."""

    @abstractmethod
    def like(self, given: Given, evaluate: Callable[[Any], Array]) -> Signal:
        """These signals, in the form in which a state was given. See `Given.signal`."""

    @abstractmethod
    def listed(self) -> "Listing":
        """The same signals, each as a place of its own."""

    def renamed(self, names: tuple[str, ...]) -> "Layout":
        """The same signals under as many other names."""
        assert isinstance(self, (NodeLayout, Listing))
        return replace(self, names=names)

    def plain(self, value: Any) -> Any:
        """What a user wrote, in a form that `read_state` takes on the `places`."""
        return value

    def read(self, x: Any) -> Given:
        """Accept a state, or a batch of them."""
        return read_state(x, self.places, self.place_names)

    def rows(self, nodes: Array | None) -> Rows | None:
        """How a response lists the signals of these nodes, unless that is node after node."""
        return None

    @property
    def drawn(self) -> Signals:
        """What a picture needs to know of them."""
        return Signals(self.names, self.marked)


@dataclass(frozen=True, eq=False)
class NodeLayout(Layout):
    """`nodes` holds the indices of those that have the signals, unless all have, in their order."""

    topology: Topology
    names: tuple[str, ...]
    nodes: Array | None = None

    @property
    def place_names(self) -> tuple[str, ...]:
        return self.names

    @cached_property
    def place_labels(self) -> Sequence[Hashable]:
        return self.network.labels_at(self.nodes)

    @cached_property
    def places(self) -> Topology:
        return self.topology if self.nodes is None else among(self.network, self.nodes)

    @property
    def is_regular(self) -> bool:
        return True

    @property
    def grid(self) -> Array | None:
        return None if self.nodes is None else entries_of(self.nodes, self.width)

    @property
    def sites(self) -> sparse.csr_array:
        nodes = np.arange(self.network.n_nodes) if self.nodes is None else self.nodes
        return _one_in_each_row(nodes.repeat(self.width), self.network.n_nodes)

    @property
    def marked(self) -> Array | None:
        return self.nodes

    def among(self, nodes: Array) -> Array:
        if self.nodes is None:
            return nodes
        places = np.full(self.network.n_nodes, -1)
        places[self.nodes] = np.arange(len(self.nodes))
        return places[nodes][places[nodes] >= 0]

    def labels(self, wired: bool, suffix: str = "") -> list[str]:
        return signal_labels(self.place_labels, [name + suffix for name in self.names], wired=wired)

    def at(self, nodes: Array | None, names: tuple[str, ...]) -> Layout:
        return NodeLayout(self.topology, names, nodes)

    def like(self, given: Given, evaluate: Callable[[Any], Array]) -> Signal:
        return given.signal(evaluate, self.names, None if self.nodes is None else self.place_labels)

    def listed(self) -> "Listing":
        kinds = np.tile(np.arange(self.width), len(self.place_labels))
        return Listing(self.network, self.names, kinds, self.sites)


@dataclass(frozen=True, eq=False)
class Listing(Layout):
    """Entry i is the signal ``names[kinds[i]]``, and belongs to the nodes in row i of `reach`.

    That is one node, but for the last so many entries, which are `numbered` and have the last name.
    """

    topology: Topology
    names: tuple[str, ...]
    kinds: Array
    reach: sparse.csr_array
    numbered: int = 0

    @property
    def has_numbered(self) -> bool:
        return bool(self.numbered)

    @property
    def place_names(self) -> tuple[str, ...]:
        return self.names[:1]

    @cached_property
    def owners(self) -> Array:
        """The node of each entry that is not numbered."""
        return self.reach.indices[: len(self.kinds) - self.numbered]

    @cached_property
    def place_labels(self) -> Sequence[Hashable]:
        return [*self.network.labels_at(self.owners), *range(self.numbered)]

    @cached_property
    def places(self) -> Topology:
        return without_edges(len(self.kinds))

    @cached_property
    def is_regular(self) -> bool:
        return not self.numbered and self.size == len(self.names) * len(np.unique(self.owners))

    @property
    def grid(self) -> Array:
        assert not self.numbered
        return self.owners * len(self.names) + self.kinds

    @property
    def sites(self) -> sparse.csr_array:
        return self.reach

    @cached_property
    def marked(self) -> Array | None:
        nodes = np.unique(self.reach.indices)
        return None if len(nodes) == self.network.n_nodes else nodes

    def among(self, nodes: Array) -> Array:
        entries = sparse.csc_array(self.reach[:, nodes]).sorted_indices().indices
        is_numbered = entries >= len(self.owners)
        return np.r_[entries[~is_numbered], np.unique(entries[is_numbered])]

    def labels(self, wired: bool, suffix: str = "") -> list[str]:
        names = (self.names[kind] + suffix for kind in self.kinds)
        return paired_labels(zip(names, self.place_labels), wired=wired)

    def at(self, nodes: Array | None, names: tuple[str, ...]) -> Layout:
        entries = slice(None) if nodes is None else self.among(nodes)
        return Listing(self.topology, names, self.kinds[entries], self.reach[entries])

    def listed(self) -> "Listing":
        return self

    def followed_by(self, numbered: "Listing") -> "Listing":
        """These signals, of which none is numbered, and then those."""
        kinds = np.r_[self.kinds, numbered.kinds + len(self.names)]
        reach = sparse.csr_array(sparse.vstack([self.reach, numbered.reach]))
        return Listing(self.topology, self.names + numbered.names, kinds, reach, numbered.size)

    def like(self, given: Given, evaluate: Callable[[Any], Array]) -> Signal:
        if given.relabel is None:
            return given.signal(evaluate, self.place_names)
        values = evaluate(None)[:, 0] if given.many else evaluate(None)[:, 0, 0]
        if not given.relabel.is_mapping:
            labels = self.labels(wired=False)
            return pd.DataFrame(values, labels) if given.many else pd.Series(values, labels)
        by_place: dict[Hashable, list[Any]] = {}
        for place, value in zip(self.place_labels, values):
            by_place.setdefault(place, []).append(value)
        return {place: np.array(own) if len(own) > 1 else own[0] for place, own in by_place.items()}

    def read(self, x: Any) -> Given:
        try:
            given = read_state(self.plain(x), self.places, self.place_names)
        except InputError as error:
            raise InputError(f"The state: {error}") from None
        if not (isinstance(x, Mapping) or _has_labels(x)):
            return given
        network = self.network
        indices = np.arange(network.n_nodes)
        keys = NodeLabels(list(network.labels), indices, True, isinstance(x, Mapping), None)
        return replace(given, relabel=keys)

    def plain(self, value: Any) -> Any:
        if _has_labels(value) and (order := order_of(value.index, self)) is not None:
            return value.to_numpy()[order]
        if isinstance(value, Mapping) and self.numbered == self.size:
            return value
        if isinstance(value, (Mapping, Expression)) or callable(value) or _has_labels(value):
            return self._from_nodes(value)
        array = finite_array(value, "It")
        is_common = array.ndim == 2 and len(array) == 1  # one value for all, at each time
        if not array.ndim or is_common or (len(array) == self.size and array.ndim <= 2):
            return array
        n = len(self.names)
        if self.is_regular and array.shape[:2] == (self.network.n_nodes, n):
            return array.reshape(-1, *array.shape[2:])[self.grid]
        if self.is_regular and len(array) == n:
            return array[self.kinds]
        raise InputError(
            f"It has shape {array.shape}, but shape {(self.size,)} is needed: {self._sample}. "
            "Several go along one more, last axis."
        )

    @property
    def _sample(self) -> str:
        labels = self.labels(wired=False)
        return ", ".join(labels if len(labels) <= 4 else [*labels[:3], "...", labels[-1]])

    def _from_nodes(self, value: Any) -> Array:
        """The flat array of values by node, in which a number fills all of its node's entries."""
        if self.numbered:
            raise InputError(
                f"Numbered signals have no node to be keyed by. Pass an array of {self._sample}."
            )
        if isinstance(value, pd.DataFrame):
            value = dict(value.iterrows())
        if isinstance(value, (Mapping, pd.Series)):
            return self._from_mapping(value)
        has_columns = value.shape if isinstance(value, Expression) else self.is_regular
        names = self.names if has_columns else self.place_names
        if isinstance(value, Expression) and isinstance(lists := term_of(value), Lists):
            sizes = np.bincount(self.owners, minlength=self.network.n_nodes)
            values = lists.as_state(self.network, sizes).ravel()
        else:
            values = read_state(value, self.network, names).state.at(None).ravel()
        if not has_columns:
            return values[self.owners]
        if np.delete(values, self.grid).any():
            raise InputError(
                "per_node gives some node more values than it has signals. Give it a number, or "
                "pass a dict with a list of the right length for each node."
            )
        return values[self.grid]

    def _from_mapping(self, by_node: Any) -> Array:
        network = self.network
        entries = sparse.csc_array(self.reach).sorted_indices()
        found: dict[int, Any] = {}
        nodes = network.distinct_indices(list(by_node.keys()), "It")
        for node, (label, value) in zip(nodes, by_node.items()):
            own = entries.indices[entries.indptr[node] : entries.indptr[node + 1]]
            values = finite_array(in_order(value, self.names[: len(own)]), "It")
            if values.ndim and len(values) != len(own):
                if len(own) > 1 or values.ndim > 1:
                    raise InputError(
                        f"Node {label!r} has {len(own)} signal(s), and got shape {values.shape}."
                    )
                values = values[None]  # several values of its one signal
            found.update(zip(own, values if values.ndim else [values] * len(own)))
        if len(found) < self.size:
            missing = next(label for i, label in enumerate(self.place_labels) if i not in found)
            raise InputError(f"It has no entry for node {missing!r}. Give that the value 0.")
        try:
            return np.array(np.broadcast_arrays(*(found[i] for i in range(self.size))))
        except ValueError:
            raise InputError("Its nodes hold different numbers of samples or states.") from None

    def rows(self, nodes: Array | None) -> Rows:
        entries = np.arange(self.size) if nodes is None else self.among(nodes)
        names = [self.names[kind] for kind in self.kinds[entries]]
        places = [self.place_labels[i] for i in entries.tolist()]
        numbered = self.reach[entries[entries >= len(self.owners)]]
        return Rows(names, places, numbered)

    def table(self, values: Array) -> pd.DataFrame:
        """A flat array with a row for each node and a column for each name, for a picture."""
        entries, nodes = self.reach.nonzero()
        table = np.full((self.network.n_nodes, len(self.names)), np.nan)
        table[nodes, self.kinds[entries]] = values[entries]
        if np.count_nonzero(~np.isnan(table)) < np.count_nonzero(~np.isnan(values[entries])):
            raise InputError(CROWDED)
        index = pd.Index(self.network.labels, tupleize_cols=False)
        return pd.DataFrame(table, index, self.names)


def layout_of(network: Network, owners: Array, letter: str) -> Layout:
    """That of entries which belong to the nodes with these indices, and are named by position."""
    counts = np.bincount(owners)
    n = int(counts.max())
    names = default_names(letter, n)
    nodes = owners[::n]
    if np.array_equal(owners, nodes.repeat(n)):
        is_all = np.array_equal(nodes, np.arange(network.n_nodes))
        return NodeLayout(network, names, None if is_all else nodes)
    kinds = np.empty(len(owners), dtype=int)
    firsts = (np.cumsum(counts) - counts).repeat(counts)
    kinds[np.argsort(owners, kind="stable")] = np.arange(len(owners)) - firsts
    return Listing(network, names, kinds, _one_in_each_row(owners, network.n_nodes))


def numbered(name: str, matrix: sparse.csr_array, states: Layout) -> Listing:
    """One signal for each row of the matrix, which belongs to the nodes of the states in it."""
    reach = sparse.csr_array((matrix != 0) @ states.sites)
    count = matrix.shape[0]
    return Listing(states.topology, (name,), np.zeros(count, dtype=int), reach, count)


def order_of(labels: Any, layout: Layout) -> Array | None:
    """Where the layout's entries stand among these labels; None if they are not its labels.

    They may be such as ``x[node]``, or the nodes themselves if each has one entry.
    """
    if len(labels) != layout.size:
        return None
    index = {str(label): i for i, label in enumerate(labels)}
    places = [str(label) for label in layout.place_labels]
    for own in (places, layout.labels(wired=False), layout.labels(wired=True)):
        if len(set(own)) == layout.size and index.keys() == set(own):
            return np.array([index[label] for label in own])
    return None


def _has_labels(value: Any) -> bool:
    return isinstance(value, (pd.Series, pd.DataFrame)) and not counts_rows(value.index)


def _one_in_each_row(columns: Array, width: int) -> sparse.csr_array:
    rows = np.arange(len(columns) + 1)
    return sparse.csr_array((np.ones(len(columns), bool), columns, rows), (len(columns), width))

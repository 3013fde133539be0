"""Node labels, and the networks that carry their own: networkx graphs and DataFrames."""

from collections import Counter
from collections.abc import Callable, Hashable, ItemsView, Iterable, Mapping, Sequence
from itertools import chain, compress, repeat
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from networkx.classes.reportviews import DiDegreeView, NodeDataView
from scipy import sparse

from ..errors import InputError, warn
from ..support.checks import Array, real_array

Labels = Sequence[Hashable]
# What yields (node, value): ``values.items()``, ``graph.nodes(data="x")`` and ``graph.degree``.
PAIR_VIEWS = ItemsView, NodeDataView, DiDegreeView


def lists_pairs(values: Any, nodes: Labels, n_states: int) -> bool:
    """Whether the values are pairs (node, value): a view of them, or a list for all `nodes`."""
    if isinstance(values, PAIR_VIEWS):
        return True
    if not (isinstance(values, list) and values):
        return False
    if not all(isinstance(row, tuple) and len(row) == 2 for row in values):
        return False
    if n_states == 2 and np.isscalar(values[0][1]):  # then each pair is a node's state
        return False
    return {first for first, _ in values if isinstance(first, Hashable)} == set(nodes)


def counts_rows(index: Any) -> bool:
    """Whether a pandas index is 0, 1, 2, ... It then names no nodes, unless those are so called."""
    return list(index) == list(range(len(index)))


def distinct_labels(nodes: Iterable[Hashable]) -> Labels:
    """The labels as a tuple or a range, if no two are equal."""
    if isinstance(nodes, range):
        return nodes
    try:
        labels = tuple(nodes.tolist() if isinstance(nodes, np.ndarray) else nodes)
        repeats = len(set(labels)) < len(labels)
    except TypeError:
        raise InputError("nodes must be a sequence of hashable labels, one a node.") from None
    if repeats:
        repeated = Counter(labels).most_common(1)[0][0]
        raise InputError(f"The node label {repeated!r} is repeated. Give each node its own.")
    return labels


def labels_for(shape: tuple[int, ...], labels: Labels | None) -> Labels:
    """Check the shape of an adjacency matrix, and return its labels, by default 0, 1, 2, ..."""
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"The adjacency matrix must be square, but its shape is {shape}. "
            "For a list of edges, build a networkx graph or use read_network."
        )
    if shape[0] == 0:
        raise InputError("The network is empty. It needs at least one node.")
    if labels is not None and len(labels) != shape[0]:
        raise InputError(f"nodes has {len(labels)} labels, but the network has {shape[0]} nodes.")
    return range(shape[0]) if labels is None else labels


def _require_known(labels: Labels, known: Any) -> None:
    for label in labels:
        if label not in known:
            raise InputError(f"nodes lists {label!r}, which is not a node of the network.")


def from_networkx(
    graph: nx.Graph, weight: str | None, labels: Labels | None
) -> tuple[sparse.coo_array, Labels]:
    """The weights among `labels` (all nodes by default), with an entry for each parallel edge."""
    labels = tuple(graph) if labels is None else labels
    _require_known(labels, graph)
    index = {label: i for i, label in enumerate(labels)}
    # A node's neighbours come as a whole, which is many times faster than edge by edge.
    linked = {node: neighbours for node, neighbours in graph.adjacency() if node in index}
    rows = np.repeat([index[node] for node in linked], list(map(len, linked.values())))
    columns = np.fromiter(map(index.get, chain.from_iterable(linked.values()), repeat(-1)), int)
    attributes = _values_of(linked.values())
    if graph.is_multigraph():
        parallel = np.fromiter(map(len, attributes), int)
        rows = rows.repeat(parallel)
        columns = columns.repeat(parallel)
        attributes = _values_of(attributes)
    inside = columns >= 0  # a neighbour that is not among the labels got -1
    if not inside.all():
        rows = rows[inside]
        columns = columns[inside]
        attributes = list(compress(attributes, inside))
    weights = _edge_weights(attributes, weight)
    return sparse.coo_array((weights, (rows, columns)), shape=(len(labels),) * 2), labels


def _values_of(mappings: Iterable[Mapping[Any, Any]]) -> list[Any]:
    return list(chain.from_iterable(mapping.values() for mapping in mappings))


def _edge_weights(attributes: list[dict[str, Any]], weight: str | None) -> Array:
    """The attribute `weight` of each edge, and 1 where it is missing."""
    if weight is None or (weight == "weight" and not any(attributes)):
        return np.ones(len(attributes))
    if not any(weight in edge for edge in attributes):
        numeric = {
            repr(key)
            for edge in attributes
            for key, value in edge.items()
            if isinstance(value, Real) and not isinstance(value, bool)
        }
        report_missing_weight(weight, sorted(numeric), InputError, warn)
    weights = real_array([edge.get(weight, 1) for edge in attributes], f"Edge attribute {weight!r}")
    if weights.ndim != 1:
        raise InputError(f"Edge attribute {weight!r} must be one number an edge.")
    return weights


def report_missing_weight(
    weight: str,
    numeric: list[str],
    error: Callable[[str], Exception],
    notify: Callable[[str], None],
) -> None:
    """No edge has `weight`: refuse it if the user chose it, else point to the unused numbers."""
    names = ", ".join(numeric)
    if weight != "weight":
        raise error(
            f"No edge has the attribute {weight!r}. Numeric edge attributes: "
            f"{names or 'none'}. Pass one as weight=, or weight=None for 0/1 entries."
        )
    if numeric:
        notify(
            f"No edge has a 'weight', so each counts as 1, but edges have numbers in {names}. "
            "Pass one as weight= to use it, or weight=None to confirm 0/1 entries."
        )


def from_dataframe(frame: pd.DataFrame, labels: Labels | None) -> tuple[Array, Labels]:
    """The entries among `labels` (all nodes by default), with rows and columns matched by label."""
    rows, columns = _matched_axes(frame)
    labels = rows if labels is None else labels
    row_of, column_of = ({label: i for i, label in enumerate(axis)} for axis in (rows, columns))
    _require_known(labels, row_of)
    order = np.ix_([row_of[label] for label in labels], [column_of[label] for label in labels])
    return frame.to_numpy()[order], labels


def _matched_axes(frame: pd.DataFrame) -> tuple[Labels, Labels]:
    """The node of each row, and of each column."""
    # A crosstab or pivot names its columns. If it is not square, the error below helps more.
    if frame.columns.name is None:
        labels_for(frame.shape, None)
    rows = distinct_labels(frame.index)
    columns = distinct_labels(frame.columns)
    if set(rows) == set(columns):
        return rows, columns
    row_texts = list(map(str, rows))
    column_texts = list(map(str, columns))
    if row_texts == column_texts:  # read_csv makes headers text
        return rows, rows
    if _has_default_index(frame):
        return columns, columns
    if sorted(row_texts) == sorted(column_texts) and len(set(row_texts)) == len(rows):
        row_named = dict(zip(row_texts, rows))
        return rows, [row_named[text] for text in column_texts]
    shared = set(rows) & set(columns)
    strays = [f"a column {label!r} but no such row" for label in columns if label not in shared]
    strays += [f"a row {label!r} but no such column" for label in rows if label not in shared]
    raise InputError(
        f"The DataFrame has {strays[0]}. Label its index and its columns with the same nodes: "
        "frame.reindex(index=nodes, columns=nodes, fill_value=0) adds those that are missing."
    )


def _has_default_index(frame: pd.DataFrame) -> bool:
    """Whether the index is pandas' default, as opposed to nodes that are called 0, 1, ..."""
    index = frame.index
    columns = frame.columns
    if list(index) != list(range(len(columns))):
        return False
    if index.name is not None and columns.name is not None:  # crosstab and pivot name both
        return False
    is_default = isinstance(index, pd.RangeIndex) and index.name is None
    return is_default or set(map(str, index)).isdisjoint(map(str, columns))

"""Attributes of nodes, kept as a mapping a node until someone asks for the table.

Building a pandas object swaps the process's warning filters, which reading a file must not do.
"""

import pickle
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from itertools import chain
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

# In the order of the nodes, or empty if no node has an attribute.
NodeRows = Sequence[Mapping[Any, Any]]
CONTAINERS = list, tuple, dict, set, np.ndarray


def graph_rows(graph: nx.Graph, labels: Sequence[Hashable]) -> NodeRows:
    """A copy of these nodes' attributes."""
    if not any(attributes for _, attributes in graph.nodes(data=True)):
        return ()
    rows = (graph.nodes[label] for label in labels)
    return [{name: _detached(value) for name, value in row.items()} for row in rows]


def as_frame(rows: NodeRows, labels: Sequence[Hashable]) -> pd.DataFrame:
    """A new table, with a column for each attribute that any node has."""
    names = list(dict.fromkeys(chain.from_iterable(rows)))
    columns = {i: _column(rows, name) for i, name in enumerate(names)}
    # The labels come last, so that pandas neither aligns on them nor splits tuples into levels.
    frame = pd.DataFrame(columns, index=range(len(labels)))
    frame.index = _index(labels)
    frame.columns = _index(names)
    return frame


def picklable(rows: NodeRows) -> NodeRows:
    """Without the values that cannot be pickled, which must not keep a design from a worker."""
    if _pickles(rows):
        return rows
    return [{name: value for name, value in row.items() if _pickles(value)} for row in rows]


def _pickles(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except Exception:  # an object's own hook may raise anything
        return False
    return True


def _index(labels: Sequence[Hashable]) -> pd.Index:
    # pandas would turn the label 1 beside 2.5 into 1.0.
    is_mixed = not isinstance(labels, range) and len(set(map(type, labels))) > 1
    return pd.Index(labels, dtype=object if is_mixed else None, tupleize_cols=False)


def _column(rows: NodeRows, name: Hashable) -> pd.Series:
    values = [_detached(row.get(name)) for row in rows]
    try:
        return pd.Series(values)
    except (OverflowError, ValueError):  # an integer past any float, or text that is no Unicode
        return pd.Series(values, dtype=object)


def _detached(value: Any) -> Any:
    """A copy of a container. Other objects may be large or have an identity, and are shared."""
    if isinstance(value, CONTAINERS):
        with suppress(Exception):  # what cannot be copied is no reason to refuse a network
            return deepcopy(value)
    return value

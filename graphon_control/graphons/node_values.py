"""Read what a user wants to see on the nodes: one number for each, and NaN where there is none."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..support.checks import Array, real_array
from ..support.functions import Vectorized
from .labelled import counts_rows, lists_pairs
from .topology import Network


class Signals(NamedTuple):
    """Signals that some nodes have, such as the inputs. `nodes` are indices; None is all."""

    names: Sequence[str]
    nodes: Array | None = None


class _Kind(NamedTuple):
    """What the values may be, such as states or inputs: `Signals` with their nodes listed."""

    names: Sequence[str]
    nodes: Array


class _Table(NamedTuple):
    """A row of `values` for each of these nodes, and the names of the columns if they are known."""

    nodes: Array
    values: Array
    names: Sequence[Any] = ()


def node_values(
    values: Any, signal: Any, network: Network, signals: Sequence[Signals]
) -> tuple[Array, str]:
    """The numbers in node order, and their name. `signals` start with the states, if any."""
    everyone = np.arange(network.n_nodes)
    kinds = [_Kind(names, everyone if at is None else at) for names, at in signals]
    named = [kind for kind in kinds if isinstance(signal, str) and signal in kind.names]
    kinds = named or kinds
    title = values.name if isinstance(values, pd.Series) and values.name is not None else ""
    if lists_pairs(values, network.labels, len(kinds[0].names) if kinds else 0):
        values = dict(values)
    if callable(values):
        values = Vectorized(values, "values")(network.positions)
    if isinstance(values, Mapping) or _is_labelled(values, network, kinds):
        table = _labelled(values, network, kinds)
    else:
        table = _in_order(values, everyone, kinds, bool(named))
    if signal is None and kinds and kinds[0].names[0] in table.names and len(table.names) > 1:
        signal = kinds[0].names[0]  # the first state, in whatever order the columns stand
    column = _column(table, signal)
    found = np.full(network.n_nodes, np.nan)
    found[table.nodes] = table.values[:, column]
    if np.isinf(found).any():
        raise InputError("values has infinite entries. Use NaN to leave a node blank.")
    is_choice = table.names and (signal is not None or len(table.names) > 1)
    return found, str(table.names[column] if is_choice else title)


def _is_labelled(values: Any, network: Network, kinds: Sequence[_Kind]) -> bool:
    """Whether this is a Series or DataFrame whose index names nodes."""
    if not isinstance(values, (pd.Series, pd.DataFrame)):
        return False
    if not counts_rows(values.index):
        return True
    as_many = [kind.nodes for kind in kinds if len(kind.nodes) == len(values)]
    labels = [network.labels[i] for i in as_many[0]] if as_many else network.labels
    return set(values.index) <= set(labels)


def _numbers(values: Any) -> tuple[Array, Sequence[Any]]:
    """As an array, with the names of its columns if it has any."""
    if isinstance(values, (list, tuple)) and values and isinstance(values[0], (Mapping, pd.Series)):
        values = pd.DataFrame(list(values))
    is_named = isinstance(values, pd.DataFrame) and not isinstance(values.columns, pd.RangeIndex)
    return real_array(values, "values"), list(values.columns) if is_named else ()


def _labelled(values: Any, network: Network, kinds: Sequence[_Kind]) -> _Table:
    """Values by node label. Unnamed columns take the names of a kind with as many signals."""
    is_mapping = isinstance(values, Mapping)
    nodes = network.distinct_indices(list(values if is_mapping else values.index), "values")
    rows, names = _numbers(list(values.values()) if is_mapping else values)
    if rows.ndim > 2 or not rows.size:
        raise InputError("values must give a number, or one row of numbers, for at least one node.")
    rows = rows.reshape(len(nodes), -1)
    fitting = [kind for kind in kinds if len(kind.names) == rows.shape[1]]
    # Values at exactly the actuated nodes are taken for inputs, though they might be states.
    fitting.sort(key=lambda kind: not np.array_equal(np.sort(kind.nodes), np.sort(nodes)))
    return _Table(nodes, rows, names or (fitting[0].names if fitting else ()))


def _in_order(values: Any, everyone: Array, kinds: Sequence[_Kind], chosen: bool) -> _Table:
    """Values in node order: one of the `kinds`, flat or with a row a node, or else any table.

    `chosen` says that the user named a signal of these kinds.
    """
    array, names = _numbers(values)
    size = len(everyone)
    if not array.ndim:
        return _Table(everyone, np.full((size, 1), array), kinds[0].names[:1] if chosen else ())
    tables = [
        _Table(at, array.reshape(len(at), -1), names or own)
        for own, at in kinds
        if array.shape in ((len(at) * len(own),), (len(at), len(own)))
    ]
    if len(array) == size and array.ndim <= 2 and array.size and not (chosen and tables):
        whole = [table.names for table in tables if np.array_equal(table.nodes, everyone)]
        return _Table(everyone, array.reshape(size, -1), names or (whole[0] if whole else ()))
    if not tables and array.ndim == 1 and array.size and not array.size % size:
        return _Table(everyone, array.reshape(size, -1))  # such as a state with integrators
    if not tables:
        counts = {", ".join(own): len(at) * len(own) for own, at in kinds}
        others = [f"({count},) for {own}" for own, count in counts.items() if count != size]
        raise InputError(
            f"values has shape {array.shape}, but needs one entry or row for each of the {size:,} "
            f"nodes{''.join(f', or shape {other}' for other in others)}. Of a batch, take one. "
            "For some nodes only, pass a mapping by label."
        )
    first = tables[0]
    is_state = len(first.nodes) == size
    if not is_state and any(not np.array_equal(first.nodes, other.nodes) for other in tables):
        raise InputError(
            f"values of shape {array.shape} may belong to the actuated or to the measured nodes. "
            f"Say which, by signal={first.names[0]!r} or signal={tables[-1].names[0]!r}."
        )
    return first


def _column(table: _Table, signal: Any) -> int:
    """The column that `signal` names or numbers; by default the first."""
    count = table.values.shape[1]
    if signal is None and (count == 1 or table.names):
        return 0
    if np.isscalar(signal) and signal in table.names:
        return list(table.names).index(signal)
    if isinstance(signal, Integral) and 0 <= int(signal) < count:
        return int(signal)
    names = f"one of {', '.join(map(repr, table.names[:12]))}, or " if table.names else ""
    raise InputError(
        f"values has {count} number(s) for each node, so signal must be {names}a column from 0 to "
        f"{count - 1}, not {signal!r}."
    )

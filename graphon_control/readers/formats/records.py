"""Networks from formats that declare their nodes and then list edges with attributes."""

from collections import ChainMap, Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...graphons.node_data import NodeRows
from ...support.checks import Array
from ..edges import Edges, assemble, weight_attribute
from ..naming import clean_name, in_order
from ..numerals import to_numbers
from ..request import Network, Request

TRUTH = {"true": True, "1": True, "false": False, "0": False}
# The numeric types of GraphML and GEXF.
INTEGER_TYPES = {"int", "integer", "long", "short", "byte", "biginteger"}
REAL_TYPES = {"float", "double", "bigdecimal"}


class NodeKey(NamedTuple):
    """A node attribute as a file declares it, for values that are written as text."""

    name: str
    type: str = ""
    default: str | None = None


class NodeRecord(NamedTuple):
    """A node as a file declares it. Edges refer to its `id`, and users see its `label`."""

    line: int | None
    id: str
    label: str | None = None
    attributes: Mapping[str, Any] | None = None  # by name, or as text by the id of a `NodeKey`


class EdgeRecord(NamedTuple):
    """An edge between two ids, with its attributes as text."""

    line: int | None
    source: str
    target: str
    directed: bool | None
    attributes: Mapping[str, str]
    layer: str = ""  # edges in different layers are distinct, whichever way they are listed


def from_records(
    nodes: Sequence[NodeRecord] | range,
    edges: Sequence[EdgeRecord],
    request: Request,
    defaults: Mapping[str, str] | None = None,
    node_keys: Mapping[str, NodeKey] | None = None,
) -> Network:
    """Name and order the nodes, choose the weights, and build the matrix.

    A range stands for nodes that have only numbers, and takes no memory.
    """
    if not nodes:
        raise request.error("The file declares no nodes. A network needs at least one.")
    labels: Sequence[Hashable]
    rows: NodeRows = ()
    if isinstance(nodes, range):
        ids = {end for edge in edges for end in (edge.source, edge.target)}
        labels = nodes
        position = {id: nodes.index(int(id)) for id in ids if int(id) in nodes}
    else:
        labels, position = _declared(nodes, request)
        rows = _node_rows(nodes, position, node_keys)
    if len({edge.layer for edge in edges}) > 1:
        edges = list(_one_way(edges))

    try:
        ends = np.array([(position[edge.source], position[edge.target]) for edge in edges], int)
    except KeyError as error:
        line = next(edge.line for edge in edges if error.args[0] in (edge.source, edge.target))
        message = f"An edge ends at {error}, which is not declared as a node. Add the node."
        raise request.error(message, line) from None
    stated = [edge.directed for edge in edges]
    directed = None if None in stated else np.array(stated, dtype=bool)
    weights = _weights(edges, defaults or {}, request)
    listed = Edges(labels, ends.reshape(-1, 2).T, weights, directed, lambda i: edges[i].line)
    return assemble(listed, request)._replace(node_rows=rows)


def _one_way(edges: Sequence[EdgeRecord]) -> Iterator[EdgeRecord]:
    """List each undirected edge from its smaller id, so that those of different layers add.

    An edge that mirrors an earlier one of the same layer is that same edge, and is dropped.
    """
    unpaired: Counter[Hashable] = Counter()
    for edge in edges:
        ends = (edge.source, edge.target)
        rest = (edge.layer, frozenset(edge.attributes.items()))
        if edge.directed is not False or edge.source == edge.target:
            yield edge
        elif unpaired[ends[::-1], rest]:
            unpaired[ends[::-1], rest] -= 1
        else:
            unpaired[ends, rest] += 1
            yield edge._replace(source=min(ends), target=max(ends))


def _declared(
    nodes: Sequence[NodeRecord], request: Request
) -> tuple[Sequence[Hashable], dict[str, int]]:
    """Return the labels in their final order, and the position of each id."""
    ids = [node.id for node in nodes]
    names = [clean_name(node.label or "") or node.id for node in nodes]
    if (i := _first_repeat(ids)) is not None:
        raise request.error(f"The node id {ids[i]!r} is repeated. Rename one.", nodes[i].line)
    if (i := _first_repeat(names)) is not None:
        cause = f"Several nodes have the label {names[i]!r}, so all are named by their ids"
        request.warn(f"{cause}. Make the labels distinct to use them.", nodes[i].line)
        names = ids
    labels, order = in_order(names, ids)
    return labels, {ids[i]: place for place, i in enumerate(order.tolist())}


def _node_rows(
    nodes: Sequence[NodeRecord], position: Mapping[str, int], keys: Mapping[str, NodeKey] | None
) -> NodeRows:
    """Each node's values, in the final order. Without `keys` they have their types already."""
    declared = keys or {}
    defaults = _typed({id: key.default for id, key in declared.items() if key.default}, declared)
    if not (defaults or any(node.attributes for node in nodes)):
        return ()
    ordered = sorted(nodes, key=lambda node: position[node.id])
    if keys is None:
        return [node.attributes or {} for node in ordered]
    rows = [_typed(node.attributes or {}, keys) for node in ordered]
    return [ChainMap(row, defaults) for row in rows] if defaults else rows


def _typed(texts: Mapping[str, str], keys: Mapping[str, NodeKey]) -> dict[str, Any]:
    """Values by name. A blank counts as left out, unless it is declared a string."""
    values = {}
    for id, text in texts.items():
        key = keys.get(id) or NodeKey(id)
        if text.strip() or key.type == "string":
            values[key.name] = _value(text, key.type.strip().lower())
    return values


def _value(text: str, type: str) -> Any:
    """The value of that type, or the text itself if it spells none."""
    if type == "boolean":
        return TRUTH.get(text.strip().lower(), text)
    if type in INTEGER_TYPES:
        with suppress(ValueError):
            return int(text)
    if type in INTEGER_TYPES or type in REAL_TYPES:
        with suppress(ValueError):
            return float(text)
    return text


def _first_repeat(names: list[str]) -> int | None:
    """The position of the first name that has occurred before."""
    first_places: dict[str, int] = {}
    return next((i for i, name in enumerate(names) if first_places.setdefault(name, i) != i), None)


def _weights(edges: Sequence[EdgeRecord], defaults: Mapping[str, str], request: Request) -> Array:
    """The weight of each edge: its own, or else the file's default, or else 1."""
    values = defaultdict(list)
    if edges:
        for attributes in [defaults, *(edge.attributes for edge in edges)]:
            for name, value in attributes.items():
                values[name].append(value)
    names = list(values)
    chosen = weight_attribute(names, list(values.values()), request)
    if chosen is None:
        return np.ones(len(edges))
    name = names[chosen]
    cells = [edge.attributes.get(name, defaults.get(name, "1")) for edge in edges]
    texts = [cell.encode(errors="backslashreplace") for cell in cells]  # JSON allows any escape
    return to_numbers(pa.chunked_array([texts], pa.string()), request, lambda i: edges[i].line)

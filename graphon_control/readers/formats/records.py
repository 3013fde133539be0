"""Networks from formats that declare their nodes and then list edges with attributes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...support.checks import Array
from ..edges import Edges, assemble
from ..naming import clean_name, in_order
from ..network import Network
from ..numerals import is_number, to_numbers
from ..request import Request
from ..weights import weight_attribute


class NodeRecord(NamedTuple):
    line: int
    id: str
    label: str | None = None


class EdgeRecord(NamedTuple):
    line: int
    source: str
    target: str
    directed: bool
    attributes: Mapping[str, str]


def from_records(
    nodes: Sequence[NodeRecord], edges: Sequence[EdgeRecord], request: Request
) -> Network:
    """Name and order the nodes, choose the weights, and build the matrix."""
    if not nodes:
        raise request.error("The file declares no nodes. A network needs at least one.")
    ids = _distinct_ids(nodes, request)
    labels, order = in_order(_names(nodes, request), ids)
    position = {ids[i]: place for place, i in enumerate(order.tolist())}

    def locate(end: str, line: int) -> int:
        if end not in position:
            raise request.error(
                f"An edge ends at {end!r}, which is not declared as a node. "
                "Add the node or remove the edge.",
                line,
            )
        return position[end]

    listed = Edges(
        labels,
        sources=np.array([locate(edge.source, edge.line) for edge in edges], dtype=int),
        targets=np.array([locate(edge.target, edge.line) for edge in edges], dtype=int),
        weights=_weights(edges, request),
        directed=np.array([edge.directed for edge in edges], dtype=bool),
        line_of=lambda i: edges[i].line,
    )
    return assemble(listed, request)


def _distinct_ids(nodes: Sequence[NodeRecord], request: Request) -> list[str]:
    seen: set[str] = set()
    for node in nodes:
        if node.id in seen:
            raise request.error(
                f"The node id {node.id!r} is repeated. Give each node its own.", node.line
            )
        seen.add(node.id)
    return [node.id for node in nodes]


def _names(nodes: Sequence[NodeRecord], request: Request) -> list[str]:
    names: dict[str, None] = {}
    for node in nodes:
        name = clean_name(node.label or "") or node.id
        if name in names:
            request.warn(
                f"Several nodes have the label {name!r}, so all nodes are named by their ids. "
                "Make the labels distinct to use them.",
                node.line,
            )
            return [node.id for node in nodes]
        names[name] = None
    return list(names)


def _weights(edges: Sequence[EdgeRecord], request: Request) -> Array | None:
    names = list({name: None for edge in edges for name in edge.attributes})

    def cells(i: int) -> list[str]:
        return [edge.attributes.get(names[i], "") for edge in edges]

    chosen = weight_attribute(names, lambda i: any(map(is_number, set(cells(i)))), request)
    if chosen is None:
        return None
    weights = to_numbers(np.array(cells(chosen), dtype=object), request, lambda i: edges[i].line)
    return np.nan_to_num(weights, nan=1.0)

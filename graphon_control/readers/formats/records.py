"""Networks from formats that declare their nodes and then list edges with attributes."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...support.checks import Array
from ..edges import Edges, assemble
from ..naming import clean_name, in_order
from ..network import Network
from ..numerals import is_number, to_numbers
from ..request import Request
from ..weights import weight_attribute


class NodeRecord(NamedTuple):
    line: int | None
    id: str
    label: str | None = None


class EdgeRecord(NamedTuple):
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
) -> Network:
    """Name and order the nodes, choose the weights, and build the matrix.

    A range stands for nodes that have only numbers, and takes no memory.
    """
    if not nodes:
        raise request.error("The file declares no nodes. A network needs at least one.")
    labels: Sequence[Hashable]
    if isinstance(nodes, range):
        ends = {end for edge in edges for end in (edge.source, edge.target)}
        labels, position = nodes, {end: nodes.index(int(end)) for end in ends if int(end) in nodes}
    else:
        labels, position = _declared(nodes, request)
    if len({edge.layer for edge in edges}) > 1:
        edges = list(_one_way(edges))

    def locate(end: str, line: int | None) -> int:
        if end not in position:
            raise request.error(
                f"An edge ends at {end!r}, which is not declared as a node. "
                "Add the node or remove the edge.",
                line,
            )
        return position[end]

    directions = [edge.directed for edge in edges]
    listed = Edges(
        labels,
        sources=np.array([locate(edge.source, edge.line) for edge in edges], dtype=int),
        targets=np.array([locate(edge.target, edge.line) for edge in edges], dtype=int),
        weights=_weights(edges, defaults or {}, request),
        directed=None if None in directions else np.array(directions, dtype=bool),
        line_of=lambda i: edges[i].line,
    )
    return assemble(listed, request)


def whole(word: str, line: int, request: Request) -> int:
    """The number of a node, or a count."""
    if not re.fullmatch(r"[0-9]{1,30}", word):
        raise request.error(f"Expected a whole number, not {word[:40]!r}. Correct it.", line)
    return int(word)


def _one_way(edges: Sequence[EdgeRecord]) -> Iterator[EdgeRecord]:
    """Turn undirected edges one way, so that they add. A way back in the same layer is dropped."""
    unpaired: Counter[Hashable] = Counter()
    for edge in edges:
        ends, rest = (edge.source, edge.target), (edge.layer, frozenset(edge.attributes.items()))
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
    for i in np.flatnonzero(pd.Index(ids, object).duplicated())[:1]:
        raise request.error(f"The node id {ids[i]!r} is repeated. Rename one.", nodes[i].line)
    for i in np.flatnonzero(pd.Index(names, object).duplicated())[:1]:
        request.warn(
            f"Several nodes have the label {names[i]!r}, so all nodes are named by their ids. "
            "Make the labels distinct to use them.",
            nodes[i].line,
        )
        names = ids
    labels, order = in_order(names, ids)
    return labels, {ids[i]: place for place, i in enumerate(order.tolist())}


def _weights(
    edges: Sequence[EdgeRecord], defaults: Mapping[str, str], request: Request
) -> Array | None:
    values = defaultdict(set)
    for attributes in [defaults, *(edge.attributes for edge in edges)] if edges else []:
        for name, value in attributes.items():
            values[name].add(value)
    names = list(values)
    chosen = weight_attribute(names, lambda i: any(map(is_number, values[names[i]])), request)
    if chosen is None:
        return None
    name = names[chosen]
    cells = [edge.attributes.get(name, defaults.get(name, "")) for edge in edges]
    weights = to_numbers(np.array(cells, dtype=object), request, lambda i: edges[i].line)
    # To leave the attribute out is the usual way to say 1, but an empty one is a gap in the data.
    gaps = (edge for edge, is_nan in zip(edges, np.isnan(weights)) if is_nan)
    if empty := [edge for edge in gaps if name in edge.attributes]:
        request.warn(
            f"{name!r} is empty or null on {len(empty):,} of the edges, first from "
            f"{empty[0].source!r} to {empty[0].target!r}. Each counts 1. Fill in the weights.",
            empty[0].line,
        )
    return np.nan_to_num(weights, nan=1.0)

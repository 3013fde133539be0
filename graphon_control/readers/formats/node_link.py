"""networkx's node-link JSON, which D3 also uses."""

import json
from typing import Any

from ..request import Network, Request
from .records import EdgeRecord, NodeRecord, from_records

ENDS = ("source", "target")


def read_node_link(text: bytes, request: Request) -> Network:
    try:
        nodes, edges = _records(json.loads(text, parse_float=str))
        if any(node.attributes for node in nodes):
            # Names and weights need each float as it is spelled, and attributes need its value.
            listed = json.loads(text)["nodes"]
            nodes = [node._replace(attributes=_node_values(n)) for node, n in zip(nodes, listed)]
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        kind = "JSON Lines" if isinstance(error, json.JSONDecodeError) else "JSON of another layout"
        if isinstance(error, json.JSONDecodeError) and error.msg != "Extra data":
            raise request.damaged(f"This is no valid JSON ({error.msg})", error.lineno) from None
        if b'"pandapowerNet"' in text:
            raise request.error("pandapower's JSON is not read. Save it with to_mpc.") from None
        raise request.error(
            f"This format is not read: the file is {kind}. Save networkx.node_link_data(graph), "
            'which lists "nodes", and "edges" or "links" that each have a "source" and a "target".'
        ) from None
    return from_records(nodes, edges, request)


def _records(graph: Any) -> tuple[list[NodeRecord], list[EdgeRecord]]:
    """JSON of any other layout fails on a missing key, or on a value of the wrong type."""
    nodes = graph["nodes"]
    links = graph.get("edges", graph.get("links"))
    ids = [node.get("id", node.get("name")) for node in nodes]
    # D3 and networkx 1 give an edge's ends as positions in the list of nodes.
    by_position = all(isinstance(link[end], int) for link in links for end in ENDS)
    by_position = by_position and not any(isinstance(id, int) for id in ids)
    names = [_name(i if id is None else id) for i, id in enumerate(ids)]
    directed = graph.get("directed")
    edges = [
        EdgeRecord(
            None,
            _name(link["source"]),
            _name(link["target"]),
            None if directed is None else str(directed).lower() in ("true", "1"),
            _attributes(link),
            layer=_name(link.get("key", i)) if graph.get("multigraph") else "",
        )
        for i, link in enumerate(links)
    ]
    declared = [
        NodeRecord(None, str(i) if by_position else name, name, _node_values(node))
        for i, (name, node) in enumerate(zip(names, nodes))
    ]
    return declared, edges


def _node_values(node: dict[str, Any]) -> dict[str, Any] | None:
    """A node's values, without the one that names it."""
    naming = "id" if "id" in node else "name"
    return {key: value for key, value in node.items() if key != naming} or None


def _attributes(link: dict[str, Any]) -> dict[str, str]:
    """An edge's values, with those that it groups under a key such as "attributes" or "data"."""
    groups = [cell for cell in link.values() if isinstance(cell, dict)]
    return {
        key: "" if cell is None else str(cell)
        for group in (*groups, link)
        for key, cell in group.items()
        if key not in ENDS
    }


def _name(node: Any) -> str:
    """A tuple is stored as a list, and is named as in the other formats that networkx writes."""
    return f"({', '.join(map(str, node))})" if isinstance(node, list) else str(node)

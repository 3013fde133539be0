"""networkx's node-link JSON, which D3 also uses."""

import json
from typing import Any, TypeGuard

from ..network import Network
from ..request import FRESH_COPY, Request
from .records import EdgeRecord, NodeRecord, from_records

ENDS = ("source", "target")


def read_node_link(text: bytes, request: Request) -> Network:
    try:
        graph = json.loads(text, parse_float=str)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data":
            raise _other_json("JSON Lines", request) from None
        raise request.error(
            f"The JSON is truncated or malformed ({error.msg}). {FRESH_COPY}", error.lineno
        ) from None
    except (RecursionError, ValueError):  # nested too deeply, or an integer of thousands of digits
        graph = None
    graph = graph if isinstance(graph, dict) else {}
    if graph.get("_class") == "pandapowerNet":
        raise request.error("pandapower's JSON is not read. Save the grid with its to_mpc.")
    nodes, links = graph.get("nodes"), graph.get("edges", graph.get("links"))
    if not (_are_objects(nodes) and _are_objects(links, *ENDS)):
        raise _other_json("JSON of another layout", request)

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
            {key: str(cell) for key, cell in link.items() if key not in ENDS and cell is not None},
            layer=_name(link.get("key", i)) if graph.get("multigraph") else "",
        )
        for i, link in enumerate(links)
    ]
    records = [NodeRecord(None, str(i) if by_position else n, n) for i, n in enumerate(names)]
    return from_records(records, edges, request)


def _are_objects(items: Any, *keys: str) -> TypeGuard[list[dict[str, Any]]]:
    return isinstance(items, list) and all(
        isinstance(item, dict) and all(key in item for key in keys) for item in items
    )


def _name(node: Any) -> str:
    """A tuple is stored as a list, and is named as in the other formats that networkx writes."""
    return f"({', '.join(map(str, node))})" if isinstance(node, list) else str(node)


def _other_json(kind: str, request: Request) -> Exception:
    return request.error(
        f"This format is not read: the file is {kind}. Save networkx.node_link_data(graph), which "
        'lists "nodes", and "edges" or "links" that each have a "source" and a "target".'
    )

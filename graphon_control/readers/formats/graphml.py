"""GraphML. networkx gives no line numbers, refuses mixed edges and drops nested graphs."""

from ..request import Network, Request
from .markup import Element, parse_graph
from .records import TRUTH, EdgeRecord, NodeKey, NodeRecord, from_records


def read_graphml(text: bytes, request: Request) -> Network:
    root, top = parse_graph(text, "graphml", request)
    for data in top.every(".//data"):
        del data[:]  # other programs keep their own elements here, under any name
    for hyperedge in top.every(".//hyperedge"):
        raise request.error("A hyperedge has no matrix. Replace it with edges.", hyperedge.line)
    names = {}
    defaults = {}
    node_keys = {}
    for key in root.every("key"):
        if key.get("for", "all") in ("node", "all"):
            key_id = key.get("id", "").strip()
            name = key.get("attr.name", key_id).strip()
            node_keys[key_id] = NodeKey(name, key.get("attr.type", ""), key.findtext("default"))
        if key.get("for", "all") in ("edge", "all"):
            key_id = key.required("id", request)
            names[key_id] = key.get("attr.name", key_id).strip()
            if default := key.findtext("default"):
                defaults[names[key_id]] = default

    nodes = [
        NodeRecord(node.line, node.required("id", request), attributes=_node_texts(node))
        for node in top.every(".//node")
    ]
    edges = []
    for graph in [top, *top.every(".//graph")]:
        all_directed = graph.get("edgedefault", top.get("edgedefault", "")).lower() == "directed"
        for edge in graph.every("edge"):
            attributes = {}
            if weight := edge.get("weight"):  # not in the standard, but some programs write it
                attributes["weight"] = weight
            for data in edge.every("data"):
                key_id = data.required("key", request)
                if data.text and data.text.strip():
                    attributes[names.get(key_id, key_id)] = data.text
            source = edge.required("source", request)
            target = edge.required("target", request)
            directed = TRUTH.get(edge.get("directed", "").lower(), all_directed)
            edges.append(EdgeRecord(edge.line, source, target, directed, attributes))
    return from_records(nodes, edges, request, defaults, node_keys)


def _node_texts(node: Element) -> dict[str, str] | None:
    """A node's values by the id of their key."""
    entries = ((data.get("key", "").strip(), data.text or "") for data in node.every("data"))
    return {key_id: text for key_id, text in entries if key_id} or None

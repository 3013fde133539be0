"""GraphML. networkx gives no line numbers, refuses mixed edges and drops nested graphs."""

from ..request import Network, Request
from .markup import parse_graph
from .records import EdgeRecord, NodeRecord, from_records

TRUTH = {"true": True, "1": True, "false": False, "0": False}


def read_graphml(text: bytes, request: Request) -> Network:
    root, top = parse_graph(text, "graphml", request)
    for data in top.every(".//data"):
        del data[:]  # other programs keep their own elements here, under any name
    for hyperedge in top.every(".//hyperedge"):
        raise request.error("A hyperedge has no matrix. Replace it with edges.", hyperedge.line)
    names = {}
    defaults = {}
    for key in root.every("key"):
        if key.get("for", "all") in ("edge", "all"):
            key_id = key.required("id", request)
            names[key_id] = key.get("attr.name", key_id).strip()
            if default := key.findtext("default"):
                defaults[names[key_id]] = default

    nodes = [NodeRecord(node.line, node.required("id", request)) for node in top.every(".//node")]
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
    return from_records(nodes, edges, request, defaults)

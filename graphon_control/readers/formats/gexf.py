"""GEXF of any version. networkx refuses Gephi's namespace and mixed edges."""

from ..request import Network, Request
from .markup import Element, parse_graph
from .records import EdgeRecord, NodeKey, NodeRecord, from_records

# Stands for an attribute with several values, and shows in the error if it is the weight.
CHANGING = "(a value that changes in time)"


def read_gexf(text: bytes, request: Request) -> Network:
    _, graph = parse_graph(text, "gexf", request)
    titles = {}
    defaults = {}
    for attribute in graph.every("attributes[@class='edge']/attribute"):
        key = attribute.required("id", request)
        titles[key] = "weight" if key == "weight" else attribute.get("title", key).strip()
        if default := attribute.findtext("default"):
            defaults[titles[key]] = default
    node_keys = {}
    for attribute in graph.every("attributes[@class='node']/attribute"):
        key = attribute.get("id", "").strip()
        title = attribute.get("title", key).strip()
        node_keys[key] = NodeKey(title, attribute.get("type", ""), attribute.findtext("default"))

    nodes = [
        NodeRecord(node.line, node.required("id", request), node.get("label"), _node_texts(node))
        for node in graph.every(".//nodes/node")
    ]
    edges = [
        EdgeRecord(
            edge.line,
            edge.required("source", request),
            edge.required("target", request),
            edge.get("type", graph.get("defaultedgetype", "")).lower() == "directed",
            _attributes(edge, titles),
            layer=edge.get("kind", ""),
        )
        for edge in graph.every(".//edges/edge")
    ]
    return from_records(nodes, edges, request, defaults, node_keys)


def _node_texts(node: Element) -> dict[str, str] | None:
    """A node's values by the id of their attribute."""
    return _attributes(node, {}) if len(node) else None


def _attributes(element: Element, titles: dict[str, str]) -> dict[str, str]:
    """An edge's or a node's values by name. `titles` gives the name for each attribute's id."""
    values: dict[str, str] = {}
    for entry in element.every("attvalues/attvalue"):
        key = entry.get("for", entry.get("id", ""))
        value = entry.get("value", "")
        title = titles.get(key, key)
        values[title] = value if values.get(title, value) == value else CHANGING
    if weight := element.get("weight"):
        values.setdefault("weight", weight)
    return values

"""GML, parsed by networkx after the repairs that published files need."""

import re
from typing import Any

import networkx as nx

from ..request import Network, Request
from .records import EdgeRecord, NodeRecord, from_records

TOKEN = re.compile(
    r"""(?P<string>"[^"]*")
      | (?P<comment>\#.*)
      | \b(?P<block>graph|node|edge)\s*\[
      | \blabel[ \t]+(?P<number>[-+.\d][-+.\w]*)
      | \b(?P<reserved>directed|multigraph|key|_\w+)\b(?=\s+[-+\d"\[])
      | (?<=\s)(?P<infinite>[-+]?(?:inf|infinity|nan))(?![^\s\]])(?!\s+[-+.\d"\[])
      | (?<![\w.])(?P<mantissa>\d+)(?=e[+-]?\d)
      | \n""",
    re.VERBOSE | re.IGNORECASE,
)
# Prefix of the attributes that networkx must not act on.
RENAMED = "gml_"
RENAMED_PREFIX = re.compile(rf"^{RENAMED}(?=(?:directed|multigraph|key|_\w+)$)")


def read_gml(text: bytes, request: Request) -> Network:
    repaired, lines, quoted = _repair(text.decode())
    graph = _parse(repaired, lines, request)
    directed, multigraph = (
        str(graph.graph.get(RENAMED + name)).lower() in ("1", "true")
        for name in ("directed", "multigraph")
    )
    nodes = [
        NodeRecord(
            line,
            str(node),
            None if label is None else str(label),
            _node_values(graph.nodes[node], quoted),
        )
        for line, (node, label) in zip(lines["node"], graph.nodes(data="label"))
    ]
    edges = [
        EdgeRecord(
            lines["edge"][index],
            str(source),
            str(target),
            directed,
            {name.removeprefix(RENAMED): str(value) for name, value in data.items()},
            layer=str(data.get(RENAMED + "key", f"#{index}")) if multigraph else "",
        )
        for source, target, index, data in graph.edges(keys=True, data=True)
    ]
    return from_records(nodes, sorted(edges, key=lambda edge: edge.line or 0), request)


def _node_values(data: dict[str, Any], quoted: set[str]) -> dict[str, Any] | None:
    """A node's attributes, with the names and the numbers that `_repair` changed put back."""
    values = {}
    for name, value in data.items():
        if name != "label":
            is_number = isinstance(value, str) and value in quoted
            values[RENAMED_PREFIX.sub("", name)] = float(value) if is_number else value
    return values or None


def _repair(text: str) -> tuple[str, dict[str, list[int]], set[str]]:
    """Return text in which networkx keeps every edge as listed, and the line of each block.

    Last come the numbers, such as inf, that had to be put in quotes.
    """
    quoted = set()
    lines: dict[str, list[int]] = {"graph": [], "node": [], "edge": []}
    line = 1

    def replace(token: re.Match[str]) -> str:
        nonlocal line
        breaks = "\n" * token[0].count("\n")
        start = line
        line += len(breaks)
        match token.lastgroup:
            case "string":
                return token[0].replace("\n", " ") + breaks
            case "block":
                block = token["block"].lower()
                added = {"graph": "directed 1 multigraph 1", "edge": f"key {len(lines['edge'])}"}
                lines[block].append(start)
                return f"{block} [ {added.get(block, '')} {breaks}"
            case "number":  # networkx would read 007 as 7
                return f'label "{token["number"]}"'
            case "reserved":
                return RENAMED + token[0].lower()
            case "infinite":  # networkx knows only INF and NAN
                if token[0].isascii():  # ignoring case, a dotless i matches too
                    quoted.add(token[0])
                return f'"{token[0]}"'
            case "mantissa":  # networkx reads 1e-5 as 1, followed by an attribute e
                return token[0] + ".0"
        return breaks

    return TOKEN.sub(replace, text), lines, quoted


def _parse(text: str, lines: dict[str, list[int]], request: Request) -> Any:
    """The networkx graph. networkx tells where it failed only in the text of its error."""
    try:
        return nx.parse_gml(text.rstrip().split("\n"), label=None)
    except (nx.NetworkXError, AttributeError, RecursionError, TypeError, ValueError) as error:
        cause = str(error)
        line = None
        if place := re.search(r" at \((\d+), \d+\)$", cause):
            cause = cause[: place.start()]
            line = int(place[1])
        elif block := re.match(r"(node|edge) #(\d+)", cause):
            line = next(iter(lines[block[1]][int(block[2]) :]), None)
        raise request.damaged(f"This is no valid GML ({cause:.100})", line) from None

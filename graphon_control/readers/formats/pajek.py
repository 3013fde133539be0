"""Pajek networks. networkx reads only the first section of edges, and mistakes its direction."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ...support.memory import require_memory
from ..naming import whole
from ..numerals import is_number, to_number
from ..request import Network, Request
from .records import EdgeRecord, NodeRecord, from_records

WORD = re.compile(r'"([^"]*)"|(\S+)')
# What may follow an edge, and is skipped: the times at which it exists, and a comment.
EDGE_WORD = re.compile(r'"([^"]*)"|\[[-\d ,*]*\]|%.*|#\s.*|(\S+)')
RELATION = re.compile(r"^([0-9]+) ?:")
DRAWING = (
    "ellipse|box|diamond|triangle|cross|empty|house|man|woman"
    "|sh|s_size|size|x_fact|y_fact|phi|r|q|ic|bc|bw|lc|la|lr|lphi|fos|font|url"
)
# A label without quotes goes on until a coordinate, a time or a drawing option.
BARE_LABEL = re.compile(rf"^(\d+)\s+(\S+(?:\s+(?![-+.\d\[]|(?:{DRAWING})(?!\S))\S+)+)")
NETWORK_DATA = ("vertices", "edges", "arcs", "edgeslist", "arcslist", "matrix")
# A project file follows its network with data on the vertices.
OTHER_DATA = ("partition", "vector", "permutation", "cluster", "hierarchy")
# What the Python objects of one vertex weigh, if any vertex has a label.
FLOATS_PER_NODE = 70


class Section(NamedTuple):
    """A heading such as ``*Vertices 34``, and the line and the words of each row below it."""

    name: str
    line: int
    arguments: list[str]
    relation: str  # the number in *Edges :2 "rail"
    rows: list[tuple[int, list[str]]]


def read_pajek(text: bytes, request: Request) -> Network:
    sections = _sections(text.decode(), request)
    if not sections or sections[0].name != "vertices":
        raise request.error("A Pajek network starts with *Vertices. Check the file, or format=.")
    vertices, *others = sections
    nodes = _nodes(vertices, request)
    if not others and vertices.rows:
        message = "The file has no *Edges or *Arcs. If it is not truncated, add an empty *Edges."
        raise request.error(message, vertices.rows[-1][0])
    edges: list[EdgeRecord] = []
    for section in others:
        if section.name == "vertices":
            raise request.error("A second network starts here. Save each on its own.", section.line)
        if section.name == "matrix":
            edges += _matrix_edges(section, vertices, request)
        else:
            edges += _listed_edges(section, request)
    return from_records(nodes, edges, request)


def _sections(text: str, request: Request) -> list[Section]:
    """The sections of vertices and of edges, with the words of each row."""
    sections = [Section("network", 0, [], "", [])]
    for line, content in enumerate(map(str.strip, text.split("\n")), start=1):
        if content.startswith("*"):
            name, *arguments = content[1:].partition("%")[0].lower().split() or [""]
            if name not in ("network", *NETWORK_DATA, *OTHER_DATA):
                raise request.error(f"*{name} is not a Pajek section. Correct or remove it.", line)
            if name == "vertices" and sections[-1].name in OTHER_DATA:
                name = "network"  # it heads that other data
            relation = re.match(r": ?([0-9]+)", " ".join(arguments))
            sections.append(Section(name, line, arguments, relation[1] if relation else "", []))
        elif content and not content.startswith(("%", "#")):
            if sections[-1].name != "vertices":
                found = EDGE_WORD.finditer(RELATION.sub(r"\1: ", content))
            elif '"' in content:
                found = WORD.finditer(content)
            else:
                found = WORD.finditer(BARE_LABEL.sub(r'\1 "\2"', content.partition(" % ")[0]))
            sections[-1].rows.append((line, [w[w.lastindex] for w in found if w.lastindex]))
    return [section for section in sections if section.name in NETWORK_DATA]


def _nodes(section: Section, request: Request) -> list[NodeRecord] | range:
    """The declared vertices, as a range if none has a label of its own."""
    count = whole("".join(section.arguments[:1]), section.line, request)
    request.limit("nodes", count, section.line)
    nodes = [
        NodeRecord(line, str(whole(words[0], line, request)), "".join(words[1:2]))
        for line, words in section.rows
    ]
    numbers = {int(node.id): node.line for node in nodes}
    every = range(count) if 0 in numbers else range(1, count + 1)
    if numbers and max(numbers) not in every:
        last = max(numbers)
        raise request.error(f"Vertex {last} is not declared. Correct *Vertices.", numbers[last])
    if all(node.label in ("", node.id) for node in nodes) and len(numbers) == len(nodes):
        return every
    require_memory(FLOATS_PER_NODE * count, f"Reading {request.path}", "Save it as an edge list.")
    return nodes + [NodeRecord(section.line, str(n)) for n in set(every).difference(numbers)]


def _listed_edges(section: Section, request: Request) -> Iterator[EdgeRecord]:
    """A row of *Edges or *Arcs is one edge. In *Edgeslist or *Arcslist it has many targets."""
    directed = section.name.startswith("arcs")
    is_list = section.name.endswith("list")
    for line, words in section.rows:
        relation = section.relation
        attributes = {}
        if words and words[0].endswith(":"):
            relation = words[0][:-1]
            words = words[1:]
        if len(words) < (1 if is_list else 2):
            raise request.damaged("This edge lacks an end", line)
        if not is_list:
            rest = words[2:]
            words = words[:2]
            # Drawing options, such as "c Blue", come in pairs and may stand in for the weight.
            if len(rest) % 2 or (rest and not rest[0].isalpha()):
                attributes["weight"] = rest[0]
        source, *targets = (str(whole(word, line, request)) for word in words)
        for target in targets:
            yield EdgeRecord(line, source, target, directed, attributes, relation)


def _matrix_edges(section: Section, vertices: Section, request: Request) -> Iterator[EdgeRecord]:
    """An edge for each entry of a *Matrix that is not zero."""
    count = int(vertices.arguments[0])
    # A two-mode matrix has a row for each vertex of the first mode, and is undirected.
    first_mode = whole((vertices.arguments[1:2] or ["0"])[0], vertices.line, request)
    n_rows = first_mode or count
    n_columns = count - first_mode
    cells = [(line, word) for line, words in section.rows for word in words]
    request.check_count("entries", n_rows * n_columns, len(cells), section.line)
    for index, (line, word) in enumerate(cells):
        if not is_number(word) or to_number(word.replace(",", "."), ".") != 0:
            row, column = divmod(index, n_columns)
            ends = str(row + 1), str(first_mode + column + 1)
            yield EdgeRecord(line, *ends, not first_mode, {"weight": word}, section.relation)

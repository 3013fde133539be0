"""What the comments of a SNAP or KONECT edge list declare."""

import re
from dataclasses import dataclass

import numpy as np

from ..edges import Edges
from ..request import Request
from .table import Table

KONECT_KIND = re.compile(r"(sym|asym|bip)(?: \w*(?:weighted|signed|positive|dynamic)|$)")
KONECT_SIZE = re.compile(r"(\d{1,99})(?: (\d{1,99}) (\d{1,99}))?")
SNAP_KIND = re.compile(r"(un)?directed\b(?!\W*(?:false|no|0)\b)")
SNAP_SIZE = re.compile(r"nodes: ?(\d{1,99}) edges: ?(\d{1,99})\b")


@dataclass
class Declarations:
    directed: bool | None = None
    counts_from_one: bool = False
    n_nodes: int = 0
    n_edges: int = 0
    konect: bool = False
    bipartite: bool = False
    n_left: int = 0  # of a bipartite network
    size_line: int | None = None


def read_declarations(table: Table) -> Declarations:
    found = Declarations()
    for comment in table.comments:
        text = " ".join(" ".join(comment.cells).lower().split())
        if kind := KONECT_KIND.match(text):
            found.konect = found.counts_from_one = True
            found.directed = kind[1] == "asym"
            found.bipartite = kind[1] == "bip"
        elif found.directed is None and (kind := SNAP_KIND.match(text)):
            found.directed = not kind[1]
        elif size := SNAP_SIZE.match(text):
            found.n_nodes = int(size[1])
            found.n_edges = int(size[2])
            found.size_line = comment.line
        elif found.konect and (size := KONECT_SIZE.fullmatch(text)):
            found.n_edges = int(size[1])
            found.size_line = comment.line
            if size[2]:
                found.n_left = int(size[2]) if found.bipartite else 0
                found.n_nodes = found.n_left + int(size[3])
    return found


def as_declared(edges: Edges, declared: Declarations, request: Request) -> Edges:
    """Check the declared counts, and add the isolated nodes that they imply."""
    n_nodes = declared.n_nodes
    n_edges = declared.n_edges
    line = declared.size_line
    request.limit("nodes", n_nodes, line)
    request.check_count("edges", n_edges, min(len(edges.weights), n_edges), line)
    if not declared.bipartite and n_nodes <= len(edges.labels):
        return edges
    if (ids := np.array(edges.labels)).dtype.kind == "i":
        ends = ids[edges.ends]
        if declared.bipartite:
            if ids[0] < 1:
                raise request.error("Each side of a '% bip' list counts from 1. Renumber the ids.")
            request.limit("nodes", int(ids[-1]))
            ends[1] += max(declared.n_left, ends[0].max())
            n_nodes = max(n_nodes, int(ends.max()))
        first = int(ids[0] > 0 and (declared.counts_from_one or ids[-1] == n_nodes))
        if ids[0] >= first and ids[-1] < first + n_nodes:
            return edges._replace(labels=range(first, first + n_nodes), ends=ends - first)
    if n_nodes > len(edges.labels):
        request.warn(
            f"The file declares {n_nodes:,} nodes, but its edges name {len(edges.labels):,} and "
            "their ids do not imply the others, which were left out. Check the count.",
            line,
        )
    return edges

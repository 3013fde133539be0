"""What the comments of a SNAP or KONECT edge list declare."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..edges import Edges
from ..request import FRESH_COPY, Request
from .table import Table

KONECT_KIND = re.compile(r"(sym|asym|bip)(?: \w*(?:weighted|signed|positive|dynamic)|$)")
KONECT_SIZE = re.compile(r"(\d{1,99})(?: (\d{1,99}) (\d{1,99}))?")
SNAP_KIND = re.compile(r"(un)?directed\b(?!\W*(?:false|no|0)\b)")
SNAP_SIZE = re.compile(r"nodes: ?(\d{1,99}) edges: ?(\d{1,99})\b")


@dataclass
class Declarations:
    directed: bool | None = None
    konect: bool = False
    bipartite: bool = False
    n_nodes: int | None = None
    n_left: int = 0  # of a bipartite network
    n_edges: int | None = None
    size_line: int | None = None


def read_declarations(table: Table) -> Declarations:
    found = Declarations()
    for comment in table.comments:
        text = " ".join(" ".join(comment.cells).lower().split())
        if kind := KONECT_KIND.match(text):
            found.konect = True
            found.directed, found.bipartite = kind[1] == "asym", kind[1] == "bip"
        elif found.directed is None and (kind := SNAP_KIND.match(text)):
            found.directed = not kind[1]
        elif size := SNAP_SIZE.match(text):
            found.n_nodes, found.n_edges, found.size_line = int(size[1]), int(size[2]), comment.line
        elif found.konect and (size := KONECT_SIZE.fullmatch(text)):
            found.n_edges, found.size_line = int(size[1]), comment.line
            if size[2]:
                found.n_left = int(size[2]) if found.bipartite else 0
                found.n_nodes = found.n_left + int(size[3])
    table.request.limit_nodes(found.n_nodes or 0, found.size_line)
    return found


def as_declared(edges: Edges, declared: Declarations, request: Request) -> Edges:
    """Check the declared counts, and add the isolated nodes that they imply."""
    if declared.n_edges and len(edges.sources) < declared.n_edges:
        raise request.error(
            f"The file declares {declared.n_edges:,} edges and has {len(edges.sources):,}, so it "
            f"looks truncated. {FRESH_COPY} If it was cut on purpose, remove this line.",
            declared.size_line,
        )
    n_nodes = declared.n_nodes or 0
    if not declared.bipartite and n_nodes <= len(edges.labels):
        return edges
    ids = np.array(edges.labels)
    if ids.dtype.kind == "i":
        sources, targets = ids[edges.sources], ids[edges.targets]
        if declared.bipartite:
            if ids[0] < 1:
                raise request.error(
                    f"Each side of a bipartite list counts from 1, and this one has the id "
                    f"{ids[0]}. Renumber the nodes, or remove the line '% bip'."
                )
            request.limit_nodes(int(ids[-1]))
            targets = targets + max(declared.n_left, sources.max())
            n_nodes = max(n_nodes, int(targets.max()))
        first = int(ids[0] > 0 and (declared.konect or ids[-1] == n_nodes))
        if ids[0] >= first and ids[-1] < first + n_nodes:
            labels = range(first, first + n_nodes)
            return replace(edges, labels=labels, sources=sources - first, targets=targets - first)
    if n_nodes > len(edges.labels):
        request.warn(
            f"The file declares {n_nodes:,} nodes, but its edges name {len(edges.labels):,} and "
            "their ids do not imply the others, which were left out. Check the count.",
            declared.size_line,
        )
    return edges

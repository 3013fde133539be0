"""Road networks in the TNTP format of Transportation Networks for Research."""

import re

from ..network import Network
from ..request import FRESH_COPY, Request
from ..weights import matching
from .records import EdgeRecord, NodeRecord, from_records, whole

METADATA = re.compile(r"<([^>]*)>\s*([^\s~;]*)")
STANDARD_COLUMNS = "init_node term_node capacity length free_flow_time b power speed toll link_type"
UNIT = r" ?[(\[][^()\[\]]*[)\]]"
# A name in a header that only spaces separate.
SPACED_NAME = re.compile(
    rf"(?:(?:init|term|from|to) node|free flow time|speed limit|link type|[^\s(\[]+)(?:{UNIT})?",
    re.IGNORECASE,
)


def read_tntp(text: bytes, request: Request) -> Network:
    counts, rows, header = {}, [], ""
    lines = text.decode().replace('"', "").split("\n")  # a spreadsheet may quote each cell
    for line, content in enumerate(map(str.strip, lines), start=1):
        if entry := METADATA.match(content):
            counts[" ".join(entry[1].lower().split())] = entry[2], line
        elif cells := content.partition("~")[0].replace(";", " ").split():
            if counts:  # a title may come first
                rows.append((line, cells))
        elif content.startswith("~") and not rows:
            header = content[1:].replace(";", "\t")
    if "number of links" not in counts:
        raise request.error(
            "A TNTP network declares its <NUMBER OF LINKS>, and a table of trips is not read. "
            "Pass the file whose name ends in _net.tntp."
        )
    n_links, n_nodes = whole(*counts["number of links"], request), None
    if "number of nodes" in counts:
        n_nodes = whole(*counts["number of nodes"], request)
        request.limit_nodes(n_nodes, counts["number of nodes"][1])

    width = max(len(rows[0][1]) if rows else 0, 2)
    names, edges = _column_names(header, width, request), []
    for line, cells in rows:
        if len(cells) != width:
            raise request.error(f"Expected {width} values, not {len(cells)}. {FRESH_COPY}", line)
        source, target = (str(whole(cell, line, request)) for cell in cells[:2])
        edges.append(EdgeRecord(line, source, target, True, dict(zip(names[2:], cells[2:]))))
    if len(rows) != n_links:
        raise request.error(
            f"The file declares {n_links:,} links and lists {len(rows):,}. It is truncated, or "
            "its <NUMBER OF LINKS> needs correcting.",
            counts["number of links"][1],
        )

    ids = {int(end) for edge in edges for end in (edge.source, edge.target)}
    first = 0 if 0 in ids else 1
    if n_nodes is not None and max(ids, default=0) < first + n_nodes:
        return from_records(range(first, first + n_nodes), edges, request)
    if n_nodes not in (None, len(ids)):  # some networks keep the ids of the map that they came from
        request.warn(
            f"The file declares {n_nodes:,} nodes, but its links join {len(ids):,}, with ids up "
            f"to {max(ids)}. Those are the nodes. Correct <NUMBER OF NODES> to confirm that."
        )
    return from_records([NodeRecord(None, str(node)) for node in ids], edges, request)


def _column_names(header: str, width: int, request: Request) -> list[str]:
    """The names in the last comment above the links, if they fit, else the standard ones."""
    splits = header.split("\t"), re.split(r"\t|  ", header), SPACED_NAME.findall(header)
    wanted = request.weight or "weight"
    for split in (*splits, header.split()):
        if len(names := [name.strip() for name in split if name.strip()]) == width:
            break
    else:
        names = STANDARD_COLUMNS.split()[:width]
        names += [f"column {i + 1}" for i in range(len(names), width)]
        if _plain(wanted) in _plain(header):
            request.warn(
                f"The header does not name {width} columns, so they are taken in the standard "
                f"order: {STANDARD_COLUMNS}. Put a tab between the names, one for each column."
            )
    if matching(wanted, names):
        return names
    return [wanted if _plain(name) == _plain(wanted) else name for name in names]


def _plain(name: str) -> str:
    """A column's name without what varies by file: case, spaces, units and optional words."""
    return re.sub(rf"{UNIT}|[\W_]|limit|link", "", name.lower())

"""Road networks in the TNTP format of Transportation Networks for Research."""

import re

from ..network import Network
from ..request import FRESH_COPY, Request
from .records import EdgeRecord, NodeRecord, from_records, whole

METADATA = re.compile(r"<([^>]*)>\s*([^\s~;]*)")
STANDARD_COLUMNS = "init_node term_node capacity length free_flow_time b power speed toll link_type"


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
    if not {"number of nodes", "number of links"} <= counts.keys():
        raise request.error(
            "A TNTP network declares its <NUMBER OF NODES> and <NUMBER OF LINKS>, and a table of "
            "trips is not read. Pass the file whose name ends in _net.tntp."
        )
    n_nodes, n_links = (whole(*counts[f"number of {what}"], request) for what in ("nodes", "links"))
    request.limit_nodes(n_nodes, counts["number of nodes"][1])

    width = max(len(rows[0][1]) if rows else 0, 2)
    names, edges = _column_names(header, width), []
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
    if max(ids, default=0) < first + n_nodes:
        return from_records(range(first, first + n_nodes), edges, request)
    if len(ids) != n_nodes:  # some networks keep the ids of the map that they came from
        request.warn(
            f"The file declares {n_nodes:,} nodes, but its links join {len(ids):,}, with ids up "
            f"to {max(ids)}. Those are the nodes. Correct <NUMBER OF NODES> to confirm that."
        )
    return from_records([NodeRecord(None, str(node)) for node in ids], edges, request)


def _column_names(header: str, width: int) -> list[str]:
    """The names in the last comment above the links, if they fit, else the standard ones."""
    for names in ([name.strip() for name in header.split("\t") if name.strip()], header.split()):
        if len(names) == width:
            return names
    standard = STANDARD_COLUMNS.split()
    return standard + [f"column {i + 1}" for i in range(len(standard), width)]

"""Road networks in the TNTP format of Transportation Networks for Research."""

import re
from collections.abc import Collection

from ..naming import whole
from ..request import Network, Request
from ..tables.edge_list import Declarations, read_edge_list
from ..tables.table import write_table

METADATA = re.compile(r"<([^>]*)>\s*([^\s~;]*)")
STANDARD_COLUMNS = "init_node term_node capacity length free_flow_time b power speed toll link_type"
UNIT_SUFFIX = r" ?[(\[][^()\[\]]*[)\]]"
# A name in a header that only spaces separate.
SPACED_NAME = re.compile(
    r"(?i)(?:(?:init|term|from|to) node|free flow time|speed limit|link type|[^\s(\[]+)"
    rf"(?:{UNIT_SUFFIX})?"
)


def read_tntp(text: bytes, request: Request) -> Network:
    if not re.search(rb"(?i)<\s*number\W+of\W+links", text):
        cause = "The file declares no <NUMBER OF LINKS>, and a table of trips is not read"
        raise request.error(f"{cause}. Pass the file whose name ends in _net.tntp.")
    counts = {}
    header = ""
    links: dict[int, str] = {}  # by line
    lines = text.decode().replace('"', "").split("\n")  # a spreadsheet may quote each cell
    for line, written in enumerate(lines, start=1):
        content = written.strip()
        if entry := METADATA.match(content):
            counts[" ".join(entry[1].lower().split())] = entry[2], line
        elif content.startswith("~") and not links:
            header = content[1:].replace(";", "\t")
        elif counts:  # the links follow the metadata
            link = written.partition("~")[0].replace(";", "\t").lstrip()
            if link:
                links[line] = link
    rows: list[list[str]] = [[] for _ in lines]
    width = 0
    for line, cells in zip(links, _cells(links.values(), header)):
        width = width or max(len(cells), 2)
        if len(cells) != width:
            raise request.damaged(f"Expected {width} values, not {len(cells)}", line)
        rows[line - 1] = [str(whole(end, line, request)) for end in cells[:2]] + cells[2:]
    n_links, line = counts.get("number of links", ("", 1))
    request.check_count("links", whole(n_links, line, request), len(links), line)
    size, line = counts.get("number of nodes", ("0", line))
    declared = Declarations(directed=True, counts_from_one=True, n_nodes=whole(size, line, request))
    return read_edge_list(write_table(rows, request, _names(header, width, request)), declared)


def _cells(links: Collection[str], header: str) -> list[list[str]]:
    """Split at runs of blanks, unless single tabs set off the cells and some are empty."""
    values = [link.split() for link in links]
    counts = set(map(len, values))
    n_names = sum(bool(name.strip()) for name in header.split("\t"))
    is_even = len(counts) == 1
    if (is_even and min(counts) >= n_names) or len({link.count("\t") for link in links}) != 1:
        return values
    rows = [[cell.strip() for cell in link.split("\t")] for link in links]
    if [list(filter(None, row)) for row in rows] != values:  # spaces separate cells too
        return values
    width = max(column + 1 for column, cells in enumerate(zip(*rows)) if any(cells))
    # Where no row lacks a value, the tabs may only align them.
    return values if is_even and width != n_names else [row[:width] for row in rows]


def _names(header: str, width: int, request: Request) -> list[str]:
    """The names in the last comment above the links, if they fit, else the standard ones."""
    splits = header.split("\t"), re.split(r"\t|  ", header), SPACED_NAME.findall(header)
    wanted = request.weight or "weight"
    for split in (*splits, header.split()):
        names = [name.strip() for name in split if name.strip()]
        if len(names) == width:
            break
    else:
        names = STANDARD_COLUMNS.split() + [""] * width
        if _plain(wanted) in _plain(header):
            request.warn(
                f"The header does not name {width} columns, so they are taken in the standard "
                f"order: {STANDARD_COLUMNS}. Put a tab between the names, one for each column."
            )
    # The column of weights gets the caller's spelling, unless one has it already.
    plain = None if wanted in names else _plain(wanted)
    return ["source", "target", *(wanted if _plain(name) == plain else name for name in names[2:])]


def _plain(name: str) -> str:
    """A column's name without what varies by file: case, spaces, units and optional words."""
    return re.sub(rf"{UNIT_SUFFIX}|[\W_]|limit|link", "", name.lower())

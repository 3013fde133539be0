"""Edge lists as networkx writes them, with a dictionary after each edge: 0 1 {'weight': 2.5}."""

import io
import re

from ..request import Request
from .table import SPACES, Table, split, write_table

EDGE = re.compile(r"([^{]+?)([ \t,;])\s*\{\s*((?:'[^']*'|\"[^\"]*\")\s*:.*)?\}\s*")
ITEM = re.compile(
    r"""['"]([^'"]*)['"]\s*:\s*(?:np\.\w+\()?('[^']*'|"[^"]*"|\{[^}]*\}|\[[^]]*\]|[^,)]*)"""
)


def has_dictionaries(text: bytes) -> bool:
    first = next((line for line in io.BytesIO(text) if line.strip()[:1] not in b"#%"), b"")
    return first.rstrip().endswith(b"}") and bool(EDGE.fullmatch(first.decode()))


def expand_dictionaries(text: bytes, request: Request) -> Table:
    """Give each key a column. The values are matched as text, and never evaluated."""
    return _all_alike(text, request) or _line_by_line(text, request)


def _all_alike(text: bytes, request: Request) -> Table | None:
    """Where all lines have the keys of the first, and numbers for values, just remove the keys."""
    first = io.BytesIO(text).readline().decode().rstrip("\n")
    edge = EDGE.fullmatch(first)
    if not edge or edge[2] != SPACES or any(mark in text for mark in b'#%"\t'):
        return None
    keys = [key for key, _ in ITEM.findall(edge[3] or "")]
    openings = [f"{', ' if i else ' {'}'{key}': ".encode() for i, key in enumerate(keys)]
    n_lines = text.count(b"\n")
    for mark, plain in [
        *((opening, b" ") for opening in openings),
        (b"}\n" if keys else b" {}\n", b"\n"),
    ]:
        n_bytes, text = len(text), text.replace(mark, plain)
        if n_bytes - len(text) != n_lines * (len(mark) - 1):
            return None
    is_even = text.count(b" ") == n_lines * (len(keys) + 1) and text.endswith(b"\n")
    if not is_even or any(mark in text for mark in b"{}[]()',"):
        return None
    return Table(text, SPACES, request, names=["source", "target", *keys])


def _line_by_line(text: bytes, request: Request) -> Table:
    rows: list[tuple[list[str], dict[str, str]]] = []
    for line, content in enumerate(text.decode().split("\n"), start=1):
        if content.strip()[:1] in "#%":
            rows.append(([], {}))
            continue
        edge = EDGE.fullmatch(content)
        ends = split(edge[1], edge[2]) if edge else []
        if not edge or len(ends) != 2:
            raise request.error(
                "Expected two nodes and then a dictionary. If the line is cut, complete it. If "
                "names contain the separator, put quotes around them, or save as GraphML.",
                line,
            )
        rows.append((ends, {key: value.strip("'\"") for key, value in ITEM.findall(edge[3] or "")}))
    keys = list({key: None for _, attributes in rows for key in attributes})
    cells = (ends and [*ends, *(values.get(key, "") for key in keys)] for ends, values in rows)
    return write_table(cells, request, names=["source", "target", *keys])

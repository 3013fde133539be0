"""Edge lists as networkx writes them, with a dictionary after each edge: 0 1 {'weight': 2.5}."""

import io
import re

from .request import Request
from .table import Table, split, write_table

EDGE = re.compile(r"([^{]+?)([ \t,;])\s*\{\s*((?:'[^']*'|\"[^\"]*\")\s*:.*)?\}\s*")
ITEM = re.compile(
    r"""['"]([^'"]*)['"]\s*:\s*(?:np\.\w+\()?('[^']*'|"[^"]*"|\{[^}]*\}|\[[^]]*\]|[^,)]*)"""
)


def has_dictionaries(text: bytes) -> bool:
    first = next((line for line in io.BytesIO(text) if line.strip()[:1] not in b"#%"), b"")
    return first.rstrip().endswith(b"}") and bool(EDGE.fullmatch(first.decode()))


def expand_dictionaries(text: bytes, request: Request) -> Table:
    """Give each key a column. The values are matched as text, and never evaluated."""
    rows: list[tuple[list[str], dict[str, str]]] = []
    for line, content in enumerate(text.decode().split("\n"), start=1):
        if content.strip()[:1] in "#%":
            rows.append(([], {}))
            continue
        edge = EDGE.fullmatch(content)
        ends = split(edge[1], edge[2]) if edge else []
        if not edge or len(ends) != 2:
            raise request.error(
                "Expected two nodes and a dictionary, as on the first line. Complete the line, "
                "and put quotes around names that contain the separator.",
                line,
            )
        rows.append((ends, {key: value.strip("'\"") for key, value in ITEM.findall(edge[3] or "")}))
    keys = list({key: None for _, attributes in rows for key in attributes})
    cells = (ends and [*ends, *(values.get(key, "") for key in keys)] for ends, values in rows)
    return write_table(cells, request, names=["source", "target", *keys])

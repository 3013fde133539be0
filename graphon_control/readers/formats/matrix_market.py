"""Matrix Market, parsed by SciPy once it has been checked: SciPy reads "1,5" as 1."""

import io
import re
from itertools import islice

from scipy.io import mmread

from ..decoding import line_at
from ..edges import Edges, assemble
from ..network import Network
from ..numerals import NUMBER
from ..request import FRESH_COPY, Request
from .libraries import sparse_arrays
from .records import whole

# The banner, any comments, and the line with the size.
HEADER = re.compile(
    rb"^[ \t]*%+[ \t]*MatrixMarket[ \t]+matrix[ \t]+(coordinate|array)[ \t]+"
    rb"(?:unsigned-)?(\w+)[ \t]*([\w-]+)?.*(?:[ \t]*(?:%.*)?\n)*[ \t]*(.*)",
    re.IGNORECASE | re.MULTILINE,
)
FILLED_LINE = re.compile(rb"\n[ \t]*[^\s%]")
SYMMETRIES = ("general", "symmetric", "hermitian", "skew-symmetric")


def read_matrix_market(text: bytes, request: Request) -> Network:
    text = text.replace("\xa0".encode(), b" ")
    if not (header := HEADER.search(text)):
        raise request.error(
            "Expected a banner such as '%%MatrixMarket matrix coordinate real general'. "
            'Add one, or pass format="edgelist".',
            1,
        )
    layout, field, symmetry, sizes = (word.decode().lower() for word in header.groups(b"general"))
    fields = ("real", "double", "integer") + (("pattern",) if layout == "coordinate" else ())
    if field not in fields or symmetry not in SYMMETRIES:
        raise request.error(
            f"The matrix is declared {field} {symmetry}, and a network needs a real, integer or "
            "coordinate pattern matrix. Correct the banner, or save real weights.",
            line_at(text, header.start()),
        )
    start = header.end()
    size, count = _declared_size(sizes.split(), layout, symmetry, line_at(text, start), request)

    def line_of(entry: int) -> int:
        return line_at(text, next(islice(FILLED_LINE.finditer(text, start), entry, None)).end())

    indices = [rb"[0-9]+"] * 2 if layout == "coordinate" else []
    values = [] if field == "pattern" else [NUMBER.encode()]
    entries = _entries(text, start, indices + values, count, request)
    # As "general", a triangle comes back as listed, so an entry given both ways is not doubled.
    mirrored = layout == "coordinate" and symmetry in ("symmetric", "hermitian")
    head = (
        f"%%MatrixMarket matrix {layout} {'real' if values else 'pattern'} "
        f"{'general' if mirrored else symmetry}\n{size} {size} {count if indices else ''}\n"
    )
    try:
        matrix = mmread(io.BytesIO(head.encode() + entries), **sparse_arrays(mmread))
    except (ValueError, OverflowError) as error:
        place = re.match(r"Line (\d+): (.*)", str(error))
        raise request.error(
            f"{place[2] if place else error} (the matrix is {size} × {size}, counted from 1). "
            "Correct the entry or the size.",
            line_of(int(place[1]) - 3) if place else None,
        ) from None
    if layout == "array" or symmetry == "skew-symmetric":
        return Network(matrix)
    if request.weight is None:  # a stored zero is no edge
        return Network(abs(matrix) + abs(matrix.T) if mirrored else matrix)
    edges = Edges(range(size), matrix.row, matrix.col, matrix.data, not mirrored, line_of)
    return assemble(edges, request)._replace(labels=None, from_edges=False)


def _declared_size(
    words: list[str], layout: str, symmetry: str, line: int, request: Request
) -> tuple[int, int]:
    """Return the numbers of nodes and of listed entries."""
    wanted = ["rows", "columns", "entries"][: 3 if layout == "coordinate" else 2]
    if len(words) != len(wanted):
        raise request.error(f"Expected the numbers of {', '.join(wanted)}. {FRESH_COPY}", line)
    rows, columns, *listed = (whole(word, line, request) for word in words)
    request.limit_nodes(max(rows, columns), line)
    if rows != columns or not rows:
        raise request.error(f"The matrix is {rows} × {columns}. Save a square one.", line)
    request.limit_bytes(8 * (listed[0] if listed else rows**2), line)
    if listed or symmetry == "general":
        return rows, listed[0] if listed else rows**2
    return rows, rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2


def _entries(text: bytes, start: int, fields: list[bytes], count: int, request: Request) -> bytes:
    """Return the entries, one a line, in the only spelling that SciPy reads faithfully."""
    body = re.sub(rb"%.*", b"", text[start:])
    body = body.translate(bytes.maketrans(b"dD\t", b"ee "))  # Fortran writes 1.5D+00
    if stray := re.search(rb"\n(?! *(?:%s *)?$)" % b" +".join(fields), body, re.MULTILINE):
        raise request.error(
            f"Expected {len(fields)} plain numbers, as the banner declares. The file is "
            "truncated or damaged: correct this line or the banner.",
            line_at(text, start) + body.count(b"\n", 0, stray.end()),
        )
    body = re.sub(rb"\n\s+", b"\n", body.rstrip()).replace(b" +", b" ").replace(b"\n+", b"\n")
    if (found := body.count(b"\n")) != count:
        raise request.error(
            f"The file declares {count:,} entries and has {found:,}, so it is truncated or "
            f"damaged. {FRESH_COPY}",
            line_at(text, start),
        )
    return body[1:] + b"\n"

"""Matrix Market, read as a table of numbers. SciPy would read "1,5" as 1."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from ...support.checks import Array
from ..decoding import line_at
from ..edges import Edges, assemble
from ..naming import whole
from ..numerals import NUMBER
from ..request import Network, Request
from ..tables.columns import Columns, read_columns
from ..tables.table import SPACES, Table

# The banner, any comments, and the line with the size.
HEADER = re.compile(
    rb"^[ \t]*%+[ \t]*MatrixMarket[ \t]+matrix[ \t]+(coordinate|array)[ \t]+"
    rb"(?:unsigned-)?(\w+)[ \t]*([\w-]+)?.*(?:[ \t]*(?:%.*)?\n)*[ \t]*(.*)",
    re.IGNORECASE | re.MULTILINE,
)
# The sign with which an entry is mirrored.
SYMMETRIES = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def read_matrix_market(text: bytes, request: Request) -> Network:
    text = text.replace("\xa0".encode(), b" ")
    header = HEADER.search(text)
    if not header:
        banner = "%%MatrixMarket matrix coordinate real general"
        raise request.error(f"Add a banner such as {banner!r}, or pass format='edgelist'.", 1)
    layout, field, symmetry, sizes = (word.decode().lower() for word in header.groups(b"general"))
    is_listed = layout == "coordinate"
    line = line_at(text, header.end())
    is_real = field in ("real", "double", "integer") or (is_listed and field == "pattern")
    if not is_real or symmetry not in SYMMETRIES:
        message = f"A {field} {symmetry} matrix is no network. Correct it, or save real weights."
        raise request.error(message, line_at(text, header.start()))

    n_sizes = 3 if is_listed else 2  # rows, columns, and the count of any listed entries
    if len(sizes.split()) != n_sizes:
        raise request.damaged(f"Expected the matrix's size as {n_sizes} numbers", line)
    size, n_columns, *listed = (whole(word, line, request) for word in sizes.split())
    request.limit("nodes", max(size, n_columns), line)
    if size != n_columns or not size:
        raise request.error(f"The matrix is {size} × {n_columns}. Save a square one.", line)
    request.limit("bytes", 8 * (listed[0] if listed else size**2), line)

    n_indices = 2 if is_listed else 0
    width = n_indices if field == "pattern" else n_indices + 1
    entries, columns = _entries(text[header.end() :], line, width, request)
    sign = SYMMETRIES[symmetry]
    n_stored = size * (size + sign) // 2 if sign else size**2
    count = listed[0] if listed else n_stored
    request.check_count("entries", count, len(entries[0]), line)
    if not is_listed:  # column by column, and only the lower triangle if it is mirrored
        matrix = np.zeros((size, size))
        is_lower = np.tri(size, k=min(sign, 0), dtype=bool)
        matrix.T[is_lower.T | (sign == 0)] = entries[0]
        return Network(matrix + sign * np.tril(matrix, -1).T)

    ends = entries[:2] - 1
    is_outside = ((ends < 0) | (ends >= size) | (ends % 1 != 0)).any(axis=0)
    if is_outside.any():
        message = f"A {size} × {size} matrix, counted from 1, has no such entry. Correct it."
        raise request.error(message, columns.line_of(int(is_outside.argmax()) + 1))
    weights = np.ones(count) if field == "pattern" else entries[2]
    edges = Edges(range(size), ends, weights, sign <= 0, lambda entry: columns.line_of(entry + 1))
    if request.weight is None:  # a stored zero is no edge
        edges = edges.select(weights != 0)._replace(line_of=lambda _: None)
    network = assemble(edges, request)._replace(labels=None, from_edges=False)
    if sign < 0:
        matrix = network.matrix
        return Network(matrix - sparse.tril(matrix, -1).T - sparse.triu(matrix, 1).T)
    return network


def _entries(text: bytes, line: int, width: int, request: Request) -> tuple[Array, Columns]:
    """Return the numbers (width, entries) in the text that follows the size, and their cells.

    A row of zeros stands in for the size on its `line`, and so sets the table's width. Entry i is
    therefore row i + 1 of the cells.
    """
    text = re.sub(rb"%.*", b"", text).translate(bytes.maketrans(b"dD\t", b"ee "))  # 1.5D+00
    table = Table(b"\n" * (line - 1) + b" ".join([b"0"] * width) + text, SPACES, request)
    columns = read_columns(table, width)
    with suppress(ValueError):
        numbers = [cells.cast(pa.float64()).to_numpy() for cells in columns.cells]
        return np.asarray_chkfinite(numbers)[:, 1:], columns
    patterns = [f"^{NUMBER}$"] * width + ["^$"] * len(columns.cells)
    is_plain = np.all([*map(pc.match_substring_regex, columns.cells, patterns)], axis=0)
    cause = f"Expected {width} finite, plain numbers in each row, as the banner declares"
    stray = None if is_plain.all() else columns.line_of(int(is_plain.argmin()))
    raise request.damaged(cause, stray)

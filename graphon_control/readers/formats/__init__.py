"""One file a format. To add one, write its reader and give it a row in `FORMATS`.

Three files serve several formats: `markup` parses XML, `records` builds a network from declared
nodes and edges, and `variables` finds the matrix among named arrays.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

from ..request import Network, Request
from ..tables.delimited import read_delimited
from .excel import read_excel
from .gexf import read_gexf
from .gml import read_gml
from .graphml import read_graphml
from .matlab import read_matlab
from .matpower import read_matpower
from .matrix_market import read_matrix_market
from .node_link import read_node_link
from .numpy_arrays import read_npy, read_npz
from .pajek import read_pajek
from .parquet import read_parquet
from .tntp import read_tntp

Kind = Literal["binary", "zip", "text"]


class Format(NamedTuple):
    """How to recognise a format, and how to read it.

    `sign` is a pattern for the start of the content, or in a zip for the members' names, one a
    line. In text it ignores case. The reader of a text gets UTF-8 with newlines.
    """

    read: Callable[[bytes, Request], Network]
    kind: Kind
    sign: bytes | None
    suffix: str | None = None  # decides if no sign matches
    keywords: tuple[str, ...] = ()  # which of variable=, source= and delimiter= apply


TABLE = Format(read_delimited, "text", None, None, ("source", "delimiter"))
# The first sign that matches decides. Text that matches none is a table.
FORMATS = {
    "edgelist": TABLE,
    "matrix": TABLE,
    "npy": Format(read_npy, "binary", rb"\A\x93NUMPY", ".npy"),
    "mat": Format(read_matlab, "binary", rb"\AMATLAB .{0,17}MAT-file", None, ("variable",)),
    "parquet": Format(read_parquet, "binary", rb"\APAR1\x15", ".parquet", ("source",)),
    "xlsx": Format(read_excel, "zip", rb"^xl/work.*\.xml$", ".xlsx", ("variable", "source")),
    "npz": Format(read_npz, "zip", rb"\.npy$", ".npz", ("variable",)),
    "json": Format(read_node_link, "text", rb'\A((//|```).*\n)*\s*(\{\s*["}]|\[\s*[{\[])'),
    "graphml": Format(read_graphml, "text", rb"\A\s*(?=<)(?s:.*?)<(\w+:)?graphml\b", ".graphml"),
    "gexf": Format(read_gexf, "text", rb"\A\s*(?=<)(?s:.*?)<(\w+:)?gexf\b", ".gexf"),
    "mtx": Format(read_matrix_market, "text", rb"^[ \t]*%+[ \t]*MatrixMarket", ".mtx"),
    "pajek": Format(read_pajek, "text", rb"^[ \t]*\*vertices[ \t]+\d"),
    "gml": Format(read_gml, "text", rb'(^|")[ \t]*graph\s*\[(?!\s*\w+\s*=)', ".gml"),
    "tntp": Format(read_tntp, "text", rb'^[ \t"]*<(number\W+of\W|end\W+of\W+metadata>)'),
    "matpower": Format(
        read_matpower, "text", rb"^[ \t]*(function\s+mpc\b|(\w+\.)?bus\s*=[\s.]*\[|# name: bus$)"
    ),
}

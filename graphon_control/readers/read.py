"""`read_network`: from a path to a `StepGraphon`."""

import os
from collections.abc import Hashable, Iterable
from pathlib import Path

from ..errors import AsymmetryError, InputError
from ..graphons.adjacency import Assembled
from ..graphons.labelled import distinct_labels
from ..graphons.step import StepGraphon, set_node_rows
from ..support.checks import one_of
from .decoding import as_utf8
from .detection import binary_format, by_suffix, detect
from .formats import FORMATS, TABLE
from .request import Network, Request
from .unpacking import read_bytes, unzip

# Here format= describes what a binary file holds, and does not overrule its detection.
CONTENTS = {
    "edgelist": ("xlsx", "parquet"),
    "matrix": ("xlsx", "parquet"),
    "matpower": ("mat", "npz"),
}
# The keywords that only some formats take.
SCOPES = {
    "variable": "a zip archive, or a .mat, .npz or .xlsx file",
    "source": "a table of edges",
    "delimiter": "a table in a text file",
}


def read_network(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    variable: str | None = None,
    source: str | None = None,
    target: str | None = None,
    weight: str | None = "weight",
    nodes: Iterable[Hashable] | None = None,
    symmetrize: str | None = None,
    self_loops: bool = True,
    directed: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_nodes: int = 50_000_000,
    max_bytes: int = 2_000_000_000,
) -> StepGraphon:
    """Read a network from a file.

    Nodes are ordered by value if all their ids are integers, and otherwise as the file first
    lists them. An edge listed both ways with one weight is one edge, parallel edges add, and a
    missing weight is 1. Nothing in the file is unpickled, evaluated or fetched.

    Parameters
    ----------
    path : str or path-like
        A local file, plain or packed with gzip, bzip2, xz or zip.
    format : str, optional
        One of "edgelist", "matrix", "xlsx", "parquet", "matpower", "tntp", "mtx", "mat", "npy",
        "npz", "graphml", "gml", "gexf", "pajek" and "json". The first two also say how a
        sheet or a Parquet table is laid out. By default the content decides.
    variable : str, optional
        The matrix or MATPOWER case in a .mat or .npz file, such as "Problem.A", the sheet in a
        workbook, or the file in a zip archive. "grids.mat/A" is a matrix in a file in an archive.
    source, target : str, optional
        The columns of an edge list that hold the two ends, by name or as "column 2". Pass both
        or neither. By default the header decides, or else they are the first two.
    weight : str or None, default "weight"
        The edge attribute or column that holds the weights. None gives 0/1 entries.
    nodes : iterable, optional
        The nodes to keep, in the order wanted. For a matrix without labels, its labels.
    symmetrize : {"mean", "max"}, optional
        How to combine the two directions of directed data.
    self_loops : bool, default True
        Whether to keep the diagonal.
    directed : {"drives", "listens"}, optional
        Keep the directions, as `StepGraphon` does. Each edge then goes one way, from its source to
        its target, unless the file declares it undirected.
    header : bool, optional
        Whether the first row of a table holds names. By default its content decides.
    delimiter : str, optional
        The character between the cells of a text table. " " stands for any run of spaces and
        tabs. By default the first rows decide.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers themselves leave it open.
    encoding : str, optional
        The encoding of a text file, such as "cp1250". By default it is detected.
    max_nodes : int, default 50,000,000
        The most nodes that a file may hold or declare.
    max_bytes : int, default 2,000,000,000
        The most bytes that a file may hold after decompression, or declare for an array.

    Returns
    -------
    StepGraphon
        The network. Its adjacency matrix is sparse unless the file stores a dense one. Its
        `node_data` holds the file's node attributes.

    Raises
    ------
    InputError
        If the file is malformed, ambiguous or not symmetric. The message gives the file, the
        line where there is one, and the remedy.
    TooLargeError
        If the file is past `max_nodes` or `max_bytes`.
    OSError
        If the file cannot be opened.
    ImportError
        If the format needs an extra that is not installed.

    Warns
    -----
    GraphonWarning
        If the result may not be what the file meant: parallel edges were added, numeric
        attributes went unused, only some edges are listed both ways, or names were decoded
        with a guessed code page.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lines.csv")
    ...     _ = path.write_text("Source;Target;Weight\\nBern;Basel;0,5\\nBasel;Chur;2\\n")
    ...     network = read_network(path)
    >>> network.nodes
    ('Bern', 'Basel', 'Chur')
    >>> float(network.adjacency[0, 1])
    0.5
    """
    if not isinstance(path, (str, os.PathLike)):
        raise InputError(f"path must be a file's name, not a {type(path).__name__}.")
    one_of(format, "format", (None, *FORMATS))
    path = Path(path).expanduser()
    request = Request(**locals())  # so far, these are just the arguments
    network = _parse(request)
    if network.from_edges and weight is not None:
        weight = "weight"  # the chosen attribute is in the matrix already
    if nodes is not None:
        network = _with_nodes(network, nodes, request)
    try:
        graphon = StepGraphon(
            Assembled(network.matrix) if network.symmetric else network.matrix,
            weight=weight,
            nodes=network.labels,
            symmetrize=symmetrize,
            self_loops=self_loops,
            directed=directed,
        )
    except AsymmetryError as error:
        line = network.line_between(*error.pair) if network.line_between else None
        raise request.error(str(error), line) from None
    except InputError as error:
        raise type(error)(f"{request.path}: {error}") from None
    set_node_rows(graphon, network.node_rows)
    return graphon


def _parse(request: Request) -> Network:
    """Unpack the file, find its format, and hand it to that format's reader."""
    data = read_bytes(request)
    detected = binary_format(data, request)
    if detected == "zip":
        data, request = unzip(data, request)
        detected = binary_format(data, request)
        if detected == "zip":
            raise request.error("The file is an archive inside an archive. Unpack it first.")
    format = request.format
    if format is None or detected in CONTENTS.get(format, ()):
        format = detected or by_suffix(data, request)
    if format and FORMATS[format].kind != "text":
        return _read_as(format, data, request)

    text, code_page = as_utf8(data, request)
    format = request.format or detect(text, "text", request) or format
    network = _read_as(format or "table", text, request)
    names = (name for name in network.labels or () if isinstance(name, str) and not name.isascii())
    name = next(names, None) if code_page else None
    if name:
        request.warn(
            f"The file is not UTF-8, and was read as {code_page}, which gives names such as "
            f"{name!r}. Pass encoding={code_page!r} to confirm that, or the right encoding."
        )
    return network


def _read_as(format: str, content: bytes, request: Request) -> Network:
    reader = FORMATS.get(format, TABLE)
    for keyword, scope in SCOPES.items():
        if getattr(request, keyword) is not None and keyword not in reader.keywords:
            raise request.error(f"{keyword}= applies to {scope}, not to {format!r}. Leave it out.")
    return reader.read(content, request)


def _with_nodes(network: Network, nodes: Iterable[Hashable], request: Request) -> Network:
    """Select and order a file's nodes, or label a bare matrix."""
    wanted = distinct_labels(nodes)
    if network.labels is None:
        return network._replace(labels=wanted)
    position = {label: i for i, label in enumerate(network.labels)}
    if unknown := [label for label in wanted if label not in position]:
        raise request.error(
            f"nodes lists {unknown[0]!r}, which is not a node of the file. Use its own labels, "
            f"such as {network.labels[0]!r}."
        )
    order = [position[label] for label in wanted]
    rows = [network.node_rows[i] for i in order] if network.node_rows else ()
    return Network(network.matrix[order][:, order], wanted, network.from_edges, node_rows=rows)

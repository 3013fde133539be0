"""Finite networks."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.image import AxesImage
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..numerics.spectral.operators import Factored, Matrix, Products
from ..plotting.heat_maps import adjacency_map
from ..support.checks import Array, frozen, quiet
from ..support.functions import cell_of, midpoints, unit_points
from .adjacency import as_adjacency
from .base import PIXELS, POSITION_ATTRIBUTE, Graphon, topology_of
from .directed import DirectedNetwork, check_direction
from .node_data import NodeRows, as_frame, graph_rows, picklable
from .topology import Network, UndirectedNetwork

# Few enough for a lone edge to show on a screen.
SPARSE_PIXELS = 200
# A picture with a smaller share of nonzero pixels is drawn as dots on white.
SPARSE_PICTURE_SHARE = 0.4
# What the columns and the rows stand for.
AXES = {
    None: ("node", "node"),
    "drives": ("driven node", "driving node"),
    "listens": ("driving node", "listening node"),
}


class StepGraphon(Graphon):
    """A finite network: the graphon that is constant on n_nodes × n_nodes equal cells.

    The data are copied, except for a LinearOperator, which is used in place, and Dask's
    collections, which stay on the workers.

    Parameters
    ----------
    network : networkx graph, array, sparse matrix, DataFrame, LinearOperator or Dask collection
        It must be symmetric up to round-off, unless you pass `directed` or `symmetrize`. Parallel
        edges add. A DataFrame's rows and columns are matched by label. A Dask array has dense or
        SciPy sparse chunks. A Dask DataFrame lists edges, in the columns ``"source"`` and
        ``"target"``, which number the nodes from 0.
    weight : str or None
        The edge attribute or column to use; an edge without it counts as 1. None gives 0/1 entries.
    nodes : sequence, optional
        The nodes to take from a graph or DataFrame, in order, or labels for a matrix's rows.
    symmetrize : {"mean", "max"}, optional
        How to merge the two directions of an edge. Under "max", an edge in one direction only
        keeps its weight, even if that is negative.
    self_loops : bool
        Whether to keep the diagonal.
    directed : {"drives", "listens"}, optional
        Keep the directions. An edge u → v, or an entry [u, v], then means that u drives v, so that
        W is built from the transposed adjacency; or that u listens to v, so that W is built from
        the matrix as written. `adjacency` is as written in both cases.

    Examples
    --------
    >>> pair = StepGraphon([[0, 2], [2, 0]], nodes=["north", "south"])
    >>> pair.nodes, float(pair(0.25, 0.75))
    (('north', 'south'), 2.0)
    """

    _topology: Network
    _node_rows: NodeRows = ()

    @quiet
    def __init__(
        self,
        network: Any,
        *,
        weight: str | None = "weight",
        nodes: Iterable[Hashable] | None = None,
        symmetrize: str | None = None,
        self_loops: bool = True,
        directed: str | None = None,
    ) -> None:
        check_direction(directed, symmetrize)
        original = network
        if isinstance(network, StepGraphon):
            directed = directed or (None if symmetrize else topology_of(network).directed)
            network = network.to_networkx()
        matrix, labels, is_symmetric = as_adjacency(
            network, weight, nodes, symmetrize, self_loops, bool(directed)
        )
        positions = _positions(network, labels) if isinstance(network, nx.Graph) else None
        if isinstance(original, nx.Graph):
            self._node_rows = graph_rows(original, labels)
        elif isinstance(original, StepGraphon) and (rows := _rows_of(original)):
            row_of = dict(zip(original.nodes, rows))
            self._node_rows = [row_of[label] for label in labels]
        given = None if nodes is None and isinstance(labels, range) else labels
        if directed and not is_symmetric:
            self._topology = DirectedNetwork(matrix, directed, given, positions)
        elif isinstance(matrix, LinearOperator):
            products = Products(matrix.matmat, len(labels), matrix.is_nonnegative)
            self._topology = UndirectedNetwork(products, given, positions)
        else:
            self._topology = UndirectedNetwork(Matrix(matrix), given, positions)

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return self._topology.n_nodes

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        """The node labels, in the order of the adjacency matrix."""
        return self._topology.nodes

    @property
    def node_data(self) -> pd.DataFrame:
        """A graph's or file's node attributes; for MATPOWER, the load and the capacity in service.

        Returns
        -------
        pandas.DataFrame
            A copy, indexed by `nodes`, with a column for each attribute and NaN or None where a
            node lacks it. A MATPOWER case gives ``"load"`` and the generating ``"capacity"``, in
            MW. A network without attributes gives no columns.

        Examples
        --------
        >>> graph = nx.Graph([("north", "south")])
        >>> nx.set_node_attributes(graph, {"north": 2.0, "south": 5.0}, "inertia")
        >>> StepGraphon(graph).node_data["inertia"].to_dict()
        {'north': 2.0, 'south': 5.0}
        """
        return as_frame(self._node_rows, self._topology.labels)

    @property
    def adjacency(self) -> sparse.csr_array | Array | LinearOperator:
        """The read-only adjacency matrix: a CSR array, an ndarray or a LinearOperator."""
        matrix = self._topology.adjacency
        if isinstance(matrix, np.ndarray):
            return frozen(matrix.view())
        return sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix

    def _grid(self, points: Array) -> Array:
        self._topology.source()  # only an undirected network can be sampled
        return super()._grid(points)

    def _values(self, x: Array, y: Array) -> Array:
        rows = cell_of(x, self.n_nodes)
        columns = cell_of(y, self.n_nodes)
        if factored := self._topology.factors:
            factors, weights = factored
            return (factors[rows] * factors[columns]) @ weights
        return np.asarray(self._topology.entries()[rows, columns]).ravel()

    def _heat_map(self, ax: Any) -> AxesImage:
        return _adjacency_picture(self._topology, ax)

    def to_networkx(self) -> nx.Graph:
        """The network as a `networkx.Graph` or `DiGraph`, with the entries as ``"weight"``."""
        entries = sparse.coo_array(self._topology.entries())
        labels = self.nodes
        directed = self._topology.directed
        graph = nx.DiGraph() if directed else nx.Graph()
        listed = entries if directed else sparse.triu(entries)
        graph.add_nodes_from(labels)
        edges = zip(listed.row.tolist(), listed.col.tolist(), listed.data.tolist())
        graph.add_weighted_edges_from((labels[i], labels[j], weight) for i, j, weight in edges)
        return graph

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_node_rows": picklable(self._node_rows)}

    def __repr__(self) -> str:
        directed = f", directed={self._topology.directed!r}" if self._topology.directed else ""
        return f"StepGraphon({self.n_nodes:,} nodes{directed})"


def step_graphon(network: Network) -> StepGraphon:
    """Wrap a network that the package built, and that needs no check."""
    graphon = StepGraphon.__new__(StepGraphon)
    graphon._topology = network  # noqa: SLF001
    return graphon


def set_node_rows(graphon: StepGraphon, rows: NodeRows) -> None:
    """Give a network that was just built the attributes of its nodes, in their order."""
    graphon._node_rows = rows  # noqa: SLF001


def _rows_of(graphon: StepGraphon) -> NodeRows:
    return graphon._node_rows  # noqa: SLF001


def _positions(graph: nx.Graph, labels: Sequence[Hashable]) -> Array | None:
    """The nodes' points of [0, 1], if all have one, as in a graph that `sample` drew."""
    if not all(POSITION_ATTRIBUTE in graph.nodes[node] for node in labels):
        return None
    points = [graph.nodes[node][POSITION_ATTRIBUTE] for node in labels]
    return unit_points(points, POSITION_ATTRIBUTE)


def _adjacency_picture(network: Network, ax: Any) -> AxesImage:
    """The matrix as a picture, in which no edge of a large network falls between the pixels.

    A pixel shows the mean of its block of entries, or of a sparse network the strongest.
    """
    values = _means(network)
    name = "weight" if network.n_nodes <= PIXELS else "mean weight"
    is_sparse = bool(np.count_nonzero(values) < SPARSE_PICTURE_SHARE * values.size)
    if is_sparse and network.n_nodes > SPARSE_PIXELS and not network.factors:
        values = _strongest(network)
        name = "strongest weight"
    return adjacency_map(values, network.labels, (*AXES[network.directed], name), is_sparse, ax)


def _means(network: Network) -> Array:
    """The mean of the entries under each pixel."""
    size = network.n_nodes
    pixel = cell_of(midpoints(size), min(size, PIXELS))
    mean = sparse.csr_array((1 / np.bincount(pixel)[pixel], (pixel, np.arange(size))))
    if factored := network.factors:
        return Factored(mean @ factored[0], factored[1]).matrix()
    picture = mean @ network.entries() @ mean.T
    return picture.toarray() if sparse.issparse(picture) else picture


def _strongest(network: Network) -> Array:
    """The entry of largest magnitude under each pixel."""
    size = network.n_nodes
    nodes_per_pixel = math.ceil(size / SPARSE_PIXELS)
    count = math.ceil(size / nodes_per_pixel)  # so that the blocks are of about one size
    pixel = cell_of(midpoints(size), count)
    entries = sparse.coo_array(network.entries())
    low, high = np.zeros((2, count, count))
    np.minimum.at(low, (pixel[entries.row], pixel[entries.col]), entries.data)
    np.maximum.at(high, (pixel[entries.row], pixel[entries.col]), entries.data)
    return np.where(high >= -low, high, low)

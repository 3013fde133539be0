"""What finite networks and continuum graphons have in common."""

from abc import abstractmethod
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.image import AxesImage

from ..errors import InputError
from ..numerics.spectral.kernel_eigenpairs import require_symmetric
from ..plotting import heat_maps, style
from ..support.checks import Array, quiet, whole_number
from ..support.functions import midpoints, unit_points
from ..support.memory import require_memory
from .drawing import Drawable, Subject
from .spectrum import Spectrum
from .topology import Topology

# The node attribute under which a sampled graph keeps each node's point of [0, 1].
POSITION_ATTRIBUTE = "graphon_position"
# The side of a heat map.
PIXELS = 400
# Values this far outside [0, 1] are round-off, and still count as probabilities.
PROBABILITY_SLACK = 1e-12
# Edges are added between so many nodes at a time, whose dictionaries then stay in the cache.
NODES_PER_TILE = 128


class Graphon(Drawable):
    """A bounded symmetric function on [0, 1]², and the operator that it defines."""

    _topology: Topology

    @abstractmethod
    def _values(self, x: Array, y: Array) -> Array:
        """The function at pairs of points, given as two 1-D arrays."""

    def _grid(self, points: Array) -> Array:
        """The function at all pairs of these points."""
        rows = np.array_split(points, 1 + len(points) ** 2 // 2**20)
        blocks = [self._values(np.repeat(r, len(points)), np.tile(points, len(r))) for r in rows]
        values = np.concatenate(blocks).reshape(len(points), -1)
        require_symmetric(values, points)
        return (values + values.T) / 2

    def _range_points(self) -> Array:
        """Points at which the range of the values shows."""
        return midpoints(64)

    @quiet
    def __call__(self, x: Any, y: Any) -> Array:
        """Evaluate at points of [0, 1], which broadcast against each other."""
        x, y = np.broadcast_arrays(unit_points(x, "x"), unit_points(y, "y"))
        return self._values(x.ravel(), y.ravel()).reshape(x.shape)[()]

    @quiet
    def spectrum(self) -> Spectrum:
        """The eigenvalues and eigenfunctions; for a network, those of adjacency / n_nodes."""
        return Spectrum(self._topology.source().eigenpairs)

    @quiet
    def sample(self, n: int, seed: Any = None, *, weighted: bool = False) -> nx.Graph:
        """Draw a random graph, whose nodes sit at sorted uniform points of [0, 1].

        Parameters
        ----------
        n : int
            The number of nodes.
        seed : int or numpy.random.Generator, optional
        weighted : bool
            If false, two nodes are joined with the graphon's value as probability. If true, that
            value is the weight of their edge, and need not lie in [0, 1].

        Returns
        -------
        networkx.Graph
            Without self-loops. Each node's point is its ``"graphon_position"`` attribute.
        """
        n = whole_number(n, "n", 1)
        require_memory(4 * n**2, f"Sampling {n:,} nodes", "Use discretize(n), or fewer nodes.")
        try:
            generator = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise InputError(f"seed must be a whole number or a Generator, not {seed!r}.") from None
        points = np.sort(generator.random(n))
        values = self._grid(points)
        if not weighted:
            # A fixed grid too, so that a refusal does not depend on the draw.
            seen = np.r_[values.ravel(), self._grid(self._range_points()).ravel()]
            if seen.min() < -PROBABILITY_SLACK or seen.max() > 1 + PROBABILITY_SLACK:
                raise InputError(
                    f"The graphon takes values from {seen.min():.3g} to {seen.max():.3g}, which "
                    "are not probabilities in [0, 1]. Pass weighted=True to use them as weights."
                )
        edges = values if weighted else generator.random((n, n)) < values
        rows, columns = np.nonzero(np.triu(edges, 1))
        count = len(rows)
        require_memory(
            40 * count, f"A graph of {count:,} edges", "Use discretize(n), or fewer nodes."
        )
        graph = nx.Graph()
        nodes = np.arange(n).astype(object)  # one Python integer a node, and not two an edge
        graph.add_nodes_from(
            (node, {POSITION_ATTRIBUTE: at}) for node, at in zip(nodes, points.tolist())
        )
        tiles = rows // NODES_PER_TILE * n + columns // NODES_PER_TILE
        order = np.argsort(tiles, kind="stable")
        rows = rows[order]
        columns = columns[order]
        ends = nodes[rows], nodes[columns]
        if weighted:
            graph.add_weighted_edges_from(zip(*ends, values[rows, columns].tolist()))
        else:
            graph.add_edges_from(zip(*ends))
        return graph

    def _subject(self) -> Subject:
        return Subject(self._topology)

    def _heat_map(self, ax: Any) -> AxesImage:
        names = f"{style.POSITION}′", style.POSITION, "weight"
        return heat_maps.heat_map(self._grid(midpoints(PIXELS)), names, ax)

    @quiet
    def plot(self, ax: Any = None) -> AxesImage:
        """Draw the graphon or adjacency matrix as a heat map on `ax`; returns the AxesImage."""
        return self._heat_map(ax)


def topology_of(graphon: Graphon) -> Topology:
    """The nodes and the operator of a graphon, for the package's own use."""
    return graphon._topology  # noqa: SLF001

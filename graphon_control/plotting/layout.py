"""Place the nodes of a network in the plane, by networkx's layouts, a component at a time.

Points are complex numbers, and an edge is about 1 long.
"""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ..support.checks import Array

# Kamada-Kawai gives the better picture, and takes about a second at this size.
MOST_NODES_BY_STRESS = 400
# A round of the spring layout visits all pairs of nodes, and this many take about ten seconds.
SPRING_PAIRS = 10**8
FEWEST_ROUNDS = 4
MOST_ROUNDS = 20
# The hops from this many nodes give a component's rough shape.
PIVOTS = 50
# Pictures no longer change visibly after so many.
SPREADING_ROUNDS = 30
# A longer path is folded into rows.
LONGEST_ROW = 12
# Width over height, for rows of a path and of components.
ASPECT = 1.4
# Between components: clearly more than an edge.
COMPONENT_GAP = 2.0


def layout(links: sparse.csr_array) -> Array:
    """Points (n_nodes, 2) for the nodes of a symmetric matrix, of which only the pattern counts."""
    component = csgraph.connected_components(links, directed=False)[1]
    order = np.argsort(component, kind="stable")
    sizes = np.bincount(component)
    links = sparse.csr_array(links[order][:, order] != 0, dtype=float)
    ends = np.cumsum(sizes)
    points = np.zeros(len(order), complex)
    members = []
    shapes = []
    known: dict[tuple[bytes, bytes], Array] = {}  # small components are often alike
    rounds = int(np.clip(SPRING_PAIRS // (sizes @ sizes), FEWEST_ROUNDS, MOST_ROUNDS))
    for which in np.argsort(-sizes, kind="stable"):
        part = slice(ends[which] - sizes[which], ends[which])
        members.append(order[part])
        if sizes[which] <= 2:
            shapes.append(np.arange(sizes[which]) + 0j)
            continue
        own = links[part, part]
        pattern = own.indptr.tobytes(), own.indices.tobytes()
        if pattern not in known:
            known[pattern] = _connected(own, rounds)
        shapes.append(known[pattern])
    points[np.concatenate(members)] = np.concatenate(_packed(shapes))
    return np.c_[points.real, points.imag]


def _connected(links: sparse.csr_array, rounds: int) -> Array:
    """The points of one connected component: a folded path, or Kamada-Kawai, or springs."""
    degrees = np.diff(links.indptr)
    if degrees.max() == 2 and degrees.min() == 1:
        return _folded(csgraph.dijkstra(links, indices=degrees.argmin()).astype(int))
    graph = nx.from_scipy_sparse_array(links)
    start = _start(links)
    if len(graph) <= MOST_NODES_BY_STRESS:
        found = nx.kamada_kawai_layout(graph, pos=dict(enumerate(start)), weight=None)
    else:
        unit_square = dict(enumerate(nx.rescale_layout(start, 0.5)))
        found = nx.spring_layout(graph, pos=unit_square, iterations=rounds, seed=0)
    points = np.array([complex(*found[node]) for node in graph])
    ends = links.tocoo()
    edges = points[ends.row] - points[ends.col]
    return _spread(_upright(points, edges) / np.median(abs(edges)))


def _start(links: sparse.csr_array) -> Array:
    """A first layout without folds, by classical scaling of the hops from a few pivot nodes.

    networkx's spectral layout takes no seed, and puts the nodes about a hub all on one spot.
    """
    random = np.random.default_rng(0)
    size = links.shape[0]
    hops = csgraph.dijkstra(links, indices=random.permutation(size)[:PIVOTS])
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    points = centred.T @ np.linalg.eigh(centred @ centred.T)[1][:, :-3:-1]
    return points * hops.mean() / (2 * points.std()) + 0.1 * random.standard_normal((size, 2))


def _folded(places: Array) -> Array:
    """A path in rows that run to and fro, given each node's place along it."""
    width = max(LONGEST_ROW, int(np.ceil(np.sqrt(1.5 * ASPECT * len(places)))))
    rows, columns = np.divmod(places, width)
    return np.where(rows % 2, width - 1 - columns, columns) - 1.5j * rows


def _spread(points: Array) -> Array:
    """Push apart nodes that would cover each other. No layout of networkx gives a node a size."""
    room = min(0.6, 1.7 * points.std() / np.sqrt(len(points)))
    for _ in range(SPREADING_ROUNDS):
        plane = np.c_[points.real, points.imag]
        distances, others = KDTree(plane).query(plane, range(2, min(len(points), 7) + 1))
        if distances.min() > 0.9 * room:
            break
        away = np.exp(1j * np.angle(points[:, None] - points[others]))
        points = points + (away * np.maximum(room - distances, 0)).sum(axis=1) / 2
    return points


def _upright(points: Array, edges: Array) -> Array:
    """Turn the long side horizontal, and the edges of a lattice along the axes.

    The first node goes to the upper left.
    """
    points = points - points.mean()
    # Four times the angle is alike for all edges of a square lattice.
    alignment = np.exp(4j * np.angle(edges)).mean()
    if abs(alignment) > 0.5:
        points = points * np.exp(-0.25j * np.angle(alignment))
        points = points if np.ptp(points.real) >= np.ptp(points.imag) else 1j * points
    else:
        points = points * np.exp(-0.5j * np.angle((points**2).sum()))
    points = -points if points[0].real > 0 else points
    return points.conj() if points[0].imag < 0 else points


def _packed(shapes: list[Array]) -> list[Array]:
    """Components side by side, in rows from the top."""
    shapes = [shape - complex(shape.real.min(), shape.imag.max()) for shape in shapes]
    boxes = np.array([(shape.real.max(), -shape.imag.min()) for shape in shapes])
    boxes += max(COMPONENT_GAP, boxes.max() / 40)
    width = max(boxes[:, 0].max(), np.sqrt(ASPECT * boxes.prod(axis=1).sum()))
    left = top = bottom = 0.0
    placed = []
    for shape, (wide, high) in zip(shapes, boxes):
        if left + wide / 2 > width:
            left = 0.0
            top = bottom
        placed.append(shape + complex(left, -top))
        left += wide
        bottom = max(bottom, top + high)
    return placed

"""Place the nodes of a network in the plane, so that distances follow the numbers of hops.

networkx's Kamada-Kawai layout minimises the stress Σ (‖pᵢ - pⱼ‖ / dᵢⱼ - 1)² over all pairs. So it
gets some landmarks only, and any other node is fitted to those and to its own neighbours.
Points are complex numbers, and an edge is about 1 long.
"""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ..support.checks import Array

# Landmarks of the largest component, and of any other.
LANDMARKS, MINOR_LANDMARKS = 120, 20
# Pictures no longer change visibly after so many rounds.
FITTING_ROUNDS, SPREADING_ROUNDS = 30, 30
# A longer path is folded into rows.
LONGEST_ROW = 12
# Width over height, for rows of a path and of components.
ASPECT = 1.4
# Between components: clearly more than an edge.
GAP = 2.0


def layout(links: sparse.csr_array) -> Array:
    """Points (n_nodes, 2) for the nodes of a symmetric matrix, of which only the pattern counts."""
    random = np.random.default_rng(0)
    component = csgraph.connected_components(links, directed=False)[1]
    order, sizes = np.argsort(component, kind="stable"), np.bincount(component)
    links, ends = sparse.csr_array(links[order][:, order] != 0, dtype=float), np.cumsum(sizes)
    points = np.zeros(len(order), complex)
    members, shapes = [], []
    known: dict[tuple[bytes, bytes], Array] = {}  # small components are often alike
    for rank, which in enumerate(np.argsort(-sizes, kind="stable")):
        part = slice(ends[which] - sizes[which], ends[which])
        members.append(order[part])
        if sizes[which] <= 2:
            shapes.append(np.arange(sizes[which]) + 0j)
            continue
        own, is_major = links[part, part], rank == 0 or 10 * sizes[which] > len(order)
        pattern = own.indptr.tobytes(), own.indices.tobytes()
        if pattern not in known:
            known[pattern] = _connected(own, LANDMARKS if is_major else MINOR_LANDMARKS, random)
        shapes.append(known[pattern])
    points[np.concatenate(members)] = np.concatenate(_packed(shapes))
    return np.c_[points.real, points.imag]


def _connected(links: sparse.csr_array, count: int, random: np.random.Generator) -> Array:
    size, degrees = links.shape[0], np.diff(links.indptr)
    if degrees.max() == 2 and degrees.min() == 1:
        return _folded(_hops(links, int(degrees.argmin())).astype(int))
    landmarks, hops = _landmarks(links, min(count, size))
    points = _classical_scaling(hops) + 0.05 * _noise(size, random)
    points[landmarks] = _kamada_kawai(hops[:, landmarks], points[landmarks])
    if len(landmarks) < size:
        points = _fitted(points, links, landmarks, hops)
    return _upright(_spread(points, links, random), links)


def _hops(links: sparse.csr_array, node: int) -> Array:
    return csgraph.dijkstra(links, indices=node, unweighted=True)


def _noise(size: int, random: np.random.Generator) -> Array:
    return random.standard_normal(2 * size).view(complex)


def _folded(places: Array) -> Array:
    """A path in rows that run to and fro, given each node's place along it."""
    width = max(LONGEST_ROW, int(np.ceil(np.sqrt(1.5 * ASPECT * len(places)))))
    rows, columns = np.divmod(places, width)
    return np.where(rows % 2, width - 1 - columns, columns) - 1.5j * rows


def _landmarks(links: sparse.csr_array, count: int) -> tuple[Array, Array]:
    """Nodes, each the farthest from those before, and their hops (count, n_nodes) to all nodes."""
    node, nearest = int(np.diff(links.indptr).argmax()), np.full(links.shape[0], np.inf)
    # Of equally far nodes the first would be taken, and all landmarks lie in one community.
    ties = np.random.default_rng(0).random(len(nearest)) / 2
    nodes, hops = [], []
    for _ in range(count):
        nodes.append(node)
        hops.append(_hops(links, node))
        nearest = np.minimum(nearest, hops[-1])
        node = int((nearest + ties).argmax())
    return np.array(nodes), np.array(hops)


def _classical_scaling(hops: Array) -> Array:
    """A start without folds: the two leading directions of the centred squared distances."""
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    x, y = np.linalg.eigh(centred @ centred.T)[1][:, :-3:-1].T @ centred
    points = x + 1j * y
    return points * hops[0].mean() / abs(points - points[hops[0].argmin()]).mean()


def _kamada_kawai(hops: Array, start: Array) -> Array:
    found = nx.kamada_kawai_layout(
        nx.empty_graph(len(hops)),
        dist={i: dict(enumerate(row)) for i, row in enumerate(hops.tolist())},
        pos=dict(enumerate(np.c_[start.real, start.imag])),
    )
    points = np.array([complex(*found[i]) for i in range(len(hops))])
    # networkx scales its result into a square. This is the scale of least stress.
    ratios = abs(points[:, None] - points)[hops > 0] / hops[hops > 0]
    return points * ratios.sum() / (ratios**2).sum()


def _fitted(points: Array, links: sparse.csr_array, landmarks: Array, hops: Array) -> Array:
    """Lower the stress by majorisation, with each landmark standing for the nodes nearest to it."""
    edges, degrees = links.tocoo(), np.diff(links.indptr)
    share = np.bincount(hops.argmin(axis=0))[:, None]
    weights = np.minimum(share, hops) / np.maximum(hops, 1) ** 2
    reach, total = (weights * hops).astype(np.float32), weights.sum(axis=0) + degrees
    for _ in range(FITTING_ROUNDS):
        single = points.astype(np.complex64)
        far = points[landmarks] @ weights
        far += (reach * _unit(single - single[landmarks, None])).sum(axis=0)
        near = points[edges.col] + _unit(points[edges.row] - points[edges.col])
        points = (far + np.add.reduceat(near, links.indptr[:-1])) / total
    return points


def _unit(vectors: Array) -> Array:
    return vectors * (1 / (abs(vectors) + 1e-12))


def _spread(points: Array, links: sparse.csr_array, random: np.random.Generator) -> Array:
    """Push apart nodes that would cover each other, as the leaves of one hub do."""
    edges = links.tocoo()
    length = np.median(abs(points[edges.row] - points[edges.col]))
    room = min(0.6 * length, 1.7 * points.std() / np.sqrt(len(points)))
    points = points + 1e-3 * room * _noise(len(points), random)
    for _ in range(SPREADING_ROUNDS):
        plane = np.c_[points.real, points.imag]
        distances, others = KDTree(plane).query(plane, range(2, min(len(points), 7) + 1))
        if distances.min() > 0.9 * room:
            break
        pushes = _unit(points[:, None] - points[others]) * np.maximum(room - distances, 0)
        points = points + pushes.sum(axis=1) / 2
    return points


def _upright(points: Array, links: sparse.csr_array) -> Array:
    """Turn the long side horizontal, and the edges of a lattice along the axes.

    The first node goes to the upper left.
    """
    points, edges = points - points.mean(), links.tocoo()
    points = points * np.exp(-0.5j * np.angle((points**2).sum()))
    alignment = (_unit(points[edges.row] - points[edges.col]) ** 4).mean()
    if abs(alignment) > 0.5:
        points = points * np.exp(-0.25j * np.angle(alignment))
    points = -points if points[0].real > 0 else points
    return points.conj() if points[0].imag < 0 else points


def _packed(shapes: list[Array]) -> list[Array]:
    """Components side by side, in rows from the top."""
    shapes = [shape - complex(shape.real.min(), shape.imag.max()) for shape in shapes]
    boxes = np.array([(shape.real.max(), -shape.imag.min()) for shape in shapes])
    boxes += max(GAP, boxes.max() / 40)
    width = max(boxes[:, 0].max(), np.sqrt(ASPECT * boxes.prod(axis=1).sum()))
    left = top = bottom = 0.0
    placed = []
    for shape, (wide, high) in zip(shapes, boxes):
        if left + wide / 2 > width:
            left, top = 0.0, bottom
        placed.append(shape + complex(left, -top))
        left, bottom = left + wide, max(bottom, top + high)
    return placed

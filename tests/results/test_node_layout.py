import networkx as nx
import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from graphon_control import StepGraphon
from graphon_control.graphons.base import topology_of


def points_of(network):
    return topology_of(StepGraphon(network)).diagram.points(None)


@pytest.mark.parametrize("shape", [(4, 6), (17, 24)])
def test_a_lattice_is_drawn_as_one(shape):
    graph = nx.grid_2d_graph(*shape)
    points, true = points_of(graph), np.array(graph.nodes)
    assert np.corrcoef(points[:, 0], true[:, 1])[0, 1] > 0.99
    assert np.corrcoef(points[:, 1], true[:, 0])[0, 1] < -0.99


@pytest.mark.parametrize(
    "graph",
    [
        nx.empty_graph(50),
        nx.path_graph(500),
        nx.cycle_graph(3),
        nx.cycle_graph(60),
        nx.karate_club_graph(),
        nx.star_graph(50),
        nx.complete_graph(20),
        nx.balanced_tree(3, 4),
        nx.gnm_random_graph(200, 150, seed=0),
    ],
    ids=str,
)
def test_no_node_covers_another_and_a_layout_repeats(graph):
    points = points_of(graph)
    nearest = KDTree(points).query(points, [2])[0]
    assert nearest.min() > 0.4 * np.median(nearest) > 0
    assert np.array_equal(points, points_of(graph))


def test_a_long_path_is_folded_with_its_neighbours_adjacent():
    points = points_of(nx.path_graph(500))
    assert np.linalg.norm(np.diff(points, axis=0), axis=1).max() <= 1.5
    assert 1 < np.divide(*np.ptp(points, axis=0)) < 2


@pytest.mark.parametrize("weighted", [True, False])
def test_the_communities_of_a_dense_network_stand_apart(weighted):
    random, block = np.random.default_rng(0), np.arange(150) % 3
    same = block == block[:, None]
    levels, noise = np.where(same, 0.7, 0.05), random.random((150, 150))
    upper = np.triu(levels + 0.2 * noise if weighted else 1.0 * (noise < levels), 1)
    distances, within = pdist(points_of(upper + upper.T)), same[np.triu_indices(150, 1)]
    assert distances[within].mean() < 0.6 * distances[~within].mean()

"""Graphs pass to and from networkx as its own conversions would take them."""

import networkx as nx
import numpy as np
import pytest

from graphon_control import graphons
from graphon_control.graphons.labelled import from_networkx


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("labels", [None, (7, 2, 9, 0, 4), (9,)])
@pytest.mark.parametrize("as_view", [False, True])
def test_weights_agree_with_networkx(kind, labels, as_view):
    rng, graph = np.random.default_rng(0), kind()
    graph.add_nodes_from(range(10))
    for u, v in rng.integers(9, size=(60, 2)).tolist():  # with loops and parallel edges
        graph.add_edge(u, v, **({"weight": rng.normal()} if u % 3 else {}))
    graph = nx.restricted_view(graph, [3], []) if as_view else graph
    matrix, nodes = from_networkx(graph, "weight", labels)
    expected = nx.to_pandas_adjacency(graph).loc[list(nodes), list(nodes)]
    assert np.allclose(matrix.toarray(), expected, 0, 1e-14)


def test_a_sample_lists_its_edges_in_order():
    graph = graphons.constant(0.1).sample(300, seed=0)
    assert all(list(neighbours) == sorted(neighbours) for _, neighbours in graph.adjacency())
    assert {type(node) for edge in graph.edges for node in edge} == {int}

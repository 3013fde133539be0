"""`StepGraphon.node_data` of graphs and matrices."""

import pickle
import threading

import networkx as nx
import numpy as np
import pytest

from graphon_control import GraphonLQR, GraphonSystem, StepGraphon, per_node


@pytest.fixture
def graph():
    graph = nx.path_graph("abc")
    nx.set_node_attributes(graph, {"a": 1.0, "b": 2.0, "c": 3.0}, "mass")
    graph.nodes["b"]["tags"] = ["hub"]
    return graph


def test_rows_follow_the_chosen_nodes(graph):
    for source in (graph, StepGraphon(graph)):
        data = StepGraphon(source, nodes=["c", "b"]).node_data
        assert list(data["mass"].items()) == [("c", 3.0), ("b", 2.0)]
        assert data["tags"].isna().tolist() == [True, False]


def test_neither_the_graph_nor_a_returned_frame_changes_it(graph):
    network = StepGraphon(graph)
    graph.nodes["a"]["mass"] = 9.0
    graph.nodes["b"]["tags"].append("graph")
    frame = network.node_data
    frame.loc["a", "mass"] = 8.0
    frame.loc["b", "tags"].append("frame")
    assert network.node_data.loc["a", "mass"] == 1.0
    assert network.node_data.loc["b", "tags"] == ["hub"]
    with pytest.raises(AttributeError):
        network.node_data = frame


@pytest.mark.parametrize("source", [np.ones((2, 2)), nx.grid_2d_graph(2, 2), nx.Graph([(1, 2.5)])])
def test_no_attributes_give_the_index_alone(source):
    network = StepGraphon(source)
    data = network.node_data
    assert data.shape == (network.n_nodes, 0)
    assert data.index.nlevels == 1
    assert repr(tuple(data.index)) == repr(network.nodes)


@pytest.mark.parametrize("value", [[threading.Lock()], 10**400, "\ud800"], ids=list("abc"))
def test_any_value_is_kept(graph, value):
    graph.nodes["a"][1, 2] = value
    assert StepGraphon(graph).node_data[1, 2]["a"] == value


def test_per_node_takes_a_column():
    graph = nx.grid_2d_graph(2, 2)
    rates = [-1.0, -2.0, -3.0, -4.0]
    nx.set_node_attributes(graph, dict(zip(graph, rates)), "rate")
    network = StepGraphon(graph)
    found, expected = (
        GraphonLQR(GraphonSystem(network, A=per_node(values), B=1), Q=1).control(np.ones(4))
        for values in (network.node_data["rate"], rates)
    )
    np.testing.assert_allclose(found, expected)


def test_an_attribute_that_cannot_be_pickled_does_not_stop_the_network():
    graph = nx.path_graph(2)
    nx.set_node_attributes(graph, {0: {"mass": 2.0, "law": lambda x: x}, 1: {"mass": 3.0}})
    copy = pickle.loads(pickle.dumps(StepGraphon(graph)))
    assert copy.node_data.to_dict("list") == {"mass": [2.0, 3.0]}

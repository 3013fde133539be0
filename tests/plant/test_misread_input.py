"""Input that could be taken for something else."""

import warnings
from itertools import permutations

import control
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.compare import assert_close
from helpers.plants import random_state

from graphon_control import GraphonLQR, GraphonSystem, GraphonWarning, InputError, W, graphons

NODE = control.ss([[0, 1], [0, -1]], [[0], [1]], np.eye(2), 0, states=["p", "v"])


def masses(network=None, Q=1):
    network = nx.path_graph(3) if network is None else network
    system = GraphonSystem.from_statespace(network, NODE, state_coupling=[[0, 0], [-1, 0]])
    return GraphonLQR(system, Q=Q)


@pytest.mark.parametrize(
    "form",
    [
        lambda x: {i: pd.Series({"v": v, "p": p}) for i, (p, v) in enumerate(x)},
        lambda x: {i: {"v": v, "p": p, "colour": "red"} for i, (p, v) in enumerate(x)},
        lambda x: [pd.Series({"v": v, "p": p}) for p, v in x],
        lambda x: pd.DataFrame({"v": x[:, 1], "p": x[:, 0]}),
    ],
)
def test_a_nodes_states_are_matched_by_name(form):
    x = random_state(3, 2)
    assert masses().cost(form(x)) == masses().cost(x)


def test_names_reach_frames_without_node_labels_weights_and_local_laws():
    x, lqr = random_state(3, 2), masses(nx.path_graph("abc"))
    assert lqr.cost(pd.DataFrame({"v": x[:, 1], "p": x[:, 0]})) == lqr.cost(x)
    Q = pd.DataFrame(np.diag([5, 1]), ["v", "p"], ["v", "p"])
    assert_close(masses(Q=Q).gain(), masses(Q=np.diag([1, 5])).gain(), 0)
    own = pd.Series({"v": x[0, 1], "p": x[0, 0]})
    u = lqr.local_controller("a").control(own, lqr.eigenstates(x))
    assert u == pytest.approx(lqr.control(x)[0, 0])
    limit = masses(graphons.constant())
    assert limit.cost(pd.Series({"v": 2, "p": 1})) == limit.cost([1, 2])
    assert limit.cost(lambda at: {"v": at, "p": 1}) == limit.cost(lambda at: [1, at])
    with pytest.raises(InputError, match="no entry 'v'"):
        lqr.cost({node: pd.Series({"speed": 2, "p": 1}) for node in "abc"})
    with pytest.raises(InputError, match="no entry 'p'"):
        lqr.cost(pd.DataFrame(x, columns=["v", "place"]))
    assert lqr.cost(pd.DataFrame(x, columns=["place", "v"])) == lqr.cost(x)


def test_pairs_of_node_and_value_are_one_state():
    graph = nx.path_graph(4)
    nx.set_node_attributes(graph, {0: 1.0, 1: 2.0, 2: 2.0, 3: 1.0}, "x")
    lqr = GraphonLQR(GraphonSystem(graph, A=W - 1), Q=1)
    view = graph.nodes(data="x")
    for pairs in (view, list(view), dict(view).items(), graph.degree):
        assert lqr.cost(pairs) == lqr.cost([1, 2, 2, 1])
    on_the_grid = [(0, 1.0), (1, 0.5), (2, 0.0)]
    assert masses().cost(on_the_grid) == masses().cost(np.array(on_the_grid))


@pytest.mark.parametrize(
    "terms", [{"B": np.eye(20, 1)}, {"B": np.eye(20)}, {"A": -np.eye(20), "B": np.eye(20, 1)}]
)
def test_a_matrix_of_the_whole_network_gets_a_warning(terms):
    with pytest.warns(GraphonWarning, match="20 nodes gets 20 states.*actuated="):
        GraphonSystem(nx.path_graph(20), **terms, coupling="adjacency")


def whole_chain(size, by_state=False):
    """A of masses on a path, listed node by node or with all places before all speeds."""
    laplacian = nx.laplacian_matrix(nx.path_graph(size)).toarray()
    terms = [(np.eye(size), NODE.A), (laplacian, np.array([[0, 0], [-1, 0]]))]
    return sum(np.kron(*(term[::-1] if by_state else term)) for term in terms)


@pytest.mark.parametrize(
    "size, A, B",
    [
        (10, random_state(20, 20), random_state(20, 10)),
        (10, W, random_state(20, 10)),
        (10, whole_chain(10), np.eye(20, 1)),
        (10, whole_chain(10), 1),
        (5, whole_chain(5, by_state=True), np.eye(10, 5)),
    ],
)
def test_a_whole_network_with_several_states_a_node_gets_a_warning(size, A, B):
    with pytest.warns(GraphonWarning, match=f"the {size} nodes gets {2 * size} states"):
        GraphonSystem(nx.path_graph(size), A, B, coupling="adjacency")


@pytest.mark.parametrize(
    "network, A, inputs",
    [
        (nx.path_graph(2), random_state(12, 12), 4),
        (nx.path_graph(4), random_state(12, 12), 4),
        (nx.complete_graph(4), random_state(12, 12), 4),
        (nx.path_graph(3), np.eye(12, k=1), 3),
        (nx.path_graph(10), np.eye(20, k=1) + np.eye(20, k=-1), 1),
        (nx.path_graph(10), random_state(20, 20), 20),
        (nx.path_graph(10), random_state(20, 20) + W, 10),
    ],
)
def test_a_multiple_of_the_node_count_may_be_chance(network, A, inputs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        GraphonSystem(network, A, np.eye(A.shape[0], inputs), coupling="adjacency")
    assert not caught


def with_periods(periods):
    nodes = {i: control.ss(0.5, 1, 1, 0, dt) for i, dt in enumerate(periods)}
    return GraphonSystem.from_statespace(nx.path_graph(len(nodes)), nodes, coupling="adjacency")


@pytest.mark.parametrize("periods", list(permutations([True, 1, 0.1])))
def test_a_period_of_one_is_not_an_unspecified_one(periods):
    with pytest.raises(InputError, match="differ in dt"):
        with_periods(periods)


@pytest.mark.parametrize(
    "periods, common",
    [([True, 1], 1.0), ([1, True], 1.0), ([True, 0.1], 0.1), ([None, True], True)],
)
def test_periods_combine_as_in_python_control(periods, common):
    assert repr(with_periods(periods).dt) == repr(common)


@pytest.mark.parametrize("mask", [[False, False, True], np.array([False, False, True])])
def test_a_mask_is_not_read_as_the_nodes_0_and_1(mask):
    with pytest.raises(InputError, match="not by a mask"):
        masses().simulate(np.ones(6), 1, nodes=mask)


def test_truth_values_may_be_nodes():
    response = masses(nx.path_graph([False, True])).simulate([1, 2, 3, 4], 1, nodes=[True])
    assert_close(response.states[:, 0], [3, 4], 1e-12)


@pytest.mark.parametrize("coupling", ["laplacian", "normalized_laplacian"])
def test_self_loops_alone_have_no_laplacian(coupling):
    with pytest.warns(GraphonWarning, match="input_network has self-loops only"):
        GraphonSystem(nx.path_graph(3), B=W, input_network=np.diag([1, 0, 0]), coupling=coupling)
    with pytest.warns(GraphonWarning, match="Laplacian is zero"):
        GraphonSystem(np.eye(3), coupling=coupling)


@pytest.mark.parametrize("self_loops", [0, 1])
@pytest.mark.parametrize("seed", range(5))
def test_a_network_may_be_sparse_by_weight_alone(seed, self_loops):
    points = np.random.default_rng(seed).uniform(0, 10, (100, 2))
    weights = np.exp(-np.linalg.norm(points[:, None] - points, axis=2))
    np.fill_diagonal(weights, self_loops)
    with pytest.warns(GraphonWarning, match="all but uncoupled"):
        GraphonSystem(weights)


def test_a_comparison_says_what_w_is():
    assert "W = adjacency / 3\n" in str(masses().compare())


def test_a_network_may_have_no_edges():
    for coupling in (None, "spectral", "laplacian", "normalized_laplacian"):
        lqr = GraphonLQR(GraphonSystem(nx.empty_graph(5), coupling=coupling), Q=4)
        assert_close(lqr.gain(), 2 * np.eye(5), 1e-14)

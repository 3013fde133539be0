import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.compare import assert_close
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from graphon_control import GraphonSystem, InputError, StepGraphon, W, per_node, read_network

ARCS = np.array([[1.0, 2, 0], [0, 0, 3], [4, 5, 0]])


def w_of(network, coupling, A=W):
    return GraphonSystem(network, A, coupling=coupling).to_statespace().A


@pytest.mark.parametrize("wrap", [np.array, pd.DataFrame, nx.DiGraph, aslinearoperator])
@pytest.mark.parametrize("directed", ["drives", "listens"])
def test_couplings_follow_the_direction(directed, wrap):
    network, inflow = StepGraphon(wrap(ARCS), directed=directed), ARCS
    if directed == "drives":
        inflow = ARCS.T
    assert_close(network.adjacency @ np.eye(3), ARCS, 0)
    sums = inflow.sum(axis=1)
    for coupling, expected in {
        "graphon": inflow / 3,
        "adjacency": inflow,
        "spectral": inflow / abs(np.linalg.eigvals(inflow)).max(),
        "laplacian": np.diag(sums) - inflow,
        "normalized_laplacian": np.eye(3) - inflow / np.sqrt(np.outer(sums, sums)),
    }.items():
        assert_close(w_of(network, coupling), expected, 1e-14)


def test_products_keep_their_order_and_their_transposes():
    network, c = StepGraphon(ARCS, directed="listens"), np.array([1.0, 2, 3])
    C, one, D = np.diag(c), np.eye(3), np.array([[1, 2], [3, 4]])
    for expression, expected in [
        (W.T * W - W * W.T, ARCS.T @ ARCS - ARCS @ ARCS.T),
        (((1 - W) ** 2).T / 2, ((one - ARCS) @ (one - ARCS)).T / 2),
        (1 - per_node(c) * W, one - C @ ARCS),
        (W @ per_node(c) - W, ARCS @ C - ARCS),
        ((per_node(c) * W + 2).T ** 2, np.linalg.matrix_power(C @ ARCS + 2 * one, 2).T),
        ((D * W).T * per_node(c) + D, np.kron(ARCS.T @ C, D.T) + np.kron(one, D)),
        (
            D - per_node({1: D}, default=3) / 2,
            np.kron(np.diag([1, 0.5, 1]), D) - np.diag([1.5, 1.5, 0, 0, 1.5, 1.5]),
        ),
    ]:
        assert_close(w_of(network, "adjacency", expression), expected, 1e-15)
    assert W.T * W == W**2
    assert repr(1 + W.T * W) == "1 + W.T * W"


@pytest.mark.parametrize(
    "graph",
    [
        nx.cycle_graph(300, nx.DiGraph),
        nx.gnm_random_graph(300, 900, seed=0, directed=True),
        nx.compose(nx.path_graph(300, nx.DiGraph), nx.DiGraph([(1, 0, {"weight": 1e-4})])),
    ],
)
def test_the_spectral_radius_of_larger_networks(graph):
    w = w_of(StepGraphon(graph, directed="listens"), "spectral")
    assert abs(np.linalg.eigvals(w)).max() == pytest.approx(1, rel=1e-10)


def test_a_directed_network_survives_a_round_trip():
    network = StepGraphon(ARCS, directed="drives", nodes="abc")
    assert_close(nx.to_numpy_array(network.to_networkx()), ARCS, 0)
    assert_close(w_of(StepGraphon(network, nodes="cba"), "adjacency"), ARCS.T[::-1, ::-1], 0)
    assert_close(w_of(StepGraphon(network, symmetrize="mean"), "adjacency"), (ARCS + ARCS.T) / 2, 0)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("0 0 1\n0 1 2\n1 2 3\n2 0 4\n2 1 5\n", ARCS),
        ("0 1\n1 2\n", np.eye(3, k=1)),
        ("1 2 0\n0 0 3\n4 5 0\n", ARCS),
        ("# Undirected\n0 1\n1 2\n", np.eye(3, k=1) + np.eye(3, k=-1)),
    ],
)
def test_files_keep_their_directions(tmp_path, text, expected):
    (tmp_path / "arcs.txt").write_text(text)
    layout = "matrix" if text.startswith("1 2 0") else "edgelist"
    network = read_network(tmp_path / "arcs.txt", directed="drives", format=layout)
    assert_close(w_of(network, "adjacency"), expected.T, 0)


CHAIN = StepGraphon(np.eye(3, k=1), directed="drives")


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: StepGraphon(ARCS, directed=True), '"drives" if u drives v.*"listens"'),
        (lambda: read_network("unread.csv", directed=True), "which way"),
        (lambda: StepGraphon(ARCS, directed="drives", symmetrize="max"), "Pass one"),
        (lambda: StepGraphon(LinearOperator((3, 3), ARCS.dot), directed="drives"), "rmatvec"),
        (lambda: w_of(CHAIN, "spectral"), "no cycle"),
        (lambda: w_of(CHAIN, "normalized_laplacian"), "node 0 add up to 0"),
        (CHAIN.spectrum, "no orthogonal eigendirections"),
        (lambda: CHAIN.sample(3), "directed network"),
    ],
)
def test_bad_directions(call, message):
    with pytest.raises(InputError, match=message):
        call()

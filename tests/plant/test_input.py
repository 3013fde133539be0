"""What is accepted as a network, a polynomial or a state, and how the rest is refused."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.compare import assert_close
from helpers.plants import PAPER, design, random_network
from scipy import sparse

from graphon_control import (
    GraphonLQR,
    GraphonSystem,
    GraphonWarning,
    InputError,
    NotStabilizableError,
    StepGraphon,
    TooLargeError,
    W,
)

PATH = nx.path_graph(3)


def dense(graphon):
    return sparse.csr_array(graphon.adjacency).toarray().tolist()


def test_polynomial_algebra():
    D, E = np.array([[0, 1], [2, 3]]), np.array([[1, 0], [1, 1]])
    assert ((1 - W) ** 2 / 2).coefficients.tolist() == [0.5, -1, 0.5]
    assert_close((2 + D * W)(3.0), 2 * np.eye(2) + 3 * D, 0)
    assert_close(((D * W) * (E + W))(2.0), 2 * D @ (E + 2 * np.eye(2)), 0)
    assert_close((E @ (D * W) ** 2)(1.0), E @ D @ D, 0)
    assert repr(3 * W**2 - W - 0.5) == "-0.5 - W + 3 * W**2"
    shifted = np.polynomial.Polynomial([1, 2], domain=[0, 4])
    assert GraphonSystem(PATH, shifted).A == W - 1


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: W**-1, "whole number"),
        (lambda: W**0.5, "whole number"),
        (lambda: 1 / W, "no polynomial"),
        (lambda: W / 0, "nonzero"),
        (lambda: W * np.nan, "NaN"),
        (lambda: np.eye(2) * W + np.eye(3), r"\(2, 2\).*\(3, 3\)"),
        (lambda: GraphonSystem(PATH, [2, 3]), r"2 \+ 3 \* W"),
        (lambda: GraphonSystem(PATH, coupling="laplace"), "laplacian"),
        (lambda: GraphonSystem(PATH, np.sin), "polynomial in W"),
        (lambda: GraphonLQR(GraphonSystem(PATH), np.eye(2)), r"\(1, 1\).*one node.*\(3, 3\)"),
        (
            lambda: GraphonSystem([[1, -1], [-1, 2]], coupling="normalized_laplacian").spectrum(),
            "add up to 0",
        ),
        (lambda: GraphonSystem(PATH, dt=-1), "sampling period"),
        (lambda: StepGraphon([[0, 1], [0, 0]]), "symmetrize"),
        (lambda: StepGraphon(nx.DiGraph([("a", "b")])), "'a' to 'b'.*symmetrize"),
        (lambda: StepGraphon([[np.nan]]), "NaN"),
        (lambda: StepGraphon(sparse.csr_array([[np.inf]])), "infinite"),
        (lambda: StepGraphon([[1j]]), "complex"),
        (lambda: StepGraphon(sparse.csr_array([[1j]])), "complex"),
        (lambda: StepGraphon(np.ones((2, 3))), "square"),
        (lambda: StepGraphon(nx.Graph()), "empty"),
        (lambda: StepGraphon(np.zeros((0, 0))), "empty"),
        (lambda: StepGraphon(3), "not a network"),
        (lambda: StepGraphon(np.eye(2), nodes="aa"), "repeated"),
        (lambda: StepGraphon(PATH, nodes=[0, 9]), "not a node"),
        (lambda: StepGraphon(nx.karate_club_graph(), weight="w"), "'weight'"),
        (lambda: design(PATH, PAPER).control([1, 2]), r"\(2,\).*\(3,\)"),
        (lambda: design(PATH, PAPER).cost([1, 2, np.nan]), "NaN"),
        (lambda: design(PATH, PAPER).cost({0: 1}), "each of the 3 nodes"),
        (lambda: design(PATH, PAPER).local_controller("x"), "not a node"),
        (lambda: design(PATH, PAPER).local_controller(0).control(1, [1]), r"\(2,\)"),
        (lambda: design(PATH, PAPER).simulate([1, 2, 3], [1, 0]), "increasing"),
        (lambda: design(PATH, PAPER).gain(-1), "outside the horizon"),
        (lambda: design(PATH, PAPER, horizon=1).gain(1.01), "outside the horizon"),
        (lambda: design(PATH, PAPER, horizon=1).poles(), "horizon=None"),
        (lambda: design(PATH, PAPER, horizon=0), "positive"),
        (lambda: design(PATH, PAPER, method="fast"), "matrix-free"),
        (lambda: GraphonLQR(PATH, 1), "GraphonSystem"),
        (lambda: GraphonLQR(GraphonSystem(PATH), -1), "Q is negative"),
        (lambda: GraphonLQR(GraphonSystem(PATH), 1, 0), "R is not positive"),
        (lambda: GraphonLQR(GraphonSystem(PATH), W).gain(), "Q is negative.*-0.4714"),
        (lambda: GraphonLQR(GraphonSystem(PATH), 1, Qf=W, horizon=1).gain(), "Qf is negative"),
        (lambda: GraphonLQR(GraphonSystem(PATH), 1, W**2).gain(), "R is not positive.*value 0"),
        (lambda: GraphonLQR(GraphonSystem(PATH), 1, N=2).gain(), "cross term"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize("dt", [0, True])
def test_an_unreachable_direction_is_named_despite_round_off(dt):
    system = GraphonSystem(nx.cycle_graph(12), A=2, B=W - np.sqrt(3), coupling="adjacency", dt=dt)
    with pytest.raises(NotStabilizableError, match="eigenvalue 1.73205"):
        GraphonLQR(system, 1).gain()
    assert np.isfinite(GraphonLQR(system, 1, horizon=1).gain()).all()


def test_a_tiny_input_gain_is_not_zero():
    assert GraphonLQR(GraphonSystem(PATH, A=1, B=1e-20), 1).poles() == pytest.approx([-1] * 3)


def test_dense_results_too_large_are_refused():
    system = GraphonSystem(sparse.eye_array(10**6), coupling="adjacency")
    lqr = GraphonLQR(system, 1)
    for request in (lqr.gain, lqr.riccati, lqr.compare, system.to_statespace):
        with pytest.raises(TooLargeError, match=r"control\(x\)"):
            request()
    with pytest.raises(TooLargeError, match="matrix-free"):
        lqr.poles()


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, pd.DataFrame])
def test_the_callers_arrays_are_their_own(form):
    matrix, A, x = form(random_network(4)), np.array([[1.0]]), np.ones(4)
    lqr = GraphonLQR(GraphonSystem(matrix, A + W), 1)
    assert_close(sparse.csr_array(matrix).toarray(), random_network(4), 0)
    matrix *= 3
    A *= 3
    assert_close(
        lqr.control(x), GraphonLQR(GraphonSystem(random_network(4), 1 + W), 1).control(x), 1e-13
    )
    assert (x == 1).all()
    with pytest.raises(ValueError, match="read-only"):
        lqr.system.network.adjacency[0, 0] = 1


def test_asymmetry_at_round_off_is_accepted():
    adjacency = StepGraphon(random_network(300) + 1e-15 * np.tri(300)).adjacency
    assert (adjacency == adjacency.T).all()
    assert StepGraphon(np.float32([[0, 1], [1 + 1e-7, 0]])).n_nodes == 2


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_matrix_options(form):
    arcs = form([[5, 2, -3], [4, 0, 0], [0, 0, 0]])
    assert dense(StepGraphon(arcs, symmetrize="mean")) == [[5, 3, -1.5], [3, 0, 0], [-1.5, 0, 0]]
    assert dense(StepGraphon(arcs, symmetrize="max")) == [[5, 4, -3], [4, 0, 0], [-3, 0, 0]]
    pattern = StepGraphon(arcs, symmetrize="mean", weight=None, self_loops=False)
    assert dense(pattern) == [[0, 1, 1], [1, 0, 0], [1, 0, 0]]
    assert sparse.issparse(pattern.adjacency) == sparse.issparse(arcs)
    assert pattern([0, 0.5, 1], 0.1).tolist() == [0, 1, 1]


def test_graphs_and_frames():
    graph = nx.MultiGraph([("b", "a", {"weight": 2}), ("a", "b"), ("a", "a")])
    network = StepGraphon(graph)
    assert (network.nodes, dense(network)) == (("b", "a"), [[0, 3], [3, 1]])
    assert dense(StepGraphon(network.to_networkx())) == dense(network)
    frame = pd.DataFrame([[3, 0], [1, 3]], index=["b", "a"], columns=["a", "b"])
    assert dense(StepGraphon(frame)) == dense(network)
    lqr = design(network, PAPER)
    keyed, (at_b, at_a) = {"a": 1, "b": 2}, lqr.control([2, 1])
    assert lqr.control(keyed) == lqr.control(pd.Series(keyed)).to_dict() == {"a": at_a, "b": at_b}
    assert lqr.control(pd.DataFrame({"one": keyed, "two": keyed})).loc["a", "two"] == pytest.approx(
        at_a
    )


def test_warnings():
    with pytest.warns(GraphonWarning, match="'value'"):
        StepGraphon(nx.Graph([(0, 1, {"value": 3})]))
    with pytest.warns(GraphonWarning, match="Qf has no effect"):
        GraphonLQR(GraphonSystem(PATH), 1, Qf=1)
    with pytest.warns(GraphonWarning, match="uncoupled: ‖W‖ ≈ 0.002") as caught:
        GraphonSystem(nx.cycle_graph(1000))
    assert caught[0].filename == __file__
    assert GraphonSystem(nx.cycle_graph(1000), coupling="graphon").n_nodes == 1000


def test_numpy_polynomials_join_w():
    line = np.polynomial.Polynomial([1, 2])
    assert (W + line, W - line, W * line) == (1 + 3 * W, -1 - W, W + 2 * W**2)
    with pytest.raises(InputError, match="not a Chebyshev"):
        W + np.polynomial.Chebyshev([1, 2])

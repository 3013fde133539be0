"""Coupled problems that have no answer, and what the user is told."""

import pickle

import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.matrix_problems import MatrixProblem, columns
from helpers.plants import digraph
from helpers.references import laplacian
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

from graphon_control import (
    GraphonLQR,
    GraphonSystem,
    InputError,
    NotStabilizableError,
    StepGraphon,
    W,
)
from graphon_control.numerics.choice import Path, Shortcut

SIZE = 40


@pytest.fixture(params=["small", "large"])
def solve(request, without):
    """The gain of a small plant, by the path for small plants or by that for large ones."""
    if request.param == "large":
        without(Path.DENSE, Shortcut.DENSE_MODES)
    method = "dense" if request.param == "small" else "auto"
    return lambda problem: problem.lqr(method, 1e-8).gain()


def sampled(a, dt):
    return np.eye(len(a)) + 0.1 * a if dt else a


def with_leader(rate):
    """Consensus in which the last node listens to nobody."""
    a = -laplacian(digraph(SIZE)).toarray()
    a[-1] = 0
    a[-1, -1] = rate
    return a


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("rate, words", [(0.5, "grows"), (0, "does not decay")])
def test_a_node_that_no_path_leads_to(rate, words, dt, solve):
    with pytest.raises(NotStabilizableError, match=f"on node 'n39': it .*{words}") as caught:
        solve(MatrixProblem(sampled(with_leader(rate), dt), columns(SIZE, [0, 1]), dt=dt))
    fault = pickle.loads(pickle.dumps(caught.value))
    assert fault.eigenvalue == pytest.approx(1 + 0.1 * rate if dt else rate)
    assert (fault.nodes, fault.grows, str(fault)) == (["n39"], rate > 0, str(caught.value))


def test_an_oscillator_that_no_path_leads_to(solve):
    a = linalg.block_diag(-np.eye(4), [[0, 2], [-2, 0]], -np.eye(2))
    with pytest.raises(NotStabilizableError, match="eigenvalue 0 ± 2j on node 'n2'"):
        solve(MatrixProblem(a, columns(8, [0]), width=2))


def test_a_leader_that_costs_nothing_is_no_fault(solve):
    a = with_leader(0)
    gain = solve(MatrixProblem(a, columns(SIZE, [0, 1]), a.T @ a))
    errors = np.c_[np.eye(SIZE - 1), -np.ones(SIZE - 1)]
    weight = a[:, :-1].T @ a[:, :-1]
    riccati = linalg.solve_continuous_are(a[:-1, :-1], np.eye(SIZE - 1, 2), weight, np.eye(2))
    assert_close(gain, riccati[:2] @ errors, 1e-8)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("rate", [0.5, 0])
def test_twins_that_every_input_moves_alike(rate, dt, solve):
    graph = nx.path_graph(SIZE - 2)
    graph.add_edges_from([(0, SIZE - 2), (0, SIZE - 1)])
    a = 0.2 * nx.to_numpy_array(graph) - np.diag(np.r_[np.ones(SIZE - 2), -rate, -rate])
    problem = MatrixProblem(sampled(a, dt), columns(SIZE, [0, 5]), dt=dt)
    with pytest.raises(NotStabilizableError, match="on nodes 'n38', 'n39':"):
        solve(problem)


@pytest.mark.parametrize("rate", [0.5, 0])
def test_a_failed_trajectory_is_explained(rate, without):
    without(Path.DENSE)
    b = linalg.block_diag(np.eye(4), [[1], [1]])
    problem = MatrixProblem(np.diag([-1, -1, -1, -1, rate, rate]), b)
    with pytest.raises(NotStabilizableError, match="on nodes 'n4', 'n5':"):
        problem.lqr(tol=1e-8).control(np.arange(6.0))


def test_a_finite_horizon_needs_no_reach(solve):
    assert np.isfinite(
        solve(MatrixProblem(with_leader(0.5), columns(SIZE, [0]), horizon=1.0))
    ).all()


def weighed(size=6, width=1, **given):
    identity = sparse.identity(size)
    return MatrixProblem(-identity, identity, width=width, **given)


def block(matrix, node, nodes=3):
    return sparse.block_diag([matrix if i == node else np.eye(2) for i in range(nodes)])


@pytest.mark.parametrize(
    "problem, message",
    [
        (weighed(q=np.diag([1, 1, -1e-30, 1, 1, 1])), "Q is negative at node 'n2'"),
        (weighed(z=-np.eye(6), horizon=1), "Qf is negative at node 'n0'"),
        (weighed(r=np.diag([1, 1, 1, 0, 1, 1])), "R is not positive at node 'n3'"),
        (weighed(width=2, q=block([[1e-20, 1.01], [1.01, 1e20]], 1)), "negative at node 'n1'"),
        (weighed(width=2, r=block([[1, 3], [3, 9]], 2)), "not positive at node 'n2'"),
        (weighed(q=np.eye(6, k=1) + np.eye(6, k=-1)), "Q is negative"),
        (weighed(r=laplacian(np.ones((6, 6)))), "R is not positive, so"),
        (weighed(n=np.diag([0, 0, 0, 0, 1.01, 0])), "N makes the cost negative at node 'n4'"),
    ],
)
def test_bad_weights(problem, message):
    with pytest.raises(InputError, match=message):
        problem.lqr(tol=1e-8).cost(np.ones(6))


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("size", [200, 900])
def test_weights_that_tie_the_network_together(form, size, without):
    """The larger network is checked by products, and the smaller by dense eigenvalues."""
    without(Path.DENSE)
    network = StepGraphon(form(laplacian(digraph(size))), directed="listens")
    system = GraphonSystem(network, -1, coupling="adjacency", dt=1)
    square = W.T * W

    def use(**weights):
        GraphonLQR(system, **weights, horizon=1).control(np.zeros(size), t=1)

    use(Q=square, N=W.T, Qf=square)
    use(Q=1, R=square + 0.1)
    with pytest.raises(InputError, match="Q is negative"):
        use(Q=square - 0.05)
    with pytest.raises(InputError, match="N makes"):
        use(Q=square, N=1.05 * W.T)


def test_weights_in_very_different_units_pass():
    factor = np.random.default_rng(0).normal(size=(4, 6)) * 10.0 ** np.arange(-10, 14, 4)
    problem = weighed(q=factor.T @ factor, r=np.diag(10.0 ** np.arange(-15, 15, 5)))
    assert problem.lqr("matrix-free").cost(np.zeros(6)) == 0

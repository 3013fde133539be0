import pickle
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from gain_references import START, columns, digraph, error, laplacian, make
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

from graphon_control import InputError, NotStabilizableError
from graphon_control.engines.coupled.regulator import Regulator
from graphon_control.numerics.choice import Path
from graphon_control.numerics.sparse import reachability as reach
from graphon_control.numerics.sparse import weights
from graphon_control.numerics.sparse.weights import check_weights

SIZE = 40


@pytest.fixture(params=["small", "large"])
def solve(request, monkeypatch, without):
    """The gain of a small plant, by the path for small plants or by that for large ones."""
    if request.param == "large":
        without(Path.DENSE)
        monkeypatch.setattr(reach, "MOST_DENSE_BLOCK", 35)
    method = "dense" if request.param == "small" else "auto"
    return lambda problem: Regulator(problem, method, 1e-8).gain(START).values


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
        solve(make(sampled(with_leader(rate), dt), columns(SIZE, [0, 1]), dt=dt))
    fault = pickle.loads(pickle.dumps(caught.value))
    assert fault.eigenvalue == pytest.approx(1 + 0.1 * rate if dt else rate)
    assert (fault.nodes, fault.grows, str(fault)) == (["n39"], rate > 0, str(caught.value))


def test_an_oscillator_that_no_path_leads_to(solve):
    a = linalg.block_diag(-np.eye(4), [[0, 2], [-2, 0]], -np.eye(2))
    with pytest.raises(NotStabilizableError, match="eigenvalue 0 ± 2j on node 'n2'"):
        solve(make(a, columns(8, [0]), width=2))


def test_a_leader_that_costs_nothing_is_no_fault(solve):
    a = with_leader(0)
    gain = solve(make(a, columns(SIZE, [0, 1]), a.T @ a))
    errors = np.c_[np.eye(SIZE - 1), -np.ones(SIZE - 1)]
    weight = a[:, :-1].T @ a[:, :-1]
    riccati = linalg.solve_continuous_are(a[:-1, :-1], np.eye(SIZE - 1, 2), weight, np.eye(2))
    assert error(gain, riccati[:2] @ errors) < 1e-8


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("rate", [0.5, 0])
def test_twins_that_every_input_moves_alike(rate, dt, solve):
    graph = nx.path_graph(SIZE - 2)
    graph.add_edges_from([(0, SIZE - 2), (0, SIZE - 1)])
    a = 0.2 * nx.to_numpy_array(graph) - np.diag(np.r_[np.ones(SIZE - 2), -rate, -rate])
    problem = make(sampled(a, dt), columns(SIZE, [0, 5]), dt=dt)
    with pytest.raises(NotStabilizableError, match="on nodes 'n38', 'n39':"):
        solve(problem)


@pytest.mark.parametrize("rate", [0.5, 0])
def test_a_failed_trajectory_is_explained(rate, without):
    without(Path.DENSE)
    b = linalg.block_diag(np.eye(4), [[1], [1]])
    problem = make(np.diag([-1, -1, -1, -1, rate, rate]), b)
    with pytest.raises(NotStabilizableError, match="on nodes 'n4', 'n5':"):
        Regulator(problem, "auto", 1e-8).feedback(np.arange(6.0)[:, None], START)


def test_a_finite_horizon_needs_no_reach(solve):
    assert np.isfinite(solve(make(with_leader(0.5), columns(SIZE, [0]), horizon=1.0))).all()


def weighed(size=6, width=1, **given):
    identity = sparse.identity(size)
    return make(-identity, identity, width=width, **given)


def block(matrix, node, nodes=3):
    return sparse.block_diag([matrix if i == node else np.eye(2) for i in range(nodes)])


@pytest.mark.parametrize(
    "problem, message",
    [
        (weighed(q=np.diag([1, 1, -1e-30, 1, 1, 1])), "Q is negative at node 'n2'"),
        (weighed(z=-np.eye(6)), "Qf is negative at node 'n0'"),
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
        Regulator(problem, "auto", 1e-8).costs(np.ones((6, 1)))


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("most_dense", [10, 800])
def test_weights_that_tie_the_network_together(form, most_dense, monkeypatch):
    monkeypatch.setattr(weights, "MOST_DENSE_BLOCK", most_dense)
    network, identity = laplacian(digraph(200)), sparse.identity(200)
    square, problem = network.T @ network, weighed(200)
    check_weights(replace(problem, q=form(square), n=form(network.T), z=form(square)))
    check_weights(replace(problem, r=form(square + 0.1 * identity)))
    with pytest.raises(InputError, match="Q is negative"):
        check_weights(replace(problem, q=form(square - 0.05 * identity)))
    with pytest.raises(InputError, match="N makes"):
        check_weights(replace(problem, q=form(square), n=form(1.05 * network.T)))


def test_weights_in_very_different_units_pass():
    factor = np.random.default_rng(0).normal(size=(4, 6)) * 10.0 ** np.arange(-10, 14, 4)
    check_weights(weighed(q=factor.T @ factor, r=np.diag(10.0 ** np.arange(-15, 15, 5))))

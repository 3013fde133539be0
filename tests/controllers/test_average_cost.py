"""The stationary cost under noise, beside full Lyapunov equations and exact spectra."""

import networkx as nx
import numpy as np
import pytest
from helpers.noise import KINDS, case
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from graphon_control import (
    AccuracyWarning,
    GraphonKalman,
    GraphonLQG,
    GraphonLQR,
    GraphonSystem,
    InputError,
    SparseLQR,
    SpectralApproximation,
    W,
    graphons,
    per_node,
)


def ring(size):
    shift = sparse.eye_array(size, k=1) + sparse.eye_array(size, k=1 - size)
    return sparse.csr_array(shift + shift.T), 2 * np.cos(2 * np.pi * np.arange(size) / size)


def assert_estimates(controller, cost, exact, relative_error):
    diagnostics = controller.diagnostics
    assert 0 < diagnostics.standard_error <= relative_error * exact
    assert abs(cost - exact) < 4 * diagnostics.standard_error
    assert diagnostics.method == "matrix-free" and diagnostics.products > 0


def test_fifty_masses_in_a_chain():
    A = np.array([[0, 1], [-2, 0]]) + np.array([[0, 0], [1, 0]]) * W
    system = GraphonSystem(nx.path_graph(50), A, [[0], [1]], coupling="adjacency")
    lqr = GraphonLQR(system, Q=1, R=10)
    assert 50 * lqr.average_cost(1, G=[[0], [1]]) == pytest.approx(230.70994, abs=5e-6)
    assert (lqr.diagnostics.method, lqr.diagnostics.standard_error) == ("eig", 0)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=1)
@given(seed=st.integers(0, 999))
def test_state_and_output_feedback_agree_with_lyapunov_equations(kind, dt, seed):
    plant = case(kind, dt, seed=seed)
    lqr, noise = plant.lqr(), (plant.terms["QN"], plant.terms["G"])
    assert lqr.average_cost(*noise) == pytest.approx(plant.state_cost(lqr.gain()), rel=1e-8)
    lqg = GraphonLQG(lqr, plant.kalman())
    assert lqg.average_cost() == pytest.approx(plant.output_cost(lqr.gain()), rel=1e-8)
    assert lqr.diagnostics.standard_error == lqg.diagnostics.standard_error == 0


@pytest.mark.parametrize("dt", [0, 0.5])
def test_gains_that_are_not_optimal(dt):
    plant, unlike, noisy = (case(kind, dt) for kind in ("decoupled", "unlike", "unlike noise"))
    for controller, on in [
        (SpectralApproximation(plant.lqr(), 2), plant),
        (SpectralApproximation(noisy.lqr(), 1, hops=1), noisy),
        (SparseLQR(plant.lqr(), 1), plant),
        (plant.lqr().apply_to(unlike.system), unlike),
    ]:
        gain, lqg = controller.gain(), GraphonLQG(controller, on.kalman())
        cost = controller.average_cost(on.terms["QN"], on.terms["G"])
        assert cost == pytest.approx(on.state_cost(gain), rel=1e-8)
        assert lqg.average_cost() == pytest.approx(on.output_cost(gain), rel=1e-8)


@pytest.mark.parametrize("QN", [1, per_node([1, 2, 3, 4, 5])])
@pytest.mark.parametrize("method", ["auto", "dense"])
def test_a_costless_drifting_mode_leaves_it_finite(QN, method):
    graph = nx.path_graph(5)
    lqr = GraphonLQR(GraphonSystem(graph, A=-W, coupling="laplacian"), Q=W, method=method)
    values, vectors = np.linalg.eigh(nx.laplacian_matrix(graph).toarray())
    riccati = vectors[:, 1:] ** 2 @ (np.sqrt(values[1:] ** 2 + values[1:]) - values[1:])
    levels = np.ones(5) if np.isscalar(QN) else np.arange(1, 6)
    assert lqr.average_cost(QN) == pytest.approx(np.mean(riccati * levels), rel=1e-8)


def test_an_unstable_loop_costs_inf_even_where_no_noise_enters():
    graph = nx.path_graph(4)
    design = GraphonLQR(GraphonSystem(graph, A=-W - 1, coupling="laplacian"), Q=1)
    system = GraphonSystem(graph, A=0.5 - W, coupling="laplacian")
    applied = design.apply_to(system)
    assert applied.average_cost(1) == applied.average_cost(1, G=W) == np.inf
    assert GraphonLQG(applied, GraphonKalman(system, 1, 1)).average_cost() == np.inf
    lqr = GraphonLQR(GraphonSystem(graph, A=W - 1, coupling="laplacian"), Q=1)
    approximate = SpectralApproximation(lqr, 0)
    assert approximate.average_cost(1) == approximate.average_cost(0) == np.inf


def test_a_large_network_takes_random_vectors():
    matrix, values = ring(10_001)
    system = GraphonSystem(matrix, A=W / 4 - 3, coupling="adjacency")
    lqr, a = GraphonLQR(system, Q=1), values / 4 - 3
    riccati = a + np.sqrt(a**2 + 1)
    assert_estimates(lqr, lqr.average_cost(9 + W), np.mean(riccati * (9 + values)), 1e-3)
    lqg = GraphonLQG(lqr, GraphonKalman(system, 1, 1))
    assert_estimates(lqg, lqg.average_cost(), np.mean(riccati**3 + riccati), 1e-3)
    local = SpectralApproximation(lqr, hops=1)
    gain = local.gain_polynomial()(values)
    assert_estimates(local, local.average_cost(1), np.mean((1 + gain**2) / 2 / (gain - a)), 1e-3)


def test_an_estimate_does_not_depend_on_earlier_calls():
    system = GraphonSystem(ring(400)[0], A=W - 3, coupling="adjacency")
    lqr = GraphonLQR(system, 1, method="matrix-free")
    first = lqr.average_cost(1)
    exact = GraphonLQR(system, 1).average_cost(1)
    assert lqr.average_cost(1) == first != exact
    assert_estimates(lqr, first, exact, 3e-3)


@pytest.mark.parametrize("dt", [0, 0.5])
def test_a_coupled_problem_takes_random_vectors(dt):
    size = 100
    matrix, levels = ring(size)[0], per_node(np.linspace(0.5, 1, size))
    system = GraphonSystem(matrix, levels * W / 4 - (not dt), coupling="adjacency", dt=dt)
    exact, sampled = (GraphonLQR(system, 1, method=m, tol=1e-5) for m in ("dense", "matrix-free"))
    assert_estimates(sampled, sampled.average_cost(levels), exact.average_cost(levels), 1e-2)
    filters = (
        GraphonKalman(system, 1, levels, method=m, tol=1e-5) for m in ("dense", "matrix-free")
    )
    exact, sampled = (GraphonLQG(*pair) for pair in zip((exact, sampled), filters))
    assert_estimates(sampled, sampled.average_cost(), exact.average_cost(), 1e-2)


def test_noise_at_a_few_nodes_of_a_large_network_is_exact():
    matrix, values = ring(12_000)
    lqr = GraphonLQR(GraphonSystem(matrix, A=W - 3, coupling="adjacency"), Q=1)
    exact = 5 * np.mean(values - 3 + np.hypot(values - 3, 1)) / 12_000
    assert lqr.average_cost(per_node({7: 2, 90: 3}, default=0)) == pytest.approx(exact, rel=1e-8)
    assert lqr.diagnostics.standard_error == 0


def test_a_rough_estimate_warns():
    system = GraphonSystem(nx.complete_graph(30), A=-W - 1e-3, coupling="laplacian")
    with pytest.warns(AccuracyWarning, match="standard error"):
        GraphonLQR(system, 1, 1e6, method="matrix-free").average_cost(1)


def test_refusals():
    system = GraphonSystem(nx.path_graph(4), A=W - 2, coupling="adjacency")
    with pytest.raises(InputError, match="horizon=None"):
        GraphonLQR(system, 1, horizon=1).average_cost(1)
    with pytest.raises(InputError, match="QN is negative on the direction with eigenvalue -1.618"):
        GraphonLQR(system, 1).average_cost(W)
    with pytest.raises(InputError, match=r"no meaning.*discretize\(n\)"):
        GraphonLQR(GraphonSystem(graphons.constant(0.5)), Q=1).average_cost(1)

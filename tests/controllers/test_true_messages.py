"""A refusal gives its true reason, and advice names only remedies that apply."""

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import heat
from scipy.linalg import solve_discrete_are

from graphon_control import (
    AccuracyWarning,
    ConvergenceError,
    GraphonKalman,
    GraphonLQR,
    GraphonSystem,
    GraphonWarning,
    InputError,
    NotStabilizableError,
    SparseLQR,
    StepGraphon,
    W,
    average_controllability,
    gramian,
    per_node,
    steer,
)


def ring_of_cars(leak=0, size=6, **options):
    car = control.ss([[-leak, 0], [0, -1]], [[0], [1]], np.eye(2), 0, states=["gap", "speed"])
    ring = StepGraphon(nx.cycle_graph(size, nx.DiGraph), directed="drives")
    closing = [[0, -1], [0, 0]]
    return GraphonSystem.from_statespace(
        ring, car, state_coupling=closing, coupling="laplacian", **options
    )


@pytest.mark.parametrize("options", [{}, {"actuated": [0]}, {"size": 1300}])
def test_a_conserved_sum_is_named(options):
    system = ring_of_cars(**options)
    with pytest.raises(NotStabilizableError, match="The sum of 'gap' .* is conserved") as caught:
        GraphonLQR(system, 1).control(np.ones(2 * system.n_nodes))
    assert "ctuate" not in str(caught.value)


def test_the_remedies_for_a_conserved_sum_work():
    differences = np.diag([1, 0]) * W.T * W + np.diag([0, 1])
    assert GraphonLQR(ring_of_cars(), differences).compare().gain_error < 1e-10
    assert GraphonLQR(ring_of_cars(leak=1e-3), 1).compare().gain_error < 1e-8
    assert GraphonLQR(ring_of_cars(), 1, horizon=2).compare().gain_error < 1e-10


@pytest.mark.parametrize("actuated", [None, [2, 0, 1]])
@pytest.mark.parametrize("turn", [0, 0.7])
def test_a_growing_mode_that_no_input_reaches_leaves_the_gramian_finite(turn, actuated):
    axes = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    A = axes @ np.diag([1, -1]) @ axes.T - W
    system = heat(3, A, B=axes[:, 1:], actuated=actuated)
    # The Laplacian has the eigenvalues 0, 1 and 3, and each adds 1 / (2 + 2 λ).
    assert np.trace(gramian(system)) == pytest.approx(0.875, rel=1e-12)
    assert average_controllability(system).sum() == pytest.approx(0.875, rel=1e-12)


def test_an_exact_measurement_is_refused_for_a_true_reason():
    system = heat(4, 1 - 0.2 * W, dt=1)
    with pytest.raises(InputError, match="work with its inverse"):
        GraphonKalman(system, 1, 0, measured=[0]).gain()
    A, C = system.to_statespace().A, np.eye(1, 4)
    P = solve_discrete_are(A.T, C.T, np.eye(4), 0)
    nearly_exact = GraphonKalman(system, 1, 1e-9, measured=[0], tol=1e-6)
    assert_close(nearly_exact.gain(), A @ P @ C.T / (C @ P @ C.T), 1e-8)


def test_a_coupled_plant_is_not_sent_to_the_spectral_approximation():
    system = heat(6, -per_node(np.linspace(1, 2, 6)) * W)
    with pytest.warns(GraphonWarning, match="bound is infinite") as caught:
        assert SparseLQR(GraphonLQR(system, W), hops=0).cost_bound == np.inf
    assert "SpectralApproximation" not in str(caught[0].message)
    with pytest.raises(InputError, match="infinite horizon") as refused:
        SparseLQR(GraphonLQR(system, W, horizon=1), hops=0)
    assert "SpectralApproximation" not in str(refused.value)


@pytest.mark.parametrize("Q", [1, per_node(np.linspace(1, 2, 25))])
def test_advice_leaves_out_what_the_problem_has_already(Q):
    system = GraphonSystem(nx.path_graph(25), W, coupling="adjacency", actuated=[0])
    with pytest.raises(ConvergenceError, match="Actuate more nodes") as caught:
        GraphonLQR(system, Q).gain()
    assert "constant to Q" not in str(caught.value)
    assert "horizon" not in str(caught.value)


def test_a_constant_in_q_is_advised_only_where_q_may_be_singular():
    def message(Q):
        system = heat(10, -W - per_node({9: 1e-11}, default=0), B=W)
        with pytest.warns(AccuracyWarning) as caught:
            GraphonLQR(system, Q).track(20, load=1)
        return str(caught[0].message)

    assert "constant to Q" in message(W)
    assert "constant to Q" not in message(1)
    assert "ctuate" not in message(1)


def test_a_plant_with_inputs_everywhere_is_not_told_to_actuate_more():
    with pytest.raises(ConvergenceError, match="Lengthen the horizon"):
        steer(heat(4, B=W), np.zeros(4), np.ones(4), 1)


def test_a_growing_mode_that_is_barely_reached_makes_the_gramian_infinite():
    with pytest.raises(InputError, match="Gramian is infinite"):
        gramian(heat(3, np.diag([1, -1]) - W, B=[[1e-14], [1]], actuated=[0]))


def test_a_faint_weight_on_the_mean_is_not_taken_for_none():
    """The mean then has the gain √(5 q), where q is the weight as rounded."""
    with pytest.warns(AccuracyWarning):
        gain = GraphonLQR(heat(5, actuated=[0]), W + 1e-14).gain()
    assert gain.sum() == pytest.approx(np.sqrt(5e-14), rel=0.02)


def test_the_gramian_of_a_rounded_leak_says_how_well_it_is_known():
    with pytest.warns(AccuracyWarning, match=r"relative error of \d\.\de-07"):
        trace = gramian(heat(5, -W - per_node({4: 1e-9}, default=0))).trace()
    assert trace == pytest.approx(2.5e9, rel=1e-7)

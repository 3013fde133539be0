"""Integral action, against python-control's own."""

import pickle

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import MATRIX, random_network, random_state
from helpers.references import Full
from helpers.target_references import Follower, linear
from scipy.linalg import block_diag

from graphon_control import (
    GraphonLQR,
    GraphonSystem,
    InputError,
    NotStabilizableError,
    SpectralApproximation,
    W,
    graphons,
    per_node,
)

C, Q = np.array([[1.0, 0.2]]), np.diag([1.0, 2, 3])
both_clocks = pytest.mark.parametrize("dt", [0, 0.5])


def masses(dt=0, scale=1, **options):
    A, B = (MATRIX[name][0] + np.asarray(MATRIX[name][1]) * W for name in "AB")
    return GraphonSystem(random_network(5), scale * A, B, coupling="spectral", dt=dt, **options)


def classical(system, c, weights):
    solver = control.dlqr if system.dt else control.lqr
    plant = system.to_statespace()
    return solver(plant, np.diag(weights), np.eye(plant.ninputs), integral_action=c)


@both_clocks
@pytest.mark.parametrize("method", ["eig", "matrix-free", "dense"])
def test_it_is_python_controls_up_to_the_order_of_states(dt, method):
    system, x = masses(dt), random_state(5, 3)
    lqr = GraphonLQR(system, Q, integral_action=C, method=method)
    gain, riccati, _ = classical(system, np.kron(np.eye(5), C), [1, 2] * 5 + [3] * 5)
    theirs = np.r_[x[:, :2].ravel(), x[:, 2]]
    assert lqr.system is system
    assert_close(lqr.control(x.ravel()), -gain @ theirs, 1e-9)
    assert_close(lqr.gain() @ x.ravel(), gain @ theirs, 1e-9)
    assert_close(lqr.cost(x), theirs @ riccati @ theirs / 5, 1e-9)
    assert_close(lqr.cost(x[:, :2]), theirs[:10] @ riccati[:10, :10] @ theirs[:10] / 5, 1e-9)
    assert lqr.compare(x[:, :2]).gain_error < 1e-9


@both_clocks
def test_integrators_at_the_actuated_nodes_only(dt):
    system = masses(dt, 0.5, actuated=[3, 1])
    lqr = GraphonLQR(system, Q, integral_action=per_node({1: C, 3: C}, default=0))
    gain = classical(system, np.kron(np.eye(5)[[1, 3]], C), [1, 2] * 5 + [3] * 2)[0]
    x = random_state(5, 3)
    assert_close(lqr.control(x.ravel()), -gain @ np.r_[x[:, :2].ravel(), x[[1, 3], 2]], 1e-9)
    response = lqr.track([2, 0]).simulate(np.zeros(10), [5000], disturbance=random_state(10))
    assert_close(response.states.reshape(5, 3)[[1, 3], :2] @ C[0], [2, 2], 1e-9)


def test_twenty_rooms_settle_at_the_reference_whatever_the_load():
    grid = nx.grid_graph((5, 2, 2))
    system = GraphonSystem(grid, A=0.7 - 0.3 * W, B=0.3, coupling="laplacian", dt=1)
    lqr, start = GraphonLQR(system, Q=1, R=0.01, integral_action=1), np.full(20, 30)
    known = lqr.track(22, load=9.3)
    assert_close(known.steady_state, np.full(20, 22), 1e-13)
    for response in (
        known.simulate(start, 100),
        lqr.track(22).simulate(start, 100, disturbance=9.3 + random_state(20)),
        SpectralApproximation(lqr, hops=1).track(22).simulate(start, 100, disturbance=9.3),
    ):
        assert response.state_labels[:2] == ["x[(0, 0, 0)]", "z[(0, 0, 0)]"]
        assert_close(response.states[::2, -1], np.full(20, 22), 1e-12)


@both_clocks
def test_a_design_holds_the_reference_on_another_plant(dt):
    lqr = GraphonLQR(masses(dt), Q, integral_action=C)
    tracker = lqr.apply_to(masses(dt, 0.95)).track([2, 0])
    final = tracker.simulate(np.zeros(10), [500], disturbance=0.3).states.reshape(5, 3)
    assert_close(final[:, :2] @ C[0], np.full(5, 2), 1e-9)


def test_a_continuum_and_its_samples():
    graphon = graphons.sinusoidal(0.4, 0.5)
    lqr = GraphonLQR(GraphonSystem(graphon, A=W - 1), Q=1, integral_action=1)
    final = lqr.track(np.sqrt).simulate(0, [100], nodes=[0.25], disturbance=np.cos).states
    assert final[0, 0] == pytest.approx(0.5, rel=1e-9)
    applied = lqr.apply_to(graphon.sample(20, seed=0)).track(3)
    assert_close(applied.simulate(np.zeros(20), [100]).states[::2, 0], np.full(20, 3), 1e-9)


@both_clocks
@pytest.mark.parametrize("tracks", [False, True])
def test_the_python_control_forms_wire_to_the_plant_as_given(dt, tracks):
    system, x0, times = masses(dt), random_state(10), np.arange(0, 3, 0.5)
    lqr = GraphonLQR(system, Q, integral_action=C)
    ours = lqr.track([1, 0.5]) if tracks else lqr
    expected = ours.simulate(x0, times).states.reshape(5, 3, -1)[:, :2].reshape(10, -1)
    plant, start = system.to_statespace(), np.r_[x0, np.zeros(5)]
    form = pickle.loads(pickle.dumps(ours)).to_iosystem()
    assert form.state_labels == [f"z[{i}]" for i in range(5)]
    loop = control.interconnect([plant, form], outlist=plant.output_labels)
    options = {"solve_ivp_kwargs": {"rtol": 1e-8, "atol": 1e-10}} if not dt else {}
    assert_close(control.input_output_response(loop, times, 0, start, **options).y, expected, 1e-6)

    form = ours.to_statespace()
    extra = {"inplist": form.input_labels[10:]} if tracks else {"inplist": ["u[0]"]}
    loop = control.interconnect([plant, form], outlist=plant.output_labels, **extra)
    held = np.r_[ours.steady_state.ravel(), ours.steady_input.ravel()] if tracks else [0]
    response = control.forced_response(loop, times, np.outer(held, np.ones(6)), start)
    assert_close(response.y, expected, 1e-9)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("unlike", [False, True])
def test_a_finite_horizon_integrates_the_error(dt, unlike):
    gains = np.linspace(1, 1 + unlike, 5)
    system, knots = masses(dt), np.array([0.0, 1, 3])
    lqr = GraphonLQR(system, Q, horizon=3, integral_action=per_node(gains) * C)
    plant, c, reference = system.to_statespace(), np.kron(np.diag(gains), C), random_state(10, 3)
    a = block_diag(plant.A, dt * np.eye(5))
    a[10:, :10], weights = c, np.diag([1, 2] * 5 + [3] * 5)
    full = Full.of(5, a, np.eye(15, 10) @ plant.B, weights, np.eye(5), horizon=3, discrete=dt)
    wanted, load = np.eye(15, 10) @ reference, -np.eye(15, 5, -10) @ c @ reference
    best = Follower(full, linear(knots, wanted), linear(knots, load), knots)
    tracker, x = lqr.track(reference, knots), random_state(5, 3)
    theirs = np.r_[x[:, :2].ravel(), x[:, 2]]
    assert_close(tracker.control(x.ravel(), 1), best.control(1, theirs), 1e-9)
    assert_close(tracker.cost(x), best.cost(theirs), 1e-9)
    assert tracker.compare().cost_error < 1e-9


def test_integrators_that_the_input_cannot_hold_are_refused():
    with pytest.raises(NotStabilizableError, match="a node has 2 of them, and 1 input"):
        GraphonLQR(masses(), 1, integral_action=1)
    with pytest.raises(NotStabilizableError, match="the network has 5 of them, and 2 input"):
        GraphonLQR(masses(actuated=[0, 1]), 1, integral_action=C)
    # A steady input cannot hold a speed.
    system = GraphonSystem(np.ones((3, 3)), [[0, 1], [-1, -1]], [[0], [1]])
    with pytest.raises(NotStabilizableError, match="cannot hold the integrators"):
        GraphonLQR(system, 1, integral_action=[[0, 1]]).gain()


def test_wrong_shapes_name_the_integrators():
    with pytest.raises(InputError, match="x0, x1, z"):
        GraphonLQR(masses(), np.eye(2), integral_action=C)
    with pytest.raises(InputError, match="integral_action has shape"):
        GraphonLQR(masses(), 1, integral_action=np.eye(3))
    lqr = GraphonLQR(masses(), 1, integral_action=C)
    with pytest.raises(InputError, match="states are x0, x1, z"):
        lqr.control(np.ones(10))
    with pytest.raises(InputError, match="may be left out"):
        lqr.simulate(np.ones(11))

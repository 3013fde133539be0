"""Nodes with several states, discrete time and input networks."""

import control
import mpmath as mp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.compare import assert_close, check_optimal
from helpers.plants import PAPER, design, one_node, random_network, random_state, vector_data
from helpers.references import Full, operator
from hypothesis import given
from hypothesis import strategies as st

from graphon_control import (
    AccuracyWarning,
    GraphonLQR,
    GraphonSystem,
    GraphonWarning,
    InputError,
    NotStabilizableError,
    SpectralApproximation,
    StepGraphon,
    W,
    graphons,
)

TIME_BASES = [(0, None), (0, 1.5), (0.1, None), (True, 7)]
STAR = nx.star_graph(4)
PUSH = np.array([[0.0], [1.0]])
FREE_MASS = np.array([[0.0, 1.0], [0.0, 0.0]])


@given(
    st.integers(0, 10**6),
    st.sampled_from([(1, 1), (1, 2), (2, 1), (2, 2), (3, 2)]),
    st.sampled_from(TIME_BASES),
)
def test_random_nodes(seed, shape, time_base):
    (dt, horizon), data, network = time_base, vector_data(seed, *shape), random_network(4, seed)
    full = Full(operator(network, "spectral"), data, horizon, bool(dt))
    check_optimal(design(network, data, "spectral", dt, horizon=horizon), full, 1e-8)


@pytest.mark.parametrize("dt, horizon", TIME_BASES)
def test_compare_and_local_control(dt, horizon):
    lqr, x = design(STAR, vector_data(1, 3, 2), dt=dt, horizon=horizon), random_state(5, 3)
    report = lqr.compare()
    assert max(report.gain_error, report.cost_error) < 1e-9
    assert_close(lqr.control(x).ravel(), lqr.control(x.ravel()), 0)
    later = lqr.simulate(x, [1]).states.reshape(5, 3)
    local = lqr.local_controller(2)
    predicted = local.predict_eigenstates(lqr.eigenstates(x), 1)
    assert_close(local.control(later[2], predicted, 1), lqr.control(later, 1)[2], 1e-10)


@pytest.mark.parametrize("dt", [0, True])
def test_costless_growth_is_still_stabilised(dt):
    data = {"A": [np.array([[1.5, 1], [0, -0.5]]), 0.2], "B": [PUSH], "Q": [np.diag([0, 1.0])]}
    for weights in (data, {**data, "Q": [0]}):
        check_optimal(design(STAR, weights, dt=dt), Full(operator(STAR), weights, None, dt), 1e-9)


@pytest.mark.parametrize("dt", [0, True])
@pytest.mark.parametrize("Q", [1.0, 1e-12])
def test_long_horizons_reach_the_steady_gain(Q, dt):
    data = {**vector_data(2, 3, 1, cross=False), "Q": [Q]}
    lqr = design(STAR, data, dt=dt, horizon=10_000)
    assert_close(lqr.gain(), Full(operator(STAR), data, None, dt).gain(), 1e-9)
    assert abs(lqr.simulate(np.ones(15)).states[:, -1]).max() < 1e-12


@pytest.mark.parametrize("horizon", [None, 1e-9, 30.0, 1e4])
def test_a_stiff_node_against_high_precision(horizon):
    A, B = np.array([[-0.01, 1], [0, -1e7]]), np.array([[0], [1e7]])
    lqr = GraphonLQR(GraphonSystem([[0]], A, B), np.diag([1e-2, 0]), horizon=horizon)
    with mp.workdps(80):
        hamiltonian = mp.matrix(np.block([[A, -B @ B.T], [-np.diag([1e-2, 0]), -A.T]]).tolist())
        rates, modes = mp.eig(hamiltonian)
        order = sorted(range(4), key=lambda i: mp.re(rates[i]))
        order[2:] = order[:1:-1]  # each growing mode opposite its decaying twin
        modes = mp.matrix([[modes[row, i] for i in order] for row in range(4)])
        decay = mp.diag([mp.exp(rates[i] * horizon) if horizon else 0 for i in order[:2]])
        mix = -decay * modes[2:, 2:] ** -1 * modes[2:, :2] * decay
        riccati = (modes[2:, :2] + modes[2:, 2:] * mix) * (
            modes[:2, :2] + modes[:2, 2:] * mix
        ) ** -1
        expected = np.array(riccati.apply(mp.re).tolist(), float)
    np.testing.assert_allclose(lqr.riccati(), expected, rtol=1e-10)


@pytest.mark.parametrize("turned", [False, True])
def test_swing_equations_keep_their_free_angle(turned):
    T = np.linalg.qr(random_state(2, 2))[0] if turned else np.eye(2)
    A0, spring = FREE_MASS - np.diag([0, 0.1]), -FREE_MASS.T
    Q = T @ np.diag([0, 1]) @ T.T + T @ np.diag([1, 0]) @ T.T * W
    system = GraphonSystem(
        STAR, T @ A0 @ T.T + T @ spring @ T.T * W, T @ PUSH, coupling="laplacian"
    )
    lqr = GraphonLQR(system, Q)
    assert abs(lqr.poles()[-1]) < 1e-12 and lqr.poles()[-2].real < -0.1
    assert abs(lqr.control(np.tile(T[:, 0], 5))).max() < 1e-12
    assert_close(lqr.control(np.tile(T[:, 1], 5)), np.full(5, 0.1 - np.sqrt(1.01)), 1e-12)
    assert 1 < SpectralApproximation(lqr, hops=2).cost_bound < 1.05


@pytest.mark.parametrize("dt", [0, 0.5])
def test_from_statespace(dt):
    node = control.ss(FREE_MASS, PUSH, np.eye(2), 0, dt, states=["place", "speed"], inputs="force")
    system = GraphonSystem.from_statespace(
        STAR, node, state_coupling=-FREE_MASS.T, coupling="laplacian"
    )
    plant = system.to_statespace()
    assert (plant.dt, plant.state_labels[:3]) == (dt, ["place[0]", "speed[0]", "place[1]"])
    assert_close(
        plant.A,
        np.kron(np.eye(5), FREE_MASS) - np.kron(operator(STAR, "laplacian"), FREE_MASS.T),
        0,
    )
    lqr, x0, times = GraphonLQR(system, 1, horizon=2), random_state(10), np.linspace(0, 2, 5)
    loop = control.interconnect([plant, lqr.to_iosystem()], inplist=[], outlist=plant.input_labels)
    tight = {} if dt else {"solve_ivp_kwargs": {"rtol": 1e-11, "atol": 1e-13, "method": "DOP853"}}
    wired, response = (
        control.input_output_response(loop, times, 0, x0, **tight),
        lqr.simulate(x0, times),
    )
    assert_close(wired.states, response.states, 1e-9)
    assert response.input_labels[0] == "force[0]"


@pytest.mark.parametrize("dt, horizon", TIME_BASES)
@pytest.mark.parametrize("data", [PAPER, vector_data(4)])
def test_an_input_network_of_low_rank(data, dt, horizon):
    w = np.kron(random_network(2, 1), np.ones((6, 6)))
    g = np.kron(random_network(3, 2), np.ones((4, 4)))
    assert abs(w @ g - g @ w).max() > 1
    lqr = design(w, data, dt=dt, input_network=g, horizon=horizon)
    full = Full(operator(w), data, horizon, bool(dt), g=operator(g))
    check_optimal(lqr, full, 1e-8)
    assert lqr.diagnostics.method == "eig"
    assert lqr.compare().gain_error < 1e-8
    if horizon is None:
        assert_close(np.poly(lqr.poles()), np.poly(full.A - full.B @ full.gain()), 1e-8)


def test_block_models_as_input_networks():
    w = graphons.block_model(random_network(2, 1), [1, 2])
    g = graphons.block_model(random_network(2, 2), [1, 1])
    lqr, x = design(w, PAPER, input_network=g), random_state(6)
    full = Full(operator(w.discretize(6).adjacency), PAPER, g=operator(g.discretize(6).adjacency))
    assert_close(lqr.cost(lambda p: x[min(int(6 * p), 5)]), full.optimal_cost(x), 1e-9)
    large = design(w.discretize(120_000), PAPER, input_network=g.discretize(120_000))
    assert_close(large.control(x.repeat(20_000))[::20_000], -full.gain() @ x, 1e-9)


def test_an_input_network_of_full_span_is_matched_by_label():
    w, g = nx.path_graph("abcd"), nx.cycle_graph("dbac")
    lqr = design(w, PAPER, input_network=g)
    check_optimal(lqr, Full(operator(w), PAPER, g=nx.to_numpy_array(g, list("abcd")) / 4), 1e-9)


def paired():
    return design(STAR, PAPER, input_network=np.ones((5, 5)))


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: GraphonSystem(STAR, FREE_MASS, np.ones((3, 1))), r"\(2, 2\).*\(3, 1\)"),
        (lambda: GraphonSystem(STAR, PUSH), "square"),
        (lambda: GraphonLQR(GraphonSystem(STAR, FREE_MASS), np.eye(3)), r"\(3, 3\).*\(2, 2\)"),
        (lambda: GraphonLQR(GraphonSystem(STAR, FREE_MASS, PUSH), 1, N=1), "not square"),
        (lambda: GraphonLQR(GraphonSystem(STAR, FREE_MASS), FREE_MASS), "not symmetric"),
        (lambda: design(STAR, vector_data(1)).control(np.ones((2, 5))), r"\(2, 5\).*\(5, 2\)"),
        (lambda: design(STAR, PAPER, dt=0.3, horizon=1), "0.9 or 1.2"),
        (lambda: design(STAR, PAPER, dt=0.5).gain(0.2), "whole number of steps"),
        (lambda: design(STAR, PAPER, input_network=np.eye(3)), r"\(3, 3\).*\(5, 5\)"),
        (lambda: SpectralApproximation(paired(), 1), "no meaning"),
        (lambda: paired().eigenstates(np.ones(5)), "no meaning"),
        (lambda: paired().local_controller(0), "no meaning"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize("dt", [0, True])
@pytest.mark.parametrize("rate", [0, 0.5])
@pytest.mark.parametrize("seed", range(4))
def test_a_hidden_unreachable_mode_is_named(seed, rate, dt):
    T = np.linalg.qr(random_state(2, 2, seed=seed))[0]
    A = T @ np.diag([rate + dt, -0.5]) @ T.T
    B = T @ PUSH + T @ PUSH[::-1] * (W - 0.4)
    with pytest.raises(NotStabilizableError, match="eigenvalue 0.4"):
        GraphonLQR(GraphonSystem(STAR, A, B, dt=dt), 1).gain()


@pytest.mark.parametrize(
    "A, B, Q, slowest",
    [
        ([[0.01, 1e6], [0, 0.02]], PUSH, 0, -0.01),
        ([[-1e6, 0, 0], [1, 0.05, 0], [0, 1, 0.05]], [[1e6], [0], [0]], np.diag([1, 0, 0]), -0.05),
        ([[0, 1], [-1e12, 0.1]], PUSH, 0, -0.05),
        ([[0, 1], [-1e14, 0]], 1e3 * PUSH, np.diag([1e14, 1]), -np.sqrt(0.5e6)),
        (np.diag([1, 0]), np.eye(2), 0, 0),
    ],
)
def test_badly_scaled_nodes_are_stabilised(A, B, Q, slowest):
    assert one_node(A, B, Q).poles().real.max() == pytest.approx(slowest, rel=1e-5)


def test_slow_growth_beside_a_stiff_mode_is_not_overlooked():
    with pytest.raises(NotStabilizableError):
        one_node(np.diag([-1e6, 0.05, 0.05]), [[1], [0], [0]], np.diag([1, 0, 0])).gain()


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("seed", range(5))
def test_free_motion_in_turned_coordinates(seed, order, dt):
    """A chain of integrators that costs nothing, beside one state that does."""
    A, B, Q = np.eye(order + 1, k=1), np.eye(order + 1)[:, -1:], np.diag([0] * order + [1])
    A[-1, -1] = 0.3
    if dt:
        sampled = control.ss(A, B, A, 0).sample(dt)
        A, B = sampled.A, sampled.B
    gain = (control.dlqr if dt else control.lqr)(A[-1, -1], B[-1], 1, 1)[0] * np.eye(order + 1)[-1:]
    T = np.linalg.qr(random_state(order + 1, order + 1, seed=seed))[0]
    lqr = one_node(T @ A @ T.T, T @ B, T @ Q @ T.T, dt=dt)
    assert_close(lqr.gain(), gain @ T.T, 1e-11)
    assert SpectralApproximation(lqr, 0).cost_bound == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_consensus_with_an_input_network(seed):
    ring, inputs = nx.cycle_graph(12), nx.gnp_random_graph(12, 0.4, seed)
    data = {"A": [-2, 1], "B": [1, 0.1], "Q": [2, -1]}
    full = Full(nx.to_numpy_array(ring), data, g=nx.to_numpy_array(inputs))
    apart = np.linalg.svd(np.ones((1, 12)))[2][1:]  # the states with mean zero
    gain = control.lqr(
        apart @ full.A @ apart.T,
        apart @ full.B,
        apart @ full.Q @ apart.T,
        np.eye(12),
        method="scipy",
    )[0]
    assert_close(design(ring, data, "adjacency", input_network=inputs).gain(), gain @ apart, 1e-10)
    on_span = design(ring, data, "adjacency", input_network=inputs, method="eig")
    with pytest.warns(GraphonWarning, match="dense problem"):
        assert_close(on_span.gain(), gain @ apart, 1e-10)


@pytest.mark.parametrize("horizon", [20, None])
def test_nearly_deadbeat_control(horizon):
    A, B = (
        np.array([[1, 0.1, 0.3], [0.2, 0.9, 0.1], [-0.3, 0.1, 1.1]]),
        np.array([[0.3], [0.7], [-0.4]]),
    )
    data = {"A": [A], "B": [B], "Q": [1], "R": [1e-12]}
    full = Full(np.zeros((1, 1)), data, horizon or 2000, True)
    assert_close(design([[0]], data, dt=True, horizon=horizon).gain(), full.gain(), 1e-9)


def test_an_output_cost_with_feedthrough_is_valid():
    C, D = np.array([[1, 0.3], [0.7, 2]]), np.array([[1, 1], [1, 1.03]])
    lqr = one_node(-np.eye(2), np.eye(2), C.T @ C, D.T @ D, N=C.T @ D)
    expected = control.lqr(-np.eye(2), np.eye(2), C.T @ C, D.T @ D, C.T @ D, method="scipy")[0]
    assert_close(lqr.gain(), expected, 1e-9)


def test_a_barely_damped_loop_is_right_or_says_so():
    lqr = one_node([[0, 1], [-1, 0]], 1e-11 * PUSH, 1)
    assert_close(lqr.riccati(), np.sqrt(2) * 1e11 * np.eye(2) + (1 - np.eye(2)) / 2, 1e-12)
    with pytest.warns(AccuracyWarning, match="ill-conditioned"):
        one_node([[1, 2], [-1, -1]], 1e-11 * PUSH, 1).gain()


def test_numbered_input_nodes_are_labels_too():
    network, inputs = nx.Graph([(2, 0), (0, 1), (1, 3)]), nx.to_numpy_array(nx.star_graph(3))
    system = GraphonSystem(network, B=W, input_network=StepGraphon(inputs, nodes=range(4)))
    assert_close(system.to_statespace().B, inputs[np.ix_([2, 0, 1, 3], [2, 0, 1, 3])] / 4, 0)


def test_frames_are_matched_by_signal_name():
    node = control.ss(FREE_MASS, PUSH, np.eye(2), 0, states=["place", "speed"], inputs="force")
    lqr, x = GraphonLQR(GraphonSystem.from_statespace(STAR, node), 1), random_state(5, 2)
    frame = pd.DataFrame({"speed": x[:, 1], "place": x[:, 0]})
    assert_close(lqr.control(frame)["force"], lqr.control(x)[:, 0], 1e-14)
    two_inputs = GraphonLQR(GraphonSystem(STAR, B=[[1, 2]]), 1)
    assert_close(two_inputs.control(frame)["u1", "place"], two_inputs.control(x[:, 0])[1::2], 1e-14)


@pytest.mark.parametrize("dt", [0, True])
def test_a_free_double_pole_does_not_set_the_time_scale(dt):
    system = GraphonSystem(
        STAR, np.array([[3, -9], [1, -3]]) + dt * np.eye(2), PUSH, coupling="laplacian", dt=dt
    )
    assert GraphonLQR(system, W).simulate(np.arange(10)).time[-1] <= 20

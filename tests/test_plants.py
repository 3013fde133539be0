"""Nodes with several states, discrete time and input networks."""

import control
import mpmath as mp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import (
    PAPER,
    Full,
    assert_close,
    check_optimal,
    design,
    operator,
    random_network,
    random_state,
    vector_data,
)

from graphon_control import (
    GraphonLQR,
    GraphonSystem,
    GraphonWarning,
    InputError,
    NotStabilizableError,
    SpectralApproximation,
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
    assert lqr.system._source.eigenpairs.size == 4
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
    with pytest.warns(GraphonWarning, match="dense problem"):
        lqr.gain()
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

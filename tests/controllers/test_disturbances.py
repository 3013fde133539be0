"""Disturbed loops and the open loop, against the full matrices."""

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import MATRIX, SCALAR, low_rank_network, pair, random_network, random_state
from helpers.references import Full
from helpers.target_references import linear, run
from scipy import sparse
from scipy.linalg import expm
from scipy.special import exprel

from graphon_control import (
    GraphonLQR,
    GraphonSystem,
    InputError,
    SpectralApproximation,
    W,
    graphons,
    per_node,
)

TIMES = np.array([0.0, 1, 3, 4])
PATHS = {
    "eig": {},
    "products": {"method": "matrix-free"},
    "dense": {"method": "dense"},
    "two networks": {"network": low_rank_network(6, 2, 1), "input_network": np.ones((6, 6))},
}
every_plant = pytest.mark.parametrize("data", [SCALAR, MATRIX], ids=["scalar", "matrix"])
both_clocks = pytest.mark.parametrize("dt", [0, 1])
both_horizons = pytest.mark.parametrize("horizon", [None, 4])


def check(controller, full, gain):
    x0, samples = random_state(len(full.A)), random_state(len(full.A), len(TIMES), seed=1)
    for disturbance in (samples, samples[:, 0]):
        added = linear(TIMES, np.broadcast_to(disturbance.T, samples.T.shape).T)
        expected = run(full, lambda t, x: -gain(t) @ x, x0, TIMES, added)
        response = controller.simulate(x0, TIMES, disturbance=disturbance)
        assert_close(response.states, expected[0], 1e-9)
        assert_close(response.inputs, expected[1], 1e-9)
    late = controller.simulate(x0, TIMES[2:], nodes=[2], disturbance=disturbance)
    assert_close(late.states, expected[0].reshape(6, -1, 4)[2, :, 2:], 1e-9)


@both_clocks
@both_horizons
@pytest.mark.parametrize(
    ("data", "path"), [(MATRIX, "eig"), *((SCALAR, path) for path in PATHS)], ids=["matrix", *PATHS]
)
def test_the_optimal_loop_under_a_disturbance(data, dt, horizon, path):
    lqr, full = pair(data, dt, horizon, **PATHS[path])
    check(lqr, full, full.gain)


@both_clocks
@both_horizons
def test_an_approximation_under_a_disturbance(dt, horizon):
    lqr, full = pair(SCALAR, dt, horizon)
    approximation = SpectralApproximation(lqr, 1, hops=1)
    check(approximation, full, approximation.gain)


@both_clocks
@both_horizons
def test_a_design_on_another_plant_under_a_disturbance(dt, horizon):
    lqr, full = pair(SCALAR, dt, horizon)
    A = W - per_node(np.linspace(0, 1, 6))
    system = GraphonSystem(random_network(6), A, coupling="spectral", dt=dt)
    plant = system.to_statespace()
    check(
        lqr.apply_to(system), Full.of(6, plant.A, plant.B, full.Q, full.R, discrete=dt), full.gain
    )


def test_a_stiff_loop_on_a_finite_horizon():
    system = GraphonSystem(np.ones((3, 3)), A=-1e7 * W - 1)
    response = GraphonLQR(system, Q=1, horizon=50).simulate(
        np.zeros(3), [25], disturbance=[1, 2, 3]
    )
    assert_close(response.states[:, 0], 2 / (1e7 + 1) + np.array([-1, 0, 1]) / np.sqrt(2), 1e-12)


@every_plant
@both_clocks
@pytest.mark.parametrize("actuated", [None, [4, 1]])
def test_the_open_loop_is_python_controls(data, dt, actuated):
    A, B = (data[name][0] + np.asarray(data[name][1]) * W for name in "AB")
    system = GraphonSystem(random_network(6), A, B, coupling="spectral", dt=dt, actuated=actuated)
    plant, times = system.to_statespace(), np.arange(6.0)
    x0, inputs = random_state(plant.nstates), random_state(plant.ninputs, 6)
    for given, whole in ((inputs, inputs), (2, 2 + 0 * inputs), (None, 0 * inputs)):
        response = system.simulate(x0, times, given)
        assert_close(
            response.states, control.forced_response(plant, times, whole, x0).states, 1e-10
        )
        assert_close(response.inputs, whole, 1e-15)
    one = system.simulate(x0, times, inputs, nodes=[1, 2])
    assert_close(one.inputs, inputs[[1] if actuated else [1, 2]], 1e-15)


def test_the_open_loop_takes_inputs_by_label():
    system = GraphonSystem(nx.path_graph("abc"), A=-1, coupling="adjacency", actuated=["c", "a"])
    response = system.simulate(np.zeros(3), [50], {"a": 1, "c": 2})
    assert_close(response.states[:, 0], [1, 0, 2], 1e-12)


def test_the_open_loop_on_a_continuum():
    system = GraphonSystem(graphons.constant(1), A=W - 1)
    response = system.simulate(0, [2], lambda x: x, nodes=[0.25])
    assert response.states[0, 0] == pytest.approx(0.5 * 2 - 0.25 * 2 * exprel(-2), rel=1e-10)


def test_a_bad_signal_is_refused():
    lqr, _ = pair(SCALAR)
    with pytest.raises(InputError, match="disturbance has 3 samples"):
        lqr.simulate(np.ones(6), TIMES, disturbance=np.ones((6, 3)))
    with pytest.raises(InputError, match="Start them at 0"):
        lqr.simulate(np.ones(6), TIMES + 1, disturbance=np.ones((6, 4)))
    with pytest.raises(InputError, match="inputs: It has shape"):
        lqr.system.simulate(np.ones(6), TIMES, np.ones(4))
    with pytest.raises(InputError, match="no horizon"):
        lqr.system.simulate(np.ones(6), None)


def test_a_large_open_loop_takes_products():
    graph, x0 = nx.cycle_graph(5000), random_state(5000)
    system = GraphonSystem(graph, A=0.5 - 0.1 * W, coupling="laplacian", dt=1)
    step, expected = sparse.eye_array(5000) / 2 - 0.1 * nx.laplacian_matrix(graph), x0
    for time in range(3):
        expected = step @ expected + time * x0
    response = system.simulate(x0, np.arange(4), np.outer(x0, np.arange(4)))
    assert_close(response.states[:, -1], expected, 1e-10)


def test_states_in_very_different_units_on_a_finite_horizon():
    def final_state(units):
        scale, inverse = np.diag(units), np.diag(1 / units)
        A = scale * (MATRIX["A"][0] + np.array(MATRIX["A"][1]) * W) * inverse
        system = GraphonSystem(np.ones((2, 2)), A, scale @ MATRIX["B"][0])
        lqr = GraphonLQR(system, inverse**2, horizon=2)
        return lqr.simulate(np.zeros(4), [2], disturbance=units).states[:2, 0] / units

    assert_close(final_state(np.array([1e5, 1e-4])), final_state(np.ones(2)), 1e-11)


def test_a_stiff_loop_whose_gain_is_left_unformed():
    """Sixty inputs are too many to form a gain for, but few enough for the stiff stepper's."""
    size = 120
    graph = nx.path_graph(size)
    system = GraphonSystem(graph, -1e4 * W - 0.5, coupling="laplacian", actuated=range(0, size, 2))
    load = np.linspace(0, 1, size)
    lqr = GraphonLQR(system, 1, method="matrix-free")
    response = lqr.simulate(np.zeros(size), [0, 0.5], disturbance=load)

    a = -1e4 * nx.laplacian_matrix(graph).toarray() - 0.5 * np.eye(size)
    b = np.eye(size)[:, ::2]
    loop = a - b @ control.lqr(a, b, np.eye(size), np.eye(size // 2))[0]
    wanted = np.linalg.solve(loop, expm(0.5 * loop) @ load - load)
    assert_close(response.states[:, -1], wanted, 1e-7)

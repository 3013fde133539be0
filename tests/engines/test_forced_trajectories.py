"""Jobs in which each product with an optimal gain is a solve, and the prices that choose them."""

import networkx as nx
import numpy as np
import pytest

from graphon_control import GraphonKalman, GraphonLQG, GraphonLQR, GraphonSystem, W, per_node
from graphon_control.engines.coupled.regulator import Regulator
from graphon_control.numerics import costs
from graphon_control.numerics.choice import Shortcut

NODES = 60
TOL = 1e-9
KINDS = [(states, dt) for states in (1, 2) for dt in (0, 1)]
# Steps of the loop count one product for each solve. A trajectory counts over this many a sample.
TRAJECTORY_PRODUCTS = 100


def plant(states=1, dt=0, leak=1.0, nodes=NODES):
    leaks = leak * per_node(np.linspace(0.5, 2, nodes))
    A = -W - leaks
    B = 1
    if states == 2:
        A = np.array([[0, 1], [-1, 0]]) - np.array([[0, 0], [1, 0]]) * W - np.diag([0, 1]) * leaks
        B = [[0], [1]]
    if dt:
        A = np.eye(states) + 0.1 * A
    return GraphonSystem(nx.cycle_graph(nodes), A, B, coupling="laplacian", dt=dt)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def assert_agree(found, expected):
    error = np.linalg.norm(found - expected, axis=0).max()
    assert error <= TOL * np.linalg.norm(expected, axis=0).max()


@pytest.fixture
def dense_takes(monkeypatch):
    """Call it with the seconds that dense matrices are to seem to take."""

    def price(seconds):
        monkeypatch.setattr(costs, "dense_riccati", lambda size: seconds)
        monkeypatch.setattr(costs, "dense_steps", lambda *sizes, **options: seconds)

    return price


@pytest.mark.parametrize(("states", "dt"), KINDS)
@pytest.mark.parametrize("times", [[0, 1], [0, 2, 3, 7, 20], [0, 5, 100_000]])
@pytest.mark.parametrize("varies", [False, True])
def test_a_disturbance_takes_one_trajectory(without, monkeypatch, states, dt, times, varies):
    without(Shortcut.FORMED_GAIN)
    size = states * NODES
    push = normal(size, len(times)) if varies else normal(size)
    designs = [
        GraphonLQR(plant(states, dt), 2, 0.5, N=0.3 * np.ones((states, 1)), method=method, tol=TOL)
        for method in ("matrix-free", "dense")
    ]
    expected = designs[1].simulate(0, times, disturbance=push)
    monkeypatch.delattr(Regulator, "fixed")  # which steps would need
    found = designs[0].simulate(0, times, disturbance=push)
    assert_agree(found.states, expected.states)
    assert_agree(found.inputs, expected.inputs)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_disturbance_makes_a_costless_mode_drift(dt):
    designs = [GraphonLQR(plant(1, dt, 0), W, method=m, tol=TOL) for m in ("matrix-free", "dense")]
    push = 1 + normal(NODES)
    found, expected = (x.simulate(0, [0, 3, 50], disturbance=push, nodes=[4, 9]) for x in designs)
    assert_agree(found.states, expected.states)


@pytest.mark.parametrize(("states", "dt"), KINDS)
@pytest.mark.parametrize(("count", "leak"), [(2, 1), (15, 1), (6, -0.5)])
def test_a_filter_takes_trajectories(without, states, dt, count, leak):
    without(Shortcut.FORMED_GAIN)
    times = 3 + (np.arange(count) if dt else np.cumsum(0.05 + abs(normal(count)) / 4))
    data = times, normal(NODES, count), normal(NODES, count, seed=1), normal(states * NODES, seed=2)
    filters = [
        GraphonKalman(plant(states, dt, leak), 3, 0.2, C=np.eye(1, states), method=method, tol=TOL)
        for method in ("matrix-free", "dense")
    ]
    assert_agree(*(each.estimate(*data).states for each in filters))
    assert filters[0].diagnostics.products > TRAJECTORY_PRODUCTS * count
    assert filters[0].diagnostics.error_estimate <= TOL


def test_a_filter_of_silence_stays_at_rest():
    kalman = GraphonKalman(plant(), 1, 1, method="matrix-free")
    assert not kalman.estimate([0, 1, 2], np.zeros((NODES, 3)), nodes=[3]).states.any()


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("options", [{"noise": 1, "seed": 0}, {"period": 1}, {"disturbance": 1}])
def test_a_short_simulation_forms_no_dear_gain(dense_takes, dt, options):
    dense_takes(1e3)

    def simulated(lqr):
        return lqr.track(1).simulate(normal(NODES), [0, 1, 2], **options).states

    lqr, known = (GraphonLQR(plant(1, dt), 1, tol=TOL) for _ in range(2))
    known.gain()
    assert_agree(simulated(lqr), simulated(known))
    lqr.control(normal(NODES))
    assert lqr.diagnostics.method == "matrix-free"


def average_costs(job, method="auto"):
    system = GraphonSystem(
        nx.cycle_graph(100), -W - per_node(np.linspace(0.5, 2, 100)), coupling="laplacian"
    )
    lqr = GraphonLQR(system, 1, method=method, tol=1e-6)
    if job == "LQG":
        lqg = GraphonLQG(lqr, GraphonKalman(system, 1, 1, method=method, tol=1e-6))
        return lqg.average_cost(), lqg.diagnostics
    controller = lqr.apply_to(system) if job == "given gain" else lqr
    return controller.average_cost(1), controller.diagnostics


@pytest.mark.parametrize("job", ["LQR", "LQG", "given gain"])
def test_a_dear_trace_is_estimated(dense_takes, job):
    exact, record = average_costs(job)
    assert record.standard_error == 0
    dense_takes(1e3)
    cost, record = average_costs(job)
    assert 0 < abs(cost - exact) < 4 * record.standard_error
    assert average_costs(job, "dense")[1].standard_error == 0


def test_a_known_riccati_solution_gives_the_exact_trace(dense_takes):
    dense_takes(1e3)
    A = -W - per_node(np.arange(1, 81))
    lqr = GraphonLQR(GraphonSystem(nx.path_graph(80), A, coupling="laplacian"), 1)
    gain = lqr.gain()
    assert lqr.average_cost(1) == pytest.approx(np.trace(gain) / 80, rel=1e-10)
    assert lqr.diagnostics.products == 0


def test_a_rough_estimate_gives_way_to_the_exact_trace(dense_takes):
    """One slow mode carries most of the cost."""
    A = -W - per_node(np.linspace(1e-3, 2e-3, 70))
    system = GraphonSystem(nx.complete_graph(70), A, coupling="laplacian")
    exact = GraphonLQR(system, 1, 1e4).average_cost(1)
    dense_takes(1e3)
    lqr = GraphonLQR(system, 1, 1e4, tol=1e-5)
    assert lqr.average_cost(1) == pytest.approx(exact, rel=1e-5)
    assert lqr.diagnostics.standard_error == 0


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("options", [{"seed": 0}, {"noise": 0}, {"period": 1, "seed": 0}])
def test_a_short_simulation_of_an_lqg_forms_neither_gain(dense_takes, dt, options):
    dense_takes(1e3)
    system = plant(1, dt)
    lqg, known = (GraphonLQG(GraphonLQR(system, 1), GraphonKalman(system, 1, 1)) for _ in range(2))
    known.to_statespace()
    found, expected = (each.simulate(normal(NODES), [0, 1], **options) for each in (lqg, known))
    assert_agree(found.estimates, expected.estimates)
    assert_agree(found.inputs, expected.inputs)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_few_frequencies_form_no_dear_gain(dense_takes, dt):
    def response():
        lqr = GraphonLQR(plant(1, dt, nodes=210), 1)
        values = lqr.frequency_response([0.3, 1], source=[2], nodes=[2, 5]).complex
        return values, lqr.diagnostics.method

    expected, _ = response()
    dense_takes(1e3)
    found, method = response()
    assert method == "matrix-free"
    assert_agree(found, expected)

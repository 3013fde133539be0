"""Controllers that are sampled, late and clipped, against plain loops on the full matrices."""

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close, assert_same_poles
from helpers.plants import random_state
from helpers.running import KINDS, held_loop, masses, matrices
from scipy.integrate import solve_ivp

from graphon_control import (
    ConvergenceError,
    GraphonLQR,
    GraphonSystem,
    InputError,
    SparseLQR,
    SpectralApproximation,
    TooLargeError,
    W,
    graphons,
    per_node,
)
from graphon_control.numerics.choice import Path, Shortcut

X0 = random_state(10)
TIMES = 0.05 * np.arange(81)
LIMITS = (-0.3, 0.5)


def assert_follows(response, expected, tol=1e-8):
    for actual, wanted in zip((response.states, response.inputs, response.commands), expected):
        assert_close(actual, wanted, tol)


def clipped_ode(a, b, law, x0, times, limits, method="DOP853"):
    def rate(t, x):
        return a @ x + b @ np.clip(law(t, x), *limits)

    return solve_ivp(rate, (0, times[-1]), x0, method, times, rtol=1e-12, atol=1e-14).y


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("late", [0, 3, 4, 9])
@pytest.mark.parametrize("by_products", [False, True])
def test_held_late_and_clipped(kind, late, by_products, without):
    system = masses(kind)
    a, b = matrices(system)
    gain = control.lqr(a, b, np.eye(10), np.eye(b.shape[1]))[0]
    if by_products:
        without(Path.DENSE, Shortcut.FORMED_GAIN)
    lqr = GraphonLQR(system, 1, tol=1e-10)
    response = lqr.simulate(X0, TIMES, period=0.2, delay=0.05 * late, limits=LIMITS)
    assert_follows(response, held_loop(a, b, lambda t, x: -gain @ x, X0, 0.05, 80, 4, late, LIMITS))
    assert LIMITS[0] == response.inputs.min() < response.inputs.max() == LIMITS[1]


def test_times_between_the_events_are_exact():
    lqr = GraphonLQR(masses(), 1)
    options = {"period": 0.35, "delay": 0.1, "limits": LIMITS}
    fine = lqr.simulate(X0, TIMES, **options)
    some = [3, 3, 17, 70]
    few = lqr.simulate(np.c_[X0, -X0], TIMES[some], nodes=[4, 1], **options)
    assert_close(few.states[:, 0], fine.states[[8, 9, 2, 3]][:, some], 1e-12)
    assert_close(few.commands[:, 0], fine.commands[[4, 1]][:, some], 1e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("every, late", [(1, 0), (1, 2), (3, 1)])
def test_discrete_plant(kind, every, late):
    lqr = GraphonLQR(masses(kind, dt=0.05), 1)
    period = None if every == 1 else 0.05 * every
    response = lqr.simulate(X0, TIMES, period=period, delay=0.05 * late, limits=LIMITS)
    gain = lqr.gain()
    expected = held_loop(
        *matrices(lqr.system), lambda t, x: -gain @ x, X0, 0.05, 80, every, late, LIMITS, None, True
    )
    assert_follows(response, expected)


@pytest.mark.parametrize("kind", ["identical", "unlike"])
@pytest.mark.parametrize("horizon", [None, 4])
def test_targets_and_disturbances(kind, horizon):
    lqr = GraphonLQR(masses(kind), 1, horizon=horizon)
    load = random_state(10, seed=1)
    knots = np.array([0, 1.15, 4])
    samples = random_state(10, 3, seed=2)
    tracker = lqr.track(samples, knots, load=load) if horizon else lqr.track([1, 0], load=load)
    pushes = random_state(10, 81, seed=3)
    response = tracker.simulate(X0, TIMES, disturbance=pushes, period=0.25, limits=(-1, 1))

    def force(t):
        return load + pushes[:, min(round(t / 0.05), 80)]

    def law(t, x):
        return tracker.control(x, t)

    expected = held_loop(*matrices(lqr.system), law, X0, 0.05, 80, 5, 0, (-1, 1), force)
    assert_follows(response, expected)


@pytest.mark.parametrize(
    "build",
    [
        lambda lqr: SpectralApproximation(lqr, 1, hops=1),
        lambda lqr: SparseLQR(lqr, hops=1),
        lambda lqr: lqr.apply_to(masses("unlike")),
        lambda lqr: lqr.with_gain([[0.2, 1]] + np.array([[0.1, 0]]) * W),
    ],
)
def test_every_controller(build):
    design = build(GraphonLQR(masses(), 1))
    gain = design.gain()
    response = design.simulate(X0, TIMES, period=0.1, delay=0.15, limits=LIMITS)
    a, b = matrices(design.system)
    assert_follows(response, held_loop(a, b, lambda t, x: -gain @ x, X0, 0.05, 80, 2, 3, LIMITS))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("horizon", [None, 2])
def test_clipped_at_every_instant(kind, horizon):
    lqr = GraphonLQR(masses(kind), 1, horizon=horizon)
    times = TIMES[:41]
    response = lqr.simulate(X0, times, limits=LIMITS)
    expected = clipped_ode(*matrices(lqr.system), lambda t, x: lqr.control(x, t), X0, times, LIMITS)
    assert_close(response.states, expected, 1e-8)
    assert_close(response.inputs, response.commands.clip(*LIMITS), 0)


def test_stiff_plant_clipped_and_held(without):
    """Rooms with fast sensors, whose heaters cannot cool."""
    A = np.array([[-0.1, 0], [1e5, -1e5]]) - np.diag([1.0, 0]) * W
    system = GraphonSystem(nx.path_graph(5), A, [[1], [0]], coupling="laplacian")
    lqr = GraphonLQR(system, np.diag([0, 5.0]))
    a, b = matrices(system)
    gain = lqr.gain()

    def law(t, x):
        return -gain @ x

    expected = clipped_ode(a, b, law, X0, TIMES, (0, np.inf), "Radau")
    assert_close(lqr.simulate(X0, TIMES, limits=(0, None)).states, expected, 1e-8)
    without(Path.DENSE)
    response = lqr.simulate(X0, TIMES[:11], period=0.1, limits=(0, None))
    assert lqr.diagnostics.method == "matrix-free"
    assert_follows(response, held_loop(a, b, law, X0, 0.05, 10, 2, 0, (0, np.inf)))


def test_algebraic_states_follow_the_applied_input():
    graph = nx.path_graph(4)
    system = GraphonSystem(graph, -W - 0.1, E=per_node([5, 0, 0, 3]), coupling="laplacian")
    lqr = GraphonLQR(system, 1)
    plant = system.to_statespace()
    gain = lqr.gain()[:, [0, 3]]
    response = lqr.simulate([3, 0, 0, -2], TIMES, period=0.2, delay=0.1, limits=LIMITS)
    x, u, _ = held_loop(plant.A, plant.B, lambda t, x: -gain @ x, [3, -2], 0.05, 80, 4, 2, LIMITS)
    assert_close(response.states, plant.C @ x + plant.D @ u, 1e-10)


def test_limits_by_node():
    lqr = GraphonLQR(masses("few inputs"), 1)
    response = lqr.simulate(X0, TIMES, period=0.1, limits=({0: -0.1}, [0.2, np.inf]))
    assert_close(response.inputs, response.commands.clip([[-np.inf], [-0.1]], [[0.2], [np.inf]]), 0)
    assert (response.inputs != response.commands).any()


def servo(dt=0):
    rooms = GraphonSystem(nx.path_graph(3), -0.2 - 0.1 * W, coupling="laplacian")
    lqr = GraphonLQR(
        rooms.sample(dt) if dt else rooms, np.diag([1, 4 * (dt or 1) ** 2]), integral_action=1
    )
    return lqr.track(1)


@pytest.mark.parametrize("dt, period", [(0, None), (0, 0.1), (0.1, None)])
def test_integrators_do_not_wind_up(dt, period):
    """Without the halt, the long climb at the limit would leave an overshoot of over 30%."""
    response = servo(dt).simulate(0, np.arange(400) / 10, period=period, limits=(0, 0.3))
    rooms = response.states[::2]
    assert response.commands.max() > 0.3 == response.inputs.max()
    assert rooms.max() < 1.08
    assert_close(rooms[:, -1], np.ones(3), 1e-6)


def test_a_stiff_building_in_seconds_and_joules():
    """Air, walls and a sensor with a lag of 1 ms. A short period comes close to no period."""
    A = np.array([[-550, 500, 0], [500, -520, 0], [1, 0, -1]]) + np.diag([-80.0, 0, 0]) * W
    E = np.diag([1e5, 2e7, 1e-3])
    rooms = GraphonSystem(nx.path_graph(3), A, [[1], [0], [0]], E=E, coupling="laplacian")
    design = GraphonLQR(rooms, np.diag([1, 0, 0, 1e-7]), 1e-5, integral_action=[[1, 0, 0]]).track(
        21
    )
    times = 3600 * np.arange(49)
    runs = (design.simulate(15, times, period=each, limits=(0, 2500)) for each in (None, 60))
    assert_close(*(run.states[::4] for run in runs), 1e-3)


def test_halt_of_the_integrators_is_the_usual_one():
    design = servo(0.1)
    a, b = matrices(design.system)
    x, z = np.array([0, 2.0, 0.5]), np.zeros(3)
    response = design.simulate(x, np.arange(60) / 10, limits=(0, 0.3))
    for k in range(60):
        state = np.c_[x, z].ravel()
        assert_close(response.states[:, k], state, 1e-10)
        asked = design.control(state)
        u = asked.clip(0, 0.3)
        push = -design.gain()[:, 1::2] @ (x - 1)
        x, z = a @ x + b @ u, z + (x - 1) * ((asked - u) * push <= 0)


@pytest.mark.parametrize("by_products", [False, True])
def test_noise_has_the_sampled_loop_s_variance(by_products, without):
    system = GraphonSystem(nx.path_graph(3), -W, coupling="laplacian")
    lqr = GraphonLQR(system, 1)
    a, b = matrices(system)
    held = control.c2d(system.to_statespace(), 0.5)
    closed = held.A - held.B @ lqr.gain()
    rates, modes = np.linalg.eigh(a)
    added = modes * [np.expm1(r) / (2 * r) if abs(r) > 1e-9 else 0.5 for r in rates] @ modes.T
    if by_products:
        without(Path.DENSE)
    ends = lqr.simulate(np.zeros((3, 20000)), [0, 1], noise=1, period=0.5, seed=0).states[..., -1]
    assert_close(np.cov(ends), closed @ added @ closed.T + added, 0.03)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("late", [0, 1, 3, 4])
def test_poles_of_the_sampled_loop(kind, dt, late):
    """The reference lifts the loop: three steps of 0.1, with a line of delays in it."""
    lqr = GraphonLQR(masses(kind, dt=dt), 1)
    a, b = matrices(masses(kind, dt=0.1))
    n, m = b.shape
    size = n + (late + 1) * m
    issue, step = np.eye(size), np.eye(size, k=-m)
    issue[n : n + m] = np.c_[-lqr.gain(), np.zeros((m, size - n))]
    step[:n] = np.c_[a, np.zeros((n, late * m)), b]
    step[n : n + m] = np.eye(size)[n : n + m]
    expected = np.linalg.eigvals(np.linalg.matrix_power(step, 3) @ issue)
    poles = lqr.poles(period=0.3, delay=0.1 * late)
    assert len(poles) == n + m * -(-late // 3)
    assert_same_poles(poles[abs(poles) > 1e-4], expected[abs(expected) > 1e-4], 1e-8)


def test_poles_of_a_sampled_loop_on_a_continuum():
    lqr = GraphonLQR(GraphonSystem(graphons.constant(0.5), W), 1)
    rates = np.array([0.5, 0])
    gains = rates + np.sqrt(rates**2 + 1)
    expected = np.exp(rates) - np.array([np.expm1(0.5) / 0.5, 1]) * gains
    assert_same_poles(lqr.poles(period=1), expected, 1e-12)
    with pytest.raises(InputError, match="discretize"):
        lqr.simulate(1, 1, period=0.1)


def test_default_times_hold_each_change_and_pictures_show_it():
    lqr = GraphonLQR(masses(), 1)
    assert_close(lqr.plot_poles(period=2).get_xdata(), lqr.poles(2).real, 0)
    response = lqr.simulate(X0, 3, period=0.7, delay=0.1, limits=LIMITS)
    assert all(np.isclose(response.time, t).any() for t in (0.7, 0.8, 2.9, 3))
    inputs = response.plot().axes[-1, 0]
    assert inputs.lines[0].get_drawstyle() == "steps-post"
    assert [line.get_ydata()[0] for line in inputs.lines[-2:]] == list(LIMITS)
    assert "limit" in inputs.get_legend_handles_labels()[1]


@pytest.mark.parametrize("period", [None, 0.5])
def test_divergence_under_saturation(period):
    lqr = GraphonLQR(GraphonSystem(nx.path_graph(3), 1 + W), 1)
    assert lqr.simulate(1, 20, period=period, limits=(-0.1, 0.1)).states.max() > 1e8
    with pytest.raises(ConvergenceError, match="diverges.* by t = 2"):
        lqr.simulate(1, 1e4, period=period, limits=(-0.1, 0.1))


@pytest.mark.parametrize(
    "dt, options, message",
    [
        (0, {"limits": (1, -1)}, r"no room for u\[0\]: its low limit is 1"),
        (0, {"limits": 1}, "pair"),
        (0, {"limits": ([1, 2], None)}, "low side of limits"),
        (0, {"limits": (np.nan, None)}, "NaN"),
        (0, {"delay": 0.1}, "needs the period"),
        (0, {"period": 0.1, "delay": -1}, "at least 0"),
        (0, {"period": 0}, "positive"),
        (0, {"limits": (-1, 1), "noise": 1}, "Pass the period"),
        (0.1, {"period": 0.25}, "whole number of steps"),
        (0.1, {"delay": 0.05}, "whole number of steps"),
    ],
)
def test_bad_input(dt, options, message):
    with pytest.raises(InputError, match=message):
        GraphonLQR(masses(dt=dt), 1).simulate(X0, 1, **options)


def test_too_many_periods_are_refused_at_once():
    lqr = GraphonLQR(masses(), 1)
    with pytest.raises(TooLargeError, match="shorter time"):
        lqr.simulate(X0, 100, period=1e-9)
    with pytest.raises(TooLargeError, match="margins"):
        lqr.poles(period=1e-9, delay=1)

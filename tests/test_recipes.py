"""Each recipe in the manual, beside matrices written out from its equations, node by node."""

import re
from pathlib import Path
from types import SimpleNamespace

import control
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from graphon_control import GraphonKalman, GraphonLQR, GraphonSystem, W, gramian

PAGE = Path(__file__).parents[1] / "docs" / "recipes.md"


@pytest.fixture(scope="module")
def page():
    names = {}
    for block in re.findall(r"^```python\n(.*?)^```", PAGE.read_text("utf-8"), re.S | re.M):
        exec(compile(block, PAGE.name, "exec"), names)
    return SimpleNamespace(**names)


def assert_same(found, expected):
    assert np.shape(found) == np.shape(expected)
    assert_allclose(np.asarray(found), expected, rtol=0, atol=1e-8 * abs(expected).max())


def assert_plant(system, A, B, dt=0):
    plant = system.to_statespace()
    assert_same(plant.A, A)
    assert_same(plant.B, B)
    assert plant.dt == dt


def second_order(mass, damping, stiffness):
    """A and B of M q'' + damping q' + stiffness q = u, in the states q₁, q₁', q₂, q₂', …"""
    size = len(mass)
    A, B = np.zeros((2 * size, 2 * size)), np.zeros((2 * size, size))
    for i in range(size):
        A[2 * i, 2 * i + 1] = 1
        A[2 * i + 1, ::2] = -stiffness[i] / mass[i]
        A[2 * i + 1, 2 * i + 1] = -damping / mass[i]
        B[2 * i + 1, i] = 1 / mass[i]
    return A, B


def gain_in_gaps(A, B, gap_weights, speed_weights, R):
    """The gain for a row of bodies, solved in their gaps and speeds, where no mode is costless."""
    unit = np.eye(len(A))
    to_gaps = np.vstack([unit[:-2:2] - unit[2::2], unit[1::2]])
    reduced = to_gaps @ A @ np.linalg.pinv(to_gaps)
    assert_same(reduced @ to_gaps, to_gaps @ A)
    Q = np.diag([*gap_weights, *speed_weights])
    return control.lqr(reduced, to_gaps @ B, Q, R * np.eye(B.shape[1]))[0] @ to_gaps


def test_the_platoon(page):
    A, B = second_order([1500] * 20, 20, np.zeros((20, 20)))
    assert_plant(page.cars, A, B)
    assert_same(page.platoon.gain(), gain_in_gaps(A, B, [1] * 19, [1] * 20, 1e-6))


def test_the_chain_with_fixed_ends(page):
    stiffness = 200 * (2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1))
    A, B = second_order([0.5] * 30, 0.05, stiffness)
    Q = np.zeros((60, 60))
    Q[::2, ::2], Q[1::2, 1::2] = stiffness, 0.5 * np.eye(30)
    assert_plant(page.masses, A, B)
    assert_same(page.chain.gain(), control.lqr(A, B, Q, np.eye(30))[0])
    assert_allclose(np.linalg.eigvals(A).real, -1 / 20)


def test_the_rod(page):
    # From the constants of aluminium and of still air, in SI units.
    side = step = 0.01
    capacity = 2.4e6 * side**2 * step
    conductance, loss = 200 * side**2 / step, 10 * 4 * side * step
    second_difference = np.eye(50, k=1) - 2 * np.eye(50) + np.eye(50, k=-1)
    second_difference[0, 0] = second_difference[-1, -1] = -1
    A = (conductance * second_difference - loss * np.eye(50)) / capacity
    B = np.eye(50)[:, [8, 25, 41]] / capacity
    assert_plant(page.cells, A, B)
    assert_same(page.rod.gain(), control.lqr(A, B, np.eye(50) / 25, np.eye(3))[0])

    rise = -np.linalg.solve(A, B)
    power = np.linalg.solve(rise.T @ rise / 25 + np.eye(3), rise.T @ np.full(50, 40) / 25)
    assert_same(page.rod.steady_input, power)


def test_the_followers(page):
    A, B = np.zeros((15, 15)), np.eye(15, 1)
    for follower in range(1, 15):
        A[follower, follower], A[follower, (follower - 1) // 2] = -0.5, 0.5
    assert_plant(page.vehicles, A, B)
    assert_same(page.fleet.gain(), control.lqr(A, B, np.eye(15) / 100, 1)[0])
    assert_same(page.fleet.steady_state, np.full(15, 30))


def test_the_generators(page):
    inertia = np.array([6.5, 4, 3, 6]) / (50 * np.pi)
    stiffness = np.array([[2, -2, 0, 0], [-2, 2.4, -0.4, 0], [0, -0.4, 2.4, -2], [0, 0, -2, 2]])
    A, B = second_order(inertia, 0.005, stiffness)
    assert_plant(page.generators, A, B)
    assert_same(page.grid.gain(), gain_in_gaps(A, B, [2, 0.4, 2], inertia, 10))

    poles = np.linalg.eigvals(A)
    swings = poles[poles.imag > 1]
    assert (-swings.real / abs(swings)).min() < 0.01
    assert_allclose(np.sort(page.swings.imag) / (2 * np.pi), [0.5, 1.8, 2.1], atol=0.05)


def test_the_grid_with_load_buses(page):
    # Four lines of 5 in series join the generators, and the battery stands halfway.
    A, B = np.zeros((6, 6)), np.zeros((6, 1))
    for i, s in enumerate(np.array([3, 2]) / (120 * np.pi)):
        speed, governor = 2 + i, 4 + i
        A[i, speed] = 1
        A[speed, [i, 1 - i, speed, governor]] = np.array([-1.25, 1.25, -2 * s, 1]) / (10 * s)
        A[governor, [speed, governor]] = -20 * s / 5, -1 / 5
        B[speed] = 0.5 / (10 * s)
    assert_plant(page.power, A, B)


def test_the_rooms(page):
    flow = -0.05 * np.eye(6)
    for i, j in [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]:
        flow[np.ix_([i, j], [i, j])] += [[-0.1, 0.1], [0.1, -0.1]]
    assert_plant(page.rooms, flow / 2, np.eye(6) / 2)
    held = control.c2d(control.ss(flow / 2, np.eye(6) / 2, np.eye(6), 0), 0.25)
    A, B = held.A, held.B

    Q = np.diag([1] * 6 + [0.01] * 6)
    gain = control.dlqr(A, B, Q, np.eye(6), integral_action=np.eye(6))[0]
    by_room = np.arange(12).reshape(2, 6).T.ravel()
    assert_same(page.building.gain(), gain[:, by_room])
    # Each heater makes up the loss to the outside, less what the people give.
    assert_same(page.building.steady_input, np.full(6, 0.05 * 16))
    assert_allclose(np.asarray(page.day.inputs)[:, -1], [0.4] + [0.8] * 5, atol=1e-3)


def test_the_brain(page):
    adjacency = nx.to_numpy_array(page.connectome)
    A = adjacency / (1 + np.linalg.norm(adjacency, 2)) - np.eye(60)
    assert_plant(page.brain, A, np.eye(60))

    start, target = np.repeat([1.0, 0, 0], 20), np.repeat([0, 1.0, 0], 20)
    flow = linalg.expm(A)
    reach = linalg.solve_continuous_lyapunov(A, flow @ flow.T - np.eye(60))
    costate = np.linalg.solve(reach, target - flow @ start)
    square = np.outer(costate, costate)
    integral = linalg.solve_continuous_lyapunov(A.T, flow.T @ square @ flow - square)
    assert_same(page.energy, np.diag(integral))
    assert_same(np.asarray(page.transition.inputs)[:, 0], flow.T @ costate)


def test_the_table_of_python_control_calls():
    graph, unit = nx.path_graph(4), np.eye(4)
    A = -nx.laplacian_matrix(graph).toarray() - unit
    plant = control.ss(A, 2 * unit, unit, 0)
    system = GraphonSystem(graph, -W - 1, 2, coupling="laplacian")
    x0, times = np.arange(4.0), np.linspace(0, 1, 11)

    K, S, E = control.lqr(plant, unit, 3 * unit, 0.5 * unit)
    lqr = GraphonLQR(system, 1, 3, N=0.5)
    L, P, F = control.lqe(A, 2 * unit, 3 * unit, 4 * unit, 5 * unit)
    kalman = GraphonKalman(system, 4, 5, C=3, G=2)
    closed, U = control.ss(A - 2 * K, unit, unit, 0), np.outer(x0, times**2)
    for found, expected in [
        (lqr.gain(), K),
        (lqr.riccati(), S),
        (lqr.control(x0), -K @ x0),
        (system.n_nodes * lqr.cost(x0), x0 @ S @ x0),
        (lqr.simulate(x0, times).states, control.initial_response(closed, times, x0).states),
        (system.simulate(x0, times, U).states, control.forced_response(plant, times, U, x0).states),
        (kalman.gain(), L),
        (kalman.covariance(), P),
        (system.to_statespace(C=3).C, 3 * unit),
        (gramian(system), control.lyap(A, 4 * unit)),  # control.gram needs slycot
    ]:
        assert_same(found, np.asarray(expected))
    # With slycot, python-control gives poles in single precision.
    assert_allclose(lqr.poles(), np.sort(E), rtol=1e-6)
    assert_allclose(kalman.poles(), np.sort(F), rtol=1e-6)


def test_python_control_starts_at_the_first_time_and_simulate_at_zero(page):
    plant, T, x0 = page.decay.system.to_statespace(), page.T, np.ones(4)
    closed = control.feedback(plant, page.decay.gain())
    expected = np.asarray(control.initial_response(closed, T, x0).states)
    assert_same(page.from_first_time.states, expected)
    assert_same(page.from_time_zero.states, np.exp(-2) * expected)
    U = np.outer(np.arange(4), T**2)
    forced = np.asarray(control.forced_response(plant, T, U, x0).states)
    assert_same(page.decay.system.simulate(x0, T - T[0], U).states, forced)

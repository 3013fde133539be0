"""A power grid with fast load buses, whose common angle costs nothing."""

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import random_state, stiff_grid
from scipy.linalg import expm

from graphon_control import GraphonKalman, GraphonLQR, GraphonSystem, SparseLQR, W, per_node

BATTERIES = [5, 14, 23, 30]
GRID = stiff_grid(39, BATTERIES)
# SciPy's own Riccati solution is no better on this plant.
REFERENCE_TOL = 1e-7


def test_the_gain_leaves_the_common_angle_alone():
    lqr = GraphonLQR(GRID.system, GRID.weight)
    assert_close(lqr.gain(), GRID.gain(), REFERENCE_TOL)
    assert abs(lqr.gain() @ np.tile([1, 0, 0], 39)).max() < 1e-13 * abs(lqr.gain()).max()
    assert lqr.poles()[-1] == 0
    assert lqr.poles()[-2].real < -0.01


def test_a_costless_mode_that_is_not_uniform_is_found_as_well():
    """Each bus has its own unit, so no sum along a row shows the common angle."""
    units = np.random.default_rng(0).uniform(1, 2, len(GRID.A))
    A, Q = GRID.A * units / units[:, None], GRID.Q * np.outer(units, units)
    whole = control.ss(A, GRID.B / units[:, None], np.eye(len(A)), 0)
    # One node holds it all, and a second one makes the problem coupled.
    system = GraphonSystem.from_statespace(nx.path_graph(2), whole, actuated=[0])
    lqr = GraphonLQR(system, per_node(np.array([Q, 0 * Q])), tol=1e-8)
    assert_close(lqr.gain()[:, : len(A)] / units, GRID.gain(), REFERENCE_TOL)


def test_the_comparison_sets_the_common_angle_aside():
    comparison = GraphonLQR(GRID.system, GRID.weight).compare()
    assert comparison.gain_error < REFERENCE_TOL
    assert "without the costless modes" in comparison.caveat


def test_a_filter_is_compared_without_its_noiseless_mode():
    system = GraphonSystem(nx.path_graph(9), -W, coupling="laplacian")
    assert GraphonKalman(system, W, 1, measured=[0, 4]).compare().gain_error < 1e-12


def test_a_sparse_gain_lets_nothing_grow():
    links = nx.empty_graph(39, nx.DiGraph)
    links.add_edges_from((bus, battery) for bus in (0, 8, 16, 24, 32) for battery in BATTERIES)
    lqr = GraphonLQR(GRID.system, GRID.weight)
    local = SparseLQR(lqr, links=links, covariance=GRID.kick * GRID.kick.T)
    assert abs(local.gain() @ np.tile([1, 0, 0], 39)).max() < 1e-12 * abs(local.gain()).max()
    assert np.linalg.eigvals(GRID.A - GRID.B @ local.gain()).real.max() < 1e-7
    assert 1 < local.mean_cost_ratio <= local.cost_bound < np.inf


@pytest.mark.parametrize("method", ["auto", "dense"])
def test_a_large_grid_is_simulated(method):
    grid = stiff_grid(118, [5, 22, 43, 61, 87, 110])
    lqr, states = GraphonLQR(grid.system, grid.weight, method=method), [random_state(354)]
    response = lqr.simulate(states[0], np.linspace(0, 20, 201))
    step = expm(0.1 * (grid.A - grid.B @ grid.gain()))
    for _ in range(200):
        states.append(step @ states[-1])
    assert_close(response.states, np.transpose(states), 1e-6)


def test_a_run_that_segments_cannot_follow_goes_on_by_dense_steps():
    """Uneven times make dense steps look dear, so the run starts by products."""
    grid, times, x0 = stiff_grid(118, [5]), np.array([1, 3, 7, 20.0]), random_state(354)
    expected = np.transpose([expm(time * grid.A) @ x0 for time in times])
    assert_close(grid.system.simulate(x0, times).states, expected, 1e-6)


@pytest.mark.parametrize("method", ["dense", "matrix-free"])
def test_the_method_binds_every_job(method):
    system = GraphonSystem(
        nx.cycle_graph(200),
        W - per_node(np.linspace(3, 4, 200)),
        coupling="adjacency",
        actuated=[0],
    )
    lqr, x0 = GraphonLQR(system, 1, method=method), random_state(200)
    times = np.linspace(0, 1, 30) ** 2
    jobs = [
        lambda: lqr.cost(x0),
        lambda: lqr.simulate(x0, times),
        lambda: lqr.simulate(x0, times, disturbance=1),
        lambda: lqr.simulate(x0, times, noise=1, seed=0),
    ]
    for job in jobs:
        job()
        assert lqr.diagnostics.method == method
        assert (lqr.diagnostics.products > 0) == (method == "matrix-free")
    assert lqr.track(1).diagnostics.method == method

"""The optimal loop from sparse products, against the classical solution on full matrices."""

import pickle

import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close, assert_covered, check_estimates
from helpers.matrix_problems import MatrixProblem, random_problem
from helpers.plants import digraph, random_state, unlike_operators
from helpers.references import Full, PreciseFull
from helpers.target_references import by_shooting
from scipy.linalg import expm

from graphon_control import ConvergenceError, GraphonLQR, GraphonSystem, W, per_node, steer
from graphon_control.numerics.choice import Path

TOL = 1e-9
TIMELINES = [(0, None), (0, 3.0), (1, None), (1, 40)]


@pytest.fixture(autouse=True)
def only_trajectories(without):
    without(Path.DENSE, Path.WHOLE_GAIN)


@pytest.mark.parametrize("dt, horizon", TIMELINES)
@pytest.mark.parametrize("seed", range(3))
def test_random_plants_match_the_classical_solution(seed, dt, horizon):
    problem = random_problem(seed, dt, horizon)
    check_estimates(problem.lqr(tol=TOL), problem.full, problem.states(1), np.arange(4.0), TOL)


@pytest.mark.parametrize("dt, horizon", TIMELINES)
def test_operators_need_no_entries(dt, horizon):
    lqr, full = unlike_operators(6, dt, horizon, tol=1e-8)
    check_estimates(lqr, full, random_state(6, 1), np.arange(3.0), 1e-8)


@pytest.mark.parametrize("dt, horizon", TIMELINES)
def test_each_state_of_a_batch_has_its_own_relative_accuracy(dt, horizon):
    problem = random_problem(1, dt, horizon)
    x = problem.states(4) * [1, 1e-60, 0, 1e60]
    check_estimates(problem.lqr(tol=TOL), problem.full, x, np.arange(3.0), TOL)


def test_an_answer_depends_on_no_earlier_call():
    problem = random_problem(0, 0, None)
    x = problem.states(1)
    used = problem.lqr(tol=TOL)
    used.cost(x[::-1])
    designs = used, pickle.loads(pickle.dumps(used)), problem.lqr(tol=TOL)
    first, *others = (lqr.control(x) for lqr in designs)
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.parametrize("dt, horizon", TIMELINES)
def test_the_final_tick_and_a_recorded_node(dt, horizon):
    problem = random_problem(3, dt, horizon, nodes=5)
    lqr = problem.lqr(tol=TOL)
    x = problem.states(1)
    ticks = np.array([1, horizon or 2.0])
    full = PreciseFull(problem.full, ticks)
    for tick in ticks:
        assert_covered(lqr.control(x, tick), -full.gain(tick) @ x, lqr.diagnostics, TOL)
    states = full.states(x[:, 0], ticks)
    recorded = lqr.simulate(x[:, 0], ticks, nodes=["n1"])
    assert recorded.states == pytest.approx(np.split(states, 5)[1], abs=1e-8)
    assert recorded.inputs == pytest.approx(full.inputs(states, ticks)[[1]], abs=1e-8)


@pytest.mark.parametrize("end", [10, 300])
@pytest.mark.parametrize("discrete", [False, True])
def test_a_fast_loop_is_followed_after_its_state_has_all_but_vanished(discrete, end):
    graph = nx.gnm_random_graph(40, 200, seed=0)
    gains = np.linspace(0.5, 1, 40)
    system = GraphonSystem(graph, per_node(gains) * W / 12, coupling="adjacency", dt=discrete)
    lqr = GraphonLQR(system, Q=1)
    x = random_state(40)
    ticks = np.linspace(0, end, 11)
    A = gains[:, None] * nx.to_numpy_array(graph) / 12
    expected = Full.of(40, A, *[np.eye(40)] * 3, discrete=discrete).states(x, ticks)
    assert_close(lqr.simulate(x, ticks).states, expected, 1e-9)
    assert lqr.diagnostics.error_estimate <= 1e-10


def test_the_least_energy_of_a_batch_of_transitions_is_the_gramians():
    rng = np.random.default_rng(0)
    nodes = 40
    a = digraph(nodes, rng, arcs=5, spread=0).toarray() - 0.8 * np.eye(nodes)
    b = np.diag(rng.uniform(0.5, 2, nodes))
    x0, target = rng.normal(size=(2, nodes, 3))
    found = steer(MatrixProblem(a, b).system(), x0, target, horizon=1)
    flow = expm(np.block([[a, b @ b.T], [0 * a, -a.T]]))[:nodes]
    gap = target - flow[:, :nodes] @ x0
    energies = (gap * np.linalg.solve(flow[:, nodes:] @ flow[:, :nodes].T, gap)).sum(axis=0)
    assert found.diagnostics.method == "matrix-free"
    assert nodes * found.cost == pytest.approx(energies, rel=TOL)
    assert found.energy.sum(axis=0) == pytest.approx(energies, rel=TOL)


def test_a_target_out_of_reach_is_reported_as_missed():
    system = MatrixProblem(-np.eye(3), np.eye(3, 2)).system()
    with pytest.raises(ConvergenceError, match="misses"):
        steer(system, np.zeros(3), np.ones(3), horizon=1)


def test_a_reference_with_more_kinks_than_panels_has_an_honest_estimate():
    problem = random_problem(1, 0, 2.0, nodes=3)
    ticks = np.linspace(0, 2, 1001)
    x0 = np.ones(problem.n_states)
    reference = np.outer(x0, np.sin(3 * ticks))
    expected = by_shooting(problem.full, x0, x0[:, None], reference, None, ticks)
    tracker = problem.lqr("matrix-free", 1e-4).track(reference, ticks, load=1)
    response = tracker.simulate(x0, ticks)
    for found, signal in zip((response.states, response.inputs), expected):
        assert_covered(found[:, None], signal[:, None], tracker.diagnostics, 1e-4)

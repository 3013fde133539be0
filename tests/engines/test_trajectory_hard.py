"""Singular weights, light damping, stiffness, extreme horizons, and plants out of reach."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.compare import assert_covered, check_estimates
from helpers.matrix_problems import MatrixProblem, rod
from helpers.plants import digraph, path_laplacian, random_state
from helpers.references import PreciseFull, symmetric
from scipy.linalg import null_space

from graphon_control.numerics.choice import Path

NODES, TOL = 16, 1e-8
ONE, TICKS = np.eye(NODES), np.arange(3.0)
W = digraph(NODES, arcs=5, spread=0).toarray()
L = path_laplacian(NODES).toarray()
UNLIKE = np.diag(np.random.default_rng(1).uniform(0.5, 2, NODES))
POSITION, VELOCITY = np.eye(2)
PUSH = np.kron(UNLIKE, VELOCITY[:, None])
INTEGRATORS = np.kron(ONE, np.outer(POSITION, VELOCITY))
SWING = INTEGRATORS - np.kron(UNLIKE @ L, np.outer(VELOCITY, POSITION)) - 0.05 * PUSH @ PUSH.T

PLANTS = {
    "weights on two nodes": MatrixProblem(
        W - 0.9 * ONE, UNLIKE, np.diag(np.arange(NODES) % 8 == 0)
    ),
    "costless growth": MatrixProblem(W - 0.8 * ONE, UNLIKE, 0 * ONE),
    "costless growth, sampled": MatrixProblem(1.3 * W, UNLIKE, 0 * ONE, dt=1),
    "slow costless growth": MatrixProblem(ONE + 0.1 * (W - 0.8 * ONE), UNLIKE, 0 * ONE, dt=1),
    "a growing mean": MatrixProblem(0.1 * ONE - L, UNLIKE, L),
    "rod": rod(40),
    "cheap inputs": MatrixProblem(W, UNLIKE[:, ::2], ONE, 1e-6 * np.eye(NODES // 2), dt=1),
    "large final weight": MatrixProblem(W - ONE, UNLIKE, ONE, z=1e6 * UNLIKE, horizon=2),
    "slow steps": MatrixProblem(ONE - 0.01 * L, 0.01 * UNLIKE, ONE, dt=1, horizon=1000),
}
# Each with its costless modes on the stability boundary.
DRIFTING = {
    "consensus": (MatrixProblem(-L, UNLIKE, L), [[1]]),
    "consensus, sampled": (MatrixProblem(ONE - 0.3 * L, UNLIKE, L, dt=1), [[1]]),
    "platoon": (MatrixProblem(INTEGRATORS, PUSH, np.kron(L, np.eye(2)), width=2), np.eye(2)),
    "swing": (MatrixProblem(SWING, PUSH, np.kron(ONE, np.diag(VELOCITY)), width=2), [POSITION]),
}


@pytest.fixture(autouse=True)
def only_trajectories(without):
    without(Path.DENSE, Path.WHOLE_GAIN)


@pytest.mark.parametrize("name", PLANTS)
def test_hard_plants_match_the_classical_solution(name):
    problem = PLANTS[name]
    check_estimates(problem.lqr(tol=TOL), problem.full, problem.states(1), TICKS, TOL)


@pytest.mark.parametrize(
    "name, seed",
    [*((name, 1) for name in DRIFTING), *(("consensus, sampled", seed) for seed in (13, 17, 28))],
)
def test_a_costless_mode_on_the_boundary_is_left_there(name, seed):
    problem, modes = DRIFTING[name]
    rest = null_space(np.kron(np.ones(NODES), modes))
    q = symmetric(rest.T @ problem.q @ rest)
    smaller = MatrixProblem(rest.T @ problem.a @ rest, rest.T @ problem.b, q, dt=problem.dt)
    riccati = rest @ PreciseFull(smaller.full, TICKS).riccati() @ rest.T
    full = PreciseFull(problem.full, TICKS, riccati)
    x = random_state(problem.n_states, 1, seed=seed)
    check_estimates(problem.lqr(tol=TOL), full, x, TICKS, TOL)


def test_a_stable_plant_without_costs_is_left_alone():
    problem = MatrixProblem(W - 1.2 * ONE, UNLIKE, 0 * ONE)
    lqr = problem.lqr(tol=TOL)
    assert not lqr.control(problem.states(1)).any()
    assert lqr.diagnostics.error_estimate <= TOL


def test_a_cost_that_comes_only_after_a_delay_is_counted():
    problem = MatrixProblem(np.eye(30, k=-1), np.eye(30, 1), np.diag(np.arange(30) % 29 == 0), dt=1)
    assert 30 * problem.lqr(tol=TOL).cost(np.eye(30)[0]) == pytest.approx(2, rel=TOL)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_very_long_horizon_starts_as_an_infinite_one(dt):
    endless = MatrixProblem(W - 0.5 * ONE, UNLIKE, ONE, dt=dt)
    lqr = replace(endless, horizon=10**7).lqr(tol=TOL)
    check_estimates(lqr, endless.full, endless.states(1), TICKS, TOL)


def test_a_very_short_horizon():
    problem = MatrixProblem(W - ONE, UNLIKE, ONE, horizon=1e-7)
    check_estimates(problem.lqr(tol=TOL), problem.full, problem.states(1), 4e-8 * TICKS, TOL)


def test_a_stiff_plant_of_a_thousand_nodes_has_its_exact_input():
    lqr = MatrixProblem(-1e6 * path_laplacian(1000), np.eye(1000)).lqr(tol=1e-7)
    modes = np.cos(np.pi * np.outer(np.arange(1000) + 0.5, [0, 1, 30, 999]) / 1000)
    rates = 4e6 * np.sin(np.pi * np.array([0, 1, 30, 999]) / 2000) ** 2
    expected = -modes @ (1 / (rates + np.hypot(rates, 1)))
    found = lqr.control(modes.sum(axis=1, keepdims=True))
    assert_covered(found, expected[:, None], lqr.diagnostics, 1e-7)


def test_the_default_times_show_the_slowest_time_scale():
    problem = rod(100)
    x = problem.states(1)
    by_dense_matrices = problem.lqr("dense").simulate(x).time[-1]
    assert 0.5 < problem.lqr(tol=TOL).simulate(x).time[-1] / by_dense_matrices < 2

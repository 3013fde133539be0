"""Singular weights, light damping, stiffness, extreme horizons, and plants out of reach."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag, null_space
from trajectory_support import (
    START,
    assert_covered,
    assert_optimal,
    classical,
    dense,
    digraph,
    path_laplacian,
    problem_of,
    states,
    stationary,
)

from graphon_control.numerics.sparse.galerkin.regulator import GalerkinRegulator
from graphon_control.support.timeline import Timeline

NODES, TOL = 16, 1e-8
ONE, TICKS = np.eye(NODES), np.arange(3.0)
W = digraph(NODES, np.random.default_rng(0)).toarray()
L = path_laplacian(NODES).toarray()
UNLIKE = np.diag(np.random.default_rng(1).uniform(0.5, 2, NODES))
POSITION, VELOCITY = np.eye(2)
PUSH = np.kron(UNLIKE, VELOCITY[:, None])
INTEGRATORS = np.kron(ONE, np.outer(POSITION, VELOCITY))
SWING = INTEGRATORS - np.kron(UNLIKE @ L, np.outer(VELOCITY, POSITION)) - 0.05 * PUSH @ PUSH.T


def rod(nodes):
    a = -(nodes + 1) * (path_laplacian(nodes).toarray() + np.diag(np.arange(nodes) == nodes - 1))
    return problem_of(a, (nodes + 1) * np.eye(nodes)[:, -1:], np.eye(nodes))


PLANTS = {
    "weights on two nodes": problem_of(W - 0.9 * ONE, UNLIKE, np.diag(np.arange(NODES) % 8 == 0)),
    "costless growth": problem_of(W - 0.8 * ONE, UNLIKE, 0 * ONE),
    "costless growth, sampled": problem_of(1.3 * W, UNLIKE, 0 * ONE, dt=1),
    "slow costless growth": problem_of(ONE + 0.1 * (W - 0.8 * ONE), UNLIKE, 0 * ONE, dt=1),
    "a growing mean": problem_of(0.1 * ONE - L, UNLIKE, L),
    "rod": rod(40),
    "cheap inputs": problem_of(W, UNLIKE[:, ::2], ONE, 1e-6 * np.eye(NODES // 2), dt=1),
    "large final weight": problem_of(W - ONE, UNLIKE, ONE, z=1e6 * UNLIKE, horizon=2),
    "slow steps": problem_of(ONE - 0.01 * L, 0.01 * UNLIKE, ONE, dt=1, horizon=1000),
}
# Each with its costless modes on the stability boundary.
DRIFTING = {
    "consensus": (problem_of(-L, UNLIKE, L), [[1]]),
    "consensus, sampled": (problem_of(ONE - 0.3 * L, UNLIKE, L, dt=1), [[1]]),
    "platoon": (problem_of(INTEGRATORS, PUSH, np.kron(L, np.eye(2)), size=2), np.eye(2)),
    "swing": (problem_of(SWING, PUSH, np.kron(ONE, np.diag(VELOCITY)), size=2), [POSITION]),
}


@pytest.mark.parametrize("name", PLANTS)
def test_hard_plants_match_the_classical_solution(name):
    problem = PLANTS[name]
    assert_optimal(GalerkinRegulator(problem, TOL), problem, states(problem), TICKS)


@pytest.mark.parametrize(
    "name, seed",
    [*((name, 1) for name in DRIFTING), *(("consensus, sampled", seed) for seed in (13, 17, 28))],
)
def test_a_costless_mode_on_the_boundary_is_left_there(name, seed):
    problem, modes = DRIFTING[name]
    x = np.random.default_rng(seed).normal(size=(problem.n_states, 1))
    rest = null_space(np.kron(np.ones(NODES), modes))

    def without_the_modes(problem, x, ticks):
        a, b, q, *_ = dense(problem)
        q = rest.T @ q @ rest
        dt = problem.timeline.discrete
        smaller = problem_of(rest.T @ a @ rest, rest.T @ b, (q + q.T) / 2, dt=dt)
        (riccati,), (gain,), *_ = classical(smaller, rest.T @ x, START)
        return stationary(problem, rest @ riccati @ rest.T, gain @ rest.T, x, ticks)

    assert_optimal(GalerkinRegulator(problem, TOL), problem, x, TICKS, without_the_modes)


def test_a_stable_plant_without_costs_is_left_alone():
    problem = problem_of(W - 1.2 * ONE, UNLIKE, 0 * ONE)
    values, diagnostics = GalerkinRegulator(problem, TOL).feedback(states(problem), START)
    assert not values.any()
    assert diagnostics.error_estimate <= TOL


def test_a_cost_that_comes_only_after_a_delay_is_counted():
    problem = problem_of(np.eye(30, k=-1), np.eye(30, 1), np.diag(np.arange(30) % 29 == 0), dt=1)
    assert GalerkinRegulator(problem, TOL).costs(np.eye(30, 1)).values == pytest.approx(2, rel=TOL)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_very_long_horizon_starts_as_an_infinite_one(dt):
    endless = problem_of(W - 0.5 * ONE, UNLIKE, ONE, dt=dt)
    loop = GalerkinRegulator(replace(endless, timeline=Timeline(dt, 10**7)), TOL)
    assert_optimal(loop, endless, states(endless), TICKS)


def test_a_very_short_horizon():
    problem = problem_of(W - ONE, UNLIKE, ONE, horizon=1e-7)
    assert_optimal(GalerkinRegulator(problem, TOL), problem, states(problem), 4e-8 * TICKS)


def test_a_stiff_plant_of_a_thousand_nodes_has_its_exact_costate():
    stiffness = 1e6 * path_laplacian(1000).toarray()
    problem = problem_of(-stiffness, np.eye(1000), np.eye(1000))
    modes = np.cos(np.pi * np.outer(np.arange(1000) + 0.5, [0, 1, 30, 999]) / 1000)
    rates = 4e6 * np.sin(np.pi * np.array([0, 1, 30, 999]) / 2000) ** 2
    result = GalerkinRegulator(problem, 1e-7).costate(modes.sum(axis=1, keepdims=True), START)
    expected = modes @ (1 / (rates + np.hypot(rates, 1)))
    assert_covered(result, result.values, expected[:, None], 1e-7)


@pytest.mark.parametrize("dt, pole", [(0, 0.5), (0, 0), (1, 1.5), (1, 1)])
def test_a_mode_out_of_reach_gives_no_confident_answer(dt, pole):
    problem = problem_of(
        block_diag(0.4 * W[:3, :3] - 0.5 * np.eye(3), pole), ONE[:4, :3], ONE[:4, :4], dt=dt
    )
    assert GalerkinRegulator(problem, 1e-3).costs(states(problem)).diagnostics.error_estimate > 0.1


def test_typical_poles_show_the_slowest_time_scale():
    problem = rod(100)
    gain = classical(problem, states(problem), START)[1][0]
    slowest = np.linalg.eigvals(problem.a.toarray() - problem.b @ gain).real.max()
    assert 0.5 < GalerkinRegulator(problem, TOL).typical_poles().real.max() / slowest < 2

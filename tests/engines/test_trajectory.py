"""The optimal loop from sparse products, against the classical solution on full matrices."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator
from trajectory_support import (
    START,
    assert_covered,
    assert_optimal,
    classical,
    random_problem,
    states,
)

from graphon_control.errors import ConvergenceError
from graphon_control.numerics.sparse.galerkin.regulator import GalerkinRegulator

TOL = 1e-9
TIMELINES = [(0, None), (0, 3.0), (1, None), (1, 40)]


@pytest.mark.parametrize("dt, horizon", TIMELINES)
@pytest.mark.parametrize("seed", range(3))
def test_random_plants_match_the_classical_solution(seed, dt, horizon):
    problem = random_problem(seed, dt, horizon)
    assert_optimal(GalerkinRegulator(problem, TOL), problem, states(problem), np.arange(4.0))


@pytest.mark.parametrize("dt, horizon", TIMELINES)
def test_operators_need_no_entries(dt, horizon):
    problem = random_problem(2, dt, horizon, nodes=6)
    hidden = {name: aslinearoperator(getattr(problem, name)) for name in "abqrnz"}
    loop = GalerkinRegulator(replace(problem, **hidden), 1e-8)
    assert_optimal(loop, problem, states(problem), np.arange(3.0))


@pytest.mark.parametrize("dt, horizon", TIMELINES)
def test_each_state_of_a_batch_has_its_own_relative_accuracy(dt, horizon):
    problem = random_problem(1, dt, horizon)
    x = states(problem, 4) * [1, 1e-60, 0, 1e60]
    assert_optimal(GalerkinRegulator(problem, TOL), problem, x, np.arange(3.0))


def test_an_answer_depends_on_no_earlier_call():
    problem = random_problem(0, 0, None)
    x, used = states(problem), GalerkinRegulator(problem, TOL)
    used.costs(x[::-1])
    loops = used, pickle.loads(pickle.dumps(used)), GalerkinRegulator(problem, TOL)
    first, *others = (loop.feedback(x, START).values for loop in loops)
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.parametrize("dt, horizon", TIMELINES)
def test_the_costate_and_the_final_tick(dt, horizon):
    problem = random_problem(3, dt, horizon, nodes=5)
    x, loop, ticks = states(problem), GalerkinRegulator(problem, TOL), np.array([1, horizon or 2.0])
    riccatis, gains, path, inputs = classical(problem, x, ticks)
    for tick, riccati, gain in zip(ticks[:, None], riccatis, gains):
        for result, matrix in (loop.costate(x, tick), riccati), (loop.feedback(x, tick), gain):
            assert_covered(result, result.values, matrix @ x, TOL)
    rows = np.array([len(x) + 1, 2])
    recorded = loop.response(x, ticks, rows).values
    assert recorded == pytest.approx(np.concatenate([path, inputs])[rows], abs=1e-8)


def test_a_spent_budget_gives_an_honest_result_or_none():
    problem = random_problem(0, 0, None)
    x = states(problem)
    result = GalerkinRegulator(problem, TOL, most_products=1500).feedback(x, START)
    assert result.diagnostics.products <= 1500
    assert result.diagnostics.error_estimate > TOL
    assert_covered(result, result.values, classical(problem, x, START)[1][0] @ x, np.inf)
    with pytest.raises(ConvergenceError, match="No optimal trajectory"):
        GalerkinRegulator(problem, TOL, most_products=10).feedback(x, START)

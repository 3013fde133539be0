"""What the iterations on one large system promise, where no public call can show it."""

import numpy as np
import pytest
from helpers.compare import assert_close, assert_covered, worst_trace_error
from helpers.matrix_problems import MatrixProblem, random_problem, rod
from helpers.plants import Watched, digraph
from helpers.references import PreciseFull
from helpers.target_references import by_programming, by_shooting, linear
from scipy.integrate import simpson
from scipy.linalg import block_diag

from graphon_control import ConvergenceError
from graphon_control.numerics.problem import CoupledProblem
from graphon_control.numerics.sparse.galerkin import preconditioners
from graphon_control.numerics.sparse.galerkin.conditions import PiecewiseLinear
from graphon_control.numerics.sparse.galerkin.regulator import GalerkinRegulator
from graphon_control.numerics.sparse.galerkin.trajectory import optimal_trajectory
from graphon_control.numerics.sparse.newton_adi.newton import whole_gain
from graphon_control.numerics.sparse.stepping.product_cache import (
    MOST_DIRECTIONS,
    with_cached_products,
)
from graphon_control.support.timeline import Timeline

TOL = 1e-9
START = np.zeros(1)


def inner(problem):
    """A `MatrixProblem` as the numerical methods take it."""
    timeline = Timeline(problem.dt, problem.horizon)
    return CoupledProblem(*problem.matrices, timeline, range(problem.n_nodes))


@pytest.mark.parametrize("dt, horizon", [(0, None), (0, 3.0), (1, None), (1, 40)])
def test_the_costate_up_to_the_final_tick(dt, horizon):
    problem = random_problem(3, dt, horizon, nodes=5)
    x = problem.states(1)
    ticks = np.array([1, horizon or 2.0])
    full = PreciseFull(problem.full, ticks)
    regulator = GalerkinRegulator(inner(problem), TOL)
    for tick in ticks:
        costate, diagnostics = regulator.costate(x, np.array([tick]))
        assert_covered(costate, full.riccati(tick) @ x, diagnostics, TOL)


def test_a_spent_budget_gives_an_honest_trajectory_or_none():
    problem = random_problem(0, 0, None)
    x = problem.states(1)
    values, diagnostics = GalerkinRegulator(inner(problem), TOL, 1500).feedback(x, START)
    assert diagnostics.products <= 1500
    assert diagnostics.error_estimate > TOL
    assert_covered(values, PreciseFull(problem.full, START).gain() @ x, diagnostics, np.inf)
    with pytest.raises(ConvergenceError, match="No optimal trajectory"):
        GalerkinRegulator(inner(problem), TOL, 10).feedback(x, START)


def test_a_budget_ends_the_search_for_the_whole_gain():
    found = whole_gain(inner(rod(100)), TOL, most_products=50)
    assert found.diagnostics.products < 100
    assert found.diagnostics.error_estimate > TOL


@pytest.mark.parametrize("dt, pole", [(0, 0.5), (0, 0), (1, 1.5), (1, 1)])
def test_a_mode_out_of_reach_gives_no_confident_trajectory(dt, pole):
    """The search for such a mode may miss it, so the iteration must not rely on that."""
    reached = 0.4 * digraph(16, arcs=5, spread=0).toarray()[:3, :3] - 0.5 * np.eye(3)
    problem = MatrixProblem(block_diag(reached, pole), np.eye(4, 3), dt=dt)
    costs = GalerkinRegulator(inner(problem), 1e-3).costs(problem.states(1))
    assert costs.diagnostics.error_estimate > 0.1


@pytest.mark.parametrize("steered", [False, True])
@pytest.mark.parametrize("dt, horizon", [(0, 2.0), (1, 60)])
def test_a_trajectory_with_a_load_a_reference_and_a_target(dt, horizon, steered):
    problem = random_problem(3, dt, horizon, nodes=4)
    rng = np.random.default_rng(3)
    size = problem.n_states
    x0 = rng.normal(size=size)
    target = rng.normal(size=size) if steered else None
    ticks = np.linspace(0, horizon, 61 if dt else 2001)
    given = {"target": target[:, None] if steered else None}
    sampled = {}
    for name, shares in ("load", [0, 0.1, 0.5]), ("reference", [0, 0.75, 1]):
        samples = rng.normal(size=(size, 3))
        knots = horizon * np.array(shares)
        given[name] = PiecewiseLinear(samples[:, None], knots)
        sampled[name] = linear(knots, samples)(ticks)
    solve = by_programming if dt else by_shooting
    states, inputs, costates = solve(problem.full, x0, **sampled, target=target, ticks=ticks)

    def assert_follows(found, expected):
        assert worst_trace_error(found.swapaxes(1, 2), expected[:, None]) < 1e-8

    found = optimal_trajectory(inner(problem), x0[:, None], TOL, **given)
    assert found.diagnostics.error_estimate <= TOL
    assert found.miss < 1e-8
    assert_follows(found.states(ticks), states)
    assert_follows(found.inputs(ticks), inputs)
    assert_follows(found.costates(ticks), costates)

    def total(rates):
        return rates[..., :-1].sum(axis=-1) if dt else simpson(rates, x=ticks)

    _, _, q, r, n, z = problem.full.matrices()
    e = states - sampled["reference"]
    rates = (e * (q @ e + 2 * n @ inputs)).sum(axis=0) + (inputs * (r @ inputs)).sum(axis=0)
    assert found.cost == pytest.approx(total(rates) + e[:, -1] @ z @ e[:, -1], rel=1e-8)


def test_node_inverses_have_the_same_bits_wherever_they_lie_in_memory():
    rng = np.random.default_rng(0)
    systems = rng.normal(size=(100, 2, 4)).view(complex)
    first = preconditioners._inverses(systems)
    assert np.allclose(first, np.linalg.inv(systems))
    clutter = []
    for size in rng.integers(1, 400, 2000):
        clutter.append(np.empty(size))
        assert np.array_equal(preconditioners._inverses(systems.copy()), first)


@pytest.mark.parametrize("rank", [5, 3 * MOST_DIRECTIONS])
def test_only_a_new_direction_takes_a_product(rank):
    rng = np.random.default_rng(0)
    matrix = Watched(rng.normal(size=(310, 300)))
    span = rng.normal(size=(300, rank))
    kept = with_cached_products(matrix, 0)
    for _ in range(150):
        x = span @ rng.normal(size=(rank, 1)) * 10.0 ** rng.integers(-20, 20)
        assert_close(kept @ x, matrix.matrix @ x, 1e-14)
    assert matrix.count <= 2 * rank
    assert not (kept @ np.zeros(300)).any()

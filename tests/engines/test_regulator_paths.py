"""Which path answers a coupled problem, and what happens when one falls short."""

import pickle

import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.matrix_problems import TIME_BASES, assert_optimal, rod, unlike
from helpers.plants import digraph, unlike_operators
from scipy.sparse.linalg import LinearOperator

from graphon_control import (
    AccuracyWarning,
    ConvergenceError,
    GraphonLQR,
    GraphonSystem,
    StepGraphon,
    TooLargeError,
    W,
)
from graphon_control.numerics import costs
from graphon_control.numerics.choice import Path


@pytest.mark.parametrize("inputs", [None, 3])
@pytest.mark.parametrize("dt, horizon", TIME_BASES)
def test_matrix_free_results(dt, horizon, inputs):
    problem = unlike(12, dt, horizon, inputs)
    lqr = problem.lqr("matrix-free", 1e-9)
    assert_optimal(lqr, problem)
    lqr.gain()
    assert lqr.diagnostics.method == ("matrix-free" if inputs else "dense")
    lqr = pickle.loads(pickle.dumps(lqr))
    for ask in (lqr.control, lqr.cost):
        ask(problem.states())
        assert lqr.diagnostics.method == "matrix-free"


@pytest.mark.parametrize("method", ["auto", "dense", "matrix-free"])
def test_the_heated_rod_on_every_path(method):
    problem = rod(100)
    full = problem.full
    lqr = problem.lqr(method, 1e-9)
    x = problem.states()
    ticks = np.array([0, 0.01, 1, 30])
    assert_close(lqr.control(x), -full.gain() @ x, 1e-8)
    assert_close(lqr.cost(x), full.optimal_cost(x), 1e-8)
    assert_close(lqr.gain(), full.gain(), 1e-8)
    assert_close(lqr.simulate(x, ticks).states, full.states(x, ticks), 1e-8)
    poles = np.linalg.eigvals(full.A - full.B @ full.gain())
    assert_close(np.sort(abs(lqr.poles())), np.sort(abs(poles)), 1e-8)


@pytest.mark.parametrize("method", ["dense", "matrix-free"])
@pytest.mark.parametrize("inputs", [None, 2])
def test_matrices_may_be_operators(inputs, method):
    lqr, full = unlike_operators(12, inputs=inputs, method=method, tol=1e-9)
    assert_close(lqr.gain(), full.gain(), 1e-8)


def test_auto_turns_to_the_dense_solution_once_trajectories_have_cost_as_much():
    problem = unlike(150)
    lqr = problem.lqr(tol=1e-9)
    methods = []
    for _ in range(8):
        lqr.control(problem.states(1))
        methods.append(lqr.diagnostics.method)
    assert methods[0] == "matrix-free"
    assert methods[-1] == "dense"


def test_controls_use_a_gain_that_has_been_computed(without):
    without(Path.DENSE)
    problem = unlike(20, horizon=1.0, inputs=2)
    lqr = problem.lqr(tol=1e-9)
    x = problem.states()
    lqr.control(x)
    assert lqr.diagnostics.products > 0
    gain = lqr.gain()
    assert np.array_equal(lqr.control(x), -(gain @ x))


def test_a_python_control_system_repeats_its_bits():
    problem = unlike(20, horizon=1.0, inputs=2)
    lqr = problem.lqr("matrix-free", 1e-6)
    x = problem.states(1)[:, 0]
    law = lqr.to_iosystem()
    first = law.output(0, [], x)
    lqr.gain()
    assert np.array_equal(law.output(0, [], x), first)


@pytest.mark.parametrize("earlier", [GraphonLQR.riccati, GraphonLQR.gain])
def test_a_python_control_system_does_not_depend_on_earlier_calls(earlier, monkeypatch):
    monkeypatch.setattr(costs, "RICCATI_PER_CUBE", 1e-7)  # so the dense path is dear
    problem = unlike(150, inputs=1)
    fresh = problem.lqr(tol=1e-6)
    used = problem.lqr(tol=1e-6)
    x = problem.states(1)[:, 0]
    earlier(used)
    first, second = (lqr.to_iosystem().output(0, [], x) for lqr in (fresh, used))
    assert fresh.diagnostics.method == "matrix-free"
    assert np.array_equal(first, second)


def on_a_blurred_network(blur, method):
    """No iteration gets much further than the relative error of the products."""
    arcs = digraph(8).toarray()
    rng = np.random.default_rng(0)

    def product(matrix):
        return lambda x: matrix @ x * (1 + blur[0] * rng.uniform(-1, 1, x.shape))

    forward = product(arcs)
    backward = product(arcs.T)
    network = LinearOperator(arcs.shape, forward, backward, forward, float, backward)
    network = StepGraphon(network, directed="listens")
    system = GraphonSystem(network, W - 0.9, coupling="adjacency", actuated=range(7))
    return GraphonLQR(system, Q=1, method=method, tol=1e-9)


def test_an_iteration_that_falls_short_gives_way_to_the_dense_path():
    blur = [0]
    lqr = on_a_blurred_network(blur, "matrix-free")
    blur[0] = 1e-4
    lqr.control(np.ones(8))
    assert lqr.diagnostics.method == "dense"


def test_without_a_dense_path_a_shortfall_is_reported(without):
    without(Path.DENSE)
    blur = [0]
    lqr = on_a_blurred_network(blur, "auto")
    blur[0] = 1e-4
    with pytest.warns(AccuracyWarning) as caught:
        lqr.control(np.ones(8))
    assert f"{lqr.diagnostics.error_estimate:.1e}" in str(caught[0].message)
    blur[0] = np.nan
    with pytest.raises(ConvergenceError, match="actuate more nodes"):
        lqr.control(np.ones(8))


def test_dense_results_past_the_limit_are_refused_unless_asked_for(without):
    without(Path.DENSE)
    problem = unlike(8)
    for ask in (GraphonLQR.gain, GraphonLQR.riccati):
        with pytest.raises(TooLargeError, match='method="dense"'):
            ask(problem.lqr(tol=1e-9))
    assert_close(problem.lqr("dense", 1e-9).gain(), problem.full.gain(), 1e-8)

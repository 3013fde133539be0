import pickle
from dataclasses import replace

import numpy as np
import pytest
from gain_references import (
    START,
    TIME_BASES,
    assert_optimal,
    error,
    optimum,
    rod,
    states,
    unlike,
)
from scipy import linalg
from scipy.sparse.linalg import aslinearoperator

from graphon_control import AccuracyWarning, ConvergenceError, TooLargeError
from graphon_control.engines.coupled import regulator
from graphon_control.engines.coupled.regulator import Regulator
from graphon_control.numerics.choice import Path
from graphon_control.numerics.sparse.galerkin import preconditioners
from graphon_control.numerics.sparse.galerkin.regulator import GalerkinRegulator


@pytest.fixture
def too_large(without):
    without(Path.DENSE)


def stop_trajectories_at(monkeypatch, estimate):
    feedback = GalerkinRegulator.feedback

    def short(self, x, tick):
        values, diagnostics = feedback(self, x, tick)
        return regulator.Result(values, replace(diagnostics, error_estimate=estimate))

    monkeypatch.setattr(GalerkinRegulator, "feedback", short)


@pytest.mark.parametrize("inputs", [None, 3])
@pytest.mark.parametrize("dt, horizon", TIME_BASES)
def test_matrix_free_results(dt, horizon, inputs):
    problem = unlike(12, dt, horizon, inputs)
    loop = Regulator(problem, "matrix-free", 1e-9)
    assert_optimal(loop, problem)
    assert loop.gain(START).diagnostics.method == ("matrix-free" if inputs else "dense")
    loop = pickle.loads(pickle.dumps(loop))
    for result in (loop.feedback(states(problem), START), loop.costs(states(problem))):
        assert result.diagnostics.method == "matrix-free"


@pytest.mark.parametrize("method", ["auto", "dense", "matrix-free"])
def test_the_heated_rod_on_every_path(method):
    problem = rod(100)
    (gain, riccati), x = optimum(problem)(0), states(problem)
    loop, ticks = Regulator(problem, method, 1e-9), np.array([0, 0.01, 1, 30])
    assert error(loop.feedback(x, START).values, gain @ x) < 1e-8
    assert error(loop.costs(x).values, (x * (riccati @ x)).sum(0)) < 1e-8
    assert error(loop.gain(START).values, gain) < 1e-8
    closed = problem.a.toarray() - problem.b @ gain
    expected = np.stack([linalg.expm(closed * tick) @ x for tick in ticks], axis=1)
    assert error(loop.response(x, ticks, np.arange(100)).values, expected) < 1e-8
    assert error(np.sort(abs(loop.poles())), np.sort(abs(np.linalg.eigvals(closed)))) < 1e-8


@pytest.mark.parametrize("inputs", [None, 2])
def test_matrices_may_be_operators(inputs):
    problem = unlike(12, inputs=inputs)
    hidden = replace(
        problem, **{name: aslinearoperator(getattr(problem, name)) for name in "abqrnz"}
    )
    for method in ("dense", "matrix-free"):
        assert (
            error(Regulator(hidden, method, 1e-9).gain(START).values, optimum(problem)(0)[0]) < 1e-8
        )


def test_auto_turns_to_the_dense_solution_once_trajectories_have_cost_as_much():
    problem = unlike(150)
    loop, x = Regulator(problem, "auto", 1e-9), states(problem, 1)
    methods = [loop.feedback(x, START).diagnostics.method for _ in range(8)]
    assert methods[0] == "matrix-free"
    assert methods[-1] == "dense"


def test_controls_use_a_gain_that_has_been_computed(too_large):
    problem = unlike(20, horizon=1.0, inputs=2)
    loop, x = Regulator(problem, "auto", 1e-9), states(problem)
    assert loop.feedback(x, START).diagnostics.products > 0
    gain = loop.gain(START).values
    assert np.array_equal(loop.feedback(x, START).values, gain @ x)


def test_a_pinned_copy_repeats_its_bits():
    problem = unlike(20, horizon=1.0, inputs=2)
    loop, x = Regulator(problem, "matrix-free", 1e-6), states(problem, 1)
    steady = loop.pinned()
    first = steady.feedback(x, START).values
    steady.gain(START)
    assert np.array_equal(steady.feedback(x, START).values, first)


def test_node_inverses_have_the_same_bits_wherever_they_lie_in_memory():
    rng = np.random.default_rng(0)
    systems = rng.normal(size=(100, 2, 4)).view(complex)
    first, clutter = preconditioners._inverses(systems), []
    assert np.allclose(first, np.linalg.inv(systems))
    for size in rng.integers(1, 400, 2000):
        clutter.append(np.empty(size))
        assert np.array_equal(preconditioners._inverses(systems.copy()), first)


@pytest.mark.parametrize("earlier", [Regulator.riccati, Regulator.gain])
def test_a_pinned_copy_does_not_depend_on_earlier_calls(earlier):
    problem = unlike(150, inputs=1)
    fresh, used, x = (
        Regulator(problem, "auto", 1e-6),
        Regulator(problem, "auto", 1e-6),
        states(problem),
    )
    earlier(used, START)
    first, second = (loop.pinned().feedback(x, START) for loop in (fresh, used))
    assert first.diagnostics.method == "matrix-free"
    assert np.array_equal(first.values, second.values)


def test_an_iteration_that_falls_short_gives_way_to_the_dense_path(monkeypatch):
    stop_trajectories_at(monkeypatch, 1e-3)
    result = Regulator(unlike(8), "matrix-free", 1e-9).feedback(np.ones((8, 1)), START)
    assert result.diagnostics.method == "dense"


def test_without_a_dense_path_a_shortfall_is_reported(monkeypatch, too_large):
    loop, x = Regulator(unlike(8), "auto", 1e-9), np.ones((8, 1))
    stop_trajectories_at(monkeypatch, 1e-3)
    with pytest.warns(AccuracyWarning, match="1.0e-03"):
        loop.feedback(x, START)
    stop_trajectories_at(monkeypatch, 0.5)
    with pytest.raises(ConvergenceError, match="actuate more nodes"):
        loop.feedback(x, START)


def test_dense_results_past_the_limit_are_refused_unless_asked_for(too_large):
    problem = unlike(8)
    for ask in (Regulator.gain, Regulator.riccati):
        with pytest.raises(TooLargeError, match='method="dense"'):
            ask(Regulator(problem, "auto", 1e-9), START)
    assert (
        error(Regulator(problem, "dense", 1e-9).gain(START).values, optimum(problem)(0)[0]) < 1e-8
    )

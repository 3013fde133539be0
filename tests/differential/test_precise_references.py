"""The differential test's references against python-control and SciPy, and its verdicts."""

import warnings

import control
import numpy as np
import precise_references as references
import pytest
from differential_jobs import JOBS, Answer, Check
from differential_verdicts import judge
from drawn_cases import draw_case
from numpy.testing import assert_allclose
from precise_matrices import exponential, identity, precise, zeros
from scipy import linalg

from graphon_control import AccuracyWarning, ConvergenceError, NotStabilizableError

A = np.array([[0.3, 1.0, 0.0], [-0.5, 0.2, 0.4], [0.1, 0.0, -1.2]])
B = np.array([[0.0, 1.0], [1.0, 0.0], [0.5, 0.2]])
Q = np.diag([1.0, 2.0, 0.5])
R = np.array([[1.0, 0.2], [0.2, 2.0]])
N = 0.1 * B
LAPLACIAN = np.array([[1.0, -1.0, 0.0], [-1.0, 2.0, -1.0], [0.0, -1.0, 1.0]])
both_time_bases = pytest.mark.parametrize("discrete", [False, True])


def benign_problem(discrete):
    return references.Problem(*map(precise, (A, B, Q, R, N)), discrete)


def plain_problem(A, B, Q):
    B = precise(B)
    unit_weight = identity(B.shape[1])
    return references.Problem(precise(A), B, precise(Q), unit_weight, zeros(*B.shape), False)


@both_time_bases
def test_algebraic_riccati_matches_python_control(discrete):
    K, S, _ = (control.dlqr if discrete else control.lqr)(A, B, Q, R, N)
    problem = benign_problem(discrete)
    found = references.algebraic_riccati(problem)
    assert_allclose(found.rounded(), S, atol=1e-11)
    assert_allclose(problem.gain(found).rounded(), K, atol=1e-11)


@both_time_bases
def test_a_long_horizon_ends_at_the_algebraic_solution(discrete):
    problem = benign_problem(discrete)
    optimum = references.FiniteOptimum([problem] * 100, zeros(3, 3), 1.0)
    assert (optimum.riccati[0] - references.algebraic_riccati(problem)).norm() < 1e-20


def test_a_costless_mode_is_stabilised_only_if_it_grows():
    S = references.algebraic_riccati(
        plain_problem(np.diag([0, 1, 0]), np.eye(3), np.diag([0, 0, 1]))
    )
    assert_allclose(S.rounded(), np.diag([0, 2, 1]), atol=1e-25)


@pytest.mark.parametrize("rate", [0, 1])
def test_an_unreachable_mode_with_a_cost_has_no_solution(rate):
    with pytest.raises(references.NoAnswer):
        references.algebraic_riccati(plain_problem(rate * np.eye(3), LAPLACIAN, np.eye(3)))


def test_exponential_matches_scipy():
    assert_allclose(exponential(precise(9 * A)).rounded(), linalg.expm(9 * A), rtol=1e-11)


@both_time_bases
def test_response_matches_python_control(discrete):
    signal = np.array([1.0, -2.0, 0.5, 3.0])
    x0 = np.ones(3)
    plant = control.ss(A, B, np.eye(3), 0, dt=0.5 * discrete)
    expected = control.forced_response(plant, 0.5 * np.arange(4), [np.ones(4), signal], x0).states
    forcing = map(precise, B.T)
    states = references.response(precise(A), discrete, precise(x0), 0.5, *forcing, signal)
    assert_allclose(np.hstack([state.rounded() for state in states]), expected, atol=1e-12)


def test_lyapunov_sums_match_scipy():
    stable = A / 4 - np.eye(3) / 2
    integral = references.lyapunov_sum(precise(stable), precise(Q), discrete=False)
    series = references.lyapunov_sum(precise(stable), precise(Q), discrete=True)
    assert_allclose(integral.rounded(), linalg.solve_continuous_lyapunov(stable.T, -Q), atol=1e-12)
    assert_allclose(series.rounded(), linalg.solve_discrete_lyapunov(stable.T, Q), atol=1e-12)


def test_a_marginal_mode_makes_the_sum_infinite_only_if_it_is_weighed():
    heat = precise(-LAPLACIAN)
    finite = references.lyapunov_sum(heat, -heat, discrete=False)
    assert_allclose(finite.rounded(), (np.eye(3) - 1 / 3) / 2)
    with pytest.raises(references.NoAnswer):
        references.lyapunov_sum(heat, identity(3), discrete=False)


def test_of_equally_cheap_steady_states_the_nearest_is_taken():
    problem = plain_problem(-LAPLACIAN, [1, 0, 0], LAPLACIAN)
    state, held_input = references.steady_state(problem, precise([1, 2, 9]), precise([1, 0, 0]))
    assert_allclose(state.rounded().mean(), 4)
    assert_allclose(held_input.rounded(), -1)


def test_a_load_that_no_input_balances_has_no_steady_state():
    problem = plain_problem(-LAPLACIAN, LAPLACIAN, np.eye(3))
    with pytest.raises(references.NoAnswer):
        references.steady_state(problem, zeros(3, 1), precise([1, 0, 0]))


@pytest.mark.parametrize(
    ("error", "trouble", "kind"),
    [
        (0, None, "right"),
        (1e-5, None, "wrong"),
        (1e-5, AccuracyWarning("It reached a relative error of 2.0e-05 only."), "warned"),
        (1e-5, AccuracyWarning("It reached a relative error of 2.0e-06 only."), "wrong"),
        (0, RuntimeWarning("overflow"), "wrong"),
        (0, NotStabilizableError("untrue"), "wrong"),
        (0, ConvergenceError("gave up"), "wrong"),
        (0, KeyError("foreign"), "wrong"),
    ],
)
def test_verdicts_on_a_stand_in_for_the_package(monkeypatch, error, trouble, kind):
    def ask(case):
        if isinstance(trouble, Warning):
            warnings.warn(trouble, stacklevel=1)
        elif trouble:
            raise trouble
        return Answer(1 + error)

    job = JOBS["open_loop"]._replace(
        ask=ask, check=lambda case, answer: [Check("value", answer.value, 1)], solve=lambda case: 1
    )
    monkeypatch.setitem(JOBS, "stand-in", job)
    assert judge(draw_case(0), "stand-in").kind == kind

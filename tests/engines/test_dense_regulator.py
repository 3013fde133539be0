"""The optimum of a coupled problem from dense matrices."""

import pickle

import control
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.matrix_problems import (
    TIME_BASES,
    MatrixProblem,
    assert_filter_corrects,
    assert_optimal,
    columns,
    rod,
    unlike,
)
from helpers.plants import digraph
from helpers.references import laplacian, symmetric
from scipy import linalg

from graphon_control.numerics.choice import Shortcut


@pytest.mark.parametrize("width, inputs", [(1, None), (2, 5)])
@pytest.mark.parametrize("dt, horizon", TIME_BASES)
def test_the_dense_path_is_the_classical_solution(dt, horizon, width, inputs):
    problem = unlike(12, dt, horizon, inputs, width)
    lqr = problem.lqr("dense")
    assert_optimal(lqr, problem)
    assert lqr.diagnostics.method == "dense"
    lqr = pickle.loads(pickle.dumps(lqr))
    for tick in problem.some_ticks()[:2]:
        assert_close(lqr.riccati(tick), problem.full.riccati(tick), 1e-8)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_costless_boundary_modes_are_left_alone(order, dt):
    size = 10
    last = np.eye(order)[-1:]
    network = laplacian(digraph(size)).toarray()
    a = np.kron(np.eye(size), np.eye(order, k=1)) - np.kron(network, last.T @ np.ones((1, order)))
    a = np.eye(len(a)) + 0.2 * a if dt else a
    b = np.kron(np.diag(np.linspace(1, 2, size)), last.T)
    q = np.kron(network.T @ network, np.eye(order))
    differences = np.kron(linalg.null_space(np.ones((1, size))), np.eye(order))
    reduced = differences.T @ a @ differences, differences.T @ b, differences.T @ q @ differences
    solver = control.dlqr if dt else control.lqr
    gain = solver(*reduced[:2], symmetric(reduced[2]), np.eye(size), method="scipy")[0]
    lqr = MatrixProblem(a, b, q, dt=dt, width=order).lqr("dense")
    assert_close(lqr.gain(), gain @ differences.T, 1e-10)


def test_a_costless_growing_mode_is_stabilised():
    lqr = MatrixProblem(np.diag([1.0, 0, -1]), np.eye(3), np.zeros((3, 3))).lqr("dense")
    assert_close(lqr.gain(), np.diag([2.0, 0, 0]), 1e-12)
    assert np.allclose(np.sort(lqr.poles().real), [-1, -1, 0])


def test_a_long_horizon_on_a_stiff_rod_ends_at_the_steady_gain():
    gain = rod(100).full.gain()
    for horizon in (None, 1e4):
        assert_close(rod(100, horizon).lqr("dense").gain(), gain, 1e-8)


def test_the_units_of_the_nodes_do_not_matter():
    full = unlike(8, inputs=3).full
    units = 10.0 ** np.arange(-7, 9, 2)[:, None]
    scaled = MatrixProblem(
        full.A * units.T / units, full.B / units, full.Q * units * units.T, full.R, full.N * units
    )
    assert_close(scaled.lqr("dense").gain() / units.T, full.gain(), 1e-8)


def test_cheap_inputs_in_discrete_time():
    problem = MatrixProblem(digraph(8), columns(8, [0, 1]), r=1e-10 * np.eye(2), dt=1, horizon=12)
    assert_optimal(problem.lqr("dense"), problem)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_filter_multiplies_by_its_dense_covariance(dt, without):
    """That is the costate of the dual problem."""
    without(Shortcut.FORMED_GAIN)
    assert_filter_corrects(unlike(12, dt, leak=0.95), "auto")

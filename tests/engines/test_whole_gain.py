"""The gain of a few inputs by Newton-ADI, which a plant too large for dense matrices takes."""

from dataclasses import replace

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close, error
from helpers.matrix_problems import (
    MatrixProblem,
    assert_filter_corrects,
    assert_optimal,
    columns,
    rod,
    unlike,
)
from helpers.plants import digraph
from helpers.references import laplacian
from scipy import linalg, sparse

from graphon_control.numerics.choice import Path, Shortcut


@pytest.fixture(autouse=True)
def only_the_whole_gain(without):
    without(Path.DENSE, Path.TRAJECTORIES)


@pytest.fixture(params=["factors", "products"])
def solves(request, without):
    if request.param == "products":
        without(Path.FACTORS)


def assert_gain(problem, reference, tol=1e-9):
    lqr = problem.lqr(tol=tol)
    assert error(lqr.gain(), reference) <= max(lqr.diagnostics.error_estimate, 1e-11) <= tol
    return lqr


@pytest.mark.parametrize("dt", [0, 1])
def test_unlike_directed_nodes_with_a_growing_mode(dt, solves):
    problem = unlike(12, dt, inputs=2, width=2, leak=0.95)
    assert_optimal(assert_gain(problem, problem.full.gain()), problem)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_filter_with_few_sensors_multiplies_by_its_covariance(dt, solves, without):
    """That is the costate of the dual problem, which takes a sweep forward and one back."""
    without(Shortcut.FORMED_GAIN)
    assert_filter_corrects(unlike(12, dt, leak=0.95), "matrix-free")


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_the_estimate_holds_at_a_rough_tolerance(tol, solves):
    problem = unlike(60, inputs=2)
    assert_gain(problem, problem.full.gain(), tol)


@pytest.mark.parametrize("dt", [0, 1])
def test_the_mean_in_consensus_is_left_alone(dt, solves):
    network = laplacian(digraph(60)).toarray()
    a = np.eye(60) - 0.3 * network if dt else -network
    b = np.eye(60, 2)
    basis = linalg.null_space(np.ones((1, 60)))
    weight = (network @ basis).T @ (network @ basis)
    solver = control.dlqr if dt else control.lqr
    gain = solver(basis.T @ a @ basis, basis.T @ b, weight, np.eye(2))[0] @ basis.T
    assert_gain(MatrixProblem(a, b, network.T @ network, dt=dt), gain)


def test_a_costless_growing_mode_is_stabilised():
    a = 0.1 * sparse.identity(60) - laplacian(digraph(60))
    problem = MatrixProblem(a, columns(60, [0, 1]), 0 * a)
    assert_gain(problem, problem.full.gain())


def test_a_swing_model_with_unlike_inertias():
    network = nx.laplacian_matrix(nx.connected_watts_strogatz_graph(30, 4, 0.2, seed=1)).toarray()
    mobility = np.diag(np.linspace(0.4, 1, 30))
    a = np.kron(np.eye(30), [[0, 1], [0, 0]]) - np.kron(mobility @ network, [[0, 0], [1, 0]])
    problem = MatrixProblem(a - np.kron(mobility, [[0, 0], [0, 1]]), columns(60, [1, 21]), width=2)
    assert_gain(problem, problem.full.gain())


@pytest.mark.parametrize("weighed", [100, 1])
def test_the_heated_rod(weighed):
    problem = replace(rod(100), q=np.diag(np.arange(100) < weighed))
    assert_gain(problem, problem.full.gain())


def test_a_long_rod_meets_the_return_difference_identity():
    """|1 + K (iω - A)⁻¹ B|² = 1 + ‖(iω - A)⁻¹ B‖² holds for the optimal gain only."""
    problem = rod(3000)
    lqr = problem.lqr(tol=1e-9)
    (gain,) = lqr.gain()
    assert lqr.diagnostics.products < 5000
    for frequency in np.logspace(-3, 3, 7):
        shifted = sparse.csc_array(1j * frequency * sparse.identity(3000) - problem.a)
        x = sparse.linalg.spsolve(shifted, problem.b.toarray()[:, 0])
        assert abs(1 + gain @ x) ** 2 == pytest.approx(1 + np.vdot(x, x).real, rel=1e-8)


def test_later_calls_do_not_change_the_gain():
    problem = rod(20)
    lqr = problem.lqr(tol=1e-9)
    lqr.gain()[:] = 0
    assert_close(lqr.gain(), problem.full.gain(), 1e-9)

import control
import networkx as nx
import numpy as np
import pytest
from gain_references import (
    START,
    arrays,
    assert_optimal,
    columns,
    digraph,
    error,
    laplacian,
    make,
    optimum,
    rod,
    unlike,
)
from scipy import linalg, sparse

from graphon_control.engines.coupled.few_inputs import FewInputLoop
from graphon_control.numerics.choice import Path
from graphon_control.numerics.sparse.newton_adi.newton import whole_gain


@pytest.fixture(params=["factors", "products"])
def solves(request, without):
    if request.param == "products":
        without(Path.FACTORS)


def assert_gain(problem, reference, tol=1e-9):
    found = whole_gain(problem, tol)
    assert error(found.gain, reference) <= max(found.diagnostics.error_estimate, 1e-11) <= tol
    return found


@pytest.mark.parametrize("dt", [0, 1])
def test_unlike_directed_nodes_with_a_growing_mode(dt, solves):
    problem = unlike(12, dt, inputs=2, width=2, leak=0.95)
    found = assert_gain(problem, optimum(problem)(0)[0])
    assert found.decays
    assert_optimal(FewInputLoop(problem, found, 1e-9), problem)


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_the_estimate_holds_at_a_rough_tolerance(tol, solves):
    problem = unlike(60, inputs=2)
    assert_gain(problem, optimum(problem)(0)[0], tol)


@pytest.mark.parametrize("dt", [0, 1])
def test_the_mean_in_consensus_is_left_alone(dt, solves):
    network, b = laplacian(digraph(60)).toarray(), columns(60, [0, 1]).toarray()
    a, q = np.eye(60) - 0.3 * network if dt else -network, network.T @ network
    basis = linalg.null_space(np.ones((1, 60)))
    weight = (network @ basis).T @ (network @ basis)
    solver = control.dlqr if dt else control.lqr
    gain = solver(basis.T @ a @ basis, basis.T @ b, weight, np.eye(2))[0] @ basis.T
    assert not assert_gain(make(a, b, q, dt=dt), gain).decays


def test_a_costless_growing_mode_is_stabilised():
    a = 0.1 * sparse.identity(60) - laplacian(digraph(60))
    problem = make(a, columns(60, [0, 1]), 0 * a)
    assert_gain(problem, optimum(problem)(0)[0])


def test_a_swing_model_with_unlike_inertias():
    network = nx.laplacian_matrix(nx.connected_watts_strogatz_graph(30, 4, 0.2, seed=1)).toarray()
    mobility = np.diag(np.linspace(0.4, 1, 30))
    a = np.kron(np.eye(30), [[0, 1], [0, 0]]) - np.kron(mobility @ network, [[0, 0], [1, 0]])
    problem = make(a - np.kron(mobility, [[0, 0], [0, 1]]), columns(60, [1, 21]), width=2)
    assert_gain(problem, optimum(problem)(0)[0])


@pytest.mark.parametrize("weighed", [slice(None), slice(1)])
def test_the_heated_rod(weighed):
    a, b, *_ = arrays(rod(100))
    q = np.zeros(100)
    q[weighed] = 1
    assert_gain(make(a, b, np.diag(q)), control.lqr(a, b, np.diag(q), 1)[0])


def test_a_long_rod_meets_the_return_difference_identity():
    """|1 + K (iω - A)⁻¹ B|² = 1 + ‖(iω - A)⁻¹ B‖² holds for the optimal gain only."""
    problem = rod(3000)
    found = whole_gain(problem, 1e-9)
    assert found.diagnostics.products < 5000
    for frequency in np.logspace(-3, 3, 7):
        shifted = sparse.csc_array(1j * frequency * sparse.identity(3000) - problem.a)
        x = sparse.linalg.spsolve(shifted, problem.b.toarray()[:, 0])
        assert abs(1 + found.gain[0] @ x) ** 2 == pytest.approx(1 + np.vdot(x, x).real, rel=1e-8)


def test_a_budget_ends_the_search():
    found = whole_gain(rod(100), 1e-9, most_products=50)
    assert found.diagnostics.products < 100
    assert found.diagnostics.error_estimate > 1e-9


def test_later_calls_do_not_change_the_gain():
    problem = rod(20)
    loop = FewInputLoop(problem, whole_gain(problem, 1e-9), 1e-9)
    loop.gain(START).values[:] = 0
    assert error(loop.gain(START).values, optimum(problem)(0)[0]) < 1e-9

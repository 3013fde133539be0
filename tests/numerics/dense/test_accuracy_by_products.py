"""Products alone report an ill-conditioned Riccati equation where a result rests on it."""

import networkx as nx
import numpy as np
import pytest
from helpers import riccati_benchmarks as cases
from helpers.compare import with_claim
from helpers.riccati_benchmarks import exact_riccati

from graphon_control import AccuracyWarning, GraphonLQR, GraphonSystem, W
from graphon_control.numerics.dense.riccati import optimal_loops as matrix
from graphon_control.numerics.dense.riccati.doubling import Stepper

REGULAR = nx.random_regular_graph(6, 100, seed=0)


def ill_conditioned_on_the_mean(horizon=None):
    """Poles lie next to the axis at the eigenvalue 1 only, whose eigenvector is constant."""
    a, b, q, _ = cases.carex_14(1e-5)
    system = GraphonSystem(REGULAR, a + np.diag([-1, -1, 1, 1]) * (1 - W), b, coupling="spectral")
    return GraphonLQR(system, q, horizon=horizon, method="matrix-free")


@pytest.mark.parametrize("horizon", [None, 1e6])
def test_only_a_state_that_excites_the_direction_gets_a_warning(horizon):
    lqr, x = ill_conditioned_on_the_mean(horizon), np.random.default_rng(0).normal(size=(100, 4))
    elsewhere = x - x.mean(axis=0)
    assert with_claim(lambda: lqr.control(elsewhere))[1] == 1e-9
    for states in (x, np.stack([1e12 * elsewhere, 0 * x, x], axis=-1)):
        with pytest.warns(AccuracyWarning, match="eigenvalue 1 is ill-conditioned"):
            lqr.control(states)
        assert lqr.diagnostics.method == "matrix-free"


@pytest.mark.parametrize("horizon", [None, 64])
def test_the_warning_covers_the_error(horizon):
    """R is nearly singular at the eigenvalue 1 of a complete graph, and not at -1/9."""
    a, b, q, r = cases.carex_8(2.0**-33)
    system = GraphonSystem(nx.complete_graph(10), a, b, coupling="spectral")
    lqr = GraphonLQR(system, q, r + np.eye(2) * (1 - W), horizon=horizon, method="matrix-free")
    x = np.random.default_rng(0).normal(size=(10, 2))
    cost, claim = with_claim(lambda: lqr.cost(x))
    parts = {0: x.mean(axis=0) + 0 * x, 10 / 9: x - x.mean(axis=0)}
    exact = sum(
        np.vdot(part @ exact_riccati(a, b, q, r + shift * np.eye(2), False, horizon), part) / 10
        for shift, part in parts.items()
    )
    assert lqr.diagnostics.method == "matrix-free"
    assert 1e-9 < claim < 1e-2 and cost == pytest.approx(exact, rel=claim)


@pytest.mark.parametrize("horizon", [None, 10])
@pytest.mark.parametrize("dt", [0, 0.05])
def test_swing_equations_get_no_warning(dt, horizon):
    A, B = np.array([[0, 1], [0, -0.1]]) - np.eye(2, k=-1) * W, cases.LAST
    A, B = (1 + dt * A, dt * B) if dt else (A, B)
    system = GraphonSystem(
        nx.disjoint_union(REGULAR, nx.path_graph(5)), A, B, coupling="laplacian", dt=dt
    )
    Q = np.diag([1, 0]) * W + np.diag([0, 1])
    lqr = GraphonLQR(system, Q, horizon=horizon, method="matrix-free")
    x = np.random.default_rng(0).normal(size=(105, 2)) + 3
    assert with_claim(lambda: lqr.control(x))[1] == 1e-9


@pytest.mark.parametrize("horizon", [None, 10])
def test_scalar_nodes_solve_nothing_more_for_the_check(horizon, monkeypatch):
    system = GraphonSystem(REGULAR, 1 - W / 20, coupling="laplacian", dt=True)
    x, solves = np.random.default_rng(0).normal(size=100), []

    def count(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args: solves.append(name) or original(*args))

    count(Stepper, "back")
    count(matrix, "stabilising_solution")
    GraphonLQR(system, W, horizon=horizon, method="matrix-free").control(x)
    with_check = solves.copy()
    solves.clear()
    monkeypatch.setattr(
        "graphon_control.engines.decoupled.problem.ModalProblem.accuracy_warning", lambda *_: None
    )
    GraphonLQR(system, W, horizon=horizon, method="matrix-free").control(x)
    assert with_check == solves != []

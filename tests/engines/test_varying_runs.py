"""Loops under a gain that varies in time: right to their tolerance, in few products."""

import numpy as np
import pytest
from gain_references import error, make
from scipy import linalg, sparse
from scipy.integrate import quad
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from graphon_control import GraphonLQR, GraphonSystem, W, graphons
from graphon_control.controllers.base import loop_of
from graphon_control.numerics.sparse.stepping import varying
from graphon_control.numerics.sparse.stepping.remembered import MOST_DIRECTIONS, remembering
from graphon_control.numerics.sparse.stepping.varying import VaryingRun

TICKS = np.array([0, 1e-5, 0.003, 0.4, 0.41, 1])


def chain(size):
    return sparse.csr_array(sparse.diags([1.0, -2, 1], [-1, 0, 1], shape=(size, size)))


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize(
    "diffusion, feedback, dense", [(1e5, 1, 0), (1, 1e5, 500), (1e4, 1e4, 500), (1, 1, 500)]
)
def test_a_loop_with_a_closed_form(diffusion, feedback, dense, form, monkeypatch):
    """K = feedback (1 + t), so each mode of the plant is exp(λ t - feedback (t + t² / 2))."""
    monkeypatch.setattr(varying, "MOST_DENSE_JACOBIAN", dense)
    a, identity = diffusion * chain(20), sparse.identity(20, format="csr")
    problem = make(a, identity, horizon=1.0)
    x = np.random.default_rng(0).normal(size=(20, 2))
    run = VaryingRun(problem, lambda t: form(feedback * (1 + t[0]) * identity), x, TICKS, 1e-10)
    states, costs = zip(*run)
    rates, modes = np.linalg.eigh(a.toarray())

    def exact(t):
        return np.exp(rates * t - feedback * (t + t**2 / 2))[:, None] * (modes.T @ x)

    def running(t, column):
        return (1 + (feedback * (1 + t)) ** 2) * (exact(t)[:, column] ** 2).sum()

    options = {"points": np.logspace(-7, -1, 7), "epsabs": 0, "epsrel": 1e-13, "limit": 200}
    assert error(np.array(states), np.array([modes @ exact(t) for t in TICKS])) < 1e-11
    assert (
        error(costs[-1], np.array([quad(running, 0, 1, (s,), **options)[0] for s in (0, 1)]))
        < 1e-11
    )
    assert run.diagnostics.products < 2 * 4000


def test_a_stiff_loop_under_a_force_with_kinks():
    a, ticks = 1e4 * chain(6), np.array([0, 0.3, 0.3001, 1])
    force = np.random.default_rng(0).normal(size=(4, 6, 1))
    problem, x = make(a, np.eye(6), horizon=1.0), np.zeros((6, 1))
    found = [state for state, _ in VaryingRun(problem, lambda _: np.eye(6), x, ticks, 1e-10, force)]
    closed = a.toarray() - np.eye(6)
    for index, duration in enumerate(np.diff(ticks)):
        drift = np.linalg.solve(closed, force[index] - force[index + 1]) / duration
        offset = np.linalg.solve(closed, drift - force[index])
        x = linalg.expm(closed * duration) @ (x - offset) + offset + drift * duration
        assert error(found[index + 1], x) < 1e-10


def test_a_cheap_limit_controller_enters_sparse_factors(monkeypatch):
    monkeypatch.setattr(varying, "MOST_DENSE_JACOBIAN", 0)
    monkeypatch.setattr(varying, "MOST_FILLED_JACOBIAN", 0)
    graphon, x = graphons.block_model([[0.6, 0.1], [0.1, 0.7]]), np.arange(12.0)
    system = GraphonSystem(graphon, A=2 + W, B=1 + W / 2)
    # So cheap an input makes the gain constant until the state has long gone.
    finite, steady = (
        GraphonLQR(system, Q=1, R=1e-9, horizon=horizon).apply_to(graphon.sample(12, seed=0))
        for horizon in (1.0, None)
    )
    assert finite.cost(x) == pytest.approx(steady.cost(x), rel=1e-10)
    assert finite.diagnostics.products < 1500


def test_the_parts_of_a_limit_gain_add_up_to_it():
    graphon = graphons.block_model([[0.6, 0.1], [0.1, 0.7]])
    A = np.array([[0, 1], [-1, 0]]) + np.array([[0, 0], [1, 0]]) * W
    applied = GraphonLQR(GraphonSystem(graphon, A=A, B=[[0], [1]]), Q=1).apply_to(np.ones((7, 7)))
    gain = loop_of(applied).engine.stored_gain(np.zeros(1))
    local, left, right = gain.parts()
    assert error(local + left @ right, applied.gain()) < 1e-14
    assert error(gain.T @ np.eye(7), applied.gain().T) < 1e-14


@pytest.mark.parametrize("rank", [5, 3 * MOST_DIRECTIONS])
def test_only_a_new_direction_takes_a_product(rank):
    rng, products = np.random.default_rng(0), []
    matrix, span = rng.normal(size=(310, 300)), rng.normal(size=(300, rank))

    def multiply(x):
        products.append(1)
        return matrix @ x

    kept = remembering(LinearOperator(matrix.shape, multiply, dtype=float), 0)
    for _ in range(150):
        x = span @ rng.normal(size=(rank, 1)) * 10.0 ** rng.integers(-20, 20)
        assert error(kept @ x, matrix @ x) < 1e-14
    assert len(products) <= 2 * rank
    assert not (kept @ np.zeros(300)).any()

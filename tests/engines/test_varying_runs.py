"""Loops under a gain that varies in time: right to their tolerance, in few products."""

import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.matrix_problems import MatrixProblem, assert_response, unlike
from helpers.plants import random_state
from scipy import linalg, sparse
from scipy.integrate import quad

from graphon_control import GraphonLQR, GraphonSystem, W, graphons

TICKS = np.array([0, 1e-5, 0.003, 0.4, 0.41, 1])


def chain(size):
    return sparse.csr_array(sparse.diags([1.0, -2, 1], [-1, 0, 1], shape=(size, size)))


@pytest.mark.parametrize("dt, horizon", [(0, 1.5), (1, 12)])
def test_a_gain_that_varies(dt, horizon):
    nominal = unlike(9, dt, horizon)
    problem = unlike(9, dt, horizon, leak=0.7)
    applied = nominal.lqr(tol=1e-9).apply_to(problem.system())
    x = problem.states()
    assert_close(applied.cost(x), problem.full.cost(x, nominal.full.gain), 1e-8)
    assert_response(applied, problem, x, problem.some_ticks(), nominal.full.gain, 1e-8)


@pytest.mark.parametrize("has_entries", [True, False])
@pytest.mark.parametrize("diffusion, feedback", [(1e5, 1), (1, 1e5), (1e4, 1e4), (1, 1)])
def test_a_loop_with_a_closed_form(diffusion, feedback, has_entries):
    """K = feedback tanh(1 - t), so a mode is exp(λ t) (cosh(1 - t) / cosh(1)) ** feedback.

    A design on a continuum has a gain with entries, and one on a network a gain of products.
    """
    size = 20
    a = diffusion * chain(size)
    network = graphons.block_model([[0.5]]) if has_entries else np.ones((size, size))
    lqr = GraphonLQR(GraphonSystem(network, 0, 1 / feedback), 1, feedback**-2.0, horizon=1)
    applied = lqr.apply_to(MatrixProblem(a, np.eye(size)).system())
    x = random_state(size, 2)
    rates, modes = np.linalg.eigh(a.toarray())

    def exact(t):
        fallen = np.log1p(2 * np.sinh(t / 2) ** 2 - np.tanh(1) * np.sinh(t))
        return np.exp(rates * t + feedback * fallen)[:, None] * (modes.T @ x)

    def running(t, column):
        return (1 + np.tanh(1 - t) ** 2) * (exact(t)[:, column] ** 2).mean()

    options = {"points": np.logspace(-7, -1, 7), "epsabs": 0, "epsrel": 1e-13, "limit": 200}
    states = np.stack([modes @ exact(t) for t in TICKS], axis=-1)
    assert_close(applied.simulate(x, TICKS).states, states, 1e-11)
    assert applied.diagnostics.products < 2 * 4000
    assert_close(applied.cost(x), [quad(running, 0, 1, (s,), **options)[0] for s in (0, 1)], 1e-11)


def test_a_stiff_loop_under_a_force_with_kinks():
    """The final weight is the steady Riccati solution, so K = 1 throughout."""
    a = 1e4 * chain(6)
    ticks = np.array([0, 0.3, 0.3001, 1])
    force = random_state(4, 6)
    lqr = GraphonLQR(GraphonSystem(np.ones((6, 6)), 0), Q=1, Qf=1, horizon=1)
    applied = lqr.apply_to(MatrixProblem(a, np.eye(6)).system())
    x = np.zeros(6)
    found = applied.simulate(x, ticks, disturbance=force.T).states
    closed = a.toarray() - np.eye(6)
    for index, duration in enumerate(np.diff(ticks)):
        drift = np.linalg.solve(closed, force[index] - force[index + 1]) / duration
        offset = np.linalg.solve(closed, drift - force[index])
        x = linalg.expm(closed * duration) @ (x - offset) + offset + drift * duration
        assert_close(found[:, index + 1], x, 1e-10)


def test_a_cheap_limit_controller_enters_sparse_factors():
    """The ring has too many nodes for a dense Jacobian."""
    terms = {"A": 2 + W, "B": 1 + W / 2}
    system = GraphonSystem(graphons.block_model([[0.6, 0.1], [0.1, 0.7]]), **terms)
    ring = GraphonSystem(nx.cycle_graph(520), **terms, coupling="spectral")
    x = np.arange(520.0)
    # So cheap an input makes the gain constant until the state has long gone.
    finite, steady = (
        GraphonLQR(system, Q=1, R=1e-9, horizon=horizon).apply_to(ring) for horizon in (1.0, None)
    )
    assert finite.cost(x) == pytest.approx(steady.cost(x), rel=1e-10)
    assert finite.diagnostics.products < 1500

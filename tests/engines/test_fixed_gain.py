"""A plant under a constant gain that was not designed for it, on the dense and the large path."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.matrix_problems import MatrixProblem, assert_response, rod, under_gain, unlike
from helpers.plants import digraph
from helpers.references import laplacian
from scipy import linalg, sparse

from graphon_control import GraphonLQR, GraphonSystem, SparseLQR, graphons
from graphon_control.numerics.choice import Path, Shortcut


@pytest.fixture(params=["dense", "matrix-free"])
def take_path(request, without):
    """Call it once the gain is designed, for which any path will do. It returns the path's name."""

    def take():
        if request.param == "matrix-free":
            without(Path.DENSE)
        return request.param

    return take


def assert_runs(controller, problem, gain, path):
    x = problem.states()
    assert_close(controller.cost(x), problem.full.cost(x, lambda _: gain), 1e-9)
    assert controller.diagnostics.method == path
    assert_response(controller, problem, x, problem.some_ticks(), lambda _: gain, 1e-9)
    assert_close(pickle.loads(pickle.dumps(controller)).gain(), gain, 1e-15)
    assert controller.cost(0 * x).tolist() == [0, 0]


@pytest.mark.parametrize("is_formed", [True, False])
@pytest.mark.parametrize("dt", [0, 1])
def test_a_constant_gain(dt, is_formed, take_path, without):
    if not is_formed:
        without(Shortcut.FORMED_GAIN)
    problem = unlike(30, dt, width=2)
    gain = 0.4 * problem.full.A + 0.6 * (not dt) * np.eye(60)
    controller = under_gain(problem, gain)
    assert_runs(controller, problem, gain, take_path())


@pytest.mark.parametrize("dt", [0, 1])
def test_a_sparse_gain(dt, take_path):
    problem = unlike(6, dt, width=2)
    controller = SparseLQR(problem.lqr(), hops=1)
    gain = controller.sparse_gain().toarray()
    assert_runs(controller, problem, gain, take_path())


def test_a_stiff_loop_takes_few_products(take_path):
    """The design is for a rod that conducts twice as well."""
    problem = rod(300)
    controller = replace(problem, a=2 * problem.a).lqr(tol=1e-9).apply_to(problem.system())
    gain = controller.gain()
    take_path()
    x = problem.states(1)[:, 0] + 1
    ticks = np.r_[0, np.logspace(-3, 3, 7)]
    assert_close(controller.cost(x), problem.full.cost(x, lambda _: gain), 1e-8)
    assert controller.diagnostics.products < 1000
    expected = problem.full.states(x, ticks, lambda _: gain)
    assert_close(controller.simulate(x, ticks).states, expected, 1e-8)
    assert controller.diagnostics.products < 1000


@pytest.mark.parametrize("dt", [0, 1])
def test_only_a_state_that_excites_a_lasting_mode_costs_infinity(dt, take_path):
    a = np.diag([-0.5, 0.1, 0, 0]) + dt * np.eye(4)
    controller = under_gain(MatrixProblem(a, np.eye(4), np.diag([1.0, 0, 1, 0]), dt=dt), 0 * a)
    take_path()
    with pytest.warns(UserWarning, match="unstable"):
        costs = 4 * controller.cost(np.eye(4))
    assert np.allclose(costs, [4 / 3 if dt else 1, np.inf, np.inf, 0])


@pytest.mark.parametrize("dt", [0, 1])
def test_a_drifting_platoon_costs_only_its_spacing(dt, take_path):
    size = 40
    network = laplacian(digraph(size)).toarray()
    step = 0.2 if dt else 1
    a = dt * np.eye(2 * size) + step * np.kron(np.eye(size), [[0, 1], [0, 0]])
    b = step * np.kron(np.eye(size), [[0], [1]])
    q = np.kron(network.T @ network, np.eye(2))
    gain = np.kron(network, [[1, 2]])
    problem = MatrixProblem(a, b, q, dt=dt, width=2)
    spacing = under_gain(problem, gain)
    positions = under_gain(replace(problem, q=None), gain)
    take_path()
    x = problem.states() + 1
    basis = np.kron(linalg.null_space(np.ones((1, size))), np.eye(2))
    reduced = MatrixProblem(basis.T @ a @ basis, basis.T @ b, basis.T @ q @ basis, dt=dt)
    expected = reduced.full.cost(basis.T @ x, lambda _: gain @ basis) * reduced.n_nodes / size
    assert_close(spacing.cost(x), expected, 1e-8)
    with pytest.warns(UserWarning, match="unstable"):
        assert np.isinf(positions.cost(x)).all()


def test_the_default_times_of_a_large_stiff_loop_follow_its_slowest_pole():
    size = 10_000
    idle = GraphonLQR(GraphonSystem(graphons.block_model([[0.5]]), -1), Q=0)
    long_rod = MatrixProblem(rod(size).a, sparse.identity(size)).system()
    slowest = -4 * (size + 1) * np.sin(np.pi / (4 * size + 2)) ** 2
    like_its_slowest_mode = GraphonLQR(GraphonSystem([[0]], slowest), Q=0)
    end = idle.apply_to(long_rod).simulate(np.zeros(size), nodes=["n0"]).time[-1]
    assert end == pytest.approx(like_its_slowest_mode.simulate([0]).time[-1], rel=1e-3)


@pytest.mark.parametrize("constant", [True, False])
@pytest.mark.parametrize("dt", [0, 1])
def test_forcing(dt, constant, take_path):
    """The last time is too far off for plain steps."""
    take_path()
    rng = np.random.default_rng(0)
    drift = rod(80).a / (200 if dt else 1)
    system = MatrixProblem(drift + dt * sparse.identity(80), np.eye(80), dt=dt).system()
    ticks = np.array([0.0, 2, 3, 3, 50, 400, 2500])
    x = rng.normal(size=(80, 2))
    samples = np.broadcast_to(rng.normal(size=(80, 1 if constant else 7)), (80, 7))
    found = system.simulate(x, ticks, samples[:, 0] if constant else samples).states
    rates, modes = np.linalg.eigh(drift.toarray())
    rates = rates[:, None]
    y = modes.T @ x
    forces = (modes.T @ samples).T[..., None]
    for index, duration in enumerate(np.diff(ticks, prepend=0)):
        first = forces[max(index - 1, 0)]
        slope = (forces[index] - first) / (duration or 1)
        offset = -first / rates - slope / rates**2
        decay = (1 + rates) ** duration if dt else np.exp(rates * duration)
        y = decay * (y - offset) + offset - slope / rates * duration
        assert_close(found[..., index], modes @ y, 1e-9)

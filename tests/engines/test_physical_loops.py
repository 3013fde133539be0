"""Krylov segments and dense costs under a fixed gain, on plants that are hard for a reason.

Without dense matrices a response takes segments: polynomial ones, and rational ones where those
are short and sparse factors are at hand.
"""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.matrix_problems import MatrixProblem, columns, rod, under_gain
from helpers.plants import path_laplacian, random_state
from helpers.references import ramp_response
from scipy import linalg
from scipy.fft import dct

from graphon_control import AccuracyWarning, GraphonLQR, GraphonSystem, W, graphons
from graphon_control.numerics.choice import Path

SIZE = 48
MASSES = SIZE // 2
SPRINGS = path_laplacian(MASSES).toarray() + np.diag(np.arange(MASSES) == 0)
# Of the positions and velocities of each mass in turn.
ENERGY = (np.kron(SPRINGS, np.diag([1, 0])) + np.kron(np.eye(MASSES), np.diag([0, 1]))) / 2


def stiff_rod():
    """Its heater follows the mean temperature."""
    return rod(SIZE), np.full((1, SIZE), 1 / SIZE)


def damped_chain(friction=0.02):
    """Masses on springs, with a damper on the last. The cost is the energy that it all loses."""
    a = np.kron(np.eye(MASSES), [[0, 1], [0, -friction]]) - np.kron(SPRINGS, [[0, 0], [1, 0]])
    q = np.kron(np.eye(MASSES), np.diag([0, friction]))
    return MatrixProblem(a, columns(SIZE, [SIZE - 1]), q, width=2), np.eye(SIZE)[-1:]


def tanks():
    """A row of tanks, and a pump that levels the two ends. The total never changes."""
    pipes = 40 * path_laplacian(SIZE).toarray()
    ends = np.eye(SIZE)[:1] - np.eye(SIZE)[-1:]
    return MatrixProblem(-pipes, ends.T, pipes), ends


PLANTS = {"rod": stiff_rod, "chain": damped_chain, "tanks": tanks}
# In discrete time there are too many steps to take them one by one.
TICKS = {0: np.array([0, 0.01, 0.01, 1, 12, 30]), 1: np.array([0, 1, 1, 100, 1200, 3000])}


def loop(name, dt):
    """The problem and its gain. A step of the sampled plant is 0.004 s."""
    problem, gain = PLANTS[name]()
    if dt:
        a, b = problem.full.A, problem.full.B
        step = linalg.expm(0.004 * np.block([[a, b], [np.zeros((1, SIZE + 1))]]))[:SIZE]
        step[abs(step) < 1e-12] = 0
        problem = replace(problem, a=step[:, :SIZE], b=step[:, SIZE:], dt=1)
    return problem, gain


@pytest.fixture(params=["polynomial", "rational"])
def by_segments(request, without):
    def controller(problem, gain):
        applied = under_gain(problem, gain)
        without(Path.DENSE, *[Path.FACTORS] * (request.param == "polynomial"))
        return applied

    return controller


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("name", PLANTS)
def test_the_free_and_the_forced_response(name, dt, by_segments):
    problem, gain = loop(name, dt)
    controller = by_segments(problem, gain)
    closed = problem.full.A - problem.full.B @ gain
    x = random_state(SIZE) + 1
    ticks = TICKS[dt]
    free = controller.simulate(x, ticks)
    assert controller.diagnostics.method == "matrix-free"
    assert_close(free.states, problem.full.states(x, ticks, lambda _: gain), 1e-9)
    assert_close(free.inputs, -gain @ free.states, 1e-14)
    ticks = np.unique(ticks)
    force = random_state(SIZE, len(ticks), seed=1)
    forced = controller.simulate(0 * x, ticks, disturbance=force)
    assert_close(forced.states, ramp_response(closed, force, ticks, dt), 1e-9)


@pytest.mark.parametrize("dt", [0, 1])
def test_factors_lengthen_the_segments_of_a_stiff_rod(dt, without):
    size = 120
    problem = rod(size)
    if dt:
        problem = replace(problem, a=np.eye(size) + problem.a / 1000, b=problem.b / 1000, dt=1)
    gain = np.eye(size)[-1:]
    controllers = [under_gain(problem, gain) for _ in range(2)]
    x = random_state(size)
    ticks = [0, 100_000 if dt else 100]
    expected = problem.full.states(x, ticks, lambda _: gain)[:, -1]
    products = []
    for controller, path in zip(controllers, [Path.DENSE, Path.FACTORS]):
        without(path)
        found = controller.simulate(x, ticks).states[:, -1]
        assert np.linalg.norm(found - expected) < 1e-10 * np.linalg.norm(x)
        products.append(controller.diagnostics.products)
    assert products[0] < products[1] / 2


def test_a_limit_gain_enters_the_factors_of_a_stiff_plant(without):
    """That gain is a matrix for each node plus a part of low rank, and is never formed."""
    graphon = graphons.block_model([[0.6, 0.1], [0.1, 0.7]])
    A = np.array([[0, 1], [-1, 0]]) + np.array([[0, 0], [1, 0]]) * W
    lqr = GraphonLQR(GraphonSystem(graphon, A=A, B=[[0], [1]]), Q=1)
    a = np.kron(np.eye(MASSES), [[0, 1], [-1, 0]]) - 1e4 * np.kron(SPRINGS, np.diag([0, 1]))
    problem = MatrixProblem(a, np.kron(np.eye(MASSES), [[0], [1]]), width=2)
    applied = lqr.apply_to(problem.system())
    gain = applied.gain()
    without(Path.DENSE)
    x = random_state(SIZE)
    expected = problem.full.states(x, [0, 5], lambda _: gain)
    assert_close(applied.simulate(x, [0, 5]).states, expected, 1e-9)
    assert applied.diagnostics.products < 1000


def test_a_limit_gain_and_its_transpose_give_the_average_cost(without):
    graphon = graphons.block_model([[0.6, 0.1], [0.1, 0.7]])
    A = np.array([[0, 1], [-1, 0]]) + np.array([[0, 0], [1, 0]]) * W
    applied = GraphonLQR(GraphonSystem(graphon, A=A, B=[[0], [1]]), Q=1).apply_to(np.ones((7, 7)))
    plant = applied.system.to_statespace()
    gain = applied.gain()
    full = MatrixProblem(plant.A, plant.B, width=2).full
    without(Path.DENSE)
    expected = np.trace(full.cost_matrix(lambda _: gain)) / 7
    assert applied.average_cost(1) == pytest.approx(expected, rel=1e-8)


@pytest.fixture(params=["dense", "polynomial", "rational"])
def cost(request, without):
    """The cost from x on each path, summed over the nodes."""

    def total(problem, gain, x):
        controller = under_gain(problem, gain)
        if request.param != "dense":
            without(Path.DENSE, *[Path.FACTORS] * (request.param == "polynomial"))
        found = controller.cost(x)
        assert (controller.diagnostics.method == "dense") == (request.param == "dense")
        return found * problem.n_nodes

    return total


def test_the_cost_of_the_chain_is_its_first_energy(cost):
    x = random_state(SIZE)
    assert cost(*damped_chain(0.2), x) == pytest.approx(x @ ENERGY @ x, rel=1e-9)


@pytest.mark.parametrize("dt", [0, 1])
def test_the_cost_of_the_rod(dt, cost):
    problem, gain = loop("rod", dt)
    x = random_state(SIZE) + 1
    expected = SIZE * problem.full.cost(x, lambda _: gain)
    assert cost(problem, gain, x) == pytest.approx(expected, rel=1e-9)


def test_the_conserved_total_of_the_tanks_costs_nothing(cost):
    """The running cost is the rate at which half the squared norm of the levels falls."""
    x = random_state(SIZE) + 3
    assert cost(*tanks(), x) == pytest.approx(SIZE * x.var() / 2, rel=1e-9)


@pytest.mark.parametrize("friction", [1e-6, 0])
def test_the_dense_cost_of_a_chain_that_only_its_damper_slows(friction):
    x = random_state(SIZE)
    controller = under_gain(*damped_chain(friction))
    assert MASSES * controller.cost(x) == pytest.approx(x @ ENERGY @ x, rel=1e-9)


@pytest.mark.parametrize("leak", [2.0**-16, 2.0**-30, 2.0**-44])
def test_the_dense_cost_of_a_slow_leak_is_within_its_estimate(leak):
    """Every tank leaks alike, so the modes are cosines."""
    problem = MatrixProblem(-path_laplacian(SIZE) - leak * np.eye(SIZE), np.eye(SIZE, 1))
    controller = under_gain(problem, np.zeros((1, SIZE)))
    rates = leak + 4 * np.sin(np.pi * np.arange(SIZE) / (2 * SIZE)) ** 2
    x = random_state(SIZE) + 1
    expected = (dct(x, norm="ortho") ** 2 / (2 * rates)).mean()
    with pytest.warns(AccuracyWarning) if leak < 1e-12 else nullcontext():
        found = controller.cost(x)
    assert found == pytest.approx(expected, rel=controller.diagnostics.error_estimate + 1e-13)

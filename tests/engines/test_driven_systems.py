"""Products give the motion and the covariance that dense exponentials give."""

import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.matrix_problems import MatrixProblem, on_ring, under_gain
from helpers.noise import UnitDraws, by_time
from helpers.plants import random_state
from helpers.references import path_covariance
from scipy.linalg import expm

from graphon_control import GraphonKalman, TooLargeError
from graphon_control.numerics.choice import Path

SIZE = 8
PLANTS = {
    "stiff": np.diag(-np.logspace(-1, 1.5, SIZE)) + np.eye(SIZE, k=1),
    "swinging": np.kron(np.diag([1, 2, 5, 9]), [[-0.01, 1], [-1, -0.01]]),
    "in odd units": np.kron(np.diag([1, 2, 5, 9]), [[-0.1, 1e3], [-1e-3, -0.1]]),
    "a chain": 5 * np.eye(SIZE, k=1) - 0.1 * np.eye(SIZE),
}


@pytest.fixture
def shaken(without):
    """Paths of the plant from rest, by products and under no feedback."""

    def paths(a, discrete, noise, traces, ticks):
        problem = MatrixProblem(a, np.eye(SIZE, 1), dt=int(discrete))
        idle = under_gain(problem, np.zeros((1, SIZE)))
        without(Path.DENSE)
        G = on_ring(noise, SIZE, 1, 1)
        response = idle.simulate(np.zeros((SIZE, traces)), ticks, noise=1, G=G, seed=UnitDraws())
        assert idle.diagnostics.method == "matrix-free"
        return by_time(response.states)

    return paths


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("name", PLANTS)
def test_the_covariance_of_paths(name, discrete, shaken):
    a = expm(PLANTS[name]) if discrete else PLANTS[name]
    noise = random_state(SIZE, 2)
    ticks = [1, 1, 4] if discrete else [0.02, 0.5, 1.5]
    paths = shaken(a, discrete, noise, 1600, ticks)
    assert not paths[:, -1].any()  # every random number had its trace
    if name == "a chain":  # its stationary covariance is too large to take differences of
        times = np.arange(4) if discrete else (np.polynomial.legendre.leggauss(20)[0] + 1) * 0.75
        weights = np.ones(4) if discrete else np.polynomial.legendre.leggauss(20)[1] * 0.75
        factor = np.hstack(
            [w**0.5 * expm(PLANTS[name] * t) @ noise for t, w in zip(times, weights)]
        )
        assert_close(paths[-SIZE:] @ paths[-SIZE:].T, factor @ factor.T, 1e-10)
    else:
        assert_close(paths @ paths.T, path_covariance(a, noise @ noise.T, ticks, discrete), 1e-9)


@pytest.mark.parametrize("end", [0.5, 300])
def test_a_ramp_over_short_and_very_long_steps(end):
    """The filter of a stable plant without noise ignores its sensor, and follows the inputs."""
    size = 160
    ticks = np.array([0, end / 3, end])
    rates = np.linspace(0.5, 20, size)
    level, slope = random_state(2, size)
    system = MatrixProblem(np.diag(-rates), np.eye(size)).system()
    kalman = GraphonKalman(system, 0, 1, measured=["n0"], method="matrix-free")
    inputs = level[:, None] + np.outer(slope, ticks)
    states = kalman.estimate(ticks, np.zeros((1, 3)), inputs, np.ones(size)).states
    assert kalman.diagnostics.method == "matrix-free"
    offset = level / rates - slope / rates**2
    expected = offset + slope / rates * end + (1 - offset) * np.exp(-rates * end)
    assert_close(states[:, -1], expected, 1e-9)


def test_endless_work_is_refused(shaken):
    with pytest.raises(TooLargeError, match="Ask for a shorter time"):
        shaken(PLANTS["stiff"], False, np.eye(SIZE), 2, [1e7])

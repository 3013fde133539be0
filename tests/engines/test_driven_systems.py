"""Products give the motion and the covariance that dense exponentials give."""

import numpy as np
import pytest
from noise_support import UnitDraws, path_covariance
from reference import assert_close, random_state
from scipy import sparse
from scipy.linalg import expm

from graphon_control import TooLargeError
from graphon_control.numerics.sparse.dynamics import Dynamics
from graphon_control.numerics.sparse.stepping.driven import DrivenSystem

SIZE = 8
PLANTS = {
    "stiff": np.diag(-np.logspace(-1, 1.5, SIZE)) + np.eye(SIZE, k=1),
    "swinging": np.kron(np.diag([1, 2, 5, 9]), [[-0.01, 1], [-1, -0.01]]),
    "in odd units": np.kron(np.diag([1, 2, 5, 9]), [[-0.1, 1e3], [-1e-3, -0.1]]),
    "a chain": 5 * np.eye(SIZE, k=1) - 0.1 * np.eye(SIZE),
}


def run(a, discrete, noise, x, ticks, forcing=None):
    drive, dynamics = sparse.eye_array(len(a)), Dynamics(sparse.csr_array(a), discrete)
    system, states = DrivenSystem(dynamics, drive, noise, None, 1e-10, "matrix-free"), []
    diagnostics = system.run(x, np.array(ticks), forcing, UnitDraws(), states.append)
    assert diagnostics.method == "matrix-free"
    return np.vstack(states)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("name", PLANTS)
def test_the_covariance_of_paths(name, discrete):
    a, noise = expm(PLANTS[name]) if discrete else PLANTS[name], random_state(SIZE, 2)
    ticks = [1, 1, 4] if discrete else [0.02, 0.5, 1.5]
    paths = run(a, discrete, noise, np.zeros((SIZE, 400)), ticks)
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
    size, ticks = 160, np.array([0, end / 3, end])
    rates, level, slope = np.linspace(0.5, 20, size), *random_state(2, size)
    forcing = level[:, None] + np.outer(slope, ticks)
    states = run(np.diag(-rates), False, None, np.ones((size, 1)), ticks, forcing)
    offset = level / rates - slope / rates**2
    expected = offset + slope / rates * end + (1 - offset) * np.exp(-rates * end)
    assert_close(states[-size:, 0], expected, 1e-9)


def test_endless_work_is_refused():
    with pytest.raises(TooLargeError, match="Ask for a shorter time"):
        run(PLANTS["stiff"], False, np.eye(SIZE), np.zeros((SIZE, 1)), [1e7])

"""A step under a linear drive, beside an exponential in high precision."""

import mpmath
import numpy as np
import pytest

from graphon_control.numerics.dense.stepping.constant import exponential, ramp

STACKS = {
    "scalars": [[[-1e9]], [[-1.0]], [[-0.6]], [[1e-9]], [[0.0]], [[2.0]]],
    "slow beside fast directions": [[[-1e9, 1], [0, -2e9]], [[-1, 1], [-2, -0.3]]],
    "slow beside fast states": [[[-1e9, 1], [1, -1]]],
    "unlike units": [[[-1, 1e9], [-1e-9, -1]]],
    "decayed": [[[-50, 1], [1, -60]]],
}


@pytest.mark.parametrize("duration", [0, 1.5])
@pytest.mark.parametrize("name", STACKS)
def test_each_direction_keeps_its_digits(name, duration):
    closed = np.array(STACKS[name], float)
    n = closed.shape[-1]
    step = ramp(closed, np.broadcast_to(np.eye(n), closed.shape), duration, False)
    for index, matrix in enumerate(closed):
        joint = np.kron(np.eye(3, k=1), np.eye(n))
        joint[:n, :n] = matrix
        with mpmath.workdps(60):
            exact = np.array(mpmath.expm(mpmath.matrix(joint) * duration).tolist(), float)
        for ours, theirs in zip(step[:3], np.hsplit(exact[:n], 3)):
            assert abs(ours[index] - theirs).max() <= 1e-13 * abs(theirs).max()


@pytest.mark.parametrize("rate", [-3000, 3000])
def test_an_exponential_keeps_its_digits_outside_the_range_of_floats(rate):
    unit, log = exponential(np.array([[[rate, 1e6], [0, rate]]], float), 2.0, False, True)
    assert np.allclose(unit[0] * np.exp(log[0] - 2 * rate), [[1, 2e6], [0, 1]], rtol=1e-10, atol=0)

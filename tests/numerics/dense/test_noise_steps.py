"""Factors of the noise that a step gathers."""

import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import random_state
from helpers.references import path_covariance
from scipy.linalg import expm

from graphon_control.numerics.dense.covariance import square_root
from graphon_control.numerics.dense.stepping.driven import ConstantSteps
from graphon_control.numerics.dense.stepping.noise_factor import smooth_factor


@pytest.mark.parametrize(("duration", "discrete"), [(0.1, 0), (70, 0), (1, 1), (2, 1), (21, 1)])
@pytest.mark.parametrize("n", [1, 2, 4])
def test_the_smooth_factor_has_the_covariance_of_the_step(n, duration, discrete):
    closed = np.stack(
        [random_state(n, n) / 2 - 2 * np.eye(n), -np.eye(n), np.eye(n, k=1) - np.eye(n)]
    )
    closed, noise = expm(closed) if discrete else closed, random_state(3, n, 2, seed=1)
    for a, f, factor in zip(closed, noise, smooth_factor(closed, noise, duration, discrete)):
        assert_close(factor @ factor.T, path_covariance(a, f @ f.T, [duration], discrete), 1e-11)


def test_it_has_no_kink_where_the_noise_stops_reaching_a_state():
    points = np.polynomial.chebyshev.chebpts1(24)
    closed = np.diag([-1.0, -2]) + points[:, None, None] * np.eye(2, k=1)
    factors = smooth_factor(closed, np.tile([[0.0], [1]], (24, 1, 1)), 1.5, False)
    series = np.polynomial.chebyshev.chebfit(points, factors.reshape(24, -1), 23)
    assert abs(series[3:]).max() < 1e-14


def test_its_cancellation_shows_in_the_error():
    basis = np.linalg.qr(random_state(8, 8))[0]
    closed, empty = (basis * -np.logspace(-2, 4, 8)) @ basis.T, np.zeros((1, 8, 0))
    steps = ConstantSteps(closed[None], empty, np.ones((1, 8, 1)), empty.swapaxes(1, 2), False)
    assert steps.smooth_error(100) > 1e-6


def test_a_square_root_ignores_units_and_keeps_the_rank():
    units, factor = np.array([[1e-3], [1], [1e4]]), random_state(3, 2)
    root = square_root((units * factor @ (units * factor).T)[None])[0] / units
    assert_close(root @ root.T, factor @ factor.T, 1e-13)
    assert np.linalg.svd(root)[1][-1] < 1e-14

"""The closed forms against 1,200-digit arithmetic on the textbook formula."""

import itertools

import mpmath as mp
import numpy as np
import pytest

from graphon_control import ConvergenceError, GraphonLQR, GraphonSystem
from graphon_control.numerics.dense.riccati.scalar import ScalarRiccati


def exact(a, b, q, z, t):
    """(X, Y) of the Hamiltonian system, whose ratio Y / X is the Riccati solution."""
    a, g, q, z, t = mp.mpf(a), mp.mpf(b) ** 2, mp.mpf(q), mp.mpf(z), mp.mpf(t)
    if g == 0 or q == z == 0:  # the general form would cancel to thousands of digits
        x = mp.exp(-a * t)
        return x, x * (z * mp.exp(2 * a * t) + q * (mp.expm1(2 * a * t) / (2 * a) if a else t))
    gamma = mp.sqrt(a**2 + g * q)
    cosh, sinh = mp.cosh(gamma * t), mp.sinh(gamma * t) / gamma if gamma else t
    y = z * mp.exp(a * t) if q == 0 else z * cosh + (a * z + q) * sinh
    return cosh + (g * z - a) * sinh, y


def one_node(a, b, q, z, horizon):
    return GraphonLQR(GraphonSystem([[0]], a, b), q, Qf=z, horizon=horizon)


@pytest.mark.parametrize("time", [1e-9, 1e-3, 1.0, 200.0, 1e4])
def test_every_sign_and_scale(time):
    sizes = [0, 1e-100, 1e-12, 1, 1e4]
    cases = np.array(list(itertools.product([-50, -1, -1e-9, 0, 1e-9, 2, 50], *[sizes] * 3)))
    a, b, q, z = cases.T
    with np.errstate(all="ignore"):
        computed = ScalarRiccati(a, b, q, np.ones_like(a), z)(np.array([time]))[0]
    with mp.workdps(1200):
        for case, value in zip(cases, computed):
            x, y = exact(*case, time)
            assert value == pytest.approx(float(y / x), rel=1e-11, abs=1e-300), case


@pytest.mark.parametrize(
    "case, expected",
    [
        ((2, 1, 1, 1, 200), 4.2360679775),
        ((-1, 1e-9, 1, 0, 1), 0.4323323584),
        ((2, 1e-6, 1, 1, 1), 67.99768754),
        ((0, 1, 0, 1, 1), 0.5),
    ],
)
def test_cases_where_the_printed_formula_fails(case, expected):
    assert one_node(*case).riccati()[0, 0] == pytest.approx(expected, rel=2e-10)


@pytest.mark.parametrize(
    "case", [(2, 1, 1, 1, 200), (3, 1e-8, 1e-6, 0, 9), (-1, 0, 1, 2, 5), (1, 1, 0, 0, 20)]
)
def test_transitions(case):
    times = case[-1] * np.array([0.01, 0.5, 1])
    states = one_node(*case).simulate([1], times).states[0]
    with mp.workdps(400):
        expected = [exact(*case[:4], case[-1] - t)[0] / exact(*case)[0] for t in times]
    np.testing.assert_allclose(states, np.array(expected, float), rtol=1e-11)


def test_overflow_is_reported():
    lqr = one_node(1, 0, 1, 0, 1e4)
    assert lqr.cost([1]) == np.inf
    assert lqr.gain()[0, 0] == 0
    with pytest.raises(ConvergenceError, match="overflows"):
        lqr.simulate([1])

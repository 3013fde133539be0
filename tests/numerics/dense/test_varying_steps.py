"""Small loops that vary in time, against closed forms."""

import numpy as np
import pytest
from scipy import linalg

from graphon_control import (
    AccuracyWarning,
    ConvergenceError,
    GraphonLQR,
    GraphonSystem,
    SpectralApproximation,
    W,
)
from graphon_control.numerics.dense.stepping import collocation
from graphon_control.numerics.dense.stepping.collocation import LinearEquation, collocate
from graphon_control.numerics.dense.stepping.constant import ramp
from graphon_control.numerics.dense.stepping.varying import VaryingDynamics, interpolate_gain

LOOPS = {
    "oscillating": [[0, 1], [-900, -0.1]],
    "stiff": [[-1, 1], [0, -1e7]],
    "all fast": [[-3000, 1], [0, -3001]],
    "growing": [[40, 1], [0, -2]],
    "unlike units": [[0, 1e6], [-1e-6, -1]],
}
TICKS = np.array([0, 1e-8, 0.3, 0.3, 0.31, 2])


@pytest.mark.parametrize("joint_states", [0, 2])
@pytest.mark.parametrize("name", LOOPS)
def test_a_loop_on_a_changing_clock(name, joint_states, monkeypatch):
    """F = (1 + t) F₀ and W = 1 + t make a constant loop in the time t + t² / 2."""
    monkeypatch.setattr(collocation, "MOST_JOINT_STATES", joint_states)
    closed, calls = np.array(LOOPS[name], dtype=float), []

    def loop_at(times):
        calls.append(times)
        clock = (1 + times)[:, None, None, None]
        return clock * closed, clock * np.eye(2)

    transitions, cost = collocate(LinearEquation(loop_at), TICKS, np.array([0, 1.0, 2]), "")
    rates, modes = linalg.eig(closed)
    back, top = linalg.inv(modes), rates.real.max()
    for unit, log, time in zip(*transitions, TICKS + TICKS**2 / 2):
        expected = ((modes * np.exp((rates - top) * time)) @ back).real
        found = unit[0] * np.exp(log[0] - top * time)
        round_off = 16 * np.spacing(abs(log[0]))  # of the logarithm itself
        assert abs(found - expected).max() < (1e-12 + round_off) * abs(expected).max()
    sums = rates.conj()[:, None] + rates
    expected = (back.conj().T @ (modes.conj().T @ modes * np.expm1(4 * sums) / sums) @ back).real
    assert np.allclose(cost[0], expected, rtol=1e-11, atol=0)
    assert len(calls) < 200


@pytest.mark.parametrize("n", [1, 3, 14])
@pytest.mark.parametrize("fastest", [1, 1e3, 1e6])
def test_the_adjoint_gives_the_steps_of_a_constant_gain(n, fastest):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    triangle = np.diag(-np.geomspace(fastest, 0.5, n)) + np.eye(n, k=1)
    closed = (basis @ triangle @ basis.T)[None]
    identity = np.eye(n)[None]
    calls = []

    def gain(ticks):
        calls.append(ticks)
        return np.broadcast_to(identity, (len(ticks), 1, n, n))

    dynamics = VaryingDynamics(closed + identity, identity, gain, False)
    tol = 1e-13 + 1e-15 * fastest
    exact = ramp(closed, identity, 2.0, False)
    transition, level, slope = np.split(dynamics.forced_step(1, 3), 3, axis=-1)
    assert abs(transition - exact.transition).max() < tol
    assert abs(level - exact.level).max() < tol * abs(level).max()
    assert abs(slope - exact.slope).max() < tol * abs(slope).max()
    steady = linalg.solve_continuous_lyapunov(closed[0], -np.eye(n))
    expected = steady - transition[0] @ steady @ transition[0].T
    assert abs(dynamics.noisy_step(1, 3, identity)[1][0] - expected).max() < tol * steady.max()
    assert len(calls) < 200


def test_a_forced_step_does_not_follow_an_oscillation_that_has_died_out():
    a = 1e5 * np.array([[[-1.0, 1], [-1, -1]]])
    calls = []

    def gain(ticks):
        calls.append(ticks)
        return np.zeros((len(ticks), 1, 2, 2))

    level = VaryingDynamics(a, a, gain, False).forced_step(0, 10)[..., 2:4]
    assert np.allclose(level, -np.linalg.inv(a), rtol=1e-13, atol=0)
    assert len(calls) < 100


@pytest.mark.parametrize("tol, remedy", [(None, "rescale the states"), (1e-10, "a larger tol")])
def test_a_gain_that_is_too_rough_to_interpolate_gets_a_warning(tol, remedy):
    def gain(ticks):
        return 1 + 1e-6 * np.sin(1e9 * ticks)[:, None, None, None]

    with pytest.warns(AccuracyWarning, match=f"followed over time.*{remedy}"):
        interpolate_gain(gain, (0, 1), 1, tol)


def test_batches_of_directions_agree(monkeypatch):
    A = np.array([[0, 1], [-1, -0.1]]) + np.array([[0, 0], [-1, 0]]) * W
    system = GraphonSystem(np.diag([1.0, 2, 3, 4, 5]), A=A, B=[[0], [1]], coupling="adjacency")
    lqr, x = GraphonLQR(system, Q=1, horizon=1.0), np.arange(10.0).reshape(5, 2)

    def answers():
        approximation = SpectralApproximation(lqr, hops=0)
        return np.append(approximation.simulate(x, [0, 0.5]).states, approximation.cost(x))

    together = answers()
    monkeypatch.setattr(collocation, "JOINT_ENTRIES", 1200)
    assert np.allclose(answers(), together, rtol=1e-12, atol=1e-12)


def test_noise_under_a_gain_that_overflows_is_refused_with_the_reason():
    system = GraphonSystem(np.diag([1.0, 4]), 100 * np.eye(2) * W, [[0], [1]], coupling="adjacency")
    with pytest.raises(ConvergenceError, match="overflows"):
        GraphonLQR(system, Q=1, horizon=3.0).simulate(np.zeros(4), [0, 1, 3], noise=1, seed=0)


def test_a_growing_mode_of_no_weight_leaves_a_sampled_cost_finite():
    system = GraphonSystem(np.eye(2), np.diag([2, 0.5]), [[0], [1]], dt=True)
    lqr = GraphonLQR(system, Q=np.diag([0, 1]), horizon=1200)
    x = np.ones(4)
    assert SpectralApproximation(lqr, hops=0).cost(x) == pytest.approx(lqr.cost(x), rel=1e-12)

"""Small loops that vary in time, against closed forms."""

import numpy as np
import pytest
from scipy import linalg

from graphon_control import GraphonLQR, GraphonSystem, SpectralApproximation, W
from graphon_control.numerics.dense import varying_loop as varying
from graphon_control.numerics.dense.stepping.varying import transitions_and_cost

LOOPS = {
    "oscillating": [[0, 1], [-900, -0.1]],
    "stiff": [[-1, 1], [0, -1e7]],
    "all fast": [[-3000, 1], [0, -3001]],
    "growing": [[40, 1], [0, -2]],
    "unlike units": [[0, 1e6], [-1e-6, -1]],
}
TICKS = np.array([0, 1e-8, 0.3, 0.3, 0.31, 2])


@pytest.mark.parametrize("name", LOOPS)
def test_a_loop_on_a_changing_clock(name):
    """F = (1 + t) F₀ and W = 1 + t make a constant loop in the time t + t² / 2."""
    closed, calls = np.array(LOOPS[name], dtype=float), []

    def loop_at(times):
        calls.append(times)
        clock = (1 + times)[:, None, None, None]
        return clock * closed, clock * np.eye(2)

    transitions, cost = transitions_and_cost(loop_at, np.array([0, 1.0, 2]), TICKS)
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


def test_batches_of_directions_agree(monkeypatch):
    A = np.array([[0, 1], [-1, -0.1]]) + np.array([[0, 0], [-1, 0]]) * W
    system = GraphonSystem(np.diag([1.0, 2, 3, 4, 5]), A=A, B=[[0], [1]], coupling="adjacency")
    lqr, x = GraphonLQR(system, Q=1, horizon=1.0), np.arange(10.0).reshape(5, 2)

    def answers():
        approximation = SpectralApproximation(lqr, hops=0)
        return np.append(approximation.simulate(x, [0, 0.5]).states, approximation.cost(x))

    together = answers()
    monkeypatch.setattr(varying, "BATCH_ENTRIES", 1200)
    assert np.allclose(answers(), together, rtol=1e-12, atol=1e-12)

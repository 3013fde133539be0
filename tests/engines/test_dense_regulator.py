import pickle

import control
import numpy as np
import pytest
from gain_references import (
    START,
    TIME_BASES,
    arrays,
    assert_optimal,
    columns,
    digraph,
    error,
    laplacian,
    make,
    optimum,
    rod,
    unlike,
)
from scipy import linalg

from graphon_control.engines.coupled.regulator import Regulator


def dense(problem):
    return Regulator(problem, "dense", 1e-10)


@pytest.mark.parametrize("width, inputs", [(1, None), (2, 5)])
@pytest.mark.parametrize("dt, horizon", TIME_BASES)
def test_the_dense_path_is_the_classical_solution(dt, horizon, width, inputs):
    problem = unlike(12, dt, horizon, inputs, width)
    loop = dense(problem)
    assert_optimal(loop, problem)
    loop = pickle.loads(pickle.dumps(loop))
    assert error(loop.riccati(START).values, optimum(problem)(0)[1]) < 1e-8
    assert loop.gain(START).diagnostics.method == "dense"


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_costless_boundary_modes_are_left_alone(order, dt):
    size, last = 10, np.eye(order)[-1:]
    network = laplacian(digraph(size)).toarray()
    a = np.kron(np.eye(size), np.eye(order, k=1)) - np.kron(network, last.T @ np.ones((1, order)))
    a = np.eye(len(a)) + 0.2 * a if dt else a
    b = np.kron(np.diag(np.linspace(1, 2, size)), last.T)
    q = np.kron(network.T @ network, np.eye(order))
    differences = np.kron(linalg.null_space(np.ones((1, size))), np.eye(order))
    reduced = differences.T @ a @ differences, differences.T @ b, differences.T @ q @ differences
    solver = control.dlqr if dt else control.lqr
    gain = solver(*reduced[:2], (reduced[2] + reduced[2].T) / 2, np.eye(size), method="scipy")[0]
    loop = dense(make(a, b, q, dt=dt, width=order))
    assert error(loop.gain(START).values, gain @ differences.T) < 1e-10


def test_a_costless_growing_mode_is_stabilised():
    loop = dense(make(np.diag([1.0, 0, -1]), np.eye(3), np.zeros((3, 3))))
    assert error(loop.gain(START).values, np.diag([2.0, 0, 0])) < 1e-12
    assert np.allclose(np.sort(loop.poles().real), [-1, -1, 0])


def test_a_long_horizon_on_a_stiff_rod_ends_at_the_steady_gain():
    gain = control.lqr(*arrays(rod(100))[:4])[0]
    for horizon in (None, 1e4):
        assert error(dense(rod(100, horizon)).gain(START).values, gain) < 1e-8


def test_the_units_of_the_nodes_do_not_matter():
    a, b, q, r, n, _ = arrays(unlike(8, inputs=3))
    units = 10.0 ** np.arange(-7, 9, 2)[:, None]
    scaled = make(a * units.T / units, b / units, q * units * units.T, r, n * units)
    gain = dense(scaled).gain(START).values / units.T
    assert error(gain, control.lqr(a, b, q, r, n)[0]) < 1e-8


def test_cheap_inputs_in_discrete_time():
    problem = make(digraph(8), columns(8, [0, 1]), r=1e-10 * np.eye(2), dt=1, horizon=12)
    assert_optimal(dense(problem), problem)

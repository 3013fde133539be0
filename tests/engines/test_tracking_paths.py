"""Which path a coupled plant takes to follow a reference."""

import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.matrix_problems import MatrixProblem
from helpers.plants import random_state

from graphon_control.numerics.choice import Path


def tracker(size, method, dt=0, price=1.0):
    """On a chain with an input of this price at each node."""
    one = np.eye(size)
    problem = MatrixProblem(
        np.eye(size, k=1) - 0.5 * one, one, r=price * one, z=one, dt=dt, horizon=6
    )
    reference, load = random_state(2, 3, size)
    return problem.lqr(method).track(reference.T, [0, 1, 6], load=load.T)


@pytest.mark.parametrize("size", [6, 80])
@pytest.mark.parametrize(
    ("method", "closed", "taken"),
    [
        ("auto", [], "dense"),
        ("auto", [Path.DENSE], "matrix-free"),
        ("dense", [Path.DENSE], "dense"),
        ("matrix-free", [], "matrix-free"),
    ],
)
def test_the_method_and_closed_paths_bind(size, method, closed, taken, without):
    without(*closed)
    controller = tracker(size, method)
    controller.simulate(np.zeros(size), [0, 6])
    assert controller.diagnostics.method == taken


@pytest.mark.parametrize(("dt", "price"), [(0, 1.0), (1, 1.0), (1, 1e-12)])
def test_the_dense_solvers_agree_whichever_goes_first(dt, price, priced):
    x = random_state(40, 3)
    found = []
    for seconds in (0.0, np.inf):
        priced(QUICK_SECONDS=seconds)
        controller = tracker(40, "dense", dt, price)
        found.append((controller.cost(x), controller.simulate(0 * x, [0, 1, 3, 6]).states))
    for first, second in zip(*found):
        assert_close(first, second, 1e-9)

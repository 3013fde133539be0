"""Which path a coupled plant takes to follow a reference."""

import numpy as np
import pytest
from helpers.compare import assert_close
from scipy import sparse

from graphon_control.engines.coupled.tracking import Samples, follow
from graphon_control.numerics.choice import Path
from graphon_control.numerics.problem import CoupledProblem
from graphon_control.support.timeline import Timeline


def followed(size, method, dt=0, price=1.0):
    """On a chain with an input of this price at each node."""
    one = sparse.csr_array(sparse.eye(size))
    a = sparse.csr_array(sparse.eye(size, k=1)) - 0.5 * one
    problem = CoupledProblem(a, one, one, price * one, 0 * one, one, Timeline(dt, 6), range(size))
    reference, load = np.random.default_rng(0).normal(size=(2, 3, size, 1))
    return follow(problem, Samples(np.array([0.0, 1, 6]), reference, load), method, 1e-10)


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
    assert followed(size, method).diagnostics.method == taken


@pytest.mark.parametrize(("dt", "price"), [(0, 1.0), (1, 1.0), (1, 1e-12)])
def test_the_dense_solvers_agree_whichever_goes_first(dt, price, priced):
    found = []
    for seconds in (0.0, np.inf):
        priced(QUICK_SECONDS=seconds)
        found.append(followed(40, "dense", dt, price).cost_terms())
    for first, second in zip(*found):
        assert_close(first, second, 1e-9)

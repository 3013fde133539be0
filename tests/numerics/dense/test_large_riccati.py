"""The shortcuts that large matrices take give the answers of the plain methods."""

import numpy as np
import pytest
from helpers.compare import assert_close
from scipy import linalg

from graphon_control.numerics.dense import costless, lyapunov
from graphon_control.numerics.dense.riccati.doubling import Flow, limit
from graphon_control.numerics.dense.riccati.network import steady_solution
from graphon_control.numerics.dense.stacks import symmetric_product
from graphon_control.numerics.problem import DenseMatrices


def solved(a, b, q, discrete=False):
    return steady_solution(DenseMatrices(a, b, q, np.eye(b.shape[1]), 0 * b, 0 * q), discrete)


def random_plant(size, inputs, discrete):
    rng = np.random.default_rng(0)
    a = rng.normal(size=(size, size)) / np.sqrt(size)
    c = rng.normal(size=(3, size))
    return a - 0.95 * (not discrete) * np.eye(size), rng.normal(size=(size, inputs)), c.T @ c


def rod(size):
    a = size**2 * (np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size))
    return a, size * np.eye(size, 1, k=-size // 3), np.full((size, size), size**-2.0)


def masses(count):
    """Lightly damped, and pushed at one end."""
    identity = np.eye(count)
    springs = 2 * identity - np.eye(count, k=1) - np.eye(count, k=-1)
    a = np.block([[0 * identity, identity], [-springs, -0.01 * identity]])
    return a, np.eye(2 * count, 1, k=-count), np.eye(2 * count)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("inputs", [3, 60])
def test_a_large_plant_is_solved(inputs, discrete):
    a, b, q = random_plant(60, inputs, discrete)
    exact = (linalg.solve_discrete_are if discrete else linalg.solve_continuous_are)(
        a, b, q, np.eye(inputs)
    )
    solution = solved(a, b, q, discrete)
    assert_close(solution.riccati, exact, 1e-10)
    assert solution.error < 1e-11


@pytest.mark.parametrize("plant", [rod(80), masses(150)], ids=["rod", "masses"])
def test_hurried_doubling_is_accurate_before_any_refinement(plant):
    a, b, q = plant
    (hurried,) = limit(a[None], (b @ b.T)[None], q[None], False, hurried=True)
    assert_close(hurried, solved(a, b, q).riccati, 1e-10)


def test_a_stiff_plant_takes_few_doublings_and_one_schur_form(monkeypatch):
    calls = []

    def count(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *x: calls.append(name) or original(*x))

    count(Flow, "doubled")
    count(Flow, "doubled_by_factor")
    count(lyapunov, "schur")
    count(costless, "Modes")
    solved(*rod(100))
    assert calls.count("schur") == 1
    assert set(calls) == {"doubled_by_factor", "schur"}
    assert len(calls) <= 12


def test_growing_poles_that_mirror_the_optimal_ones_are_no_obstacle():
    identity = np.eye(50)
    assert_close(solved(identity, identity, 1e-20 * identity).riccati, 2 * identity, 1e-13)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("dual", [False, True])
def test_a_triangular_lyapunov_equation_is_solved_by_halves(dual, discrete):
    a, _, weight = random_plant(131, 1, discrete=True)
    triangle = linalg.schur(a / 2 - (not discrete) * np.eye(131))[0]
    x = lyapunov.BartelsStewart(triangle, discrete).solve(weight, dual)
    f = triangle.T if dual else triangle
    assert_close(x - f.T @ x @ f if discrete else -f.T @ x - x @ f, weight, 1e-12)


@pytest.mark.parametrize("size", [5, 131, 450])
def test_a_symmetric_product_is_exactly_symmetric(size):
    left = np.random.default_rng(0).normal(size=(2, size, 7))
    right = 3 * left.swapaxes(1, 2)
    product = symmetric_product(left, right)
    assert_close(product, left @ right, 1e-14)
    assert (product == product.swapaxes(1, 2)).all()

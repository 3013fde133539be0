"""A Riccati solution of a matrix node is right, or its warning covers its error."""

from pathlib import Path

import control
import mpmath as mp
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from helpers import riccati_benchmarks as cases
from helpers.compare import assert_close, with_claim
from helpers.plants import one_node
from helpers.riccati_benchmarks import exact_riccati

from graphon_control import (
    AccuracyWarning,
    ConvergenceError,
    GraphonLQR,
    GraphonSystem,
    NotStabilizableError,
    W,
)
from graphon_control.numerics.dense import stability
from graphon_control.numerics.dense.compensated import Compensated
from graphon_control.numerics.dense.lyapunov import BySchur, by_squaring, finite_gramian
from graphon_control.numerics.dense.riccati import algebraic
from graphon_control.numerics.dense.riccati.doubling import Stepper
from graphon_control.numerics.dense.riccati.equation import Equation


def check(data, discrete=False, horizon=None):
    """Returns the accuracy that was claimed."""
    riccati, claim = with_claim(one_node(*data, discrete, horizon=horizon).riccati)
    exact = exact_riccati(*data, discrete, horizon)
    assert abs(riccati - exact).max() <= claim * abs(exact).max()
    return claim


def rotation(n, seed):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]


@pytest.mark.parametrize("horizon", [None, 64])
@pytest.mark.parametrize(
    "name, parameter",
    [
        ("carex_7", 1e-12),
        ("carex_9", 1e12),
        ("carex_10", 1e-7),
        ("carex_12", 1e4),
        ("carex_13", 1e-12),
        ("carex_17", 6),
        ("darex_12", 1e10),
        ("darex_13", 1e10),
        ("darex_14", 1e5),
    ],
)
def test_benchmarks_need_no_warning(name, parameter, horizon):
    assert check(getattr(cases, name)(parameter), name[0] == "d", horizon) == 1e-9


@pytest.mark.parametrize("horizon", [None, 64])
@pytest.mark.parametrize("name, parameter", [("carex_8", 1e-10), ("darex_14", 1e12)])
def test_ill_conditioned_benchmarks(name, parameter, horizon):
    assert check(getattr(cases, name)(parameter), name[0] == "d", horizon) < 1e-2


@pytest.mark.parametrize("damping", [1e-5, 5e-7, 1e-7])
def test_poles_next_to_the_axis(damping):
    cost, claim = with_claim(lambda: one_node(*cases.carex_14(damping)).cost([1, 0, -1, 0]))
    assert cost == pytest.approx(2, rel=1e-8) and claim < 1


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("damping", [1e-7, 1e-8, 1e-10])
def test_poles_within_round_off_of_the_boundary(damping, discrete):
    a, *others = cases.carex_14(damping)
    assert check((scipy.linalg.expm(a / 2) if discrete else a, *others), discrete) > 1e-9


@pytest.mark.parametrize("gap", [1e-5, 1e-6, 1e-7])
def test_nearly_uncontrollable_modes_are_stabilised(gap):
    a, *others = cases.carex_14(gap)
    data = a + 0.1 * np.eye(4), *others
    assert check(data) < 1e-7
    slowest = with_claim(one_node(*data).poles)[0].real.max()
    assert slowest == pytest.approx(-0.1, abs=5e-17 / gap**2)


def test_a_solver_that_fails_does_not_blame_the_plant():
    a, *others = cases.carex_14(1e-10)
    with pytest.raises(ConvergenceError, match="No stabilising solution.*eigenvalue 0"):
        one_node(a + 0.1 * np.eye(4), *others).gain()
    with pytest.raises(ConvergenceError, match="too large"):
        one_node(1, 1e-200, 1).gain()


@pytest.mark.parametrize("discrete", [False, True])
def test_each_direction_of_a_batch_has_its_own_outcome(discrete):
    a, q = np.diag([0.5, 2.0]), np.stack([np.eye(2), np.eye(2), np.zeros((2, 2))])
    b = np.array([[1.0, 1], [1, 0], [1, 1]])[..., None]
    with np.errstate(all="ignore"):
        equation = Equation.given(np.stack([a] * 3), b, q)
        riccati, error, _ = algebraic.stabilising_solution(equation, discrete)
    assert error[1] == np.inf and error[[0, 2]].max() < 1e-11
    for i in (0, 2):
        assert_close(riccati[i], exact_riccati(a, b[i], q[i], np.eye(1), discrete), 1e-12)


@pytest.mark.parametrize("discrete", [False, True])
def test_scipy_is_tried_where_doubling_fails(discrete, monkeypatch):
    monkeypatch.setattr(algebraic, "limit", lambda a, *_: np.full(a.shape, np.nan))
    assert check(cases.carex_9(2.0), discrete) == 1e-9


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("rate", [0, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_a_repeated_pole_needs_two_inputs(seed, rate, discrete):
    T = rotation(3, seed)
    a = T @ np.diag([rate + discrete, rate + discrete, -0.5]) @ T.T
    with pytest.raises(NotStabilizableError, match="uncontrollable"):
        one_node(a, T @ np.ones((3, 1)), 1, 1, discrete).gain()


@pytest.mark.parametrize("discrete", [False, True])
def test_a_small_weight_on_an_unstable_mode_is_followed(discrete):
    a, q = np.diag([-0.5, 1.0 + discrete]), np.diag([1, 1e-60])
    assert check((a, np.eye(2), q, np.eye(2)), discrete, 256) == 1e-9


@pytest.mark.parametrize("discrete", [False, True])
def test_round_off_on_an_unobservable_unstable_mode_is_reported(discrete):
    c = np.array([[1.0, -3]])  # the mode (3, 1) has the pole 2, and is in the kernel of c
    a = 2 * np.eye(2) - np.outer([3, 0.125], c)
    check((a, np.array([[1], [0.7]]), c.T @ c, np.eye(1)), discrete, 128)


def test_products_alone_report_an_ill_conditioned_node():
    a, b, q, _ = cases.carex_14(1e-5)
    system = GraphonSystem(nx.path_graph(30), a, b, coupling="spectral")
    with pytest.warns(AccuracyWarning, match="ill-conditioned"):
        GraphonLQR(system, q, method="matrix-free").control(np.ones(120))


@pytest.mark.parametrize("number", [6, 15, 18, 19])
def test_larger_benchmarks_that_scipy_ships(number):
    path = Path(scipy.linalg.__file__).parent / f"tests/data/carex_{number}_data.npz"
    if not path.exists():
        pytest.skip("SciPy was installed without its test data")
    with np.load(path) as file:
        data = [file[name].astype(float) for name in "ABQR"]
    assert_close(one_node(*data).riccati(), control.lqr(*data, method="scipy")[1], 1e-8)


@pytest.fixture
def decomposed(monkeypatch):
    """How many matrices each call of the SVD was given."""
    decomposed, svd = [], np.linalg.svd

    def counted(matrices, *args, **options):
        decomposed.append(matrices[..., 0, 0].size)
        return svd(matrices, *args, **options)

    monkeypatch.setattr(np.linalg, "svd", counted)
    return decomposed


def test_a_long_chain_takes_no_svd_for_each_state(decomposed):
    a = np.eye(40, k=1) + np.eye(40, k=-1)
    data = a - np.diag(a.sum(axis=1)), np.eye(40), np.diag(np.eye(40)[0]), np.eye(40)
    assert_close(one_node(*data).gain(), control.lqr(*data, method="scipy")[0], 1e-9)
    assert sum(decomposed) < 5


def test_a_large_stiff_node_takes_no_svd_for_each_pole(decomposed):
    n, T = 60, rotation(60, 0)
    data = T @ np.diag(-np.logspace(-1, 4, n)) @ T.T, T[:, :2], np.ones((n, n)), np.eye(2)
    lqr = one_node(*data)
    assert_close(lqr.gain(), control.lqr(*data, method="scipy")[0], 1e-8)
    assert lqr.poles().real.max() < 0 and sum(decomposed) < 5


@pytest.mark.parametrize("network", [np.ones((3, 3)), np.diag([1.0, 2, -1]) + 0.5])
def test_a_few_large_nodes_take_no_product_for_each_entry(network, monkeypatch):
    monkeypatch.delattr("graphon_control.numerics.spectral.eigenpairs._weighted_outer")
    a, d, b = np.random.default_rng(0).normal(size=(3, 5, 5))
    lqr = GraphonLQR(GraphonSystem(network, a + d * W, b[:, :2], coupling="adjacency"), 1)
    plant = np.kron(np.eye(3), a) + np.kron(network, d), np.kron(np.eye(3), b[:, :2])
    assert_close(lqr.gain(), control.lqr(*plant, np.eye(15), np.eye(6), method="scipy")[0], 1e-9)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("n", [6, 30])
def test_a_triple_pole_on_the_boundary_is_marginal(n, discrete):
    a = np.diag(np.r_[0, 0, 0, 1e-3, -np.linspace(2e-3, 1, n - 4)] + discrete)
    a[0, 1] = a[1, 2] = 1
    a = (rotation(n, 1) @ a @ rotation(n, 1).T)[None]
    sides = stability.sides(a, np.linalg.eigvals(a), discrete)
    assert sorted(sides[0]) == [-1] * (n - 4) + [0, 0, 0, 1]


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("solver", [by_squaring, BySchur()])
def test_lyapunov_solvers(solver, discrete):
    a, m = np.random.default_rng(3).normal(size=(2, 5, 5))
    a, m = a / 6 - (not discrete) * np.eye(5), m + m.T
    exact = (control.dlyap if discrete else control.lyap)(a.T, m, method="scipy")
    with np.errstate(all="ignore"):
        stable, unstable = solver(np.stack([a, a + 2 * np.eye(5)]), np.stack([[m], [m]]), discrete)
    assert_close(stable[0], exact, 1e-13)
    assert np.isnan(unstable).all()


def test_compensated_products_keep_more_digits():
    left, right = np.random.default_rng(0).normal(size=(2, 7, 7))
    product = Compensated.of(left) @ Compensated.of(right)
    with mp.workdps(40):
        left, right, high, low = (mp.matrix(x) for x in (left, right, product.high, product.low))
        assert mp.norm(left * right - high - low, 1) < 1e-21


@pytest.mark.parametrize("dt", [0, True])
def test_a_finite_horizon_is_not_solved_twice(dt, monkeypatch):
    durations, back = [], Stepper.back

    def counted(stepper, riccati, duration):
        durations.append(duration)
        return back(stepper, riccati, duration)

    monkeypatch.setattr(Stepper, "back", counted)
    lqr = GraphonLQR(GraphonSystem([[1.0]], np.eye(2, k=1) * W, cases.LAST, dt=dt), 1, horizon=12)
    lqr.cost([1, 2])
    assert sum(durations) == 2 * 12  # the solution, and the check of its round-off
    durations.clear()
    lqr.simulate([1, 2], [0, 3, 3, 4, 12])
    assert sum(durations) == 12


@pytest.mark.parametrize("rate", [1e3, 1e12])
def test_a_finite_gramian_keeps_the_slow_mode_of_a_stiff_loop(rate):
    gramian = finite_gramian(np.diag([-rate, -1]), np.eye(2), 1.0, False)
    assert_close(gramian.diagonal() * [rate, 1], [0.5, -np.expm1(-2) / 2], 1e-14)


@pytest.mark.parametrize("discrete", [False, True])
def test_a_mode_of_zero_weight_may_overflow_in_a_finite_gramian(discrete):
    closed = np.diag([3.0, discrete - 0.5])
    with np.errstate(all="ignore"):
        gramian = finite_gramian(closed, np.diag([0.0, 1]), 5001, discrete)
    assert_close(gramian, np.diag([0, 4 / 3 if discrete else 1]), 1e-14)

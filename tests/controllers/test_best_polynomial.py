"""The polynomial of `hops=` against linear programming, and against plain interpolation."""

import pickle
import warnings

import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import design, random_state, vector_data
from helpers.references import Full, operator
from numpy.polynomial import chebyshev
from scipy.linalg import block_diag, eigh
from scipy.optimize import linprog

from graphon_control import GraphonWarning, SpectralApproximation
from graphon_control.numerics.choice import Path

KARATE, HUBS = nx.karate_club_graph(), nx.barabasi_albert_graph(200, 2, seed=1)
SWING = {
    "A": [[[0, 1], [0, -0.1]], [[0, 0], [-1, 0]]],
    "B": [[[0], [1]]],
    "Q": [np.diag([0, 1]), np.diag([1, 0])],
}


def bound(lqr, hops, rank=0):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The cost bound is infinite", GraphonWarning)
        return SpectralApproximation(lqr, rank, hops=hops).cost_bound


def least_bound(eigenvalues, data, degree, discrete=False):
    """For R = 1, a ratio of at most c confines each gain to an interval. Bisect on c."""
    a, b, q = (np.polynomial.polynomial.polyval(eigenvalues, data.get(k, [1])) for k in "ABQ")
    drift = (a * a - 1 + q * b * b) / 2 if discrete else a
    riccati = (drift + np.sqrt(np.maximum(drift**2 + b * b * q, 0))) / b**2
    basis = chebyshev.chebvander(eigenvalues / abs(eigenvalues).max(), degree)
    costly, low, high = riccati > 1e-6, -20.0, 20.0
    for _ in range(20):
        cost = (1 + np.exp((low + high) / 2)) * riccati
        if discrete:
            square, half, constant = 1 + cost * b * b, cost * a * b, q + cost * (a * a - 1)
        else:
            square, half, constant = 1, cost * b, q + 2 * cost * a
        width = np.sqrt(np.maximum(half**2 - square * constant, 0))
        limits = np.r_[costly * (half + width) / square, costly * (width - half) / square]
        found = linprog(np.zeros(degree + 1), np.r_[basis, -basis], limits, bounds=(None, None))
        low, high = (low, (low + high) / 2) if found.success else ((low + high) / 2, high)
    return 1 + np.exp(high)


@pytest.mark.parametrize("graph, slack", [(KARATE, 1e-3), (HUBS, 0.03)], ids=["few", "many"])
@pytest.mark.parametrize(
    "data, coupling, dt, rank",
    [
        ({"A": [0, -1], "Q": [1]}, "laplacian", 0, 0),
        ({"A": [0, -1], "Q": [0, 1]}, "laplacian", 0, 0),
        ({"A": [0.2, 1], "B": [1, 0.5], "Q": [1, 0.5]}, "spectral", 0, 2),
        ({"A": [0.5, 1], "B": [1, 0.3], "Q": [1]}, "spectral", True, 0),
        ({"A": [1], "B": [-0.8, 1], "Q": [1]}, "spectral", 0, 0),
    ],
    ids=["damped", "consensus", "rank 2", "sampled", "b vanishes in a gap"],
)
def test_scalar_nodes_get_the_least_bound(data, coupling, dt, rank, graph, slack):
    values = np.linalg.eigvalsh(operator(graph, coupling))
    dropped = values[np.argsort(-abs(values))[rank:]]
    best = least_bound(dropped, data, 2, dt)
    found = bound(design(graph, data, coupling, dt=dt), 2, rank)
    assert found - 1 == pytest.approx(best - 1, rel=slack)


def test_b_may_vanish_between_close_eigenvalues():
    values = np.linalg.eigvalsh(operator(HUBS, "spectral"))
    data = {"A": [0.2], "B": [-values[150:152].mean(), 1], "Q": [1]}
    found = bound(design(HUBS, data, "spectral"), 1)
    assert found == pytest.approx(least_bound(values, data, 1), rel=0.03)


@pytest.mark.parametrize("share, degree", [(0.02, 1), (0.02, 3), (0.999, 4)])
def test_b_may_nearly_vanish_on_an_eigenvalue(share, degree):
    """The best law is then barely stable there, and its bound is above 100,000."""
    values = np.linalg.eigvalsh(operator(HUBS, "spectral"))
    root = values[160] + share * (values[161] - values[160])
    data = {"A": [0.2], "B": [-root, 1], "Q": [1]}
    found = bound(design(HUBS, data, "spectral"), degree)
    assert found == pytest.approx(least_bound(values, data, degree), rel=0.01)


def interpolated_bound(w, data, degree, horizon, dt):
    """The bound of the gain that is optimal at the Chebyshev points of the spectrum's range."""
    values = np.linalg.eigvalsh(w)
    points = values[0] + np.ptp(values) * (chebyshev.chebpts1(degree + 1) + 1) / 2
    anchors = [Full(np.array([[point]]), data, horizon, dt) for point in points]
    lagrange = np.linalg.inv(np.vander(points, increasing=True))
    shares = np.tensordot(lagrange.T, [np.linalg.matrix_power(w, j) for j in range(degree + 1)], 1)
    full = Full(w, data, horizon, dt)
    cost = full.cost_matrix(lambda t: sum(np.kron(s, a.gain(t)) for s, a in zip(shares, anchors)))
    return eigh(cost, full.riccati(), eigvals_only=True)[-1]


@pytest.mark.parametrize(
    "data, dt, horizon",
    [
        ({"A": [-0.5, 2], "Q": [1]}, 0, 2.0),
        ({"A": [0.5, 1], "Q": [1], "N": [0.2]}, True, 70),
        (vector_data(1), 0, None),
        (vector_data(2), True, None),
        (vector_data(5, 3, 2), True, 6),
    ],
)
def test_the_fit_beats_interpolation(data, dt, horizon):
    graph = nx.path_graph(8)
    plain = interpolated_bound(operator(graph, "spectral"), data, 2, horizon, dt)
    assert bound(design(graph, data, "spectral", dt=dt, horizon=horizon), 2) - 1 < 0.9 * (plain - 1)


@pytest.mark.parametrize(
    "graph, data, coupling, options",
    [
        (nx.cycle_graph(240), {"A": [0], "Q": [0.1, 0, 1]}, "spectral", {}),
        (HUBS, {"A": [0, -1], "Q": [0, 1]}, "laplacian", {"horizon": 3.0}),
        (HUBS, SWING, "laplacian", {}),
        (KARATE, vector_data(2), "spectral", {"dt": True}),
        (KARATE, SWING, "normalized_laplacian", {"dt": True, "horizon": 5}),
    ],
)
def test_more_hops_are_never_worse(graph, data, coupling, options):
    lqr = design(graph, data, coupling, **options)
    bounds = [bound(lqr, hops) for hops in range(1, 5)]
    assert bounds == sorted(bounds, reverse=True)
    assert bounds[-1] < bounds[0] < np.inf


def test_a_fitted_law_leaves_the_common_angle_alone():
    local = SpectralApproximation(design(HUBS, SWING, "laplacian"), hops=2)
    assert local.cost(np.tile([1, 0], 200)) == pytest.approx(0, abs=1e-20)
    assert abs(local.control(np.tile([1, 0], 200))).max() < 1e-12


def test_few_eigenvalues_are_matched_exactly():
    lqr = design(nx.star_graph(9), {"A": [0.3, 1], "Q": [1]}, "spectral")
    local = SpectralApproximation(lqr, hops=4)
    assert_close(local.gain(), lqr.gain(), 1e-12)
    assert len(local.gain_polynomial().coefficients) == 5
    assert_close((2 * local.gain_polynomial())(0.4), 2 * local.gain_polynomial()(0.4), 1e-14)


def test_the_methods_for_large_nodes():
    """Idle states and inputs pad the node: to 5 states for squaring, to 8 by 8 for a plain fit."""
    graph = nx.path_graph(7)
    data = vector_data(1)

    def padded_bound(states, inputs):
        x = np.eye(states - 2)
        u = np.eye(inputs - 1)
        idle = {"A": -x, "B": np.zeros((len(x), len(u))), "Q": x, "R": u}
        idle["N"] = idle["B"]
        padded = {
            name: [block_diag(c, idle[name] * (power == 0)) for power, c in enumerate(data[name])]
            for name in idle
        }
        return bound(design(graph, padded, "spectral"), 1)

    least = bound(design(graph, data, "spectral"), 1)
    plain = interpolated_bound(operator(graph, "spectral"), data, 1, None, 0)
    assert padded_bound(5, 1) == pytest.approx(least, rel=1e-7)
    assert least <= padded_bound(8, 8) < plain


@pytest.mark.parametrize(
    "data, coupling",
    [
        ({"A": [0, -1], "Q": [0, 1]}, "laplacian"),
        ({"A": [1], "B": [-0.8, 1], "Q": [1]}, "spectral"),
    ],
)
def test_products_find_the_same_law(data, coupling, without):
    exact = SpectralApproximation(design(HUBS, data, coupling, method="eig"), hops=2)
    x = random_state(200)
    control, cost = exact.control(x), exact.cost(x)
    without(Path.EIGENPAIRS)
    free = SpectralApproximation(design(HUBS, data, coupling, method="matrix-free"), hops=2)
    assert_close(free.control(x), control, 1e-9)
    assert_close(free.cost(x), cost, 1e-9)


@pytest.mark.parametrize("horizon", [None, 2.0])
def test_a_fitted_law_pickles(horizon):
    local = SpectralApproximation(design(KARATE, {"A": [0, 1], "Q": [1]}, horizon=horizon), hops=2)
    x = random_state(34)
    cost = local.cost(x)
    assert_close(pickle.loads(pickle.dumps(local)).cost(x), cost, 1e-12)

import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import PAPER, design, random_network, random_state, vector_data
from helpers.references import Full, operator
from scipy.linalg import eigh

from graphon_control import GraphonWarning, InputError, SpectralApproximation, graphons

NETWORK = 0.4 * random_network(6, seed=3)
GENERAL = {"A": [0.2, 1], "B": [1, 0.3], "Q": [1, 0.5], "R": [2, 0, 1], "Qf": [1, 0.5], "N": [0.2]}
CASES = {
    "scalar, finite": (GENERAL, 0, 1.5),
    "scalar, infinite": (GENERAL, 0, None),
    "sampled, finite": (GENERAL, True, 8),
    "sampled, infinite": (GENERAL, True, None),
    "vector, finite": (vector_data(4), 0, 1.0),
    "vector, infinite": (vector_data(4), 0, None),
    "vector, sampled": (vector_data(4), True, 5),
}


def truncated_gain(w, data, rank, horizon, discrete):
    """The paper's approximate gain: the optimal one of the truncated network."""
    values, vectors = np.linalg.eigh(w)
    keep = np.argsort(-abs(values))[:rank]
    return Full(
        (vectors[:, keep] * values[keep]) @ vectors[:, keep].T, data, horizon, discrete
    ).gain


@pytest.mark.parametrize("rank, hops", [(0, None), (2, None), (0, 2), (1, 1)])
@pytest.mark.parametrize("case", CASES)
def test_against_brute_force(case, rank, hops):
    data, dt, horizon = CASES[case]
    w = operator(NETWORK)
    approx = SpectralApproximation(design(NETWORK, data, dt=dt, horizon=horizon), rank, hops=hops)
    full = Full(w, data, horizon, dt)
    gain = approx.gain if hops else truncated_gain(w, data, rank, horizon, dt)
    x0, times = random_state(len(full.A)), np.array([0, 1, 4]) if dt else np.array([0, 0.3, 1])
    assert_close(approx.gain(times[1]), gain(times[1]), 1e-9)
    assert_close(approx.control(x0, times[1]), -gain(times[1]) @ x0, 1e-9)
    response, states = approx.simulate(x0, times), full.states(x0, times, gain)
    assert_close(response.states, states, 1e-8)
    assert_close(response.inputs, full.inputs(states, times, gain), 1e-8)

    cost = full.cost_matrix(gain)
    assert_close(approx.cost(x0), x0 @ cost @ x0 / 6, 1e-8)
    assert_close(approx.cost_bound, eigh(cost, full.riccati(), eigvals_only=True)[-1], 1e-8)

    ratios, (values, vectors) = approx.eigendirection_ratios(times), np.linalg.eigh(w)
    assert len(ratios.eigenvalues) == 6 - rank
    direction = vectors[:, abs(values - ratios.eigenvalues[0]).argmin(), None]
    starts = np.kron(direction, np.eye(len(x0) // 6)).T
    top, bottom = (
        np.linalg.norm([full.states(x, times, k) for x in starts], axis=(0, 1))
        for k in (gain, None)
    )
    assert_close(abs(ratios.ratios[0]), top / bottom, 1e-8)

    x = x0.reshape(6, -1)
    exchanged = [(np.linalg.matrix_power(w, j + 1) @ x)[3] for j in range(hops or 0)]
    local = approx.local_controller(3).control(x[3], approx.eigenstates(x), exchanged=exchanged)
    assert_close(np.ravel(local), approx.control(x)[3], 1e-10)


@pytest.mark.parametrize(
    "B, expected", [([1], [1.0562290033, 0.5109677362]), ([1, 0.5], [0.8902021446, 0.3711152922])]
)
def test_ratios_of_the_papers_example(B, expected):
    lqr = design(graphons.sinusoidal(), {**PAPER, "B": B}, horizon=1.0)
    ratios = SpectralApproximation(lqr, 0).eigendirection_ratios([0.25, 1])
    np.testing.assert_allclose(ratios.ratios, [expected] * 2, atol=1e-10, rtol=0)


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("horizon", [None, 1200.0])
def test_ratios_where_both_states_underflow(horizon, n):
    lqr = design([[0.01]], {"A": [-np.eye(n), 1], "B": [np.eye(n)], "Q": [1]}, horizon=horizon)
    approx = SpectralApproximation(lqr, 0)
    assert not lqr.simulate(np.ones(n), [1000]).states.any()
    rate = (0.01 - np.sqrt(2)) + np.sqrt(0.99**2 + 1)
    assert approx.eigendirection_ratios([1000]).ratios.item() == pytest.approx(
        np.exp(1000 * rate), rel=1e-8
    )


@pytest.mark.parametrize("horizon", [None, 1.0])
def test_the_bound_holds_and_is_attained(horizon):
    lqr = design(nx.karate_club_graph(), PAPER, horizon=horizon)
    approx = SpectralApproximation(lqr, 3)
    states, eigenvectors = random_state(34, 300), lqr.system.spectrum().eigenfunctions()
    assert (approx.cost(states) <= approx.cost_bound * lqr.cost(states)).all()
    worst = (approx.cost(eigenvectors) / lqr.cost(eigenvectors)).max()
    assert worst == pytest.approx(approx.cost_bound, rel=1e-12)
    assert approx.compare().gain_error > 1e-3


@pytest.mark.parametrize("hops", [None, 1])
@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-7])
def test_tol_picks_the_smallest_rank(tol, hops):
    lqr = design(nx.karate_club_graph(), PAPER, horizon=1.0)
    approx = SpectralApproximation(lqr, tol=tol, hops=hops)
    assert approx.cost_bound <= 1 + tol
    bounds = approx.cost_bound_by_rank(approx.rank)
    assert (bounds[:-1] > 1 + tol).all()
    assert bounds[-1] == pytest.approx(approx.cost_bound, rel=1e-12)


def test_repeated_eigenvalues():
    lqr = design(nx.petersen_graph(), PAPER)  # eigenvalues 3, -2 four times, 1 five times
    with pytest.warns(GraphonWarning, match="splits the repeated eigenvalue -0.2.*rank=1 or 5"):
        SpectralApproximation(lqr, 3).gain()
    ranks = {SpectralApproximation(lqr, tol=tol).rank for tol in np.logspace(-6, 0, 25)}
    assert ranks == {0, 1, 5, 10}


def test_an_unstable_direction_is_named():
    data = {"A": [-0.5, 1], "Q": [0.1]}
    lqr = design(np.diag([2, 1, -0.8, 0.1]), data, "adjacency")
    approx = SpectralApproximation(lqr, 0)
    with pytest.warns(GraphonWarning, match="unstable the direction with eigenvalue 2. Use rank=2"):
        assert approx.cost_bound == np.inf
    with pytest.warns(GraphonWarning, match="unstable"):
        assert approx.cost([0, 1, 0, 0]) == np.inf
    assert np.isfinite(approx.cost([0, 0, 1, 1]))
    assert SpectralApproximation(lqr, 2).cost_bound < 1.1


@pytest.mark.parametrize("hops", [None, 2])
@pytest.mark.parametrize("network", [NETWORK, nx.star_graph(5), nx.empty_graph(6)])
def test_a_rank_above_the_graphons_is_optimal(network, hops):
    lqr, x = design(network, PAPER, horizon=1.0), random_state(6)
    approx = SpectralApproximation(lqr, 99, hops=hops)
    assert approx.rank == lqr.system.spectrum().rank
    assert approx.cost_bound == pytest.approx(1, abs=1e-11)
    assert (approx.operator_error, approx.l2_error) == (0, 0)
    assert_close(approx.gain(), lqr.gain(), 1e-12)
    assert_close(approx.cost(x), lqr.cost(x), 1e-11)
    np.testing.assert_allclose(approx.eigendirection_ratios().ratios, 1, rtol=1e-11)


def test_the_truncated_graphon():
    approx = SpectralApproximation(design(NETWORK, PAPER), 2)
    error = (NETWORK - approx.truncated_graphon.adjacency) / 6
    assert approx.operator_error == pytest.approx(np.linalg.norm(error, 2))
    assert approx.l2_error == pytest.approx(np.linalg.norm(error))
    assert np.linalg.matrix_rank(approx.truncated_graphon.adjacency) == 2


@pytest.mark.parametrize("data", [{"A": [-0.5, 1], "Q": [1]}, vector_data(4)])
def test_hops_use_near_nodes_only(data):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 6))
    approx = SpectralApproximation(design(graph, data, "spectral"), hops=2)
    gain, n = approx.sparse_gain(), len(np.atleast_2d(data["A"][0]))
    assert_close(gain.toarray(), approx.gain(), 1e-13)
    rows, columns = gain.nonzero()
    assert nx.floyd_warshall_numpy(graph)[rows, columns // n].max() == 2
    w, terms = operator(graph, "spectral"), enumerate(approx.gain_polynomial().coefficients)
    assert_close(
        sum(np.kron(np.linalg.matrix_power(w, j), c) for j, c in terms), approx.gain(), 1e-13
    )


def test_more_hops_lose_less():
    lqr = design(
        nx.watts_strogatz_graph(80, 4, 0.1, seed=1), {"A": [-0.5, 1], "Q": [1]}, "spectral"
    )
    bounds = [SpectralApproximation(lqr, hops=hops).cost_bound for hops in (1, 2, 4, 20)]
    assert bounds == sorted(bounds, reverse=True)
    assert bounds[1] < 1.001 and bounds[-1] < 1 + 1e-12


def test_hops_leave_a_costless_mode_alone():
    lqr = design(nx.cycle_graph(12), {"A": [0, -1], "Q": [0, 1]}, "laplacian")
    approx = SpectralApproximation(lqr, hops=2)
    assert approx.poles()[-1] == 0
    assert 1 < approx.cost_bound < 1.5


@pytest.mark.parametrize("options", [{}, {"rank": 1, "tol": 0.1}, {"rank": -1}, {"hops": 1.5}])
def test_bad_options(options):
    with pytest.raises(InputError):
        SpectralApproximation(design(NETWORK, PAPER), **options)


def test_no_auxiliary_law():
    lqr = design(nx.complete_graph(4), {"A": [1], "B": [0, 1], "Q": [1]}, "adjacency")
    with pytest.raises(InputError, match="no solution at eigenvalue 0"):
        SpectralApproximation(lqr, 1).gain()
    assert_close(SpectralApproximation(lqr, 1, hops=0).gain(), lqr.gain(), 1e-12)

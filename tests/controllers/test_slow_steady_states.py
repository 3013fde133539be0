"""Steady states of plants with a tiny leak, a conserved quantity or a very slow mode."""

import mpmath
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import heat, random_state
from scipy import sparse
from scipy.sparse.linalg import spsolve

from graphon_control import (
    AccuracyWarning,
    GraphonLQR,
    GraphonSystem,
    InputError,
    StepGraphon,
    W,
    per_node,
)

METHODS = pytest.mark.parametrize("method", ["auto", "dense", "matrix-free"])


def leaky_rod(leak, **options):
    return GraphonLQR(heat(10, -W - per_node({9: leak}, default=0)), Q=W, **options)


def leaky_rod_steady_state(leak):
    """Under a load of 1, u = -A x - 1. So (Q + AᵀA) x = -Aᵀ1, whatever the uniform reference."""
    with mpmath.workdps(80):
        laplacian = mpmath.matrix(nx.laplacian_matrix(nx.path_graph(10)).toarray().tolist())
        A = -laplacian
        A[9, 9] -= mpmath.mpf(leak)
        return np.array(
            list(mpmath.lu_solve(laplacian + A.T * A, -A.T * mpmath.ones(10, 1))), float
        )


@METHODS
@pytest.mark.parametrize("leak", [2**-20, 2**-36])
def test_a_tiny_leak_takes_the_load(leak, method):
    state = leaky_rod(leak, method=method).track(20, load=1).steady_state
    assert_close(state, leaky_rod_steady_state(leak), 1e-12)
    assert leak != 2**-20 or state[0].round(2) == 1696632.58


def test_a_leak_that_rounding_blurs_gets_a_warning_that_covers_it():
    with pytest.warns(AccuracyWarning, match="leak is tiny"):
        tracker = leaky_rod(1e-11).track(20, load=1)
    estimate = tracker.diagnostics.error_estimate
    assert_close(tracker.steady_state, leaky_rod_steady_state(1e-11), estimate)
    assert estimate < 1e-4


def test_a_tiny_leak_is_seen_by_products_too():
    """The leak takes nearly all the load, since the mean costs nothing."""
    graph, leak = nx.random_regular_graph(6, 4000, 0), 2**-30
    system = GraphonSystem(graph, -W - leak, per_node({0: 2}, default=1), coupling="laplacian")
    tracker = GraphonLQR(system, Q=W, tol=1e-8).track(20, load=1)
    assert tracker.diagnostics.products > 0
    assert_close(tracker.steady_state, np.full(4000, 1 / leak), 1e-8)


def test_a_far_steady_state_costs_a_response_digits_and_says_so():
    tracker = leaky_rod(2**-36).track(20, load=1)
    with pytest.warns(AccuracyWarning, match="very far away"):
        tracker.simulate(np.zeros(10), [1])
    with pytest.warns(AccuracyWarning, match="very far away"):
        tracker.control(np.zeros(10))


@METHODS
def test_a_steady_state_at_zero_is_not_refused(method):
    tracker = GraphonLQR(heat(5, actuated=[0]), 1, method=method).track(np.linspace(-1, 1, 5))
    assert abs(tracker.steady_state).max() < 1e-15


@pytest.mark.parametrize("size", [3000, 20_000])
def test_a_long_rod_settles_at_the_mean_of_its_reference(size):
    tracker = GraphonLQR(heat(size, actuated=[0]), 1).track(np.linspace(20, 22, size))
    assert_close(tracker.steady_state, np.full(size, 21), 1e-13)


def test_one_cooler_takes_the_load_of_a_long_rod():
    size = 3000
    tracker = GraphonLQR(heat(size, actuated=[0]), 1).track(
        np.linspace(20, 22, size), load=1 / size
    )
    rise = np.r_[0, np.cumsum(np.arange(size - 1, 0, -1) / size)]
    assert_close(tracker.steady_input, [-1], 1e-13)
    assert_close(tracker.steady_state, 21 + rise - rise.mean(), 1e-12)


@pytest.mark.parametrize("size", [8, 500])
def test_a_faint_load_on_a_conserved_quantity_is_refused(size):
    """The inputs only move heat between the nodes."""
    capacities = np.linspace(1, 2, size)
    lqr = GraphonLQR(heat(size, -W * per_node(1 / capacities), B=W), Q=1)
    with pytest.raises(InputError, match="No steady state exists"):
        lqr.track(20, load=1e-8)


@pytest.mark.parametrize("coupling", ["laplacian", "normalized_laplacian"])
def test_the_jump_at_a_laplacians_zero_is_exact_by_products(coupling):
    """On the rest of the spectrum the state is the load over 1 + λ."""
    size = 20_000
    graph = nx.path_graph(size)
    graph.remove_edge(4999, 5000)
    load = np.random.default_rng(0).uniform(size=size)
    tracker = GraphonLQR(GraphonSystem(graph, -W, coupling=coupling), Q=W).track(20, load=load)
    normalized = coupling != "laplacian"
    matrix = (nx.normalized_laplacian_matrix if normalized else nx.laplacian_matrix)(graph)
    shape = np.sqrt([degree for _, degree in graph.degree]) ** normalized
    parts = np.array([np.arange(size) < 5000, np.arange(size) >= 5000]) * shape
    parts /= np.linalg.norm(parts, axis=1, keepdims=True)
    rest = load - matrix @ np.full(size, 20.0) - parts.T @ (parts @ load)
    expected = 20 + spsolve(sparse.csc_array(matrix + sparse.identity(size)), rest)
    assert_close(tracker.steady_state, expected, 1e-10)
    assert tracker.diagnostics.products < 200


def test_a_pole_beside_the_spectrum_gives_way_to_sparse_factors(lanczos_steps):
    """Here the state is the load over 2 λ."""
    lanczos_steps(100)
    size = 12_000
    state = np.cumsum(np.cumsum(random_state(size)).round())
    state -= state.mean()
    load = 2 * nx.laplacian_matrix(nx.path_graph(size)) @ state
    assert_close(GraphonLQR(heat(size), Q=W**2).track(0, load=load).steady_state, state, 1e-8)


@pytest.mark.parametrize("link", [1e-9, 1e-14])
def test_a_weak_link_does_not_blur_the_jump(link):
    graph = nx.path_graph(10)
    graph.edges[4, 5]["weight"] = link
    load, laplacian = np.repeat([1.0, 0], 5), nx.laplacian_matrix(graph).toarray()
    tracker = GraphonLQR(GraphonSystem(graph, -W, coupling="laplacian"), W).track(4, load=load)
    assert_close(
        tracker.steady_state, 4 + np.linalg.solve(laplacian + np.eye(10), load - 0.5), 1e-10
    )


def test_a_platoon_holds_its_speed_if_one_car_counts_in_feet():
    def steady_state(units):
        to, back = per_node(units), per_node(1 / units)
        A = np.eye(2, k=1) - per_node([0.1, 0.2, 0.3]) * np.diag([0, 1])
        Q = back * (np.diag([1, 0]) * W + np.diag([0, 1])) * back
        places = np.c_[[0, -10, -20], [20, 20, 20]] * units[:, None]
        lqr = GraphonLQR(heat(3, A, B=to * np.array([[0], [1]])), Q)
        return lqr.track(places).steady_state / units[:, None]

    # The common speed v minimises 3 (v - 20)² + (0.1² + 0.2² + 0.3²) v².
    expected = np.c_[[0, -10, -20], np.full(3, 60 / 3.14)]
    assert_close(steady_state(np.array([1, 1, 1 / 0.3048])), expected, 1e-12)


def test_a_reach_that_fades_below_round_off_gets_a_warning():
    flow = StepGraphon(0.3 * np.eye(30, k=1) + 1.1 * np.eye(30, k=-1), directed="listens")
    lqr = GraphonLQR(GraphonSystem(flow, -W, coupling="laplacian", actuated=[29]), 1)
    with pytest.warns(AccuracyWarning, match="too faintly"):
        lqr.track(np.linspace(20, 22, 30))


def test_products_alone_refuse_a_load_that_nothing_balances():
    graph = nx.disjoint_union(*[nx.random_regular_graph(6, 3000, 0)] * 2)
    system = GraphonSystem(graph, -W, coupling="laplacian", actuated=range(0, 3000, 2))
    with pytest.raises(InputError, match="No steady state exists"):
        GraphonLQR(system, Q=W).track(0, load=1)

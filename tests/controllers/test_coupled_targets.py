"""Targets on coupled plants, by each path, against the full matrices."""

import pickle

import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close, check_following
from helpers.plants import random_state
from helpers.references import Full
from helpers.target_references import steady_point
from scipy import sparse
from scipy.sparse.linalg import spsolve

from graphon_control import (
    ConvergenceError,
    GraphonLQR,
    GraphonSystem,
    InputError,
    StepGraphon,
    W,
    per_node,
)


def unlike_nodes(size, dt=0, **options):
    """A directed plant with inputs at two nodes in three, and its full matrices."""
    rng = np.random.default_rng(size)
    arcs = StepGraphon(nx.gnm_random_graph(size, 3 * size, 0, True), directed="drives")
    leak, weights = rng.uniform(0.1, 0.5, size), rng.uniform(1, 3, size)
    actuated = [node for node in reversed(range(size)) if node % 3]
    A = 0.3 * W - per_node(leak + (not dt))
    system = GraphonSystem(arcs, A, coupling="spectral", dt=dt, actuated=actuated)
    plant, Q, R = system.to_statespace(), np.diag(weights), 0.5 * np.eye(len(actuated))
    horizon = options.get("horizon")
    lqr = GraphonLQR(system, per_node(weights), 0.5, N=0.2, Qf=2 * bool(horizon), **options)
    N, Qf = 0.2 * np.eye(size)[:, actuated], 2 * np.eye(size)
    return lqr, Full.of(size, plant.A, plant.B, Q, R, N, Qf, horizon, bool(dt))


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize(("size", "method"), [(9, "dense"), (350, "matrix-free")])
def test_the_steady_state_is_the_cheapest(size, method, dt):
    lqr, full = unlike_nodes(size, dt)
    reference, load = random_state(2, size)
    tracker, (state, inputs) = lqr.track(reference, load=load), steady_point(full, reference, load)
    assert tracker.diagnostics.method == method
    assert_close(tracker.steady_state, state, 1e-10)
    assert_close(tracker.steady_input, inputs, 1e-10)
    if size == 9:
        response = tracker.simulate(load, [100], nodes=[0, 8])
        assert_close(response.states[:, 0], state[[0, 8]], 1e-10)
        assert_close(response.inputs[:, 0], inputs[:1], 1e-10)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("method", ["auto", "matrix-free"])
def test_a_reference_in_time(method, dt):
    lqr, full = unlike_nodes(6, dt, horizon=6, method=method)
    tracker = check_following(lqr, full, *random_state(2, 6, 5))
    assert tracker.diagnostics.method == {"auto": "dense"}.get(method, method)
    x = random_state(6)
    assert_close(pickle.loads(pickle.dumps(tracker)).control(x, 1), tracker.control(x, 1), 1e-12)


@pytest.mark.parametrize("graph", [nx.path_graph(500), nx.random_regular_graph(4, 500, 0)])
def test_consensus_with_few_inputs_is_nearest_to_the_reference(graph):
    """With two inputs, the steady states are a line plus any mean."""
    system = GraphonSystem(graph, A=-W, coupling="laplacian", actuated=[0, 300])
    (reference, load), laplacian = random_state(2, 500), nx.laplacian_matrix(graph, range(500))
    grounded = sparse.csc_array(laplacian, dtype=float)[1:, 1:]
    order = list(graph)
    fed = load - load.sum() * np.eye(500)[0]
    shifted = np.eye(500)[300] - np.eye(500)[0]
    base, line = (np.r_[0, spsolve(grounded, each[1:])] for each in (fed, shifted))
    share = -(line @ laplacian @ (base - reference) + load.sum()) / (line @ laplacian @ line + 2)
    state = base + share * line
    tracker = GraphonLQR(system, Q=W).track(reference[order], load=load[order])
    assert_close(tracker.steady_state, (state + (reference - state).mean())[order], 1e-9)
    assert_close(tracker.steady_input, [-load.sum() - share, share], 1e-9)


@pytest.mark.parametrize("size", [10, 500])
def test_a_load_on_a_part_without_inputs_is_refused(size):
    graph = nx.disjoint_union(*[nx.random_regular_graph(4, size // 2, 0)] * 2)
    lqr = GraphonLQR(GraphonSystem(graph, A=-W, coupling="laplacian", actuated=[0]), Q=W)
    with pytest.raises(InputError, match="No steady state exists"):
        lqr.track(0, load=1)


def test_a_disturbance_where_the_gain_is_known_by_products_only():
    graph, x0 = nx.random_regular_graph(3, 1600, 0), random_state(1600)
    system = GraphonSystem(graph, A=0.5 * W, coupling="spectral", dt=1)
    # One weight differs by round-off, which makes the problem coupled.
    weights = per_node({0: 1 + 1e-15}, default=1)
    ours, exact = (
        GraphonLQR(system, Q).simulate(x0, [2], disturbance=1 + x0) for Q in (weights, 1)
    )
    assert_close(ours.states, exact.states, 1e-9)
    assert_close(ours.inputs, exact.inputs, 1e-9)


@pytest.mark.parametrize("horizon", [None, 2])
def test_a_plant_at_rest_stays_there(horizon):
    lqr, rest = unlike_nodes(9, horizon=horizon, method="matrix-free")[0], np.zeros(9)
    for controller in (lqr, lqr.track(0)):
        assert not controller.control(rest).any()
        assert controller.cost(rest) == 0
        assert not controller.simulate(rest, [1]).states.any()


@pytest.mark.parametrize("dt", [0, 1])
def test_even_steps_follow_a_reference_exactly(dt):
    lqr, full = unlike_nodes(75, dt, horizon=6)
    tracker = check_following(lqr, full, *random_state(2, 75, 5))
    assert tracker.diagnostics.method == "dense"


@pytest.mark.parametrize(
    ("a", "Q", "R", "dt", "horizon"),
    [
        (-1, 1, 1, 0, 3),
        (2, 0, 1, 0, 30),
        (2, 1, 1e-3, 0, 5),
        (1.5, 0, 1, 1, 301),
        (0.5, 1, 1e-4, 1, 999),
    ],
)
def test_hundreds_of_rough_samples_on_a_small_plant(a, Q, R, dt, horizon):
    """The same plant, written as a coupled one and not. Uneven times, with a step among them."""
    rng, graph = np.random.default_rng(0), nx.random_regular_graph(3, 60, 0)
    inner = rng.uniform(0, horizon, 200)
    times = np.unique(np.r_[0, inner.round() if dt else [*inner, inner[0] + 1e-10], horizon])
    reference, load, x0 = *random_state(2, 60, len(times)), random_state(60)
    system = GraphonSystem(graph, A=a + 0.2 * W, coupling="spectral", dt=dt)
    ours, exact = (
        GraphonLQR(system, Q, weight, Qf=1, horizon=horizon).track(reference, times, load=load)
        for weight in (per_node({0: R * (1 + 1e-15)}, default=R), R)
    )
    assert_close(ours.cost(x0), exact.cost(x0), 1e-9)
    first, second = (each.simulate(x0, [1, 2, horizon]) for each in (ours, exact))
    assert_close(first.states, second.states, 1e-9)
    assert_close(first.inputs, second.inputs, 1e-9)


def test_a_node_that_overflows_out_of_reach_gets_a_clear_error():
    system = GraphonSystem(nx.empty_graph(3), A=per_node([5, -1, -1]), actuated=[1, 2])
    with pytest.raises(ConvergenceError, match="shorten the horizon"):
        GraphonLQR(system, 1, horizon=200).track(1).cost(np.ones(3))

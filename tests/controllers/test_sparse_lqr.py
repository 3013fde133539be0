"""SparseLQR against separate Lyapunov and Riccati solves on the full matrices."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.compare import assert_close
from helpers.plants import random_state
from scipy import linalg

from graphon_control import (
    AccuracyWarning,
    ConvergenceError,
    GraphonLQR,
    GraphonSystem,
    GraphonWarning,
    InputError,
    SparseLQR,
    SpectralApproximation,
    StepGraphon,
    TooLargeError,
    W,
    graphons,
    per_node,
)
from graphon_control.synthesis.sparse import pattern, tuning

PUSH, SPRING = np.array([[0], [1]]), np.array([[0, 0], [1, 0]])
PATH = nx.path_graph(6)
ARCS = nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 3)])


def simple(graph=PATH, **options):
    return GraphonLQR(GraphonSystem(graph, A=W - 0.5, coupling="adjacency"), Q=1, **options)


def cost_matrix(lqr, gain, r=1, cross=0):
    """For Q = I, R = r I, and N = cross B."""
    plant = lqr.system.to_statespace()
    closed, mixed = plant.A - plant.B @ gain, cross * plant.B @ gain
    weight = np.eye(len(closed)) + r * gain.T @ gain - mixed - mixed.T
    poles = np.linalg.eigvals(closed)
    if lqr.system.dt:
        assert abs(poles).max() < 1
        return linalg.solve_discrete_lyapunov(closed.T, weight)
    assert poles.real.max() < 0
    return linalg.solve_continuous_lyapunov(closed.T, -weight)


def check(local, lqr, mask, covariance, r=1, cross=0):
    """The gain keeps to the mask, and every reported cost is the true one."""
    gain, plant = local.gain(), lqr.system.to_statespace()
    assert np.array_equal(gain != 0, mask)
    assert np.array_equal(local.sparse_gain().toarray(), gain)
    riccati = linalg.solve_discrete_are if lqr.system.dt else linalg.solve_continuous_are
    weights = np.eye(plant.nstates), r * np.eye(plant.ninputs)
    best = riccati(plant.A, plant.B, *weights, s=cross * plant.B)
    cost, x = cost_matrix(lqr, gain, r, cross), random_state(plant.nstates)
    assert_close(local.cost(x), x @ cost @ x / lqr.system.n_nodes, 1e-9)
    assert_close(local.mean_cost_ratio, np.vdot(cost, covariance) / np.vdot(best, covariance), 1e-9)
    assert_close(local.cost_bound, linalg.eigh(cost, best, eigvals_only=True)[-1], 1e-8)


@pytest.mark.parametrize("hops, loss", [(0, 0.0777), (1, 0.0229)])
def test_fifty_masses(hops, loss):
    chain = nx.path_graph(50)
    A = np.array([[0, 1], [-2, 0]]) + SPRING * W
    lqr = GraphonLQR(GraphonSystem(chain, A, PUSH, coupling="adjacency"), Q=1, R=10)
    local = SparseLQR(lqr, hops, covariance=np.diag([0, 1]))
    mask = np.repeat(nx.floyd_warshall_numpy(chain) <= hops, 2, axis=1)
    check(local, lqr, mask, np.diag([0, 1] * 50), r=10)
    assert local.mean_cost_ratio <= 1 + loss


def test_a_stable_gain_is_found_where_the_cut_down_optimum_is_unstable():
    points = np.random.default_rng(0).uniform(0, 10, (100, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    weights = np.exp(-distances) - np.eye(100)
    system = GraphonSystem(weights, np.array([[1, 1], [1, 2]]) + W, PUSH, coupling="adjacency")
    lqr, plant, mask = GraphonLQR(system, Q=1), system.to_statespace(), (distances < 2).repeat(2, 1)
    assert np.linalg.eigvals(plant.A - plant.B @ (lqr.gain() * mask)).real.max() > 1
    local = SparseLQR(lqr, links=distances < 2)
    check(local, lqr, mask, np.eye(200))
    assert local.mean_cost_ratio < 1.14


def plants(dt):
    near = nx.floyd_warshall_numpy(PATH) <= 1
    upstream = nx.floyd_warshall_numpy(ARCS).T <= 1
    common = {"A": 0.5 * W + 0.3, "coupling": "adjacency", "dt": dt}
    unlike = {**common, "A": per_node(np.linspace(0.2, 0.7, 6)) * W}
    return {
        "decoupled": (GraphonSystem(PATH, **common), near),
        "unlike": (GraphonSystem(PATH, **unlike), near),
        "drives": (GraphonSystem(StepGraphon(ARCS, directed="drives"), **common), upstream),
        "listens": (GraphonSystem(StepGraphon(ARCS, directed="listens"), **common), upstream.T),
        "actuated": (GraphonSystem(PATH, actuated=[4, 1, 2], **common), near[[4, 1, 2]]),
        "input network": (
            GraphonSystem(PATH, B=1 + W / 9, input_network=nx.star_graph(5), **common),
            near,
        ),
    }


@pytest.mark.parametrize("dt", [0, True])
@pytest.mark.parametrize("name", plants(0))
def test_the_gain_is_a_local_minimum(name, dt):
    system, mask = plants(dt)[name]
    cross = 0 if name == "input network" else 0.3
    lqr, variances = GraphonLQR(system, Q=1, R=2, N=cross), np.arange(1.0, 7)
    local = SparseLQR(lqr, hops=1, covariance=per_node(variances))
    check(local, lqr, mask, np.diag(variances), 2, cross)
    least = np.diag(cost_matrix(lqr, local.gain(), 2, cross)) @ variances
    for row, column in np.argwhere(mask):
        for step in (-0.01, 0.01):
            gain = local.gain()
            gain[row, column] += step
            assert np.diag(cost_matrix(lqr, gain, 2, cross)) @ variances > least


@pytest.mark.parametrize("dt", [0, True])
def test_a_mode_that_needs_a_higher_gain_is_stabilised(dt):
    """Node 0 alone has an input, and sees only itself."""
    system = GraphonSystem(
        StepGraphon([[2.2 * dt + 1 - dt, 1], [-0.6 * dt - 3 * (1 - dt), 1.1]], directed="listens"),
        coupling="adjacency",
        actuated=[0],
        dt=dt,
    )
    lqr = GraphonLQR(system, Q=1)
    check(SparseLQR(lqr, hops=0), lqr, np.array([[True, False]]), np.eye(2))


def test_a_link_carries_the_state_of_its_tail_to_its_head():
    lqr = simple(nx.path_graph("abc"))
    links = nx.DiGraph()
    links.add_nodes_from("cba")
    links.add_edge("a", "c", weight=0)
    mask = np.eye(3, dtype=bool)
    mask[2, 0] = True
    assert np.array_equal(SparseLQR(lqr, links=links).gain() != 0, mask)
    assert np.array_equal(SparseLQR(lqr, links=mask.T).gain() != 0, mask)
    listening = StepGraphon(links, weight=None, directed="listens")
    assert np.array_equal(SparseLQR(lqr, links=listening).gain() != 0, mask.T)


def test_it_is_a_full_controller():
    lqr, x = simple(), random_state(6)
    local = SparseLQR(lqr, hops=1)
    gain, plant = local.gain(), lqr.system.to_statespace()
    closed = plant.A - plant.B @ gain
    assert_close(local.control(x), -gain @ x, 1e-13)
    assert_close(local.simulate(x, [0, 1]).states[:, 1], linalg.expm(closed) @ x, 1e-9)
    assert_close(local.poles(), np.sort(np.linalg.eigvals(closed)), 1e-12)
    assert_close(local.to_statespace().D, -gain, 1e-15)
    assert_close(local.to_iosystem().output(0, [], x), -gain @ x, 1e-13)
    assert_close(local.apply_to(lqr.system).cost(x), local.cost(x), 1e-9)
    assert local.compare(x).cost_error > 0
    assert np.array_equal(pickle.loads(pickle.dumps(local)).gain(), gain)
    assert np.array_equal(SparseLQR(lqr, hops=1).gain(), gain)
    local.sparse_gain().data[:] = 0
    assert np.array_equal(local.gain(), gain)


def test_integral_action_on_local_links_reaches_a_reference():
    local, target = SparseLQR(simple(integral_action=1), hops=1), np.arange(6.0)
    assert np.array_equal(local.gain() != 0, (nx.floyd_warshall_numpy(PATH) <= 1).repeat(2, 1))
    response = local.track(target).simulate(np.zeros(6), [0, 200], disturbance=0.3)
    assert_close(response.states[::2, -1], target, 1e-8)


def test_all_links_give_the_optimum_and_a_polynomial_is_never_better():
    lqr = simple()
    assert_close(SparseLQR(lqr, hops=5).gain(), lqr.gain(), 1e-13)
    assert SparseLQR(lqr, hops=99).cost_bound == pytest.approx(1, abs=1e-12)
    tuned, polynomial = SparseLQR(lqr, hops=2), SpectralApproximation(lqr, hops=2)
    assert tuned.cost(np.eye(6)).sum() < polynomial.cost(np.eye(6)).sum()


def test_forms_of_the_covariance():
    lqr, whole = simple(), 3 * np.eye(6) + nx.to_numpy_array(PATH)
    gain = SparseLQR(lqr, 1, covariance=3 + W).gain()
    assert_close(SparseLQR(lqr, 1, covariance=1e-9 * whole).gain(), gain, 1e-6)


@pytest.mark.parametrize("nodes", ["abcdef", [3, 0, 5, 1, 2, 4]])
def test_a_labelled_covariance_is_matched_to_the_nodes(nodes):
    lqr, nodes = simple(nx.path_graph(nodes)), list(nodes)
    whole = np.diag([1.0, 9, 2, 30, 4, 5]) + 0.5
    frame, gain = pd.DataFrame(whole, nodes, nodes), SparseLQR(lqr, 1, covariance=whole).gain()
    shuffled = frame.loc[sorted(nodes, reverse=True), sorted(nodes)]
    assert_close(SparseLQR(lqr, 1, covariance=shuffled).gain(), gain, 1e-12)
    with pytest.raises(InputError, match="covariance has labels such as 'u'"):
        SparseLQR(lqr, 1, covariance=pd.DataFrame(whole, list("uvwxyz"), list("uvwxyz")))


def test_a_whole_covariance_with_several_states_a_node():
    lqr = GraphonLQR(GraphonSystem(PATH, A=W, coupling="adjacency"), Q=1, integral_action=1)
    whole, labels = np.diag(np.arange(1.0, 13)), list("abcdefghijkl")
    gain = SparseLQR(lqr, 1, covariance=whole).gain()
    assert_close(SparseLQR(lqr, 1, covariance=pd.DataFrame(whole)).gain(), gain, 1e-12)
    with pytest.raises(InputError, match="only if each has one signal"):
        SparseLQR(lqr, 1, covariance=pd.DataFrame(whole, labels, labels))
    with pytest.raises(InputError, match=r"shape \(12, 12\) for the whole network"):
        SparseLQR(lqr, 1, covariance=np.eye(6))


def test_long_rows_are_scaled_in_blocks(monkeypatch):
    whole = SparseLQR(simple(), hops=2).mean_cost_ratio
    monkeypatch.setattr(pattern, "MOST_FACTOR_ENTRIES", 50)
    assert SparseLQR(simple(), hops=2).mean_cost_ratio == pytest.approx(whole, abs=1e-7)


@pytest.mark.parametrize("dt", [0, True])
def test_the_mean_of_consensus_is_stabilised_where_that_is_cheaper(dt):
    system = GraphonSystem(nx.path_graph(12), A=dt - W / 4, coupling="laplacian", dt=dt)
    lqr = GraphonLQR(system, Q=W)
    local, polynomial = SparseLQR(lqr, hops=1), SpectralApproximation(lqr, hops=1)
    costs = [controller.cost(np.eye(12)).sum() for controller in (lqr, local, polynomial)]
    assert costs == sorted(costs)
    assert_close(local.mean_cost_ratio, costs[1] / costs[0], 1e-9)
    assert local.poles().real.max() < dt - 0.01
    with pytest.warns(GraphonWarning, match="spends input on a state where the optimum costs"):
        assert local.cost_bound == np.inf


@pytest.mark.parametrize("swing", [False, True])
def test_a_costless_mode_is_left_alone_where_that_is_cheaper(swing):
    ring = nx.cycle_graph(7)
    if swing:
        A, Q = np.array([[0, 1], [0, -0.1]]) - SPRING * W, np.diag([1, 0]) * W + np.diag([0, 1])
        lqr, mode = GraphonLQR(GraphonSystem(ring, A, PUSH, coupling="laplacian"), Q), [1, 0] * 7
    else:
        lqr, mode = GraphonLQR(GraphonSystem(ring, -W, coupling="laplacian"), Q=W), [1] * 7
    # Most of the variance lies in the common mode, so any input spent on it is dear.
    covariance = np.eye(len(mode)) + 100 * np.outer(mode, mode)
    local, starts = SparseLQR(lqr, hops=1, covariance=covariance), np.eye(len(mode))
    assert abs(local.control(mode)).max() < 1e-12
    assert 1 < local.mean_cost_ratio < local.cost_bound < 1.1
    assert_close(local.mean_cost_ratio, local.cost(starts).sum() / lqr.cost(starts).sum(), 1e-9)


def test_a_plant_that_costs_nothing():
    lqr = GraphonLQR(GraphonSystem(PATH, A=-1 - W, coupling="laplacian"), Q=0)
    local = SparseLQR(lqr, hops=1)
    assert (local.sparse_gain().nnz, local.mean_cost_ratio, local.cost_bound) == (0, 1, 1)


def test_no_stabilising_gain():
    """The unstable node has no input, and the other one cannot see it."""
    network = StepGraphon([[1, 1], [0, 0]], directed="listens")
    lqr = GraphonLQR(GraphonSystem(network, coupling="adjacency", actuated=[1]), Q=1)
    with pytest.raises(ConvergenceError, match="No gain with these links.*stabilises"):
        SparseLQR(lqr, hops=0).gain()


def test_tuning_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(tuning, "STEPS_PER_RUN", 1)
    monkeypatch.setattr(tuning, "MOST_RESTARTS", 1)
    system = GraphonSystem(nx.star_graph(9), A=W, coupling="adjacency")
    with pytest.warns(AccuracyWarning, match="stopped short"):
        assert SparseLQR(GraphonLQR(system, Q=1), links=np.eye(10)).poles().real.max() < 0


def test_progress_is_shown(screen):
    stream = screen()
    SparseLQR(simple(), hops=1).gain()
    assert "Tuning the sparse gain" in stream.getvalue()


@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "hops or links"),
        ({"hops": 1, "links": PATH}, "not both"),
        ({"hops": -1}, "whole number"),
        ({"hops": 1.5}, "whole number"),
        ({"hops": PATH}, "as links="),
        ({"hops": np.eye(6)}, "as links="),
        ({"links": nx.path_graph("abcdef")}, "links has the node 'a'"),
        ({"links": nx.path_graph(5)}, "links has 5 nodes"),
        ({"links": np.eye(7)}, "links has 7 nodes"),
        ({"links": np.ones((6, 3))}, "links must be a graph"),
        ({"links": graphons.sinusoidal()}, "links needs a finite network"),
        ({"hops": 1, "covariance": -1}, "not positive semidefinite"),
        ({"hops": 1, "covariance": W}, "not positive semidefinite"),
        ({"hops": 1, "covariance": 0}, "covariance is zero"),
        ({"hops": 1, "covariance": np.tri(6)}, "covariance is not symmetric"),
        ({"hops": 1, "covariance": np.eye(4)}, "covariance has shape"),
        ({"hops": 1, "covariance": np.nan}, "NaN"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        SparseLQR(simple(), **options)


def test_designs_that_are_refused_at_once():
    with pytest.raises(InputError, match="must be a GraphonLQR"):
        SparseLQR(simple().system, hops=1)
    with pytest.raises(InputError, match="infinite horizon"):
        SparseLQR(simple(horizon=1.0), hops=1)
    with pytest.raises(InputError, match="needs a finite network"):
        SparseLQR(GraphonLQR(GraphonSystem(graphons.sinusoidal()), Q=1), hops=1)
    with pytest.raises(TooLargeError, match=r"1,000 states.*SpectralApproximation\(lqr, hops="):
        SparseLQR(simple(nx.path_graph(1001)), hops=1)

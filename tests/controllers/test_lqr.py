import pickle

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close, check_optimal
from helpers.plants import PAPER, design, random_network, random_state
from helpers.references import Full, operator
from hypothesis import given
from hypothesis import strategies as st

from graphon_control import (
    AccuracyWarning,
    GraphonLQR,
    GraphonSystem,
    SpectralApproximation,
    StepGraphon,
    W,
    graphons,
)

NETWORKS = {
    "weighted": nx.karate_club_graph(),
    "signed": random_network(9),
    "disconnected": nx.disjoint_union_all([nx.path_graph(4), nx.cycle_graph(3), nx.empty_graph(2)]),
    "edgeless": nx.empty_graph(5),
    "one node": np.array([[0.7]]),
    "repeated": nx.petersen_graph(),
    "bipartite": nx.complete_bipartite_graph(3, 4),
}
GENERAL = {"A": [0.3, 1, -0.2], "B": [1, 0.3], "Q": [1, 1, 1], "R": [2, 0, 1], "Qf": [0.5, 0, 1]}
seeds = st.integers(0, 10**6)
horizons = st.sampled_from([None, 0.3, 2.0])


@pytest.mark.parametrize("horizon", [None, 1.0])
@pytest.mark.parametrize("name", NETWORKS)
def test_equals_the_full_solution(name, horizon):
    full = Full(operator(NETWORKS[name]), PAPER, horizon)
    check_optimal(design(NETWORKS[name], PAPER, horizon=horizon), full, 1e-9)


@pytest.mark.parametrize("coupling", ["adjacency", "spectral", "laplacian", "normalized_laplacian"])
@pytest.mark.parametrize("form", [lambda graph: graph, nx.to_numpy_array])
def test_couplings(coupling, form):
    graph = NETWORKS["disconnected"]
    lqr = design(form(graph), GENERAL, coupling, horizon=1.0)
    check_optimal(lqr, Full(operator(graph, coupling), GENERAL, 1.0), 1e-9)


@given(seeds, st.integers(1, 7), horizons, st.floats(-2, 2), st.booleans())
def test_random_problems(seed, size, horizon, drift, unweighted):
    network = random_network(size, seed)
    network = 1.0 * (network > 0) if unweighted else network
    data = {**GENERAL, "A": [drift, 1], "N": [0.3, 0.2]}
    full = Full(operator(network, "spectral"), data, horizon)
    check_optimal(design(network, data, "spectral", horizon=horizon), full, 1e-9)


@given(seeds, horizons)
def test_relabelling_changes_nothing(seed, horizon):
    graph, x = nx.gnp_random_graph(9, 0.5, seed), random_state(9, seed=seed)
    order = np.random.default_rng(seed).permutation(9)
    original = design(graph, PAPER, horizon=horizon)
    shuffled = design(StepGraphon(graph, nodes=order), PAPER, horizon=horizon)
    assert_close(shuffled.control(x[order]), original.control(x)[order], 1e-11)
    assert_close(shuffled.cost(dict(enumerate(x))), original.cost(x), 1e-11)


@given(seeds, st.sampled_from([None, 0.3]))
def test_no_perturbed_gain_costs_less(seed, horizon):
    network, x = random_network(4, seed), random_state(4, seed=seed)
    lqr, change = design(network, PAPER, horizon=horizon), 0.05 * random_state(4, 4, seed=seed + 1)
    cost = Full(operator(network), PAPER, horizon).cost_matrix(lambda t: lqr.gain(t) + change)
    assert x @ cost @ x / 4 > lqr.cost(x)


def test_poles_count_every_node():
    graph = NETWORKS["bipartite"]
    full = Full(operator(graph), PAPER)
    expected = np.sort(np.linalg.eigvals(full.A - full.B @ full.gain()).real)
    assert_close(design(graph, PAPER).poles(), expected, 1e-10)


def test_consensus_leaves_its_free_mode_alone():
    lqr = GraphonLQR(GraphonSystem(nx.path_graph(30), -W, coupling="laplacian"), Q=W)
    assert lqr.poles()[-1] == 0
    assert abs(lqr.control(np.ones(30))).max() < 1e-12
    levels = 2 - 2 * np.cos(np.pi * np.arange(30) / 30)
    assert_close(lqr.poles(), np.sort(-np.sqrt(levels**2 + levels)), 1e-12)


def test_full_rank_needs_nothing_at_zero():
    data = {"A": [1], "B": [0, 1], "Q": [-0.1, 0, 1], "R": [0, 0, 1]}
    lqr = design(nx.complete_graph(4), data, "adjacency")
    check_optimal(lqr, Full(operator(nx.complete_graph(4), "adjacency"), data), 1e-9)
    assert lqr.system.auxiliary_system() is None
    assert lqr.riccati_solutions([0]).L is None


def test_the_papers_structure():
    lqr, x = design(graphons.sinusoidal().discretize(40), PAPER, horizon=1.0), random_state(40)
    system, spectrum = lqr.system, lqr.system.spectrum()
    assert_close(spectrum.eigenvalues, [0.5, 0.5], 1e-14)
    assert_close(
        [(s.A.item(), s.B.item()) for s in system.eigensystems()], [(2.5, 1.25)] * 2, 1e-14
    )
    assert (system.auxiliary_system().A.item(), system.auxiliary_system().B.item()) == (2, 1)

    eigenstates, auxiliary = system.split(x)
    assert_close(eigenstates, spectrum.eigenfunctions().T @ x / 40, 1e-13)
    assert_close(spectrum.eigenfunctions() @ eigenstates + auxiliary, x, 1e-13)

    solutions = lqr.riccati_solutions([0, 0.25])
    M, L = (Full(np.array([[level]]), PAPER, 1.0).riccati for level in (0.5, 0))
    assert_close(solutions.M, [[M(0).item(), M(0.25).item()]] * 2, 1e-11)
    assert_close(solutions.L, [L(0).item(), L(0.25).item()], 1e-11)
    split = lqr.cost_by_direction(x)
    assert_close(split.eigen_costs, M(0).item() * eigenstates**2, 1e-11)
    assert_close(split.auxiliary_cost, L(0).item() * np.mean(auxiliary**2), 1e-11)
    assert_close(split.total, lqr.cost(x), 1e-13)


@pytest.mark.parametrize("size", [6, 600])
def test_mean_field_costs_two_equations(size):
    solutions = design(np.ones((size, size)), PAPER, horizon=1.0).riccati_solutions([0])
    assert (solutions.n_equations, len(solutions.eigenvalues)) == (2, 1)


@pytest.mark.parametrize("horizon", [None, 1.0])
@pytest.mark.parametrize("name", ["signed", "bipartite", "edgeless"])
def test_both_information_structures(name, horizon):
    lqr = design(NETWORKS[name], PAPER, horizon=horizon)
    full = Full(operator(NETWORKS[name]), PAPER, horizon)
    x0 = random_state(full.size)
    x = full.states(x0, [0.6])[:, 0]
    for node, expected in enumerate(-full.gain(0.6) @ x):
        local = lqr.local_controller(node)
        predicted = local.predict_eigenstates(lqr.eigenstates(x0), 0.6)
        assert local.control(x[node], lqr.eigenstates(x), 0.6) == pytest.approx(expected, rel=1e-9)
        assert local.control(x[node], predicted, 0.6) == pytest.approx(expected, rel=1e-9)


def test_a_local_controller_does_not_grow_with_the_network():
    designs = (design(graphons.sinusoidal().discretize(n), PAPER) for n in (10, 10_000))
    small, large = (len(pickle.dumps(lqr.local_controller(0))) for lqr in designs)
    assert small == large


@pytest.mark.parametrize("horizon", [None, 1.0])
def test_interconnect_matches_simulate(horizon):
    graph = nx.relabel_nodes(nx.path_graph(5), dict(enumerate(["St. Louis", (0, 1), -3, 1, "1"])))
    lqr, x0, times = design(graph, PAPER, horizon=horizon), random_state(5), np.linspace(0, 1, 11)
    plant = lqr.system.to_statespace()
    loop = control.interconnect([plant, lqr.to_iosystem()], inplist=[], outlist=plant.output_labels)
    tight = {"rtol": 1e-11, "atol": 1e-13, "method": "DOP853"}
    wired = control.input_output_response(loop, times, 0, x0, solve_ivp_kwargs=tight)
    assert_close(wired.states, lqr.simulate(x0, times).states, 1e-9)


def test_labels_survive():
    graph = nx.Graph([("St. Louis", (0, 1)), ((0, 1), 1), (1, "1")])
    response = design(graph, PAPER).simulate([1, 2, 3, 4])
    assert isinstance(response, control.TimeResponseData)
    assert response.nodes == ("St. Louis", (0, 1), 1, "1")
    frame = response.to_pandas()
    assert frame.shape[1] == 9
    assert frame["x[St. Louis]"][0] == pytest.approx(1)
    assert response.states["x[(0, 1)]"][0] == pytest.approx(2)
    assert abs(response.states[:, -1]).max() < 0.04


@pytest.mark.parametrize("horizon", [None, 1.0])
def test_compare(horizon):
    report = design(NETWORKS["weighted"], PAPER, horizon=horizon).compare()
    assert max(report.gain_error, report.cost_error) < 1e-9
    assert report.seconds > 0 and report.reference_seconds > 0
    assert ("control.lqr" if horizon is None else "Riccati ODE") in str(report)
    if horizon is None:
        assert_close(report.poles, report.reference_poles, 1e-9)


def test_many_states_and_chosen_nodes():
    lqr, states = design(NETWORKS["signed"], PAPER, horizon=1.0), random_state(9, 3)
    assert_close(lqr.control(states), -lqr.gain() @ states, 1e-13)
    assert_close(lqr.cost(states), [lqr.cost(x) for x in states.T], 1e-13)
    response = lqr.simulate(states, nodes=[7, 2])
    assert_close(response.states[:, 1], lqr.simulate(states[:, 1]).states[[7, 2]], 1e-13)
    assert len(response.to_pandas()) == 3 * len(response.time)


def test_the_spectrum_is_computed_late_and_once(monkeypatch):
    calls, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: calls.append(1) or eigh(matrix))
    network = StepGraphon(random_network(20))
    designs = [design(network, PAPER, coupling) for coupling in ("graphon", "spectral")]
    assert not calls
    for lqr in designs:
        lqr.gain()
    assert len(calls) == 1


@pytest.mark.parametrize("coupling", ["laplacian", "normalized_laplacian"])
@pytest.mark.parametrize("network", [np.eye(3) + 1e-3, [[3.0]], [[2.0]]])
def test_heavy_self_loops_leave_a_laplacian_singular(network, coupling):
    assert GraphonLQR(GraphonSystem(network, -W, coupling=coupling), W).poles()[-1] == 0


def test_the_reference_follows_decay_and_stops_when_steady():
    path = nx.path_graph(5)
    assert GraphonLQR(GraphonSystem(path, W - 3), 0, Qf=1, horizon=10).compare().gain_error < 1e-9
    assert GraphonLQR(GraphonSystem(path), 1, 1e-8, horizon=10).compare().gain_error < 1e-9
    assert "stability boundary" in str(
        GraphonLQR(GraphonSystem([[1]], -W * np.eye(2), np.eye(2)), np.diag([1e10, 0])).compare()
    )


def test_magnified_round_off_gets_a_warning():
    lqr = GraphonLQR(GraphonSystem(np.ones((5, 5)), 1, W), 1, horizon=50)
    for request in (lqr.cost, lqr.simulate):
        with pytest.warns(AccuracyWarning, match="Round-off in the state.*eigenvalue 0"):
            request(np.ones(5))
        request(np.arange(5))


def test_controllers_can_go_to_other_processes():
    lqr, x = design(NETWORKS["weighted"], PAPER, horizon=1.0), random_state(34)
    for controller in (lqr, SpectralApproximation(lqr, 2, hops=1)):
        cost = controller.cost(x)
        assert pickle.loads(pickle.dumps(controller)).cost(x) == cost

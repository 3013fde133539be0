"""`steer` against full-matrix references, on every engine."""

import pickle
import re

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import random_network, random_state
from helpers.target_references import (
    continuous_transition,
    discrete_transition,
    final_state,
    precise_transition,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import expm

import graphon_control as gc
from graphon_control import GraphonSystem, StepGraphon, W, per_node, steer
from graphon_control.numerics.choice import Path

SWING = np.array([[0, 1], [0, -0.5]]) + np.array([[0, 0], [-1, 0]]) * W
PUSH = np.array([[0], [1]])
RING = nx.cycle_graph(6)
DIGRAPH = StepGraphon(random_state(6, 6, seed=3), directed="drives")
LOW_RANK = np.outer(*[random_state(6, seed=4)] * 2)
PLANTS = {
    "scalar": dict(network=random_network(6), A=W - 0.5, B=1 + W / 2),
    "unstable": dict(network=random_network(6), A=1.5 + W),
    "low rank": dict(network=LOW_RANK, A=W),
    "oscillators": dict(network=RING, A=SWING / 2, B=PUSH, coupling="laplacian"),
    "input network": dict(
        network=LOW_RANK, A=SWING, B=PUSH * (1 + W) / 2, input_network=np.ones((6, 6))
    ),
    "directed": dict(network=DIGRAPH, A=W - 0.2),
    "unlike": dict(network=RING, A=W + per_node(np.linspace(-1, 1.5, 6)), coupling="spectral"),
    "some inputs": dict(network=DIGRAPH, A=3 * W, actuated=[4, 0, 1, 3]),
}


def matrices(system):
    plant = system.to_statespace()
    return plant.A, plant.B


def expected(system, x0, xf, times, q=0, r=1, reference=None):
    a, b = matrices(system)
    data = a, b, q * np.eye(len(a)), r * np.eye(b.shape[1]), x0, xf
    if system.dt:
        return discrete_transition(*data, len(times) - 1, reference)
    return continuous_transition(*data, times, reference)


def assert_matches(response, truth, size, tol=1e-9):
    assert_close(response.states, truth.states, tol)
    assert_close(response.inputs, truth.inputs, tol)
    assert_close(response.cost, truth.cost / size, tol)
    if truth.energy is not None:
        assert_close(
            response.energy, truth.energy.reshape(len(response.input_nodes), -1).sum(1), tol
        )


def ends(system, seed=0):
    return random_state(2, len(matrices(system)[0]), seed=seed)


def missed_by(message):
    return float(re.search(r"by (\S+) times", str(message))[1])


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("q, reference", [(0, None), (2, None), (2, "constant"), (2, "sampled")])
@pytest.mark.parametrize("name", PLANTS)
def test_a_transition_matches_the_full_matrices(name, q, reference, dt):
    system = GraphonSystem(**PLANTS[name], dt=dt)
    x0, xf = ends(system)
    times = np.arange(8) * 0.5 if dt else np.array([0, 0.1, 0.5, 0.9, 1.3, 2, 2.5])
    samples = random_state(len(x0), len(times) if reference == "sampled" else 1, seed=1)
    samples = samples * bool(reference)
    options = {"Q": q, "R": 0.5, "reference": samples.squeeze(), "timepts": times}
    response = steer(system, x0, xf, times[-1], **options)
    truth = expected(system, x0, xf, times, q, 0.5, samples * np.ones(len(times)))
    assert_matches(response, truth, 6)
    assert response.diagnostics.error_estimate < 1e-9


@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans(), st.booleans())
def test_random_nodes_and_weights_match_the_full_matrices(seed, n, dt, coupled):
    a0, a1, root, mixing = random_state(4, n, n, seed=seed) / 2
    b, q, r = np.eye(n) + mixing / 4, root[:1].T @ root[:1], np.eye(n) + mixing @ mixing.T
    network, order = random_network(4, seed), [1, 0, 2, 3] if coupled else None
    system = GraphonSystem(network, a0 + a1 * W, b, dt=dt, actuated=order)
    x0, xf, reference = random_state(3, 4 * n, seed=seed + 1)
    times = np.arange(4.0)
    response = steer(system, x0, xf, 3, Q=q * (1 - W) ** 2, R=r, reference=reference, timepts=times)
    distance = np.eye(4) - network / 4
    data = *matrices(system), np.kron(distance @ distance, q), np.kron(np.eye(4), r), x0, xf
    samples = np.outer(reference, np.ones(4))
    truth = (
        discrete_transition(*data, 3, samples)
        if dt
        else continuous_transition(*data, times, samples)
    )
    assert_matches(response, truth, 4, 1e-8)


@pytest.mark.parametrize("actuated", [None, [1, 0, 2]])
@pytest.mark.parametrize(
    "A, B, q, horizon",
    [
        (2 + W, 1, 0, 400),  # exp(aT) overflows
        (2 + W, 1, 1, 100),
        (W - 1, 1, 0, 300),
        (-2000 * W * W - 0.01, 1, 0, 0.25),  # stiff
        (np.array([[0.5, 3], [-3, -0.2]]) + np.eye(2) * W, PUSH, 0, 200),
        (np.array([[0, 1], [1, 0]]) + np.eye(2) * W, PUSH, 0, 100),  # one mode grows, one decays
        (np.array([[0, 1], [-4, 0]]) + np.diag([1], -1) * W, PUSH, 0, 500),  # undamped
        (np.eye(2, k=1), PUSH, 0, 1e-4),  # the Gramian's entries span eight decades
        (np.array([[0, 1], [-1e-15, -0.5]]), PUSH, 1, 4),  # balancing would mislead
        (np.eye(4, k=1), np.eye(4)[:, 3:], 0, 1),
    ],
)
def test_hard_horizons_match_many_digits(A, B, q, horizon, actuated):
    system = GraphonSystem(nx.path_graph(3), A, B, actuated=actuated)
    (a, b), (x0, xf) = matrices(system), ends(system)
    response = steer(system, x0, xf, horizon, Q=q, timepts=np.linspace(0, horizon, 129))
    digits = 60 + int(horizon * (abs(np.linalg.eigvals(a).real).max() + q))
    assert_matches(
        response, precise_transition(a, b, q * np.eye(len(a)), x0, xf, horizon, 128, digits), 3
    )
    assert_close(response.states[:, -1], xf, 1e-10)


@pytest.mark.parametrize("actuated", [None, [1, 0]])
@pytest.mark.parametrize("A, q", [(1.5 + W, 0), (W - 1, 0), (0.999 + W / 1000, 1e-4), (W * 0, 1)])
def test_many_steps_match_the_full_matrices(A, q, actuated):
    system = GraphonSystem(nx.path_graph(2), A, dt=True, actuated=actuated)
    (x0, xf), times = ends(system), np.arange(334)
    response = steer(system, x0, xf, 333, Q=q, timepts=times)
    assert_matches(response, expected(system, x0, xf, times, q), 2)


@pytest.mark.parametrize("actuated", [None, [1, 0]])
@pytest.mark.parametrize("q", [np.eye(2), np.diag([1, 0])])
def test_very_cheap_sampled_inputs_lose_no_digits(q, actuated):
    A = np.array([[1, 1], [0, 0.9]]) + np.eye(2) * W
    system = GraphonSystem(nx.path_graph(2), A, PUSH, dt=True, actuated=actuated)
    x0, xf = ends(system)
    truth = discrete_transition(
        *matrices(system), np.kron(np.eye(2), q), 1e-12 * np.eye(2), x0, xf, 20
    )
    assert_matches(steer(system, x0, xf, 20, Q=q, R=1e-12), truth, 2)


@pytest.mark.parametrize("actuated", [None, [1, 0]])
def test_the_units_of_a_nodes_states_play_no_part(actuated):
    A, units = np.array([[0.5, 1], [-1, 0]]), np.array([1, 1e-6])
    plain, scaled = (
        GraphonSystem(nx.path_graph(2), a + np.eye(2) * W, b, actuated=actuated)
        for a, b in ((A, PUSH), (A * units[:, None] / units, PUSH * 1e-6))
    )
    x0, xf = random_state(2, 2, 2)
    response = steer(scaled, x0 * units, xf * units, 20)
    assert_close(response.inputs, steer(plain, x0, xf, 20).inputs, 1e-11)


@pytest.mark.parametrize("dt, a", [(0, 3), (0, -3), (True, 3), (True, 1)])
def test_a_horizon_of_a_million_has_the_energy_of_its_closed_form(dt, a):
    response = steer(GraphonSystem(RING, A=a, dt=dt), np.ones(6), np.full(6, 3), 1e6)
    energy = {(0, 3): 2 * 3, (0, -3): 2 * 3 * 9, (True, 3): 9 - 1, (True, 1): 4e-6}[dt, a]
    assert_close(response.energy, np.full(6, energy), 1e-10)


@pytest.mark.parametrize("name", ["oscillators", "some inputs"])
def test_batches_broadcast_and_nodes_and_times_only_choose_what_is_recorded(name):
    system = GraphonSystem(**PLANTS[name])
    x0, targets = ends(system)[0], random_state(len(ends(system)[0]), 3, seed=2)
    batch = steer(system, x0, targets, 2, Q=1, reference=targets, timepts=[0.5, 2], nodes=[2, 4])
    assert batch.nodes == (2, 4) and batch.cost.shape == (3,)
    for k, xf in enumerate(targets.T):
        one = steer(system, x0, xf, 2, Q=1, reference=xf)
        chosen = [one.input_nodes.index(node) for node in batch.input_nodes]
        assert_close(batch.cost[k], one.cost, 1e-12)
        assert_close(batch.energy[:, k], one.energy[chosen], 1e-12)
        assert_close(batch.inputs[:, k], one.inputs[chosen][:, [25, 100]], 1e-12)
        states = one.states.reshape(6, -1, 101)[[2, 4]].reshape(-1, 101)
        assert_close(batch.states[:, k], states[:, [25, 100]], 1e-12)


def test_nodes_without_inputs_can_be_recorded_alone():
    system = GraphonSystem(**PLANTS["some inputs"])
    response = steer(system, *ends(system), 2, nodes=[2])
    assert response.energy.shape == (0,) and response.states.shape == (1, 101)


def test_a_reference_may_be_straight_or_curved_or_jump():
    system = GraphonSystem(**PLANTS["scalar"])
    x0, xf = ends(system)
    fine = np.linspace(0, 2, 1001)
    ramp = np.outer(x0, 1 - fine / 2) + np.outer(xf, fine / 2)
    response = steer(system, x0, xf, 2, Q=3, reference=ramp, timepts=fine)
    truth = expected(system, x0, xf, fine[::250], 3, 1, ramp[:, ::250])
    assert_close(response.inputs[:, ::250], truth.inputs, 1e-10)
    wave = np.outer(x0, np.sin(5 * fine[::25]))
    response = steer(system, x0, xf, 2, Q=3, reference=wave, timepts=fine[::25])
    assert_matches(response, expected(system, x0, xf, fine[::25], 3, 1, wave), 6, 1e-11)
    step = np.array([[0, 0, 5, 5]])
    response = steer(system, x0, xf, 2, Q=3, reference=step, timepts=[0, 1, 1, 2])
    truth = expected(system, x0, xf, np.array([0, 1, 1 + 1e-9, 2]), 3, 1, step.repeat(6, 0))
    assert_matches(response, truth, 6, 1e-7)


@pytest.mark.parametrize("name", ["scalar", "low rank", "oscillators", "input network", "unlike"])
def test_a_reference_may_be_of_full_rank_in_time(name):
    system, times = GraphonSystem(**PLANTS[name]), np.linspace(0, 2, 9)
    x0, xf = ends(system)
    rough = random_state(len(x0), 9)
    response = steer(system, x0, xf, 2, Q=3, reference=rough, timepts=times)
    assert_matches(response, expected(system, x0, xf, times, 3, 1, rough), 6, 1e-10)


@pytest.mark.parametrize("dt", [0, True])
@pytest.mark.parametrize("A, B", [(W - 0.5, 1), (SWING, PUSH)])
def test_products_agree_with_eigenpairs(A, B, dt, without):
    graph = nx.gnm_random_graph(210, 630, seed=0)
    system = GraphonSystem(graph, A, B, coupling="spectral", dt=dt)
    x0, xf, reference = random_state(3, len(matrices(system)[0]))
    options = {"Q": 1, "reference": reference, "nodes": [5, 7]}
    whole = steer(system, x0, xf, 4, **options)
    without(Path.EIGENPAIRS)
    free = steer(GraphonSystem(graph, A, B, coupling="spectral", dt=dt), x0, xf, 4, **options)
    assert (free.diagnostics.method, whole.diagnostics.method) == ("matrix-free", "eig")
    for name in ("states", "inputs", "energy", "cost"):
        assert_close(getattr(free, name), getattr(whole, name), 1e-9)


@pytest.mark.parametrize("dt, horizon", [(0, 1), (0, 8), (True, 1), (True, 40)])
@pytest.mark.parametrize("reference", [None, "constant", "sampled"])
def test_a_coupled_plant_by_products_agrees_with_dense_matrices(dt, horizon, reference, without):
    arcs = sparse.csr_array(nx.adjacency_matrix(nx.gnm_random_graph(40, 160, 0, directed=True)))
    A = W / 3 + per_node(np.linspace(-0.6, 0.1, 40))
    network = StepGraphon(arcs, directed="drives")
    system = GraphonSystem(network, A, coupling="adjacency", dt=dt)
    x0, xf = random_state(2, 40, 2)
    times = np.unique([0, horizon // 2, horizon // 2 + 1, horizon])
    values = {None: 0, "constant": x0[:, 0], "sampled": random_state(40, len(times))}[reference]
    if len(times) == 2:
        x0, xf = x0[:, 0], xf[:, 0]
    options = {"Q": int(bool(reference)), "R": 2, "reference": values, "timepts": times}
    dense = steer(system, x0, xf, horizon, **options)
    without(Path.DENSE)
    free = steer(system, x0, xf, horizon, **options)
    assert (free.diagnostics.method, dense.diagnostics.method) == ("matrix-free", "dense")
    for name in ("states", "inputs", "energy", "cost"):
        assert_close(getattr(free, name), getattr(dense, name), 1e-8)


@pytest.mark.parametrize("seconds, method", [(100, "matrix-free"), (1e-3, "dense")])
def test_products_go_first_where_they_are_cheaper_and_else_give_way(seconds, method, priced):
    system = GraphonSystem(**PLANTS["directed"])
    priced(TWO_POINT_PER_CUBE=seconds / 6**3, TRAJECTORY_PRODUCTS=1)
    response = steer(system, *ends(system), 1, timepts=[0, 0.5, 1])
    assert response.diagnostics.method == method
    assert_matches(response, expected(system, *ends(system), response.time), 6)


def test_a_continuum_matches_the_network_of_its_blocks():
    blocks = np.array([[0.9, 0.2], [0.2, 0.5]])
    continuum = GraphonSystem(gc.KernelGraphon(lambda x, y: blocks[int(2 * x), int(2 * y)]), W - 1)
    network = GraphonSystem(np.kron(blocks, np.ones((2, 2))), W - 1)
    x0, xf = random_state(2, 4)
    states = (lambda x, values=values: values[int(4 * x)] for values in (x0, xf))
    response = steer(continuum, *states, 2, Q=1, reference=3, nodes=[0.1, 0.3, 0.6, 0.9])
    truth = expected(network, x0, xf, response.time, 1, 1, np.full((4, 101), 3))
    assert_matches(response, truth, 4, 1e-8)


@pytest.mark.parametrize("dt", [0, True])
def test_a_target_out_of_reach_is_refused_with_its_distance(dt):
    star = GraphonSystem(nx.star_graph(4), W - 0.5, actuated=[0], dt=dt)
    alike, unlike = np.array([2.0, 1, 1, 1, 1]), np.array([0.0, 1, -1, 0, 0])
    assert_close(steer(star, np.zeros(5), alike, 3).states[:, -1], alike, 1e-10)
    with pytest.raises(gc.ConvergenceError, match="transition 1, .* by 1.0e.00"):
        steer(star, np.zeros(5), np.c_[alike, unlike], 3)
    with pytest.warns(gc.AccuracyWarning, match="misses the target by 5.0e-04"):
        response = steer(star, np.zeros(5), alike + 1e-3 * unlike, 3)
    assert_close(response.states[:, -1], alike, 1e-10)
    assert response.diagnostics.error_estimate == pytest.approx(5e-4, 1e-3)

    exchange = GraphonSystem(RING, A=0.5, B=W, coupling="laplacian", dt=dt)  # conserves the mean
    balanced = np.array([1.0, -1, 2, -2, 0, 0])
    assert_close(steer(exchange, np.zeros(6), balanced, 1).states[:, -1], balanced, 1e-12)
    with pytest.raises(gc.ConvergenceError, match="by 6.1e-01"):
        steer(exchange, np.zeros(6), balanced + 1, 1)


def test_too_few_steps_to_reach_the_target_are_refused():
    with pytest.raises(gc.ConvergenceError, match="misses the target"):
        steer(GraphonSystem(RING, SWING, PUSH, dt=True), np.zeros(12), np.ones(12), 1)


@pytest.mark.filterwarnings("ignore::graphon_control.AccuracyWarning")
@pytest.mark.parametrize("size", [4, 6, 7, 8, 9, 12])
def test_the_reported_miss_is_that_of_the_input_on_the_plant(size):
    """A path that is driven from one end has a Gramian that worsens fast with its length."""
    system = GraphonSystem(nx.path_graph(size), W - 2, coupling="adjacency", actuated=[0])
    (a, b), x0, xf = matrices(system), np.zeros(size), np.ones(size)
    times = 1.5 - 1.5 * np.cos(np.linspace(0, np.pi, 41))
    try:
        response = steer(system, x0, xf, 3, timepts=times)
    except gc.ConvergenceError as error:
        assert size > 8 and missed_by(error) >= 0.1
        return
    gap = final_state(a, b, x0, times, response.inputs) - xf
    miss, reported = np.linalg.norm(gap) / np.linalg.norm(xf), response.diagnostics.error_estimate
    # Other samples of so large an input have other round-off, which moves the miss a little.
    assert max(miss, reported) < 1e-9 or miss / 3 < reported < 3 * miss


def test_round_off_in_a_huge_input_counts_as_a_miss():
    system = GraphonSystem(random_network(6), A=-1, B=W, coupling="spectral")
    weakest = system.spectrum().eigenvalues[-1]
    system = GraphonSystem(system.network, A=-1, B=W - weakest + 1e-11, coupling="spectral")
    (a, b), (x0, xf) = matrices(system), ends(system)
    with pytest.warns(gc.AccuracyWarning, match="misses the target") as caught:
        response = steer(system, x0, xf, 1, timepts=[1])
    # With A = -1 the input is u(T) exp(t - T).
    gap = expm(a) @ x0 + b @ response.inputs.ravel() * (1 - np.exp(-2)) / 2 - xf
    miss = np.linalg.norm(gap) / max(map(np.linalg.norm, (x0, xf)))
    assert miss / 10 < missed_by(caught[-1].message) < 10 * miss


@pytest.mark.parametrize(
    "options, words",
    [
        ({"horizon": None}, "finite horizon"),
        ({"horizon": np.inf}, "finite horizon"),
        ({"horizon": -1}, "positive"),
        ({"xf": np.ones(5)}, r"xf: The state has shape \(5,\)"),
        ({"x0": np.full(6, np.nan)}, "x0: .*NaN"),
        ({"x0": np.ones((6, 2)), "xf": np.ones((6, 3))}, "as many of each"),
        ({"Q": -1}, "Q is negative"),
        ({"Q": per_node([1, 1, -1, 1, 1, 1])}, "Q is negative"),
        ({"R": W}, "R is not positive"),
        ({"reference": np.ones(4)}, r"reference: It has shape \(4,\)"),
        ({"reference": np.ones((6, 3))}, "needs as many timepts"),
        ({"reference": np.ones((6, 2)), "timepts": [0, 0.5]}, "End them at the horizon"),
        ({"reference": np.ones((6, 2)), "timepts": [0.5, 1]}, "Start them at 0"),
        ({"xf": np.ones((6, 2)), "reference": np.ones((6, 2)), "timepts": [0, 1]}, "each time"),
        ({"timepts": [0, 2]}, "outside the horizon"),
        ({"nodes": [9]}, "not a node"),
    ],
)
def test_bad_input_is_refused(options, words):
    arguments = {"x0": np.zeros(6), "xf": np.ones(6), "horizon": 1, "Q": 1} | options
    with pytest.raises(gc.InputError, match=words):
        steer(GraphonSystem(RING, W - 1), **arguments)


def test_a_reference_without_a_weight_gets_a_warning():
    with pytest.warns(gc.GraphonWarning, match="no effect"):
        steer(GraphonSystem(RING, W - 1), np.zeros(6), np.ones(6), 1, reference=2)


@pytest.mark.parametrize("name", ["scalar", "directed"])
def test_states_of_any_size_scale_the_answer(name):
    system = GraphonSystem(**PLANTS[name])
    x0, xf = ends(system)
    unit = steer(system, x0, xf, 1)
    for scale in (0, 1e-150, 1e150):
        response = steer(system, scale * x0, scale * xf, 1)
        assert_close(response.inputs / (scale or 1), unit.inputs * bool(scale), 1e-12)


def test_the_response_is_labelled_plots_and_pickles():
    system = GraphonSystem(nx.path_graph("abc"), W - 1, actuated=["c", "a"])
    response = steer(system, {"a": 1, "b": 0, "c": 0}, np.eye(3)[:, 1:], 2)
    assert isinstance(response, gc.NetworkResponse) and isinstance(response, gc.SteeringResponse)
    assert response.input_labels == ["u[c]", "u[a]"]
    assert response.plot().axes.shape == (2, 2)
    plt.close("all")
    assert_close(pickle.loads(pickle.dumps(response)).energy, response.energy, 0)


def test_uneven_samples_count_towards_the_memory_that_is_needed(memory_of):
    system = GraphonSystem(
        nx.cycle_graph(40), W - per_node(np.linspace(1, 2, 40)), coupling="spectral"
    )
    even, reference = np.linspace(0, 1, 21), random_state(1, 21)
    memory_of(12e6)
    steer(system, *ends(system), 1, Q=1, reference=reference, timepts=even)
    with pytest.raises(gc.TooLargeError, match="evenly spaced"):
        steer(system, *ends(system), 1, Q=1, reference=reference, timepts=even**2)

"""Set points and references in time, against the full matrices."""

import pickle
from contextlib import nullcontext

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import KNOTS, TIMES, assert_close, check_following
from helpers.plants import MATRIX, SCALAR, low_rank_network, pair, random_network, random_state
from helpers.references import Full, operator
from helpers.target_references import run, steady_point
from hypothesis import given, settings
from hypothesis import strategies as st

from graphon_control import (
    AccuracyWarning,
    GraphonLQR,
    GraphonSystem,
    GraphonWarning,
    InputError,
    SpectralApproximation,
    W,
    graphons,
)

PLANTS = {"scalar": SCALAR, "matrix": MATRIX}
PATHS = {
    "eig": {},
    "products": {"method": "matrix-free"},
    "low rank": {"network": low_rank_network(6, 2, 1)},
    "two networks": {"network": low_rank_network(6, 2, 1), "input_network": np.ones((6, 6))},
}
every_plant = pytest.mark.parametrize("data", PLANTS.values(), ids=PLANTS)
every_path = pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
both_clocks = pytest.mark.parametrize("dt", [0, 1])


def rooms():
    grid = nx.grid_graph((5, 2, 2))
    return GraphonSystem(grid, A=0.7 - 0.3 * W, B=0.3, coupling="laplacian", dt=1)


def test_twenty_rooms_settle_a_little_above_the_reference():
    tracker = GraphonLQR(rooms(), Q=1, R=0.01).track(22, load=9.3)
    assert tracker.steady_state.round(4).tolist() == [22.0891] * 20
    assert_close(tracker.simulate(np.full(20, 30), 50).states[:, -1], tracker.steady_state, 1e-12)


@every_plant
@every_path
@both_clocks
def test_a_set_point_matches_the_full_problem(data, path, dt):
    lqr, full = pair(data, dt, **path)
    x0, reference, load = random_state(3, len(full.A))
    tracker, (state, inputs) = lqr.track(reference, load=load), steady_point(full, reference, load)
    assert_close(tracker.steady_state, state, 1e-9)
    assert_close(tracker.steady_input, inputs, 1e-9)
    gain, riccati, _ = (control.dlqr if dt else control.lqr)(full.A, full.B, full.Q, full.R, full.N)

    def law(t, x):
        return inputs - gain @ (x - state)

    assert_close(tracker.control(x0), law(0, x0), 1e-9)
    assert_close(tracker.cost(x0), (x0 - state) @ riccati @ (x0 - state) / 6, 1e-9)
    response, expected = tracker.simulate(x0, TIMES), run(full, law, x0, TIMES, lambda t: load)
    assert_close(response.states, expected[0], 1e-9)
    assert_close(response.inputs, expected[1], 1e-9)
    assert tracker.compare(x0).cost_error < 1e-9


@pytest.mark.parametrize(
    ("plant", "path", "dt"),
    [(plant, "eig", dt) for plant in PLANTS for dt in (0, 1)]
    + [("scalar", "products", 1), ("scalar", "low rank", 0), ("matrix", "two networks", 1)],
)
def test_a_reference_in_time_matches_the_full_problem(plant, path, dt):
    lqr, full = pair(PLANTS[plant], dt, 6, **PATHS[path])
    tracker = check_following(lqr, full, *random_state(2, len(full.A), len(KNOTS)))
    if path == "eig":
        assert tracker.compare().cost_error < 1e-9


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 2), st.sampled_from([0, 1]))
def test_random_plants_follow_random_references(seed, n, m, dt):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n, n))
    data = {"A": rng.normal(size=(2, n, n)) / 2, "B": rng.normal(size=(2, n, m))}
    lqr, full = pair({**data, "Q": [root @ root.T], "Qf": [1]}, dt, 6, random_network(3, seed))
    check_following(lqr, full, *rng.normal(size=(2, 3 * n, len(KNOTS))))


def test_a_cheap_input_in_discrete_time_loses_no_digits():
    lqr, full = pair({**MATRIX, "R": [1e-9], "N": [0]}, 1, 6)
    check_following(lqr, full, *random_state(2, 12, len(KNOTS)))


@pytest.mark.parametrize(("dt", "q"), [(0, 1), (1, 1), (0, 1e-8)])
def test_a_long_horizon_on_unstable_nodes_rests_at_the_set_point(dt, q):
    system = GraphonSystem(random_network(5), A=2 + W, coupling="spectral", dt=dt)
    reference, load = random_state(2, 5)
    held = GraphonLQR(system, Q=q).track(reference, load=load)
    tracker = GraphonLQR(system, Q=q, Qf=1, horizon=2000).track(reference, load=load)
    assert_close(tracker.simulate(np.ones(5), [1000]).states[:, 0], held.steady_state, 1e-9)
    assert_close(tracker.control(load), held.control(load), 1e-9)
    rate = (q * np.sum((held.steady_state - reference) ** 2) + np.sum(held.steady_input**2)) / 5
    # With a faint weight, the cost from the reference is a million times as large.
    with pytest.warns(AccuracyWarning, match="small difference") if q < 1 else nullcontext():
        assert tracker.cost(held.steady_state) == pytest.approx(2000 * rate, rel=1e-2)


def test_a_reference_of_low_rank_takes_few_products():
    graph, times = nx.random_regular_graph(3, 400, seed=0), np.linspace(0, 2, 60)
    system = GraphonSystem(graph, A=W - 1, coupling="spectral")
    reference = np.outer(random_state(400), np.sin(3 * times)) + times
    by_products, exact = (
        GraphonLQR(system, Q=1, horizon=2, method=method).track(reference, times)
        for method in ("matrix-free", "eig")
    )
    responses = [each.simulate(np.zeros(400), times).states for each in (by_products, exact)]
    assert_close(*responses, 1e-9)
    assert by_products.diagnostics.products < 200


@pytest.mark.parametrize("method", ["eig", "matrix-free", "dense"])
def test_consensus_keeps_its_mean_and_balances_the_load(method):
    graph = nx.random_regular_graph(3, 60, seed=1)
    system = GraphonSystem(graph, A=-W, coupling="laplacian")
    full = Full(operator(graph, "laplacian"), {"A": [0, -1], "Q": [0, 1]})
    x0, reference, load = random_state(3, 60) + 1
    tracker = GraphonLQR(system, Q=W, method=method).track(reference, load=load)
    state, inputs = steady_point(full, reference, load)
    assert_close(tracker.steady_state, state, 1e-8)
    assert_close(tracker.steady_input, inputs, 1e-8)
    assert tracker.steady_state.mean() == pytest.approx(reference.mean())
    final = tracker.simulate(x0, [200]).states[:, 0]
    assert_close(final, state + (x0 - state).mean(), 1e-7)


@pytest.mark.parametrize("method", ["eig", "matrix-free"])
def test_a_load_that_no_input_balances_is_refused(method):
    system = GraphonSystem(nx.cycle_graph(9), A=-W, B=W, coupling="laplacian")
    lqr, load = GraphonLQR(system, Q=W, method=method), random_state(9)
    with pytest.raises(InputError, match="No steady state exists"):
        lqr.track(0, load=load)
    tracker = lqr.track(0, load=load - load.mean())
    plant = system.to_statespace()
    pushed = plant.A @ tracker.steady_state + plant.B @ tracker.steady_input
    assert_close(pushed, load.mean() - load, 1e-9)


def test_a_platoon_takes_up_a_speed_that_needs_an_input():
    node = control.ss([[0, 0], [0, -0.1]], [[0], [1]], np.eye(2), 0, states=["gap", "speed"])
    node.A[0, 0] = -1
    system = GraphonSystem.from_statespace(
        nx.path_graph("abc"), node, state_coupling=[[0, 1], [0, 0]], coupling="laplacian"
    )
    tracker = GraphonLQR(system, Q=1).track({"speed": 20, "gap": 0})
    assert_close(tracker.steady_state, np.tile([0, 20 / 1.01], (3, 1)), 1e-12)
    by_node = GraphonLQR(system, Q=1).track({name: [0, 20] for name in "cba"})
    assert list(by_node.steady_input) == list("cba")
    assert by_node.steady_input["a"] == pytest.approx(2 / 1.01)
    assert pickle.loads(pickle.dumps(by_node)).steady_state["b"][1] == pytest.approx(20 / 1.01)


@pytest.mark.parametrize("choice", [{"rank": 2}, {"hops": 1}])
def test_an_approximation_reaches_the_same_steady_state(choice):
    lqr, _ = pair(SCALAR)
    x0, reference = random_state(2, 6)
    approximation = SpectralApproximation(lqr, **choice)
    tracker, state = (
        approximation.track(reference, load=1),
        lqr.track(reference, load=1).steady_state,
    )
    assert_close(tracker.simulate(x0, [100]).states[:, 0], state, 1e-12)
    assert tracker.cost(x0) == pytest.approx(approximation.cost(x0 - state))


@pytest.mark.parametrize("horizon", [None, 6])
def test_a_continuum_agrees_with_its_blocks(horizon):
    blocks = np.array([[0.9, 0.2], [0.2, 0.5]])
    continuum, network = graphons.block_model(blocks), np.kron(blocks, np.ones((2, 2)))
    times = None if horizon is None else KNOTS
    course, points = 1.0 if horizon is None else np.cos(KNOTS), (np.arange(4) + 0.5) / 4

    def reference(position):
        return np.multiply.outer(np.floor(4 * position), course) + 1

    ours, theirs = (
        GraphonLQR(GraphonSystem(each, A=W - 0.5), Q=1, horizon=horizon).track(
            reference, times, load=0.3
        )
        for each in (continuum, network)
    )
    assert_close(ours.cost(2), theirs.cost(np.full(4, 2)), 1e-9)
    assert_close(ours.control(2, 1)(points), theirs.control(np.full(4, 2), 1), 1e-9)
    response = ours.simulate(2, TIMES, nodes=points, disturbance=1)
    assert_close(response.states, theirs.simulate(np.full(4, 2), TIMES, disturbance=1).states, 1e-9)
    local, aggregates = ours.local_controller(points[1]), ours.eigenstates(2)
    assert_close(local.control(2, aggregates, 1), ours.control(2, 1)(points[1]), 1e-9)
    reached = ours.simulate(2, [2], nodes=points).states[:, 0]
    expected = ours.eigenstates(lambda position: reached[(4 * np.asarray(position)).astype(int)])
    assert_close(local.predict_eigenstates(aggregates, 2), expected, 1e-9)


@pytest.mark.parametrize("horizon", [None, 6])
def test_the_local_laws_add_up_to_the_controller(horizon):
    lqr, _ = pair(MATRIX, 0, horizon, low_rank_network(6, 2, 1))
    x0, reference = random_state(6, 2), random_state(12, len(KNOTS) if horizon else 1)
    tracker = lqr.track(reference, KNOTS, load=0.5)
    nodes, aggregates = [tracker.local_controller(i) for i in range(6)], tracker.eigenstates(x0)
    inputs = [node.control(x, aggregates, 2) for node, x in zip(nodes, x0)]
    assert_close(inputs, tracker.control(x0.ravel(), 2), 1e-12)
    reached = tracker.eigenstates(tracker.simulate(x0, [2]).states[:, 0])
    assert_close(nodes[0].predict_eigenstates(aggregates, 2), reached, 1e-12)


@pytest.mark.parametrize("horizon", [None, 6])
def test_python_control_closes_the_same_loop(horizon):
    lqr, _ = pair(SCALAR, 1, horizon)
    x0, times = random_state(6), np.arange(7)
    tracker = pickle.loads(pickle.dumps(lqr.track(random_state(6, 5 if horizon else 1), KNOTS)))
    plant = lqr.system.to_statespace()
    loop = control.interconnect([plant, tracker.to_iosystem()], outlist=plant.output_labels)
    states = control.input_output_response(loop, times, 0, x0).outputs
    assert_close(states, tracker.simulate(x0, times).states, 1e-10)


def test_the_linear_form_takes_the_steady_state_as_an_input():
    tracker, x = pair(MATRIX)[0].track([1, 0], load=0.2), random_state(12)
    form = tracker.to_statespace()
    assert [form.input_labels[i] for i in (0, 12, 24)] == ["x0[0]", "x0_steady[0]", "u_steady[0]"]
    inputs = np.r_[x, tracker.steady_state.ravel(), tracker.steady_input.ravel()]
    assert_close(form.D @ inputs, tracker.control(x), 1e-12)


def test_a_batch_of_states_shares_the_reference():
    tracker, states = pair(SCALAR, 0, 6)[0].track(random_state(6, 5), KNOTS), random_state(6, 3)
    assert_close(tracker.cost(states), [tracker.cost(x) for x in states.T], 1e-12)
    response = tracker.simulate(states, TIMES, nodes=[4, 1], disturbance=1)
    alone = tracker.simulate(states[:, 2], TIMES, disturbance=1)
    assert_close(response.inputs[:, 2], alone.inputs[[4, 1]], 1e-12)


def test_the_plot_shows_the_reference():
    picture = GraphonLQR(rooms(), Q=1).track(22).simulate(np.zeros(20), 10).plot()
    (line,) = [line for line in picture.axes[0, 0].lines if line.get_label() == "reference"]
    assert set(line.get_ydata()) == {22}
    assert len(picture.lines[0, 0]) == 20


@pytest.mark.parametrize(
    ("horizon", "arguments", "message"),
    [
        (None, (np.ones(5),), r"reference: It has shape \(5,\)"),
        (None, (random_state(6, 5), KNOTS), "must be constant"),
        (6, (np.ones((6, 5)),), "as many timepts"),
        (6, (np.ones((6, 4)), KNOTS), "4 samples"),
        (7, (np.ones((6, 5)), KNOTS), "cover the horizon"),
        (6, (np.ones((6, 5)), KNOTS + 1), "cover the horizon"),
        (6, (np.ones((6, 4)), [0, 1, 1, 6]), "repeats a time"),
    ],
)
def test_a_bad_reference_is_refused(horizon, arguments, message):
    with pytest.raises(InputError, match=message):
        pair(SCALAR, 0, horizon)[0].track(*arguments)


def test_what_a_finite_horizon_lacks_is_explained():
    lqr, _ = pair(SCALAR, 0, 6)
    with pytest.raises(InputError, match="only the optimal controller can track"):
        SpectralApproximation(lqr, 2).track(1)
    with pytest.raises(InputError, match="does not settle"):
        _ = lqr.track(1).steady_state


@pytest.mark.parametrize("actuated", [None, [2, 1, 0]])
@pytest.mark.parametrize(
    ("units", "rate", "price"), [([1e5, 1e-4], 1, 1), ([1, 1], 1e7, 1), ([1, 1], 1, 1e-12)]
)
def test_the_steady_state_does_not_depend_on_units(units, rate, price, actuated):
    reference, load = random_state(2, 3, 2)

    def steady_state(units, rate, price):
        scale, inverse = np.diag(units), np.diag(1 / np.array(units))
        A = scale * (MATRIX["A"][0] + np.array(MATRIX["A"][1]) * W) * inverse
        B = rate * scale @ MATRIX["B"][0]
        system = GraphonSystem(random_network(3), rate * A, B, actuated=actuated)
        lqr = GraphonLQR(system, price * inverse**2, price)
        return lqr.track(reference * units, load=rate * load * units).steady_state / units

    assert_close(steady_state(units, rate, price), steady_state([1, 1], 1, 1), 1e-12)


def test_a_mode_that_grows_out_of_reach_leaves_the_input_finite():
    system, reference = GraphonSystem(np.ones((2, 2)), A=1, B=W), np.array([1.0, 5])
    inputs = GraphonLQR(system, Q=1, horizon=2000).track(reference).control(reference)
    assert_close(inputs, np.full(2, -1.5 - (1 + np.sqrt(2)) * 1.5), 1e-12)


def test_a_function_of_time_is_not_taken_for_a_state_in_silence():
    with pytest.warns(GraphonWarning, match="takes the position"):
        pair(SCALAR, 0, 6)[0].track(np.sin, KNOTS)

"""Every job on plants with an E, or of whole matrices, against the Kron reduction."""

import pickle
from functools import cache
from typing import NamedTuple

import control
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close, assert_same_poles
from helpers.descriptors import Reduced, steady_state
from helpers.references import operator, stationary
from helpers.target_references import continuous_transition, run
from scipy import sparse
from scipy.linalg import block_diag, solve_continuous_are, solve_discrete_are

from graphon_control import (
    GraphonKalman,
    GraphonLQG,
    GraphonLQR,
    GraphonSystem,
    GraphonWarning,
    SparseLQR,
    W,
    average_controllability,
    gramian,
    per_node,
    steer,
)

TOL = 1e-8
SIZE = 4
PATH = nx.path_graph("abcd")
L = operator(PATH, "laplacian")
ONE = np.eye(SIZE)
PERIOD = 0.5
STEPS = np.array([0.0, 1, 2, 4])

# A mass on a spring, which meets its neighbours' through a massless joint.
OWN = np.array([[0, 1, 0], [-2, -0.3, 1], [1, 0, -1.5]])
JOINTS = np.diag([0, 0, -1.0])
PUSH = np.array([[0], [1], [0.5]])
MASS = np.diag([1, 2, 0.0])
MASSES = [np.diag(row) for row in ([1, 2, 0], [1, 0.5, 0.1], [1, 3, 0], [0, 0, 0.4])]
EVEN_MASSES = [np.diag([1, m, 0]) for m in (1, 2, 3, 0.5)]
INERTIAS = [np.diag([1, m, 0.2]) for m in (1, 2, 3, 0.5)]
A = np.kron(ONE, OWN) + np.kron(L, JOINTS)
B = np.kron(ONE, PUSH)
BETWEEN = B @ np.array([[1, 0], [-1, 0], [0, 1], [0, 0.5]])
SHUFFLED = np.arange(12).reshape(4, 3).T.ravel()
UNEVEN = list("aaabbbbbcdcd")


class Stated(NamedTuple):
    system: GraphonSystem
    E: np.ndarray
    A: np.ndarray
    B: np.ndarray


def on_path(E, whole_E, actuated=None):
    system = GraphonSystem(
        PATH, OWN + JOINTS * W, PUSH, E=E, coupling="laplacian", actuated=actuated
    )
    columns = ["abcd".index(node) for node in actuated or "abcd"]
    return Stated(system, whole_E, A, B[:, columns])


def of_matrices(E, B, order=slice(None), **options):
    E, a, B = E if E is None else E[order][:, order], A[order][:, order], B[order]
    system = GraphonSystem.from_matrices(sparse.csr_matrix(a), B, E=E, **options)
    return Stated(system, np.eye(12) if E is None else E, a, B)


PLANTS = {
    "inertias": lambda: on_path(per_node(INERTIAS), block_diag(*INERTIAS)),
    "mass matrix": lambda: on_path(1 - W / 6, np.kron(ONE - L / 6, np.eye(3))),
    "alike and algebraic": lambda: on_path(MASS, np.kron(ONE, MASS)),
    "unlike and algebraic": lambda: on_path(per_node(EVEN_MASSES), block_diag(*EVEN_MASSES)),
    "uneven and algebraic": lambda: on_path(per_node(MASSES), block_diag(*MASSES), ["c", "a"]),
    "matrices": lambda: of_matrices(None, BETWEEN),
    "matrices by state": lambda: of_matrices(
        block_diag(*INERTIAS), B, SHUFFLED, state_nodes=list("abcd") * 3, input_nodes=list("abcd")
    ),
    "uneven matrices": lambda: of_matrices(block_diag(*MASSES), BETWEEN, state_nodes=UNEVEN),
    "uneven inputs": lambda: of_matrices(None, B, state_nodes=UNEVEN, input_nodes=list("abbd")),
}
every_plant = pytest.mark.parametrize("name", PLANTS)
both_times = pytest.mark.parametrize("period", [None, PERIOD])


def random(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


X0, REFERENCE, LOAD, DISTURBANCE = random(0, 4, 12)


@cache
def plant(name, period=None):
    """The system, and its reduction."""
    system, *matrices = PLANTS[name]()
    reduced = Reduced(*matrices, system.n_nodes, period=period)
    return system.sample(period) if period else system, reduced


def weights(inputs, size=12):
    """Q, R and N of the whole network."""
    root = random(1, size + inputs, size + inputs)
    joint = root @ root.T / size + np.eye(size + inputs)
    return joint[:size, :size], joint[size:, size:], joint[:size, size:]


def design(name, period, kind="whole", horizon=None):
    """The controller, and its weights as matrices."""
    system, reduced = plant(name, period)
    m = reduced.b.shape[1]
    Q, R, N = weights(m)
    given = {"Q": sparse.csr_array(Q), "R": R, "N": N, "Qf": Q * bool(horizon)}
    if kind == "numbers":
        Q, R, N = 2 * np.eye(12), np.eye(m) / 2, 0 * N
        given = {"Q": 2, "R": 0.5, "Qf": 2 * bool(horizon)}
    lqr = GraphonLQR(system, **given, horizon=horizon and horizon * (period or 1))
    return lqr, (Q, R, N, Q * bool(horizon))


def assert_response(response, reduced, x, u, load=0 * LOAD):
    assert_close(response.states, reduced.all_states(x, u, load), TOL)
    assert_close(response.inputs, u, TOL)


@every_plant
@both_times
@pytest.mark.parametrize("kind, horizon", [("whole", None), ("numbers", None), ("whole", 4)])
def test_the_optimum(name, period, kind, horizon):
    lqr, given = design(name, period, kind, horizon)
    reduced = plant(name, period)[1]
    full = reduced.problem(*given, horizon)
    pick = reduced.pick
    assert_close(lqr.gain(), full.gain() @ pick, TOL)
    assert_close(lqr.riccati(), pick.T @ full.riccati() @ pick, TOL)
    assert_close(lqr.control(X0), -full.gain() @ pick @ X0, TOL)
    assert_close(lqr.cost(X0), full.optimal_cost(pick @ X0), TOL)
    comparison = lqr.compare()
    assert max(comparison.gain_error, comparison.cost_error) < TOL
    if not horizon:
        assert_same_poles(lqr.poles(), np.linalg.eigvals(full.A - full.B @ full.gain()))
    pushed = reduced.loads @ DISTURBANCE
    motion = run(full, lambda t, x: -full.gain(t) @ x, pick @ X0, STEPS, lambda _: pushed)
    response = lqr.simulate(X0, STEPS * (period or 1), disturbance=DISTURBANCE)
    assert_response(response, reduced, *motion, DISTURBANCE)


@every_plant
def test_identical_nodes_stay_decoupled(name):
    lqr, _ = design(name, None, "numbers")
    lqr.control(X0)
    assert (lqr.diagnostics.method == "eig") == (name in ("mass matrix", "alike and algebraic"))


@every_plant
def test_products_alone_give_the_same(name):
    system, reduced = plant(name)
    Q, R, N = weights(reduced.b.shape[1])
    lqr = GraphonLQR(system, Q, R, N=N, method="matrix-free")
    assert_close(lqr.control(X0), -reduced.problem(Q, R, N).gain() @ reduced.pick @ X0, TOL)
    assert lqr.diagnostics.method == "matrix-free"


@every_plant
def test_a_discrete_plant(name):
    _, E, a, b = PLANTS[name]()
    a = E + a / 8
    reduced = Reduced(E, a, b, 12, discrete=True)
    Q, R, N = weights(b.shape[1])
    lqr = GraphonLQR(GraphonSystem.from_matrices(a, b, E=E, dt=True), Q, R, N=N)
    assert_close(lqr.gain(), reduced.problem(Q, R, N).gain() @ reduced.pick, TOL)
    expected = steady_state(a - E, b, Q, R, N, REFERENCE, LOAD)[0]
    assert_close(lqr.track(REFERENCE, load=LOAD).steady_state, expected, TOL)


@every_plant
@both_times
def test_the_open_loop(name, period):
    system, reduced = plant(name, period)
    push = random(2, reduced.b.shape[1])
    full = reduced.problem(np.eye(12), np.eye(len(push)))
    motion = run(full, lambda t, x: push, reduced.pick @ X0, STEPS)
    assert_response(system.simulate(X0, STEPS * (period or 1), push), reduced, *motion)
    model = system.to_statespace()
    for ours, theirs in zip(
        (model.A, model.B, model.C, model.D), (reduced.a, reduced.b, reduced.T, reduced.D)
    ):
        assert_close(ours, theirs, 1e-12)
    assert model.state_labels == [model.output_labels[i] for i in reduced.pick.argmax(axis=1)]


@every_plant
@pytest.mark.parametrize("nodes", [[2], [3, 0]])
def test_some_nodes_are_recorded(name, nodes):
    lqr, _ = design(name, None)
    nodes = [lqr.system.nodes[i] for i in nodes]
    tracker = lqr.track(REFERENCE, load=LOAD)
    starts = np.c_[X0, LOAD]
    whole, part = (tracker.simulate(starts, STEPS, nodes=each) for each in (None, nodes))
    own = [label for node in nodes for label in whole.state_labels if label.endswith(f"[{node}]")]
    assert part.state_labels == own
    assert_close(part.states, whole.states[[whole.state_labels.index(x) for x in own]], 1e-12)
    for label, values in zip(part.input_labels or (), () if part.u is None else part.inputs):
        assert_close(values, whole.inputs[whole.input_labels.index(label)], 1e-12)
    part.plot()


@every_plant
@both_times
@pytest.mark.parametrize("kind", ["whole", "numbers"])
def test_a_set_point(name, period, kind):
    lqr, (Q, R, N, _) = design(name, period, kind)
    reduced = plant(name, period)[1]
    full = reduced.problem(Q, R, N)
    state, held = steady_state(*PLANTS[name]()[2:], Q, R, N, REFERENCE, LOAD)
    tracker = lqr.track(REFERENCE, load=LOAD)
    assert_close(np.ravel(tracker.steady_state), state, TOL)
    assert_close(np.ravel(tracker.steady_input), held, TOL)

    def law(t, x):
        return held - full.gain() @ (x - reduced.pick @ state)

    motion = run(full, law, reduced.pick @ X0, STEPS, lambda _: reduced.loads @ LOAD)
    assert_response(tracker.simulate(X0, STEPS * (period or 1)), reduced, *motion, LOAD)
    assert tracker.compare().cost_error < TOL
    error = state - REFERENCE
    running = error @ Q @ error + 2 * error @ N @ held + held @ R @ held
    assert_close(tracker.average_cost(0), running / reduced.n_nodes, TOL)


@every_plant
@both_times
@pytest.mark.parametrize("kind", ["whole", "numbers"])
def test_a_reference_on_a_finite_horizon(name, period, kind):
    lqr, given = design(name, period, kind, horizon=4)
    reduced = plant(name, period)[1]
    full = reduced.tracking_problem(*given, 4, REFERENCE, LOAD)
    start = np.r_[reduced.pick @ X0, 1]
    tracker = lqr.track(REFERENCE, load=LOAD)
    assert_close(tracker.cost(X0), full.optimal_cost(start), TOL)
    assert_close(tracker.control(X0, period or 1), -full.gain(1) @ start, TOL)
    states = full.states(start, STEPS)
    response = tracker.simulate(X0, STEPS * (period or 1))
    assert_response(response, reduced, states[:-1], full.inputs(states, STEPS), LOAD)
    assert tracker.compare().cost_error < TOL


@every_plant
@both_times
def test_integrators_of_a_whole_matrix(name, period):
    system, own = plant(name, period)
    C = random(3, 2, 12)
    reduced = own.with_integrators(C)
    Q, R, N = weights(own.b.shape[1], 14)
    lqr = GraphonLQR(system, Q, R, N=N, integral_action=C)
    full = reduced.problem(Q, R, N)
    assert_close(lqr.gain(), full.gain() @ reduced.pick, TOL)
    start = reduced.pick @ np.r_[X0, 0, 0]
    pushed = reduced.loads @ DISTURBANCE
    motion = run(full, lambda t, x: -full.gain() @ x, start, STEPS, lambda _: pushed)
    response = lqr.simulate(X0, STEPS * (period or 1), disturbance=DISTURBANCE)
    assert_response(response, reduced, *motion, DISTURBANCE)
    assert response.state_labels[12:] == ["z[0]", "z[1]"]

    tracker = lqr.track(REFERENCE, load=LOAD)
    late = tracker.simulate(X0, [0, 3000], disturbance=DISTURBANCE)
    assert_close(C @ late.states[:12, -1], C @ REFERENCE, TOL)
    loop = control.feedback(system.to_statespace(), lqr.to_statespace(), sign=1)
    assert_same_poles(loop.poles(), lqr.poles())
    late.plot()


@pytest.mark.parametrize("name", list(PLANTS)[:4])
@pytest.mark.parametrize("horizon", [None, 4])
def test_integrators_at_each_node(name, horizon):
    system, own = plant(name)
    row = np.array([[1, 0, 0.5]])
    reduced = own.with_integrators(np.kron(ONE, row))
    by_node = np.c_[np.arange(12).reshape(4, 3), 12 + np.arange(4)].ravel()
    lqr = GraphonLQR(system, 1, integral_action=row, horizon=horizon)
    full = reduced.problem(np.eye(16), ONE, horizon=horizon)
    assert_close(lqr.gain(), (full.gain() @ reduced.pick)[:, by_node], TOL)
    tracker = lqr.track(REFERENCE, load=LOAD)
    if horizon is None:
        assert_close(
            tracker.steady_state.reshape(4, 3) @ row.T, REFERENCE.reshape(4, 3) @ row.T, TOL
        )
        return
    # The integrators take in the error, and so the reference acts as a load on them.
    reduced.loads = np.c_[reduced.loads, np.r_[0 * own.a[0], -np.kron(ONE, row) @ REFERENCE]]
    reduced.F = np.c_[reduced.F, np.zeros(16)]
    signals = np.r_[REFERENCE, 0 * ONE[0]], np.r_[LOAD, 1]
    full = reduced.tracking_problem(np.eye(16), ONE, None, None, horizon, *signals)
    start = np.r_[own.pick @ X0, 0 * ONE[0], 1]
    assert_close(tracker.cost(X0), full.optimal_cost(start), TOL)


def filter_of(reduced, C, G, QN, RN):
    """L and P. Noise that reaches a measured algebraic state is also noise of the sensors."""
    g, direct, c = reduced.loads @ G, C @ reduced.F @ G, C @ reduced.T
    r, cross = RN + direct @ QN @ direct.T, g @ QN @ direct.T
    solve = solve_discrete_are if reduced.discrete else solve_continuous_are
    P = solve(reduced.a.T, c.T, g @ QN @ g.T, (r + r.T) / 2, s=cross)
    if reduced.discrete:
        return (reduced.a @ P @ c.T + cross) @ np.linalg.inv(r + c @ P @ c.T), P
    return (P @ c.T + cross) @ np.linalg.inv(r), P


def noises(kind):
    """C, G, QN and RN as matrices, and as the arguments of a filter."""
    if kind == "numbers":
        return (np.eye(12), np.eye(12), 2 * np.eye(12), np.eye(12) / 2), {"QN": 2, "RN": 0.5}
    matrices = random(4, 3, 12), random(5, 12, 5), weights(0, 5)[0], weights(0, 3)[0]
    return matrices, dict(zip(["C", "G", "QN", "RN"], matrices))


@every_plant
@both_times
@pytest.mark.parametrize("kind", ["whole", "numbers"])
def test_the_filter(name, period, kind):
    system, reduced = plant(name, period)
    matrices, options = noises(kind)
    gain, P = filter_of(reduced, *matrices)
    kalman = GraphonKalman(system, **options)
    assert_close(kalman.gain(), reduced.pick.T @ gain, TOL)
    assert_close(kalman.covariance(), reduced.T @ P @ reduced.T.T, TOL)
    assert kalman.compare().gain_error < TOL

    C = matrices[0]
    closed = reduced.a - gain @ C @ reduced.T
    times = np.arange(5) * (period or 1)
    y, u = random(6, len(C), 5), random(7, reduced.b.shape[1], 5)
    inputs = np.c_[gain, reduced.b - gain @ C @ reduced.D]
    direct = np.c_[np.zeros((12, len(C))), reduced.D]
    model = control.ss(closed, inputs, reduced.T, direct, period or 0)
    expected = control.forced_response(model, times, np.r_[y, u], reduced.pick @ X0).outputs
    assert_close(kalman.estimate(times, y, u, X0).states, expected, TOL)
    assert_close(kalman.to_statespace()(2j), model(2j), TOL)
    state, signals = reduced.pick @ X0, np.r_[y, u][:, 0]
    for form in ("dynamics", "output"):
        ours, theirs = (getattr(x, form)(0, state, signals) for x in (kalman.to_iosystem(), model))
        assert_close(ours, theirs, TOL)


@every_plant
@pytest.mark.parametrize("kind", ["whole", "numbers"])
def test_average_costs_of_a_sampled_plant(name, kind):
    lqr, (Q, R, N, _) = design(name, PERIOD, kind)
    system, reduced = plant(name, PERIOD)
    (C, G, QN, RN), options = noises(kind)
    K = reduced.problem(Q, R, N).gain()
    gain = filter_of(reduced, C, G, QN, RN)[0]
    joint = np.block([[Q, N], [N.T, R]])
    a, b, T, D = reduced.a, reduced.b, reduced.T, reduced.D
    g, direct = reduced.loads @ G, reduced.F @ G

    def cost(loop, drive, noise, states, inputs):
        spread = stationary(loop, drive @ noise @ drive.T, True)
        outputs = np.r_[states + D @ inputs, inputs]
        total = np.trace(joint @ outputs @ spread @ outputs.T) + np.trace(
            Q @ direct @ QN @ direct.T
        )
        return total / reduced.n_nodes

    found = lqr.average_cost(options["QN"], options.get("G", 1))
    assert_close(found, cost(a - b @ K, g, QN, T, -K), TOL)
    sensed = gain @ C @ T
    loop = np.block([[a, -b @ K], [sensed, a - b @ K - sensed]])
    drive = np.block([[g, 0 * gain], [gain @ C @ direct, gain]])
    expected = cost(loop, drive, block_diag(QN, RN), np.c_[T, 0 * T], np.c_[0 * K, -K])
    assert_close(GraphonLQG(lqr, GraphonKalman(system, **options)).average_cost(), expected, TOL)


def test_white_noise_on_a_weighted_algebraic_state_costs_infinitely():
    lqr, (Q, R, N, _) = design("alike and algebraic", None, "numbers")
    with pytest.warns(GraphonWarning, match="algebraic equation"):
        assert lqr.average_cost(1) == np.inf
    reduced = plant("alike and algebraic")[1]
    g = reduced.loads @ np.kron(ONE, MASS)
    expected = np.trace(g.T @ reduced.problem(Q, R, N).riccati() @ g) / SIZE
    assert_close(lqr.average_cost(1, G=MASS), expected, TOL)


@every_plant
@pytest.mark.parametrize("integrates", [False, True])
@pytest.mark.parametrize("kind", ["whole", "numbers"])
def test_output_feedback_is_the_loop_that_python_control_closes(name, integrates, kind):
    system, reduced = plant(name)
    (C, *_), options = noises(kind)
    # So little noise changes no gain, and leaves only the response to the disturbance.
    faint = options | {each: 1e-24 * options[each] for each in ("QN", "RN")}
    lqr = GraphonLQR(system, 1, integral_action=random(3, 1, 12) if integrates else None)
    tracker = lqr.track(REFERENCE, load=LOAD)
    lqg = GraphonLQG(tracker, GraphonKalman(system, **faint))
    response = lqg.simulate(X0, STEPS, disturbance=DISTURBANCE, seed=0)

    load = LOAD + DISTURBANCE
    model = control.ss(
        reduced.a,
        np.c_[reduced.b, reduced.loads @ load],
        C @ reduced.T,
        C @ np.c_[reduced.D, reduced.F @ load],
    )
    linear, by_calls = lqg.to_statespace(), lqg.to_iosystem()
    levels = np.r_[np.ravel(tracker.steady_state), np.ravel(tracker.steady_input)]
    n = model.nstates

    def signals(state):
        u = by_calls.output(0, state[n:], np.zeros(len(C)))
        return np.r_[u, 1], model.output(0, state[:n], np.r_[u, 1])

    def slope(state):
        u, y = signals(state)
        return np.r_[model.dynamics(0, state[:n], u), by_calls.dynamics(0, state[n:], y)]

    size = n + linear.nstates
    constant = slope(np.zeros(size))
    matrix = np.transpose([slope(unit) - constant for unit in np.eye(size)])
    start = np.r_[reduced.pick @ X0, np.zeros(linear.nstates)]
    loop = control.ss(matrix, constant[:, None], np.eye(size), 0)
    states = control.forced_response(loop, np.arange(5), 1, start).states[:, STEPS.astype(int)]
    inputs = np.transpose([signals(state)[0][:-1] for state in states.T])
    assert_close(response.states[:12], reduced.all_states(states[:n], inputs, load), TOL)
    assert_close(response.estimates, reduced.all_states(states[n : 2 * n], inputs, LOAD), TOL)
    assert_same_poles(np.linalg.eigvals(matrix), lqg.poles(), 1e-6)

    state, y = random(8, linear.nstates), random(9, len(C))
    if integrates:  # a linear system holds no constant, so its integrators differ by one
        origin = linear.output(0, 0 * state, np.r_[y, levels]) - by_calls.output(0, 0 * state, y)
        assert_close(
            linear.output(0, state, np.r_[y, levels]) - origin, by_calls.output(0, state, y), TOL
        )
    else:
        assert_close(
            linear.dynamics(0, state, np.r_[y, levels]), by_calls.dynamics(0, state, y), TOL
        )
    assert len(response.to_pandas().columns) == 1 + len(inputs) + 24 + integrates
    response.plot()


@every_plant
def test_steering_and_gramians(name):
    system, reduced = plant(name)
    a, b, pick = reduced.a, reduced.b, reduced.pick
    assert_close(gramian(system), pick.T @ stationary(a, b @ b.T, False) @ pick, TOL)
    energy = np.trace(b.T @ stationary(a.T, np.eye(len(a)), False) @ b)
    assert_close(average_controllability(system).sum(), energy, TOL)
    if b.shape[1] == SIZE and name != "uneven inputs" and pick.shape[0] < 12:
        ends = pick @ X0, pick @ REFERENCE
        best = continuous_transition(a, b, 0 * a, ONE, *ends, STEPS)
        response = steer(system, X0, REFERENCE, 4, timepts=STEPS)
        assert_response(response, reduced, best.states, best.inputs)
        assert_close(response.energy, best.energy, TOL)


@every_plant
def test_a_sparse_gain(name):
    lqr, (Q, R, N, _) = design(name, None)
    reduced = plant(name)[1]
    local = SparseLQR(lqr, hops=1)
    K = local.sparse_gain().toarray()
    assert not (K @ (np.eye(12) - reduced.pick.T @ reduced.pick)).any()
    full = reduced.problem(Q, R, N)
    assert_close(local.cost(X0), full.cost(reduced.pick @ X0, lambda _: K @ reduced.pick.T), TOL)
    assert_close(SparseLQR(lqr, hops=12).mean_cost_ratio, 1.0, 1e-6)


@every_plant
def test_a_design_on_its_own_plant_built_anew(name):
    lqr, _ = design(name, None)
    assert abs(lqr.apply_to(PLANTS[name]().system).cost_gap(X0)) < TOL
    assert_close(pickle.loads(pickle.dumps(lqr)).gain(), lqr.gain(), 1e-12)


def test_a_design_on_a_plant_with_its_nodes_in_another_order():
    lqr, (Q, R, N, _) = design("uneven and algebraic", None)
    weaker = nx.Graph()
    weaker.add_nodes_from("dbca")
    weaker.add_edges_from(PATH.edges, weight=0.5)
    masses = per_node(dict(zip("abcd", MASSES)))
    options = {"E": masses, "coupling": "laplacian", "actuated": ["a", "c"]}
    applied = lqr.apply_to(GraphonSystem(weaker, OWN + JOINTS * W, PUSH, **options))
    real = np.kron(ONE, OWN) + np.kron(L / 2, JOINTS)
    reduced = Reduced(block_diag(*MASSES), real, B[:, [2, 0]], SIZE)
    expected = reduced.problem(Q, R, N).cost(
        reduced.pick @ X0, lambda _: lqr.gain() @ reduced.pick.T
    )
    assert_close(applied.cost(X0.reshape(4, 3)[[3, 1, 2, 0]]), expected, TOL)


@every_plant
def test_pictures(name):
    lqr, _ = design(name, None)
    response = lqr.simulate(X0, STEPS)
    drawn = sum(len(lines) for lines in response.plot().lines.flat)
    assert drawn == response.nstates + response.ninputs
    response.plot_heatmap(plt.figure().gca(), signal=response.input_labels[0].partition("[")[0])
    response.draw()
    assert len(lqr.plot_poles(plt.figure().gca()).get_xdata()) == len(plant(name)[1].a)
    colours = lqr.system.draw(X0, ax=plt.figure().gca()).get_array()
    assert len(colours) == lqr.system.n_nodes
    assert colours[0] == X0[0]

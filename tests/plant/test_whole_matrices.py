"""The forms, labels and faults of plants with an E or of whole matrices, and large ones."""

import pickle

import control
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.compare import assert_close
from helpers.descriptors import Reduced
from helpers.references import Full, laplacian, operator
from scipy import sparse
from scipy.linalg import expm, solve_continuous_are

from graphon_control import (
    GraphonKalman,
    GraphonLQR,
    GraphonSystem,
    GraphonWarning,
    InputError,
    SparseLQR,
    SpectralApproximation,
    W,
    average_controllability,
    graphons,
    modal_controllability,
    per_node,
    steer,
)
from graphon_control.numerics.choice import Path

# A cart on a spring, whose damper works on a piston.
A = np.array([[0, 1, 0], [-2, -1, 1], [1, 0, -1.0]])
B = np.array([[0, 0], [1, 0], [-1, 1.0]])
NODES = ["cart", "cart", "oil"]
X = np.array([1.0, 2, 3])
K = control.lqr(A, B, np.eye(3), np.eye(2))[0]
PATH = nx.path_graph(4)
L = operator(PATH, "laplacian")


def cart(**options):
    return GraphonSystem.from_matrices(A, B, state_nodes=NODES, **options)


def test_what_a_plant_of_matrices_tells_of_itself():
    system = cart()
    model = system.to_statespace()
    assert model.state_labels == ["x0[cart]", "x1[cart]", "x0[oil]"]
    assert model.input_labels == ["u[0]", "u[1]"]
    assert cart(input_nodes=["oil", "cart"]).to_statespace().input_labels == ["u[oil]", "u[cart]"]
    assert (system.nodes, system.n_nodes, system.actuated) == (("cart", "oil"), 2, ("cart", "oil"))
    assert repr(system) == "GraphonSystem.from_matrices(3 states, 2 inputs, 2 nodes, dt=0)"
    assert_close(system.A.toarray(), A, 0)
    pattern = GraphonSystem.from_matrices(A, B).network.adjacency.toarray()
    assert pattern.tolist() == [[0, 1, 0], [1, 0, 1], [1, 0, 0]]


def test_the_plant_keeps_its_own_copy():
    given = sparse.csr_array(A)
    system = GraphonSystem.from_matrices(given, B)
    given.data[:] = 0
    system.A.data[:] = 0
    assert_close(system.to_statespace().A, A, 0)


@pytest.mark.parametrize(
    "state, flat",
    [
        (2, [2, 2, 2]),
        ({"oil": 3, "cart": [1, 2]}, X),
        ({"oil": [3], "cart": {"x1": 2, "x0": 1}}, X),
        (pd.Series({"oil": 3, "cart": 1}), [1, 1, 3]),
        (pd.Series({"x0[oil]": 3, "x1[cart]": 2, "x0[cart]": 1}), X),
        (pd.DataFrame({"x0": [3, 1], "x1": [np.nan, 2]}, ["oil", "cart"]), X),
        (per_node({"oil": 3}, default=0), [0, 0, 3]),
        (per_node({"cart": [1, 2]}, default=0), [1, 2, 0]),
    ],
)
def test_a_state_of_nodes_that_differ_in_size(state, flat):
    lqr = GraphonLQR(cart(), 1)
    found = lqr.control(state)
    assert_close(list(found.values()) if isinstance(found, dict) else found, -K @ flat, 1e-12)
    plain = lqr.simulate(0, [0, 1], disturbance=flat).states
    assert_close(lqr.simulate(0, [0, 1], disturbance=state).states, plain, 1e-12)


def test_inputs_come_back_in_the_states_form():
    numbered = GraphonLQR(cart(), 1)
    assert numbered.control(X[:, None]).shape == (2, 1)
    assert numbered.control(np.eye(3)).shape == (2, 3)
    assert list(numbered.control({"cart": 1, "oil": 2})) == [0, 1]
    by_node = GraphonLQR(cart(input_nodes=["oil", "oil"]), 1).control({"cart": [1, 2], "oil": 3})
    assert_close(by_node["oil"], -K @ X, 1e-12)


def test_weights_by_node_and_by_label():
    Q = np.diag([2.0, 2, 5])
    expected = control.lqr(A, B, Q, np.eye(2))[0]
    assert_close(GraphonLQR(cart(), per_node({"oil": 5}, default=2)).gain(), expected, 1e-10)
    labels = cart().to_statespace().state_labels
    table = pd.DataFrame(Q, labels, labels).iloc[::-1, [1, 2, 0]]
    assert_close(GraphonLQR(cart(), table).gain(), expected, 1e-10)


def test_whole_weights_on_a_network_with_some_inputs():
    system = GraphonSystem(PATH, -W, coupling="laplacian", actuated=[3, 1])
    C, R, N = np.array([[1, 0, 0, -2.0]]), np.array([[2, 1], [1, 3.0]]), np.array([[0.1, 0.2]])
    expected = control.lqr(-L, np.eye(4)[:, [3, 1]], C.T @ C, R, C.T @ N)[0]
    assert_close(GraphonLQR(system, C.T @ C, R, N=C.T @ N).gain(), expected, 1e-10)
    kalman = GraphonKalman(system, 1, [[2.0]], C=C)
    assert_close(kalman.gain(), control.lqe(-L, np.eye(4), C, np.eye(4), 2)[0], 1e-10)
    assert kalman.measured == (0, 3)
    assert kalman.to_statespace().input_labels == ["y[0]", "u[3]", "u[1]"]


def test_sensors_at_some_nodes_that_differ_in_size():
    kalman = GraphonKalman(cart(), 1, per_node({"oil": 2, "cart": 3}), measured=["oil", "cart"])
    C = np.eye(3)[[2, 0, 1]]
    assert_close(
        kalman.gain(), control.lqe(A, np.eye(3), C, np.eye(3), np.diag([2, 3, 3]))[0], 1e-10
    )
    y = np.random.default_rng(0).standard_normal((3, 5))
    table = pd.DataFrame(y.T, columns=["y0[oil]", "y0[cart]", "y1[cart]"]).iloc[:, ::-1]
    expected = kalman.estimate(range(5), y).states
    for form in table, {"cart": y[1:], "oil": y[0]}:
        assert_close(kalman.estimate(range(5), form).states, expected, 1e-12)


def test_an_input_between_nodes_hears_from_both():
    system = GraphonSystem.from_matrices(-L - np.eye(4), [[1, 0], [-1, 0], [0, 0], [0, 1]])
    gain = SparseLQR(GraphonLQR(system, 1), hops=0).gain()
    assert (gain != 0).tolist() == [[True, True, False, False], [False, False, False, True]]
    assert system.actuated == (0, 1, 3)
    assert GraphonLQR(system, 1).simulate(1, [0, 1], nodes=[1, 2]).input_labels == ["u[0]"]
    colours = system.draw(np.array([5.0, 7])).get_array()
    assert np.ma.filled(colours, 0).tolist() == [5, 5, 0, 7]


def test_measures_add_up_by_node():
    energies = np.diag(B.T @ control.lyap(A.T, np.eye(3)) @ B)
    assert_close(average_controllability(cart()).to_numpy(), energies, 1e-10)
    by_state = 1 - (A**2).sum(axis=0)
    assert modal_controllability(cart(dt=1)).to_dict() == {
        "cart": by_state[:2].sum(),
        "oil": by_state[2],
    }


@pytest.mark.parametrize("state_nodes", [None, [0, 1, 2, 3] * 2])
@pytest.mark.parametrize("period", [None, 0.5])
def test_a_platoon_of_whole_matrices_holds_a_speed(state_nodes, period):
    masses = np.array([1, 2, 3, 4.0])
    E = np.diag(np.r_[[2, 2, 2, 2], masses])
    a = np.block([[0 * L, 2 * np.eye(4)], [0 * L, -np.eye(4)]])
    system = GraphonSystem.from_matrices(a, np.eye(8, 4, -4), E=E, state_nodes=state_nodes)
    system = system.sample(period) if period else system
    Q = np.block([[L, 0 * L], [0 * L, 3 * np.eye(4)]])
    tracker = GraphonLQR(system, Q).track(np.repeat([0, 20], 4))
    late = tracker.simulate(0, [200, 201]).states
    # The drag costs the input v, so 3 (v - 20)² + v² is least at 15.
    assert_close(late[4:, 0], np.full(4, 15), 1e-8)
    assert_close(np.diff(late[:4]).ravel(), np.full(4, 15), 1e-8)


def test_a_mass_matrix_on_a_continuum():
    graphon = graphons.block_model([[0.8, 0.1], [0.1, 0.4]], [1, 2])
    w = np.asarray(graphon.discretize(3).adjacency) / 3
    inverse = np.linalg.inv(2 * np.eye(3) + w)
    full = Full.of(3, inverse @ (w - np.eye(3)), inverse, np.eye(3), np.eye(3))
    lqr = GraphonLQR(GraphonSystem(graphon, W - 1, E=2 + W), 1)
    assert_close(lqr.cost(lambda x: X[min(int(3 * x), 2)]), full.optimal_cost(X), 1e-9)
    assert_close(lqr.apply_to(3 * w).gain(), full.gain(), 1e-9)


def test_identical_nodes_with_algebraic_states_have_local_laws():
    own, joints, mass = np.array([[-1, 1], [1, -2.0]]), np.diag([0, -1.0]), np.diag([3.0, 0])
    push = np.array([[0], [1.0]])
    system = GraphonSystem(
        PATH, own + joints * W, push, E=mass, coupling="laplacian", states=["v", "w"]
    )
    lqr = GraphonLQR(system, 1)
    x = np.random.default_rng(0).standard_normal((4, 2))
    found = lqr.local_controller(2).control({"w": x[2, 1], "v": x[2, 0]}, lqr.eigenstates(x))
    assert found == pytest.approx(lqr.control(x)[2, 0], rel=1e-12)
    assert system.eigensystems()[0].state_labels == ["v"]
    local = SpectralApproximation(lqr, hops=1)
    first, second = local.gain_polynomial().coefficients
    assert_close(np.kron(np.eye(4), first) + np.kron(L, second), local.gain(), 1e-12)
    assert_close(local.sparse_gain().toarray(), local.gain(), 1e-12)
    assert 1 <= local.cost(x) / lqr.cost(x) <= local.cost_bound < 1.1


def rod(size):
    """Linear finite elements on a rod that is cooled at both ends, and heated near three points."""
    ones = np.ones(size)
    mass = sparse.diags([ones[1:], 4 * ones, ones[1:]], [-1, 0, 1]) / (6 * (size + 1))
    stiffness = sparse.diags([-ones[1:], 2 * ones, -ones[1:]], [-1, 0, 1]) * (size + 1)
    points = np.arange(1, size + 1) / (size + 1)
    return mass, -stiffness, mass @ np.exp(-((points[:, None] - [0.2, 0.5, 0.9]) ** 2) * 200)


@pytest.mark.parametrize("algebraic", [False, True])
def test_a_large_mass_matrix_is_factorised(algebraic, without):
    size = 600 + 300 * algebraic
    E, a, b = rod(size)
    if algebraic:
        kept = sparse.diags((np.arange(size) < 600) * 1.0)
        E = kept @ E @ kept
    C = 1e3 * b.T
    reduced = Reduced(E.toarray(), a.toarray(), b, size)
    system = GraphonSystem.from_matrices(a, b, E=E)
    lqr = GraphonLQR(system, sparse.csr_array(C.T @ C))
    without(Path.DENSE)
    gain = lqr.gain() @ reduced.pick.T
    assert lqr.diagnostics.method == "matrix-free"
    full = reduced.problem(C.T @ C, np.eye(3))
    improved = np.linalg.solve(full.R, full.B.T @ full.cost_matrix(lambda _: gain) + full.N.T)
    assert_close(gain, improved, 1e-8)  # Newton's step leaves only the optimum in place
    x = expm((full.A - full.B @ gain) / 20) @ np.ones(600)
    found = pickle.loads(pickle.dumps(lqr)).simulate(1, [0.05]).states
    assert_close(found, reduced.all_states(x[:, None], -gain @ x[:, None], np.zeros(size)), 1e-8)


def test_the_filter_and_integrators_keep_the_factors():
    E, a, b = rod(20_000)
    system = GraphonSystem.from_matrices(a, b, E=E)
    C = sparse.csr_array(([1.0], ([0], [9_999])), (1, 20_000))
    kalman = GraphonKalman(system, 1, 1e-4, C=C, G=b)
    coarse = Reduced(*(sparse.csr_array(x).toarray() for x in rod(199)), 199)
    P = solve_continuous_are(coarse.a.T, np.eye(199)[:, [99]], coarse.b @ coarse.b.T, 1e-4)
    assert kalman.gain()[9_999, 0] == pytest.approx(1e4 * P[99, 99], rel=1e-3)
    on_integrator = sparse.diags(np.eye(1, 20_001, 20_000)[0])
    servo = GraphonLQR(system, 1e4 * on_integrator, integral_action=C, tol=1e-6)
    assert np.linalg.norm(servo.gain()[:, -1]) == pytest.approx(100, rel=1e-5)


def test_a_mass_matrix_without_factors(without):
    without(Path.FACTORS)
    E, _, b = rod(600)
    a = -sparse.eye_array(600) / 600
    x = GraphonSystem.from_matrices(a, b, E=E).simulate(1, [1]).states[:, 0]
    assert_close(x, expm(np.linalg.solve(E.toarray(), a.toarray())).sum(axis=1), 1e-9)


def island(size):
    """A leaking node, and beside it a chain of algebraic ones that nothing holds."""
    chain = laplacian(nx.to_scipy_sparse_array(nx.path_graph(size), dtype=float)) / 3
    a = sparse.block_diag([[[-1.0]], -chain])
    E = sparse.diags(np.eye(1, size + 1)[0])
    return GraphonSystem.from_matrices(a, np.ones(size + 1), E=E)


def on_path(A=-W, B=1, **options):
    return GraphonSystem(PATH, A, B, coupling="laplacian", **options)


def joined():
    return on_path(np.array([[-1, 1], [1, -2]]) - W, E=np.diag([1, 0]))


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: GraphonSystem.from_matrices(B, B), "A must be square"),
        (lambda: GraphonSystem.from_matrices(A, B.T), r"B has shape \(2, 3\), but A has 3 states"),
        (lambda: GraphonSystem.from_matrices(A * np.nan, B), "A has NaN"),
        (lambda: GraphonSystem.from_matrices(sparse.csr_array(1j * A), B), "A has complex"),
        (lambda: GraphonSystem.from_matrices(W, B), r"GraphonSystem\(network, A, B\)"),
        (lambda: cart(E=np.eye(2)), r"E has shape \(2, 2\)"),
        (lambda: cart(E=X), "scipy.sparse.diags"),
        (lambda: GraphonSystem.from_matrices(A, B, state_nodes=[0, 1]), "2 labels.*list of 3"),
        (lambda: GraphonSystem.from_matrices(A, B, state_nodes=[0, 1, np.nan]), "no NaN"),
        (lambda: cart(input_nodes=["oil"]), "input_nodes has 1 labels.*list of 2"),
        (lambda: cart(input_nodes=["oil", "air"]), "input_nodes: 'air' is not a node"),
        (lambda: cart(E=[[1, 1, 0], [1, 1, 0], [0, 0, 1]]), "E is singular on node 'cart'"),
        (lambda: cart(E=[[1, 0, 0], [0, 1, 1], [0, 0, 0]]), "E is singular.*row and column"),
        (lambda: cart(E=0), "E is zero"),
        (
            lambda: cart(E=np.diag([0, 1, 1])),
            "do not determine the algebraic states on node 'cart'",
        ),
        (lambda: island(3), "algebraic states on nodes 1, 2, 3: "),
        (lambda: island(700), "algebraic states on nodes 1, 2, .* and 692 more"),
        (lambda: on_path(E=W), "E is singular on nodes 0, 1, 2, 3"),
        (lambda: on_path(np.eye(2), E=np.ones((2, 2))), "E is singular on every node"),
        (lambda: on_path(-W * np.eye(2), E=np.diag([1, 0])), "do not determine.*nodes 0, 1, 2, 3"),
        (lambda: on_path(E=np.eye(4)), "from_matrices"),
        (lambda: on_path(sparse.csr_array(L)), "from_matrices"),
        (lambda: on_path(np.eye(2), np.ones((8, 1))), "from_matrices"),
        (lambda: GraphonSystem(graphons.constant(), -np.eye(2), E=np.diag([1, 0])), "finite net"),
        (lambda: GraphonLQR(cart(), np.eye(2)), r"Q has shape \(2, 2\), but shape \(3, 3\)"),
        (lambda: GraphonLQR(cart(), 1 + W), r"nodes differ in size.*\(3, 3\)"),
        (lambda: GraphonLQR(cart(), 1, per_node([1, 2])), r"R .* numbered.*\(2, 2\)"),
        (lambda: GraphonLQR(cart(), np.triu(np.ones((3, 3)))).gain(), "Q is not symmetric"),
        (lambda: GraphonLQR(cart(), 1, integral_action=[[1, 0, 0], [0, 0, 0]]), "Row 1 .* zero"),
        (lambda: GraphonLQR(cart(), np.eye(3), integral_action=[[1, 0, 0]]), "integrators count"),
        (lambda: GraphonLQR(cart(), 1).control([1, 2]), r"shape \(3,\) is needed: x0\[cart\]"),
        (lambda: GraphonLQR(cart(), 1).control({"cart": 1}), "no entry for node 'oil'"),
        (lambda: GraphonLQR(cart(), 1).control({"cart": X, "oil": 1}), "'cart' has 2 signal"),
        (
            lambda: GraphonLQR(cart(), 1).control(per_node({"oil": [1, 2]}, default=0)),
            "more values",
        ),
        (lambda: GraphonKalman(cart(), 1, 1, C=[[1, 0, 0]], measured=["oil"]), "Leave measured"),
        (lambda: SpectralApproximation(GraphonLQR(cart(), 1), 1), "given by whole matrices"),
        (lambda: cart().simulate(0, [0, 1], inputs=1).draw(signal="u"), "input_nodes="),
        (lambda: steer(joined(), 0, 1, 1, Q=1), "cannot weigh an algebraic state"),
        (lambda: GraphonLQR(joined(), 1).apply_to(on_path(-np.eye(2))), "which states are alg"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_whole_matrices_as_a_nodes_point_to_from_matrices():
    with pytest.warns(GraphonWarning, match="from_matrices"):
        GraphonSystem(nx.path_graph(12), -np.eye(12), coupling="adjacency")


def test_a_discrete_path_says_what_it_leaves_out():
    with pytest.warns(GraphonWarning, match="within the same step"):
        GraphonLQR(joined().sample(1), 1).simulate(0, [0, 1], noise=1)

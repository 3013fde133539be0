"""Labels, names and slips in the ways to state a plant, its weights and its states."""

import pickle

import control
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.compare import assert_close
from helpers.references import operator
from scipy import sparse

from graphon_control import (
    GraphonKalman,
    GraphonLQR,
    GraphonSystem,
    GraphonWarning,
    InputError,
    StepGraphon,
    W,
    graphons,
    per_node,
)

A = np.array([[0, 1, 0], [-2, -1, 1], [1, 0, -1.0]])
B = np.array([[0, 0], [1, 0], [-1, 1.0]])
E = np.array([[1, 0.5, 0], [0, 2, 0], [0, 0, 3]])
NODES = ["cart", "cart", "oil"]
PATH = nx.path_graph(4)
L = operator(PATH, "laplacian")
MASS, SPRING, PUSH = np.array([[0, 1], [0, -0.1]]), np.array([[0, 0], [-1, 0]]), [[0], [1]]
from_matrices = GraphonSystem.from_matrices


def cart(**options):
    return from_matrices(A, B[:, :1], state_nodes=NODES, **options)


def chain(**options):
    return GraphonSystem(PATH, MASS + SPRING * W, PUSH, coupling="laplacian", **options)


@pytest.mark.parametrize("labels", [list("abc"), [0, 1, 2], [2, 0, 1], [(0, 1), (0, 0), (1, 0)]])
def test_matrices_are_matched_by_label(labels):
    a, e = (pd.DataFrame(matrix, labels, labels) for matrix in (A, E))
    b = pd.DataFrame(B, labels, ["push", "pump"])
    system = from_matrices(a.iloc[:, ::-1], b.iloc[[1, 2, 0]], E=e.iloc[::-1, [1, 0, 2]])
    model = system.to_statespace()
    assert_close(E @ np.c_[model.A, model.B], np.c_[A, B], 1e-14)
    assert system.nodes == tuple(labels)
    assert_close(from_matrices(a, b["push"][::-1]).B.toarray(), B[:, :1], 0)
    states = pd.Series(NODES, labels)[::-1]
    inputs = pd.Series({"pump": "oil", "push": "cart"})
    model = from_matrices(a, b, state_nodes=states, input_nodes=inputs).to_statespace()
    assert model.state_labels == ["x0[cart]", "x1[cart]", "x0[oil]"]
    assert model.input_labels == ["u[cart]", "u[oil]"]


def test_what_has_no_labels_goes_by_position():
    header_only = pd.DataFrame(A, columns=list("abc"))
    assert_close(from_matrices(header_only, pd.DataFrame(B)).B.toarray(), B, 0)
    assert_close(from_matrices(header_only, pd.DataFrame(B, list("cba"))).B.toarray(), B[::-1], 0)
    assert_close(from_matrices(A, pd.DataFrame(B, list("cba"))).B.toarray(), B, 0)
    assert from_matrices(pd.DataFrame(A, NODES, NODES), B).nodes == ("cart", "oil")


def test_names_of_whole_matrices():
    system = cart(states=["place", "speed"], inputs="force")
    model = system.to_statespace()
    assert model.state_labels == ["place[cart]", "speed[cart]", "place[oil]"]
    assert model.input_labels == ["force[0]"]
    lqr = GraphonLQR(system, 1)
    assert lqr.cost({"cart": {"speed": 2, "place": 1}, "oil": 3}) == lqr.cost([1, 2, 3])
    alike = from_matrices(MASS, B[1:], state_nodes=["a", "a"], states=["p", "v"])
    assert alike.simulate(1, 1).state_labels == ["p[a]", "v[a]"]
    assert alike.to_statespace().state_labels == ["p[a]", "v[a]"]


@pytest.mark.parametrize(
    "graph", [nx.path_graph(3), nx.path_graph(9), nx.complete_graph(4), nx.star_graph(4)]
)
@pytest.mark.parametrize("width", [1, 2])
def test_a_small_networks_own_matrix_gets_a_warning(graph, width):
    whole = np.kron(operator(graph, "laplacian"), SPRING if width == 2 else -1)
    with pytest.warns(GraphonWarning, match="from_matrices"):
        GraphonSystem(graph, whole - np.eye(len(whole)), np.eye(len(whole)), coupling="laplacian")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "graph, a",
    [
        (nx.path_graph(2), np.array([[-1, 1], [1, -1]])),
        (nx.path_graph(3), A),
        (nx.complete_graph(3), A + 5),
        (StepGraphon(np.eye(3, k=1), directed="drives"), np.eye(3, k=1)),
        (PATH, -L - W),
    ],
)
def test_a_small_node_may_match_the_network_by_chance(graph, a):
    GraphonSystem(graph, a, coupling="laplacian")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("system", [chain(), chain(actuated=[1]), chain(E=2), cart(), cart(E=E)])
def test_a_sampled_b_as_g_gets_a_warning(system):
    def check(sampled, G):
        sampled.hinf_norm(G)

    sampled = system.sample(0.1)
    for G in (sampled.B, sampled.to_statespace().B):
        with pytest.warns(GraphonWarning, match="held twice.*continuous plant's B"):
            check(sampled, G)
    for G in (1, system.B, system.to_statespace().B):
        check(sampled, G)
    check(from_matrices(0 * A, B).sample(1), B)  # this hold changes nothing
    check(from_matrices(A, B, dt=1), B)


@pytest.mark.parametrize(
    "system, values, default, flat",
    [
        (cart(), {"cart": [1, 0], "oil": 2}, None, [1, 0, 2]),
        (cart(), {"cart": [1, 0], "oil": [2]}, None, [1, 0, 2]),
        (cart(), {"cart": [1, 0], "oil": [2, 0]}, None, [1, 0, 2]),
        (cart(), {"cart": [1, 0]}, 2, [1, 0, 2]),
        (cart(), {"oil": [2]}, 3, [3, 3, 2]),
        (chain(), {0: [1, 0]}, 2, [1, 0, 2, 2, 2, 2, 2, 2]),
        (chain(), {2: 3}, [1, 0], [1, 0, 1, 0, 3, 3, 1, 0]),
    ],
)
def test_per_node_mixes_lists_and_numbers_in_a_state(system, values, default, flat):
    state = pickle.loads(pickle.dumps(per_node(values, default=default)))
    lqr = GraphonLQR(system, 1)
    assert_close(lqr.control(state), lqr.control(flat), 0)
    found, plain = (lqr.simulate(x, [0, 1], disturbance=x).states for x in (state, flat))
    assert_close(found, plain, 1e-12)


@pytest.mark.parametrize(
    "term, matrix",
    [
        (W, L),
        (1 + W**2 / 2, np.eye(4) + L @ L / 2),
        (per_node([1, 2, 3, 4]), np.diag([1, 2, 3, 4])),
        (W + W.of(nx.star_graph(3)), L + operator(nx.star_graph(3), "laplacian")),
    ],
)
def test_a_whole_matrix_joins_an_expression(term, matrix):
    C = np.random.default_rng(0).standard_normal((8, 8))
    total = C.T @ C + np.kron(matrix, np.eye(2))
    model = chain().to_statespace()
    expected = control.lqr(model, total, np.eye(4))[0]
    assert_close(GraphonLQR(chain(), C.T @ C + term).gain(), expected, 1e-9)
    found, plain = (GraphonKalman(chain(), QN, 1).gain() for QN in (term + C.T @ C, total))
    assert_close(found, plain, 1e-9)
    lqr = GraphonLQR(chain(), 1)
    found, plain = (lqr.simulate(0, [0, 1], noise=QN, seed=0) for QN in (term + C.T @ C, total))
    assert_close(found.states, plain.states, 1e-9)


def test_the_remedies_work():
    matrix = GraphonSystem(PATH, np.diag([1, 0]) * W, coupling="laplacian").to_statespace().A
    assert_close(matrix, np.kron(L, np.diag([1, 0])), 0)
    assert GraphonLQR(cart(), 1, integral_action=[[0, 0, 1]]).poles().real.max() < 0


def test_no_mass_matrix_is_the_identity():
    assert repr(chain(E=None)) == repr(chain())


def test_numbered_inputs_are_no_nodes_in_a_heat_map():
    response = from_matrices(A, B, state_nodes=NODES).simulate(1, 1)
    assert response.plot_heatmap(signal="u").axes.get_ylabel() == "number"


def on_two_graphons():
    other = graphons.block_model([[0.2, 0.5], [0.5, 0.1]], [1, 1])
    return GraphonLQR(GraphonSystem(graphons.constant(), W - 1), 1 + W.of(other))


LABELLED = pd.DataFrame(A, list("abc"), list("abc"))
AT_THE_CART = per_node({"cart": [[1, 0]]}, default=0)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: from_matrices(LABELLED, pd.DataFrame(B, list("abd"))), r"'d'.*B.to_numpy\(\)"),
        (lambda: from_matrices(LABELLED.add_prefix("d"), B), "'da' in its columns"),
        (lambda: from_matrices(LABELLED, pd.DataFrame(B, list("aab"))), "repeated labels"),
        (lambda: from_matrices(LABELLED, pd.DataFrame(B[:2], list("ab"))), "A has 3 states"),
        (lambda: from_matrices(LABELLED.iloc[:, :2], B), "A must be square"),
        (lambda: cart(states=["p", "v", "q"]), "has 2 state.*largest node"),
        (lambda: from_matrices(A, B, inputs=["f", "g"]), "numbered, and share one name"),
        (lambda: cart(states=["p", "u"]), "two meanings"),
        (lambda: GraphonLQR(cart(), 1).cost(per_node({"cart": [1]}, default=2)), "its 2 value"),
        (lambda: GraphonLQR(chain(), 1).cost(per_node({0: [1, 2, 3]}, default=2)), "its 2 value"),
        (lambda: GraphonLQR(cart(), 1).cost(per_node({"cart": [1, 0]})), "no value for node 'oil'"),
        (lambda: GraphonSystem(PATH, MASS, per_node({0: [0, 1]}, default=2)), "matrix out"),
        (lambda: on_two_graphons().apply_to(np.ones((6, 6))), r"control, cost.*discretize\(n\)"),
        (lambda: GraphonLQR(chain(), np.ones((8, 8)) * W), "expression's matrix"),
        (lambda: np.eye(8) + SPRING * W, "expression's matrix"),
        (lambda: sparse.eye_array(8) + W, "as a dense array"),
        (lambda: GraphonKalman(chain(), 1, 1, C=np.eye(8) + W), "expression's matrix"),
        (lambda: GraphonLQR(cart(), 1, integral_action=[[1, 0, 0]]).gain(), "any integrators, is"),
        (lambda: GraphonKalman(cart(), 1, 1, C=[1, 0, 0]), r"write \[\[1, 0, 0\]\]\.$"),
        (lambda: GraphonKalman(chain(), 1, 1, G=[0, 1]), r"np.c_\[\[0, 1\]\]"),
        (lambda: GraphonLQR(cart(), [1, 2, 3]), r"np.diag\(\[1, 2, 3\]\)\.$"),
        (lambda: GraphonLQR(chain(), 1, np.ones(4)), "np.diag.*per_node"),
        (lambda: GraphonLQR(chain(), [1, 2, 3]), "Write it with W"),
        (lambda: GraphonLQR(cart(), 1, integral_action=AT_THE_CART), "matrix with 3 columns"),
        (lambda: GraphonKalman(cart(), 1, 1, G=AT_THE_CART.T), "matrix with 3 rows"),
        (lambda: GraphonLQR(cart(), 1, integral_action=1), "at most 1 row.*the 3 states"),
        (lambda: (per_node([1, 2, 3, 4]) * W).of(PATH), r"per_node\(c\) \* W.of\(network\)"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()

"""Unlike nodes, directed edges and chosen inputs, against matrices that are built here."""

import pickle

import control
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.compare import assert_close, check_optimal
from helpers.plants import random_state
from helpers.references import Full
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import aslinearoperator

from graphon_control import (
    GraphonLQR,
    GraphonSystem,
    InputError,
    NotStabilizableError,
    SpectralApproximation,
    StepGraphon,
    W,
    graphons,
    per_node,
)

METHODS = ["auto", "matrix-free"]
PATH = nx.path_graph("abcd")


def digraph(size, seed):
    random = np.random.default_rng(seed)
    arcs = random.uniform(0.5, 1, (size, size)) * (random.random((size, size)) < 2 / size)
    return (arcs + np.roll(np.eye(size), 1, axis=1)) / 3


def unlike_problem(n, discrete, horizon, method, actuated=(4, 0, 2), seed=0, wrap=np.asarray):
    """A design with every feature at once, and its full matrices."""
    size, m, random = 6, max(n - 1, 1), np.random.default_rng(seed)
    arcs, inertia = digraph(size, seed), random.uniform(0.5, 2, size)
    own = random.standard_normal((size, n, n)) / 3 - 0.5 * (not discrete) * np.eye(n)
    b, cross = random.uniform(0.5, 2, (size, n, m)), random.standard_normal((size, n, m)) / 9
    link, q, r = random.standard_normal((n, n)) / 2, *random.uniform(1, 2, (2, size))
    system = GraphonSystem(
        StepGraphon(wrap(arcs), directed="drives"),
        per_node(own) + per_node(1 / inertia) * link * W,
        (1 + W / 4) * per_node(b),
        coupling="adjacency",
        dt=0.5 * discrete,
        actuated=actuated,
    )
    weights = {"Q": per_node(q) + W.T * W, "R": per_node(r) + W * W.T, "N": per_node(cross)}
    final = {"Qf": per_node(r), "horizon": horizon * (0.5 if discrete else 1)} if horizon else {}
    lqr = GraphonLQR(system, **weights, **final, method=method)

    w = arcs.T
    kept = [node * m + i for node in actuated or range(size) for i in range(m)]
    full = Full.of(
        size,
        A=block_diag(*own) + np.kron(w / inertia[:, None], link),
        B=(np.kron(np.eye(size) + w / 4, np.eye(n)) @ block_diag(*b))[:, kept],
        Q=np.kron(np.diag(q) + w.T @ w, np.eye(n)),
        R=np.kron(np.diag(r) + w @ w.T, np.eye(m))[np.ix_(kept, kept)],
        N=block_diag(*cross)[:, kept],
        Qf=np.kron(np.diag(r), np.eye(n)),
        horizon=horizon,
        discrete=discrete,
    )
    return lqr, full


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("horizon", [None, 5])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("n", [1, 3])
def test_every_feature_at_once(n, discrete, horizon, method):
    lqr, full = unlike_problem(n, discrete, horizon, method)
    check_optimal(lqr, full, 1e-8)
    plant, x = lqr.system.to_statespace(), random_state(len(full.A))
    assert_close(plant.A, full.A, 1e-14)
    assert_close(plant.B, full.B, 1e-14)
    assert_close(lqr.to_iosystem().output(0, [], x), -full.gain() @ x, 1e-8)
    assert_close(pickle.loads(pickle.dumps(lqr)).control(x), -full.gain() @ x, 1e-8)
    report = lqr.compare()
    assert max(report.gain_error, report.cost_error) < 1e-8
    if horizon is None:
        assert_close(lqr.poles(), np.sort(np.linalg.eigvals(full.A - full.B @ full.gain())), 1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("wrap", [sparse.csr_array, aslinearoperator])
def test_every_kind_of_network(wrap, method):
    check_optimal(*unlike_problem(2, False, None, method, actuated=None, wrap=wrap), 1e-8)


@pytest.mark.parametrize("method", [*METHODS, "dense"])
def test_a_rod_heated_at_one_end(method):
    ends = per_node({99: 101}, default=0)
    system = GraphonSystem(
        nx.path_graph(100), -101 * W - ends, 101, coupling="laplacian", actuated=[99]
    )
    A = 101 * (np.eye(100, k=1) + np.eye(100, k=-1) - 2 * np.eye(100))
    A[0, 0] = -101
    lqr = GraphonLQR(system, Q=1, method=method)
    check_optimal(lqr, Full.of(100, A, 101 * np.eye(100)[:, 99:], np.eye(100), np.eye(1)), 1e-8)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(METHODS))
def test_relabelling_and_reversing_change_nothing(seed, method):
    random, arcs = np.random.default_rng(seed), digraph(7, seed)
    leak, x = (dict(enumerate(values)) for values in random.uniform(0.5, 2, (2, 7)))
    graph = nx.from_numpy_array(arcs, create_using=nx.DiGraph)

    def inputs(network):
        system = GraphonSystem(network, -W - per_node(leak), coupling="laplacian", actuated=[5, 1])
        u = GraphonLQR(system, Q=1 + W.T * W, method=method).control(x)
        assert list(u) == [5, 1]
        return list(u.values())

    expected = inputs(StepGraphon(graph, directed="drives"))
    assert_close(inputs(StepGraphon(graph.reverse(), directed="listens")), expected, 1e-8)
    shuffled = StepGraphon(graph, directed="drives", nodes=random.permutation(7))
    assert_close(inputs(shuffled), expected, 1e-8)


def test_only_actuated_nodes_have_inputs_in_every_form():
    lqr = GraphonLQR(GraphonSystem(PATH, W - 1, actuated=["d", "b"]), Q=1)
    x = random_state(4)
    u = -lqr.gain() @ x
    assert lqr.system.actuated == ("d", "b")
    keyed = lqr.control(pd.Series(x, list("abcd")).iloc[::-1])
    assert list(keyed.index) == ["d", "b"]
    assert_close(keyed, u, 1e-12)
    assert lqr.control(np.c_[x, x, x]).shape == (2, 3)
    assert lqr.simulate(x, [0, 1]).input_labels == ["u[d]", "u[b]"]
    response = lqr.simulate(x, [0, 1], nodes=["b", "c"])
    assert (response.state_labels, response.input_labels) == (["x[b]", "x[c]"], ["u[b]"])
    assert_close(response.inputs[:, 0], u[1:], 1e-12)
    assert lqr.simulate(x, [0, 1], nodes=["a"]).input_nodes == ()
    plant = lqr.system.to_statespace()
    loop = control.interconnect(
        [plant, lqr.to_statespace()], inplist=[], outlist=plant.output_labels
    )
    assert_close(np.sort(loop.poles()), lqr.poles(), 1e-10)


def test_each_node_may_be_its_own_system():
    nodes = {
        label: control.ss(
            [[0, 1], [0, -1 / mass]], [[0], [1 / mass]], np.eye(2), 0, states=["p", "v"]
        )
        for label, mass in zip("dcba", (4, 3, 2, 1))
    }
    springs = per_node(1 / np.arange(1, 5)) * np.array([[0, 0], [-1, 0]])
    system = GraphonSystem.from_statespace(
        PATH, nodes, state_coupling=springs, coupling="laplacian", actuated=["c"]
    )
    laplacian = nx.laplacian_matrix(PATH).toarray() / np.arange(1, 5)[:, None]
    A = block_diag(*(nodes[label].A for label in "abcd")) + np.kron(laplacian, [[0, 0], [-1, 0]])
    plant = system.to_statespace()
    assert_close(plant.A, A, 1e-15)
    assert_close(plant.B, np.eye(8)[:, [5]] / 3, 1e-15)
    assert plant.state_labels[:3] == ["p[a]", "v[a]", "p[b]"]


def test_a_decoupled_problem_keeps_its_engine_however_it_is_written():
    network = StepGraphon(PATH.to_directed(), directed="drives")
    A = per_node([2] * 4) * W - per_node({"a": 1}, default=1)
    lqr = GraphonLQR(
        GraphonSystem(network, A, actuated=list("abcd")), Q=per_node(np.ones(4)) + W.T * W
    )
    plain = GraphonLQR(GraphonSystem(PATH, 2 * W - 1), Q=1 + W**2)
    assert_close(lqr.gain(), plain.gain(), 0)
    assert lqr.diagnostics.method == "eig"
    assert SpectralApproximation(lqr, 2).cost_bound == SpectralApproximation(plain, 2).cost_bound


def test_the_dense_method_serves_a_decoupled_problem():
    system = GraphonSystem(PATH, W - 1)
    dense, modal = GraphonLQR(system, Q=1, method="dense"), GraphonLQR(system, Q=1)
    assert_close(dense.control(np.ones(4)), modal.control(np.ones(4)), 1e-12)
    assert dense.diagnostics.method == "dense"
    assert not dense.compare().caveat
    assert not modal.compare().caveat
    assert SpectralApproximation(dense, 4).cost_bound == 1


@pytest.mark.parametrize(
    "network, terms, Q, cause",
    [
        (PATH, {"A": per_node([1, 2, 3, 4])}, 1, "A differs"),
        (PATH, {"B": per_node([1, 2, 3, 4])}, 1, "B differs"),
        (PATH, {}, per_node([1, 2, 3, 4]), "Q differs"),
        (PATH, {"actuated": ["a"]}, 1, "actuated"),
        (StepGraphon(nx.path_graph("abcd", nx.DiGraph), directed="drives"), {}, 1, "directed"),
    ],
)
def test_what_needs_eigendirections_names_the_term_that_couples(network, terms, Q, cause):
    system = GraphonSystem(network, **terms)
    lqr = GraphonLQR(system, Q)
    for call in (
        lambda: lqr.eigenstates(np.ones(4)),
        lambda: lqr.local_controller("a"),
        lambda: lqr.cost_by_direction(np.ones(4)),
        lqr.riccati_solutions,
        lambda: SpectralApproximation(lqr, hops=1),
        lambda: GraphonLQR(system, Q, method="eig"),
    ):
        with pytest.raises(InputError, match=f"{cause}.*apply_to"):
            call()


def gain(network=PATH, Q=1, R=1, **terms):
    return GraphonLQR(GraphonSystem(network, **terms), Q, R).gain()


ONE_WAY = StepGraphon(nx.path_graph("abcd", nx.DiGraph), directed="drives")
NODE = control.ss(-1, 1, 1, 0)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: gain(A=per_node([1, 2, 3])), "3 values.*4 nodes"),
        (lambda: gain(A=per_node([1, 1, 1])), "3 values.*4 nodes"),
        (lambda: per_node(np.ones((4, 2))), r"shape \(4, 2\)"),
        (lambda: per_node([np.eye(2), np.eye(3)]), "same size"),
        (lambda: per_node([1, np.nan]), "NaN"),
        (lambda: per_node([1, 2], default=0), "leaves out none"),
        (lambda: 1 / per_node([1, 2]), r"per_node\(1 / values\)"),
        (lambda: W / per_node([1, 2]), r"per_node\(1 / values\)"),
        (lambda: gain(A=per_node({"z": 1}, default=0)), "per_node in A: 'z' is not a node"),
        (lambda: gain(Q=per_node({"a": 1})), "Q has no value for node 'b'"),
        (lambda: gain(A=per_node(pd.Series([1, 2], ["a", "a"]), default=0)), "'a' repeated"),
        (lambda: gain(Q=per_node(np.ones((4, 2, 2)) * np.arange(4)[:, None, None])), "Q has shape"),
        (lambda: gain(actuated=["z"]), "actuated: 'z' is not a node"),
        (lambda: gain(actuated=["a", "a"]), "'a' repeated"),
        (lambda: gain(actuated=[]), "at least one"),
        (lambda: gain(actuated="ab"), "brackets"),
        (lambda: gain(actuated=[True, False, False, False]), "mask"),
        (lambda: gain(graphons.constant(), A=per_node([1, 2])), "continuum.*apply_to"),
        (lambda: gain(graphons.constant(), actuated=[0.5]), "continuum.*apply_to"),
        (lambda: gain(ONE_WAY, Q=1 + W), r"Q is not symmetric between nodes.*W\.T \* W"),
        (lambda: gain(R=1 + per_node([1, 2, 3, 4]) * W), "R is not symmetric"),
        (lambda: gain(Q=per_node([1, 1, -1, 1])), "Q is .*'c'"),
        (lambda: gain(R=per_node([1, 0, 1, 1])), "R is .*'b'"),
        (lambda: gain(nx.path_graph(3, nx.DiGraph)), 'directed="drives"'),
        (lambda: gain(A=-np.eye(2), B=np.ones((8, 1))), "actuated="),
        (lambda: gain(B=sparse.eye_array(4)), "actuated="),
        (lambda: GraphonSystem.from_statespace(PATH, {"a": NODE}), "no value for node 'b'"),
        (lambda: GraphonSystem.from_statespace(PATH, {"a": NODE, "b": NODE * NODE}), "size"),
        (lambda: GraphonSystem.from_statespace(PATH, {"a": NODE, "b": NODE.sample(1)}), "dt"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("method", METHODS)
def test_a_mode_that_no_input_reaches_is_located(method):
    system = GraphonSystem(ONE_WAY, W + per_node([0.5, -1, -2, -3]), actuated=["b"])
    with pytest.raises(NotStabilizableError, match="'a'"):
        GraphonLQR(system, Q=1, method=method).control(np.ones(4))

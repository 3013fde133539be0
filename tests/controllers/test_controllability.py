"""The Gramian and the measures by node, against their definitions on the full matrices."""

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import random_network, random_state
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.linalg import expm
from scipy.sparse.linalg import aslinearoperator

import graphon_control as gc
from graphon_control import GraphonSystem, StepGraphon, W, per_node
from graphon_control.numerics.choice import Path, Shortcut

NODE = np.array([[-0.5, 0.3], [-0.2, -0.4]]) + np.array([[0, 0], [0.2, 0]]) * W
DIGRAPH = StepGraphon(random_state(6, 6, seed=3), directed="drives")
LOW_RANK = np.outer(*[random_state(6, seed=4)] * 2) / 6
# All are stable in both time bases.
PLANTS = {
    "scalar": dict(network=random_network(6), A=W / 2 - 0.5, B=1 + W),
    "low rank": dict(network=LOW_RANK, A=W / 2 - 0.5),
    "matrix": dict(network=random_network(6), A=NODE, B=np.array([[1, 2], [0, 1]]) * (1 - W)),
    "input network": dict(
        network=LOW_RANK, A=NODE, B=np.array([[1], [2]]) * (1 + W), input_network=np.ones((6, 6))
    ),
    "directed": dict(network=DIGRAPH, A=W / 2 - 0.5),
    "some inputs": dict(network=DIGRAPH, A=NODE, B=np.eye(2), actuated=[4, 1]),
}


def integral(a, b, dt, horizon):
    if horizon is None:
        return (control.dlyap if dt else control.lyap)(a, b @ b.T, method="scipy")
    if dt:
        steps = [np.linalg.matrix_power(a, k) @ b for k in range(round(horizon / dt))]
        return sum(step @ step.T for step in steps)
    return quad_vec(lambda t: (x := expm(a * t) @ b) @ x.T, 0, horizon, epsrel=1e-13)[0]


def assert_matches(system, horizon):
    plant, average = system.to_statespace(), gc.average_controllability(system, horizon)
    assert_close(gc.gramian(system, horizon), integral(plant.A, plant.B, system.dt, horizon), 1e-11)
    by_node = np.split(plant.B, len(average), axis=1)
    assert_close(
        average, [np.trace(integral(plant.A, b, system.dt, horizon)) for b in by_node], 1e-11
    )
    assert list(average.index) == list(system.actuated) and average.attrs["relative_error"] == 0


@pytest.mark.parametrize("horizon", [None, 2.5])
@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("name", PLANTS)
def test_the_gramian_and_its_traces_match_their_definitions(name, dt, horizon):
    assert_matches(GraphonSystem(**PLANTS[name], dt=dt), horizon)


@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans(), st.booleans())
def test_random_unstable_nodes_match_on_a_finite_horizon(seed, n, dt, coupled):
    a0, a1, b = random_state(3, n, n, seed=seed)
    order = [2, 0] if coupled else None
    assert_matches(GraphonSystem(random_network(3, seed), a0 + a1 * W, b, dt=dt, actuated=order), 2)


@pytest.mark.parametrize("function", [gc.gramian, gc.average_controllability])
@pytest.mark.parametrize("actuated", [None, [0]])
@pytest.mark.parametrize("A, dt", [(-W, 0), (0.1 - W, 0), (1 - W / 4, True), (-W, True)])
def test_an_infinite_gramian_is_refused(A, dt, actuated, function):
    system = GraphonSystem(nx.path_graph(4), A, coupling="laplacian", dt=dt, actuated=actuated)
    with pytest.raises(gc.InputError, match="Gramian is infinite.* finite horizon"):
        function(system)


@pytest.mark.parametrize("actuated", [None, [1, 0, 2, 3]])
def test_a_marginal_mode_out_of_reach_leaves_the_gramian_finite(actuated):
    graph = nx.path_graph(4)
    system = GraphonSystem(graph, -W, W, coupling="laplacian", actuated=actuated)
    laplacian = nx.laplacian_matrix(graph).toarray()
    assert_close(gc.gramian(system), laplacian / 2, 1e-12)
    average = gc.average_controllability(system)
    assert_close(average.sort_index(), laplacian.diagonal() / 2, 1e-12)


@pytest.mark.parametrize("actuated", [None, [0]])
def test_a_gramian_that_overflows_is_refused(actuated):
    with pytest.raises(gc.ConvergenceError, match="overflows"):
        gc.gramian(GraphonSystem(nx.path_graph(3), 1 + W, actuated=actuated), 1e6)


@pytest.mark.parametrize("products_only", [False, True])
@pytest.mark.parametrize("leak", [0.1, per_node(np.linspace(0, 0.3, 250))])
def test_modal_controllability_is_its_sum_over_the_modes(leak, products_only):
    matrix = random_network(250) / 30
    network = aslinearoperator(matrix) if products_only else matrix
    system = GraphonSystem(network, W - leak, 3, coupling="adjacency", dt=True, actuated=None)
    values, vectors = np.linalg.eigh(system.to_statespace().A)
    assert_close(gc.modal_controllability(system), vectors**2 @ (1 - values**2), 1e-12)


def test_modal_controllability_sums_over_a_nodes_states_and_needs_no_symmetry():
    system = GraphonSystem(**PLANTS["some inputs"], dt=True)
    kept = np.linalg.norm(system.to_statespace().A, axis=0) ** 2
    assert_close(gc.modal_controllability(system), 2 - kept.reshape(6, 2).sum(axis=1), 1e-13)


def test_the_measures_keep_the_labels_and_refuse_what_has_no_meaning():
    grid = nx.grid_2d_graph(2, 3)
    system = GraphonSystem(grid, W, dt=True)
    for measure in (gc.average_controllability, gc.modal_controllability):
        assert list(measure(system).index) == list(grid)
    with pytest.raises(gc.InputError, match="discrete time"):
        gc.modal_controllability(GraphonSystem(grid, W - 1))
    continuum = GraphonSystem(gc.KernelGraphon(lambda x, y: x * y), dt=True)
    for function in (gc.gramian, gc.average_controllability, gc.modal_controllability):
        with pytest.raises(gc.InputError, match="needs a finite network"):
            function(continuum)


def large_plant(A, dt, actuated=None):
    graph = nx.gnm_random_graph(220, 660, seed=0)
    return GraphonSystem(graph, A, coupling="spectral", dt=dt, actuated=actuated)


@pytest.mark.parametrize("actuated", [None, [7, 3]])
@pytest.mark.parametrize("A, dt, horizon", [(0.8 * W - 1, 0, 1), (0.8 * W, True, None)])
def test_products_give_exact_values_where_they_are_affordable(A, dt, horizon, actuated, without):
    truth = gc.average_controllability(large_plant(A, dt, actuated), horizon)
    without(Path.EIGENPAIRS, Path.DENSE)
    assert_close(gc.average_controllability(large_plant(A, dt, actuated), horizon), truth, 1e-9)


@pytest.mark.parametrize("actuated, most", [(None, 0.01), (range(219), 0.1)])
@pytest.mark.parametrize("A, dt, horizon", [(0.8 * W - 1, 0, 1), (0.8 * W, True, None)])
def test_an_estimate_says_how_good_it_is(A, dt, horizon, actuated, most, without):
    truth = gc.average_controllability(large_plant(A, dt, actuated), horizon)
    without(Path.EIGENPAIRS, Path.DENSE, Shortcut.UNIT_VECTORS)
    with pytest.warns(gc.AccuracyWarning, match="estimated from 64 random vectors"):
        estimate = gc.average_controllability(large_plant(A, dt, actuated), horizon)
    error = np.sqrt(np.mean((estimate / truth - 1) ** 2))
    assert error < most and error == pytest.approx(estimate.attrs["relative_error"], rel=0.3)


@pytest.mark.parametrize("actuated", [None, [7]])
def test_an_infinite_gramian_is_refused_by_products_too(actuated, without):
    without(Path.EIGENPAIRS, Path.DENSE, Shortcut.UNIT_VECTORS)
    with pytest.raises(gc.GraphonError, match="infinite"):
        gc.average_controllability(large_plant(1.05 * W, True, actuated))

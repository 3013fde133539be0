"""A design that is used again applies a stored series, and dense matrices come from one too."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import random_state
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import aslinearoperator

from graphon_control import (
    GraphonKalman,
    GraphonLQR,
    GraphonSystem,
    InputError,
    SpectralApproximation,
    W,
)
from graphon_control.engines.decoupled.problem import ModalProblem
from graphon_control.numerics import costs
from graphon_control.numerics.dense.riccati import optimal_loops as matrix
from graphon_control.numerics.spectral.chebyshev import Chebyshev
from graphon_control.numerics.spectral.lanczos import Lanczos

SIZE = 60
GRAPH = nx.connected_watts_strogatz_graph(SIZE, 4, 0.3, seed=0)
LAPLACIAN = nx.laplacian_matrix(GRAPH).toarray()
OSCILLATOR = np.array([[0, 1], [-1, -0.1]]) + np.array([[0, 0], [-1, 0]]) * W
PLANTS = {
    "scalar": {"A": -W / 4 + 0.3},
    "sampled": {"A": 1.05 - W / 10, "dt": True},
    "one input": {"A": OSCILLATOR, "B": np.array([[0], [1]])},
    "three inputs": {"A": OSCILLATOR, "B": np.array([[0, 1, 0.5], [1, 0, 2]])},
}


def design(plant="scalar", network=GRAPH, Q=1, method="matrix-free", **options):
    system = GraphonSystem(network, **PLANTS[plant], coupling="laplacian")
    return GraphonLQR(system, Q, method=method, **options)


def classical(lqr, Q=None):
    plant = lqr.system.to_statespace()
    Q = np.eye(plant.nstates) if Q is None else Q
    return (control.dlqr if plant.dt else control.lqr)(plant.A, plant.B, Q, np.eye(plant.ninputs))


def used_twice(lqr, x):
    lqr.control(x), lqr.control(x)
    return lqr


def forbid(monkeypatch, *members):
    for owner, name in members:
        monkeypatch.setattr(owner, name, lambda *_, name=name: pytest.fail(f"{name} ran"))


LANCZOS = Lanczos, "advanced"
RICCATI = (ModalProblem, "data"), (matrix, "stabilising_solution")


@pytest.mark.parametrize("tol", [1e-4, 1e-10])
@pytest.mark.parametrize("plant", PLANTS)
def test_a_later_control_runs_no_lanczos_and_solves_nothing(plant, tol, monkeypatch):
    lqr = design(plant, tol=tol)
    gain = classical(lqr)[0]
    states = random_state(gain.shape[1], 3)
    used_twice(lqr, states[:, 0])
    forbid(monkeypatch, LANCZOS, *RICCATI)
    for x, t in ((states[:, 1], 0), (states, 7), (np.ones(len(states)), 0)):
        error = np.linalg.norm(lqr.control(x, t) + gain @ x) / np.linalg.norm(gain @ x)
        assert lqr.diagnostics.method == "matrix-free"
        assert error <= lqr.diagnostics.error_estimate + 1e-13 and error <= tol


@pytest.mark.parametrize("plant", ["scalar", "one input"])
def test_a_new_time_needs_only_new_coefficients(plant, monkeypatch):
    lqr = design(plant, nx.petersen_graph(), Qf=2, horizon=2.0)
    full = lqr.system.to_statespace()
    n, times = full.nstates, np.array([2.0, 1.99, 1.3, 0.4, 0.0])

    def slope(t, s):
        s = s.reshape(n, n)
        return (s @ full.B @ full.B.T @ s - full.A.T @ s - s @ full.A - np.eye(n)).ravel()

    final = 2 * np.eye(n).ravel()
    solutions = solve_ivp(slope, (2, 0), final, "DOP853", times, rtol=1e-13, atol=1e-13).y
    used_twice(lqr, x := random_state(n))
    forbid(monkeypatch, LANCZOS)
    for t, s in zip(times, solutions.T):
        assert_close(lqr.control(x, t), -full.B.T @ s.reshape(n, n) @ x, 1e-10)


@pytest.mark.parametrize("unstable", [3, 30, 3000])
def test_a_state_that_meets_a_weak_gain_is_held_to_its_own_result(unstable):
    """The gain falls from 2 × unstable at the eigenvalue 0 to 1 / 2|a| at the last one."""
    values, vectors = np.linalg.eigh(LAPLACIAN)
    system = GraphonSystem(GRAPH, unstable * (1 - W / 2), coupling="laplacian")
    lqr = used_twice(GraphonLQR(system, unstable, method="matrix-free", tol=1e-7), np.ones(SIZE))
    a = unstable * (1 - values[-1] / 2)
    gain = unstable / (np.sqrt(a**2 + unstable) - a)
    assert_close(lqr.control(vectors[:, -1]), -gain * vectors[:, -1], 1e-7)


@pytest.mark.parametrize("scale", [0, 1e-200, 1e200])
def test_states_of_any_size(scale):
    lqr, x = design(), random_state(SIZE)
    inputs = used_twice(lqr, x).control(np.c_[x, scale * x])
    assert_close(inputs[:, 1] / (scale or 1), -classical(lqr)[0] @ x * bool(scale), 1e-10)


def test_a_gain_that_is_not_smooth_keeps_the_adaptive_path():
    values, vectors = np.linalg.eigh(LAPLACIAN)
    values[0], x = 0, random_state(SIZE)
    lqr = GraphonLQR(GraphonSystem(GRAPH, -W, coupling="laplacian"), W, method="matrix-free")
    first = lqr.control(x)
    assert_close(first, vectors @ ((values - np.sqrt(values**2 + values)) * (x @ vectors)), 1e-10)
    assert np.array_equal(used_twice(lqr, x).control(x), first)


def test_a_band_between_the_points_of_the_grid_is_not_missed():
    """Nodes are unstable, and so have a gain, only within 1e-4 of the eigenvalue 2."""
    system = GraphonSystem(nx.cycle_graph(8), 1e-8 - (W - 2) ** 2, coupling="laplacian")
    lqr, x = GraphonLQR(system, 0, method="matrix-free"), np.tile([1.0, 0, -1, 0], 2)
    assert_close(used_twice(lqr, x).control(x), -2e-8 * x, 1e-6)


def test_an_invalid_problem_is_refused_every_time():
    lqr = design(Q=3 - W)
    for _ in range(3):
        with pytest.raises(InputError, match="Q is negative"):
            lqr.control(random_state(SIZE))


def test_later_calls_give_the_same_bits_in_any_order_thread_or_copy():
    lqr, x, times = design("one input", horizon=1.0), random_state(2 * SIZE), [0, 0.3, 0.9, 1] * 2
    lqr.control(0 * x)
    expected = [lqr.control(x, t) for t in times]
    other = design("one input", horizon=1.0)
    other.control(x, 0.5)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(lambda t: other.control(x, t), times)), expected)
    assert np.array_equal(pickle.loads(pickle.dumps(lqr)).control(x, 0.3), expected[1])


def test_python_control_resolves_a_loop_around_a_bare_control():
    lqr, x = design(), random_state(SIZE)
    plant = lqr.system.to_statespace()
    labels = {"inputs": plant.output_labels, "outputs": plant.input_labels}
    law = control.nlsys(None, lambda t, _, state, params: lqr.control(state), **labels)
    loop = control.interconnect([plant, law], inplist=[], outlist=plant.output_labels)
    assert_close(loop.dynamics(0, x, []), (plant.A - plant.B @ classical(lqr)[0]) @ x, 1e-9)


def test_iosystems_use_the_series(monkeypatch):
    lqr, x = design("one input"), random_state(2 * SIZE)
    plant, position = lqr.system.to_statespace(), np.array([[1, 0]])
    kalman = GraphonKalman(lqr.system, 1, 1, C=position, method="matrix-free")
    law, observer, y = lqr.to_iosystem(), kalman.to_iosystem(), np.r_[x[:SIZE], np.zeros(SIZE)]
    law.output(0, [], x), observer.dynamics(0, x, y)
    identity, c = np.eye(2 * SIZE), np.kron(np.eye(SIZE), position)
    gains = classical(lqr)[0], control.lqe(plant.A, identity, c, identity, np.eye(SIZE))[0]
    forbid(monkeypatch, LANCZOS, *RICCATI)
    assert_close(law.output(1, [], x), -gains[0] @ x, 1e-10)
    assert_close(observer.dynamics(1, 0 * x, y), gains[1] @ x[:SIZE], 1e-10)


@pytest.mark.parametrize("plant", ["sampled", "one input"])
def test_a_tracker_stores_its_feedforward_too(plant, monkeypatch):
    width = 1 if plant == "sampled" else 2
    x, reference = random_state(width * SIZE), random_state(width * SIZE, 3)
    ours, by_eigenpairs = (
        design(plant, horizon=4, Qf=1, method=method).track(reference, [0, 1, 4], load=0.3)
        for method in ("matrix-free", "eig")
    )
    assert_close(ours.control(x), by_eigenpairs.control(x), 1e-9)
    ours.control(x)
    forbid(monkeypatch, LANCZOS)
    for t in (0, 1, 3, 4):
        assert_close(ours.control(x, t), by_eigenpairs.control(x, t), 1e-9)


def test_an_operator_takes_one_pass_a_term_for_all_states():
    passes, adjacency = [], nx.to_scipy_sparse_array(GRAPH, dtype=float)
    network = aslinearoperator(adjacency)
    network._matmat = lambda x: passes.append(x.shape) or adjacency @ x
    lqr, states = design(network=network), random_state(SIZE, 5)
    lqr.control(states)
    passes.clear()
    for _ in range(3):  # its products may be dear, so the set-up waits for the fifth call
        lqr.control(states)
    assert passes == [(SIZE, 5)] * (3 * lqr.diagnostics.products // 5)
    lqr.control(states)
    passes.clear()
    inputs = lqr.control(states)
    assert passes == [(SIZE, 5)] * (lqr.diagnostics.products // 5)
    assert_close(inputs, -classical(lqr)[0] @ states, 1e-10)


@pytest.mark.parametrize("plant, columns", [("one input", 1), ("three inputs", 2)])
def test_a_hop_law_takes_one_pass_a_hop_on_the_fewer_of_inputs_and_states(plant, columns):
    passes, adjacency = [], nx.to_scipy_sparse_array(GRAPH, dtype=float)
    network = aslinearoperator(adjacency)
    network._matmat = lambda x: passes.append(x.shape) or adjacency @ x
    law = SpectralApproximation(design(plant, network), rank=0, hops=2)
    gain, x = law.gain(), random_state(2 * SIZE)
    passes.clear()
    assert_close(law.control(x), -gain @ x, 1e-12)
    assert passes == [(SIZE, columns)] * 2 and law.diagnostics.products == 2 * columns
    reach = abs(gain).reshape(SIZE, -1, SIZE, 2).sum(axis=(1, 3)) > 0
    assert np.array_equal(reach, nx.floyd_warshall_numpy(GRAPH) <= 2)


def test_a_gain_that_is_weak_on_most_eigenvalues_takes_one_recurrence(monkeypatch):
    """Only the few eigenvalues of the hubs are unstable, and meet a strong gain."""
    system = GraphonSystem(
        nx.barabasi_albert_graph(150, 2, seed=0), A=5 * W - 4, coupling="spectral"
    )
    runs, times, x = [], Chebyshev.times, random_state(150)
    lqr = used_twice(GraphonLQR(system, Q=1, method="matrix-free"), x)
    monkeypatch.setattr(Chebyshev, "times", lambda *given: runs.append(1) or times(*given))
    assert_close(lqr.control(x), -classical(lqr)[0] @ x, 1e-10)
    assert len(runs) == 1


def test_lanczos_stays_where_it_skips_a_wide_gap(priced):
    """A star has three distinct eigenvalues. With no overhead, only the products count."""
    priced(LANCZOS_OVERHEAD=costs.SERIES_OVERHEAD)
    lqr, x = design(network=nx.star_graph(SIZE - 1)), random_state(SIZE)
    assert_close(used_twice(lqr, x).control(x), -classical(lqr)[0] @ x, 1e-10)
    assert lqr.diagnostics.products <= 8


@pytest.mark.parametrize("plant", PLANTS)
def test_dense_matrices_by_products(plant, priced, small_cache):
    priced(EIGH_PER_NODE_CUBED=1.0)
    lqr = design(plant)
    for ours, expected in zip((lqr.gain, lqr.riccati), classical(lqr)):
        assert_close(ours(), expected, 1e-11)
        assert lqr.diagnostics.method == "matrix-free"


def test_auto_forms_the_gain_of_a_large_ring_with_no_decomposition(monkeypatch):
    size = 2000
    ring = sparse.eye_array(size, k=1) + sparse.eye_array(size, k=1 - size)
    lqr = design(network=ring + ring.T, method="auto")
    a = 0.3 - (1 - np.cos(2 * np.pi * np.arange(size) / size)) / 2
    row = np.fft.ifft(a + np.hypot(a, 1)).real
    forbid(monkeypatch, (np.linalg, "eigh"))
    assert_close(lqr.gain(), row[np.subtract.outer(range(size), range(size))], 1e-12)


def test_a_dense_gain_that_is_not_smooth_takes_eigenpairs(priced):
    priced(EIGH_PER_NODE_CUBED=1.0)
    lqr = GraphonLQR(GraphonSystem(GRAPH, -W, coupling="laplacian"), W, method="matrix-free")
    gain = lqr.gain()
    assert lqr.diagnostics.method == "eig"
    assert_close(gain @ gain + 2 * LAPLACIAN @ gain, LAPLACIAN, 1e-12)

import weakref

import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import PAPER, design, random_network, random_state, vector_data
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from graphon_control import (
    AccuracyWarning,
    GraphonWarning,
    InputError,
    NotStabilizableError,
    SpectralApproximation,
    StepGraphon,
    graphons,
    show_progress,
)
from graphon_control.numerics.choice import Path

RANDOM = nx.gnm_random_graph(400, 1600, seed=1)
TWINS = nx.disjoint_union_all([nx.barabasi_albert_graph(120, 2, seed=2)] * 3)
BIPARTITE = nx.grid_2d_graph(18, 20)
# Eigenvalues within 0.3 of 1 and of -1, and none between.
GAPPED = sparse.csr_array(
    np.kron([[0, 1], [1, 0]], np.eye(200) + 0.15 * nx.to_numpy_array(nx.cycle_graph(200)))
)
CONSENSUS = {"A": [0, -1], "Q": [0, 1]}
STABLE = {"A": [-0.5, 1], "Q": [1]}
PROBLEMS = {
    "paper": (RANDOM, PAPER, "spectral", {"horizon": 1.0}),
    "infinite": (RANDOM, PAPER, "spectral", {}),
    "long": (RANDOM, STABLE, "adjacency", {"horizon": 40.0}),
    "dense": (random_network(300), PAPER, "graphon", {"horizon": 1.0}),
    "disconnected": (TWINS, PAPER, "spectral", {}),
    "bipartite": (BIPARTITE, PAPER, "spectral", {}),
    "normalized": (TWINS, PAPER, "normalized_laplacian", {"horizon": 2.0}),
    "edgeless": (nx.empty_graph(5), PAPER, "spectral", {}),
    "one node": ([[0.5]], PAPER, "graphon", {}),
    "consensus": (TWINS, CONSENSUS, "laplacian", {}),
    "kink": (RANDOM, {"A": [0, 1], "Q": [1e-10]}, "spectral", {}),
    "b vanishes in a gap": (GAPPED, {"A": [1], "B": [0, 1], "Q": [1]}, "adjacency", {}),
    "invalid in a gap": (GAPPED, {"A": [0], "Q": [-0.2, 0, 1], "R": [-0.1, 0, 1]}, "adjacency", {}),
    "sampled": (RANDOM, PAPER, "spectral", {"dt": True}),
    "vector": (RANDOM, vector_data(4), "spectral", {}),
    "vector, finite": (RANDOM, vector_data(5, 3, 2), "spectral", {"horizon": 1.0}),
    "vector, sampled": (RANDOM, vector_data(4), "spectral", {"dt": True, "horizon": 6}),
}


@pytest.fixture
def no_eigenpairs(without):
    """Treat every network as too large to fall back on eigenpairs."""
    without(Path.EIGENPAIRS)


def both(network, data, coupling, options):
    return [design(network, data, coupling, method=m, **options) for m in ("matrix-free", "eig")]


def check_same(free, exact, count=None):
    size = exact.system.n_nodes * (exact.system.A.shape or [1])[0]
    x = random_state(size) if count is None else random_state(size, count)
    assert_close(free.control(x), exact.control(x), 1e-10)
    assert_close(free.cost(x), exact.cost(x), 1e-10)
    times = [0, 1, 4] if exact.system.dt else np.linspace(0, exact.horizon or 5, 4)
    ours, theirs = free.simulate(x, times), exact.simulate(x, times)
    assert_close(ours.states, theirs.states, 2e-10)
    assert_close(ours.inputs, theirs.inputs, 2e-10)
    assert free.diagnostics.method == "matrix-free"
    assert free.diagnostics.error_estimate <= 1e-10


@pytest.mark.parametrize("name", PROBLEMS)
def test_equals_the_eigenpair_path(name, no_eigenpairs):
    check_same(*both(*PROBLEMS[name]))


@pytest.mark.parametrize("name", ["paper", "vector"])
def test_many_states(name, no_eigenpairs):
    check_same(*both(*PROBLEMS[name]), count=35)


def test_special_states():
    free, exact = both(*PROBLEMS["consensus"])
    assert not free.control(np.zeros(360)).any()
    assert abs(free.control(np.ones(360))).max() < 1e-12
    for scale in (1e-200, 1e200):
        x = random_state(360)
        assert_close(
            free.control(np.c_[scale * x, np.ones(360) / scale])[:, 0] / scale,
            exact.control(x),
            1e-10,
        )
    assert_close(free.simulate(x, [1e3]).states, exact.simulate(x, [1e3]).states, 1e-10)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-12])
@pytest.mark.parametrize("name", ["infinite", "consensus", "b vanishes in a gap"])
def test_the_error_estimate_is_honest(name, tol):
    network, data, coupling, options = PROBLEMS[name]
    free, exact = both(network, data, coupling, {**options, "tol": tol})
    x = random_state(exact.system.n_nodes)
    assert_close(free.control(x), exact.control(x), free.diagnostics.error_estimate + 1e-13)
    assert free.diagnostics.error_estimate <= tol


def test_all_times_share_their_products_and_nodes_can_be_chosen():
    free, exact = both(*PROBLEMS["paper"])
    x = random_state(400)
    response = free.simulate(x, np.linspace(0, 1, 300), nodes=[9, 3])
    assert free.diagnostics.products < 30
    assert_close(response.states, exact.simulate(x, response.time).states[[9, 3]], 1e-10)


def test_a_second_pass_replaces_storage(memory_of):
    stored, exact = both(*PROBLEMS["consensus"])
    check_same(stored, exact)
    memory_of(4e5)
    free = both(*PROBLEMS["consensus"])[0]
    check_same(free, exact)
    assert free.diagnostics.products > 1.5 * stored.diagnostics.products


def test_falling_short(lanczos_steps, without):
    lanczos_steps(60)
    free, exact = both(*PROBLEMS["kink"])
    x = random_state(400)
    assert_close(free.control(x), exact.control(x), 1e-12)
    assert free.diagnostics.method == "eig"

    without(Path.EIGENPAIRS)
    free = both(*PROBLEMS["kink"])[0]
    with pytest.warns(AccuracyWarning, match="reached a relative error"):
        u = free.control(x)
    assert_close(u, exact.control(x), free.diagnostics.error_estimate)


@pytest.mark.parametrize(
    "network, data, error, message",
    [
        (BIPARTITE, {"A": [0], "Q": [0.999, 1]}, InputError, "Q is negative"),
        (
            RANDOM,
            {"A": [0], "Q": [1], "R": [1, -1]},
            InputError,
            "R is not positive.* 1, where it is 0",
        ),
        (RANDOM, {"A": [0], "Q": [-1e-4, 0, 1]}, InputError, "Q is negative"),
        (TWINS, {"A": [1], "B": [1, -1], "Q": [1]}, NotStabilizableError, " 1:"),
        (TWINS, {"A": [1], "B": [0, 1], "Q": [1]}, NotStabilizableError, " 0:"),
        (RANDOM, {"A": [np.eye(2)], "Q": [np.eye(2), 1.1 - 1.1 * np.eye(2)]}, InputError, "Q is"),
    ],
)
def test_invalid_problems_are_caught_whatever_the_state(
    network, data, error, message, no_eigenpairs
):
    lqr = design(network, data, "spectral", method="matrix-free")
    with pytest.raises(error, match=message):
        lqr.control(np.zeros(len(network) * (lqr.system.A.shape or [1])[0]))


def test_auto_picks_the_path():
    def path(network, count=1):
        lqr = design(network, PAPER, "spectral", horizon=1.0)
        lqr.control(random_state(lqr.system.n_nodes, count))
        return lqr.diagnostics.method

    large = nx.gnm_random_graph(900, 4000, seed=0)
    assert [path(nx.path_graph(50)), path(large), path(large, 500)] == ["eig", "matrix-free", "eig"]
    assert path(np.kron(random_network(5), np.ones((200, 200)))) == "eig"
    assert path(graphons.sinusoidal().discretize(300_000)) == "eig"


def test_a_low_rank_matrix_is_solved_exactly():
    network, x = np.kron(random_network(5), np.ones((80, 80))), random_state(400)
    lqr, free = (design(network, PAPER, method=method) for method in ("eig", "matrix-free"))
    assert lqr.system.spectrum().rank == 5
    assert_close(lqr.control(x), free.control(x), 1e-12)


def test_results_repeat_exactly():
    def run():
        lqr = design(TWINS, STABLE, "spectral", method="matrix-free")
        approx = SpectralApproximation(lqr, 3)
        return [*lqr.control(np.arange(360)), *approx.control(np.arange(360)), approx.cost_bound]

    assert run() == run()


@pytest.mark.parametrize("coupling", ["graphon", "spectral", "laplacian", "normalized_laplacian"])
def test_a_linear_operator(coupling, no_eigenpairs):
    data = CONSENSUS if "laplacian" in coupling else PAPER
    network = aslinearoperator(nx.to_scipy_sparse_array(RANDOM))
    check_same(design(network, data, coupling), design(RANDOM, data, coupling, method="eig"))


def test_an_asymmetric_operator_is_refused():
    with pytest.raises(InputError, match="not symmetric"):
        StepGraphon(aslinearoperator(sparse.eye_array(500, k=1)))


@pytest.mark.parametrize(
    "network, rank, hops, options",
    [
        (RANDOM, 4, None, {"horizon": 1.0}),
        (TWINS, 6, None, {}),
        (BIPARTITE, 1, 2, {}),
        (RANDOM, 0, 2, {"horizon": 1.0}),
        (RANDOM, 1, 3, {"dt": True}),
        (nx.star_graph(300), 5, None, {}),
    ],
)
def test_large_approximations(network, rank, hops, options, no_eigenpairs):
    designs = both(network, STABLE, "spectral", options)
    free, exact = (SpectralApproximation(lqr, rank, hops=hops) for lqr in designs)
    check_same(free, exact)
    assert free.rank == exact.rank
    assert exact.cost_bound - 1e-12 <= free.cost_bound <= 1 + 1.05 * (exact.cost_bound - 1) + 1e-9
    assert free.operator_error == pytest.approx(exact.operator_error, rel=1e-2, abs=1e-9)
    assert free.l2_error == pytest.approx(exact.l2_error, abs=1e-6)
    assert free.eigendirection_ratios([1]).sampled
    assert not designs[0].system._plant.networks.source.decomposed


def test_large_approximation_of_vector_nodes(no_eigenpairs):
    designs = both(RANDOM, vector_data(4), "spectral", {})
    free, exact = (SpectralApproximation(lqr, 1, hops=3) for lqr in designs)
    check_same(free, exact)
    assert free.cost_bound == pytest.approx(exact.cost_bound, rel=1e-4)


def test_large_rank_choices():
    free, exact = both(TWINS, STABLE, "spectral", {})
    assert SpectralApproximation(free, tol=0.1).rank == SpectralApproximation(exact, tol=0.1).rank
    with pytest.warns(GraphonWarning, match="splits the repeated eigenvalue 1,"):
        split = SpectralApproximation(free, 2)
        x = random_state(360)
        before = split.cost(x)
    assert len(split.poles()) == 360  # brings in the whole spectrum, in another basis
    split._loop.parts[-1].calculus._seconds_on_products = np.inf
    assert_close(split.cost(x), before, 1e-10)


def test_a_large_unstable_truncation(no_eigenpairs):
    lqr = design(RANDOM, {"A": [-0.8, 1], "Q": [0.01]}, "spectral", method="matrix-free")
    approx = SpectralApproximation(lqr, 0)
    with pytest.warns(GraphonWarning, match="unstable.*rank=1"):
        assert approx.cost_bound == approx.cost(np.arange(400)) == np.inf


@pytest.mark.parametrize("terminal, enabled", [(True, True), (True, False), (False, True)])
def test_progress_bars(terminal, enabled, screen):
    stream = screen(terminal)
    show_progress(enabled)
    try:
        both(*PROBLEMS["paper"])[0].control(np.ones(400))
    finally:
        show_progress()
    assert ("products" in stream.getvalue()) == (terminal and enabled)


@pytest.mark.parametrize(
    "coupling, data",
    [
        ("adjacency", {"A": [0.001 - 0.49, 1.4, -1], "Q": [0]}),
        ("laplacian", {"A": [[[1, -1], [3, -2]], -np.diag([1, 7.47])], "B": [np.eye(2)], "Q": [0]}),
    ],
)
def test_a_narrow_unstable_band_is_not_missed(coupling, data):
    free, exact = both(nx.cycle_graph(300), data, coupling, {})
    x = random_state(len(exact.poles()))
    assert abs(exact.control(x)).max() > 1e-5
    assert_close(free.control(x), exact.control(x), 1e-9)


@pytest.mark.parametrize(
    "network, data, coupling, options",
    [
        (RANDOM, PAPER, "spectral", {"horizon": 1.0}),
        (RANDOM, CONSENSUS, "laplacian", {}),
        (nx.barabasi_albert_graph(138, 2, 0), CONSENSUS, "laplacian", {}),
        (
            nx.to_numpy_array(nx.cycle_graph(50)) / 3,
            {"A": [-2 / 3, 1], "Q": [2 / 3, -1]},
            "adjacency",
            {},
        ),
        (GAPPED, {"A": [1], "B": [0, 1], "Q": [1]}, "adjacency", {}),
    ],
)
def test_the_bound_leaves_out_gaps(network, data, coupling, options, no_eigenpairs):
    hops = 1 if network is GAPPED else 3
    free, exact = (
        SpectralApproximation(lqr, hops=hops) for lqr in both(network, data, coupling, options)
    )
    assert exact.cost_bound - 1e-9 <= free.cost_bound <= 1.15 * exact.cost_bound - 0.15 < 10


def test_an_operator_for_flat_vectors_only():
    path = LinearOperator((300, 300), lambda v: np.convolve(v, [1, 0, 1], "same"))
    x = random_state(300, 2)
    exact = design(nx.path_graph(300), STABLE, "adjacency", method="eig")
    assert_close(design(path, STABLE, "adjacency").control(x), exact.control(x), 1e-10)


def test_a_bound_that_products_cannot_sharpen_says_so(no_eigenpairs):
    ring = design(nx.cycle_graph(12_000), CONSENSUS, "laplacian")
    with pytest.warns(GraphonWarning, match="far too high"):
        assert SpectralApproximation(ring, hops=2).cost_bound < np.inf


def test_a_discarded_design_frees_its_matrix_at_once():
    lqr = design(RANDOM, PAPER, "spectral")
    SpectralApproximation(lqr, 1, hops=2).cost(np.ones(400))
    lqr.control(np.ones(400))
    matrix = weakref.ref(lqr.system.network._topology._adjacency)
    del lqr
    assert matrix() is None

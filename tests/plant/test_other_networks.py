"""Terms in further networks, and correlated noise on a continuum, against full matrices."""

import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close, check_optimal
from helpers.references import Full, operator, path_covariance
from helpers.target_references import steady_point
from scipy.linalg import expm, solve_continuous_are

from graphon_control import (
    AccuracyWarning,
    FiniteRankGraphon,
    GraphonKalman,
    GraphonLQR,
    GraphonSystem,
    InputError,
    KernelGraphon,
    SpectralApproximation,
    StepGraphon,
    W,
    graphons,
    per_node,
)

SIZE = 12
ONE = np.eye(SIZE)
BLOCKS = {
    "own": ([[0.8, 0.1], [0.1, 0.4]], [1, 2]),
    "second": ([[0.2, 0.5], [0.5, 0.1]], [1, 1]),
    "third": ([[0.9, 0.3], [0.3, 0.5]], [3, 1]),
}
MODELS = {name: graphons.block_model(*data) for name, data in BLOCKS.items()}
OWN, SECOND, THIRD = (
    np.asarray(model.discretize(SIZE).adjacency) / SIZE for model in MODELS.values()
)
X0 = np.random.default_rng(0).standard_normal(SIZE)


def three_graphons(own, second, third, dt=0, **options):
    """The design, and the same on the matrices of twelve nodes."""
    system = GraphonSystem(own, W * W.of(second) - 0.1, 1 + W.of(third) - W)
    A, B = OWN @ SECOND - 0.1 * ONE, ONE + THIRD - OWN
    if dt:
        system = system.sample(dt)
        step = expm(dt * np.block([[A, B], [0 * A, 0 * B]]))
        A, B = np.hsplit(step[:SIZE], 2)
    lqr = GraphonLQR(system, 1 + (W**2).of(second), 2 + W.of(third), **options)
    weights = ONE + SECOND @ SECOND, 2 * ONE + THIRD
    return lqr, Full.of(SIZE, A, B, *weights, horizon=options.get("horizon"), discrete=bool(dt))


def at_cells(values):
    return lambda x: values[np.minimum((SIZE * np.asarray(x)).astype(int), SIZE - 1)]


@pytest.mark.parametrize("dt, horizon", [(0, None), (0, 2), (1, None), (1, 5)])
@pytest.mark.parametrize("method", ["auto", "matrix-free"])
def test_networks_of_low_rank(dt, horizon, method):
    networks = (SIZE * each for each in (OWN, SECOND, THIRD))
    lqr, full = three_graphons(*networks, dt, horizon=horizon, method=method)
    check_optimal(lqr, full, 1e-8)
    lqr.control(X0)
    assert lqr.diagnostics.method == ("eig" if method == "auto" else method)


@pytest.mark.parametrize("dt", [0, 1])
def test_graphons_and_their_large_networks(dt):
    lqr, full = three_graphons(*MODELS.values(), dt)
    assert_close(lqr.cost(at_cells(X0)), full.optimal_cost(X0), 1e-9)
    load = np.linalg.solve(ONE + THIRD - OWN, X0)  # held as an input is
    state, _ = steady_point(full, ONE[0], full.B @ load)
    found = lqr.track(at_cells(ONE[0]), load=at_cells(X0)).steady_state
    assert_close(found((np.arange(SIZE) + 0.5) / SIZE), state, 1e-9)
    large, _ = three_graphons(*(model.discretize(120_000) for model in MODELS.values()), dt)
    assert_close(large.control(X0.repeat(10_000))[::10_000], -full.gain() @ X0, 1e-9)


def test_any_networks_are_matched_by_label_and_take_their_own_coupling():
    roads, friends = nx.path_graph("abcd"), nx.cycle_graph("dbac")
    orders = StepGraphon(nx.DiGraph(["ab", "bc", "dc"]), directed="drives")
    scale = np.array([1, 2, 3, 4.0])
    A = per_node(scale) * W.of(orders) - W - 3
    Q = W.of(friends, "laplacian") + 0.1 * (W.T * W).of(orders)
    system = GraphonSystem(roads, A, coupling="adjacency")
    drives = np.zeros((4, 4))
    drives[[1, 2, 2], [0, 1, 3]] = 1
    a = scale[:, None] * drives - nx.to_numpy_array(roads) - 3 * np.eye(4)
    q = operator(nx.to_numpy_array(friends, list("abcd")), "laplacian") + 0.1 * drives.T @ drives
    check_optimal(GraphonLQR(system, Q), Full.of(4, a, np.eye(4), q, np.eye(4)), 1e-8)
    P = solve_continuous_are(a.T, np.eye(4), q, np.eye(4))
    assert_close(GraphonKalman(system, Q, 1).covariance(), P, 1e-8)


def test_noise_in_another_network_of_a_decoupled_plant():
    system = GraphonSystem(SIZE * OWN, W - 1)
    S = Full.of(SIZE, OWN - ONE, ONE, ONE, ONE).riccati()
    other = W.of(SIZE * THIRD)
    lqr = GraphonLQR(system, 1)
    assert_close(lqr.average_cost(other), np.trace(S @ THIRD) / SIZE, 1e-10)
    assert_close(lqr.average_cost(1, G=other), np.trace(S @ THIRD @ THIRD) / SIZE, 1e-10)
    P = solve_continuous_are(OWN - ONE, ONE, THIRD @ THIRD, ONE)
    assert_close(GraphonKalman(system, 1, 1, G=other).covariance(), P, 1e-8)


def test_the_plants_own_network_is_no_other():
    network = StepGraphon(nx.path_graph(5))
    lqr = GraphonLQR(GraphonSystem(network, W.of(network) - 3, coupling="adjacency"), 1)
    assert SpectralApproximation(lqr, hops=1).cost_bound < 1.01


def test_the_cost_of_correlated_noise_is_a_trace():
    lqr, full = three_graphons(*MODELS.values())
    noise = W.of(MODELS["third"])
    assert_close(lqr.average_cost(noise), np.trace(full.riccati() @ THIRD), 1e-9)
    plain = GraphonLQR(GraphonSystem(MODELS["own"], W - 1), 1)
    full = Full.of(SIZE, OWN - ONE, ONE, ONE, ONE)
    assert_close(plain.average_cost(noise), np.trace(full.riccati() @ THIRD), 1e-9)
    assert_close(plain.average_cost(1, G=W), np.trace(full.riccati() @ OWN @ OWN), 1e-9)
    # On a network the covariance of two nodes is an entry of QN, and W holds the kernel over n.
    assert_close(plain.apply_to(SIZE * OWN).average_cost(SIZE * W), plain.average_cost(W), 1e-9)
    simple = SpectralApproximation(plain, 1)
    gain = simple.apply_to(SIZE * OWN).gain()
    assert_close(simple.average_cost(W), np.trace(full.cost_matrix(lambda _: gain) @ OWN), 1e-9)


@pytest.mark.parametrize("is_own", [True, False])
def test_the_many_small_eigenvalues_of_brownian_noise_count(is_own):
    brownian = KernelGraphon(np.minimum, tol=1e-4)
    system = GraphonSystem(brownian if is_own else graphons.constant(), A=-1)
    lqr = GraphonLQR(system, 1)
    noise = W if is_own else W.of(brownian)
    assert lqr.average_cost(noise) == pytest.approx((2**0.5 - 1) / 2, rel=1e-6)
    with pytest.warns(AccuracyWarning, match="lacks a share"):
        lqr.simulate(0, [0, 1], noise=noise, seed=0)


@pytest.mark.parametrize("kind", ["own", "other", "approximation"])
def test_sample_paths_have_the_kernels_covariance(kind):
    law = GraphonLQR(GraphonSystem(MODELS["own"], W - 1), 1)
    law = SpectralApproximation(law, 1) if kind == "approximation" else law
    noise, kernel = (W.of(MODELS["third"]), THIRD) if kind == "other" else (W, OWN)
    K = law.apply_to(SIZE * OWN).gain()
    points = (np.arange(SIZE) + 0.5) / SIZE
    times = [0.5, 2.0]
    paths = []
    for unit in np.eye(6):
        response = law.simulate(0, times, nodes=points, noise=noise, seed=Numbers(unit))
        assert_close(response.inputs, -K @ response.states, 1e-9)
        paths.append(response.states.T.ravel())
    expected = path_covariance(OWN - ONE - K, SIZE * kernel, times, False)
    assert_close(np.transpose(paths) @ paths, expected, 1e-9)


class Numbers(np.random.Generator):
    """Hands out these numbers as if they were random."""

    def __init__(self, numbers):
        super().__init__(np.random.PCG64(0))
        self.left = list(numbers)

    def standard_normal(self, shape):
        return np.reshape([self.left.pop() for _ in range(np.prod(shape))], shape)


def test_noise_on_a_finite_horizon():
    flat = FiniteRankGraphon([0.25], [np.ones_like])
    lqr = GraphonLQR(GraphonSystem(flat, A=0), Q=0, horizon=4)
    response = lqr.simulate(0, [4], nodes=[0.1, 0.9], noise=W, seed=Numbers([1]))
    assert_close(response.states, np.ones((2, 1)), 1e-9)


def on_path(A=W - 3, **options):
    return GraphonSystem(nx.path_graph("abc"), A, coupling="adjacency", **options)


def on_continuum():
    return GraphonLQR(GraphonSystem(MODELS["own"], W - 1), 1)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: on_path(W.of(np.ones((4, 4)))), r"other network in A has shape \(4, 4\)"),
        (lambda: GraphonLQR(on_path(), 3 + W.of(nx.path_graph("abx"))), "in Q has the node 'x'"),
        (lambda: on_path(W.of(MODELS["own"])), r"a continuum.*discretize\(n\)"),
        (lambda: GraphonSystem(MODELS["own"], W.of(np.eye(2))), r"finite.*discretize\(n\)"),
        (lambda: GraphonSystem(MODELS["own"], W.of(MODELS["third"], "laplacian")), "finite net"),
        (lambda: W.of(np.eye(2), "laplace"), "coupling must be"),
        (lambda: SpectralApproximation(three_graphons(*MODELS.values())[0], 1), "no meaning"),
        (lambda: on_continuum().average_cost(1 + W), "no multiple of the identity"),
        (lambda: on_continuum().average_cost(W.of(MODELS["second"])), "QN is negative"),
        (
            lambda: SpectralApproximation(on_continuum(), 1).average_cost(W.of(MODELS["third"])),
            "Write the noise in W",
        ),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()

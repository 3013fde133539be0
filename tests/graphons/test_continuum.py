import math

import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import PAPER, design, random_state, vector_data
from helpers.references import Full, operator
from scipy.special import zeta

from graphon_control import (
    AccuracyWarning,
    FiniteRankGraphon,
    GraphonSystem,
    GraphonWarning,
    InputError,
    KernelGraphon,
    SpectralApproximation,
    graphons,
)

POINTS = np.array([0, 0.13, 0.5, 0.77, 1])
BLOCKS = np.array([[0.9, 0.1, 0.3], [0.1, 0.6, 0.2], [0.3, 0.2, 0.5]])
SINUSOIDS = {
    "family": graphons.sinusoidal,
    "vectorised": lambda: KernelGraphon(lambda x, y: np.cos(2 * np.pi * (x - y))),
    "pointwise": lambda: KernelGraphon(lambda x, y: math.cos(2 * math.pi * (x - y))),
    "finite rank": lambda: FiniteRankGraphon(
        [0.5, 0.5], [lambda x, f=f: math.sqrt(2) * f(2 * math.pi * x) for f in (math.sin, math.cos)]
    ),
}


@pytest.mark.parametrize("name", SINUSOIDS)
def test_the_papers_example(name):
    lqr = design(SINUSOIDS[name](), PAPER, horizon=1.0)
    assert_close(lqr.system.spectrum().eigenvalues, [0.5, 0.5], 1e-12)
    eigen, auxiliary = (Full(np.array([[level]]), PAPER, 1.0) for level in (0.5, 0))

    def ramp(x):
        return x

    wave = -np.sin(2 * np.pi * POINTS) / np.pi  # the ramp's part in the eigenspace
    expected = -eigen.gain(0.3).item() * wave - auxiliary.gain(0.3).item() * (POINTS - wave)
    assert_close(lqr.control(ramp, 0.3)(POINTS), expected, 1e-10)
    local = lqr.local_controller(0.13).control(0.13, lqr.eigenstates(ramp), 0.3)
    assert_close(local, expected[1], 1e-10)
    energy = 1 / (2 * np.pi**2)
    cost = eigen.riccati().item() * energy + auxiliary.riccati().item() * (1 / 3 - energy)
    assert_close(lqr.cost(ramp), cost, 1e-11)
    moved = [loop.states(np.ones(1), [0.4, 1]) for loop in (eigen, auxiliary)]
    expected = wave[:, None] * moved[0] + (POINTS - wave)[:, None] * moved[1]
    assert_close(lqr.simulate(ramp, [0.4, 1], nodes=POINTS).states, expected, 1e-10)
    assert_close(lqr.system.split(ramp).auxiliary(POINTS), POINTS - wave, 1e-10)


@pytest.mark.parametrize("build", [lambda: KernelGraphon(np.minimum), graphons.uniform_attachment])
def test_the_cost_on_a_kernel_with_a_kink(build):
    """Both kernels have eigenvalues λ = 1/((k - ½)π)², and the state 1 has energy 2λ on each."""
    graphon, levels = build(), ((np.arange(200_000) + 0.5) * np.pi) ** -2
    a, b, q = 2 + levels, 1 + levels / 2, (1 - levels) ** 2
    riccati = (a + np.sqrt(a**2 + b**2 * q)) / b**2
    expected = 2 * levels @ riccati + (2 + np.sqrt(5)) * 2 * zeta(2, 200_000.5) / np.pi**2
    lqr = design(graphon, PAPER)
    assert lqr.cost(1) == pytest.approx(expected, rel=1e-8)
    spectrum = graphon.spectrum()
    assert (
        abs(spectrum.eigenvalues - levels[: spectrum.rank]).max() <= spectrum.error_estimate < 1e-6
    )

    approx = SpectralApproximation(lqr, 3)
    assert approx.operator_error == pytest.approx(levels[3])
    assert approx.l2_error == pytest.approx(np.linalg.norm(levels[3:]), rel=1e-6)
    gain = 2 + np.sqrt(5)
    ratios = (q + gain**2) / (2 * (b * gain - a)) / riccati
    assert approx.cost_bound == pytest.approx(ratios[3:].max(), rel=1e-10)
    assert SpectralApproximation(lqr, tol=1e-6).rank == (ratios > 1 + 1e-6).sum()
    assert_close(approx.truncated_graphon.spectrum().eigenvalues, levels[:3], 1e-10)


@pytest.mark.parametrize(
    "graphon, kernel",
    [
        (graphons.constant(0.3), lambda x, y: 0.3),
        (graphons.sinusoidal(0.4, 0.5), lambda x, y: 0.5 + 0.4 * np.cos(2 * np.pi * (x - y))),
        (graphons.power_law(2), lambda x, y: (x * y) ** 2),
        (graphons.power_law(), lambda x, y: np.sqrt(x * y)),
        (
            graphons.block_model(BLOCKS, [3, 2, 2]),
            lambda x, y: BLOCKS[tuple(np.searchsorted([3 / 7, 5 / 7], v) for v in (x, y))],
        ),
    ],
)
def test_families_equal_their_kernels(graphon, kernel):
    bare = KernelGraphon(kernel)
    assert_close(graphon(POINTS[:, None], POINTS), bare(POINTS[:, None], POINTS), 1e-13)
    assert_close(bare.spectrum().eigenvalues, graphon.spectrum().eigenvalues, 1e-6)
    assert_close(graphon.discretize(9).adjacency, bare.discretize(9).adjacency, 1e-13)


def test_a_jump_off_the_axes_gets_an_honest_warning():
    ring = graphons.small_world(0.13)
    bare = KernelGraphon(ring)
    with pytest.warns(AccuracyWarning, match="accurate to"):
        spectrum = bare.spectrum()
    error = abs(spectrum.eigenvalues[:9] - ring.spectrum().eigenvalues[:9]).max()
    assert error <= spectrum.error_estimate < 1e-2


@pytest.mark.parametrize("strength", [1e3, 1e6])
def test_omitted_eigenvalues_are_reported(strength):
    levels = ((np.arange(500_000) + 0.5) * np.pi) ** -2
    decay = 1 + strength * levels
    expected = 2 * levels @ (1 / (decay + np.hypot(decay, 1)))
    expected += (np.sqrt(2) - 1) * 2 * zeta(2, 500_000.5) / np.pi**2
    lqr = design(graphons.uniform_attachment(), {"A": [-1, -strength], "Q": [1]})
    with pytest.warns(AccuracyWarning, match="left out"):
        assert abs(lqr.cost(1) / expected - 1) <= lqr.diagnostics.error_estimate
    assert np.isfinite(SpectralApproximation(lqr, 10).cost_bound)


def test_inexact_eigenvalues_are_carried_through():
    ring = KernelGraphon(graphons.small_world(0.25, 1, 0), tol=0.02)  # ½, then 1/π twice
    lqr = design(ring, {"A": [-10, 20], "Q": [1]})
    with pytest.warns(AccuracyWarning, match="inexact"):
        assert abs(lqr.cost(1) - 1) <= lqr.diagnostics.error_estimate
    with pytest.warns(GraphonWarning, match="splits"):
        assert SpectralApproximation(design(ring, PAPER), 2).rank == 2
    positive = KernelGraphon(lambda x, y: (x * y) ** 0.3, tol=1e-4)
    assert design(positive, {"A": [-1], "Q": [0, 1]}).poles()[0] == pytest.approx(
        -np.sqrt(1.625), rel=1e-4
    )


def test_small_communities_and_narrow_states():
    table = 0.1 + 0.7 * np.eye(20)
    blocks = KernelGraphon(lambda x, y: table[int(20 * x), int(20 * y)])
    assert_close(blocks.spectrum().eigenvalues, np.linalg.eigvalsh(table / 20)[::-1], 1e-9)
    corner = KernelGraphon(lambda x, y: 1.0 * (x < 0.05) * (y < 0.05))
    assert_close(corner.spectrum().eigenvalues, [0.05], 1e-9)
    spike = GraphonSystem(graphons.constant()).split(lambda x: 0.3001 <= x < 0.3004)
    assert_close(spike.eigenstates, [3e-4], 1e-9)


def test_a_function_that_misreads_arrays():
    assert KernelGraphon(lambda x, y: np.min([x, y]))([0.2, 0.9], [0.5, 0.7]).tolist() == [0.2, 0.7]


@pytest.mark.parametrize("dt, horizon", [(0, None), (0, 1.0), (True, 4)])
def test_a_block_model_with_vector_nodes_equals_its_network(dt, horizon):
    graphon, data = graphons.block_model(BLOCKS, [3, 2, 2]), vector_data(4)
    lqr = design(graphon, data, dt=dt, horizon=horizon)
    full = Full(operator(graphon.discretize(7).adjacency), data, horizon, dt)
    x, centres = random_state(7, 2), (np.arange(7) + 0.5) / 7

    def staircase(position):
        return x[min(int(7 * position), 6)]

    assert_close(lqr.control(staircase)(centres), -full.gain() @ x.ravel(), 1e-9)
    assert_close(lqr.cost(staircase), full.optimal_cost(x.ravel()), 1e-9)
    assert_close(
        lqr.simulate(staircase, [1], nodes=centres).states, full.states(x.ravel(), [1]), 1e-9
    )
    approx = SpectralApproximation(lqr, hops=2)
    assert lqr.cost(staircase) <= approx.cost(staircase) <= approx.cost_bound * lqr.cost(staircase)


@pytest.mark.parametrize("dt, horizon", [(0, None), (0, 1.0), (True, None), (True, 5)])
@pytest.mark.parametrize("rank", [None, 1])
def test_a_limit_controller_on_a_sampled_network(rank, dt, horizon):
    graphon = graphons.block_model(BLOCKS, [3, 2, 2])
    lqr, graph = design(graphon, PAPER, dt=dt, horizon=horizon), graphon.sample(12, seed=1)
    applied = (lqr if rank is None else SpectralApproximation(lqr, rank)).apply_to(graph)
    positions = list(nx.get_node_attributes(graph, "graphon_position").values())
    spectrum = graphon.spectrum()
    functions = spectrum.eigenfunctions(positions)[:, :rank]
    loops = [Full(np.array([[v]]), PAPER, horizon, dt) for v in [0, *spectrum.eigenvalues[:rank]]]

    def gain(t):
        base, *gains = (loop.gain(t).item() for loop in loops)
        return base * np.eye(12) + (functions * (np.array(gains) - base)) @ functions.T / 12

    full, x = Full(operator(graph), PAPER, horizon, dt), random_state(12)
    cost = x @ full.cost_matrix(gain) @ x / 12
    assert_close(applied.gain(), gain(0), 1e-10)
    assert_close(applied.cost(x), cost, 1e-8)
    assert_close(applied.cost_gap(x), cost / full.optimal_cost(x) - 1, 1e-6)
    assert_close(applied.simulate(x, [0, 1]).states, full.states(x, [0, 1], gain), 1e-8)


def test_an_unstable_applied_loop_costs_infinity():
    lqr = design(graphons.constant(0.1), {"A": [-0.2, 1], "Q": [0.01]})
    with pytest.warns(UserWarning, match="leaves this plant unstable"):
        assert lqr.apply_to(np.ones((5, 5))).cost(np.ones(5)) == np.inf


def test_sampling():
    first, second = (graphons.constant(0.3).sample(200, seed=5) for _ in range(2))
    assert nx.utils.graphs_equal(first, second)
    assert nx.density(first) == pytest.approx(0.3, abs=0.02)
    signed = graphons.sinusoidal().sample(9, seed=0, weighted=True)
    x, y = (signed.nodes[node]["graphon_position"] for node in (2, 7))
    assert signed[2][7]["weight"] == pytest.approx(np.cos(2 * np.pi * (x - y)))


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: KernelGraphon(lambda x, y: x), "not symmetric"),
        (lambda: KernelGraphon(lambda x, y: 1 / np.sqrt(x * y)), "infinite"),
        (
            lambda: KernelGraphon(lambda x, y: abs((x - 0.37) * (y - 0.37)) ** -0.5).spectrum(),
            "unbounded",
        ),
        (lambda: KernelGraphon(lambda x: x), "take 2 number"),
        (lambda: graphons.block_model([[0, 0], [0, 3]], [200, 1]).sample(5, 0), "probabilities"),
        (lambda: KernelGraphon(lambda x, y: 1j * x * y), "complex"),
        (lambda: FiniteRankGraphon([1], [np.sin]), "orthonormal"),
        (lambda: graphons.sinusoidal().sample(5), "weighted=True"),
        (lambda: graphons.block_model([[0, 1], [0, 0]]), "symmetric"),
        (lambda: graphons.constant()(2, 0), r"\[0, 1\]"),
        (lambda: GraphonSystem(graphons.constant(), coupling="laplacian"), "discretize"),
        (lambda: design(graphons.constant(), PAPER).gain(), "discretize"),
        (lambda: design(graphons.constant(), PAPER).compare(), "apply_to"),
        (lambda: design(graphons.constant(), PAPER).cost([1, 2]), "function on"),
        (lambda: design(graphons.sinusoidal(), {"A": [0], "Q": [0.1, -1]}).control(1), "negative"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()

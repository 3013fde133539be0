"""Margins, norms, frequency responses and given gains, against python-control."""

import pickle

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import random_state
from helpers.running import (
    FORCE,
    KINDS,
    disk_margin,
    growth_with_delay,
    loop_gain,
    masses,
    matrices,
    peak_gain,
    radius_with_delay,
)
from scipy import linalg, optimize, sparse

from graphon_control import (
    AccuracyWarning,
    ConvergenceError,
    GraphonLQR,
    GraphonSystem,
    GraphonWarning,
    InputError,
    SpectralApproximation,
    StepGraphon,
    TooLargeError,
    W,
    graphons,
    per_node,
)
from graphon_control.numerics.choice import Path, Shortcut

OMEGA = np.array([0, 0.3, 1.1, 1.9, 7])
LOCAL = np.array([[0.2, 1]]) + np.array([[0.1, 0.3]]) * W


def closed_loop(design, G, C):
    """From a disturbance to C x. A sampled plant holds the disturbance, as it does the input."""
    a, b = matrices(design.system)
    return control.ss(a - b @ design.gain(), G, C, 0, design.system.dt)


def fifty_masses(**options):
    stiffness = 2 * np.eye(50) - np.eye(50, k=1) - np.eye(50, k=-1)
    A = np.array([[0, 1], [-2, 0]]) + np.array([[0, 0], [1, 0]]) * W
    system = GraphonSystem(nx.path_graph(50), A, FORCE, coupling="adjacency")
    assert np.allclose(matrices(system)[0][1::2, ::2], -stiffness)
    return GraphonLQR(system, 1, 10, **options)


@pytest.mark.parametrize("method", ["auto", "dense"])
def test_fifty_masses(method):
    lqr = fifty_masses(method=method)
    margins = lqr.margins()
    assert lqr.hinf_norm(G=FORCE) == pytest.approx(3.16227766, abs=5e-9)
    assert margins.disk == pytest.approx(1.21635802, abs=5e-9)
    assert margins.delay == pytest.approx(0.71193690, abs=5e-9)
    assert margins.exact


def test_stability_is_lost_just_past_the_delay_margin():
    """Holding the input adds half a period to the delay."""
    lqr = fifty_masses()
    delay = lqr.margins().delay
    before, after = (abs(lqr.poles(0.02, delay * f - 0.01)).max() for f in (0.995, 1.005))
    assert before < 1 < after


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [4, 12])
def test_continuous_margins_and_norm(kind, size):
    lqr = GraphonLQR(masses(kind, size), 1 + W, 0.5)
    loop = loop_gain(lqr)
    margins = lqr.margins()
    assert margins.disk == pytest.approx(disk_margin(loop), rel=1e-8)
    delay = margins.delay
    assert (
        growth_with_delay(loop, delay * (1 - 1e-5)) < 0 < growth_with_delay(loop, delay * 1.00001)
    )
    pushes = matrices(masses(kind.replace("few inputs", "identical"), size))[1]
    pushes = np.kron(np.eye(size), FORCE) if kind == "unlike" else pushes
    expected = peak_gain(closed_loop(lqr, pushes, np.eye(2 * size)[::2]))
    assert lqr.hinf_norm(FORCE, [[1, 0]]) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size, dt, R", [(4, 0.05, 1), (4, 0.9, 30), (4, 0.5, 1e-3), (12, 0.3, 5)])
def test_discrete_margins(kind, size, dt, R):
    lqr = GraphonLQR(masses(kind, size, dt), 1, R)
    loop = loop_gain(lqr)
    margins = lqr.margins()
    assert margins.disk == pytest.approx(disk_margin(loop), rel=1e-8)
    least = next(steps for steps in range(99) if radius_with_delay(loop, steps) > 1)
    assert margins.delay == pytest.approx(least * dt)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("dt", [0, 1])
def test_random_loops(seed, dt):
    rng = np.random.default_rng(seed)
    n, m = (16, 13) if seed % 3 == 0 else rng.integers(1, 5, 2)
    a = rng.normal(size=(n, n)) / np.sqrt(n) * (0.8 if dt else 1)
    lqr = GraphonLQR(
        GraphonSystem.from_matrices(a, rng.normal(size=(n, m)), dt=dt), 1, 10.0 ** (seed % 4)
    )
    loop = loop_gain(lqr)
    margins = lqr.margins()
    assert margins.disk == pytest.approx(disk_margin(loop), rel=1e-7)
    expected = peak_gain(closed_loop(lqr, np.eye(n), np.eye(n)))
    assert lqr.hinf_norm() == pytest.approx(expected, rel=1e-7)
    if dt:
        unstable = (steps for steps in range(12) if radius_with_delay(loop, steps) > 1)
        assert min(margins.delay, 12) == next(unstable, 12)
    else:
        delay = min(margins.delay, 5)
        assert all(growth_with_delay(loop, delay * f) < 0 for f in (0.3, 0.6, 0.9999))
        assert delay == 5 or growth_with_delay(loop, delay * 1.0001) > 0


def test_platoon_has_the_poles_and_the_delay_margin_of_one_car():
    """Each car hears only the one ahead, so all share poles, which makes those sensitive."""

    def platoon(cars):
        order = np.random.default_rng(0).permutation(cars)
        chain = nx.to_numpy_array(nx.path_graph(cars, nx.DiGraph), order)
        own = np.array([[0, -1, -1.2], [0, 0, 1], [0, 0, -4]])
        A = own + np.array([[0, 1, 0], [0, 0, 0], [0, 0, 0]]) * W
        network = StepGraphon(chain, directed="drives")
        system = GraphonSystem(network, A, [[0], [0], [4]], coupling="adjacency")
        return GraphonLQR(system, 1).with_gain([[-0.4, 0.7, 0]] + np.array([[0, -0.7, 0]]) * W)

    few, many = platoon(2), platoon(60)
    assert many.margins().delay == pytest.approx(few.margins().delay, rel=1e-9)
    assert many.margins().disk == pytest.approx(disk_margin(loop_gain(many)), rel=1e-7)
    for options in {}, {"period": 0.1, "delay": 0.25}:
        assert abs(many.poles(**options)[:, None] - few.poles(**options)).min(axis=1).max() < 1e-9


@pytest.mark.parametrize("cars", [100, 300])
def test_a_long_platoon_keeps_its_huge_and_tiny_responses(cars):
    """The first car's force moves car i by (s + 1)^i / (s² + s + 1)^(i + 1)."""
    chain = StepGraphon(nx.path_graph(cars, nx.DiGraph), directed="drives")
    system = GraphonSystem(chain, [[0, 1], [0, 0]], FORCE, coupling="adjacency")
    law = GraphonLQR(system, 1).with_gain(np.ones((1, 2)) * (1 - W))
    s = 1j * np.array([0.85, 3])
    last = law.frequency_response(s.imag, source=[0], nodes=[cars - 1], G=FORCE, C=[[1, 0]])
    assert_close(last.frdata[0, 0] / ((s + 1) / (s * s + s + 1)) ** cars * (s + 1), [1, 1], 1e-9)
    if cars == 100:

        def gain(omega):
            s = 1j * omega
            column = ((s + 1) / (s * s + s + 1)) ** np.arange(cars) / (s * s + s + 1)
            return np.linalg.norm(linalg.toeplitz(column, 0 * column), 2)

        peak = optimize.minimize_scalar(lambda w: -np.log(gain(w)), (0.8, 0.85, 0.9))
        assert law.hinf_norm(FORCE, [[1, 0]]) == pytest.approx(gain(peak.x), rel=1e-7)


def test_gain_and_phase_margins_of_an_integrator():
    margins = GraphonLQR(GraphonSystem(nx.path_graph(3), 0), 4).margins()
    assert margins.disk == pytest.approx(2)
    assert margins.phase == pytest.approx(90)
    assert margins.delay == pytest.approx(np.pi / 4)
    assert margins.gain[0] < 1e-9 and margins.gain[1] > 1e9
    assert "delay=0.7854" in repr(margins)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("method", ["auto", "dense"])
def test_odd_units(scale, method):
    usual = GraphonLQR(masses(), 1)
    A = np.array([[0, 1 / scale], [-scale, -0.05]]) + np.array([[0, 0], [-scale, 0]]) * W
    system = GraphonSystem(nx.path_graph(5), A, FORCE * scale, coupling="laplacian")
    lqr = GraphonLQR(system, np.diag([1, scale**-2]), method=method)
    assert lqr.margins().disk == pytest.approx(usual.margins().disk, rel=1e-8)
    assert lqr.margins().delay == pytest.approx(usual.margins().delay, rel=1e-8)
    norm = usual.hinf_norm(FORCE, [[1, 0]])
    assert lqr.hinf_norm(FORCE * scale, [[1, 0]]) == pytest.approx(norm, rel=1e-8)
    assert system.hinf_norm(FORCE * scale, [[1, 0]]) == pytest.approx(
        masses().hinf_norm(FORCE, [[1, 0]])
    )


@pytest.mark.parametrize("kind", ["identical", "unlike"])
@pytest.mark.parametrize("dt", [0, 0.2])
def test_costless_mode(kind, dt):
    """Free masses drift together. The speeds and the gaps do not show it, but the positions do."""
    system = masses(kind, dt=dt, ground=0)
    lqr = GraphonLQR(system, np.diag([1, 0]) * W + np.diag([0, 1]))
    a, b = matrices(system)
    rest = linalg.null_space([np.tile([1, 0], 5)])
    gain = lqr.gain() @ rest
    a, b = rest.T @ a @ rest, rest.T @ b
    reduced = control.ss(a - b @ gain, b, rest[1::2], 0, dt)
    G = FORCE
    assert lqr.hinf_norm(G, [[0, 1]]) == pytest.approx(peak_gain(reduced), rel=1e-8)
    assert lqr.hinf_norm(G, np.array([[1, 0]]) * W) < lqr.hinf_norm(G, [[1, 0]]) == np.inf
    assert lqr.margins().disk == pytest.approx(disk_margin(control.ss(a, b, gain, 0, dt)), rel=1e-8)
    response = lqr.frequency_response([0], G=G, C=[[0, 1]])
    assert_close(response.frdata[..., 0], reduced.dcgain(), 1e-9)
    assert system.hinf_norm(G, [[0, 1]]) < system.hinf_norm() == np.inf


@pytest.mark.parametrize("kind", KINDS[:3])
@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("given", [False, True])
def test_frequency_response(kind, dt, large, given, without):
    if large:
        without(Path.DENSE, Path.EIGENPAIRS, Shortcut.FORMED_GAIN)
    options = {"method": "matrix-free", "tol": 1e-10} if large else {}
    system = masses(kind, dt=dt)
    design = GraphonLQR(system, 1, **options)
    design = design.with_gain(LOCAL) if given else design
    response = design.frequency_response(OMEGA, source=[3, 0], nodes=[4], G=FORCE)
    a, b = matrices(system)
    gain = -design.control(np.eye(10))
    pushes = matrices(masses(kind.replace("few inputs", "identical"), dt=dt))[1][:, [3, 0]]
    full = control.ss(a - b @ gain, pushes, np.eye(10)[8:], 0, dt)
    assert_close(response.frdata, control.frd(full, OMEGA).frdata, 1e-8)
    assert (response.input_labels, response.output_labels) == (["d[3]", "d[0]"], ["p[4]", "v[4]"])
    assert response.dt == dt


@pytest.mark.parametrize("dt", [0, 1])
def test_frequency_response_of_an_optimal_gain_with_many_rows(dt, without):
    leaks = np.linspace(0.3, 0.6, 220)
    A = (0.5 * dt - per_node(leaks)) - 0.2 * W
    system = GraphonSystem(nx.path_graph(220), A, coupling="laplacian", dt=dt)
    full = closed_loop(GraphonLQR(system, 1), np.eye(220)[:, [7]], np.eye(220)[5:9])
    without(Path.DENSE, Shortcut.FORMED_GAIN)
    response = GraphonLQR(system, 1).frequency_response(OMEGA, source=[7], nodes=range(5, 9))
    assert_close(response.frdata, control.frd(full, OMEGA).frdata, 1e-8)


def test_open_loop_and_algebraic_states():
    graph = nx.path_graph(4)
    system = GraphonSystem(graph, -W - 0.1, E=per_node([5, 0, 0, 3]), coupling="laplacian")
    plant = system.to_statespace()
    assert_close(system.frequency_response(OMEGA).frdata, control.frd(plant, OMEGA).frdata, 1e-12)
    assert system.hinf_norm() == pytest.approx(10)
    lqr = GraphonLQR(system, 1)
    full = control.feedback(plant, lqr.gain())
    assert_close(lqr.frequency_response(OMEGA).frdata, control.frd(full, OMEGA).frdata, 1e-12)
    assert_close(lqr.with_gain(lqr.gain()).cost([1, 0, 0, 2]), lqr.cost([1, 0, 0, 2]), 1e-10)
    with pytest.raises(InputError, match="algebraic state"):
        lqr.with_gain(1)


def test_a_pole_at_a_frequency_is_named(without):
    for kind in "identical", "unlike":
        with pytest.warns(GraphonWarning, match="omega = 0"):
            masses(kind, ground=0).frequency_response([0, 1])
    without(Path.DENSE)
    with pytest.raises(ConvergenceError, match="Leave that frequency out"):
        masses("unlike", ground=0).frequency_response([0, 1])


def test_integral_action_rejects_a_constant_disturbance():
    lqr = GraphonLQR(masses(), 1, integral_action=[[1, 0]])
    assert abs(lqr.frequency_response([0], G=FORCE).frdata).max() < 1e-12
    assert lqr.margins().disk == pytest.approx(disk_margin(loop_gain(lqr)), rel=1e-8)


@pytest.mark.parametrize("approximate", [False, True])
def test_bounds_over_an_interval(approximate, without):
    def build(**options):
        lqr = GraphonLQR(masses(size=200, graph=nx.cycle_graph(200)), 1, **options)
        return SpectralApproximation(lqr, hops=1) if approximate else lqr

    exact = build()
    margins, norm = exact.margins(), exact.hinf_norm()
    without(Path.EIGENPAIRS)
    large = build(method="matrix-free")
    bounds = large.margins()
    assert not bounds.exact and "lower bounds" in repr(bounds)
    assert 0.98 * margins.disk < bounds.disk < margins.disk * (1 + 1e-6)
    assert 0.98 * margins.delay < bounds.delay < margins.delay * (1 + 1e-6)
    with pytest.warns(AccuracyWarning, match="bound over an interval"):
        assert norm * (1 - 1e-6) < large.hinf_norm() < 1.02 * norm


def test_continuum():
    """The eigenvalues are 1/2 and 0, where the closed loop is 1 / (s + √(λ² + 1))."""
    lqr = GraphonLQR(GraphonSystem(graphons.constant(0.5), W), 1)
    assert lqr.hinf_norm() == pytest.approx(1)
    gain = 0.5 + np.sqrt(1.25)
    assert lqr.margins().delay == pytest.approx(np.arccos(0.5 / gain) / np.sqrt(gain**2 - 0.25))
    assert lqr.with_gain(2 + W).cost(1) == pytest.approx((1 + 2.5**2) / 4)
    with pytest.raises(InputError, match="discretize"):
        lqr.frequency_response([1])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("horizon", [None, 2])
def test_with_gain(kind, dt, horizon):
    lqr = GraphonLQR(masses(kind, dt=dt), 1, 2, horizon=horizon)
    design = pickle.loads(pickle.dumps(lqr.with_gain(LOCAL)))
    a, b = matrices(lqr.system)
    w = nx.laplacian_matrix(nx.path_graph(5)).toarray()
    gain = np.kron(np.eye(5), [[0.2, 1]]) + np.kron(w, [[0.1, 0.3]])
    gain = gain[[4, 0]] if kind == "few inputs" else gain
    closed, weight = a - b @ gain, np.eye(10) + 2 * gain.T @ gain
    cost = (control.dlyap if dt else control.lyap)(closed.T, weight)
    end = np.linalg.matrix_power(closed, 20) if dt else linalg.expm(2 * closed)
    cost = cost - end.T @ cost @ end if horizon else cost
    x = random_state(10)
    assert_close(design.gain(), gain, 1e-12)
    assert_close(design.simulate(x, [0, 2]).states[:, -1], end @ x, 1e-9)
    for each in design, lqr.with_gain(gain), lqr.with_gain(sparse.csr_array(gain)):
        assert each.cost(x) == pytest.approx(x @ cost @ x / 5, rel=1e-8)
        pushed = each.simulate(x, [0, 2], disturbance=1).states
        assert_close(pushed, design.simulate(x, [0, 2], disturbance=1).states, 1e-8)
    assert design.cost_gap(x) == pytest.approx(design.cost(x) / lqr.cost(x) - 1)


def test_a_polynomial_gain_stays_decoupled(without):
    without(Path.DENSE)
    design = GraphonLQR(masses(size=30), 1).with_gain(LOCAL)
    assert design.margins().exact and design.plot_gain()
    assert design.track([1, 0]).steady_state.shape == (30, 2)


def test_refusals(without):
    lqr = GraphonLQR(masses(), 1)
    with pytest.raises(InputError, match=r"K has shape \(2, 1\), but shape \(1, 2\)"):
        lqr.with_gain([[1], [1]])
    with pytest.raises(InputError, match="not stable"):
        lqr.with_gain([[0, -1]]).margins()
    assert lqr.with_gain([[0, -1]]).hinf_norm() == np.inf
    with pytest.raises(InputError, match="finite horizon.* no margins"):
        GraphonLQR(masses(), 1, horizon=1).margins()
    with pytest.raises(InputError, match="omega"):
        lqr.frequency_response([-1])
    with pytest.raises(InputError, match="source must be a list"):
        lqr.frequency_response([1], source=0)
    without(Path.DENSE)
    with pytest.raises(TooLargeError, match="frequency_response"):
        GraphonLQR(masses("unlike"), 1).hinf_norm()

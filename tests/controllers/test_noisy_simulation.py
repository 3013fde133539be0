"""Sample paths have the distribution that the full matrices give."""

import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.noise import KINDS, by_time, case, unit_paths
from helpers.plants import random_state
from helpers.references import path_covariance
from scipy.integrate import solve_ivp

from graphon_control import (
    GraphonKalman,
    GraphonLQR,
    GraphonSystem,
    InputError,
    SpectralApproximation,
    TooLargeError,
    W,
    graphons,
    per_node,
)

TICKS = {0: np.array([0.01, 0.5, 0.5, 4]), 0.5: np.array([0, 1, 2, 7])}


def paths_of(controller, plant, times):
    noise = {"noise": plant.terms["QN"], "G": plant.terms["G"]}
    return unit_paths(
        lambda x0, seed: controller.simulate(x0, times, seed=seed, **noise), len(plant.a)
    )


def assert_exact(controller, plant, tol=1e-9):
    ticks, gain = TICKS[plant.system.dt], controller.gain()
    response = paths_of(controller, plant, ticks * (plant.system.dt or 1))
    paths = by_time(response.states)
    expected = path_covariance(plant.a - plant.b @ gain, plant.intensity, ticks, plant.discrete)
    assert_close(paths @ paths.T, expected, tol)
    assert_close(response.inputs, -np.tensordot(gain, response.states, 1), tol)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("kind", KINDS)
def test_the_covariance_between_uneven_times_is_exact(kind, dt):
    plant = case(kind, dt)
    assert_exact(plant.lqr(), plant)


@pytest.mark.parametrize("dt", [0, 0.5])
def test_approximate_and_applied_controllers(dt):
    plant, other = case("decoupled", dt), case("unlike", dt)
    assert_exact(SpectralApproximation(plant.lqr(), 1, hops=1), plant)
    assert_exact(plant.lqr().apply_to(other.system), other)


@pytest.mark.parametrize("dt", [0, 0.5])
def test_unlike_noise_by_products(dt):
    plant = case("unlike noise", dt)
    lqr = SpectralApproximation(plant.lqr(method="matrix-free"), hops=1)
    assert_exact(lqr, plant)
    assert lqr.diagnostics.method == "matrix-free"


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("kind", ["decoupled", "actuated", "unlike noise"])
def test_a_finite_horizon(kind, dt):
    plant, times = case(kind, dt), np.array([0.5, 2])
    lqr = plant.lqr(horizon=2, Qf=5)
    response, covariance = paths_of(lqr, plant, times), np.zeros((10, 10))

    def slope(t, flat):
        drift = (plant.a - plant.b @ lqr.gain(min(t, 2))) @ flat.reshape(10, 10)
        return (drift + drift.T + plant.intensity).ravel()

    for i, window in enumerate([(0, 0.5), (0.5, 2)]):
        for t in np.arange(*window, dt) if dt else ():
            closed = plant.a - plant.b @ lqr.gain(t)
            covariance = closed @ covariance @ closed.T + plant.intensity
        if not dt:
            run = solve_ivp(slope, window, covariance.ravel(), "DOP853", rtol=1e-10, atol=1e-11)
            covariance = run.y[:, -1].reshape(10, 10)
        states = response.states[..., i]
        assert_close(states @ states.T, covariance, 1e-8)
        assert_close(response.inputs[..., i], -lqr.gain(times[i]) @ states, 1e-9)


@pytest.mark.parametrize("dt", [0, 0.5])
def test_sample_moments_lie_within_their_statistical_error(dt):
    plant, count, x0 = case("unlike noise", dt), 4000, random_state(10)
    lqr, ticks = plant.lqr(), TICKS[dt][-2:]
    times, noise = ticks * (dt or 1), {"noise": plant.terms["QN"], "G": plant.terms["G"]}
    response = lqr.simulate(np.tile(x0[:, None], count), times, seed=1, **noise)
    paths = by_time(response.states - lqr.simulate(x0, times).states[:, None])
    expected = path_covariance(plant.a - plant.b @ lqr.gain(), plant.intensity, ticks, bool(dt))
    variances = np.diag(expected)
    assert (abs(paths.mean(axis=1)) < 4.5 * np.sqrt(variances / count)).all()
    errors = np.sqrt((np.outer(variances, variances) + expected**2) / count)
    assert (abs(paths @ paths.T / count - expected) < 4.5 * errors).all()


def test_a_seed_fixes_the_path_whatever_is_recorded_or_was_computed():
    def simulate(**options):
        return lqr.simulate(np.ones(600), [0, 0.3, 1], noise=1, **options).states

    lqr = case(size=300).lqr()
    first = simulate(seed=3)
    lqr.poles()
    assert_close(simulate(seed=3), first, 1e-9)
    assert_close(simulate(seed=np.random.default_rng(3), nodes=[9, 1]), first[[18, 19, 2, 3]], 1e-9)
    assert abs(simulate(seed=4) - first).max() > 0.1 < abs(simulate() - simulate()).max()


@pytest.mark.parametrize(("dt", "times"), [(0, [1e-3, 3]), (1, [1, 4])])
def test_noise_that_vanishes_inside_the_spectrum_stays_smooth(dt, times):
    """The covariance of a step is singular at λ = 0, and nearly so everywhere for a short step."""
    A = np.array([[0.5, 0.5], [-0.2, 0.3]] if dt else [[0, 1], [-1, -1]]) + W / 10
    system = GraphonSystem(nx.cycle_graph(20_000), A, [[0], [1]], coupling="adjacency", dt=dt)
    lqr, push = GraphonLQR(system, Q=1), np.array([[0], [1]])
    response = lqr.simulate(np.zeros(40_000), times, noise=1, G=push * W, seed=0)
    assert lqr.diagnostics.method == "matrix-free" and lqr.diagnostics.products < 300
    # A ring's spectrum is spread as a short one's, so their variances agree to many digits.
    short = GraphonSystem(nx.cycle_graph(24), A, push, coupling="adjacency", dt=dt)
    model, w = short.to_statespace(), nx.to_numpy_array(nx.cycle_graph(24))
    closed = model.A - model.B @ GraphonLQR(short, Q=1).gain()
    expected = np.diag(path_covariance(closed, np.kron(w @ w, push @ push.T), times, bool(dt)))
    sampled = (response.states.reshape(-1, 2, 2) ** 2).mean(axis=0).T.ravel()
    assert sampled == pytest.approx(expected[[0, 1, 48, 49]], rel=0.06, abs=1e-14)


@pytest.mark.parametrize("dt", [0, 0.5])
def test_a_decoupled_loop_by_products(dt):
    plant = case("decoupled", dt, size=4)
    lqr = plant.lqr(method="matrix-free")
    assert_exact(lqr, plant)
    assert lqr.diagnostics.method == "matrix-free"


def test_noise_adds_to_tracking_and_to_a_disturbance():
    plant, times, x0 = case(), [0, 0.4, 1], random_state(10, 2)
    for horizon in (None, 1):
        lqr = plant.lqr(horizon=horizon)
        tracker, noise = lqr.track([1, 0], load=0.2), {"noise": 1, "seed": 0}
        both = tracker.simulate(x0, times, disturbance=random_state(10, 3), **noise)
        mean = tracker.simulate(x0, times, disturbance=random_state(10, 3))
        alone = lqr.simulate(0 * x0, times, **noise)
        assert_close(both.states, mean.states + alone.states, 1e-10)
        assert_close(both.inputs, mean.inputs + alone.inputs, 1e-10)


def test_a_large_coupled_loop_starts_from_rest():
    size, leak = 2600, np.linspace(0.1, 0.4, 2600)
    system = GraphonSystem(nx.cycle_graph(size), per_node(leak) * W, coupling="adjacency", dt=1)
    lqr, kalman = GraphonLQR(system, 1, tol=1e-6), GraphonKalman(system, 1, 1, tol=1e-6)
    response = lqr.simulate(np.zeros(size), [0, 1], noise=4, seed=0)
    assert not response.states[:, 0].any() and not response.inputs[:, 0].any()
    assert response.states[:, 1].var() == pytest.approx(4, rel=4 * np.sqrt(2 / size))
    assert_close(response.inputs[:, 1], lqr.control(response.states[:, 1]), 1e-5)
    assert lqr.cost(np.zeros(size)) == 0
    assert not kalman.to_iosystem().dynamics(0, np.zeros(size), np.zeros(2 * size)).any()


def test_a_costless_mode_takes_a_random_walk():
    lqr = GraphonLQR(GraphonSystem(nx.path_graph(4), A=-W, coupling="laplacian"), Q=W)
    paths = unit_paths(lambda x0, seed: lqr.simulate(x0, [1e6], noise=2, seed=seed), 4).states
    assert (paths.mean(axis=0) ** 2).sum() == pytest.approx(2e6 / 4, rel=1e-10)


def test_bad_noise():
    lqr = GraphonLQR(GraphonSystem(nx.path_graph(4), A=W - 2, coupling="adjacency"), Q=1)
    for options, message in [
        ({"noise": -1}, "noise is negative"),
        ({"noise": W}, "noise is negative on the direction"),
        ({"noise": np.eye(3)}, r"noise has shape \(3, 3\)"),
        ({"noise": 1, "seed": -1}, "seed must be"),
        ({"G": 2}, "needs noise="),
    ]:
        with pytest.raises(InputError, match=message):
            lqr.simulate(np.ones(4), 1, **options)
    with pytest.raises(InputError, match=r"no meaning.*discretize\(n\)"):
        GraphonLQR(GraphonSystem(graphons.constant(0.5)), Q=1).simulate(1, 1, noise=1)
    system = GraphonSystem(nx.cycle_graph(500), A=-W, coupling="laplacian")
    with pytest.raises(TooLargeError, match="horizon=None, or in discrete time"):
        GraphonLQR(system, 1, horizon=1).simulate(np.ones(500), [1], noise=per_node(range(500)))

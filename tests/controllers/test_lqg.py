"""Output feedback, beside the loop that the full matrices make."""

import pickle

import control
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close, assert_same_poles
from helpers.noise import KINDS, by_time, case, unit_paths
from helpers.plants import random_state
from helpers.references import path_covariance, stationary

from graphon_control import (
    GraphonKalman,
    GraphonLQG,
    GraphonLQR,
    GraphonSystem,
    InputError,
    SpectralApproximation,
    W,
)


class NoDraws(np.random.Generator):
    """Makes a simulation give its mean."""

    def __init__(self):
        super().__init__(np.random.PCG64(0))

    def standard_normal(self, shape):
        return np.zeros(shape)


def assert_exact_paths(lqg, plant, ticks=(1, 3)):
    ticks, gain = np.array(ticks), lqg.controller.gain()
    times = ticks * (plant.system.dt or 1)
    response = unit_paths(lambda x0, seed: lqg.simulate(x0, times, seed=seed), len(plant.a))
    paths = by_time(response.states, response.estimates)
    expected = path_covariance(*plant.output_loop(gain), ticks, plant.discrete)
    assert_close(paths @ paths.T, expected, 1e-8)
    assert_close(response.inputs, -np.tensordot(gain, response.estimates, 1), 1e-8)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("kind", KINDS)
def test_poles_and_the_distribution_of_paths(kind, dt):
    plant = case(kind, dt)
    lqg = GraphonLQG(plant.lqr(), plant.kalman())
    assert_same_poles(lqg.poles(), np.linalg.eigvals(plant.output_loop(lqg.controller.gain())[0]))
    assert_exact_paths(lqg, plant)


@pytest.mark.parametrize("dt", [0, 0.5])
def test_an_approximate_controller(dt):
    plant = case("decoupled", dt)
    assert_exact_paths(GraphonLQG(SpectralApproximation(plant.lqr(), 2), plant.kalman()), plant)


@pytest.mark.parametrize(("kind", "dt"), [("decoupled", 0), ("actuated", 0.5)])
def test_paths_by_products(kind, dt):
    plant = case(kind, dt, size=4)
    lqr = plant.lqr(method="matrix-free" if kind == "decoupled" else "auto")
    lqg = GraphonLQG(lqr, plant.kalman(method="matrix-free"))
    assert_exact_paths(lqg, plant, [2])
    assert lqg.diagnostics.method == "matrix-free"


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("kind", ["decoupled", "measured"])
def test_the_mean_follows_the_initial_error_and_a_disturbance(kind, dt):
    plant, times = case(kind, dt), np.arange(7) / 2
    lqg = GraphonLQG(plant.lqr(), plant.kalman())
    start, d = random_state(20), random_state(10, 7, seed=1)
    loop = control.ss(
        plant.output_loop(lqg.controller.gain())[0], np.eye(20, 10), np.eye(20), 0, dt
    )
    expected = control.forced_response(loop, times, d, start).outputs
    options = {"seed": NoDraws(), "disturbance": d, "initial_estimate": start[10:]}
    response = lqg.simulate(start[:10], times, **options)
    assert_close(np.vstack([response.states, response.estimates]), expected, 1e-9)
    some = lqg.simulate(start[:10], times, nodes=[4, 1], **options)
    assert_close(some.estimates, response.estimates[[8, 9, 2, 3]], 1e-12)
    assert_close(some.inputs, response.inputs[[4, 1]], 1e-12)


def test_samples_show_the_stated_covariance_and_cost():
    plant, count = case(), 3000
    lqg = GraphonLQG(plant.lqr(), plant.kalman())
    response = lqg.simulate(np.zeros((10, count)), [80], seed=0)
    x, u, errors = (v[..., 0] for v in (response.states, response.inputs, response.estimates))
    errors, stated = x - errors, lqg.kalman.covariance()
    spread = np.sqrt((np.outer(np.diag(stated), np.diag(stated)) + stated**2) / count)
    assert (abs(errors @ errors.T / count - stated) < 4.5 * spread).all()
    costs = ((x * (plant.q @ x)).sum(axis=0) + (u**2).sum(axis=0)) / plant.size
    assert abs(costs.mean() - lqg.average_cost()) < 4 * costs.std() / np.sqrt(count)


def wired(plant, compensator):
    model = plant.system.to_statespace(C=plant.terms["C"], measured=plant.terms.get("measured"))
    assert_close(model.C, plant.c, 1e-14)
    free = [name for name in compensator.input_labels if name not in model.output_labels]
    return control.interconnect([model, compensator], inputs=free, outputs=model.output_labels)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("kind", ["decoupled", "measured", "actuated"])
def test_it_wires_to_the_plant_by_signal_names(kind, dt):
    plant, z = case(kind, dt), random_state(20)
    lqg = GraphonLQG(plant.lqr(), plant.kalman())
    expected = plant.output_loop(lqg.controller.gain())[0]
    assert_close(wired(plant, lqg.to_statespace()).A, expected, 1e-8)
    assert_close(wired(plant, lqg.to_iosystem()).dynamics(0, z, []), expected @ z, 1e-8)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("kind", ["decoupled", "measured", "unlike"])
def test_tracking_with_a_known_load(kind, dt):
    plant, reference, load = case(kind, dt), random_state(10), random_state(10, seed=1)
    lqr, times = plant.lqr(), np.arange(5) / 2
    tracker = lqr.track(reference, load=load)
    lqg, x0 = GraphonLQG(tracker, plant.kalman()), random_state(10, seed=2)
    x, u = tracker.steady_state, tracker.steady_input
    steady = ((x - reference) @ plant.q @ (x - reference) + u @ u) / plant.size
    assert lqg.average_cost() == pytest.approx(steady + plant.output_cost(lqr.gain()), rel=1e-8)
    cost = tracker.average_cost(plant.terms["QN"], plant.terms["G"])
    assert cost == pytest.approx(steady + plant.state_cost(lqr.gain()), rel=1e-8)

    dynamics, centre = plant.output_loop(lqr.gain())[0], np.r_[x, x]
    loop = control.ss(dynamics, np.zeros((20, 1)), np.eye(20), 0, dt)
    expected = control.initial_response(loop, times, np.r_[x0, 0 * x0] - centre).outputs
    response = lqg.simulate(x0, times, seed=NoDraws())
    assert_close(np.vstack([response.states, response.estimates]), expected + centre[:, None], 1e-8)
    at_rest, y = x * bool(dt), plant.c @ x
    for form, signals in (lqg.to_iosystem(), y), (lqg.to_statespace(), np.r_[y, x, u]):
        assert abs(form.dynamics(0, x, signals) - at_rest).max() < 1e-8
        assert_close(form.output(0, x, signals), u, 1e-8)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("kind", ["decoupled", "measured", "unlike noise"])
def test_integral_action(kind, dt):
    plant, times = case(kind, dt), np.array([1, 3]) * (dt or 1)
    lqr = GraphonLQR(plant.system, 1, integral_action=[[1, 0]])
    lqg, own = GraphonLQG(lqr, plant.kalman()), np.arange(15) % 3 < 2
    on_x, on_z = lqr.gain()[:, own], lqr.gain()[:, ~own]
    # The states are x, the estimate, and the integrals of the estimated positions.
    pushed = np.vstack([-plant.b @ on_z] * 2)
    integrators = np.hstack([np.zeros((5, 10)), np.kron(np.eye(5), [1, 0]), np.eye(5) * bool(dt)])
    dynamics, intensity = plant.output_loop(on_x)
    dynamics, intensity = np.block([[dynamics, pushed], [integrators]]), np.pad(intensity, (0, 5))
    assert_same_poles(lqg.poles(), np.linalg.eigvals(dynamics))
    assert_close(wired(plant, lqg.to_statespace()).A, dynamics, 1e-8)
    z = random_state(25)
    assert_close(wired(plant, lqg.to_iosystem()).dynamics(0, z, []), dynamics @ z, 1e-8)

    covariance = stationary(dynamics, intensity, plant.discrete)
    inputs = np.hstack([0 * on_x, on_x, on_z])
    weight = np.diag(np.repeat([1, 0, 1], [10, 10, 5])) + inputs.T @ inputs
    assert lqg.average_cost() == pytest.approx(np.trace(weight @ covariance) / 5, rel=1e-8)
    noisy = np.kron(np.eye(5), np.eye(3, 2))
    expected = np.trace(lqr.riccati() @ noisy @ plant.intensity @ noisy.T) / 5
    assert lqr.average_cost(plant.terms["QN"], plant.terms["G"]) == pytest.approx(
        expected, rel=1e-8
    )
    response = unit_paths(lambda x0, seed: lqg.simulate(x0, times, seed=seed), 10)
    paths = by_time(response.states[own], response.estimates, response.states[~own])
    assert_close(paths @ paths.T, path_covariance(dynamics, intensity, [1, 3], bool(dt)), 1e-8)


def test_integral_action_holds_a_reference_against_an_unknown_disturbance():
    system = GraphonSystem(nx.path_graph(3), A=-W, coupling="laplacian")
    lqr = GraphonLQR(system, 1, integral_action=1)
    lqg = GraphonLQG(lqr.track([1, 2, 3]), GraphonKalman(system, 1, 1))
    response = lqg.simulate(np.zeros(3), [0, 200], seed=NoDraws(), disturbance=0.5)
    assert_close(response.estimates[:, -1], [1, 2, 3], 1e-9)
    compensator, state = lqg.to_iosystem(), np.r_[1.0, 2, 3, random_state(3)]
    assert abs(compensator.dynamics(0, state, [1, 2, 3])[3:]).max() < 1e-12


def test_the_plot_shows_the_estimate_beside_the_state():
    plant = case()
    lqg = GraphonLQG(plant.lqr(), plant.kalman())
    response = lqg.simulate(random_state(10, 2), seed=0, nodes=[3, 1])
    for options, place, rows in ({}, (1, 1), [1, 3]), ({"overlay_signals": False}, (2, 1), [2]):
        lines = response.plot(**options).lines[place]
        states, estimates = lines[: len(rows)], lines[len(rows) :]
        assert_close([line.get_ydata() for line in states], response.states[rows, 1], 0)
        assert_close([line.get_ydata() for line in estimates], response.estimates[rows, 1], 0)
        assert [line.get_color() for line in estimates] == [line.get_color() for line in states]
        assert {line.get_linestyle() for line in estimates} == {":"}
        assert "estimate" in lines[0].axes.get_legend_handles_labels()[1]
    assert lqg.controller.simulate(np.ones(10)).estimates is None
    plt.close("all")


def test_an_equal_plant_will_do_and_a_used_loop_pickles():
    lqg = GraphonLQG(case().lqr(), case().kalman())
    cost = lqg.average_cost()
    assert cost == pytest.approx(case().output_cost(lqg.controller.gain()), rel=1e-8)
    assert lqg.diagnostics.method == "eig"
    assert pickle.loads(pickle.dumps(lqg)).average_cost() == pytest.approx(cost, rel=1e-12)
    # A and B are equal, but W is not, so the two are no functions of one eigenvalue.
    path, twice = (
        GraphonSystem(k * np.eye(3)[::-1], W / k - 2, coupling="adjacency") for k in (1, 2)
    )
    lqr = GraphonLQR(path, 2 + W)
    costs = [
        GraphonLQG(lqr, GraphonKalman(system, 1, 1)).average_cost() for system in (path, twice)
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-9)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"A": -W - 1}, "their matrices A differ"),
        ({"coupling": "adjacency"}, "their matrices A differ"),
        ({"B": 2}, "their matrices B differ"),
        ({"dt": 1}, "they have dt=0 and dt=1"),
        ({"actuated": [0]}, "they have inputs at different nodes"),
        ({"A": -W * np.eye(2)}, r"their nodes have \(states, inputs\)"),
        ({"network": nx.path_graph(5)}, "their nodes differ"),
    ],
)
def test_a_controller_and_a_filter_on_different_plants(other, message):
    options = {"network": nx.path_graph(4), "A": -W, "coupling": "laplacian"}
    lqr, kalman = GraphonLQR(GraphonSystem(**options), 1), GraphonSystem(**{**options, **other})
    with pytest.raises(InputError, match=f"on different plants: {message}"):
        GraphonLQG(lqr, GraphonKalman(kalman, 1, 1))


def test_other_refusals():
    plant = case()
    with pytest.raises(InputError, match="horizon=None"):
        GraphonLQG(plant.lqr(horizon=1), plant.kalman())
    with pytest.raises(InputError, match="a controller and then a GraphonKalman"):
        GraphonLQG(plant.kalman(), plant.lqr())

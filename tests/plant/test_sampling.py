"""Sampled plants, against `control.c2d` and plain loops on the full matrices."""

import pickle
from functools import cache

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.references import Full, PreciseFull, stationary
from helpers.target_references import Follower, run, steady_point
from scipy import sparse

from graphon_control import (
    GraphonKalman,
    GraphonLQG,
    GraphonLQR,
    GraphonSystem,
    InputError,
    NotStabilizableError,
    SparseLQR,
    SpectralApproximation,
    StepGraphon,
    TooLargeError,
    W,
    gramian,
    graphons,
    per_node,
    steer,
)
from graphon_control.numerics.choice import Path, Shortcut

DT = 0.5
TOL = 1e-8
SIZE = 6
PATH = nx.path_graph(SIZE)
SPRING = np.array([[0, 0], [-1.0, 0]])
PUSH = np.array([[0], [1.0]])
UNLIKE = per_node(np.linspace(1, 2, SIZE))


def swing(damping):
    return np.array([[0, 1], [-0.2, -damping]]) + SPRING * W


def on_path(A, B=1, **options):
    return GraphonSystem(PATH, A, B, coupling="laplacian", **options)


PLANTS = {
    "consensus": lambda: on_path(-W),
    "stiff rooms": lambda: on_path(-1e4 * W - 0.1),
    "undamped masses": lambda: on_path(swing(0), PUSH),
    "unstable": lambda: on_path(0.5 - W, 1 + W / 4),
    "no network term": lambda: on_path(-1),
    "unlike masses": lambda: on_path(UNLIKE * swing(0.1), PUSH),
    "two heaters": lambda: on_path(-W, actuated=[4, 0]),
    "directed": lambda: GraphonSystem(
        StepGraphon(nx.path_graph(SIZE, nx.DiGraph), directed="drives"), -W, coupling="laplacian"
    ),
    "input network": lambda: GraphonSystem(
        np.ones((SIZE, SIZE)), W - 0.5, 1 + W, input_network=np.outer(range(SIZE), range(SIZE)) / 9
    ),
}


@cache
def by_c2d(name):
    """A and B of the sampled plant, and the matrix of a held load."""
    whole = PLANTS[name]().to_statespace()
    identity = np.eye(whole.nstates)
    held = control.c2d(control.ss(whole.A, np.hstack([whole.B, identity]), identity, 0), DT)
    return held.A, *np.split(held.B, [whole.ninputs], axis=1)


def reference(name, steps=None):
    A, B, load = by_c2d(name)
    weights = np.eye(len(A)), np.eye(B.shape[1])
    return Full.of(SIZE, A, B, *weights, horizon=steps, discrete=True), load


def states(count, name):
    return np.random.default_rng(0).standard_normal((count, len(by_c2d(name)[0])))


@pytest.fixture(params=["entries", "products"])
def method(request, without):
    """With "products", no exponential is formed and no eigenpairs are found."""
    if request.param == "entries":
        return "auto"
    without(Path.DENSE, Path.EIGENPAIRS, Shortcut.FORMED_GAIN)
    return "matrix-free"


@pytest.mark.parametrize("name", PLANTS)
def test_the_matrices_are_those_of_c2d(name):
    system = PLANTS[name]()
    whole = control.c2d(system, DT).to_statespace()
    A, B, _ = by_c2d(name)
    assert_close(whole.A, A, 1e-11)
    assert_close(whole.B, B, 1e-11)
    assert whole.dt == DT and whole.state_labels == system.to_statespace().state_labels


@pytest.mark.parametrize("steps", [None, 4])
@pytest.mark.parametrize("name", PLANTS)
def test_the_optimum(name, steps):
    full, _ = reference(name, steps)
    lqr = GraphonLQR(PLANTS[name]().sample(DT), 1, horizon=steps and steps * DT)
    (x,) = states(1, name)
    assert_close(lqr.gain(), full.gain(), TOL)
    assert lqr.cost(x) == pytest.approx(full.optimal_cost(x), rel=TOL)
    assert lqr.compare().gain_error < TOL


@pytest.mark.parametrize("name", ["consensus", "undamped masses", "unlike masses", "directed"])
def test_loads_and_disturbances_are_held(name, method):
    full, held = reference(name)
    x0, wanted, load, disturbance = states(4, name)
    lqr = GraphonLQR(PLANTS[name]().sample(DT), 1, method=method)
    tracker = lqr.track(wanted, load=load)
    x, u = steady_point(full, wanted, held @ load)
    assert_close(np.ravel(tracker.steady_state), x, TOL)

    def law(_, state):
        return u - full.gain() @ (state - x)

    steps = np.arange(4)
    path, inputs = run(full, law, x0, steps, lambda _: held @ (load + disturbance))
    response = tracker.simulate(x0, DT * steps, disturbance=disturbance)
    assert_close(response.states, path, TOL)
    assert_close(response.inputs, inputs, TOL)


@pytest.mark.parametrize("name", ["stiff rooms", "two heaters", "input network"])
def test_a_load_that_varies_on_a_finite_horizon(name):
    full, held = reference(name, 3)
    x0, wanted, *loads = states(6, name)
    steps = np.arange(4)
    best = Follower(full, lambda _: wanted, lambda step: held @ loads[int(step)], steps)
    lqr = GraphonLQR(PLANTS[name]().sample(DT), 1, horizon=3 * DT)
    tracker = lqr.track(wanted, DT * steps, load=np.transpose(loads))
    assert_close(tracker.control(x0), best.control(0, x0), TOL)


@pytest.mark.parametrize("name", PLANTS)
def test_noise_is_held(name):
    full, held = reference(name)
    system = PLANTS[name]().sample(DT)
    lqr = GraphonLQR(system, 1)
    intensity = 2 * held @ held.T
    cost = np.trace(full.riccati() @ intensity) / SIZE
    assert lqr.average_cost(2) == pytest.approx(cost, rel=TOL)
    identity = np.eye(len(held))
    gain, covariance, _ = control.dlqe(
        full.A, identity, identity, (intensity + intensity.T) / 2, identity
    )
    kalman = GraphonKalman(system, 2, 1)
    assert_close(kalman.gain(), gain, TOL)
    assert_close(kalman.covariance(), covariance, TOL)
    lqg = GraphonLQG(lqr, kalman)
    (load,) = states(1, name)
    calm, loaded = (lqg.simulate(0, [0, DT], seed=0, disturbance=d).states for d in (0, load))
    assert_close((loaded - calm)[:, -1], held @ load, TOL)


@pytest.mark.parametrize("name", ["undamped masses", "unlike masses"])
def test_sample_paths_have_the_held_covariance(name):
    _, held = reference(name)
    force = held @ np.kron(np.eye(SIZE), PUSH)
    lqr = GraphonLQR(PLANTS[name]().sample(DT), 1)
    response = lqr.simulate(np.zeros((2 * SIZE, 4000)), [0, DT], noise=1, G=PUSH, seed=0)
    assert_close(np.cov(response.states[..., -1]), force @ force.T, 0.1)


@pytest.mark.parametrize("name", ["stiff rooms", "unstable"])
def test_integral_action_sums_the_samples(name):
    A, B, _ = by_c2d(name)
    A = np.kron(A, [[1, 0], [0, 0]]) + np.kron(np.eye(SIZE), [[0, 0], [1, 1]])
    B = np.kron(B, [[1], [0]])
    # The inputs barely move the stiff modes, which costs `control.dlqr` alone half its digits.
    full = Full.of(SIZE, A, B, np.eye(2 * SIZE), np.eye(SIZE), discrete=True)
    gain = PreciseFull(full, [0]).gain()
    lqr = GraphonLQR(PLANTS[name]().sample(DT), 1, integral_action=1)
    assert_close(lqr.gain(), gain, TOL)


def test_a_decoupled_plant_stays_decoupled():
    name = "undamped masses"
    full, _ = reference(name)
    system = PLANTS[name]()
    for ours, small in zip(system.sample(DT).eigensystems(), system.eigensystems(), strict=True):
        assert_close(ours.A, control.c2d(small, DT).A, 1e-13)
    (x,) = states(1, name)
    lqr = GraphonLQR(system.sample(DT), 1)
    lqr.control(x)
    assert lqr.diagnostics.method == "eig"
    for design in SpectralApproximation(lqr, hops=1), SparseLQR(lqr, hops=1):
        assert design.cost(x) == pytest.approx(full.cost(x, lambda _, d=design: d.gain()), rel=TOL)


def test_a_design_runs_on_another_sampled_plant():
    lqr = GraphonLQR(PLANTS["undamped masses"]().sample(DT), 1)
    full, _ = reference("unlike masses")
    (x,) = states(1, "unlike masses")
    applied = lqr.apply_to(PLANTS["unlike masses"]().sample(DT))
    assert applied.cost(x) == pytest.approx(full.cost(x, lambda _: lqr.gain()), rel=TOL)


@pytest.mark.parametrize("name", ["stiff rooms", "unlike masses"])
def test_the_gramian(name):
    A, B, _ = by_c2d(name)
    assert_close(gramian(PLANTS[name]().sample(DT)), stationary(A, B @ B.T, True), TOL)


@pytest.mark.parametrize("name", ["undamped masses", "unlike masses"])
def test_steering(name):
    A, B, _ = by_c2d(name)
    x0, xf = states(2, name)
    least = np.linalg.lstsq(np.hstack([A @ A @ B, A @ B, B]), xf - A @ A @ A @ x0, rcond=None)[0]
    response = steer(PLANTS[name]().sample(DT), x0, xf, 3 * DT, timepts=DT * np.arange(4))
    assert_close(response.inputs[:, :3].T.ravel(), least, TOL)


def test_a_continuum_equals_its_blocks():
    graphon = graphons.block_model([[0.8, 0.1], [0.1, 0.4]])
    points = np.array([0.25, 0.75])
    whole = GraphonSystem(graphon.discretize(2), 3 * W - 1).to_statespace()
    held = control.c2d(whole, DT)
    full = Full.of(2, held.A, held.B, np.eye(2), np.eye(2), discrete=True)

    def step(point):
        return np.where(point < 0.5, 1.0, -2.0)

    lqr = GraphonLQR(GraphonSystem(graphon, 3 * W - 1).sample(DT), 1)
    assert_close(lqr.control(step)(points), -full.gain() @ step(points), TOL)
    x, _ = steady_point(full, np.ones(2), held.B @ step(points))
    assert_close(lqr.track(1, load=step).steady_state(points), x, TOL)
    assert_close(lqr.apply_to(graphon.discretize(2)).gain(), full.gain(), TOL)


def test_the_oscillating_masses_of_wang_and_boyd():
    """Their inputs act between masses, so the whole chain is one node here."""
    springs = np.eye(6, k=1) + np.eye(6, k=-1) - 2 * np.eye(6)
    forces = np.eye(6)[:, [0, 2, 3]] - np.eye(6)[:, [1, 4, 5]]
    A = np.kron([[0, 1], [0, 0]], np.eye(6)) + np.kron([[0, 0], [1, 0]], springs)
    node = control.ss(A, np.kron(PUSH, forces), np.eye(12), 0)
    masses = GraphonSystem.from_statespace([[0]], node, coupling="adjacency").sample(0.5)
    assert np.trace(GraphonLQR(masses, 1).riccati()) == pytest.approx(136.42600843, rel=1e-10)
    cost = GraphonLQR(masses, 1, Qf=1, horizon=5).cost(np.repeat([4.0, 0], 6))
    assert cost == pytest.approx(547.70037979, rel=1e-10)


def test_a_conserved_quantity_keeps_its_pole():
    for system in PLANTS["consensus"](), PLANTS["two heaters"]():
        poles = GraphonLQR(system.sample(DT), W).poles()
        assert abs(poles).max() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("rate", [1e2, 1e5, 1e8])
def test_a_stiff_plant_does_not_seem_to_leak(rate):
    capacities = per_node(np.linspace(1, 2, SIZE))
    temperatures = on_path(-rate * capacities * W).sample(5).to_statespace().A
    amounts = on_path(-rate * W * capacities).sample(5).to_statespace().A
    assert_close(temperatures.sum(axis=1), np.ones(SIZE), 1e-15)
    assert_close(amounts.sum(axis=0), np.ones(SIZE), 1e-15)

    # A common speed moves all cars on alike, however stiffly they are coupled.
    cars = on_path(np.eye(2, k=1) - rate * capacities * np.array([[0, 0], [1, 1]]) * W, PUSH)
    moved = cars.sample(5).to_statespace().A @ np.tile([0, 1], SIZE)
    assert_close(moved, np.tile([5, 1], SIZE), 1e-15)


@pytest.mark.parametrize("method", ["auto", "matrix-free"])
@pytest.mark.parametrize("dt", [np.pi, 2 * np.pi, 3 * np.pi])
def test_a_step_that_hides_a_mode_from_the_input(dt, method):
    pendulums = on_path(np.array([[0, 1], [-1, 0]]), PUSH)
    with pytest.raises(NotStabilizableError):
        GraphonLQR(pendulums.sample(dt), 1, method=method).cost(1)


def test_a_stiff_plant_may_overflow_outside_its_spectrum():
    """Products know only bounds on the spectrum, and these reach below 0 here."""
    rod = GraphonSystem(nx.laplacian_matrix(PATH), -1e4 * W - 0.1, coupling="adjacency").sample(DT)
    full, held = reference("stiff rooms")
    (x,) = states(1, "stiff rooms")
    lqr = GraphonLQR(rod, 1, method="matrix-free")
    for _ in range(3):  # later calls try a series over those bounds
        assert_close(lqr.control(x), -full.gain() @ x, TOL)
    assert_close(lqr.track(1, load=x).steady_state, steady_point(full, x**0, held @ x)[0], TOL)
    filters = (GraphonKalman(rod, 1, 1, method=method) for method in ("matrix-free", "dense"))
    assert_close(*(each.estimate([0, DT], np.c_[x, x]).states for each in filters), TOL)


@pytest.mark.parametrize("leak", [1e-4, 1e-6, 1e-7])
def test_a_faint_leak_balances_a_load_for_free(leak):
    """The common temperature costs nothing, so it rises until it leaks the load, with no input."""
    heater_room_sensor = np.array([[-1, 0, 0], [1, -leak, 0], [0, 1, -1]])
    rooms = on_path(heater_room_sensor - np.diag([0, 1, 0]) * W, [[1], [0], [0]]).sample(1 / 16)
    tracker = GraphonLQR(rooms, W).track(20, load=[0, 0.5, 0])
    assert_close(tracker.steady_state, np.tile([0, 0.5 / leak, 0.5 / leak], (SIZE, 1)), 1e-7)


def test_a_large_plant_forms_no_exponential():
    """A local state decays within a few hundred nodes, so a short chain gives the same control."""

    def first_controls(size):
        leak = per_node(0.2 + 0.1 * np.sin(np.arange(size)))
        system = GraphonSystem(nx.path_graph(size), -W - leak, coupling="laplacian").sample(DT)
        return GraphonLQR(system, 1).control(per_node({0: 1}, default=0))[:50]

    assert_close(first_controls(4000), first_controls(100), TOL)


def test_a_large_plant_that_is_too_stiff_is_refused():
    size = 3000
    chain = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(size, size))
    rod = GraphonSystem(chain, -1e6 * W - 1, coupling="laplacian", actuated=[0])
    with pytest.raises(TooLargeError, match="Sample with a step under"):
        GraphonLQR(rod.sample(1), 1).control(1)


def test_a_sampled_design_pickles_and_prints():
    system = PLANTS["unlike masses"]().sample(DT)
    lqr = GraphonLQR(system, 1)
    assert_close(pickle.loads(pickle.dumps(lqr)).gain(), lqr.gain(), 1e-12)
    assert "A=exp(0.5 * (-W)), B=hold(-W, 0.5)" in repr(PLANTS["consensus"]().sample(DT))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda system: system.sample(0), "positive"),
        (lambda system: system.sample(-1), "positive"),
        (lambda system: system.sample(True), "positive"),
        (lambda system: system.sample(1).sample(1), "discrete already"),
        (lambda system: control.c2d(system, 1, "tustin"), "zero-order hold only"),
        (lambda system: GraphonLQR(system.sample(1e4), 1).gain(), "overflows within one step"),
        (lambda system: system.sample(1e4).to_statespace(), "overflows within one step"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call(PLANTS["unstable"]())

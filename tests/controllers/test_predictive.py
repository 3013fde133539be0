"""Predictive control, against an interior-point solver on the full matrices."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plans import reference_plan
from helpers.plants import random_state
from helpers.random_plans import random_window
from helpers.running import held_loop, masses, matrices

from graphon_control import (
    AccuracyWarning,
    ConvergenceError,
    GraphonKalman,
    GraphonLQG,
    GraphonLQR,
    GraphonMPC,
    GraphonSystem,
    InfeasibleError,
    InputError,
    TooLargeError,
    W,
    graphons,
    per_node,
)
from graphon_control.numerics.choice import Path

DT = 0.25
X0 = random_state(10)
PATHS = [("identical", "eig"), ("identical", "matrix-free"), ("unlike", "auto")]


def full(system, R=1, N=0, final=None):
    a, b = matrices(system)
    n, m = b.shape
    cross = np.kron(np.eye(m), N) if np.ndim(N) else np.zeros((n, m))
    final = control.dlqr(a, b, np.eye(n), R * np.eye(m), cross)[1] if final is None else final
    return [a, b, np.eye(n), R * np.eye(m), cross, final]


def held(system, load):
    """A load's term in the sampled dynamics."""
    return np.column_stack(
        [
            GraphonLQR(system, 1).with_gain(0).simulate(0, [0, DT], disturbance=each).states[:, 1]
            for each in load.T
        ]
    )


def assert_plan(plan, expected, tol=2e-6):
    assert expected.status == "Solved"
    assert_close(plan.inputs[:, :-1], expected.inputs, tol)
    assert_close(plan.states, expected.states, tol)


def test_wang_and_boyd_s_masses():
    springs = -2 * np.eye(6) + np.eye(6, k=1) + np.eye(6, k=-1)
    a = np.block([[np.zeros((6, 6)), np.eye(6)], [springs, np.zeros((6, 6))]])
    b = np.zeros((12, 3))
    b[[6, 8, 9], range(3)], b[[7, 10, 11], range(3)] = 1, -1
    lqr = GraphonLQR(GraphonSystem.from_matrices(a, b).sample(0.5), 1, Qf=1, horizon=5)
    x0 = np.repeat([4, 0], 6)
    assert 12 * GraphonMPC(lqr).cost(x0) == pytest.approx(547.70037979, abs=1e-7)
    mpc = GraphonMPC(lqr, input_limits=(-0.5, 0.5), state_limits=(-4, 4))
    plan = mpc.plan(x0)
    assert 12 * plan.cost == pytest.approx(573.718302, abs=1e-6)
    assert mpc.control(x0) == pytest.approx([0.41775363, 0.01704620, -0.36348809], abs=1e-8)
    assert (abs(plan.inputs[:, :-1]) > 0.5 - 1e-7).sum() == 19
    assert (abs(plan.states[:, 1:]) > 4 - 1e-7).sum() == 1


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("options", [{}, {"method": "matrix-free"}, {"unlike": True}], ids=str)
def test_random_windows(seed, options):
    mpc, x0, expected = random_window(seed, **options)
    if "Infeasible" in expected.status:
        with pytest.raises(InfeasibleError):
            mpc.control(x0)
        return
    plan = mpc.plan(x0)
    assert_close(np.reshape(plan.inputs, (len(expected.inputs), -1))[:, :-1], expected.inputs, 1e-6)
    assert mpc.system.n_nodes * plan.cost == pytest.approx(expected.cost, rel=1e-5)


@pytest.mark.parametrize("kind, method", [*PATHS, ("few inputs", "auto"), ("mass", "auto")])
@pytest.mark.parametrize("penalty", [None, 3])
def test_infinite_horizon_with_a_cross_term(kind, method, penalty):
    system = masses(kind, dt=DT)
    N = 0 if kind == "few inputs" else [[0.1], [0.05]]
    lqr = GraphonLQR(system, 1, 0.1, N=N, method=method)
    unlimited = reference_plan(full(system, 0.1, N), X0, 15, (-1, 1.5)).states[1::2]
    speed = abs(unlimited).max() * (0.5 if penalty else 0.99)
    mpc = GraphonMPC(
        lqr, 15, input_limits=(-1, 1.5), state_limits=({"v": -speed}, {"v": speed}), penalty=penalty
    )
    high = np.tile([np.inf, speed], 5)[:, None]
    expected = reference_plan(full(system, 0.1, N), X0, 15, (-1, 1.5), (-high, high), penalty)
    if expected.status == "PrimalInfeasible":
        with pytest.raises(InfeasibleError):
            mpc.plan(X0)
        return
    plan = mpc.plan(X0)
    assert_plan(plan, expected)
    assert 5 * plan.cost == pytest.approx(expected.cost, rel=1e-6)
    assert_close(mpc.control(X0), expected.inputs[:, 0], 2e-6)
    assert mpc.compare(X0).input_error < 2e-6


@pytest.mark.parametrize("kind, method", PATHS)
@pytest.mark.parametrize("horizon", [None, 2])
@pytest.mark.parametrize("integral_action", [None, [[1, 0]]])
def test_without_a_binding_limit_it_is_the_lqr(kind, method, horizon, integral_action):
    options = {"horizon": horizon, "Qf": 2 * bool(horizon), "integral_action": integral_action}
    lqr = GraphonLQR(masses(kind, dt=DT), 1, method=method, **options)
    mpc = GraphonMPC(lqr, None if horizon else 8, input_limits=(-99, 99), state_limits=(-99, 99))
    x = random_state(15 if integral_action else 10, 2)
    target = {"reference": [1, 0.2], "load": random_state(10)}
    for ours, theirs in (mpc, lqr), (mpc.track(**target), lqr.track(**target)):
        assert_close(ours.control(x, 50), theirs.control(x), 1e-8)
        assert_close(ours.cost(x), theirs.cost(x), 1e-8)


@pytest.mark.parametrize("kind, method", PATHS)
@pytest.mark.parametrize("horizon", [None, 3])
@pytest.mark.parametrize("start", [0, 14])
def test_forecasts_slide_through_the_window(kind, method, horizon, start):
    """On an infinite horizon the reference goes on for 200 steps, with the last values held."""
    system = masses(kind, dt=DT)
    knots = np.array([0, 2, 2.25, 5])
    reference, load = random_state(10, 4, seed=1), random_state(10, 4, seed=2)
    low = np.array([[-9, -9, 0.2, 0.2], [-np.inf] * 4])
    lqr = GraphonLQR(system, 1, horizon=horizon, Qf=3 * bool(horizon), method=method)
    mpc = GraphonMPC(lqr, 12, input_limits=(-2, 2), penalty=5)
    plan = mpc.track(reference, knots, load=load, state_limits=(low, None)).plan(X0, start * DT)
    times = DT * (start + np.arange(13))

    def window(samples):
        return np.array([np.interp(times, knots, row) for row in samples])

    lows = np.tile(window(low), (5, 1))
    signals = {"reference": window(reference), "load": held(system, window(load))}
    data = full(system, final=3 * np.eye(10))
    free = 0 if horizon else 200
    expected = reference_plan(data, X0, 12, (-2, 2), (lows, np.inf), 5, free=free, **signals)
    assert_plan(plan, expected)
    assert_close(plan.time, times, 1e-15)
    if horizon:
        assert 5 * plan.cost == pytest.approx(expected.cost, rel=1e-6)


def test_a_platoon_that_holds_a_speed():
    system = masses(dt=DT, ground=0)
    lqr = GraphonLQR(system, np.diag([1, 0]) * W + np.diag([0, 1]))
    assert_close(GraphonMPC(lqr, 5).track([0, 2]).control(X0), lqr.track([0, 2]).control(X0), 1e-8)


@pytest.mark.parametrize(
    "graph", [nx.complete_graph(30), nx.star_graph(7), nx.empty_graph(3)], ids=str
)
@pytest.mark.parametrize("rank_one", [False, True])
def test_networks_of_low_rank(graph, rank_one):
    network = nx.to_numpy_array(graph) + rank_one * np.eye(len(graph))
    system = GraphonSystem(network, 0.8 + 0.3 * W, dt=1)
    x0 = random_state(len(graph))
    plan = GraphonMPC(GraphonLQR(system, 1), 6, input_limits=(-0.2, 0.3)).plan(x0)
    assert_plan(plan, reference_plan(full(system), x0, 6, (-0.2, 0.3)))


def test_limits_on_algebraic_states():
    """The middle nodes store no heat, so their heaters and loads move them at once."""
    E = per_node([5, 0, 0, 3])
    system = GraphonSystem(nx.path_graph(4), -W - 0.1, E=E, coupling="laplacian").sample(1)
    lqr = GraphonLQR(system, 1, 0.1)
    x0 = [3, 0, 0, -1]
    assert_close(
        GraphonMPC(lqr, 5).track(1, load=0.2).control(x0), lqr.track(1, load=0.2).control(x0), 1e-8
    )
    mpc = GraphonMPC(lqr, 10, input_limits=(-1, 1), state_limits=(None, {1: 0.6, 2: 0.9}))
    mpc = mpc.track(1, load=0.2)
    for states in mpc.plan([1, 0, 0, -1]).states[:, :-1], mpc.simulate([1, 0, 0, -1], 20).states:
        assert states[1:3].max(axis=1) == pytest.approx([0.6, 0.9], abs=1e-7)
    with pytest.raises(InfeasibleError, match=r"x\[1\] at step 0"):
        mpc.control(x0)


def test_limits_by_name_on_nodes_that_differ_in_size():
    owners = {"state_nodes": ["a", "a", "b"], "states": ["angle", "speed"]}
    lqr = GraphonLQR(GraphonSystem.from_matrices(-np.eye(3), np.eye(3), **owners).sample(0.1), 1)
    lows = {"angle": 0.8}, {"a": {"angle": 0.8}, "b": {"angle": 0.8}}, [0.8, -np.inf, 0.8]
    plans = [GraphonMPC(lqr, 5, state_limits=(low, None)).plan(1).states for low in lows]
    assert plans[0][:, -1].round(6).tolist()[::2] == [0.8, 0.8] and plans[0][1, -1] < 0.6
    assert np.array_equal(plans[0], plans[1]) and np.array_equal(plans[0], plans[2])


@pytest.mark.parametrize("kind, method", PATHS)
@pytest.mark.parametrize("horizon", [None, 3])
def test_an_offset_of_the_states_changes_no_input(kind, method, horizon):
    weight = np.diag([1, 0]) * W + np.diag([0, 1])
    lqr = GraphonLQR(masses(kind, dt=DT, ground=0), weight, horizon=horizon, method=method)

    def inputs(offset):
        limits = {"input_limits": (-0.3, 0.3), "state_limits": (None, {"p": offset + 0.5})}
        mpc = GraphonMPC(lqr, 12, penalty=2, **limits)
        return mpc.plan(X0 + np.tile([offset, 0], 5)).inputs

    assert_close(inputs(1e5), inputs(0), 2e-6)


@pytest.mark.parametrize("method", ["eig", "matrix-free"])
def test_limits_out_of_the_inputs_reach_are_found_without_factors(method, without):
    without(Path.FACTORS)
    A = np.array([[0, 1], [-1, -0.1]]) + np.array([[0, 0], [-1, 0]]) * W
    graph = nx.gnm_random_graph(60, 180, seed=0)
    system = GraphonSystem(graph, A, [[0], [1]], coupling="laplacian").sample(0.1)
    a, b = matrices(system)
    x0 = random_state(120)
    reach = sum(abs(np.linalg.matrix_power(a, k) @ b).sum(axis=1) for k in range(4))
    least = (abs(np.linalg.matrix_power(a, 4) @ x0) - reach)[1::2].max()
    high = np.array([np.inf, 0.95 * least])
    lqr = GraphonLQR(system, 1, Qf=1, horizon=2, method=method)
    mpc = GraphonMPC(lqr, input_limits=(-1, 1), state_limits=(-high, high))
    with pytest.raises(InfeasibleError):
        mpc.control(x0)


@pytest.mark.parametrize("kind, method", PATHS)
def test_simulation_is_the_loop_of_controls(kind, method):
    system = masses(kind, dt=DT)
    lqr = GraphonLQR(system, 1, 0.1, Qf=1, horizon=2, method=method)
    mpc = GraphonMPC(lqr, input_limits=(-0.3, 0.4), state_limits=(-0.8, 0.8), penalty=2)
    mpc = mpc.track([[0, 0.5], [0, 0]], [0, 3])
    other = masses("unlike", dt=DT, ground=1.2)
    times = DT * np.arange(16)
    for law, plant in (mpc, system), (mpc.apply_to(other), other):
        response = law.simulate(np.c_[X0, -X0], times)
        x, u, _ = held_loop(
            *matrices(plant), lambda t, x: mpc.control(x, t), -X0, DT, 15, discrete=True
        )
        assert_close(response.states[:, 1], x, 1e-5)
        assert_close(response.inputs[:, 1], u, 1e-5)
        assert (response.inputs.min(), response.inputs.max()) == (-0.3, 0.4)
    wired = control.interconnect(
        [other.to_statespace(), mpc.to_iosystem()], inplist=[], outlist=response.state_labels
    )
    assert_close(control.input_output_response(wired, times, X0=-X0).outputs, x, 1e-12)
    assert "limit" in response.plot().axes[0, 0].get_legend_handles_labels()[1]


def test_a_warm_start_saves_products():
    lqr = GraphonLQR(masses(size=30, dt=DT), 1, 0.1, method="matrix-free")
    mpc = GraphonMPC(lqr, 20, input_limits=(-0.3, 0.3))
    states = mpc.simulate(random_state(60), 3).states
    warm = mpc.diagnostics.products
    mpc.control(states)
    assert warm < 0.9 * mpc.diagnostics.products


@pytest.mark.parametrize("form", ["predictor", "current"])
def test_output_feedback(form):
    system = masses(dt=DT)
    lqr = GraphonLQR(system, 1)
    kalman = GraphonKalman(system, 1, 0.1, C=[[1, 0]], form=form)
    times = DT * np.arange(12)
    loose, linear = (GraphonLQG(each.track([1, 0]), kalman) for each in (GraphonMPC(lqr, 5), lqr))
    assert_close(*(each.simulate(X0, times, noise=0).states for each in (loose, linear)), 1e-8)
    mpc = GraphonMPC(lqr, 10, input_limits=(-0.2, 0.2)).track(0, [0, 2], load=[[0, 0], [0, 1]])
    lqg = GraphonLQG(mpc, kalman)
    assert abs(lqg.simulate(X0, times, seed=0).inputs).max() == 0.2
    plant = system.to_statespace(C=[[1, 0]])
    clean = lqg.simulate(X0, times, noise=0)
    compensator = control.input_output_response(lqg.to_iosystem(), times, plant.C @ clean.states)
    assert_close(compensator.outputs, clean.inputs, 1e-5)
    for call in lqg.poles, lqg.margins, lqg.average_cost, lqg.to_statespace:
        with pytest.raises(InputError, match="not linear"):
            call()


@pytest.mark.parametrize("kind, method", PATHS)
def test_results_repeat_in_any_order_and_thread(kind, method):
    mpc = GraphonMPC(
        GraphonLQR(masses(kind, dt=DT), 1, method=method), 10, input_limits=(-0.3, 0.3)
    )
    states = list(random_state(6, 10))
    with ThreadPoolExecutor(3) as pool:
        first = list(pool.map(mpc.control, states))
    mpc.simulate(X0, 1)
    for each in mpc, pickle.loads(pickle.dumps(mpc)):
        assert np.array_equal([each.control(x) for x in states[::-1]], first[::-1])


@pytest.mark.parametrize("kind, method", PATHS)
@pytest.mark.parametrize("factors", [True, False])
def test_infeasible_limits_name_the_node_and_the_step(kind, method, factors, without):
    if not factors and kind == "identical":
        without(Path.FACTORS)
    lqr = GraphonLQR(masses(kind, dt=DT), 1, method=method)
    mpc = GraphonMPC(lqr, 10, input_limits=(-0.1, 0.1), state_limits=({"p": -1}, {"p": 1}))
    x0 = np.zeros((5, 2))
    x0[3, 1] = 3
    with pytest.raises(InfeasibleError, match=r"p\[3\].*penalty=") as caught:
        mpc.control(x0)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.nodes[0] == 3 and set(error.steps) & {2, 3, 4}


def test_an_infeasible_simulation_keeps_its_response():
    rooms = GraphonSystem(nx.path_graph(3), -0.1 - W, coupling="laplacian").sample(1)
    mpc = GraphonMPC(GraphonLQR(rooms, 1), 3, input_limits=(0, 1), state_limits=(1, None))
    cold = -2.0 * (np.arange(20) >= 6)
    with pytest.raises(InfeasibleError, match="At t = 7 ") as caught:
        mpc.simulate(1, np.arange(20), disturbance=[cold])
    assert caught.value.time == 7
    assert_close(caught.value.response.states, np.ones((3, 7)), 1e-5)


@pytest.mark.parametrize("unlike", [False, True])
@pytest.mark.parametrize("R, steps, limit", [(1e-6, 20, 1.2), (1, 150, 0.75), (1e-2, 40, 0.8)])
def test_unstable_plants_small_weights_and_long_windows(unlike, R, steps, limit):
    B = per_node(np.linspace(1, 1.2, 8)) if unlike else 1
    system = GraphonSystem(nx.cycle_graph(8), 1.2 + 0.1 * W, B, coupling="adjacency", dt=1)
    x0 = 1.5 + 0.3 * random_state(8)
    plan = GraphonMPC(GraphonLQR(system, 1, R), steps, input_limits=(-limit, limit)).plan(x0)
    assert_plan(plan, reference_plan(full(system, R), x0, steps, (-limit, limit)))
    assert plan.inputs.min() == -limit


@pytest.mark.parametrize("unlike", [False, True])
def test_resting_against_a_hard_limit_stays_feasible(unlike):
    """No input moves the next position, so the last plan's error alone could break its limit."""
    push = np.array([[0], [0.2]])
    A = np.array([[1, 0.2], [0, 1]]) + np.array([[0, 0], [-0.1, 0]]) * W
    B = per_node(np.linspace(1, 1.1, 12)) * push if unlike else push
    carts = GraphonSystem(nx.path_graph(12), A, B, coupling="laplacian", dt=1)
    lqr = GraphonLQR(carts, np.diag([1, 0.01]), 0.1)
    mpc = GraphonMPC(lqr, 15, input_limits=(-1, 1), state_limits=(None, [1, np.inf]))
    positions = mpc.track([1.5, 0]).simulate(0.2 * random_state(24), 25).states[::2]
    assert positions.max() < 1 + 2e-5
    assert_close(positions[:, -1], np.ones(12), 1e-4)


def test_a_plan_that_falls_short_says_so(without):
    """The inputs cannot hold this plant, so its plan grows a millionfold."""
    without(Path.FACTORS)
    system = GraphonSystem(nx.cycle_graph(8), 1.3 + 0.1 * W, coupling="adjacency", dt=1)
    mpc = GraphonMPC(GraphonLQR(system, 1), 60, input_limits=(-0.1, 0.1))
    with pytest.raises((AccuracyWarning, ConvergenceError), match="cannot hold"):
        mpc.control(random_state(8))


def test_a_plan_whose_cost_dwarfs_its_inputs_is_refused():
    system = GraphonSystem(nx.path_graph(6), 1.2 - 0.05 * W, 0.2, coupling="laplacian", dt=1)
    with pytest.raises(ConvergenceError, match="cannot hold"):
        GraphonMPC(GraphonLQR(system, 1), 80, input_limits=(-1, 1)).plan(np.linspace(0.6, 1.6, 6))


def test_bad_input(without):
    lqr = GraphonLQR(masses(dt=DT), 1)
    continuum = GraphonSystem(graphons.constant(0.5), W, dt=1)
    cases = {
        r"system.sample\(dt\)": lambda: GraphonMPC(GraphonLQR(masses(), 1), 5),
        "window is missing": lambda: GraphonMPC(lqr),
        "differs": lambda: GraphonMPC(GraphonLQR(lqr.system, 1, horizon=1), 5),
        "at least 1": lambda: GraphonMPC(lqr, 0),
        "discretize": lambda: GraphonMPC(GraphonLQR(continuum, 1), 5),
        "takes a GraphonLQR": lambda: GraphonMPC(lqr.track(1), 5),
        r"no room for u\[0\]": lambda: GraphonMPC(lqr, 5, input_limits=(1, 0)),
        r"no room for v\[0\]": lambda: GraphonMPC(lqr, 5, state_limits=([0, 2], 1)),
        "penalty": lambda: GraphonMPC(lqr, 5, penalty=0),
        "fewer steps": lambda: GraphonMPC(lqr, 10**12),
    }
    for message, build in cases.items():
        with pytest.raises(InputError, match=message):
            build()
    without(Path.FACTORS)
    with pytest.raises(TooLargeError, match="per_node.*apply_to"):
        GraphonMPC(GraphonLQR(masses("unlike", dt=DT), 1), 5).control(X0)

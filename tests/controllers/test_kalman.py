"""The Kalman filter, beside control.lqe and control.dlqe on the full matrices."""

import pickle
import re

import control
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.compare import assert_close, assert_same_poles
from helpers.noise import KINDS, case
from helpers.plants import random_state
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from graphon_control import (
    GraphonError,
    GraphonKalman,
    GraphonSystem,
    InputError,
    NotStabilizableError,
    StepGraphon,
    TooLargeError,
    W,
    graphons,
    per_node,
)

PATH = nx.path_graph(list("abcd"))
UNEVEN = np.array([1, 1.2, 1.25, 1.25, 2, 4.5])


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(seed=st.integers(0, 999))
def test_gain_covariance_and_poles_are_python_controls(kind, dt, seed):
    plant = case(kind, dt, seed=seed)
    kalman, (gain, covariance, poles) = plant.kalman(), plant.lqe()
    assert_close(kalman.gain(), gain, 1e-8)
    assert_close(kalman.covariance(), covariance, 1e-8)
    assert_same_poles(kalman.poles(), poles)
    decoupled = kind in ("decoupled", "actuated", "input_network")
    assert kalman.diagnostics.method == ("eig" if decoupled else "dense")


@pytest.mark.parametrize("dt", [0, True])
@pytest.mark.parametrize("kind", ["decoupled", "measured"])
def test_compare(kind, dt):
    plant = case(kind, dt)
    report = plant.kalman().compare()
    assert max(report.gain_error, report.cost_error) < 1e-8
    assert report.cost == pytest.approx(np.trace(plant.lqe()[1]) / 5)
    assert report.reference == ("control.dlqe" if dt else "control.lqe")
    assert not report.caveat
    poles = plant.lqe()[2]
    assert f"{poles[np.argmax(abs(poles) if dt else poles.real)].real:.8g}"[:7] in str(report)


def filtered(plant, times, y, u, x):
    """By one exponential for each interval, with the signal and its slope as further states."""
    gain, n = plant.lqe()[0], len(x)
    closed, drive, states = plant.a - gain @ plant.c, gain @ y + plant.b @ u, [x]
    joint = np.kron([[0, 1, 0], [0, 0, 1], [0, 0, 0]], np.eye(n))
    joint[:n, :n] = closed
    for i, length in enumerate(np.diff(times)):
        slope = (drive[:, i + 1] - drive[:, i]) / (length or 1)
        moved = expm(joint * length)[:n] @ np.r_[states[-1], drive[:, i], slope]
        states.append(closed @ states[-1] + drive[:, i] if plant.discrete else moved)
    return np.array(states).T


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize(
    ("kind", "method"),
    [(kind, "auto") for kind in KINDS] + [("actuated", "matrix-free")],
)
def test_estimate_solves_the_filter_exactly(kind, method, dt):
    plant, times = case(kind, dt), np.arange(-1, 2, 0.5) if dt else UNEVEN
    y, u = random_state(len(plant.c), 6), random_state(plant.b.shape[1], 6, seed=1)
    x0 = random_state(10, seed=2)
    response = plant.kalman(method=method).estimate(times, y, u, x0)
    assert_close(response.states, filtered(plant, times, y, u, x0), 1e-8)
    assert_close(response.estimates, response.states, 0)
    assert_close(response.inputs, u, 0)
    assert_close(response.time, times, 0)


@pytest.mark.parametrize("dt", [0, 0.5])
def test_a_coupled_gain_is_applied_without_being_formed(dt):
    plant, x, signals = case("measured", dt), random_state(10), random_state(8, seed=1)
    general = plant.kalman(method="matrix-free").to_iosystem()
    expected = plant.kalman().to_statespace().dynamics(0, x, signals)
    assert_close(general.dynamics(0, x, signals), expected, 1e-8)


def test_a_large_network_forms_no_dense_gain():
    size, times = 12_000, np.linspace(0, 1, 3)
    system = GraphonSystem(nx.cycle_graph(size), A=-W - 1, coupling="laplacian")
    kalman = GraphonKalman(system, 3, 1)
    # Equal measurements lie along the eigenvalue 0, where L = 1 and the pole is -2.
    response = kalman.estimate(times, np.ones((size, 3)), nodes=[5])
    assert_close(response.states[0], (1 - np.exp(-2 * times)) / 2, 1e-9)
    assert kalman.diagnostics.method == "matrix-free"


def test_data_in_every_form():
    system = GraphonSystem(PATH, A=-W, coupling="laplacian", actuated=["d", "a"])
    kalman, times = GraphonKalman(system, 1, 1, measured=["c", "a"]), np.linspace(0, 1, 7)
    y, u = random_state(2, 7), random_state(2, 7, seed=1)
    expected = kalman.estimate(times, y, u, [1, 2, 3, 4]).states
    log = {"time": times, "u[a]": u[1], "y[a]": y[1], "u[d]": u[0], "y[c]": y[0]}
    x0 = {"d": 4, "c": 3, "b": 2, "a": 1}
    for measurements, inputs in [
        (y[:, None], u.tolist()),
        ({"a": y[1], "c": list(y[0])}, {"a": u[1], "d": u[0]}),
        (pd.DataFrame({"a": y[1], "c": y[0]}, times), pd.DataFrame({"a": u[1], "d": u[0]})),
        (pd.DataFrame(y[::-1], ["a", "c"], times), u),
        (pd.DataFrame(log), pd.DataFrame(log)),
    ]:
        assert_close(kalman.estimate(times, measurements, inputs, x0).states, expected, 1e-14)
    assert kalman.measured == ("c", "a")


def test_data_of_several_sensors_a_node_and_of_one_in_all():
    system = GraphonSystem(PATH, A=np.diag([-1, -2]) - W, coupling="laplacian")
    kalman, times, y = GraphonKalman(system, 1, 1), np.arange(3), random_state(8, 3)
    expected = kalman.estimate(times, y).states
    pairs = pd.MultiIndex.from_product([list("abcd"), ["y0", "y1"]])
    table = pd.DataFrame(y.T, columns=pairs).iloc[:, ::-1]
    by_node = {node: y[2 * i : 2 * i + 2] for i, node in enumerate("abcd")}
    for form in (table, by_node, {node: table[node] for node in "dcba"}):
        assert_close(kalman.estimate(times, form).states, expected, 1e-14)
    one = GraphonKalman(system, 1, 1, C=[[1, 1]], measured=["b"])
    for form in (y[0], pd.Series(y[0]), {"b": y[0]}):
        assert_close(one.estimate(times, form).states, one.estimate(times, y[:1]).states, 0)
    leader = GraphonKalman(GraphonSystem(PATH, -W, coupling="laplacian", actuated=["a"]), 1, 1)
    assert_close(leader.estimate(times, y[:4], u=y[4]).inputs, y[4:5], 0)


@pytest.mark.parametrize("dt", [0, 0.5])
def test_python_control_forms(dt):
    plant, times = case("measured", dt), np.arange(6) / 2
    kalman, signals = plant.kalman(), random_state(8, 6)
    linear, general = kalman.to_statespace("filter"), kalman.to_iosystem()
    assert linear.input_labels[:4] == ["y[3]", "y[0]", "y[4]", "u[0]"] == general.input_labels[:4]
    assert linear.output_labels[:2] == ["x0_hat[0]", "x1_hat[0]"] == general.output_labels[:2]
    assert linear.dt == general.dt == dt and linear.name == "filter"
    response = control.forced_response(linear, times, signals)
    assert_close(response.outputs, kalman.estimate(times, signals[:3], signals[3:]).states, 1e-9)
    x = random_state(10)
    assert_close(general.dynamics(0, x, signals[:, 0]), linear.dynamics(0, x, signals[:, 0]), 1e-12)


def test_a_used_filter_pickles():
    for kind, method in ("measured", "auto"), ("decoupled", "matrix-free"):
        kalman = case(kind).kalman(method=method)
        expected = kalman.estimate([0, 1], y := random_state(len(kalman.measured), 2)).states
        assert_close(pickle.loads(pickle.dumps(kalman)).estimate([0, 1], y).states, expected, 1e-9)


def refusal(kind, message, call):
    """The error is of this kind, and uses none of the regulator's words."""
    with pytest.raises(kind, match=message) as caught:
        call()
    assert isinstance(caught.value, GraphonError)
    assert not re.search(
        r"\b(Q|R|B|horizon|feedback|[Aa]ctuate\w*|cost|stabilise)\b", str(caught.value)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"QN": -1}, "QN is negative at every node"),
        ({"QN": [[1, 2], [2, 1]]}, "QN is negative"),
        ({"QN": [[1, 1], [0, 1]]}, "QN is not symmetric"),
        ({"QN": W}, "QN is negative on the direction with eigenvalue -1.618"),
        ({"QN": W, "measured": ["a"]}, "QN is negative on the direction with eigenvalue -1.618"),
        ({"QN": per_node([1, 1, -1, 1])}, "QN is negative at node 'c'"),
        ({"QN": per_node([1, 1, 2, 1]) + 3 * W}, "QN is negative on the direction"),
        ({"QN": -1, "G": 0}, "QN is negative"),
        ({"RN": 0}, "RN is singular"),
        ({"RN": [[1, 1], [1, 1]]}, "RN is singular"),
        ({"RN": W**2 - W - 1}, "RN is singular or negative on the direction"),
        ({"RN": per_node([1, 0, 1, 1])}, "RN is singular or negative at node 'b'"),
        ({"RN": np.eye(7)}, r"RN has shape \(7, 7\), but shape \(2, 2\)"),
        ({"C": [[1, 0, 0]]}, r"C has shape \(1, 3\), but shape \(1, 2\)"),
        ({"G": [[1, 0]]}, r"G has shape \(1, 2\), but shape \(2, 2\)"),
        ({"G": [[1], [0]], "QN": np.eye(2)}, r"QN has shape \(2, 2\), but shape \(1, 1\)"),
        ({"RN": np.nan}, "RN has NaN"),
        ({"measured": ["z"]}, "measured: 'z' is not a node"),
        ({"measured": []}, "at least one node"),
        ({"measured": ["a"], "method": "eig"}, "all of them measured"),
        ({"tol": 0}, "tol must be"),
    ],
)
def test_bad_noise_and_sensors(options, message):
    system = GraphonSystem(PATH, A=np.diag([-2, -3]) + W, coupling="adjacency")
    arguments = {"QN": 1, "RN": 1, **options}
    refusal(InputError, message, lambda: GraphonKalman(system, **arguments).gain())


def test_only_the_measured_nodes_need_a_positive_rn():
    system = GraphonSystem(PATH, A=-W, coupling="laplacian")
    sparse = GraphonKalman(system, 1, per_node({"b": 2}, default=0), measured=["b"])
    assert_close(sparse.gain(), GraphonKalman(system, 1, 2, measured=["b"]).gain(), 1e-12)


@pytest.mark.parametrize("call", ["gain", "poles", "covariance", "to_statespace"])
def test_a_mode_that_no_sensor_sees_is_named(call):
    system = GraphonSystem(PATH, A=0.1 - W, coupling="laplacian")
    relative = getattr(GraphonKalman(system, 1, 1, C=W), call)
    refusal(NotStabilizableError, "track the direction with eigenvalue 0: .*do not see", relative)
    chain = StepGraphon(nx.DiGraph([("a", "b"), ("b", "c")]), directed="drives")
    system = GraphonSystem(chain, A=W + per_node([-1, -1, 0.5]), coupling="adjacency")
    upstream = getattr(GraphonKalman(system, 1, 1, measured=["a", "b"]), call)
    refusal(NotStabilizableError, "eigenvalue 0.5 on node 'c'", upstream)


def test_an_unseen_mode_that_no_noise_moves_is_left_alone():
    kalman = GraphonKalman(GraphonSystem(PATH, A=-W, coupling="laplacian"), 1, 1, C=W, G=W)
    assert kalman.poles()[-1] == 0
    assert abs(kalman.covariance().sum(axis=0)).max() < 1e-12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": np.ones((3, 4))}, r"shape \(4, 3\).*has shape \(3, 4\)"),
        ({"y": np.ones((4, 5))}, "It has 5 sample"),
        ({"y": np.ones(4)}, "It has 1 sample"),
        ({"y": 1}, r"shape \(4, 3\)"),
        ({"y": {"a": [1, 2, 3]}}, "no entry for the node 'b'"),
        ({"y": {node: [1, 2, 3] for node in "abcde"}}, "'e', which is not a measured node"),
        ({"y": {"a": [1, 2], "b": [1], "c": [1], "d": [1]}}, "other shapes"),
        ({"y": pd.DataFrame(np.ones((3, 3)), columns=list("abc"))}, "a column for each node"),
        ({"y": np.full((4, 3), np.nan)}, "y has NaN"),
        ({"y": pd.DataFrame({node: [1, None, 3] for node in "abcd"})}, "y has NaN"),
        ({"u": np.full((4, 3), np.inf)}, "^u.*NaN"),
        ({"u": np.ones((4, 2))}, "u has 2 samples"),
        ({"x0": np.ones(3)}, "^x0"),
        ({"timepts": [0, 2, 1]}, "increasing"),
        ({"timepts": 3}, "one for each sample"),
        ({"timepts": [0, 1, 3]}, "every step of 1, and timepts go from 1 to 3"),
    ],
)
def test_bad_data(arguments, message):
    kalman = GraphonKalman(GraphonSystem(PATH, A=W / 3, coupling="adjacency", dt=1), 1, 1)
    arguments = {"timepts": [0, 1, 2], "y": np.ones((4, 3)), **arguments}
    refusal(InputError, message, lambda: kalman.estimate(**arguments))


def test_a_continuum_and_a_dense_result_that_is_too_large():
    continuum = GraphonSystem(graphons.constant(0.5))
    refusal(InputError, r"no meaning.*discretize\(n\)", lambda: GraphonKalman(continuum, 1, 1))
    ring = GraphonSystem(nx.cycle_graph(3000), A=-W - 1, coupling="laplacian")
    kalman = GraphonKalman(ring, per_node(np.linspace(1, 2, 3000)), 1)
    refusal(TooLargeError, "Use estimate", kalman.covariance)
    refusal(TooLargeError, "max_states", kalman.compare)

"""An LQG as it will run, against its equations written out on the full matrices."""

import pickle
from itertools import product

import control
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.compare import assert_close, assert_same_poles
from helpers.plants import random_state
from helpers.references import symmetric
from helpers.running import disk_margin, growth_with_delay, held_loop, masses, matrices, peak_gain
from scipy import linalg

from graphon_control import (
    GraphonKalman,
    GraphonLQG,
    GraphonLQR,
    GraphonSystem,
    InputError,
    W,
    per_node,
)
from graphon_control.numerics.choice import Path, Shortcut

C = np.eye(10)[::2]
X0 = random_state(10)
TIMES = 0.1 * np.arange(41)
CASES = list(
    product(
        ["identical", "unlike"],
        [(0, "predictor"), (0.1, "predictor"), (0.1, "current")],
        [None, "estimate", "measurement"],
        [False, True],
    )
)


class Written:
    """The plant, the estimate and the integrators as one system, with u = -gain z - direct v."""

    def __init__(self, kind, time_base, integrate, changed):
        dt, form = time_base
        model = masses(kind, dt=dt)
        graph = nx.path_graph(5)
        graph.edges[1, 2]["weight"] = 0.7
        true = masses(kind, dt=dt, graph=graph) if changed else model
        self.lqr = GraphonLQR(model, 1, integral_action=[[1, 0]] if integrate else None)
        self.kalman = GraphonKalman(model, 1, 0.1, C=[[1, 0]], form=form)
        self.build = lambda law: self._on(true, law, integrate, changed)
        self.dt = dt
        (a, b), (true_a, true_b) = matrices(model), matrices(true)
        held, self.held = (
            self._load_map(kind, dt, each) for each in (None, graph if changed else None)
        )
        filtering = control.dlqe if dt else control.lqe
        gain, p, _ = filtering(a, np.eye(10), C, symmetric(held @ held.T), 0.1 * np.eye(5))
        update = p @ C.T @ np.linalg.inv(C @ p @ C.T + 0.1 * np.eye(5)) * (form == "current")
        count = 5 if integrate else 0
        x, estimate, z, v = np.vsplit(np.eye(25 + count), [10, 20, 20 + count])
        innovations = C @ (x - estimate) + v
        seen = estimate + update @ innovations
        taken = (C @ x + v if integrate == "measurement" else C @ seen)[:count]
        moves = np.vstack([true_a @ x, a @ estimate + gain @ innovations, bool(dt) * z + taken])
        self.a, self.from_v = np.hsplit(moves, [20 + count])
        self.b = np.vstack([true_b, b, np.zeros((count, 5))])
        self.into_plant = np.vstack([true_b, np.zeros((10 + count, 5))])
        self.order = np.c_[
            np.arange(10).reshape(5, 2), 10 + np.arange(count).reshape(5, -1)
        ].ravel()
        self.view = np.vstack([seen, z])[self.order]
        self.state = np.vstack([x, z])[self.order]
        self.gain, self.direct = np.hsplit(self.lqr.gain() @ self.view, [20 + count])
        self.closed = self.a - self.b @ self.gain
        self.from_w = np.vstack([self.held, np.zeros((10 + count, 10))])
        self.known = np.vstack([self.held, held, np.zeros((count, 10))])
        self.seen = seen[:, : 20 + count]

    @staticmethod
    def _load_map(kind, dt, graph):
        a = matrices(masses(kind, graph=graph))[0]
        return control.c2d(control.ss(a, np.eye(10), np.eye(10), 0), dt).B if dt else np.eye(10)

    def _on(self, true, law, integrate, changed):
        lqg = GraphonLQG(law, self.kalman, integrate=integrate or "estimate")
        return lqg.apply_to(true) if changed else lqg

    def average_cost(self):
        noise = np.hstack([self.from_w, np.sqrt(0.1) * (self.from_v - self.b @ self.direct)])
        spread = (control.dlyap if self.dt else control.lyap)(self.closed, noise @ noise.T)
        signals = np.vstack([self.state[:, : len(spread)], self.gain])
        return (np.trace(signals @ spread @ signals.T) + 0.1 * (self.direct**2).sum()) / 5


@pytest.mark.parametrize("case", CASES, ids=str)
def test_poles_cost_and_margins(case):
    written = Written(*case)
    lqg = pickle.loads(pickle.dumps(written.build(written.lqr)))
    dt = written.dt
    assert_same_poles(lqg.poles(), np.linalg.eigvals(written.closed), 1e-7)
    assert lqg.average_cost() == pytest.approx(written.average_cost(), rel=1e-8)
    told = written.a - (written.b - written.into_plant) @ written.gain
    loop = control.ss(told, written.into_plant, written.gain, 0, dt)
    margins = lqg.margins()
    assert margins.disk == pytest.approx(disk_margin(loop), rel=1e-7)
    if not dt:
        delay = margins.delay
        loops = loop, control.ss(written.a, written.b, written.gain, 0)
        before, after = (
            max(growth_with_delay(each, f * delay) for each in loops) for f in (0.9999, 1.0001)
        )
        assert before < 0 < after
        held = control.c2d(control.ss(written.a, written.b, written.gain, 0), 0.2)
        assert_same_poles(lqg.poles(0.2), np.linalg.eigvals(held.A - held.B @ held.C), 1e-7)
    full = control.ss(written.closed, written.from_w, np.eye(10, len(told)), 0, dt)
    assert lqg.hinf_norm() == pytest.approx(peak_gain(full), rel=1e-7)
    assert_close(lqg.frequency_response([0.4, 2]).frdata, control.frd(full, [0.4, 2]).frdata, 1e-8)
    plant = lqg.system.to_statespace(C=[[1, 0]])
    wired = control.feedback(plant, lqg.to_statespace(), sign=1)
    assert_same_poles(wired.poles(), lqg.poles(), 1e-7)
    state, y = random_state(wired.nstates - 10), random_state(5, seed=1)
    for part in ("dynamics", "output"):
        forms = (
            getattr(form, part)(0, state, y) for form in (lqg.to_iosystem(), lqg.to_statespace())
        )
        assert_close(*forms, 1e-10)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_clean_responses(case):
    written = Written(*case)
    load, push = random_state(10, seed=1), random_state(10, seed=2)
    tracker = written.lqr.track([1, 0], load=load)
    lqg = written.build(tracker)
    size = len(written.a)
    force = written.known @ load + written.from_w @ push - (np.arange(size) >= 20)
    ahead = tracker.control(np.zeros(size - 10))
    start = np.r_[X0, np.full(10, 0.5), np.zeros(size - 20)]
    options = {"noise": 0, "disturbance": push, "initial_estimate": 0.5}
    discrete = bool(written.dt)

    def check(response, z, u):
        assert_close(response.states, written.state[:, :size] @ z, 1e-8)
        assert_close(response.estimates, written.seen @ z, 1e-8)
        assert_close(response.inputs, u, 1e-8)

    def law(t, z):
        return ahead - written.gain @ z

    def constant(t):
        return force

    z = held_loop(
        written.closed, written.b, lambda *_: ahead, start, 0.1, 40, 1, 0, None, constant, discrete
    )[0]
    check(lqg.simulate(X0, TIMES, **options), z, ahead[:, None] - written.gain @ z)
    limits = (-1, 1) if size == 20 else None
    z, u, _ = held_loop(written.a, written.b, law, start, 0.1, 40, 2, 1, limits, constant, discrete)
    check(lqg.simulate(X0, TIMES, period=0.2, delay=0.1, limits=limits, **options), z, u)


@pytest.mark.parametrize("integrate", [None, "measurement"])
@pytest.mark.parametrize("time_base", [(0, "predictor"), (0.1, "current")])
@pytest.mark.parametrize("changed", [False, True])
def test_sample_paths_have_the_average_cost(integrate, time_base, changed):
    written = Written("identical", time_base, integrate, changed)
    response = written.build(written.lqr).simulate(np.zeros((10, 3000)), [0, 60], seed=0)
    squares = (response.states[..., -1] ** 2).sum() + (response.inputs[..., -1] ** 2).sum()
    assert squares / 3000 / 5 == pytest.approx(written.average_cost(), rel=0.04)


@pytest.mark.parametrize("kind", ["identical", "unlike"])
def test_by_products(kind, without):
    case = kind, (0.1, "current"), "measurement", False
    options = {"noise": 0, "period": 0.2, "disturbance": 0.1}
    small = Written(*case)
    lqg = small.build(small.lqr)
    expected = lqg.simulate(X0, TIMES[:6], **options), lqg.frequency_response([1], source=[0])
    large = Written(*case)
    without(Path.DENSE, Shortcut.FORMED_GAIN)
    lqg = large.build(large.lqr)
    assert_close(lqg.simulate(X0, TIMES[:6], **options).states, expected[0].states, 1e-7)
    assert_close(lqg.frequency_response([1], source=[0]).frdata, expected[1].frdata, 1e-7)


@pytest.mark.parametrize("sensors", [{}, {"measured": [2, 0, 1]}, {"C": [[1], [2]]}, {"C": 1 + W}])
def test_only_measured_integrals_remove_a_disturbance(sensors):
    system = GraphonSystem(nx.path_graph(3), -1 - W, coupling="laplacian")
    servo = GraphonLQR(system, 1, integral_action=1).track(1)
    kalman = GraphonKalman(system, 1, 1, **sensors)
    biased, right = (
        GraphonLQG(servo, kalman, integrate=form).simulate(0, 80, noise=0, disturbance=1).states
        for form in ("estimate", "measurement")
    )
    assert biased[::2, -1].min() > 1.2
    assert_close(right[::2, -1], np.ones(3), 1e-8)


def test_line_outage_with_algebraic_nodes():
    def ducts(graph):
        return GraphonSystem(graph, -W - 0.1, E=per_node([5, 0, 0, 3]), coupling="laplacian")

    model, true = ducts(nx.cycle_graph(4)), ducts(nx.path_graph(4))
    kalman = GraphonKalman(model, per_node([1, 0, 0, 1]), 0.1, measured=[1, 3])
    lqg = GraphonLQG(GraphonLQR(model, 1), kalman).apply_to(true)
    plant = true.to_statespace(measured=[1, 3])
    loop = control.feedback(plant, lqg.to_statespace(), sign=1)
    assert_same_poles(lqg.poles(), loop.poles(), 1e-9)
    assert lqg.margins().disk == pytest.approx(disk_margin(-lqg.to_statespace() * plant), rel=1e-8)
    response = lqg.simulate([1, 0, 0, 2], TIMES, noise=0)
    expected = control.initial_response(loop, TIMES, [1, 2, 0, 0])
    assert_close(response.states[[1, 3]], expected.outputs, 1e-9)
    with pytest.raises(InputError, match="predictor"):
        sampled = model.sample(1)
        GraphonLQG(GraphonLQR(sampled, 1), GraphonKalman(sampled, 1, 1, form="current"))


@pytest.mark.parametrize("dt", [0, 0.5])
def test_interconnect_where_an_input_moves_an_algebraic_state(dt):
    options = {"E": per_node([5, 0, 0, 3]), "coupling": "laplacian", "actuated": [1]}
    system = GraphonSystem(nx.path_graph(4), -W - 0.1, **options)
    lqr = GraphonLQR(system.sample(dt) if dt else system, 1)
    plant = lqr.system.to_statespace()
    for law in lqr.to_statespace(), lqr.to_iosystem():
        loop = control.interconnect([plant, law], inplist=[], outlist=plant.output_labels)
        assert_same_poles(control.linearize(loop, [0, 0], []).poles(), lqr.poles(), 1e-6)


@pytest.mark.parametrize("kind", ["identical", "unlike"])
@pytest.mark.parametrize("form", ["predictor", "current"])
def test_discrete_filter_with_gaps(kind, form):
    system = masses(kind, dt=0.1)
    a, b = matrices(system)
    predictor = GraphonKalman(system, 1, 0.1, C=[[1, 0]])
    kalman = GraphonKalman(system, 1, 0.1, C=[[1, 0]], form=form)
    p = predictor.covariance()
    update = p @ C.T @ np.linalg.inv(C @ p @ C.T + 0.1 * np.eye(5)) * (form == "current")
    assert_close(kalman.covariance(), p - update @ C @ p, 1e-10)
    assert_close(kalman.gain(), update if form == "current" else predictor.gain(), 1e-10)
    y, u = random_state(5, 41), random_state(5, 41, seed=1)
    whole = kalman.estimate(TIMES, y, u).states
    for wired in kalman.to_statespace(), kalman.to_iosystem():
        assert_close(control.input_output_response(wired, TIMES, np.r_[y, u]).outputs, whole, 1e-9)
    y[random_state(5, 41, seed=2) > 0.5] = np.nan
    x, expected = np.zeros(10), []
    for k in range(41):
        innovations = np.nan_to_num(y[:, k] - C @ x)
        expected.append(x + update @ innovations)
        x = a @ x + b @ u[:, k] + predictor.gain() @ innovations
    for data in y, pd.DataFrame(y.T), dict(enumerate(y.tolist())), np.ma.masked_invalid(y):
        found = kalman.estimate(TIMES, data, u, missing="skip")
        assert_close(found.states, np.transpose(expected), 1e-9)
    with pytest.raises(InputError, match='missing="skip"'):
        kalman.estimate(TIMES, y, u)


@pytest.mark.parametrize("kind", ["identical", "unlike"])
def test_continuous_filter_with_gaps(kind):
    system = masses(kind)
    a, b = matrices(system)
    kalman = GraphonKalman(system, 1, 0.1, C=[[1, 0]])
    y = random_state(5, 41)
    y[1, 5:9] = y[:, 20] = y[4, ::2] = np.nan
    x, expected = np.ones(10), [np.ones(10)]
    for before, after in zip(y.T, y.T[1:]):
        middle = np.ma.masked_invalid([before, after]).mean(axis=0).filled(np.nan)
        for first, last in (before, middle), (middle, after):
            gain = kalman.gain() * ~np.isnan(first + last)
            level, slope = np.nan_to_num(first), np.nan_to_num(last - first) / 0.05
            generator = np.zeros((12, 12))
            generator[:10] = np.c_[a - gain @ C, gain @ slope, gain @ level + b @ np.full(5, 0.3)]
            generator[10, 11] = 1
            x = linalg.expm(0.05 * generator)[:10] @ np.r_[x, 0, 1]
        expected.append(x)
    found = kalman.estimate(TIMES, y, 0.3, 1, missing="skip", nodes=[3])
    assert_close(found.states, np.transpose(expected)[6:8], 1e-9)


def test_bad_input():
    system = masses()
    lqr = GraphonLQR(system, 1, integral_action=[[1, 0]])
    kalman = GraphonKalman(system, 1, 1, C=[[0, 1]])
    with pytest.raises(InputError, match="miss some of it"):
        GraphonLQG(lqr, kalman, integrate="measurement")
    with pytest.raises(InputError, match="needs a controller with integrators"):
        GraphonLQG(GraphonLQR(system, 1), kalman, integrate="measurement")
    with pytest.raises(InputError, match="discrete time"):
        GraphonKalman(system, 1, 1, form="current")
    lqg = GraphonLQG(lqr, kalman)
    with pytest.raises(InputError, match="0 for none"):
        lqg.simulate(0, 1, noise=2)
    with pytest.raises(InputError, match="nodes differ"):
        lqg.apply_to(masses(size=6))
    with pytest.raises(InputError, match="without track"):
        GraphonLQG(lqr.track(0), kalman).apply_to(masses("unlike")).average_cost()

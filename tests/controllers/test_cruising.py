"""Platoons that hold a speed, so that their positions never rest."""

import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import random_state

from graphon_control import GraphonLQR, GraphonSystem, GraphonWarning, SparseLQR, W, per_node

GAPS, SPEED = np.diag([1, 0]) * W, np.diag([0, 1])


def platoon(size, drag=0.0, dt=0, unlike=False):
    A, B = np.array([[0, 1], [0, -drag]]), np.array([[dt / 2], [1]])
    gains = per_node(np.linspace(1, 2, size)) if unlike else 1
    return GraphonSystem(
        nx.star_graph(size - 1), A + dt * np.eye(2), gains * B, coupling="laplacian", dt=dt
    )


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("Q", [GAPS + SPEED, SPEED])
@pytest.mark.parametrize(
    ("unlike", "method"), [(False, "eig"), (False, "matrix-free"), (True, "auto")]
)
def test_the_law_is_the_limit_of_long_horizons(unlike, method, Q, dt):
    system, x0 = platoon(5, 0.2, dt, unlike), random_state(10)
    reference, load = np.c_[-np.arange(5.0), 20 + random_state(5)], [0, -0.5]
    ours = GraphonLQR(system, Q, method=method).track(reference, load=load)
    long = GraphonLQR(system, Q, horizon=100).track(reference, load=load)
    assert_close(ours.control(x0), long.control(x0), 1e-9)
    first, second = (each.simulate(x0, [1, 30]) for each in (ours, long))
    assert_close(first.states, second.states, 1e-9)
    assert_close(first.inputs, second.inputs, 1e-9)


@pytest.mark.parametrize(("size", "unlike"), [(6, False), (6, True), (200, True)])
def test_without_drag_the_speed_is_held_exactly(size, unlike):
    tracker = GraphonLQR(platoon(size, unlike=unlike), GAPS + SPEED).track([0, 20])
    assert_close(tracker.steady_state, np.tile([0, 20], (size, 1)), 1e-9)
    if size == 6:
        assert_close(tracker.simulate(np.zeros(12), [60]).states[1::2], np.full((6, 1), 20), 1e-9)


def test_a_gain_on_the_position_is_said_to_stop_the_platoon():
    lqr = GraphonLQR(platoon(4), GAPS + SPEED)
    with pytest.warns(GraphonWarning, match="come to rest"):
        tracker = SparseLQR(lqr, hops=0).track([0, 20])
    assert abs(tracker.simulate(np.zeros(8), [1e3]).states[1]) < 1e-6


def test_local_laws_predict_moving_eigenstates():
    tracker = GraphonLQR(platoon(4), SPEED).track(random_state(4, 2))
    x0 = random_state(8, seed=1)
    predicted = tracker.local_controller(0).predict_eigenstates(tracker.eigenstates(x0), 2)
    assert_close(predicted, tracker.eigenstates(tracker.simulate(x0, [2]).states[:, 0]), 1e-10)


def test_a_flat_reference_as_long_as_its_times_is_questioned():
    lqr = GraphonLQR(GraphonSystem(nx.path_graph(3), A=-1), 1, horizon=2)
    with pytest.warns(GraphonWarning, match=r"read as one state.*\(1, 3\)"):
        lqr.track([0, 1, 2], [0, 1, 2])

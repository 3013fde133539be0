"""Names for a node's signals, and numbers and `per_node` as states."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.compare import assert_close

from graphon_control import (
    GraphonKalman,
    GraphonLQR,
    GraphonSystem,
    InputError,
    W,
    graphons,
    per_node,
    steer,
)

NODES = nx.path_graph("abc")
A = np.array([[0, 1], [-1, -0.1]]) + np.array([[0, 0], [-1, 0]]) * W
B = [[0], [1]]


def masses(**options):
    return GraphonSystem(NODES, A, B, coupling="laplacian", **options)


def test_names_reach_models_responses_and_states():
    system = masses(states=["place", "speed"], inputs="force")
    for model in system.to_statespace(), system.sample(0.1).to_statespace():
        assert model.state_labels[:3] == ["place[a]", "speed[a]", "place[b]"]
        assert model.input_labels == ["force[a]", "force[b]", "force[c]"]
    lqr = GraphonLQR(system, 1)
    response = lqr.simulate({node: {"speed": 2, "place": 1} for node in NODES}, 1)
    assert response.state_labels[1] == "speed[a]"
    assert_close(response.states[:, 0], np.tile([1, 2], 3), 1e-14)


@pytest.mark.parametrize(
    "names, message",
    [
        ({"states": "place"}, "has 1 name.* a node has 2 state"),
        ({"inputs": list("uvw")}, "has 3 name.* a node has 1 input"),
        ({"states": ["p", "p"]}, "repeats a name"),
        ({"states": ["p", "u"]}, "'u' has two meanings"),
        ({"states": 2}, "list of names"),
        ({"states": ["p", ""]}, "list of names"),
        ({"states": {"p", "v"}}, "list of names"),
    ],
)
def test_bad_names(names, message):
    with pytest.raises(InputError, match=message):
        masses(**names)


@pytest.mark.parametrize(
    "written, flat",
    [
        (2, [2] * 6),
        (per_node([1, 2, 3]), [1, 1, 2, 2, 3, 3]),
        (per_node({"b": 5}, default=0), [0, 0, 5, 5, 0, 0]),
        (per_node({"c": [1, 2]}, default=0), [0, 0, 0, 0, 1, 2]),
        (per_node({"a": [1, 2]}, default=[3, 4]), [1, 2, 3, 4, 3, 4]),
        (per_node([1, 1, 1]), [1] * 6),
        (per_node([1, 2, 3]) * np.array([[0], [1]]), [0, 1, 0, 2, 0, 3]),
        (1 - per_node([1, 2, 3]) / 2, [0.5, 0.5, 0, 0, -0.5, -0.5]),
    ],
)
def test_it_serves_wherever_a_state_does(written, flat):
    system = masses()
    lqr = GraphonLQR(system, 1)
    kalman = GraphonKalman(system, 1, 1)
    times = [0, 0.5, 1]
    uses = [
        lqr.control,
        lqr.cost,
        lambda x: lqr.simulate(x, times, disturbance=x).states,
        lambda x: lqr.track(x, load=x).control(np.ones(6)),
        lambda x: system.simulate(x, times).states,
        lambda x: steer(system, x, x, 1).cost,
        lambda x: kalman.estimate(times, np.ones((6, 3)), x0=x).states,
    ]
    for use in uses:
        assert_close(use(written), use(np.array(flat, dtype=float)), 1e-12)


def test_labelled_values_in_per_node_are_not_read_by_position():
    system = masses(states=["place", "speed"])
    order = ["speed", "place"]
    weight = pd.DataFrame(np.diag([1.0, 9]), order, order)
    labelled = GraphonLQR(system, per_node({"a": weight}, default=np.diag([2, 3])))
    plain = GraphonLQR(system, per_node({"a": np.diag([9, 1])}, default=np.diag([2, 3])))
    assert_close(labelled.gain(), plain.gain(), 1e-14)
    for state in {"speed": 1, "place": 0}, pd.Series([1, 0], order):
        with pytest.raises(InputError, match="does not know the names"):
            per_node({"a": state}, default=0)


def test_per_node_is_drawn():
    state = per_node({"b": [1, 2]}, default=0)
    discs = masses().draw(state, signal="x1", ax=plt.figure().gca())
    assert discs.get_array().tolist() == [0, 2, 0]
    plt.close()


def test_inputs_are_given_over_the_nodes_that_have_them():
    response = masses(actuated=["c", "a"]).simulate(0, [0, 1], per_node({"a": 3}, default=0))
    assert response.inputs[:, 0].tolist() == [0, 3]


def test_integrators_start_at_zero():
    lqr = GraphonLQR(masses(), 1, integral_action=[[1, 0]])
    for x0 in 2, per_node([2, 2, 2]), per_node({}, default=[2, 2]):
        assert_close(lqr.simulate(x0, 1).states[:, 0], np.tile([2, 2, 0], 3), 1e-14)


def test_a_number_on_a_continuum():
    lqr = GraphonLQR(GraphonSystem(graphons.block_model([[0.5]]), A, B), 1)
    assert lqr.cost(2) == pytest.approx(lqr.cost([2, 2]), rel=1e-12)
    with pytest.raises(InputError, match="needs a finite network"):
        lqr.cost(per_node([1, 2]))


@pytest.mark.parametrize(
    "x, message",
    [
        (per_node([1, 2]), "has 2 values, but the network has 3"),
        (per_node({"a": 1}), "no value for node 'b'"),
        (per_node({"z": 1}, default=0), "'z' is not a node"),
        (per_node({"a": [1, 2, 3]}, default=0), "a list of 3"),
        (per_node([1, 2, 3]) * W, "a term in W"),
        (np.nan, "The state"),
    ],
)
def test_bad_states(x, message):
    with pytest.raises(InputError, match=message):
        GraphonLQR(masses(), 1).control(x)

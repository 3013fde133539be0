"""python-control wires by name, so a node's own names must not meet those that the package adds."""

import control
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import random_state

from graphon_control import GraphonKalman, GraphonLQG, GraphonLQR, GraphonSystem, InputError

C = [[1, 0]]
NAMES = [
    (["p", "v"], "y"),
    (["p", "p_steady"], "f"),
    (["p", "v"], "p_steady"),
    (["f_steady", "v"], "f"),
    (["p", "p_hat"], "f"),
    (["p", "v"], "p_hat"),
    (["p", "p_hat"], "p_hat_"),
    (["a:b", "v"], "a_b"),
    (["y", "z"], "zz"),
]


def masses(states, inputs, nodes=(0, 1), **options):
    node = control.ss([[0, 1], [0.5, -1]], [[0], [1]], np.eye(2), 0, states=states, inputs=inputs)
    options.update(state_coupling=[[0, 0], [-1, 0]], coupling="laplacian")
    return GraphonSystem.from_statespace(nx.path_graph(nodes), node, **options)


def output_feedback(system, **options):
    return GraphonLQG(GraphonLQR(system, 1, **options), GraphonKalman(system, 1, 1, C=C))


def assert_wires_to(parts, poles):
    loop = control.interconnect(parts, inplist=[], outlist=[(0, 0), (0, 1)], check_unused=False)
    found = control.linearize(loop, np.zeros(loop.nstates), []).A
    assert_close(np.poly(found), np.poly(poles), 1e-6)


def assert_every_form_wires(system, **options):
    lqg = output_feedback(system, **options)
    lqr, tracker = lqg.controller, lqg.controller.track([1, 0])
    tracking_lqg = GraphonLQG(tracker, lqg.kalman)
    plant, measured = system.to_statespace(), system.to_statespace(C=C)
    for form in ("to_statespace", "to_iosystem"):
        for law in (lqr, tracker):
            assert_wires_to([plant, getattr(law, form)()], lqr.poles())
        for compensator in (lqg, tracking_lqg):
            assert_wires_to([measured, getattr(compensator, form)()], lqg.poles())
    # The filter only watches, so it must not reach the controller or the plant.
    watching = [plant, lqr.to_statespace(), lqg.kalman.to_statespace()]
    assert_wires_to(watching, lqg.poles())


@pytest.mark.parametrize("integral_action", [None, C])
@pytest.mark.parametrize("states, inputs", NAMES)
def test_every_form_wires_to_the_designed_loop(states, inputs, integral_action):
    assert_every_form_wires(masses(states, inputs), integral_action=integral_action)


@pytest.mark.parametrize("nodes", [[1, "1"], ["a.b", "a_b", "a:b"]])
def test_nodes_that_print_alike_wire_to_the_designed_loop(nodes):
    system = masses(["p", "v"], "y", nodes, actuated=nodes[::-1])
    assert_every_form_wires(system)
    table = output_feedback(system).simulate(np.ones(2 * len(nodes)), 1, seed=0).to_pandas()
    assert len(set(table.columns)) == 1 + 5 * len(nodes)


def test_only_labels_that_are_taken_change():
    system = masses(["p", "p_steady"], "y", actuated=[1])
    plant = system.to_statespace(C=C)
    assert (plant.input_labels, plant.output_labels) == (["y[1]"], ["y[0]", "y_[1]"])
    assert GraphonLQR(system, 1).track(0).to_statespace().input_labels == [
        *("p[0]", "p_steady[0]", "p[1]", "p_steady[1]"),
        *("p_steady_[0]", "p_steady_steady[0]", "p_steady_[1]", "p_steady_steady[1]"),
        "y_steady[1]",
    ]
    assert masses(["x", "y"], "f").to_statespace(C=C).output_labels == ["y[0]", "y[1]"]


def test_an_estimate_stays_apart_from_a_state_of_its_name():
    response = output_feedback(masses(["p", "p_hat"], "f")).simulate(np.ones(4), 1, seed=0)
    table = response.to_pandas()
    assert_close(table["p_hat[0]"], response.states[1], 0)
    assert_close(table["p_hat_[0]"], response.estimates[0], 0)
    assert_close(response.plot_heatmap(signal="p_hat_").get_array(), response.estimates[::2], 0)
    plt.close("all")


def test_the_filter_reads_measurements_beside_an_input_named_y():
    system, times = masses(["p", "v"], "y"), np.linspace(0, 1, 11)
    kalman, u = GraphonKalman(system, 1, 1, C=C), random_state(2, 11)
    record = control.forced_response(system.to_statespace(C=C), times, u)
    table, expected = record.to_pandas(), kalman.estimate(times, record.outputs, u).states
    assert_close(kalman.estimate(times, table, table).states, expected, 1e-14)
    alone = table[["y_[0]", "y_[1]"]].set_axis(["y[0]", "y[1]"], axis=1)
    assert_close(kalman.estimate(times, alone, u).states, expected, 1e-14)


def test_a_node_cannot_use_a_name_twice():
    with pytest.raises(InputError, match="share a name"):
        masses(["p", "p"], "f")

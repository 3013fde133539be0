"""A design for the idealised network, on the real plant."""

import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import random_state
from helpers.references import Full, operator

from graphon_control import (
    GraphonLQR,
    GraphonSystem,
    GraphonWarning,
    InputError,
    SpectralApproximation,
    StepGraphon,
    W,
    graphons,
    per_node,
)
from graphon_control.numerics.choice import Shortcut

RING = nx.cycle_graph("abcde")
LEAK = dict(zip("abcde", [0.1, 0.3, 0.5, 0.7, 0.2]))
X = random_state(5)


@pytest.mark.parametrize("by_products", [False, True])
@pytest.mark.parametrize("hops", [None, 1])
@pytest.mark.parametrize("dt, horizon", [(0, None), (0, 2), (True, None), (True, 4)])
def test_the_gain_and_the_weights_carry_over(dt, horizon, hops, by_products, without):
    if by_products:
        without(Shortcut.FORMED_GAIN)
    ideal = GraphonSystem(RING, 0.3 * W - 0.4, coupling="adjacency", dt=dt)
    design = GraphonLQR(ideal, Q=3 + W, R=2, horizon=horizon)
    design = SpectralApproximation(design, hops=hops) if hops else design
    # The real ring runs one way, and lists its nodes in another order.
    one_way, order = nx.cycle_graph("abcde", nx.DiGraph), [2, 0, 1, 4, 3]
    network = StepGraphon(one_way, directed="listens", nodes=["abcde"[i] for i in order])
    applied = design.apply_to(
        GraphonSystem(network, 0.3 * W - per_node(LEAK), coupling="adjacency", dt=dt)
    )

    both = np.ix_(order, order)
    A = (0.3 * nx.to_numpy_array(one_way) - np.diag(list(LEAK.values())))[both]
    Q = (3 * np.eye(5) + nx.to_numpy_array(RING))[both]
    full = Full.of(5, A, np.eye(5), Q, 2 * np.eye(5), horizon=horizon, discrete=dt)

    def gain(t):
        return design.gain(t)[both]

    cost = X @ full.cost_matrix(gain) @ X / 5
    assert_close(applied.cost(X), cost, 1e-8)
    assert_close(applied.cost_gap(X), cost / full.optimal_cost(X) - 1, 1e-6)
    assert_close(applied.control(X), -gain(0) @ X, 1e-10)
    assert_close(applied.simulate(X, [0, 1, 2]).states, full.states(X, [0, 1, 2], gain), 1e-8)
    if horizon is None:
        assert_close(applied.poles(), np.sort(np.linalg.eigvals(A - gain(0))), 1e-8)


def test_inputs_are_matched_by_node():
    design = GraphonLQR(GraphonSystem(RING, W - 1, actuated=["a", "c"]), Q=1, R=per_node(LEAK))
    applied = design.apply_to(GraphonSystem(RING, W - 1, actuated=["c", "a"]))
    assert_close(applied.gain(), design.gain()[::-1], 1e-14)
    assert applied.cost_gap(X) == pytest.approx(0, abs=1e-10)


def test_a_graphons_design_runs_on_unlike_nodes():
    design = GraphonLQR(GraphonSystem(graphons.constant(0.4), W - 0.4), Q=1)
    applied = design.apply_to(GraphonSystem(RING, W - per_node(LEAK)))
    gain = GraphonLQR(GraphonSystem(np.full((5, 5), 0.4), W - 0.4), Q=1).gain()
    A = operator(RING) - np.diag(list(LEAK.values()))
    cost = Full.of(5, A, *[np.eye(5)] * 3).cost_matrix(lambda t: gain)
    assert_close(applied.cost(X), X @ cost @ X / 5, 1e-8)


def test_an_unstable_loop_is_reported():
    design = GraphonLQR(GraphonSystem(RING, W - 1), Q=1)
    applied = design.apply_to(GraphonSystem(RING, W - per_node({"c": -2}, default=1)))
    assert applied.poles().real.max() > 0
    with pytest.warns(GraphonWarning, match="unstable"):
        assert applied.cost(X) == applied.cost_gap(X) == np.inf


@pytest.mark.parametrize(
    "plant, message",
    [
        (RING, "pass GraphonSystem"),
        (GraphonSystem(nx.cycle_graph(4)), "same nodes"),
        (GraphonSystem(nx.cycle_graph("abcdz")), "'z' is not a node"),
        (GraphonSystem(RING, np.eye(2) * W), "states, inputs"),
        (GraphonSystem(RING, actuated=["a"]), "inputs at different nodes"),
        (GraphonSystem(RING, dt=0.1), "dt"),
        (GraphonSystem(graphons.constant()), "finite network"),
    ],
)
def test_a_plant_that_does_not_fit(plant, message):
    with pytest.raises(InputError, match=message):
        GraphonLQR(GraphonSystem(RING), Q=1).apply_to(plant)


def test_an_applied_gain_can_be_applied_again():
    def ring(order, leak):
        network = StepGraphon(RING, nodes=list(order))
        return GraphonSystem(network, 0.3 * W - per_node(leak), coupling="adjacency")

    design = GraphonLQR(ring("abcde", LEAK), Q=3 + W, R=2)
    last = ring("dbeac", {node: 2 * leak for node, leak in LEAK.items()})
    again = design.apply_to(ring("ecdba", LEAK)).apply_to(last)

    both = np.ix_([3, 1, 4, 0, 2], [3, 1, 4, 0, 2])
    adjacency = nx.to_numpy_array(RING)
    A = (0.3 * adjacency - 2 * np.diag(list(LEAK.values())))[both]
    full = Full.of(5, A, np.eye(5), (3 * np.eye(5) + adjacency)[both], 2 * np.eye(5))
    gain = design.gain()[both]
    assert_close(again.gain(), gain, 1e-12)
    assert_close(again.cost(X), X @ full.cost_matrix(lambda t: gain) @ X / 5, 1e-8)
    assert_close(again.optimum.cost(X), full.optimal_cost(X), 1e-8)

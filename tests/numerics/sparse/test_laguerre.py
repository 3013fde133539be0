"""Controls and costs of lightly damped coupled plants, by Laguerre functions."""

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import digraph, random_state
from helpers.running import FORCE, matrices

from graphon_control import GraphonLQR, GraphonSystem, StepGraphon, W, per_node
from graphon_control.controllers.state_feedback import specification_of
from graphon_control.numerics.sparse.laguerre import LaguerreLoop

SIZE = 25
LIGHTNESS = per_node(1 / np.random.default_rng(2).uniform(0.5, 2, SIZE))


def masses(graph, damping=0.01, spring=1.0, unit=1.0):
    forces = np.diag([0, -damping]) - np.array([[0, 0], [spring / unit, 0]]) * W
    A = unit * np.eye(2, k=1) + LIGHTNESS * forces
    return GraphonSystem(graph, A, LIGHTNESS * FORCE, coupling="laplacian")


def loop_of(lqr):
    return LaguerreLoop.of(specification_of(lqr).coupled)


@pytest.mark.parametrize("tol", [1e-5, 1e-10])
@pytest.mark.parametrize(
    "plant, R, N",
    [
        ({}, 1, 0),
        ({"damping": -0.2}, 1, 0.3),
        ({"damping": 0}, 30, 0),
        ({"spring": 20}, 1e-4, 0),
        ({"unit": 1e6}, 1, 0),
    ],
    ids=str,
)
def test_right_to_its_estimate(plant, R, N, tol):
    system = masses(nx.grid_2d_graph(5, 5), **plant)
    units = np.tile([plant.get("unit", 1), 1], SIZE)
    lqr = GraphonLQR(
        system, np.diag(units[:2] ** -2.0), R, N=N * FORCE, method="matrix-free", tol=tol
    )
    a, b = matrices(system)
    cross = np.kron(np.eye(SIZE), N * FORCE)
    gain, riccati, _ = control.lqr(
        a * units / units[:, None], b, np.eye(2 * SIZE), R * np.eye(SIZE), cross
    )
    x = np.c_[random_state(2 * SIZE), np.ones(2 * SIZE), np.eye(2 * SIZE)[0], np.zeros(2 * SIZE)]
    costates, diagnostics = loop_of(lqr).costate(units[:, None] * x, tol)
    assert diagnostics.error_estimate <= tol
    for found, expected in zip(costates.T[:3] * units, x.T @ riccati):
        assert_close(found, expected, max(diagnostics.error_estimate, 1e-12))
    assert_close(lqr.control(units[:, None] * x), -gain @ x, tol)
    assert_close(SIZE * lqr.cost(units[:, None] * x), (x * (riccati @ x)).sum(axis=0), tol)


def test_a_plant_that_its_nodes_cannot_stabilise_alone_is_left_to_galerkin():
    system = masses(StepGraphon(digraph(SIZE), directed="drives"), spring=-3)
    lqr = GraphonLQR(system, 1, method="matrix-free", tol=1e-7)
    assert loop_of(lqr) is None
    x = random_state(2 * SIZE)
    assert_close(lqr.control(x), GraphonLQR(system, 1, method="dense").control(x), 1e-7)

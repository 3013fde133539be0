"""Simulations that go on after the state has all but vanished."""

import networkx as nx
import numpy as np
import pytest
from reference import Full, assert_close, random_state

from graphon_control import GraphonLQR, GraphonSystem, W, per_node
from graphon_control.controllers.state_feedback import specification_of
from graphon_control.numerics.sparse.galerkin.regulator import GalerkinRegulator


@pytest.mark.parametrize("end", [10, 300])
@pytest.mark.parametrize("discrete", [False, True])
def test_a_fast_loop_over_a_long_time(discrete, end):
    graph, gains = nx.gnm_random_graph(40, 200, seed=0), np.linspace(0.5, 1, 40)
    system = GraphonSystem(graph, per_node(gains) * W / 12, coupling="adjacency", dt=discrete)
    loop = GalerkinRegulator(specification_of(GraphonLQR(system, Q=1)).coupled, 1e-10)
    A = gains[:, None] * nx.to_numpy_array(graph) / 12
    x, ticks = random_state(40), np.linspace(0, end, 11)
    values, diagnostics = loop.response(x[:, None], ticks, np.arange(40))
    assert diagnostics.error_estimate <= 1e-10
    expected = Full.of(40, A, *[np.eye(40)] * 3, discrete=discrete).states(x, ticks)
    assert_close(values[..., 0], expected, 1e-9)

"""Average costs by random vectors do not depend on the units, and are refused if useless."""

import networkx as nx
import numpy as np
import pytest

from graphon_control import (
    ConvergenceError,
    GraphonKalman,
    GraphonLQG,
    GraphonLQR,
    GraphonSystem,
    W,
    per_node,
)


def lqg(unit, dt, method):
    to, back = np.diag([1, unit]), np.diag([1, 1 / unit])
    node = to @ np.array([[0.5, 0.3], [-0.2, 0.6]]) @ back - (not dt) * np.eye(2)
    A = node + per_node(np.linspace(0, 0.1, 60)) * W
    system = GraphonSystem(nx.cycle_graph(60), A, to[:, 1:], coupling="spectral", dt=dt)
    lqr = GraphonLQR(system, back @ np.array([[1, 0.3], [0.3, 1]]) @ back, method=method)
    return GraphonLQG(lqr, GraphonKalman(system, to @ to, 1, C=[[1, 0]], method=method))


@pytest.mark.parametrize("dt", [0, 1])
def test_the_units_of_a_state_do_not_matter(dt):
    usual, odd = (lqg(unit, dt, "matrix-free") for unit in (1, 1000))
    assert odd.average_cost() == pytest.approx(usual.average_cost(), rel=1e-6)
    exact = lqg(1, dt, "dense").average_cost()
    assert abs(odd.average_cost() - exact) < 4 * odd.diagnostics.standard_error < 0.04 * exact


def test_a_standard_error_above_a_tenth_is_an_error():
    """One slow mode, spread over all nodes, carries nearly all the cost."""
    A = -W - per_node(np.linspace(1e-3, 2e-3, 80))
    system = GraphonSystem(nx.complete_graph(80), A, B=1e-3, coupling="laplacian")
    with pytest.raises(ConvergenceError, match='within 10%.*method="dense"'):
        GraphonLQR(system, 1, method="matrix-free").average_cost(1)

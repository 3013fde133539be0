"""The ways of multiplying that only very large plants take, on a small one."""

import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import random_state
from helpers.references import Full

from graphon_control import GraphonLQR, GraphonSystem, StepGraphon, W, per_node


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("is_threaded", [False, True])
def test_shared_rows_and_short_pieces_change_nothing(is_threaded, discrete, small_cache, request):
    if is_threaded:
        request.getfixturevalue("three_cores")
    graph = nx.gnm_random_graph(40, 200, seed=0, directed=True)
    leak, b, q = np.random.default_rng(0).uniform(0.5, 1, (3, 40))
    network, A = StepGraphon(graph, directed="listens"), W / 12 - per_node(leak)
    system = GraphonSystem(network, A, per_node(b), coupling="adjacency", dt=discrete)
    lqr, x = GraphonLQR(system, per_node(q), method="matrix-free"), random_state(40, 2)
    matrices = nx.to_numpy_array(graph) / 12 - np.diag(leak), np.diag(b), np.diag(q), np.eye(40)
    assert_close(lqr.control(x), -Full.of(40, *matrices, discrete=discrete).gain() @ x, 1e-9)
    assert lqr.diagnostics.method == "matrix-free"

"""Plants whose slow or unreachable modes span the network, where no factorisation helps."""

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_covered, error
from helpers.plants import Watched
from helpers.references import Full, PreciseFull, laplacian
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from graphon_control import GraphonLQR, GraphonSystem, NotStabilizableError, StepGraphon, W
from graphon_control.numerics.choice import Path, Shortcut

SIZE = 120
ARCS = nx.to_numpy_array(nx.gnm_random_graph(SIZE, 8 * SIZE, seed=1, directed=True))
X = np.random.default_rng(0).normal(size=(SIZE, 2))


@pytest.fixture(autouse=True)
def too_large(without):
    without(Path.DENSE)


def leaders(A, dt=0, **options):
    network = StepGraphon(aslinearoperator(A), directed="listens")
    system = GraphonSystem(network, W, coupling="adjacency", actuated=[0, 1, 2, 3], dt=dt)
    return GraphonLQR(system, Q=1, tol=1e-8, **options)


@pytest.mark.parametrize("dt", [0, 1])
def test_leaders_steer_the_consensus_in_few_products(dt, without):
    A = dt * np.eye(SIZE) - laplacian(ARCS) / 16
    solver = control.dlqr if dt else control.lqr
    gain = solver(A, np.eye(SIZE, 4), np.eye(SIZE), np.eye(4))[0]
    without(Path.WHOLE_GAIN)
    lqr = leaders(A, dt)
    assert error(lqr.control(X), -gain @ X) < 1e-8
    products = lqr.diagnostics.products
    without(Shortcut.SLOW_MODES)
    lqr.control(X)
    assert products < 0.7 * lqr.diagnostics.products


@pytest.mark.parametrize("horizon", [None, 30.0])
def test_an_epidemic_near_its_threshold_is_held_in_few_products(horizon, without):
    """Its one slow mode spans the network, and grows a little. Every tenth node is treated."""
    A = ARCS / abs(np.linalg.eigvals(ARCS)).max() - 0.99 * np.eye(SIZE)
    network = StepGraphon(aslinearoperator(A), directed="listens")
    system = GraphonSystem(network, W, coupling="adjacency", actuated=range(0, SIZE, 10))
    full = Full.of(SIZE, A, np.eye(SIZE)[:, ::10], np.eye(SIZE), 100 * np.eye(12), horizon=horizon)
    expected = -PreciseFull(full, [0]).gain() @ X
    without(Path.WHOLE_GAIN)
    lqr = GraphonLQR(system, Q=1, R=100, horizon=horizon, tol=1e-8)
    assert_covered(lqr.control(X), expected, lqr.diagnostics, 1e-8)
    products = lqr.diagnostics.products
    without(Shortcut.SLOW_MODES)
    assert_covered(lqr.control(X), expected, lqr.diagnostics, 1e-8)
    assert products < 0.7 * lqr.diagnostics.products


def test_a_hidden_growing_mode_is_named_as_soon_as_the_work_is_long():
    """Two like leaves on one node: their difference is out of reach."""
    A = sparse.block_diag([ARCS / 8 - 1.5 * np.eye(SIZE), 0.2 * np.eye(2)]).toarray()
    A[SIZE:, 0] = 1
    network = Watched(A)
    with pytest.raises(NotStabilizableError, match=f"0.2 on nodes {SIZE}, {SIZE + 1}"):
        leaders(network).control(np.arange(SIZE + 2.0))
    assert network.count < 1000  # the iteration would stall after five times as many

"""Published models, as their authors state them. The values come from SciPy and python-control."""

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.descriptors import Reduced
from helpers.references import laplacian
from scipy.linalg import block_diag, null_space

from graphon_control import GraphonLQR, GraphonSystem, KernelGraphon, W, per_node

OMEGA = 120 * np.pi


def oscillating_masses():
    """Wang and Boyd, "Fast model predictive control using online optimization", 2010."""
    springs = np.eye(6, k=1) + np.eye(6, k=-1) - 2 * np.eye(6)
    forces = np.zeros((6, 3))
    forces[[0, 2, 3], [0, 1, 2]] = 1
    forces[[1, 4, 5], [0, 1, 2]] = -1
    A = np.block([[0 * springs, np.eye(6)], [springs, 0 * springs]])
    B = np.vstack([0 * forces, forces])
    return GraphonSystem.from_matrices(A, B, state_nodes=[*range(6)] * 2).sample(0.5)


def test_the_oscillating_masses():
    system = oscillating_masses()
    assert np.trace(GraphonLQR(system, 1).riccati()) == pytest.approx(136.42600843, abs=1e-8)
    cost = GraphonLQR(system, 1, Qf=1, horizon=5).cost(np.repeat([4, 0], 6))
    assert 6 * cost == pytest.approx(547.70037979, abs=1e-8)


def test_four_graphons():
    """In the manner of Gao and Caines's subspace decomposition."""
    turn = 2 * np.pi
    a = KernelGraphon(lambda x, y: 2 * np.cos(turn * (x - y)) + np.sin(turn * (x + y)))
    b = KernelGraphon(lambda x, y: np.cos(turn * (x + y)))
    q = KernelGraphon(lambda x, y: np.sin(turn * x) * np.sin(turn * y))
    z = KernelGraphon(lambda x, y: np.cos(turn * x) * np.cos(turn * y))
    system = GraphonSystem(a, A=2 + W, B=1.2 + W.of(b))
    lqr = GraphonLQR(system, Q=1 + W.of(q), Qf=2 + W.of(z), horizon=1)
    cost = lqr.cost(lambda x: 1 + np.sin(turn * x) + 2 * np.cos(turn * x))
    assert cost == pytest.approx(15.7745933308, abs=1e-9)


def grid(buses, machines, seed):
    """Bergen and Hill's form, with lines whose strengths differ a thousandfold."""
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(buses, 4, 0.2, seed=seed)
    nx.set_edge_attributes(graph, {e: 10 ** rng.uniform(0.5, 3.5) for e in graph.edges}, "weight")
    order = rng.permutation(buses)
    capacity = np.zeros(buses)
    capacity[order[:machines]] = rng.uniform(0.5, 10, machines)
    return graph, capacity, order[-3:].tolist()


def machine(S):
    """E, A and the speed's weight, for the angle, the speed and the governor of a bus."""
    if not S:  # an algebraic angle, beside two states that are held at zero
        return np.zeros((3, 3)), np.array([[0, -1, 0], [0, 0, 0], [0, 0, -1.0]]), np.zeros((3, 3))
    A = np.array([[0, 1, 0], [0, -2 * S / OMEGA, 1], [0, -20 * S / OMEGA, -1]])
    return np.diag([1, 10 * S / OMEGA, 5]), A, np.diag([0, 100 * S / OMEGA, 0])


@pytest.mark.parametrize("form", ["per_node", "state_nodes", "bare matrices"])
@pytest.mark.parametrize("buses, machines", [(40, 10), (700, 30)])
def test_a_grid_with_algebraic_load_buses(form, buses, machines):
    graph, capacity, batteries = grid(buses, machines, buses)
    L = laplacian(nx.to_numpy_array(graph))
    masses, own, speeds = zip(*map(machine, capacity))
    flow, push, angle = (
        -np.outer([0, 1, 0], [1, 0, 0]),
        np.array([[0], [1], [0]]),
        np.diag([1, 0, 0]),
    )
    A = block_diag(*own) + np.kron(L, flow)
    Q = block_diag(*speeds) + np.kron(L, angle)
    B = np.kron(np.eye(buses), push)[:, batteries]
    # A load bus needs its angle alone, and the balance of power as its equation.
    columns = [3 * bus + k for bus, S in enumerate(capacity) for k in range(3 if S else 1)]
    rows = [i if capacity[i // 3] else i + 1 for i in columns]
    E, A = (matrix[rows][:, columns] for matrix in (block_diag(*masses), A))
    B, Q = B[rows], Q[columns][:, columns]
    if form == "per_node":
        dynamics = per_node(own) + flow * W
        options = {"E": per_node(masses), "coupling": "laplacian", "actuated": batteries}
        lqr = GraphonLQR(
            GraphonSystem(graph, dynamics, push, **options), per_node(speeds) + angle * W
        )
        gain = lqr.gain()[:, columns]
    else:
        nodes = np.array(columns) // 3 if form == "state_nodes" else None
        lqr = GraphonLQR(GraphonSystem.from_matrices(A, B, E=E, state_nodes=nodes), Q)
        gain = lqr.gain()

    reduced = Reduced(E, A, B, buses)
    a, b, q, r, n, _ = reduced.problem(Q, np.eye(3)).matrices()
    apart = null_space(np.tile([[1.0, 0, 0]], machines)).T  # without the common angle
    expected = control.lqr(
        apart @ a @ apart.T, apart @ b, (q := apart @ q @ apart.T) / 2 + q.T / 2, r, apart @ n
    )[0]
    assert_close(gain, expected @ apart @ reduced.pick, 1e-8)
    assert len(lqr.poles()) == 3 * machines
    assert abs(lqr.poles()).min() < 1e-13

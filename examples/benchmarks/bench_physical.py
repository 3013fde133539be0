"""Coupled plants that engineers have: a lightly damped grid, a heated profile, and batteries."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import networkx as nx
import numpy as np
from measuring import duration, error, row, seconds_in_turn, speedup, timed
from problems import random_state, read_unweighted, small_world, unlike_masses
from scipy import sparse
from scipy.io import loadmat

from graphon_control import GraphonLQR, GraphonSystem, StepGraphon, W, per_node, read_network

# The rows of C for the steel profile of Benner and Saak, as {state counted from 1: weight}.
STEEL_OUTPUTS = (
    {60: 3, 4: -1, 22: -1},
    {63: 2, 2: -1, 3: -1},
    {51: 1, 43: -1},
    {55: 1, 47: -1},
    {92: 2, 9: -1, 16: -1},
    {83: 3, 10: -1, 15: -1, 34: -1},
)
GRID_SPEED = 120 * np.pi  # rad/s


def swing(quick: bool, path: str | None) -> None:
    adjacency = read_unweighted(path) if path else small_world(40 if quick else 5000)
    size = adjacency.shape[0]
    x = random_state(2 * size)
    laplacian = sparse.csgraph.laplacian(adjacency).toarray()

    def design() -> GraphonLQR:
        return GraphonLQR(unlike_masses(adjacency), Q=1, tol=1e-8)

    print(f"{size:,} masses from 0.5 to 2 with damping 0.1, Q = R = 1, tol=1e-8")
    tasks = (lambda: design().control(x)), partial(np.linalg.eigh, laplacian)
    ours, peer = np.median(seconds_in_turn(tasks, 3), axis=0)
    lqr = design()
    lqr.control(x)
    row("  one eigh", duration(peer))
    row(
        "  matrix to first control",
        f"{speedup(ours, peer)}, {lqr.diagnostics.products:,} solves",
        "3x",
    )


def _steel_matrices(path: str) -> tuple[Any, ...]:
    """From the rail data of M-M.E.S.S."""
    data = loadmat(path)
    capacity = 7620 * 654
    A = -(26.4 * data["S"] + 7.0164 * data["M_GAMMA"]) / capacity
    B = sparse.vstack([sparse.csr_array(data[f"B_{i}"]).reshape(1, -1) for i in range(7)]).T
    C = np.zeros((len(STEEL_OUTPUTS), A.shape[0]))
    for output, weights in zip(C, STEEL_OUTPUTS):
        output[np.array(list(weights)) - 1] = list(weights.values())
    return A, 7.0164 / capacity * B.toarray(), C, data["M"]


def _plate_matrices(side: int) -> tuple[Any, ...]:
    """A square plate with a mass matrix, heated and measured at a few points."""
    laplacian = nx.laplacian_matrix(nx.grid_2d_graph(side, side))
    identity = sparse.eye_array(side**2, format="csr")
    B, C = (identity[np.linspace(0, side**2 - 1, n).astype(int)].toarray() for n in (7, 6))
    return -laplacian - 1e-3 * identity, B.T, C, identity - laplacian / 12


def steel(quick: bool, path: str | None) -> None:
    A, B, C, E = _steel_matrices(path) if path else _plate_matrices(6 if quick else 70)
    print(f"The whole gain of {A.shape[0]:,} states and {B.shape[1]} inputs, with a mass matrix")

    def ours() -> np.ndarray:
        outputs = sparse.csr_array(C)
        return GraphonLQR(GraphonSystem.from_matrices(A, B, E=E), outputs.T @ outputs).gain()

    if find_spec("pymor") is None:
        row("  matrix to gain", f"{duration(timed(ours)[0])}; the peer needs pymor")
        return
    from pymor.core.logger import set_log_levels  # late, since it is optional
    from pymor.models.iosys import LTIModel

    def peer() -> np.ndarray:
        model = LTIModel.from_matrices(sparse.csc_matrix(A), B, C, E=sparse.csc_matrix(E))
        factor = model.gramian("lqg_o_lr").to_numpy()
        factor = factor if len(factor) == len(B) else factor.T  # older releases give its rows
        return (B.T @ factor) @ (E.T @ factor).T

    set_log_levels({"pymor": "ERROR"})
    taken, theirs = np.median(seconds_in_turn([ours, peer], 3), axis=0)
    row("  pyMOR", duration(theirs))
    row("  matrix to gain", f"{speedup(taken, theirs)}, {error(ours(), peer())}", "0.5x")


def batteries(quick: bool, path: str | None) -> None:
    """Machines with a governor, and load buses without dynamics, as in Bergen and Hill's model."""
    if path:
        network = read_network(path)
        capacity = network.node_data["capacity"].to_numpy() / 100
    else:
        network = StepGraphon(20 * small_world(30 if quick else 2000))
        capacity = 2.0 * (np.arange(network.n_nodes) % 5 == 0)
    loads = [bus for bus, size in zip(network.nodes, capacity) if not size]
    machine = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1]])
    # A load bus has no speed and no power of its own. Its second row balances the flows.
    load_bus = np.array([[0, -1, 0], [0, 0, 0], [0, 0, -1]])
    damping = np.array([[0, 0, 0], [0, -2, 0], [0, -20, 0]]) / GRID_SPEED
    A = [machine + size * damping if size else load_bus for size in capacity]
    E = [np.diag([1, 10 * size / GRID_SPEED, 5]) * (size > 0) for size in capacity]
    angle, speed = np.eye(3)[:2]

    def design() -> GraphonLQR:
        system = GraphonSystem(
            network,
            per_node(A) - np.outer(speed, angle) * W,
            speed[:, None],
            E=per_node(E),
            coupling="laplacian",
            actuated=loads[:: len(loads) // 10][:10],
        )
        lqr = GraphonLQR(
            system, np.diag(angle) * W + per_node(100 * capacity / GRID_SPEED) * np.diag(speed)
        )
        lqr.gain()
        return lqr

    print(f"{network.n_nodes:,} buses, {np.count_nonzero(capacity)} machines and ten batteries")
    designing, lqr = timed(design)
    step = per_node({loads[1]: -speed}, default=0)
    simulating, _ = timed(lambda: lqr.simulate(0, 20, disturbance=step))
    row("  the design", duration(designing))
    row("  a load step of 20 s", duration(simulating))
    row("  both", duration(designing + simulating), "60 s")

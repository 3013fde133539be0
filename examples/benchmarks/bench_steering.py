"""Steering beside nctpy. The peer is skipped unless it is installed."""

from importlib.util import find_spec
from typing import Any

import numpy as np
from measuring import (
    beside_bare_loop,
    duration,
    error,
    median_seconds,
    row,
    speedup,
    timed,
)
from problems import dense_network, random_graph, random_state, stable_plant

import graphon_control as gc
from graphon_control import GraphonSystem, W

HAS_PEER = find_spec("nctpy") is not None
# nctpy samples every 0.001, and leaves that step out of its energies.
STEP = 0.001
TIMES = np.linspace(0, 1, 1001)


def brain(matrix: np.ndarray, radius: float, dt: float = 0) -> GraphonSystem:
    """nctpy's normalisation."""
    A = W / (1 + radius) - (0 if dt else 1)
    return GraphonSystem(matrix, A, coupling="adjacency", dt=dt)


def spectral_radius(matrix: np.ndarray) -> float:
    return float(abs(np.linalg.eigvalsh(matrix)).max())


def time_domain(system: GraphonSystem) -> str:
    return "discrete" if system.dt else "continuous"


def peer_transition(
    system: GraphonSystem, x0: np.ndarray, xf: np.ndarray, horizon: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """Its seconds, states and inputs, for S = I and rho = 1."""
    from nctpy.energies import get_control_inputs

    plant = system.to_statespace()
    domain = time_domain(system)
    # Once only, since nctpy keeps the work of its last call.
    taken, (states, inputs, _) = timed(
        lambda: get_control_inputs(plant.A, horizon, plant.B, x0, xf, domain)
    )
    return taken, states.T, inputs.T


def dense_transition(size: int) -> None:
    print(f"One transition: {size:,} nodes, dense, 1,001 times, Q = R = 1")
    matrix = dense_network(size)
    x0, xf = random_state((2, size))
    radius = spectral_radius(matrix)  # neither side is timed for this

    def transition(targets: np.ndarray = xf, times: Any = TIMES) -> gc.SteeringResponse:
        return gc.steer(brain(matrix, radius), x0, targets, 1, Q=1, timepts=times)

    ours = median_seconds(transition, 9)
    figure = duration(ours)
    if HAS_PEER:
        peer, _, inputs = peer_transition(brain(matrix, radius), x0, xf, 1)
        row("nctpy's get_control_inputs", duration(peer))
        figure = f"{speedup(ours, peer)}, {error(transition().inputs, inputs)}"
    row("matrix to response", figure, "30x")

    targets = random_state((size, 100), seed=2)
    ours = median_seconds(lambda: transition(targets, [1]))
    row("matrix to the energies of 100 transitions", duration(ours))


def sparse_transition(size: int) -> None:
    print(f"One transition: {size:,} nodes, {5 * size:,} edges, ten recorded, A = W / 12 - 1")
    matrix = random_graph(size)
    x0, xf = random_state((2, size))

    def transition() -> gc.SteeringResponse:
        return gc.steer(stable_plant(matrix), x0, xf, 1, Q=1, timepts=TIMES, nodes=range(10))

    products = transition().diagnostics.products
    row("matrix to response", beside_bare_loop(matrix, transition, products, repeats=3))


def agreement(path: str) -> None:
    """Compare the results on an undirected network, such as a connectome."""
    from nctpy.energies import integrate_u
    from nctpy.metrics import ave_control, modal_control

    adjacency = gc.read_network(path).adjacency
    matrix = adjacency if isinstance(adjacency, np.ndarray) else adjacency.toarray()
    radius = spectral_radius(matrix)
    x0, xf = random_state((2, len(matrix)))
    print(f"{path}: {len(matrix):,} nodes, differences from nctpy")
    for dt, horizon in ((0, 1), (True, 10)):
        system = brain(matrix, radius, dt)
        domain = time_domain(system)
        times = np.arange(horizon + 1) if dt else TIMES
        ours = gc.steer(system, x0, xf, horizon, Q=1, timepts=times)
        _, states, inputs = peer_transition(system, x0, xf, horizon)
        energy = (inputs**2).sum(axis=1) if dt else STEP * integrate_u(inputs.T)
        row(f"{domain}, T = {horizon}: states", error(ours.states, states))
        row("  inputs", error(ours.inputs[:, : inputs.shape[1]], inputs))
        row("  energies", error(ours.energy, energy))
        A = system.to_statespace().A
        average = gc.average_controllability(system, None if dt else 1).to_numpy()
        row("  average controllability", error(average, ave_control(A, domain)))
        if dt:
            modal = gc.modal_controllability(system).to_numpy()
            row("  modal controllability", error(modal, modal_control(A)))


def steering(quick: bool, path: str | None) -> None:
    if not HAS_PEER:
        print("nctpy is not installed, so nothing is compared with it.")
    dense_transition(30 if quick else 1000)
    sparse_transition(2000 if quick else 10**6)
    if path and HAS_PEER:
        agreement(path)

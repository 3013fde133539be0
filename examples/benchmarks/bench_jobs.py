"""Jobs of unlike leaky nodes on a lattice, in which each product with a gain is a solve."""

from collections.abc import Callable
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from measuring import duration, row, seconds_in_turn
from problems import PUSH, SPRING, large_network_method, random_state

from graphon_control import GraphonKalman, GraphonLQR, GraphonSystem, W, per_node

SAMPLES = 11
# States a node, and whether time is discrete.
KINDS = {
    "one state a node": (1, False),
    "one state a node, discrete time": (1, True),
    "two states a node, discrete time": (2, True),
}
# A job builds its own controller, so that no run finds the work of another. It returns that.
Job = Callable[[], Any]


def leaky_lattice(side: int, states: int = 1, discrete: bool = False) -> GraphonSystem:
    """Leaks from 0.5 to 2. With two states they damp masses. Discrete time takes Euler's steps."""
    lattice = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
    leak = per_node(np.random.default_rng(0).uniform(0.5, 2, side**2))
    A: Any = -W - leak
    B: Any = 1
    if states == 2:
        A = np.array([[0, 1], [-1, 0]]) - SPRING * W - np.diag([0, 1]) * leak
        B = PUSH
    if discrete:
        step = 0.1 if states == 1 else 0.04
        A = np.eye(states) + step * A
        B = 0.1 * B
    return GraphonSystem(lattice, A, B, coupling="laplacian", dt=int(discrete))


def _times(system: GraphonSystem) -> np.ndarray:
    return np.arange(SAMPLES) * (system.dt or 0.5)


def _simulated(system: GraphonSystem, size: int, method: str, **options: Any) -> GraphonLQR:
    lqr = GraphonLQR(system, Q=1, method=method)
    lqr.simulate(random_state(size), _times(system), **options)
    return lqr


def _pushed(system: GraphonSystem, size: int, method: str) -> GraphonLQR:
    return _simulated(system, size, method, disturbance=random_state(size, seed=2))


def _estimated(system: GraphonSystem, size: int, method: str) -> GraphonKalman:
    kalman = GraphonKalman(system, QN=1, RN=1, method=method)
    kalman.estimate(_times(system), random_state((size, SAMPLES)))
    return kalman


def _averaged(system: GraphonSystem) -> GraphonLQR:
    lqr = GraphonLQR(system, Q=1)
    lqr.average_cost(1)
    return lqr


def _in_turn(jobs: list[Job], quick: bool) -> tuple[np.ndarray, list[Any]]:
    """Each job's median time, and its diagnostics."""
    records: list[Any] = [None] * len(jobs)

    def run(index: int) -> None:
        records[index] = jobs[index]().diagnostics

    tasks = [partial(run, index) for index in range(len(jobs))]
    return np.median(seconds_in_turn(tasks, 1 if quick else 3), axis=0), records


def _beside_plain(job: Callable[..., Any], quick: bool, target: str) -> None:
    side = 8 if quick else 40
    print(f"A {side} x {side} lattice of unlike leaky nodes, at {SAMPLES} times")
    for kind, (states, discrete) in KINDS.items():
        plant = leaky_lattice(side, states, discrete), states * side**2, large_network_method(quick)
        jobs: list[Job] = [partial(_simulated, *plant), partial(job, *plant)]
        (plain, ours), (plain_record, record) = _in_turn(jobs, quick)
        row(f"  {kind}: plain", f"{duration(plain)}, {plain_record.products:,} products")
        figure = f"{duration(ours)}, {ours / plain:.1f}x that, {record.products:,} products"
        row("    this job", figure, target)


def disturbance(quick: bool) -> None:
    """A simulation with a constant disturbance."""
    _beside_plain(_pushed, quick, "3x")


def estimate(quick: bool) -> None:
    """A Kalman filter over recorded samples."""
    _beside_plain(_estimated, quick, "10x")


def average_cost(quick: bool) -> None:
    """On both sides of the size up to which dense matrices may be taken."""
    sides = (4, 9) if quick else (25, 37, 40, 45, 49, 51)
    print("The average cost of unlike leaky nodes on a lattice")
    jobs: list[Job] = [partial(_averaged, leaky_lattice(side)) for side in sides]
    for side, taken, record in zip(sides, *_in_turn(jobs, quick)):
        spread = f"standard error {record.standard_error:.0e}" if record.standard_error else "exact"
        figure = f"{duration(taken)}, {record.products:,} products, {spread}"
        row(f"  {side**2:,} nodes", figure, "no cliff")

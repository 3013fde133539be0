"""Margins and norms beside python-control's, and a sampled, clipped loop beside its bare work."""

from functools import partial
from typing import Any

import control
import numpy as np
from control.exception import slycot_check
from measuring import duration, seconds_in_turn, table_row, timed
from problems import PUSH, random_state, read_unweighted, small_world, swing
from scipy import sparse
from scipy.sparse.csgraph import laplacian

from graphon_control import GraphonLQR, GraphonSystem

PERIOD, SAMPLES, LIMIT = 0.05, 200, 0.5


def oscillators(adjacency: Any) -> GraphonLQR:
    system = GraphonSystem(adjacency, swing(damping=0.1, stiffness=1), PUSH, coupling="laplacian")
    return GraphonLQR(system, Q=1, tol=1e-8)


def margins(quick: bool) -> None:
    size = 10 if quick else 300
    links = np.triu(np.random.default_rng(0).random((size, size)) < 0.05 + quick / 2, 1)
    adjacency = 1.0 * (links + links.T)
    lqr = oscillators(adjacency)
    plant = lqr.system.to_statespace()
    a, b, gain = plant.A, plant.B, lqr.gain()
    disturbed = control.ss(a - b @ gain, b, plant.C, 0)
    skewed = control.ss(a - b @ gain, b, -gain, np.eye(size) / 2)
    print(f"{size} oscillators on a random graph. Ours start from the adjacency matrix, and")
    print("python-control's from the closed loop; its margin is the disk margin alone.")
    table_row("", "ours", "linfnorm", "ratio", "difference")
    jobs = {
        "hinf_norm": (lambda: oscillators(adjacency).hinf_norm(G=PUSH), disturbed),
        "margins": (lambda: 1 / oscillators(adjacency).margins().disk, skewed),
    }
    for name, (ours, full) in jobs.items():
        seconds = np.median(seconds_in_turn([ours], 5))
        if not slycot_check():
            table_row(name, duration(seconds), "needs slycot")
            continue
        peer, (expected, _) = timed(partial(control.linfnorm, full, 1e-8))
        difference = f"{abs(ours() / expected - 1):.0e}"
        table_row(name, duration(seconds), duration(peer), f"{peer / seconds:,.0f}", difference)


def running(quick: bool, path: str | None) -> None:
    adjacency = read_unweighted(path) if path else small_world(50 if quick else 5000)
    size = adjacency.shape[0]
    print(f"{size:,} oscillators, sampled every {PERIOD} and clipped to ±{LIMIT}")
    lqr = oscillators(adjacency)
    x0 = random_state(2 * size)
    times = PERIOD * np.arange(SAMPLES + 1)
    identity = sparse.eye_array(size)
    own, springs = lqr.system.A.coefficients
    a = (sparse.kron(identity, own) + sparse.kron(laplacian(adjacency), springs)).tocsr()
    b = sparse.kron(identity, PUSH).tocsr()
    a.eliminate_zeros()
    b.eliminate_zeros()

    def simulate() -> np.ndarray:
        return lqr.simulate(x0, times, period=PERIOD, limits=(-LIMIT, LIMIT)).states[:, -1]

    def bare() -> np.ndarray:
        """The same controls, and steps by a Taylor series of eight terms."""
        x = x0
        for _ in range(SAMPLES):
            term = PERIOD * (a @ x + b @ lqr.control(x).clip(-LIMIT, LIMIT))
            x = x + term
            for order in range(2, 9):
                term = PERIOD / order * (a @ term)
                x = x + term
        return x

    expected = bare()
    difference = np.linalg.norm(simulate() - expected) / np.linalg.norm(expected)
    ours, alone = np.median(seconds_in_turn([simulate, bare], 5), axis=0)
    table_row(f"{SAMPLES} periods", "simulate", "bare loop", "ratio", "difference")
    table_row("", duration(ours), duration(alone), f"{ours / alone:.2f}", f"{difference:.0e}")

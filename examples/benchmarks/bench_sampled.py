"""What sampling adds to one control, for rooms on a square lattice."""

from functools import partial

import networkx as nx
import numpy as np
from measuring import duration, peak_allocated_bytes, seconds_in_turn, table_row
from problems import random_state

from graphon_control import GraphonLQR, GraphonSystem, StepGraphon, W, per_node

STEP = 0.25


def first_control(system: GraphonSystem, x: np.ndarray) -> np.ndarray:
    return GraphonLQR(system, Q=1, tol=1e-8).control(x)


def first_sampled_control(system: GraphonSystem, x: np.ndarray) -> np.ndarray:
    return first_control(system.sample(STEP), x)


def sampled(quick: bool) -> None:
    print(f"A = -W - leak on a lattice's Laplacian, Q = R = 1, tol=1e-8, a step of {STEP}")
    table_row("first control", "continuous", "sampled", "ratio", "sampled peak")
    for side in (3, 5) if quick else (100, 316):
        size = side**2
        lattice = StepGraphon(nx.grid_2d_graph(side, side))
        x = random_state(size)
        unlike = per_node(np.random.default_rng(2).uniform(0.5, 2, size))
        for kind, leak in (("alike", 1), ("unlike", unlike)):
            system = GraphonSystem(lattice, -W - leak, coupling="laplacian")
            tasks = [partial(task, system, x) for task in (first_control, first_sampled_control)]
            continuous, held = np.median(seconds_in_turn(tasks, 3), axis=0)
            peak = f"{peak_allocated_bytes(tasks[1]) / 1e6:,.0f} MB"
            times = duration(continuous), duration(held)
            table_row(f"{size:,} {kind} nodes", *times, f"{held / continuous:.1f}", peak)

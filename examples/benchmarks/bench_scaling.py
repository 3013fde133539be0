"""Each job on unlike nodes, at one size and at ten times that."""

from collections.abc import Callable
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from measuring import duration, peak_allocated_bytes, seconds, table_row
from problems import random_state, unlike_masses

from graphon_control import (
    GraphonKalman,
    GraphonLQR,
    GraphonSystem,
    StepGraphon,
    W,
    per_node,
    steer,
)

TIMES = np.linspace(0, 2, 11)


def leaky(network: StepGraphon, **options: Any) -> GraphonSystem:
    leak = np.random.default_rng(2).uniform(0.5, 2, network.n_nodes)
    return GraphonSystem(network, -W - per_node(leak), coupling="laplacian", **options)


def design(network: StepGraphon, **options: Any) -> GraphonLQR:
    return GraphonLQR(leaky(network), Q=1, tol=1e-8, **options)


def few_inputs(network: StepGraphon) -> GraphonLQR:
    return GraphonLQR(leaky(network, actuated=network.nodes[:5]), Q=1, tol=1e-8)


def estimate(network: StepGraphon, x: np.ndarray) -> Any:
    return GraphonKalman(leaky(network), 1, 1, tol=1e-8).estimate(TIMES, np.outer(x, TIMES))


JOBS: dict[str, Callable[[StepGraphon, np.ndarray], Any]] = {
    "control": lambda g, x: design(g).control(x),
    "control of masses": lambda g, x: GraphonLQR(unlike_masses(g), 1, tol=1e-8).control(
        np.c_[x, x]
    ),
    "control, T = 2": lambda g, x: design(g, horizon=2).control(x),
    "gain of 5 inputs": lambda g, x: few_inputs(g).gain(),
    "simulate": lambda g, x: design(g).simulate(x, TIMES),
    "with a disturbance": lambda g, x: design(g).simulate(x, TIMES, disturbance=x),
    "held and clipped": lambda g, x: design(g).simulate(x, TIMES, period=0.2, limits=(-0.2, 0.2)),
    "track": lambda g, x: design(g).track(x).control(x),
    "steer": lambda g, x: steer(leaky(g), x, -x, 2, timepts=TIMES),
    "average_cost": lambda g, x: design(g).average_cost(1),
    "estimate": estimate,
}


def scaling(quick: bool) -> None:
    sides = (3, 4) if quick else (55, 174)
    families = {
        "lattice": [nx.grid_2d_graph(side, side) for side in sides],
        "chain": [nx.path_graph(side**2) for side in sides],
    }
    for family, graphs in families.items():
        networks = [StepGraphon(graph) for graph in graphs]
        sizes = [f"{network.n_nodes:,} nodes" for network in networks]
        table_row(f"A {family}", *sizes, "time grows", "larger's peak", "memory grows")
        for name, job in JOBS.items():
            tasks = [partial(job, g, random_state(g.n_nodes)) for g in networks]
            small, large = map(seconds, tasks)
            less, more = map(peak_allocated_bytes, tasks)
            times = duration(small), duration(large), f"{large / small:.1f}x"
            table_row(name, *times, f"{more / 1e6:,.0f} MB", f"{more / less:.1f}x")

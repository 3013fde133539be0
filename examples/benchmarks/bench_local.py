"""Bounds and design times of local controllers.

Each time is that of one design from scratch, with its cost ratio.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from measuring import duration, row, timed
from problems import PUSH, SPRING, read_unweighted, small_world, swing
from scipy import sparse

from graphon_control import GraphonLQR, GraphonSystem, SparseLQR, SpectralApproximation, W


class Problem(NamedTuple):
    A: Any
    B: Any
    Q: Any
    horizon: float | None = None


PROBLEMS = {
    "A = -W, Q = 1": Problem(-W, 1, 1),
    "A = -W, Q = W": Problem(-W, 1, W),
    "swing": Problem(swing(damping=0.1), PUSH, np.diag([1, 0]) * W + np.diag([0, 1])),
    "A = -W, Q = 1, horizon 5": Problem(-W, 1, 1, horizon=5.0),
}


def report_design(work: str, design: Callable[[], str]) -> None:
    """`design` returns its figures, so that the time to compute them counts."""
    taken, figures = timed(design)
    row(work, f"{figures} in {duration(taken)}")


def losses(controller: SparseLQR) -> str:
    return f"loses {controller.mean_cost_ratio - 1:.3%}, cost_bound {controller.cost_bound:.3f}"


def polynomials(adjacency: sparse.csr_array) -> None:
    def design(problem: Problem, hops: int) -> str:
        system = GraphonSystem(adjacency, problem.A, problem.B, coupling="laplacian")
        lqr = GraphonLQR(system, problem.Q, horizon=problem.horizon)
        return f"cost_bound {SpectralApproximation(lqr, hops=hops).cost_bound:.4f}"

    print(f"SpectralApproximation on the Laplacian of {adjacency.shape[0]:,} nodes")
    for name, problem in PROBLEMS.items():
        for hops in (1, 2, 3):
            report_design(f"{name}, hops={hops}", partial(design, problem, hops))


def masses(size: int) -> None:
    A = np.array([[0, 1], [-2, 0]]) + SPRING * W

    def design(hops: int) -> str:
        system = GraphonSystem(nx.path_graph(size), A, PUSH, coupling="adjacency")
        lqr = GraphonLQR(system, Q=1, R=10)
        return losses(SparseLQR(lqr, hops, covariance=np.diag([0, 1])))

    print(f"SparseLQR on a chain of {size} masses")
    for hops in (0, 1):
        report_design(f"hops={hops}", partial(design, hops))


def random_points(size: int) -> None:
    points = np.random.default_rng(0).uniform(0, np.sqrt(size), (size, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    weights = np.exp(-distances) - np.eye(size)
    links = distances < 2
    A = np.array([[1, 1], [1, 2]]) + W
    lqr = GraphonLQR(GraphonSystem(weights, A, PUSH, coupling="adjacency"), Q=1)

    plant = lqr.system.to_statespace()
    cut_down = lqr.gain() * links.repeat(2, axis=1)
    growth = np.linalg.eigvals(plant.A - plant.B @ cut_down).real.max()
    work = f"{2 * size} states; cut down, a pole at {growth:+.2f}"
    report_design(work, lambda: losses(SparseLQR(lqr, links=links)))


def local(quick: bool, path: str | None) -> None:
    adjacency = read_unweighted(path) if path else small_world(20 if quick else 5000)
    polynomials(adjacency)
    masses(10 if quick else 50)
    print("SparseLQR on unstable units at random points, one a unit of area, with links below 2")
    sizes = (12,) if quick else (100, 250)
    for size in sizes:
        random_points(size)

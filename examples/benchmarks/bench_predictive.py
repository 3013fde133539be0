"""Predictive control beside OSQP, from the network's matrix to the first input."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import osqp
from measuring import duration, median_seconds, peak_allocated_bytes, table_row, timed
from problems import dense_network, random_graph, random_state, read_unweighted, small_world
from scipy import sparse
from scipy.sparse.csgraph import laplacian

from graphon_control import GraphonLQR, GraphonMPC, GraphonSystem, W

STEPS, TOL = 20, 1e-6
# Unit masses on springs, over a step of 0.1 by the semi-implicit Euler rule.
STEP = 0.1
OSCILLATOR = (
    np.array([[1 - STEP**2, STEP * (1 - 0.1 * STEP)], [-STEP, 1 - 0.1 * STEP]]),
    np.array([[-(STEP**2), 0], [-STEP, 0]]),
    np.array([[STEP**2], [STEP]]),
)
LEAKY = np.array([[0.8]]), np.array([[0.5]]), np.array([[1.0]])


@dataclass
class Problem:
    """A = own + linked W, and Q = Qf = R = 1. Limits on the states are on the speeds."""

    network: Any
    node: tuple[np.ndarray, ...]
    coupling: str
    limits_states: bool = False
    # The share of the free plan's inputs beyond the limit. About a tenth of the limits then bind.
    exceeding: float = 0.1

    def __post_init__(self) -> None:
        own = self.node[0]
        self.size = self.network.shape[0]
        self.x0 = random_state((self.size, len(own)))
        if self.limits_states:
            self.x0[:, -1] = 0
        free = self.lqr().simulate(self.x0)
        self.input_limit = np.quantile(abs(free.inputs[:, :-1]), 1 - self.exceeding)
        self.state_limits = np.full(self.x0.shape, np.inf)
        if self.limits_states:
            # A common limit, raised where a plan that cares for speeds alone could not keep it.
            cautious = GraphonMPC(self.lqr(np.diag([0, 100])), input_limits=self._inputs)
            speeds = abs(np.array(cautious.plan(self.x0).states[1::2])).max(axis=1)
            self.state_limits[:, 1] = np.maximum(1.05 * speeds, np.quantile(speeds, 0.7))

    @property
    def _inputs(self) -> tuple[float, float]:
        return -self.input_limit, self.input_limit

    def lqr(self, Q: Any = 1) -> GraphonLQR:
        own, linked, b = self.node
        system = GraphonSystem(self.network, own + linked * W, b, coupling=self.coupling, dt=1)
        return GraphonLQR(system, Q, Qf=Q, horizon=STEPS)

    def mpc(self, tol: float = TOL) -> GraphonMPC:
        states = (-self.state_limits, self.state_limits) if self.limits_states else None
        return GraphonMPC(self.lqr(), input_limits=self._inputs, state_limits=states, tol=tol)

    def by_osqp(self, exact: np.ndarray) -> np.ndarray:
        """OSQP on the sparse form, whose tolerance is tightened only until it is within `TOL`."""
        own, linked, push = self.node
        w = self.network / self.size if self.coupling == "graphon" else laplacian(self.network)
        nodes, steps = sparse.eye_array(self.size), sparse.eye_array(STEPS)
        a = sparse.kron(nodes, sparse.coo_array(own)) + sparse.kron(
            w, sparse.coo_array(linked), "csr"
        )
        b = sparse.kron(nodes, sparse.coo_array(push), "csr")
        n, m = b.shape
        moves = sparse.kron(sparse.eye_array(STEPS, k=-1), a) - sparse.eye_array(STEPS * n)
        known = np.r_[-a @ self.x0.ravel(), np.zeros((STEPS - 1) * n)]
        high = np.r_[
            np.full(STEPS * m, self.input_limit), np.tile(self.state_limits.ravel(), STEPS)
        ]
        identity = sparse.eye_array(len(high), format="csr")
        limited = np.flatnonzero(high < np.inf)
        rows = sparse.vstack([sparse.hstack([sparse.kron(steps, b), moves]), identity[limited]])
        solver = osqp.OSQP()
        solver.setup(
            P=sparse.csc_matrix(identity),
            q=np.zeros(len(high)),
            A=sparse.csc_matrix(rows),
            l=np.r_[known, -high[limited]],
            u=np.r_[known, high[limited]],
            max_iter=100_000,
            verbose=False,
        )
        for eps in np.geomspace(1e-3, 1e-10, 8):
            solver.update_settings(eps_abs=eps, eps_rel=eps)
            first = solver.solve(raise_error=True).x[:m]
            if np.linalg.norm(first - exact) <= TOL * np.linalg.norm(exact):
                break
        return first


def predictive(quick: bool, path: str | None) -> None:
    def chain(size: int) -> sparse.csr_array:
        return nx.to_scipy_sparse_array(nx.path_graph(size), dtype=float)

    def grid() -> sparse.csr_array:
        return read_unweighted(path) if path else small_world(30 if quick else 5000)

    short, long = (10, 20) if quick else (200, 1000)
    problems: dict[str, Callable[[], Problem]] = {
        f"{long:,} dense nodes": lambda: Problem(
            dense_network(long), LEAKY, "graphon", False, 0.06
        ),
        "the grid's oscillators": lambda: Problem(grid(), OSCILLATOR, "laplacian"),
        f"a chain of {short}": lambda: Problem(chain(short), OSCILLATOR, "laplacian"),
        f"a chain of {long:,}": lambda: Problem(chain(long), OSCILLATOR, "laplacian"),
        f"{short}, speeds too": lambda: Problem(chain(short), OSCILLATOR, "laplacian", True),
        f"{long:,}, speeds too": lambda: Problem(chain(long), OSCILLATOR, "laplacian", True),
    }
    print(f"{STEPS} steps, tol={TOL:g}. Errors are those of the first input.")
    table_row("", "ours", "OSQP", "ratio", "our error", "its error", "binding", "warm step")
    for name, build in problems.items():
        _beside_osqp(name, build())
    problem = Problem(random_graph(50 if quick else 100_000), OSCILLATOR, "laplacian")
    mpc = problem.mpc()
    seconds, _ = timed(lambda: mpc.control(problem.x0))
    peak = peak_allocated_bytes(lambda: problem.mpc().control(problem.x0))
    print(
        f"{problem.size:,} oscillators on a random graph: {duration(seconds)}, "
        f"{mpc.diagnostics.products:,} products, {peak / 1e9:.2f} GB"
    )


def _beside_osqp(name: str, problem: Problem) -> None:
    exact = problem.mpc(1e-9).plan(problem.x0).inputs[:, :-1]
    first = exact[:, 0]
    ours = median_seconds(lambda: problem.mpc().control(problem.x0), 3)
    peer, theirs = timed(lambda: problem.by_osqp(first))
    mpc = problem.mpc()
    inputs = mpc.control(problem.x0).ravel(), theirs
    errors = (f"{np.linalg.norm(u - first) / np.linalg.norm(first):.0e}" for u in inputs)
    binding = f"{np.mean(abs(exact) >= problem.input_limit * (1 - TOL)):.0%}"
    mpc.simulate(problem.x0, 0)
    one, six = (timed(lambda t=t: mpc.simulate(problem.x0, t))[0] for t in (0, 5))
    figures = duration(ours), duration(peer), f"{peer / ours:,.1f}"
    table_row(name, *figures, *errors, binding, duration(max(six - one, 0) / 5))

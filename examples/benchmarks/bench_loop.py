"""A control that is asked for again and again, and the dense gain of a sparse network.

The targets are those for the Western US power grid.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from measuring import (
    beside_bare_loop,
    duration,
    error,
    in_products,
    median_seconds,
    row,
    seconds,
    speedup,
    timed,
)
from problems import PUSH, large_network_method, leaky_plant, read_unweighted, small_world, swing
from scipy import sparse

from graphon_control import Controller, GraphonLQR, GraphonSystem

ControlLaw = Callable[[np.ndarray, float], np.ndarray]

HORIZON = 5.0
CALLS = 20
# So many products in a row run from a warm cache, which is the strictest unit.
PRODUCTS = 400


def multiply_repeatedly(matrix: sparse.csr_array, x: np.ndarray) -> None:
    for _ in range(PRODUCTS):
        _ = matrix @ x


def call_repeatedly(law: ControlLaw, states: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    return list(map(law, states, times))


def time_calls(
    matrix: sparse.csr_array, law: ControlLaw, n_states: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Median seconds of a call and of a product, in turn. Each call has a new state and time."""
    size = matrix.shape[0]
    products = []
    calls = []
    for _ in range(15 if size > 1000 else 2):
        states = rng.standard_normal((CALLS, n_states))
        times = HORIZON * rng.random(CALLS)
        products.append(seconds(partial(multiply_repeatedly, matrix, states[0, :size])))
        calls.append(seconds(partial(call_repeatedly, law, states, times)))
    return float(np.median(calls)) / CALLS, float(np.median(products)) / PRODUCTS


def repeated_controls(
    matrix: sparse.csr_array,
    system: GraphonSystem,
    n_states: int,
    method: str,
    rng: np.random.Generator,
    target: str,
    finite_horizon_target: str = "",
) -> None:
    def report(work: str, controller: Controller, law: ControlLaw, target: str = "") -> None:
        call, product = time_calls(matrix, law, n_states, rng)
        row(work, f"{in_products(call, product)} ({controller.diagnostics.products} done)", target)

    lqr = GraphonLQR(system, Q=1, method=method)
    report("  control", lqr, lqr.control, target)
    block = lqr.to_iosystem()
    report("  to_iosystem().output", lqr, lambda x, t: block.output(t, [], x))

    lqr = GraphonLQR(system, Q=1, horizon=HORIZON, method=method)
    report("  control at a new time of a finite horizon", lqr, lqr.control, finite_horizon_target)
    tracker = lqr.track(1.0)
    report("  the same, tracking a reference", tracker, tracker.control)


def beside_recurrence(matrix: sparse.csr_array, lqr: GraphonLQR, rng: np.random.Generator) -> None:
    x = rng.standard_normal(matrix.shape[0])
    for _ in range(2):  # the second call stores the series
        lqr.control(x)
    figure = beside_bare_loop(matrix, partial(lqr.control, x), lqr.diagnostics.products, 301)
    row("  control, beside a recurrence", figure, "2x")


def dense_gain(matrix: sparse.csr_array) -> None:
    def gain() -> np.ndarray:
        return GraphonLQR(leaky_plant(matrix), Q=1).gain()

    def gain_by_eigenpairs() -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix.toarray())
        a = values / abs(values).max() - 0.5
        return (vectors * (a + np.hypot(a, 1))) @ vectors.T

    ours = median_seconds(gain, 3)
    peer, peer_gain = timed(gain_by_eigenpairs)
    row("one eigh and one product", duration(peer))
    figure = f"{speedup(ours, peer)}, {error(gain(), peer_gain)}"
    row("matrix to dense gain, A = W - 0.5", figure, "4x, to 1e-9")


def loop(quick: bool, path: str | None) -> None:
    matrix = read_unweighted(path) if path else small_world(50 if quick else 5000)
    size = matrix.shape[0]
    method = large_network_method(quick)
    rng = np.random.default_rng(0)
    print(f"{size:,} nodes, {matrix.nnz // 2:,} edges; Q = R = 1")

    print("  A = W - 0.5, spectral coupling")
    system = leaky_plant(matrix)
    repeated_controls(matrix, system, size, method, rng, target="50", finite_horizon_target="80")
    beside_recurrence(matrix, GraphonLQR(system, Q=1, method=method), rng)

    print("  Oscillators with two states a node, Laplacian coupling")
    system = GraphonSystem(matrix, swing(damping=0.1, stiffness=1), PUSH, coupling="laplacian")
    repeated_controls(matrix, system, 2 * size, method, rng, target="200")

    dense_gain(matrix)

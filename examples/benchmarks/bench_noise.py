"""Time the Kalman filter, the average cost and noisy simulation, all in one run.

    python examples/benchmark_noise.py                  every section (a few minutes)
    python examples/benchmark_noise.py gain average     chosen sections
    python examples/benchmark_noise.py --quick          tiny sizes, to see that it runs

The classical peer is fastest with slycot: pip install ".[benchmark]".
"""

import argparse
import time

import control
import numpy as np
from bench_lqr import PEER, PUSH, SWING, dense_network, error, row, seconds, sparse_network

import graphon_control as gc
from graphon_control import GraphonKalman, GraphonLQG, GraphonLQR, GraphonSystem, W

POSITION = np.array([[1, 0]])


def oscillators(matrix: np.ndarray) -> GraphonKalman:
    return GraphonKalman(GraphonSystem(matrix, SWING, PUSH), 1, 1, C=POSITION, G=PUSH)


def gain(scale: float) -> None:
    """The filter of damped oscillators on a dense network: noisy forces, measured positions."""
    size = round(500 * scale)
    matrix, one = dense_network(size), np.eye(size)
    a = oscillators(matrix).system.to_statespace().A
    start = time.perf_counter()
    reference = control.lqe(a, np.kron(one, PUSH), np.kron(one, POSITION), one, one)[0]
    peer, ours = time.perf_counter() - start, seconds(lambda: oscillators(matrix).gain())
    row(f"{size} nodes: {PEER.replace('lqr', 'lqe')}", f"{peer:.3g} s")
    accuracy = error(oscillators(matrix).gain(), reference)
    row("  matrix to dense gain", f"{ours:.3g} s, {peer / ours:,.0f}x faster, {accuracy}", "100x")


def average(scale: float) -> None:
    """The average cost on a random graph of mean degree 10: A = W / 12 - 1, and unit weights."""
    size = round(10**6 * scale**2)
    matrix, column = sparse_network(size, 5 * size), np.ones(size)
    method = "auto" if scale == 1 else "matrix-free"

    def lqr() -> GraphonLQR:
        system = GraphonSystem(matrix, A=W / 12 - 1, coupling="adjacency")
        return GraphonLQR(system, Q=1, method=method)

    def lqg() -> GraphonLQG:
        controller = lqr()
        return GraphonLQG(controller, GraphonKalman(controller.system, 1, 1, method=method))

    # Taking turns makes all three share whatever else the machine is doing.
    tasks = (
        lambda: [matrix @ column for _ in range(10)],
        lambda: lqr().average_cost(1),
        lambda: lqg().average_cost(),
    )
    product, *times = np.median([[seconds(task, 1) for task in tasks] for _ in range(3)], axis=0)
    product /= 10
    row(f"{size:,} nodes: one sparse product", f"{product * 1e3:.3g} ms")
    cases = ("state feedback", lqr(), (1,)), ("LQG", lqg(), ())
    for (name, design, noise), taken, exact in zip(cases, times, by_moments(matrix)):
        cost = design.average_cost(*noise)
        row(f"  matrix to cost, {name}", f"{taken:.3g} s, {taken / product:.0f} products", "300")
        spread = design.diagnostics.standard_error / cost
        row(
            f"    {cost:.6f}",
            f"off by {abs(cost / exact - 1):.3%}, standard error {spread:.3%}",
            "0.1%",
        )


def by_moments(matrix: np.ndarray, degree: int = 40, vectors: int = 32) -> list[float]:
    """Both costs by another route: closed forms in Chebyshev moments of other random vectors."""
    radius, rng = abs(matrix).sum(axis=1).max(), np.random.default_rng(1)
    moments = np.zeros(degree + 1)
    for _ in range(vectors // 8):
        earlier = rng.choice([-1.0, 1.0], (matrix.shape[0], 8))
        later = matrix @ earlier / radius
        first = np.array([1, (earlier * later).mean()])
        sums = list(first)
        while len(sums) <= degree:
            earlier, later = later, 2 / radius * (matrix @ later) - earlier
            sums += list(2 * np.array([(earlier**2).mean(), (earlier * later).mean()]) - first)
        moments += np.array(sums[: degree + 1]) * 8 / vectors

    def riccati(x: np.ndarray) -> np.ndarray:
        return (a := radius * x / 12 - 1) + np.hypot(a, 1)

    costs = riccati, lambda x: riccati(x) ** 3 + riccati(x)
    return [np.polynomial.chebyshev.chebinterpolate(cost, degree) @ moments for cost in costs]


def paths(scale: float) -> None:
    """Filtering and sample paths, for the same oscillators."""
    size, rng = round(500 * scale), np.random.default_rng(0)
    matrix, y = dense_network(size), rng.standard_normal((size, size))
    even = np.linspace(0, 50, size)
    for name, times in ("even", even), ("uneven", np.sort(rng.uniform(0, 50, size))):
        taken = seconds(lambda times=times: oscillators(matrix).estimate(times, y), 1)
        row(f"{size} nodes: estimate from {size} {name} samples", f"{taken:.3g} s")
    kalman, rest = oscillators(matrix), np.zeros(2 * size)
    lqg = GraphonLQG(GraphonLQR(kalman.system, Q=1), kalman)
    row(
        f"  LQG path at {size} times",
        f"{seconds(lambda: lqg.simulate(rest, even, seed=0), 1):.3g} s",
    )

    size, times = round(10**5 * scale**2), np.linspace(0, 1, 11)
    system = GraphonSystem(sparse_network(size, 5 * size), SWING, PUSH, coupling="laplacian")
    lqr, kalman = GraphonLQR(system, Q=1), GraphonKalman(system, 1, 1, C=POSITION, G=PUSH)
    y, rest = rng.standard_normal((size, len(times))), np.zeros(2 * size)
    print(f"  {size:,} nodes, {5 * size:,} edges, Laplacian coupling, 10 steps")
    for name, design, work in (
        ("estimate", kalman, lambda: kalman.estimate(times, y)),
        ("noisy path", lqr, lambda: lqr.simulate(rest, times, noise=1, G=PUSH, seed=0)),
    ):
        row(f"  {name}", f"{seconds(work, 1):.3g} s, {design.diagnostics.products} products done")


def main() -> None:
    sections = {section.__name__: section for section in (gain, average, paths)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"there is no section {min(unknown)!r}")
    gc.show_progress(False)
    for name in arguments.sections or sections:
        print(sections[name].__doc__)
        sections[name](0.04 if arguments.quick else 1)


if __name__ == "__main__":
    main()

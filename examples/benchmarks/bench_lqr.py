"""Time graphon_control beside its peers, all in one run.

    python examples/benchmark.py                     every section (several minutes)
    python examples/benchmark.py dense million       chosen sections
    python examples/benchmark.py power.gml           your own networks
    python examples/benchmark.py --quick             tiny sizes, to see that it runs

The classical peer is fastest with slycot: pip install ".[benchmark]".
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import control
import numpy as np
from scipy import sparse

import graphon_control as gc
from graphon_control import GraphonLQR, GraphonSystem, SpectralApproximation, W

PEER = "control.lqr " + ("with slycot" if control.exception.slycot_check() else "without slycot")
SWING = np.array([[0, 1], [0, -0.5]]) + np.array([[0, 0], [-1, 0]]) * W
PUSH = np.array([[0], [1]])


def seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    """The median time, after a pause in which the other BLAS library's threads stop spinning."""
    time.sleep(0.2 if repeats > 1 else 0)
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def row(work: str, figure: str, target: str = "") -> None:
    print(f"  {work:<52}{figure:<44}{target and 'target: ' + target}", flush=True)


def paper(network: Any, w: Any = W, coupling: str = "graphon", **options: Any) -> GraphonLQR:
    """The data of the example in Gao and Caines."""
    system = GraphonSystem(network, A=2 + w, B=1 + w / 2, coupling=coupling)
    final = (1 - w) ** 2 if options.get("horizon") else 0
    return GraphonLQR(system, Q=(1 - w) ** 2, Qf=final, **options)


def dense_network(size: int) -> np.ndarray:
    """Uniform random weights: full rank, so no shortcut applies."""
    upper = np.triu(np.random.default_rng(0).random((size, size)), 1)
    return upper + upper.T


def sparse_network(size: int, edges: int) -> sparse.csr_array:
    ends = np.random.default_rng(0).integers(size, size=(2, edges), dtype=np.int32)
    arcs = sparse.coo_array((np.ones(edges), tuple(ends)), shape=(size, size))
    return sparse.csr_array(arcs + arcs.T)


def state(size: int) -> np.ndarray:
    return np.random.default_rng(1).standard_normal(size)


def classical(lqr: GraphonLQR, Q: np.ndarray) -> tuple[float, np.ndarray]:
    plant, start = lqr.system.to_statespace(), time.perf_counter()
    gain = control.lqr(plant.A, plant.B, (Q + Q.T) / 2, np.eye(plant.ninputs))[0]
    return time.perf_counter() - start, gain


def error(value: np.ndarray, reference: np.ndarray) -> str:
    return f"error {np.linalg.norm(value - reference) / np.linalg.norm(reference):.0e}"


def dense_case(size: int, target: str) -> None:
    matrix, x = dense_network(size), state(size)
    distance = np.eye(size) - matrix / size
    peer, gain = classical(paper(matrix), distance @ distance)
    row(f"{size:,} nodes: {PEER}", f"{peer:.3g} s")

    def floor() -> None:
        values, vectors = np.linalg.eigh(matrix)
        _ = (vectors * values) @ vectors.T

    ours, least = seconds(lambda: paper(matrix).gain()), seconds(floor)
    figure = f"{ours:.3g} s, {peer / ours:,.0f}x faster, {error(paper(matrix).gain(), gain)}"
    row("  matrix to dense gain", figure, "50x")
    row("  the same, over one eigh and one product", f"{ours / least:.2f}", "1.5 at most")
    ours, u = seconds(lambda: paper(matrix).control(x), 15), paper(matrix).control(x)
    figure = f"{ours * 1e3:.3g} ms, {peer / ours:,.0f}x faster, {error(u, -gain @ x)}"
    row("  matrix to first control", figure, target)


def dense(scale: float) -> None:
    """Dense networks, beside the classical solution."""
    dense_case(round(1000 * scale), "500x")
    dense_case(round(2000 * scale), "2,000x")
    matrix = dense_network(round(1000 * scale))
    report = paper(matrix, horizon=1.0).compare()
    ours = seconds(lambda: paper(matrix, horizon=1.0).gain())
    row(
        f"{len(matrix):,} nodes, T = 1: integrated Riccati equation",
        f"{report.reference_seconds:.3g} s",
    )
    figure = f"{ours:.3g} s, {report.reference_seconds / ours:,.0f}x faster"
    row("  matrix to dense gain", f"{figure}, error {report.gain_error:.0e}")


def in_products(
    matrix: Any,
    build: Callable[[], GraphonLQR],
    x: np.ndarray,
    targets: Any,
    edges: int = 0,
    repeats: int = 5,
) -> None:
    """Report the first and later controls in units of one sparse product."""
    column = x[: matrix.shape[0]]
    lqr = build()
    lqr.control(x)
    # Taking turns makes all three share whatever else the machine is doing.
    tasks = (
        lambda: [matrix @ column for _ in range(10)],
        lambda: build().control(x),
        lambda: lqr.control(x),
    )
    product, first, later = np.median(
        [[seconds(task, 1) for task in tasks] for _ in range(repeats)], axis=0
    )
    product /= 10
    tracemalloc.start()
    build().control(x)
    peak = tracemalloc.get_traced_memory()[1] + matrix.data.nbytes + matrix.indices.nbytes
    tracemalloc.stop()
    edges = edges or matrix.nnz // 2
    row("  one sparse product", f"{product * 1e3:.3g} ms, {product / edges * 1e9:.1f} ns an edge")
    row("  matrix to first control", f"{first:.3g} s, {first / product:.0f} products", targets[0])
    figure = f"{later:.3g} s, {later / product:.0f} products ({lqr.diagnostics.products} done)"
    row("  each later control", figure, targets[1])
    row(
        "  peak memory, input included",
        f"{peak / 1e6:,.0f} MB, {peak / edges:.0f} B an edge",
        targets[2],
    )


def million(scale: float) -> None:
    """Random graphs of mean degree 10; adjacency coupling, with W / 12 for W."""
    for nodes, horizon in ((10**5, 1.0), (10**6, 1.0), (10**6, None)):
        size = round(nodes * scale**2)
        matrix = sparse_network(size, 5 * size)
        print(f"  {size:,} nodes, {5 * size:,} edges, horizon {horizon}")

        def build(matrix: Any = matrix, horizon: float | None = horizon) -> GraphonLQR:
            return paper(matrix, W / 12, "adjacency", horizon=horizon, method=_method(scale))

        in_products(
            matrix, build, state(size), ("150", "25", "2 GB") if nodes > 10**5 else [""] * 3
        )


def _method(scale: float) -> str:
    return "auto" if scale == 1 else "matrix-free"


def vector(scale: float) -> None:
    """Damped oscillators with two states a node."""
    matrix = dense_network(round(500 * scale))

    def build() -> GraphonLQR:
        return GraphonLQR(GraphonSystem(matrix, SWING, PUSH), Q=1)

    peer, gain = classical(build(), np.eye(2 * len(matrix)))
    ours = seconds(lambda: build().gain())
    row(f"{len(matrix)} nodes: {PEER}", f"{peer:.3g} s")
    figure = f"{ours:.3g} s, {peer / ours:,.0f}x faster, {error(build().gain(), gain)}"
    row("  matrix to dense gain", figure, "100x")

    size = round(10**5 * scale**2)
    graph = sparse_network(size, 5 * size)
    print(f"  {size:,} nodes, {5 * size:,} edges, Laplacian coupling")

    def build_large() -> GraphonLQR:
        system = GraphonSystem(graph, SWING, PUSH, coupling="laplacian")
        return GraphonLQR(system, Q=1, method=_method(scale))

    in_products(graph, build_large, state(2 * size), [""] * 3)


def thresholds(scale: float) -> None:
    """Matrix to first control by each path; method="auto" should follow the faster."""
    print(f"  {'':<26}{'eig':>10}{'matrix-free':>14}{'auto':>10}   (ms)")
    for size in (round(n * scale) for n in (100, 150, 200, 300, 500, 1000, 2000)):
        for kind, matrix in (
            ("dense", dense_network(size)),
            ("sparse", sparse_network(size, 5 * size)),
        ):
            w, x = W / (size if kind == "dense" else 12), state(size)
            eig, free, auto = (
                1e3
                * seconds(
                    lambda m=m, a=matrix, w=w, x=x: paper(a, w, "adjacency", method=m).control(x),
                    5 if scale == 1 else 1,
                )
                for m in ("eig", "matrix-free", "auto")
            )
            print(f"  {kind:<8}{size:>8,} nodes    {eig:>10.1f}{free:>14.1f}{auto:>10.1f}")


def hard(scale: float) -> None:
    """Loops with no closed form, and crowded spectra."""

    def timed(work: str, task: Callable[[], str]) -> None:
        start = time.perf_counter()
        outcome = task()
        row(work, f"{time.perf_counter() - start:.2g} s, {outcome}")

    def cost(controller: Any, states: int) -> str:
        controller.cost(state(states))
        return f"{controller.diagnostics.products:,} products"

    def radius(matrix: Any, exact: float) -> str:
        plant = GraphonSystem(matrix, A=W, B=0, coupling="spectral", dt=True)
        moved = plant.simulate(np.ones(matrix.shape[0]), [0, 1]).states[..., -1].ravel()
        return error(moved, matrix.sum(axis=1) / exact)

    graphon = gc.graphons.block_model([[0.6, 0.1], [0.1, 0.7]])
    for name, nodes, weight in (("", 1600, 1), (", stiff (R = 1e-8)", 400, 1e-8)):
        size = round(nodes * scale)
        applied = paper(graphon, horizon=1.0, R=weight).apply_to(graphon.sample(size, seed=0))
        timed(f"apply_to {size:,} nodes{name}: cost", partial(cost, applied, size))

    size = round(12_000 * scale**2)
    system = GraphonSystem(sparse_network(size, 3 * size), SWING, PUSH, coupling="laplacian")
    local = SpectralApproximation(GraphonLQR(system, Q=1, horizon=5.0), hops=2)
    timed(f"{size:,} oscillators, 2 hops, T = 5: fit and cost", partial(cost, local, 2 * size))

    for nodes, axes in ((10**6, 1), (300, 2)):
        side = round(nodes * scale ** (2 / axes))
        path = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
        matrix = sparse.csr_array(path if axes == 1 else sparse.kronsum(path, path))
        name = f"a path of {side:,}" if axes == 1 else f"a {side} x {side} grid"
        exact = 2 * axes * np.cos(np.pi / (side + 1))
        timed(f'coupling="spectral" on {name}', partial(radius, matrix, exact))


def from_file(path: str) -> None:
    network = gc.read_network(path, weight=None, symmetrize="max", self_loops=False)
    matrix = sparse.csr_array(network.adjacency)
    print(f"{path}: {network.n_nodes:,} nodes, {matrix.nnz // 2:,} edges, spectral coupling")
    x = state(network.n_nodes)
    in_products(matrix, lambda: paper(matrix, W, "spectral", horizon=1.0), x, [""] * 3)
    lqr = GraphonLQR(GraphonSystem(network, A=W - 0.5, coupling="spectral"), Q=1)
    for hops in (1, 2, 3):
        start = time.perf_counter()
        bound = SpectralApproximation(lqr, hops=hops).cost_bound
        figure = f"{bound:.6f} in {time.perf_counter() - start:.2g} s"
        target = "1.001 on the power grid" if hops == 2 else ""
        row(f"  cost_bound with {hops} hops, A = W - 0.5, Q = 1", figure, target)


def main() -> None:
    sections = {section.__name__: section for section in (dense, million, vector, thresholds, hard)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "sections", nargs="*", help=f"any of {', '.join(sections)}, or network files"
    )
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    gc.show_progress(False)
    for name in arguments.sections or sections:
        if name in sections:
            print(sections[name].__doc__)
            sections[name](0.05 if arguments.quick else 1)
        else:
            from_file(name)


if __name__ == "__main__":
    main()

"""How the benchmarks measure time, memory and error, and how they print them."""

import time
import tracemalloc
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import control
import numpy as np
from scipy import sparse

from graphon_control import GraphonLQR

Result = TypeVar("Result")
Task = Callable[[], object]

SLYCOT = "with slycot" if control.exception.slycot_check() else "without slycot"


# Time


def timed(task: Callable[[], Result]) -> tuple[float, Result]:
    """The seconds that one run takes, and its result."""
    start = time.perf_counter()
    result = task()
    return time.perf_counter() - start, result


def seconds(task: Task) -> float:
    """The seconds that one run takes, with the freeing of its result."""
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def median_seconds(task: Task, repeats: int = 5) -> float:
    """The median time, after a pause in which the other BLAS library's threads stop spinning."""
    if repeats > 1:
        time.sleep(0.2)
    return float(np.median([seconds(task) for _ in range(repeats)]))


def seconds_in_turn(tasks: Sequence[Task], repeats: int) -> np.ndarray:
    """A row of times for each round. Taking turns, the tasks share any other load."""
    return np.array([[seconds(task) for task in tasks] for _ in range(repeats)])


def beside_bare_loop(matrix: sparse.csr_array, task: Task, products: int, repeats: int) -> str:
    """A task's median time, beside a three-term recurrence of as many products, timed in turn.

    The time of a single product is no unit: it moves threefold with the state of the cache.
    """
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    scale = 1 / abs(matrix).sum(axis=1).max()

    def bare_loop() -> None:
        before = current = start
        for _ in range(products):
            before, current = current, scale * (matrix @ current) - before

    ours, bare = np.median(seconds_in_turn([task, bare_loop], repeats), axis=0)
    return f"{duration(ours)}, {ours / bare:.1f}x a bare loop of its {products:,} products"


# Memory


def peak_allocated_bytes(task: Task) -> int:
    """The task's peak in Python and NumPy."""
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_resident_bytes(task: Callable[[], Result]) -> tuple[int, Result]:
    """The most resident bytes of this process, sampled every 10 ms, and the task's result."""
    import psutil  # late, since it comes only with the dask extra

    process = psutil.Process()
    peak = 0
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(task)
        while not running.done():
            peak = max(peak, process.memory_info().rss)
            wait([running], 0.01)
    return peak, running.result()


# Printing


def error(value: np.ndarray, reference: np.ndarray) -> str:
    relative = np.linalg.norm(value - reference) / np.linalg.norm(reference)
    return f"error {relative:.0e}"


def duration(taken: float) -> str:
    # Three digits would round 999.5 ms to 1e+03.
    return f"{taken * 1e3:.3g} ms" if taken < 0.9995 else f"{taken:.3g} s"


def speedup(ours: float, peer: float) -> str:
    ratio = peer / ours
    decimals = 1 if ratio < 100 else 0
    return f"{duration(ours)}, {ratio:,.{decimals}f}x faster"


def in_products(taken: float, product: float) -> str:
    return f"{duration(taken)}, {taken / product:.0f} products"


def row(work: str, figure: str, target: str = "") -> None:
    """Print one measurement."""
    goal = f"target: {target}" if target else ""
    print(f"  {work:<52}{figure:<44}{goal}".rstrip(), flush=True)


def table_row(label: str, *cells: str) -> None:
    """Print a line of a table with several figures a line, or its heading."""
    figures = "".join(f"{cell:>14}" for cell in cells)
    print(f"  {label:<24}{figures}", flush=True)


# The report on a large sparse network


def report_controls(
    matrix: sparse.csr_array,
    design: Callable[[], GraphonLQR],
    x: np.ndarray,
    directed: bool = False,
    repeats: int = 5,
) -> None:
    """Print the first and later controls beside their products alone, and the peak memory."""
    lqr = design()
    lqr.control(x)
    products = lqr.diagnostics.products

    def first_control() -> np.ndarray:
        return design().control(x)

    row("  matrix to first control", beside_bare_loop(matrix, first_control, products, repeats))
    lqr.control(x)
    later = beside_bare_loop(matrix, lambda: lqr.control(x), lqr.diagnostics.products, repeats)
    row("  each later control", later)
    peak = peak_allocated_bytes(first_control) + matrix.data.nbytes + matrix.indices.nbytes
    edges = matrix.nnz if directed else matrix.nnz // 2
    row("  peak memory, input included", f"{peak / 1e6:,.0f} MB, {peak / edges:.0f} B an edge")

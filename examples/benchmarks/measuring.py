"""How the benchmarks measure time, memory and error, and how they print them."""

import time
import tracemalloc
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple, TypeVar

import control
import numpy as np
from scipy import sparse

from graphon_control import GraphonLQR

Result = TypeVar("Result")
Task = Callable[[], object]

SLYCOT = "with slycot" if control.exception.slycot_check() else "without slycot"
# One sparse product is too short to time alone.
PRODUCTS_IN_A_ROW = 10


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


def seconds_beside_product(
    matrix: sparse.csr_array, x: np.ndarray, tasks: Sequence[Task], repeats: int
) -> list[float]:
    """The median time of `matrix @ x` and then that of each task, all measured in turn."""

    def products() -> list[np.ndarray]:
        return [matrix @ x for _ in range(PRODUCTS_IN_A_ROW)]

    medians = np.median(seconds_in_turn([products, *tasks], repeats), axis=0)
    return [medians[0] / PRODUCTS_IN_A_ROW, *medians[1:]]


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


class Targets(NamedTuple):
    """Products for the first and for each later control, and the peak memory."""

    first: str = ""
    later: str = ""
    memory: str = ""


NO_TARGETS = Targets()


def report_controls(
    matrix: sparse.csr_array,
    design: Callable[[], GraphonLQR],
    x: np.ndarray,
    targets: Targets = NO_TARGETS,
    directed: bool = False,
    repeats: int = 5,
) -> None:
    """Print the first and later controls in units of one sparse product, and the peak memory."""
    lqr = design()
    lqr.control(x)

    def first_control() -> np.ndarray:
        return design().control(x)

    def later_control() -> np.ndarray:
        return lqr.control(x)

    column = x[: matrix.shape[0]]
    tasks = (first_control, later_control)
    product, first, later = seconds_beside_product(matrix, column, tasks, repeats)
    peak = peak_allocated_bytes(first_control) + matrix.data.nbytes + matrix.indices.nbytes
    edges = matrix.nnz if directed else matrix.nnz // 2

    row("  one sparse product", f"{duration(product)}, {product / edges * 1e9:.1f} ns an edge")
    row("  matrix to first control", in_products(first, product), targets.first)
    figure = f"{in_products(later, product)} ({lqr.diagnostics.products} done)"
    row("  each later control", figure, targets.later)
    figure = f"{peak / 1e6:,.0f} MB, {peak / edges:.0f} B an edge"
    row("  peak memory, input included", figure, targets.memory)

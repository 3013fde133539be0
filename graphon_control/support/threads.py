"""Share out work during which NumPy and SciPy release the interpreter's lock."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_THREADS = 8
# OpenBLAS starts its own threads on longer vectors. They spin for a while afterwards, and would
# take the cores from the sparse products that follow.
SERIAL_BLAS_ENTRIES = 10_000


def thread_count() -> int:
    """The cores that this process may use, up to MAX_THREADS."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, MAX_THREADS)


def serial_pieces(length: int, width: int = 1) -> list[slice]:
    """Slices of an array (length, width), each so small that BLAS stays in the calling thread."""
    step = max(1, SERIAL_BLAS_ENTRIES // width)
    return [slice(first, first + step) for first in range(0, length, step)]


def map_in_threads(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Like `map`. The caller works too, since waking it for each result would stall a worker."""
    n_workers = min(len(items), thread_count()) - 1
    if n_workers < 1:
        return list(map(task, items))
    waiting = deque(enumerate(items))
    results: dict[int, Result] = {}

    def work() -> None:
        try:
            while True:
                try:
                    number, item = waiting.popleft()
                except IndexError:
                    return
                results[number] = task(item)
        finally:
            waiting.clear()  # after an error or an interrupt, the others stop too

    with ThreadPoolExecutor(n_workers) as pool:
        workers = [pool.submit(work) for _ in range(n_workers)]
        work()
    for worker in workers:
        worker.result()
    return [results[number] for number in range(len(items))]

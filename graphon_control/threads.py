"""Share out work during which pandas, NumPy and SciPy release the interpreter's lock."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_THREADS = 8


def thread_count() -> int:
    """The cores that this process may use, up to MAX_THREADS."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, MAX_THREADS)


def map_in_threads(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    n_threads = min(len(items), thread_count())
    if n_threads < 2:
        return list(map(task, items))
    with ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(task, items))

"""Time `read_network` beside `pandas.read_csv` on long edge lists, and measure its memory.

Run with --quick for a small version.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from graphon_control import read_network

LINES_PER_NODE = 10
KINDS = {
    "integer ids": {},
    "integer ids, weights": {"weighted": True},
    "names, weights": {"weighted": True, "prefix": "bus"},
}


def write_edge_list(path: Path, n_lines: int, weighted: bool = False, prefix: str = "") -> None:
    """Write distinct random edges in random order, which is the hardest order to assemble."""
    rng = np.random.default_rng(0)
    n_nodes = n_lines // LINES_PER_NODE
    # Each edge steps less than halfway round a ring of the nodes, so no pair comes twice.
    steps, sources = np.divmod(
        rng.choice(n_nodes * (n_nodes // 2 - 1), n_lines, replace=False), n_nodes
    )
    columns = [sources, (sources + steps + 1) % n_nodes]
    pattern = f"{prefix}{{}} {prefix}{{}}"
    if weighted:
        columns.append(rng.uniform(0.1, 10, n_lines).round(4))
        pattern += " {}"
    with path.open("w") as file:
        file.writelines(map(f"{pattern}\n".format, *(column.tolist() for column in columns)))


def best_times(tasks: list[Callable[[], object]], repeats: int) -> list[float]:
    """Run the tasks in turn, so that they share any other load on the machine."""
    times = np.empty((repeats, len(tasks)))
    for repeat, task in np.ndindex(times.shape):
        start = time.perf_counter()
        tasks[task]()
        times[repeat, task] = time.perf_counter() - start
    return times.min(axis=0).tolist()


def peak_bytes(task: Callable[[], object]) -> int:
    """The peak of what Python and NumPy allocate during the task."""
    tracemalloc.start()
    task()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="50,000 lines instead of 5,000,000")
    n_lines, repeats = (50_000, 1) if parser.parse_args().quick else (5_000_000, 7)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.txt")
        read = partial(read_network, path)
        print(f"{n_lines:,} lines, best of {repeats}, pandas {pd.__version__}")
        print(f"{'':<22}{'read_csv':>10}{'read_network':>14}{'ratio':>7}")
        for kind, options in KINDS.items():
            write_edge_list(path, n_lines, **options)
            baseline, ours = best_times(
                [partial(pd.read_csv, path, sep=" ", header=None), read], repeats
            )
            print(f"{kind:<22}{baseline:>8.2f} s{ours:>12.2f} s{ours / baseline:>7.1f}")

        print(f"\n{'weighted lines':>14}{'peak memory':>14}{'bytes a line':>14}")
        for size in (n_lines // 8, n_lines // 4, n_lines // 2, n_lines):
            write_edge_list(path, size, weighted=True)
            peak = peak_bytes(read)
            print(f"{size:>14,}{peak / 1e6:>11.1f} MB{peak / size:>14.0f}")


if __name__ == "__main__":
    main()

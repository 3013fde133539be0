"""Time `read_network` on long edge lists beside the plain recipe, and measure its memory.

The recipe is told the separator, checks nothing and leaves the nodes unsorted: `read_csv`,
`factorize`, `coo_array`, and adding the transpose.
Run with --quick for a small version.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
from scipy import sparse

from graphon_control import read_network

LINES_PER_NODE = 10
SPACES = {"sep": " ", "header": None}
SPREADSHEET = {"sep": ";", "decimal": ",", "encoding": "utf-8-sig"}


def random_edges(n_edges: int, n_nodes: int) -> pd.DataFrame:
    """Distinct random edges in random order, which is the hardest order to assemble."""
    rng = np.random.default_rng(0)
    # Each edge steps less than halfway round a ring of the nodes, so no pair comes twice.
    steps, sources = np.divmod(
        rng.choice(n_nodes * (n_nodes // 2 - 1), n_edges, replace=False), n_nodes
    )
    targets, weights = (sources + steps + 1) % n_nodes, rng.uniform(0.1, 10, n_edges).round(4)
    return pd.DataFrame({"Source": sources, "Target": targets, "Weight": weights})


def edge_lists(n_lines: int) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """Each kind of list, with the options that pandas needs to write and read it."""
    n_nodes = n_lines // LINES_PER_NODE
    weighted = random_edges(n_lines, n_nodes)
    ends = weighted[["Source", "Target"]]
    yield "integer ids", ends, SPACES
    yield "decimal commas, CR LF", weighted, SPREADSHEET

    half = ends[: n_lines // 2]
    both_ways = pd.concat([half, half.set_axis(["Target", "Source"], axis=1)])
    yield "both ways, sorted", both_ways.sort_values(["Source", "Target"]), SPACES | {"sep": "\t"}
    ids = np.random.default_rng(0).choice(10**12, n_nodes, replace=False)
    yield "scattered 12-digit ids", pd.DataFrame(ids[ends.to_numpy()]), SPACES
    yield "names, weights", ("bus" + ends.astype(str)).assign(Weight=weighted.Weight), SPACES
    yield "integer ids, weights", weighted, SPACES


def write(path: Path, edges: pd.DataFrame, options: dict[str, Any]) -> None:
    line_end = "\r\n" if options is SPREADSHEET else "\n"
    edges.to_csv(path, index=False, lineterminator=line_end, **options)


def plain_recipe(path: Path, options: dict[str, Any]) -> tuple[Any, Any]:
    edges = pd.read_csv(path, **options)
    ends, nodes = pd.factorize(pd.concat([edges.iloc[:, 0], edges.iloc[:, 1]]))
    weights = edges.iloc[:, 2].to_numpy() if edges.shape[1] > 2 else np.ones(len(edges))
    arcs = sparse.coo_array((weights, ends.reshape(2, -1)), shape=(len(nodes), len(nodes)))
    return arcs + arcs.T, nodes


def run_times(tasks: list[Callable[[], object]], repeats: int) -> np.ndarray:
    """Run the tasks in turn, so that they share any other load on the machine."""
    times = np.empty((repeats, len(tasks)))
    for repeat, task in np.ndindex(times.shape):
        start = time.perf_counter()
        tasks[task]()
        times[repeat, task] = time.perf_counter() - start
    return times


def peak_bytes(task: Callable[[], object]) -> int:
    """The task's peak in Python and NumPy, plus Arrow's peak so far. Call it on rising sizes."""
    tracemalloc.start()
    task()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak + pyarrow.default_memory_pool().max_memory()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="50,000 lines instead of 5,000,000")
    parser.add_argument("--repeats", type=int, default=1, help="runs of which the best counts")
    arguments = parser.parse_args()
    n_lines, repeats = 50_000 if arguments.quick else 5_000_000, arguments.repeats

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.txt")
        read = partial(read_network, path)
        print(f"{'weighted lines':>14}{'peak memory':>14}{'bytes a line':>14}")
        for size in (n_lines // 16, n_lines // 4, n_lines):
            write(path, random_edges(size, size // LINES_PER_NODE), SPACES)
            peak = peak_bytes(read)
            print(f"{size:>14,}{peak / 1e6:>11.1f} MB{peak / size:>14.0f}")

        print(f"\n{n_lines:,} lines, best of {repeats}, pandas {pd.__version__}")
        print(f"{'':<24}{'recipe':>10}{'read_network':>14}{'ratio':>7}")
        for kind, edges, options in edge_lists(n_lines):
            write(path, edges, options)
            recipe, ours = run_times([partial(plain_recipe, path, options), read], repeats).min(0)
            print(f"{kind:<24}{recipe:>8.2f} s{ours:>12.2f} s{ours / recipe:>7.2f}")


if __name__ == "__main__":
    main()

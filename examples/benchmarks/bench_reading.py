"""Time `read_network` on long edge lists beside the plain recipe, and measure its memory.

The recipe is told the separator, checks nothing and leaves the nodes unsorted: `read_csv`,
`factorize`, `coo_array`, and adding the transpose.
"""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
from measuring import duration, peak_allocated_bytes, seconds_in_turn, table_row
from scipy import sparse

from graphon_control import read_network

LINES_PER_NODE = 10
SPACES = {"sep": " ", "header": None}
SPREADSHEET = {"sep": ";", "decimal": ",", "encoding": "utf-8-sig"}


def random_edges(n_edges: int, n_nodes: int) -> pd.DataFrame:
    """Distinct random edges in random order, which is the hardest order to assemble."""
    rng = np.random.default_rng(0)
    # Each edge steps less than halfway round a ring of the nodes, so no pair comes twice.
    pairs = rng.choice(n_nodes * (n_nodes // 2 - 1), n_edges, replace=False)
    steps, sources = np.divmod(pairs, n_nodes)
    targets = (sources + steps + 1) % n_nodes
    weights = rng.uniform(0.1, 10, n_edges).round(4)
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


def report_memory(path: Path, n_lines: int) -> None:
    table_row("weighted lines", "peak memory", "bytes a line")
    # The sizes rise, since Arrow tells only its peak so far.
    for size in (n_lines // 16, n_lines // 4, n_lines):
        write(path, random_edges(size, size // LINES_PER_NODE), SPACES)
        peak = peak_allocated_bytes(partial(read_network, path))
        peak += pyarrow.default_memory_pool().max_memory()
        table_row(f"{size:,}", f"{peak / 1e6:.1f} MB", f"{peak / size:.0f}")


def report_times(path: Path, n_lines: int, repeats: int) -> None:
    print(f"{n_lines:,} lines, best of {repeats}, pandas {pd.__version__}")
    table_row("", "recipe", "read_network", "ratio")
    for kind, edges, options in edge_lists(n_lines):
        write(path, edges, options)
        tasks = (partial(plain_recipe, path, options), partial(read_network, path))
        recipe, ours = seconds_in_turn(tasks, repeats).min(axis=0)
        table_row(kind, duration(recipe), duration(ours), f"{ours / recipe:.2f}")


def reading(quick: bool, repeats: int) -> None:
    n_lines = 50_000 if quick else 5_000_000
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.txt")
        report_memory(path, n_lines)
        report_times(path, n_lines, repeats)

"""One control on a network that two Dask workers hold, beside the same network in memory.

The network is a random edge list in Parquet files. The client's memory includes the scheduler's,
which runs in the same process.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from measuring import duration, peak_resident_bytes, seconds, table_row, timed
from problems import leaky_plant, random_state
from scipy import sparse

from graphon_control import GraphonLQR, StepGraphon

TWO_LOCAL_WORKERS: dict[str, Any] = {
    "n_workers": 2,
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": None,
    "worker_dashboard_address": None,
    # Even with no dashboard the scheduler serves HTTP, by default on a fixed port.
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


class Run(NamedTuple):
    """Seconds to build the network, for the first control, and for a further one."""

    building: float
    first: float
    further: float
    products: int
    inputs: np.ndarray


def write_edges(path: Path, seed: int, n_edges: int, n_nodes: int) -> None:
    ends = np.random.default_rng(seed).integers(n_nodes, size=(n_edges, 2), dtype=np.int32)
    pd.DataFrame(ends, columns=["source", "target"]).to_parquet(path, use_dictionary=False)


def on_workers(files: list[Path], n_nodes: int) -> StepGraphon:
    return StepGraphon(dd.read_parquet(files), nodes=range(n_nodes), symmetrize="mean")


def in_memory(files: list[Path], n_nodes: int) -> StepGraphon:
    edges = pd.read_parquet(files)
    arcs = sparse.coo_array((np.ones(len(edges)), (edges.source, edges.target)), (n_nodes,) * 2)
    return StepGraphon(arcs, symmetrize="mean")


def time_controls(build: Callable[[], StepGraphon], x: np.ndarray, repeats: int) -> Run:
    building, network = timed(build)
    lqr = GraphonLQR(leaky_plant(network), Q=1)
    first, inputs = timed(lambda: lqr.control(x))
    products = lqr.diagnostics.products
    # A new design each time, so that only what is known of the network carries over.
    further = [seconds(lambda: GraphonLQR(lqr.system, Q=1).control(x)) for _ in range(repeats)]
    return Run(building, first, float(np.median(further)), products, inputs)


def cluster(quick: bool) -> None:
    n_nodes = 10_000 if quick else 1_000_000
    n_files = 2 if quick else 16
    repeats = 1 if quick else 3
    entries_per_file = 100 * n_nodes // n_files
    x = random_state(n_nodes, seed=0)

    def report(where: str, build: Callable[..., StepGraphon], files: list[Path]) -> Run:
        task = partial(time_controls, partial(build, files, n_nodes), x, repeats)
        peak, run = peak_resident_bytes(task)
        entries = f"{entries_per_file * len(files):,}"
        times = map(duration, (run.building, run.first, run.further))
        table_row(where, entries, *times, str(run.products), f"{peak / 1e6:,.0f} MB")
        return run

    print(f"{n_nodes:,} nodes, A = W − 0.5 (spectral). The first control finds the radius too.")
    if quick:  # a new process would spend longer on its imports than on the network
        print("The workers are threads of the client here, so its peak includes theirs.")
    table_row("", "entries", "build", "first", "control", "products", "client peak")
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{seed}.parquet") for seed in range(n_files)]
        with (
            LocalCluster(processes=not quick, **TWO_LOCAL_WORKERS) as workers,
            Client(workers) as client,
        ):
            sizes = {"n_edges": entries_per_file // 2, "n_nodes": n_nodes}
            client.gather(client.map(write_edges, files, range(n_files), **sizes))
            report("two workers", on_workers, files[: max(n_files // 4, 1)])
            spread = report("two workers", on_workers, files)
        whole = report("in memory", in_memory, files)
    ratio = spread.further / whole.further
    gap = np.linalg.norm(spread.inputs - whole.inputs) / np.linalg.norm(whole.inputs)
    print(f"On the workers a control takes {ratio:.1f} times as long. The two differ by {gap:.0e}.")

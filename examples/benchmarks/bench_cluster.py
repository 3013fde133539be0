"""Time one control on a network that two Dask workers hold, beside the same network in memory.

The network is a random edge list in Parquet files. The client's memory includes the scheduler's,
which runs in the same process. Run with --quick for a small version.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster
from scipy import sparse

from graphon_control import GraphonLQR, GraphonSystem, StepGraphon, W, show_progress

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

    seconds: tuple[float, float, float]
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


def timed(task: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = task()
    return time.perf_counter() - start, result


def run(build: Callable[..., StepGraphon], files: list[Path], n_nodes: int, repeats: int) -> Run:
    state = np.random.default_rng(0).standard_normal(n_nodes)
    building, network = timed(lambda: build(files, n_nodes))
    lqr = GraphonLQR(GraphonSystem(network, A=W - 0.5, coupling="spectral"), Q=1)
    first, inputs = timed(lambda: lqr.control(state))
    products = lqr.diagnostics.products
    # A new design each time, so that only what is known of the network carries over.
    further = [timed(lambda: GraphonLQR(lqr.system, Q=1).control(state))[0] for _ in range(repeats)]
    return Run((building, first, float(np.median(further))), products, inputs)


def with_peak_memory(*arguments: Any) -> tuple[Run, int]:
    """A run, and the most resident bytes of this process, sampled every 10 ms."""
    process, peak = psutil.Process(), 0
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, *arguments)
        while not running.done():
            peak = max(peak, process.memory_info().rss)
            wait([running], 0.01)
    return running.result(), peak


def report(where: str, n_entries: int, result: Run, peak: int) -> None:
    seconds = "".join(f"{part:>10.2f} s" for part in result.seconds)
    print(f"{where:<12}{n_entries:>12,}{seconds}{result.products:>10}{peak / 1e6:>12,.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="10⁶ entries, and workers in this process"
    )
    quick = parser.parse_args().quick
    n_nodes, n_files, repeats = (10_000, 2, 1) if quick else (1_000_000, 16, 3)
    n_entries = 100 * n_nodes
    show_progress(False)

    print(
        f"{n_nodes:,} nodes, A = W − 0.5 (spectral). The first control finds the spectral radius."
    )
    if quick:  # a new process would spend longer on its imports than on the network
        print("The workers are threads of the client here, so its peak includes theirs.")
    print(f"{'':<12}{'entries':>12}{'build':>12}{'first':>12}{'control':>12}", end="")
    print(f"{'products':>10}{'client peak':>15}")
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{seed}.parquet") for seed in range(n_files)]
        with (
            LocalCluster(processes=not quick, **TWO_LOCAL_WORKERS) as cluster,
            Client(cluster) as client,
        ):
            sizes = {"n_edges": n_entries // 2 // n_files, "n_nodes": n_nodes}
            client.gather(client.map(write_edges, files, range(n_files), **sizes))
            for count in (max(n_files // 4, 1), n_files):
                spread, peak = with_peak_memory(on_workers, files[:count], n_nodes, repeats)
                report("two workers", n_entries * count // n_files, spread, peak)
        whole, peak = with_peak_memory(in_memory, files, n_nodes, repeats)
        report("in memory", n_entries, whole, peak)
    ratio = spread.seconds[-1] / whole.seconds[-1]
    gap = np.linalg.norm(spread.inputs - whole.inputs) / np.linalg.norm(whole.inputs)
    print(f"On the workers a control takes {ratio:.1f} times as long. The two differ by {gap:.0e}.")


if __name__ == "__main__":
    main()

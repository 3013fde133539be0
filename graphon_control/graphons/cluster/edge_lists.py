"""Sort a partitioned list of edges into bands of rows, with no process holding them all.

A band receives every edge that starts or ends in it. It then has both directions of each of its
pairs, and can check or merge them by the rules for a matrix in memory.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from dask.delayed import Delayed, delayed
from scipy import sparse

from ...errors import InputError, warn
from ...support.checks import Array, index_type, quiet, real_array
from ...support.memory import require_memory
from ..labelled import report_missing_weight
from .chunks import Block, checked_entries, ranges_between
from .schedulers import active_scheduler

ENDS = ["source", "target"]
# A band has about this many entries. Merging their directions takes a worker some 0.5 GB.
BAND_ENTRIES = 4_000_000
# A short list has a band for each partition, up to this many, so that the workers share it.
MOST_SHORT_BANDS = 8
# Nodes that each partition reports, to give the bands equal shares of the edges.
SAMPLED_NODES = 512
# The solvers hold at least this many vectors.
LEAST_VECTORS = 4

# Sources, targets and weights.
Edges = tuple[Array, Array, Array]
# Checks a matrix in memory, and applies the options of StepGraphon to it.
Prepare = Callable[[sparse.coo_array], sparse.csr_array]


def edges_of_table(table: Any, weight: str | None) -> list[Delayed]:
    """A task for the `Edges` in each partition of a Dask DataFrame."""
    columns = list(table.columns)
    if not set(ENDS) <= set(columns):
        raise InputError(
            'A Dask DataFrame is a list of edges, with the columns "source" and "target", but this '
            f"one has {columns!r:.200}. Use its .rename(columns=...)."
        )
    if weight not in (*columns, "weight", None):
        raise InputError(f"weight={weight!r} is not among the columns, {columns!r:.200}.")
    if weight is not None and weight not in columns:
        numeric = table.select_dtypes("number").columns.difference(ENDS, sort=False)
        report_missing_weight(weight, list(map(repr, numeric)), InputError, warn)
    wanted = [*ENDS, weight] if weight is not None and weight in columns else ENDS
    return [delayed(_partition_edges)(partition) for partition in table[wanted].to_delayed()]


def edges_of_blocks(blocks: Sequence[Block]) -> list[Delayed]:
    """A task for the `Edges` in each chunk of a matrix."""
    return [delayed(_chunk_edges)(task, rows, columns) for rows, columns, task in blocks]


def bands(parts: Sequence[Delayed], size: int | None, prepare: Prepare) -> tuple[list[Block], int]:
    """The rows of the matrix, and its size, which by default ends at the last node listed."""
    surveys = active_scheduler().compute([delayed(_survey)(part) for part in parts])
    counts, samples = zip(*surveys)
    last = max(int(sample.max(initial=-1)) for sample in samples)
    starts_later = size is None and not any((sample == 0).any() for sample in samples)
    size = last + 1 if size is None else size
    if size == 0:
        raise InputError("The list has no edges. For nodes without any, pass nodes=range(n).")
    if last >= size:
        raise InputError(
            f"An edge ends at node {last:,}, but nodes has {size:,} labels. The sources and "
            "targets are positions in it, from 0."
        )
    require_memory(
        LEAST_VECTORS * size,
        f"A network whose last node is {size - 1:,}",
        "Number the nodes from 0, without gaps.",
    )
    if starts_later:
        warn(
            "No edge has the node 0, which is therefore isolated. If the list numbers its nodes "
            f"from 1, subtract 1 from both columns; or pass nodes=range({size}) to confirm it."
        )
    cuts = _even_cuts(counts, samples, size)
    rows = ranges_between(cuts)
    shares = [delayed(_shares)(part, cuts) for part in parts]
    tasks = [
        delayed(_band)([share[i] for share in shares], band, size, prepare)
        for i, band in enumerate(rows)
    ]
    return [Block(band, range(size), task) for band, task in zip(rows, tasks)], size


def _partition_edges(partition: pd.DataFrame) -> Edges:
    sources, targets = (_node_numbers(partition[end]) for end in ENDS)
    if partition.shape[1] == len(ENDS):
        return sources, targets, np.ones(len(partition))
    weights = partition.iloc[:, -1]
    if weights.hasnans:
        raise InputError(f"The column {weights.name!r} has missing or NaN weights. Replace them.")
    return sources, targets, real_array(weights.to_numpy(), f"The column {weights.name!r}")


def _node_numbers(column: pd.Series) -> Array:
    """A column of sources or targets, as integers from 0."""
    numbers = column.to_numpy()
    if column.empty:
        return np.empty(0, np.int32)
    if column.hasnans:
        raise InputError(f"The column {column.name!r} has missing nodes. Drop those edges.")
    if numbers.dtype.kind == "O" and pd.api.types.is_integer_dtype(column):  # nullable, in pandas 2
        numbers = column.to_numpy(np.int64)
    if numbers.dtype.kind not in "iu" or numbers.min() < 0:
        found = numbers.min() if numbers.dtype.kind in "iu" else f"the type {column.dtype}"
        raise InputError(
            f"The column {column.name!r} must number the nodes with integers from 0, but it has "
            f"{found}. Number them, and pass their names as nodes=."
        )
    return numbers.astype(np.int32) if index_type(numbers.max()) is np.int32 else numbers


@quiet
def _chunk_edges(chunk: Any, rows: range, columns: range) -> Edges:
    listed = sparse.coo_array(checked_entries(chunk, (len(rows), len(columns))), dtype=float)
    index = index_type(max(rows.stop, columns.stop))
    return (
        listed.row.astype(index) + rows.start,
        listed.col.astype(index) + columns.start,
        listed.data,
    )


def _survey(edges: Edges) -> tuple[int, Array]:
    """The number of ends of edges, and a sample of them that includes the first and last node."""
    ends = np.concatenate(edges[:2])
    if not len(ends):
        return 0, ends
    return len(ends), np.r_[
        np.random.default_rng(0).choice(ends, SAMPLED_NODES), ends.min(), ends.max()
    ]


def _even_cuts(counts: Sequence[int], samples: Sequence[Array], size: int) -> Array:
    """Rows from 0 to `size`, between which about equally many edges end."""
    if not any(counts):
        return np.array([0, size])
    n_bands = max(-(-sum(counts) // BAND_ENTRIES), min(len(counts), MOST_SHORT_BANDS))
    nodes = np.concatenate(samples).astype(np.int64)
    order = np.argsort(nodes, kind="stable")
    below = np.cumsum(np.repeat(counts, [len(sample) for sample in samples])[order])
    inner = nodes[order[np.searchsorted(below, np.linspace(0, below[-1], n_bands + 1)[1:-1])]]
    return np.unique(np.r_[0, inner, size])


def _shares(edges: Edges, cuts: Array) -> list[Edges]:
    """For each band, the edges that start or end in it."""
    narrow = np.min_scalar_type(len(cuts))  # NumPy sorts short integers in linear time
    start, end = (np.searchsorted(cuts[1:], nodes, "right").astype(narrow) for nodes in edges[:2])
    crossing = np.flatnonzero(start != end)
    band = np.r_[start, end[crossing]]
    order = np.r_[np.arange(len(start)), crossing][np.argsort(band, kind="stable")]
    groups = np.split(order, np.cumsum(np.bincount(band, minlength=len(cuts) - 1))[:-1])
    sources, targets, weights = edges
    return [(sources[group], targets[group], weights[group]) for group in groups]


@quiet
def _band(shares: Sequence[Edges], rows: range, size: int, prepare: Prepare) -> sparse.csr_array:
    """These rows of the matrix, from the band's share of every partition."""
    sources, targets, weights = map(np.concatenate, zip(*shares))
    matrix = prepare(sparse.coo_array((weights, (sources, targets)), (size, size)))
    return matrix[rows.start : rows.stop]

"""Products with a matrix whose dense or sparse chunks are the results of Dask tasks.

    y[rows] = Σ chunk @ x[columns], over the chunks that cover these rows.

The terms are added in a fixed order, so the bits do not depend on which worker ends first.
"""

import zlib
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import partial, reduce
from operator import add, attrgetter
from typing import Any, NamedTuple

import numpy as np
from dask.delayed import Delayed, delayed
from scipy import sparse

from ...errors import InputError
from ...support.checks import Array, quiet, real_array
from ...support.matrices import Entries
from ..entries import require_finite
from .schedulers import active_scheduler

# One task adds at most this many terms, which limits the vectors that a worker holds at once.
TERMS_PER_TASK = 8


class Block(NamedTuple):
    """A task whose result is the entries in these rows and columns."""

    rows: range
    columns: range
    task: Delayed


def blocks_of(array: Any) -> list[Block]:
    """The chunks of a Dask array."""
    rows, columns = (ranges_between(np.cumsum([0, *sizes])) for sizes in array.chunks)
    # Optimising would drop the futures of a persisted array, which keep its chunks alive.
    tasks = array.to_delayed(optimize_graph=False)
    return [Block(rows[i], columns[j], task) for (i, j), task in np.ndenumerate(tasks)]


def ranges_between(cuts: Array) -> list[range]:
    """The ranges from each cut to the next."""
    return [range(first, last) for first, last in zip(cuts, cuts[1:])]


def checked_entries(chunk: Any, shape: tuple[int, int]) -> Entries:
    """An array or a CSR array of finite numbers, which shares the chunk's memory if it can."""
    if np.shape(chunk) != shape:
        raise InputError(
            f"A chunk of the Dask array has the shape {np.shape(chunk)}, where its .chunks say "
            f"{shape}. Give each chunk its true shape when you build the array."
        )
    if hasattr(chunk, "to_scipy_sparse"):  # an array of the package `sparse`
        chunk = chunk.to_scipy_sparse()
    if not sparse.issparse(chunk):
        floats = real_array(chunk, "The adjacency matrix")
        require_finite(floats)
        return np.asarray(chunk) if chunk.dtype.itemsize < floats.itemsize else floats
    if chunk.format != "csr" or chunk.dtype != float:
        listed = chunk.tocoo()
        floats = real_array(listed.data, "The adjacency matrix")
        # Duplicates would overflow in a narrow integer type. True + True is True, as in SciPy.
        weights = listed.data if chunk.dtype == bool else floats
        chunk = sparse.csr_array((weights, (listed.row, listed.col)), shape, dtype=weights.dtype)
    require_finite(chunk.data.astype(float, copy=False))
    return sparse.csr_array(chunk, dtype=float)


class Chunk:
    """Checked entries, on a worker. Their `checksum` is None if they are all zero."""

    @quiet
    def __init__(self, chunk: Any, shape: tuple[int, int]) -> None:
        self.entries = checked_entries(chunk, shape)
        self.is_nonnegative = bool(self._arrays[0].min(initial=0) >= 0)
        self.checksum: int | None = None
        if self._arrays[0].any():
            self.checksum = 0
            for array in self._arrays:
                self.checksum = zlib.crc32(array.ravel(order="K").data, self.checksum)

    @property
    def _arrays(self) -> list[Array]:
        entries: Any = self.entries
        is_sparse = sparse.issparse(entries)
        return [entries.data, entries.indices, entries.indptr] if is_sparse else [entries]

    def __sizeof__(self) -> int:
        """Dask moves the smaller inputs of a task, and old versions take a CSR array for tiny."""
        return sum(array.nbytes for array in self._arrays)


class ChunkedMatrix:
    """A square matrix. Each scheduler computes its chunks once, and keeps them."""

    def __init__(self, blocks: Sequence[Block], size: int) -> None:
        self.shape = size, size
        self._places = [(rows, columns) for rows, columns, _ in blocks]
        self._tasks = [
            delayed(Chunk)(task, (len(rows), len(columns))) for rows, columns, task in blocks
        ]
        scheduler = active_scheduler()
        chunks = scheduler.keep(self._tasks)
        summary = delayed(attrgetter("checksum", "is_nonnegative"))
        self._checksums, signs = zip(*scheduler.compute([summary(chunk) for chunk in chunks]))
        self.is_nonnegative = all(signs)
        self._kept: dict[Hashable, Sequence[Any]] = {scheduler.name: chunks}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def multiply(self, x: Array, transposed: bool = False) -> Array:
        """The product with columns (n_nodes, batch), in one pass over the chunks."""
        scheduler = active_scheduler()
        if scheduler.name not in self._kept:
            self._kept.setdefault(scheduler.name, scheduler.keep(self._tasks))
        # For each range of rows, its terms: a chunk, its checksum, and which part of x it takes.
        terms: dict[range, list[tuple[Any, int, int]]] = defaultdict(list)
        inputs: dict[range, int] = {}  # each part of x is sent once, whatever needs it
        chunks = self._kept[scheduler.name]
        for place, chunk, checksum in zip(self._places, chunks, self._checksums):
            if checksum is not None:
                rows, columns = place[::-1] if transposed else place
                number = inputs.setdefault(columns, len(inputs))
                terms[rows].append((chunk, checksum, number))

        def tasks(vectors: Sequence[Any]) -> list[Delayed]:
            term = partial(delayed(_chunk_product), transposed)
            return [
                _total([term(chunk, checksum, vectors[i]) for chunk, checksum, i in row])
                for row in terms.values()
            ]

        product = np.zeros(x.shape)
        if terms and x.size:
            vectors = [np.ascontiguousarray(x[part.start : part.stop]) for part in inputs]
            for rows, part in zip(terms, scheduler.compute_with(vectors, tasks)):
                product[rows.start : rows.stop] = part
        return product


@quiet
def _chunk_product(transposed: bool, chunk: Chunk, checksum: int, x: Array) -> Array:
    """One term of a product, on a worker. `checksum` is the one that the chunk had at first."""
    if chunk.checksum != checksum:
        raise InputError(
            "A chunk of the network was computed again, as happens when a worker is lost, and its "
            "entries have changed. Seed any random numbers, leave the files as they are, and build "
            "the network again."
        )
    return (chunk.entries.T if transposed else chunk.entries) @ x


def _total(terms: list[Delayed]) -> Delayed:
    """A task for the sum, as a tree with at most `TERMS_PER_TASK` terms at each node."""
    while len(terms) > 1:
        groups = [
            terms[first : first + TERMS_PER_TASK] for first in range(0, len(terms), TERMS_PER_TASK)
        ]
        terms = [delayed(reduce)(add, group) for group in groups]
    return terms[0]

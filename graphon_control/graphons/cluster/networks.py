"""Turn a Dask array or a Dask DataFrame of edges into an operator."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...errors import InputError
from ...support.checks import Array
from ...support.products import ProductOperator
from ..entries import DIRECTION_REMEDY
from ..labelled import Labels, from_dataframe, labels_for
from ..linear_operators import is_symmetric
from .chunks import ChunkedMatrix, blocks_of
from .edge_lists import Prepare, bands, edges_of_blocks, edges_of_table


def from_dask_array(
    array: Any, labels: Labels | None, prepare: Prepare | None, directed: bool
) -> tuple[LinearOperator, Labels, bool]:
    """The operator, its labels, and whether it is symmetric.

    The chunks stay where they are, unless `prepare` has options to apply to the entries.
    """
    if np.isnan(array.shape).any():
        raise InputError(
            "The Dask array has chunks of unknown size. Call its .compute_chunk_sizes() first."
        )
    labels = labels_for(array.shape, labels)
    blocks = blocks_of(array)
    if prepare:
        blocks, _ = bands(edges_of_blocks(blocks), len(labels), prepare)
    return _operator(ChunkedMatrix(blocks, len(labels)), labels, directed)


def from_dask_table(
    table: Any, weight: str | None, labels: Labels | None, prepare: Prepare, directed: bool
) -> tuple[LinearOperator, Labels, bool]:
    """Likewise, for a list of edges."""
    size = None if labels is None else len(labels_for((len(labels),) * 2, labels))
    matrix = ChunkedMatrix(*bands(edges_of_table(table, weight), size, prepare))
    return _operator(matrix, labels_for(matrix.shape, labels), directed)


def from_square_dask_table(table: Any, labels: Labels | None) -> tuple[Array, Labels | None]:
    """The entries of a matrix, in memory. Dask sorts its rows, so the columns give the order."""
    frame = table.compute()
    if frame.index.dtype.kind == "i" and frame.index.has_duplicates:
        frame = frame.reset_index(drop=True)  # each partition has counted its rows from 0
    place = {str(name): i for i, name in enumerate(frame.columns)}
    if set(map(str, frame.index)) == place.keys():
        frame = frame.iloc[np.argsort([place[str(name)] for name in frame.index])]
    if labels is not None and list(frame.index) == list(frame.columns) == list(range(len(frame))):
        are_new_names = not set(labels) <= set(frame.columns)
        if are_new_names:
            return frame.to_numpy(), labels
    return from_dataframe(frame, labels)


def _operator(
    matrix: ChunkedMatrix, labels: Labels, directed: bool
) -> tuple[LinearOperator, Labels, bool]:
    """The operator, its labels, and whether it is symmetric. Unless `directed`, it must be."""
    symmetric = is_symmetric(matrix.multiply, len(labels))
    if not (symmetric or directed):
        raise InputError(
            "The Dask array is not symmetric in double precision: y·(Ax) differs from x·(Ay). "
            f"StepGraphon takes a choice. {DIRECTION_REMEDY}"
        )
    products = matrix.multiply, partial(matrix.multiply, transposed=not symmetric)
    operator = ProductOperator(matrix.shape, *products, is_nonnegative=matrix.is_nonnegative)
    return operator, labels, symmetric

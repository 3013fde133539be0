"""Turn whatever a user calls a network into a checked matrix of our own."""

import sys
from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError
from ..support.checks import frozen, one_of
from ..support.matrices import Entries
from .entries import (
    is_nearly_symmetric,
    own_copy,
    require_finite,
    require_symmetric,
    round_off_of,
    symmetrized,
    without_diagonal,
)
from .labelled import Labels, distinct_labels, from_dataframe, from_networkx, labels_for
from .linear_operators import from_products


class Assembled(NamedTuple):
    """A CSR array that the package built symmetric, with distinct labels. It needs no check."""

    matrix: Any


def as_adjacency(
    network: Any,
    weight: str | None,
    nodes: Iterable[Hashable] | None,
    symmetrize: str | None,
    self_loops: bool,
    directed: bool,
) -> tuple[Entries | LinearOperator, Labels, bool]:
    """Return a private array, CSR array or LinearOperator, its labels, and whether it is symmetric.

    Unless it is `directed`, it must be.
    """
    one_of(symmetrize, "symmetrize", (None, "mean", "max"))
    if not isinstance(weight, Hashable):
        raise InputError(f"weight must name one edge attribute, or be None, not {weight!r}.")
    labels: Labels | None = None
    if isinstance(network, Assembled) and isinstance(nodes, Sequence):
        labels = nodes
    elif nodes is not None:
        labels = distinct_labels(nodes)
    prepare = partial(_prepared, weight is not None, symmetrize, self_loops, directed)
    changes_entries = weight is None or symmetrize or not self_loops
    if isinstance(network, nx.Graph):
        network, labels = from_networkx(network, weight, labels)
    elif _is_dask_edge_list(network):
        from .cluster.networks import from_dask_table

        return from_dask_table(network, weight, labels, prepare, directed)
    elif weight not in ("weight", None):
        raise InputError(
            f"weight={weight!r} names an edge attribute, and a matrix has none. "
            "Leave it out to use the entries, or pass weight=None for 0/1 entries."
        )
    elif isinstance(network, pd.DataFrame):
        network, labels = from_dataframe(network, labels)
    elif _is_dask(network, "dataframe", "DataFrame"):
        from .cluster.networks import from_square_dask_table

        network, labels = from_square_dask_table(network, labels)

    if _is_dask(network, "array", "Array"):
        from .cluster.networks import from_dask_array

        return from_dask_array(network, labels, prepare if changes_entries else None, directed)
    if isinstance(network, LinearOperator):
        if changes_entries:
            raise InputError(
                "weight, symmetrize and self_loops need the entries, and an operator is used "
                "through products only. Apply them before you pass it."
            )
        labels = labels_for(network.shape, labels)
        operator, is_symmetric = from_products(network, directed)
        return operator, labels, is_symmetric

    return _from_entries(network, labels, weight is not None, symmetrize, self_loops, directed)


def _from_entries(
    network: Any,
    labels: Labels | None,
    weighted: bool,
    symmetrize: str | None,
    self_loops: bool,
    directed: bool,
) -> tuple[Entries, Labels, bool]:
    """`as_adjacency` for a dense or sparse matrix in memory."""
    assembled = isinstance(network, Assembled)
    matrix: Any = network.matrix if assembled else own_copy(network)
    labels = labels_for(matrix.shape, labels)
    entries = matrix.data if sparse.issparse(matrix) else matrix
    require_finite(entries)
    if not weighted:
        entries[...] = entries != 0
    is_symmetric = assembled or not directed or is_nearly_symmetric(matrix, round_off_of(network))
    if is_symmetric and not assembled:
        if symmetrize:
            matrix = symmetrized(matrix, symmetrize)
        else:
            matrix = require_symmetric(matrix, labels, round_off_of(network))
        if symmetrize and not weighted:
            matrix = (matrix != 0).astype(float)
    if not self_loops:
        matrix = without_diagonal(matrix)
    if sparse.issparse(matrix):
        for part in (matrix.data, matrix.indices, matrix.indptr):
            frozen(part)
        return matrix, labels, is_symmetric
    return frozen(matrix), labels, is_symmetric


def _is_dask(network: Any, module: str, name: str) -> bool:
    # Dask is optional, and whoever has one of its collections has imported it.
    return isinstance(network, getattr(sys.modules.get(f"dask.{module}"), name, ()))


def _is_dask_edge_list(network: Any) -> bool:
    """A square Dask DataFrame with no sources is a matrix, as one of pandas is."""
    return _is_dask(network, "dataframe", "DataFrame") and (
        "source" in network.columns or len(network) != len(network.columns)
    )


def _prepared(
    weighted: bool, symmetrize: str | None, self_loops: bool, directed: bool, part: sparse.coo_array
) -> sparse.csr_array:
    """Some of a network's edges, with the options applied. Dask's workers call this."""
    return _from_entries(part, None, weighted, symmetrize, self_loops, directed)[0]

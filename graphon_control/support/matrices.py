"""Arithmetic on matrices of the whole network, which stay sparse or else stay unevaluated."""

from collections.abc import Iterator
from functools import partial, reduce
from operator import add
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .checks import Array
from .products import ProductOperator

# A matrix whose entries can be read.
Entries: TypeAlias = Array | sparse.csr_array
# A LinearOperator stands in where the entries are unknown, or would not fit. It has `@` on columns
# and `.T`.
NetworkMatrix: TypeAlias = sparse.csr_array | LinearOperator

# A product is formed if it takes at most so many multiplications, or so many times its factors'
# entries. Entries let a solver factorise and precondition; past this they cost more than they give.
CHEAP_PRODUCT = 3e7
MOST_FILL = 3
# A dense matrix with so few states is formed in well under a second, and its entries give the
# solvers their factors.
FEW_STATES = 500
# Stacks of small blocks are made this many entries at a time.
BATCH_ENTRIES = 4_000_000


def to_dense(matrix: NetworkMatrix | Array) -> Array:
    """The entries of a sparse matrix, an operator or an array."""
    if isinstance(matrix, np.ndarray):
        return matrix
    return matrix.toarray() if sparse.issparse(matrix) else matrix @ np.eye(matrix.shape[1])


def formed(matrix: NetworkMatrix) -> NetworkMatrix:
    """The entries of an operator with few rows or few columns; any other matrix as it is."""
    rows, columns = matrix.shape
    if sparse.issparse(matrix) or min(rows, columns) > FEW_STATES or rows * columns > BATCH_ENTRIES:
        return matrix
    return sparse.csr_array(to_dense(matrix) if columns <= rows else to_dense(matrix.T).T)


def is_dominant(weight: NetworkMatrix) -> bool:
    """Whether the diagonal clearly outweighs the rest of each row, so that no state is costless."""
    if not sparse.issparse(weight):
        return False
    return bool((2 * weight.diagonal() > 1.01 * abs(weight).sum(axis=1)).all())


def total(terms: list[NetworkMatrix]) -> NetworkMatrix:
    """The sum."""
    if all(map(sparse.issparse, terms)):
        return reduce(add, terms)
    return reduce(add, map(aslinearoperator, terms))


def product(left: NetworkMatrix, right: NetworkMatrix) -> NetworkMatrix:
    """left @ right."""
    if sparse.issparse(left) and sparse.issparse(right):
        work = np.diff(right.indptr)[left.indices].sum(dtype=float)
        if work <= max(CHEAP_PRODUCT, MOST_FILL * (left.nnz + right.nnz)):
            return left @ right
    return aslinearoperator(left) @ aslinearoperator(right)


def transposed(matrix: NetworkMatrix) -> NetworkMatrix:
    return sparse.csr_array(matrix.T) if sparse.issparse(matrix) else matrix.T


def kron(network: NetworkMatrix, node: Array) -> NetworkMatrix:
    """The Kronecker product with a small dense matrix."""
    if node.size == 1:
        return network if node.item() == 1 else network * node.item()
    if sparse.issparse(network):
        return sparse.csr_array(sparse.kron(network, sparse.coo_array(node), format="csr"))
    shape = network.shape[0] * node.shape[0], network.shape[1] * node.shape[1]
    return ProductOperator(
        shape, partial(_kron_times, network, node), partial(_kron_times, network.T, node.T)
    )


def _kron_times(network: LinearOperator, node: Array, x: Array) -> Array:
    size = network.shape[1]
    columns = x.shape[1]
    mixed = node @ x.reshape(size, node.shape[1], columns)
    return (network @ mixed.reshape(size, -1)).reshape(-1, columns)


def block_diagonal(blocks: Array) -> sparse.csr_array:
    """From blocks (n_nodes, rows, columns)."""
    steps = np.arange(len(blocks) + 1, dtype=np.int32)
    matrix = sparse.bsr_array((blocks, steps[:-1], steps)).tocsr(copy=True)
    matrix.eliminate_zeros()
    return matrix


def entries_of(nodes: Array, width: int) -> Array:
    """Where the signals of these nodes stand in a node-major vector."""
    return (nodes[:, None] * width + np.arange(width)).ravel()


def chosen(matrix: NetworkMatrix, rows: Array | None, columns: Array | None) -> NetworkMatrix:
    """These rows and columns, in this order; None takes all."""
    if sparse.issparse(matrix):
        matrix = matrix if rows is None else matrix[rows]
        return matrix if columns is None else matrix[:, columns]
    height, width = matrix.shape
    if rows is not None:
        matrix = product(sparse.eye_array(height, format="csr")[rows], matrix)
    if columns is not None:
        matrix = product(matrix, sparse.eye_array(width, format="csr")[:, columns])
    return matrix


def composed(left: Any, right: Any) -> NetworkMatrix | Array:
    """left @ right for arrays too. It has entries if both have, and it is no larger than they."""
    arrays = [each for each in (left, right) if isinstance(each, np.ndarray)]
    has_entries = not any(isinstance(each, LinearOperator) for each in (left, right))
    if has_entries and left.shape[0] * right.shape[1] <= MOST_FILL * sum(a.size for a in arrays):
        return left @ right
    return product(left, right)


def in_blocks(rows: list[list[Any]]) -> NetworkMatrix:
    """The matrix with these blocks, unevaluated unless all are sparse. None stands for zero."""
    if all(block is None or sparse.issparse(block) for row in rows for block in row):
        return sparse.csr_array(sparse.bmat(rows, format="csr"))
    heights = [next(block.shape[0] for block in row if block is not None) for row in rows]
    columns = [list(column) for column in zip(*rows)]
    widths = [next(block.shape[1] for block in column if block is not None) for column in columns]
    products = partial(_times, rows, widths, False), partial(_times, columns, heights, True)
    return ProductOperator((sum(heights), sum(widths)), *products)


def _times(rows: list[list[Any]], widths: list[int], flipped: bool, x: Array) -> Array:
    parts = np.split(x, np.cumsum(widths)[:-1])
    return np.vstack(
        [
            sum((m.T if flipped else m) @ part for m, part in zip(row, parts) if m is not None)
            for row in rows
        ]
    )


def led_to(links: sparse.csr_array, sources: Array) -> Array:
    """A mask of the states to which a path leads from those in the mask `sources`.

    An entry (i, j) of `links` leads from j to i, as in the matrix of the dynamics.
    """
    size = len(sources)
    # One more vertex, the last, stands for all sources.
    edges = sparse.vstack([links.T != 0, sparse.csr_array(sources[None])], format="csr")
    edges.resize(size + 1, size + 1)
    reached = np.zeros(size + 1, dtype=bool)
    reached[breadth_first_order(edges, size, return_predecessors=False)] = True
    return reached[:size]


def diagonal_blocks(matrix: sparse.csr_array, rows: Array) -> Iterator[tuple[Array, Array]]:
    """In batches: some of the `rows` (blocks, size), and the dense blocks on them."""
    size = rows.shape[1]
    for batch in np.array_split(rows, min(len(rows), 1 + rows.size * size // BATCH_ENTRIES)):
        part = matrix[batch.ravel()][:, batch.ravel()].tocoo()
        blocks = np.zeros((batch.size, size))
        inside = part.row // size == part.col // size
        np.add.at(blocks, (part.row[inside], part.col[inside] % size), part.data[inside])
        yield batch, blocks.reshape(-1, size, size)


def rows_by_size(labels: Array, chosen: Array) -> Iterator[Array]:
    """The rows (groups, size) of the chosen groups, for each size of group in turn."""
    rows = np.flatnonzero(chosen[labels])
    rows = rows[np.argsort(labels[rows], kind="stable")]
    sizes = np.bincount(labels)[labels[rows]]
    return (rows[sizes == size].reshape(-1, size) for size in np.unique(sizes))


def agree(left: NetworkMatrix, right: NetworkMatrix, share: float = 1e-12) -> bool:
    """Whether the products of two matrices with a random vector differ by round-off only."""
    probe = np.random.default_rng(0).standard_normal((left.shape[1], 1))
    image = left @ probe
    return bool(np.linalg.norm(image - right @ probe) <= share * np.linalg.norm(image))

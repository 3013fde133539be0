"""Arithmetic on matrices of the whole network, which stay sparse or else stay unevaluated."""

from functools import partial, reduce
from operator import add
from typing import TypeAlias

import numpy as np
from scipy import sparse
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
CHEAP_PRODUCT, MOST_FILL = 3e7, 3


def to_dense(matrix: NetworkMatrix | Array) -> Array:
    """The entries of a sparse matrix, an operator or an array."""
    if isinstance(matrix, np.ndarray):
        return matrix
    return matrix.toarray() if sparse.issparse(matrix) else matrix @ np.eye(matrix.shape[1])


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
    size, columns = network.shape[1], x.shape[1]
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

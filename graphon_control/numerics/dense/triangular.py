"""The diagonal blocks of matrices that are block triangular in some order of their rows.

A platoon in which each car hears only those ahead has such a matrix, with one block repeated.
Round-off in the whole matrix would move an eigenvalue that n cars share by about its n-th root.
"""

from graphlib import TopologicalSorter

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...support.checks import Array
from ...support.matrices import rows_by_size


def irreducible_blocks(pattern: Array) -> list[Array]:
    """The rows (blocks, size) that lead to each other through nonzero entries, for each size."""
    count, labels = connected_components(sparse.csr_array(pattern), connection="strong")
    return list(rows_by_size(labels, np.ones(count, dtype=bool)))


def triangular_order(pattern: Array) -> Array:
    """An order of the rows in which the matrix is block upper triangular."""
    count, labels = connected_components(sparse.csr_array(pattern), connection="strong")
    rows, columns = (labels[each] for each in np.nonzero(pattern))
    links = sparse.csr_array((rows != columns, (columns, rows)), (count, count))
    links.eliminate_zeros()
    earlier = np.split(links.indices, links.indptr[1:-1])
    order = TopologicalSorter(dict(enumerate(map(np.ndarray.tolist, earlier)))).static_order()
    return np.argsort(np.argsort(list(order))[labels], kind="stable")


def eigenvalues(matrices: Array) -> Array:
    """Those of a stack, (k, n), block by block."""
    blocks = irreducible_blocks(abs(matrices).max(axis=0))
    found = [np.linalg.eigvals(matrices[:, rows[:, :, None], rows[:, None]]) for rows in blocks]
    return np.concatenate([each.reshape(len(matrices), -1) for each in found], axis=1)

import numpy as np
import pytest
from scipy import sparse

from graphon_control.readers.mirroring import mirrored


@pytest.mark.parametrize("size, count", [(1, 3), (5, 0), (256, 90_000), (700_000, 150_000)])
@pytest.mark.parametrize("weighted", [False, True])
def test_mirroring_equals_scipys_sum_with_the_transpose(size, count, weighted):
    rng = np.random.default_rng(0)
    sources, targets = (size * rng.random((2, count)) ** 3).astype(np.int32)
    weights = rng.integers(1, 9, count).astype(float) if weighted else np.ones(count)
    laid = mirrored(sources, targets, weights if weighted else None, size)
    forth = sparse.csr_array((weights, (sources, targets)), shape=(size, size))
    total = sparse.csr_array((laid.weights, laid.indices, laid.indptr), forth.shape)
    assert total.has_sorted_indices
    assert not (total - forth - forth.T).count_nonzero()
    assert 2 * count - (~laid.is_first).sum() == (forth + forth.T).nnz
    assert 2 * laid.is_mirror.sum() == len(laid.shared)

import numpy as np
import pytest
from scipy import sparse

from graphon_control.readers import mirroring

SHAPES = [(1, 3), (5, 0), (256, 90_000), (1025, 7), (700_000, 300_000), (3_000_000, 40)]


@pytest.mark.parametrize("size, count", SHAPES)
@pytest.mark.parametrize(("weighted", "entry_bits"), [(False, 63), (True, 63), (True, 49)])
def test_mirroring_equals_scipys_sum_with_the_transpose(
    monkeypatch, size, count, weighted, entry_bits
):
    monkeypatch.setattr(mirroring, "ENTRY_BITS", entry_bits)  # fewer bits make more bands
    rng = np.random.default_rng(0)
    sources, targets = (size * rng.random((2, count)) ** 3).astype(np.int32)
    weights = rng.integers(1, 9, count).astype(float) if weighted else np.ones(count)

    def listed(band):
        chosen = band.keys & 1 == 0
        return np.array([band.weights[chosen], *band.pairs(chosen)])

    total, bands = mirroring.mirrored(sources, targets, weights if weighted else None, size, listed)
    forth = sparse.csr_array((weights, (sources, targets)), shape=(size, size))
    assert total.has_sorted_indices
    assert not (total - forth - forth.T).count_nonzero()
    order = np.lexsort([targets, sources])
    assert np.array_equal(np.hstack(bands), np.array([weights, sources, targets])[:, order])


def test_rows_that_overflow_an_entry_keep_their_place():
    size, count = 2**23 + 5, 2**17
    rng = np.random.default_rng(0)
    sources, targets = rng.integers(0, size, (2, count), dtype=np.int32)
    weights = rng.random(count)
    total, _ = mirroring.mirrored(sources, targets, weights, size, lambda band: None)
    forth = sparse.csr_array((weights, (sources, targets)), shape=(size, size))
    assert not (total - forth - forth.T).count_nonzero()

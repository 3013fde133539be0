"""The spectral radius of a directed network that is known by its products."""

import numpy as np
import pytest
from scipy import sparse

from graphon_control import AccuracyWarning, InputError
from graphon_control.graphons.spectral_radius import spectral_radius
from graphon_control.numerics.choice import Path
from graphon_control.support.products import ProductOperator

SIZE = 300
ENDS = np.random.default_rng(0).integers(SIZE, size=(2, 8 * SIZE))
ARCS = sparse.csr_array((np.ones(8 * SIZE), tuple(ENDS)), (SIZE, SIZE))
ACYCLIC = sparse.triu(ARCS, 1)


def by_products(matrix, is_nonnegative):
    return ProductOperator(matrix.shape, matrix.dot, matrix.T.dot, is_nonnegative=is_nonnegative)


@pytest.fixture
def too_large_for_entries(without):
    without(Path.DENSE)


@pytest.mark.parametrize("sign, is_nonnegative", [(1, True), (1, False), (-1, False)])
def test_a_root_that_stands_apart(sign, is_nonnegative, too_large_for_entries):
    exact = abs(np.linalg.eigvals(ARCS.toarray())).max()
    radius = spectral_radius(by_products(sign * ARCS, is_nonnegative))
    assert radius == pytest.approx(exact, rel=1e-12)


def test_a_ring_has_equal_sums(too_large_for_entries):
    ring = sparse.diags_array([2.0, 2.0], offsets=[1, 1 - SIZE], shape=(SIZE, SIZE))
    assert spectral_radius(by_products(ring, True)) == 2


@pytest.mark.parametrize("size", [100, SIZE])
def test_a_chain_that_is_stronger_one_way(size):
    chain = sparse.diags_array([1, 0.5], offsets=[1, -1], shape=(size, size))
    exact = np.sqrt(2) * np.cos(np.pi / (size + 1))
    assert spectral_radius(by_products(chain, False)) == pytest.approx(exact, rel=1e-12)


def test_a_network_without_cycles_is_refused(too_large_for_entries):
    with pytest.raises(InputError, match="no cycle"):
        spectral_radius(by_products(ACYCLIC, True))


def test_an_eigenvalue_made_by_round_off_draws_a_warning(too_large_for_entries):
    with pytest.warns(AccuracyWarning, match="do not confirm"):
        spectral_radius(by_products(ACYCLIC + 0.1 * sparse.eye_array(SIZE), True))

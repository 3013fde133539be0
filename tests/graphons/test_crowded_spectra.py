"""coupling="spectral" where the extreme eigenvalues lie close together, against exact spectra."""

import pickle

import numpy as np
import pytest
from scipy import linalg, sparse

from graphon_control.graphons import crowded_spectrum
from graphon_control.graphons.couplings import coupled
from graphon_control.graphons.spectral_radius import spectral_radius
from graphon_control.numerics.spectral.operators import Matrix

SIZE = 5000


class Counted(Matrix):
    products = 0

    def multiply(self, x):
        self.products += 1
        return super().multiply(x)


def path(weights, loops=0.0):
    """The matrix and its extreme eigenvalues, by bisection."""
    size = len(weights) + 1
    loops = np.full(size, loops)
    ends = [linalg.eigh_tridiagonal(loops, weights, True, "i", (i, i))[0] for i in (0, size - 1)]
    return sparse.diags([weights, loops, weights], [-1, 0, 1]), np.array(ends)


def lattice(side):
    (across, first), (down, second) = path(np.ones(side - 1)), path(np.resize([1.0, 2, 4], 9))
    return sparse.kronsum(across, down), first + second


def nearly_twins(difference):
    matrix, ends = path(np.resize([1.0, 2, 4], 600))
    return sparse.block_diag([matrix, matrix * (1 + difference)]), ends * (1 + difference)


CASES = {
    "path": lambda: path(np.ones(SIZE)),
    "periodic weights": lambda: path(np.resize([1.0, 2, 4], SIZE)),
    "graded weights": lambda: path(np.linspace(1e-9, 2e-9, SIZE)),
    "negative weights": lambda: path(-np.ones(SIZE)),
    "random signs": lambda: path(np.random.default_rng(0).choice([-1.0, 1], SIZE)),
    "the low end is the larger": lambda: path(np.resize([1.0, 2, 4], SIZE), -1e-9),
    "heavy self-loops": lambda: path(np.ones(SIZE), 1e4),
    "strip": lambda: lattice(1000),
    "twins": lambda: nearly_twins(0),
    "nearly twins": lambda: nearly_twins(1e-11),
}


def radius_and_products(matrix):
    operator = Counted(sparse.csr_array(matrix))
    scaled = pickle.loads(pickle.dumps(coupled(operator, "spectral")))
    assert scaled.matrix().max() == coupled(operator, "spectral").matrix().max()
    return abs(operator.matrix()).max() / abs(scaled.matrix()).max(), operator.products


@pytest.mark.parametrize("case", CASES)
def test_the_radius_is_exact_in_few_products(case):
    matrix, ends = CASES[case]()
    radius, products = radius_and_products(matrix)
    assert radius == pytest.approx(abs(ends).max(), rel=1e-13, abs=0)
    assert products < 250


def test_a_shift_inside_the_spectrum_is_noticed(monkeypatch):
    monkeypatch.setattr(crowded_spectrum, "CHANGES_ABOVE", 1.5)
    matrix, ends = CASES["periodic weights"]()
    top = crowded_spectrum._top(sparse.csr_array(matrix), ends[1] - 1e-3, 1e-4, 6.0)
    assert top == pytest.approx(ends[1], rel=1e-13, abs=0)


def test_a_random_graph_is_not_factorised(monkeypatch):
    monkeypatch.delattr(crowded_spectrum, "shifted_factors")
    rng = np.random.default_rng(0)
    links = rng.choice([-1.0, 1], 3 * SIZE), rng.integers(SIZE, size=(2, 3 * SIZE))
    matrix = sparse.coo_array(links, shape=(SIZE, SIZE))
    alone = Counted(sparse.csr_array(matrix + matrix.T))
    radius, products = radius_and_products(alone.matrix())
    assert radius == pytest.approx(alone.probe.spectral_radius(), rel=1e-15)
    assert products == alone.products + 1  # for the mean degree


@pytest.mark.parametrize("size, forwards", [(3, 2), (150, 2), (300, 2), (300, 100), (SIZE, 1.2)])
@pytest.mark.parametrize("width", [1, 3])
def test_a_chain_that_is_stronger_one_way(size, forwards, width):
    chain = sparse.diags([forwards, 1.0], [-1, 1], shape=(size, size))
    matrix = sparse.csr_array(sparse.kronsum(chain, np.eye(width, k=1) + np.eye(width, k=-1)))
    exact = 2 * np.sqrt(forwards) * np.cos(np.pi / (size + 1)) + 2 * np.cos(np.pi / (width + 1))
    assert spectral_radius(matrix) == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize("size", [2, 100, SIZE])
def test_directed_rings_with_weights(size):
    """A ring's radius is the geometric mean of its weights."""
    weights, nodes = np.random.default_rng(0).uniform(0.5, 1.5, size), np.arange(size)
    ring = sparse.csr_array((weights, (nodes, np.roll(nodes, 1))))
    for matrix in (ring, sparse.csr_array(sparse.block_diag([ring / 2, ring]))):
        assert spectral_radius(matrix) == pytest.approx(np.exp(np.log(weights).mean()), rel=1e-13)

"""The predicted fill of a factorisation, against SuperLU's own."""

import networkx as nx
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, splu

from graphon_control.numerics.sparse.factorisation import (
    affordable_fill,
    factorisation_fits,
    predicted_fill,
)

GRAPHS = {
    "path": (lambda: nx.path_graph(5000), True),
    "star": (lambda: nx.star_graph(5000), True),
    "tree": (lambda: nx.balanced_tree(3, 7), True),
    "no edges": (lambda: nx.empty_graph(2000), True),
    "mesh": (lambda: nx.grid_2d_graph(90, 90), True),
    "random": (lambda: nx.gnm_random_graph(2500, 12_500, seed=0, directed=True), False),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_the_prediction_is_near_the_true_fill(name):
    build, fits = GRAPHS[name]
    adjacency = sparse.csr_array(nx.to_scipy_sparse_array(build(), dtype=float))
    size = adjacency.shape[0]
    shifted = sparse.csc_matrix(adjacency + size * sparse.identity(size))
    factors = splu(shifted, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    assert 0.5 < predicted_fill(adjacency) / (factors.L.nnz + factors.U.nnz - size) < 5
    assert factorisation_fits(adjacency) == fits


def test_nodes_with_several_states_are_judged_by_their_network():
    tree = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(3000, 1, seed=0), dtype=float)
    plant = sparse.csr_array(sparse.kron(tree + sparse.identity(3000), [[1] * 4] * 4))
    factors = splu(sparse.csc_matrix(plant + 1e4 * sparse.identity(12_000)), "MMD_AT_PLUS_A")
    assert 0.5 < affordable_fill(plant, block=4) / (factors.L.nnz + factors.U.nnz) < 2


def test_an_operator_cannot_be_factorised():
    assert not factorisation_fits(aslinearoperator(sparse.identity(3)))

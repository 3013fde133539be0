"""DataFrames, sparse formats and operators mean here what they mean in their own libraries."""

import io
import pickle
import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.compare import assert_close
from scipy import ndimage, sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import graphon_control
from graphon_control import GraphonLQR, GraphonSystem, InputError, StepGraphon, W, graphons

SIZE = 30
RING = nx.to_numpy_array(nx.cycle_graph(SIZE))


def entries(network):
    graphon = StepGraphon(network)
    return graphon.adjacency @ np.eye(graphon.n_nodes)


def crosstab(sources, targets):
    return pd.crosstab(pd.Series(sources), pd.Series(targets))


@pytest.mark.parametrize(
    "frame",
    [
        crosstab([0, 1, 2], [1, 2, 3]),
        crosstab([0, 1, 2], [3, 4, 5]),
        crosstab([0, 1, 2], list("abc")),
        crosstab([0, 1, 2], [1, 1, 0]),
        pd.read_csv(io.StringIO(crosstab([0, 1, 2], [1, 2, 3]).to_csv()), index_col=0),
        pd.DataFrame(np.eye(3), index=[0, 1, 2], columns=[1, 2, 3]),
    ],
)
def test_rows_called_0_1_2_are_not_renamed_after_the_columns(frame):
    with pytest.raises(InputError, match="no such.*reindex"):
        StepGraphon(frame)


def test_the_remedy_for_a_crosstab_works():
    frame = crosstab([0, 1, 2], [1, 2, 3]).reindex(index=range(4), columns=range(4), fill_value=0)
    network = StepGraphon(frame, symmetrize="max")
    assert_close(network.adjacency, nx.to_numpy_array(nx.path_graph(4)), 0)


@pytest.mark.parametrize("columns", [["a", "b"], [1, 2], ["1", "0"]])
def test_a_default_index_takes_the_labels_of_the_columns(columns):
    assert StepGraphon(pd.DataFrame(np.eye(2), columns=columns)).nodes == tuple(columns)


def test_headers_read_as_text_are_matched_in_any_order():
    frame = pd.DataFrame([[2, 0], [0, 2]], index=[0, 1], columns=["1", "0"])
    assert entries(frame).tolist() == [[0, 2], [2, 0]]


def doubled_edge(form, value):
    """Each direction of one edge, stored twice."""
    data, others, starts = np.full(4, value), [1, 1, 0, 0], [0, 2, 4]
    if form in (sparse.coo_array, sparse.coo_matrix):
        return form((data, ([0, 0, 1, 1], others)))
    return form((data[:, None, None] if form is sparse.bsr_array else data, others, starts))


@pytest.mark.parametrize(
    "form",
    [sparse.coo_array, sparse.coo_matrix, sparse.csr_array, sparse.csc_array, sparse.bsr_array],
)
@pytest.mark.parametrize("value, total", [(True, 1), (np.int8(100), 200), (np.uint8(128), 256)])
def test_duplicates_add_as_in_scipy_but_never_overflow(form, value, total):
    matrix = doubled_edge(form, value)
    assert entries(matrix).tolist() == [[0, total], [total, 0]]
    assert matrix.data.size == 4


@pytest.mark.parametrize("format", ["lil", "dok", "dia"])
def test_formats_without_duplicates(format):
    assert_close(entries(sparse.coo_array(RING.astype(bool)).asformat(format)), RING, 0)


@pytest.mark.parametrize("normed", [False, True])
def test_scipys_laplacian_operator(normed):
    adjacency = nx.to_scipy_sparse_array(nx.karate_club_graph(), dtype=float)
    x = np.random.default_rng(0).standard_normal(34)
    by_products, by_entries = (
        GraphonLQR(
            GraphonSystem(laplacian(adjacency, normed, form=form), -W, coupling="adjacency"), 1
        )
        for form in ("lo", "array")
    )
    assert_close(by_products.control(x), by_entries.control(x), 1e-9)


def test_trying_an_operator_fills_no_square_array():
    size = 4000
    ring = nx.to_scipy_sparse_array(nx.cycle_graph(size), dtype=float)
    scale = np.full(size, 2.0)

    def flat(x):
        return scale * (ring @ x)

    for operator in (
        laplacian(ring, form="lo"),
        -laplacian(ring, normed=True, form="lo"),
        LinearOperator(ring.shape, flat, dtype=float),
        LinearOperator(ring.shape, flat, matmat=lambda x: 2 * (ring @ x), dtype=float),
    ):
        tracemalloc.start()
        StepGraphon(operator)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < size**2


def test_a_block_costs_one_matmat():
    shapes = []

    def multiply(x):
        shapes.append(x.shape)
        return RING @ x

    network = StepGraphon(LinearOperator(RING.shape, multiply, matmat=multiply, dtype=float))
    shapes.clear()
    assert_close(network.adjacency @ np.eye(SIZE), RING, 0)
    assert shapes == [(SIZE, SIZE)]


def roll(x):
    return np.roll(x, 1) + np.roll(x, -1)


def along_last_axis(x):
    return ndimage.convolve1d(x, [1, 0, 1], mode="wrap")


@pytest.mark.parametrize(
    "matvec, matmat",
    [
        (roll, roll),
        (along_last_axis, None),
        (along_last_axis, along_last_axis),
        (lambda x: (RING * x).sum(axis=1), None),
        (roll, lambda x: 2 * RING @ x),
        (roll, lambda x: (RING @ x).T),
    ],
)
def test_a_matmat_that_means_something_else_is_not_used(matvec, matmat):
    operator = LinearOperator(RING.shape, matvec, matmat=matmat, dtype=float)
    assert_close(entries(operator), RING, 0)
    assert_close(entries(operator + aslinearoperator(RING)), 2 * RING, 0)


@pytest.mark.parametrize("operator", [aslinearoperator(RING), LinearOperator(RING.shape, roll)])
def test_a_network_pickles_if_its_operator_does(operator):
    copy = pickle.loads(pickle.dumps(StepGraphon(operator)))
    assert_close(copy.adjacency @ np.eye(SIZE), RING, 0)


def test_asymmetry_raises_an_exported_error():
    with pytest.raises(InputError) as caught:
        StepGraphon([[0, 1], [0, 0]])
    assert caught.type.__name__ in graphon_control.__all__


def test_a_block_model_takes_single_precision_weights():
    weights = np.float32([[0.7, 0.1], [0.1, 0.5]])
    weights[0, 1] = np.nextafter(weights[0, 1], np.float32(1))
    expected = np.linalg.eigvalsh([[0.35, 0.05], [0.05, 0.25]])[::-1]
    assert graphons.block_model(weights).spectrum().eigenvalues == pytest.approx(expected, 1e-6)
    with pytest.raises(InputError, match="symmetric"):
        graphons.block_model(weights.astype(float))

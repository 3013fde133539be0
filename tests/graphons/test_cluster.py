"""Dask arrays and edge lists: in this process, and on a cluster of local processes."""

import logging
import multiprocessing
import os
import pickle
import re
from pathlib import Path

import control
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster, get_task_stream
from distributed.utils import get_mp_context
from helpers.compare import assert_close
from helpers.references import laplacian
from scipy import sparse

from graphon_control import (
    AsymmetryError,
    GraphonError,
    GraphonLQR,
    GraphonSystem,
    GraphonWarning,
    InputError,
    StepGraphon,
    W,
)
from graphon_control.graphons.cluster import edge_lists, schedulers
from graphon_control.graphons.cluster.chunks import ChunkedMatrix
from graphon_control.graphons.spectral_radius import spectral_radius

SIZE = 60
RANDOM = np.random.default_rng(0)
ARCS = RANDOM.integers(1, 4, (SIZE, SIZE)) * (RANDOM.random((SIZE, SIZE)) < 0.1)
ARCS[:10, 40:] = ARCS[40:, :10] = 0
MATRIX = ARCS + ARCS.T
STATES = RANDOM.standard_normal((SIZE, 3))
ROWS, GRID = ((25, 35), (SIZE,)), ((10, 0, 37, 13), (40, 1, 19))
LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "threads_per_worker": 1,
    "dashboard_address": None,
    "worker_dashboard_address": None,
    "silence_logs": logging.CRITICAL,
    # Even with no dashboard the scheduler serves HTTP, by default on a fixed port.
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


def chunked(matrix, chunks=ROWS, convert=sparse.csr_array):
    return da.from_array(matrix, chunks).map_blocks(convert, meta=np.empty((0, 0)))


def listed(edges, npartitions=3):
    return dd.from_pandas(pd.DataFrame(edges), npartitions=npartitions)


def entries(network):
    return network.adjacency @ np.eye(network.n_nodes)


def regulator(network, coupling="adjacency"):
    system = GraphonSystem(network, A=0.02 * W - 2, coupling=coupling)
    return GraphonLQR(system, Q=1, method="matrix-free")


def classical_inputs(coupling_matrix):
    identity = np.eye(SIZE)
    return -control.lqr(0.02 * coupling_matrix - 2 * identity, *[identity] * 3)[0] @ STATES


@pytest.mark.parametrize(
    "convert, dtype, chunks",
    [
        (sparse.csr_array, float, ROWS),
        (sparse.csr_matrix, np.float32, GRID),
        (sparse.csc_array, np.uint8, GRID),
        (sparse.csc_matrix, float, ROWS[::-1]),
        (sparse.coo_matrix, bool, ROWS),
        (sparse.lil_array, int, ROWS),
        (np.asarray, np.int8, GRID),
        (np.asfortranarray, float, (SIZE, 6)),
        (sparse.coo_array, np.longdouble, GRID),
    ],
)
def test_any_chunks_multiply_as_their_matrix(convert, dtype, chunks):
    arcs = ARCS.astype(dtype)
    network = StepGraphon(chunked(arcs, chunks, convert), directed="listens")
    assert_close(network.adjacency @ STATES, arcs.astype(float) @ STATES, 1e-14)
    assert_close(network.adjacency.T @ STATES, arcs.astype(float).T @ STATES, 1e-14)


@pytest.mark.parametrize("weight, total", [(np.int8(100), 200), (True, 1)])
def test_repeats_in_a_chunk_add_as_in_memory(weight, total):
    chunk = sparse.coo_array(([weight] * 2, ([0, 0], [0, 0])), (1, 1))
    assert entries(StepGraphon(da.from_delayed(dask.delayed(chunk), (1, 1), float))) == total


@pytest.mark.parametrize(
    "options",
    [
        {"symmetrize": "max"},
        {"symmetrize": "mean", "self_loops": False},
        {"directed": "drives", "self_loops": False},
        {"symmetrize": "mean", "weight": None},
    ],
)
def test_options_mean_what_they_do_in_memory(options):
    random = np.random.default_rng(1)
    source, target = random.integers(SIZE - 5, size=(2, 900))  # with repeats, loops and both ways
    weight = random.choice([-3.5, 1, 2], 900)
    matrix = sparse.coo_array((weight, (source, target)), (SIZE, SIZE)).toarray()
    expected = StepGraphon(matrix, **options).adjacency
    table = listed({"target": target, "weight": weight, "source": source})
    assert np.array_equal(entries(StepGraphon(table, nodes=range(SIZE), **options)), expected)
    assert np.array_equal(entries(StepGraphon(chunked(matrix, GRID), **options)), expected)


@pytest.mark.parametrize("dtype", ["uint8", "uint64", "Int64"])
def test_an_edge_list_takes_labels_a_weight_column_and_empty_partitions(dtype):
    table = listed({"source": [0, 1, 2], "target": [1, 2, 0], "length": [4, 5, 6]}).astype(dtype)
    table = table[table.length != 4]
    network = StepGraphon(table, weight="length", nodes=list("abcd"), directed="listens")
    assert network.nodes == tuple("abcd")
    assert entries(network).tolist() == [[0, 0, 0, 0], [0, 0, 5, 0], [6, 0, 0, 0], [0, 0, 0, 0]]
    with pytest.warns(GraphonWarning, match="each counts as 1.*'length'"):
        network = StepGraphon(table, symmetrize="max")
    assert entries(network).tolist() == [[0, 0, 1], [0, 0, 1], [1, 1, 0]]
    assert not entries(StepGraphon(table[table.length > 9], weight=None, nodes=range(2))).any()


def test_nodes_numbered_from_one_draw_a_warning():
    table = listed({"source": [1, 2], "target": [2, 1]})
    with pytest.warns(GraphonWarning, match="subtract 1"):
        assert StepGraphon(table).n_nodes == 3
    assert StepGraphon(table, nodes=range(3)).n_nodes == 3
    assert StepGraphon(table - 1).n_nodes == 2


def test_a_square_table_is_still_a_matrix():
    assert np.array_equal(StepGraphon(listed(MATRIX)).adjacency, MATRIX)


@pytest.mark.parametrize("nodes", [None, ["b", "c"]])
def test_a_square_table_is_matched_by_label_as_in_pandas(nodes):
    frame = pd.DataFrame([[0, 1, 2], [3, 0, 4], [5, 6, 0]], list("cab"), list("cab"))
    network = StepGraphon(dd.from_pandas(frame, npartitions=2), nodes=nodes, directed="listens")
    order = nodes or list("cab")
    assert list(network.nodes) == order
    assert np.array_equal(network.adjacency, frame.loc[order, order])


def test_a_square_table_without_labels_is_read_by_position():
    assert np.array_equal(StepGraphon(listed(MATRIX).reset_index(drop=True)).adjacency, MATRIX)
    names = tuple(f"n{i}" for i in range(SIZE))
    assert StepGraphon(listed(MATRIX), nodes=names).nodes == names


def test_bands_share_the_edges_of_hubs_evenly(monkeypatch):
    monkeypatch.setattr(edge_lists, "BAND_ENTRIES", 4000)
    source, target = (10_000 * np.random.default_rng(0).random((2, 10_000)) ** 3).astype(int)
    parts = edge_lists.edges_of_table(listed({"source": source, "target": target}, 2), None)
    blocks, _ = edge_lists.bands(parts, None, sparse.csr_array)
    ends, _ = np.histogram(np.r_[source, target], [0, *(block.rows.stop for block in blocks)])
    assert len(ends) == 5 and ends.max() < 5000


PAIR = {"source": [0, 1], "target": [1, 0]}


@pytest.mark.parametrize(
    "network, options, message",
    [
        (chunked(ARCS), {}, "not symmetric.*symmetrize="),
        (chunked(np.where(MATRIX == 3, np.nan, MATRIX)), {}, "NaN or infinite"),
        (chunked(np.where(MATRIX == 3, np.inf, 0), GRID, np.asarray), {}, "NaN or infinite"),
        (chunked(MATRIX * 1j), {}, "complex"),
        (chunked(MATRIX[:, :50], 25), {}, "must be square"),
        (da.ones(4), {}, "must be square"),
        (da.eye(4)[da.ones(4) > 0], {}, "compute_chunk_sizes"),
        (chunked(MATRIX, ROWS, np.transpose), {}, r"its \.chunks say"),
        (chunked(MATRIX), {"nodes": ["a"]}, "1 labels"),
        (chunked(MATRIX), {"weight": "length"}, "a matrix has none"),
        (listed({"from": [0], "to": [1]}), {}, "rename"),
        (listed(PAIR), {"weight": "length"}, "not among the columns"),
        (listed(PAIR), {"nodes": ["a"]}, "ends at node 1"),
        (listed(PAIR | {"weight": [1, np.nan]}), {}, "NaN"),
        (listed(PAIR | {"weight": [1, np.inf]}), {}, "infinite"),
        (listed(PAIR | {"weight": ["a", "b"]}), {}, "real numbers"),
        (listed(PAIR | {"source": ["a", "b"]}), {}, "integers from 0"),
        (listed(PAIR | {"source": [0, -1]}), {}, "integers from 0"),
        (listed(PAIR | {"source": pd.array([0, None], "Int64")}), {}, "missing nodes"),
        (listed(PAIR | {"source": [0, 10**15]}), {}, "without gaps"),
        (listed(PAIR).query("source > 1"), {}, "no edges"),
    ],
)
def test_bad_input_is_refused(network, options, message):
    with pytest.raises(InputError, match=message):
        StepGraphon(network, **options)


def test_chunks_are_rebuilt_only_with_a_warning(memory_of):
    builds = []
    array = chunked(MATRIX, ROWS, lambda chunk: builds.append(1) or sparse.csr_array(chunk))
    network = StepGraphon(array)
    builds.clear()
    assert np.array_equal(entries(network), MATRIX) and not builds
    memory_of(100)
    with pytest.warns(GraphonWarning, match="builds its chunks again"):
        assert np.array_equal(entries(StepGraphon(array)), MATRIX)


@pytest.mark.parametrize("directed", [None, "drives"])
@pytest.mark.parametrize(
    "coupling, formula",
    [
        ("graphon", lambda matrix: matrix / SIZE),
        ("adjacency", lambda matrix: matrix),
        ("laplacian", laplacian),
        ("spectral", lambda matrix: matrix / abs(np.linalg.eigvals(matrix)).max()),
    ],
)
def test_every_coupling_gives_the_classical_control(coupling, formula, directed):
    matrix = ARCS if directed else MATRIX
    network = StepGraphon(chunked(matrix), directed=directed)
    inputs = regulator(network, coupling).control(STATES)
    assert_close(inputs, classical_inputs(formula(matrix.T)), 1e-8)


def test_the_spectral_radius_of_a_large_digraph_is_its_perron_root():
    size = 5000
    source, target = np.random.default_rng(0).integers(size, size=(2, 10 * size))
    arcs = sparse.csr_array((np.ones(len(source)), (source, target)), (size, size))
    vector = np.ones(size)
    for _ in range(60):  # the power method
        vector = arcs @ (vector / np.linalg.norm(vector))
    network = StepGraphon(listed({"source": source, "target": target}, 1), directed="drives")
    assert spectral_radius(network.adjacency.T) == pytest.approx(np.linalg.norm(vector), rel=1e-12)


@pytest.fixture
def passes(monkeypatch):
    made, multiply = [], ChunkedMatrix.multiply

    def counted(matrix, x, **options):
        made.append(x.shape[1])
        return multiply(matrix, x, **options)

    monkeypatch.setattr(ChunkedMatrix, "multiply", counted)
    return made


@pytest.mark.parametrize("coupling", ["adjacency", "laplacian"])
def test_early_controls_spend_no_passes_on_locating_the_spectrum(coupling, passes):
    lqr = regulator(StepGraphon(chunked(MATRIX)), coupling)
    lqr.control(STATES), lqr.control(STATES)
    assert passes.count(1) == 1  # the row sums


def test_negative_weights_are_not_bounded_by_their_row_sums():
    signed = -laplacian(MATRIX)  # whose rows add up to 0
    assert_close(
        regulator(StepGraphon(chunked(signed))).control(STATES), classical_inputs(signed), 1e-9
    )


def test_a_laplacian_is_known_to_be_semidefinite(passes):
    network = StepGraphon(chunked(MATRIX))
    system = GraphonSystem(network, A=-1, coupling="laplacian")
    inputs = GraphonLQR(system, Q=W / 100, method="matrix-free").control(STATES)
    identity = np.eye(SIZE)
    gain = control.lqr(-identity, identity, laplacian(MATRIX) / 100, identity)[0]
    assert_close(inputs, -gain @ STATES, 1e-9)
    assert passes.count(1) == 1


@pytest.fixture(scope="module")
def cluster():
    """Workers are forked from one server where possible, which imports the package for all."""
    method = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    with dask.config.set({"distributed.worker.multiprocessing-method": method}):
        get_mp_context().set_forkserver_preload(
            ["distributed", "dask.dataframe", "graphon_control"]
        )
        with LocalCluster(n_workers=2, **LOOPBACK) as cluster:
            yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2, timeout=60)
        yield client


def names_of(stream):
    return [dask.utils.key_split(task["key"]) for task in stream.data]


def test_on_a_cluster_the_manual_runs(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = Path(__file__).parents[2] / "docs" / "cluster.md", {}
    for block in re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
        exec(block, names)
    edges = pd.read_parquet(names["folder"])
    arcs = sparse.csr_array((edges.weight, (edges.source, edges.target)), (names["size"],) * 2)
    system = GraphonSystem(arcs.maximum(arcs.T), A=W - 0.5, coupling="adjacency")
    assert_close(names["inputs"], GraphonLQR(system, Q=1).control(names["states"]), 1e-9)
    assert (names["path"].adjacency @ np.ones(names["size"])).sum() == 2 * names["size"] - 2
    assert names["named"].nodes == ("Bergen", "Molde", "Oslo")
    assert entries(names["named"])[0].tolist() == [0, 450, 463]


def test_on_a_cluster_states_share_passes_over_chunks_that_are_built_once(client):
    network = StepGraphon(chunked(MATRIX))
    first, lqr = regulator(network).control(STATES), regulator(network)
    with get_task_stream() as stream:
        again = lqr.control(STATES)
    assert names_of(stream) == ["chunk_product"] * (2 * lqr.diagnostics.products // 3)
    assert np.array_equal(first, again)
    assert_close(first, classical_inputs(MATRIX), 1e-9)


def test_on_a_cluster_the_bits_are_those_of_one_process(cluster):
    network = StepGraphon(chunked(ARCS / 7, (30, 6)), directed="listens")
    expected = network.adjacency @ STATES, network.adjacency.T @ STATES
    with Client(cluster), get_task_stream() as stream:
        copy = pickle.loads(pickle.dumps(network))
        assert np.array_equal((copy.adjacency @ STATES, copy.adjacency.T @ STATES), expected)
    assert "chunk_product" in names_of(stream)


def test_on_a_cluster_wide_vectors_stay_out_of_the_graph(client):
    states = np.ones((SIZE, 25_000))  # past the 10 MB at which Dask warns, which fails a test
    assert np.array_equal(StepGraphon(chunked(MATRIX)).adjacency @ states, MATRIX @ states)


def test_on_a_cluster_errors_keep_their_class(client):
    with pytest.raises(AsymmetryError, match="symmetrize=") as caught:
        StepGraphon(listed({"source": [0, 1, 2], "target": [1, 0, 3]}))
    assert sorted(caught.value.pair) == [2, 3]


def test_on_a_cluster_a_killed_worker_gives_the_answer_or_an_error(client, monkeypatch):
    victim = min(client.nthreads())
    with dask.annotate(workers=[victim], allow_other_workers=True):
        network = StepGraphon(chunked(MATRIX))
        unseeded = dask.delayed(lambda: sparse.diags_array(np.random.default_rng().random(SIZE)))
        changing = StepGraphon(da.from_delayed(unseeded(), MATRIX.shape, float))
    future = client.scatter(sparse.csr_array(MATRIX), workers=[victim])
    scattered = StepGraphon(da.from_delayed(future, MATRIX.shape, float))
    expected, scatter, sent = regulator(network).control(STATES), client.scatter, []

    async def scatter_then_kill(vectors, **options):
        sent.append(await scatter(vectors, workers=[victim] if len(sent) == 3 else None, **options))
        if len(sent) == 4:
            process.kill()  # with the vector of the fourth product; its nanny starts another
        return sent[-1]

    process = psutil.Process(client.run(os.getpid)[victim])
    monkeypatch.setattr(client, "scatter", scatter_then_kill)
    assert np.array_equal(regulator(network).control(STATES), expected)
    assert victim not in client.nthreads()
    with pytest.raises(InputError, match="entries have changed"):
        entries(changing)
    with pytest.raises(GraphonError, match="lost chunks"):
        entries(scattered)


def test_losing_every_worker_is_an_error_until_one_returns(monkeypatch):
    monkeypatch.setattr(schedulers, "POLL_SECONDS", 0.05)
    monkeypatch.setattr(schedulers, "SECONDS_WITHOUT_WORKERS", 0.2)
    with (
        LocalCluster(n_workers=1, processes=False, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        network = StepGraphon(chunked(MATRIX))
        cluster.scale(0)
        cluster.sync(cluster._correct_state)
        with pytest.raises(GraphonError, match="No worker"):
            entries(network)
        with pytest.raises(GraphonError, match="No worker"):  # likewise, in the middle of a task
            schedulers.Cluster(client)._gather([dask.delayed(abs)(1)])
        cluster.scale(1)
        client.wait_for_workers(1, timeout=60)
        assert np.array_equal(entries(network), MATRIX)
        persisted = StepGraphon(chunked(MATRIX).persist())
    assert np.array_equal(entries(network), MATRIX)
    with pytest.raises(GraphonError, match="no Dask client is active"):
        entries(persisted)

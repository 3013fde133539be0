"""What the usual libraries write comes back exactly, in every format."""

import gzip

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reading_support import dense, read
from scipy import io, sparse

SEEDS = range(8)
NAMES = ["NA", "007", "Zürich", "a.b", "null", "x-1", "東京", "1e3", "C#", "True", "q", "O'Hare"]


def random_graph(seed):
    """A connected graph with self-loops, and weights of any sign and size."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(6, len(NAMES) + 1))
    labels = rng.permutation(NAMES)[:size] if seed % 2 else rng.choice(99, size, replace=False)
    labels = labels.tolist()
    graph = nx.path_graph(labels)
    graph.add_edges_from((labels[i], labels[j]) for i, j in rng.integers(size, size=(size, 2)))
    for _, _, data in graph.edges(data=True):
        data["weight"] = float(rng.standard_normal() * 10.0 ** rng.integers(-12, 12))
    return graph


def write_workbook(frame, path, **keywords):
    pytest.importorskip("openpyxl")
    # A sheet stores 16 digits, so that the last one would differ. Text keeps all 17.
    frame.map(lambda cell: repr(cell) if isinstance(cell, float) else cell).to_excel(
        path, engine="openpyxl", **keywords
    )


LABELLED = {
    "plain.txt": nx.write_weighted_edgelist,
    "dictionaries.txt": nx.write_edgelist,
    "list.csv": lambda g, path: nx.to_pandas_edgelist(g).to_csv(path),
    "german.csv": lambda g, path: nx.to_pandas_edgelist(g).to_csv(
        path, sep=";", decimal=",", index=False, encoding="utf-16"
    ),
    "both_ways.tsv": lambda g, path: nx.write_weighted_edgelist(
        g.to_directed(), path, delimiter="\t"
    ),
    "matrix.csv": lambda g, path: nx.to_pandas_adjacency(g).iloc[:, ::-1].to_csv(path),
    "list.xlsx": lambda g, path: write_workbook(nx.to_pandas_edgelist(g), path, index=False),
    "matrix.xlsx": lambda g, path: write_workbook(nx.to_pandas_adjacency(g), path),
    "g.graphml": nx.write_graphml,
    "g.gml": nx.write_gml,
    "g.gexf": nx.write_gexf,
    "g.net": nx.write_pajek,
}
BARE = {
    "m.txt": np.savetxt,
    "m.csv": lambda path, a: pd.DataFrame(a).to_csv(path, index=False),
    "dense.mtx": io.mmwrite,
    "sparse.mtx": lambda path, a: io.mmwrite(path, sparse.coo_array(a)),
    "dense.mat": lambda path, a: io.savemat(path, {"A": a}),
    "sparse.mat": lambda path, a: io.savemat(path, {"A": sparse.csc_array(a)}, do_compression=True),
    "m.npy": np.save,
    "dense.npz": np.savez,
    "sparse.npz": lambda path, a: sparse.save_npz(path, sparse.csr_array(a)),
}


def read_back(path, seed):
    """Read under a name that gives no hint, and gzipped for half of the seeds."""
    data = path.read_bytes()
    return read(path.parent, gzip.compress(data) if seed % 4 > 1 else data, "network")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", LABELLED)
def test_labelled_formats(tmp_path, name, seed):
    graph = random_graph(seed)
    LABELLED[name](graph, tmp_path / name)
    network = read_back(tmp_path / name, seed)
    assert sorted(network.nodes) == sorted(graph)
    assert seed % 2 or list(network.nodes) == sorted(graph)
    assert (dense(network) == nx.to_numpy_array(graph, network.nodes)).all()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", BARE)
def test_bare_formats(tmp_path, name, seed):
    graph = random_graph(seed)
    graph.add_node("isolated")
    matrix = nx.to_numpy_array(graph)
    BARE[name](tmp_path / name, matrix)
    network = read_back(tmp_path / name, seed)
    assert network.nodes == tuple(range(len(matrix)))
    assert (dense(network) == matrix).all()

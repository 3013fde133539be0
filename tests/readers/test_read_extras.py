"""Parquet and MATLAB 7.3."""

import sys
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
from pyarrow import parquet
from reading_support import dense, edges, read
from scipy import sparse

from graphon_control import read_network
from graphon_control.errors import InputError, TooLargeError

h5py = pytest.importorskip("h5py")

LINES = pd.DataFrame({"weight": [0.1, 1 / 3], "source": ["007", "NA"], "target": ["NA", "a,b"]})
WEIGHTS = {("007", "NA"): 0.1, ("NA", "a,b"): 1 / 3}
ARCS = np.array([[0, 2.5, 0], [0, 0, 1], [4, 0, 0]])
HEADER = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"


@pytest.mark.parametrize(
    "frame",
    [
        LINES,
        LINES.set_axis([5, 3]),
        LINES.set_index(["source", "target"]),
        LINES.astype({"source": "category"}),
        LINES.assign(source=[b"007", b"NA"], route=[[1, 2], [3]], about=[{"a": "x"}, {"a": "y"}]),
    ],
)
def test_parquet(tmp_path, frame):
    assert edges(read(tmp_path, frame.to_parquet())) == WEIGHTS


def test_parquet_columns_are_chosen_by_name(tmp_path):
    data = LINES.set_axis(["km", "x", "y"], axis=1).to_parquet()
    assert edges(read(tmp_path, data, source="x", target="y", weight="km")) == WEIGHTS
    with pytest.raises(InputError, match="delimiter= applies"):
        read(tmp_path, data, delimiter=",")


def test_parquet_keeps_long_integers(tmp_path):
    frame = pd.DataFrame({"u": [2**62 + 1, 1], "v": [2**62, 2**62]})
    assert read(tmp_path, frame.to_parquet(), format="edgelist").nodes == (1, 2**62, 2**62 + 1)


def test_long_ids_that_parquet_holds_as_floats(tmp_path):
    frame = pd.DataFrame({"u": [1e10, 1.5e10], "v": [7.0, 7.0]})
    assert read(tmp_path, frame.to_parquet()).nodes == (7, 10**10, 15 * 10**9)


@pytest.mark.parametrize(
    "values", [[[0, 1], [2]], [{"a": 1}] * 2, [b"\x01\xff"] * 2, pd.to_timedelta([1, 2], "min")]
)
def test_a_parquet_column_with_no_spelling_keeps_its_place_and_is_never_used(tmp_path, values):
    data = LINES.assign(other=values, km=[5, 6]).to_parquet()
    assert list(edges(read(tmp_path, data, weight="column 5")).values()) == [5, 6]
    with pytest.raises(InputError, match="The weight '.a list, duration or binary"):
        read(tmp_path, data, weight="other")
    with pytest.raises(InputError, match="An end is .a list, duration or binary"):
        read(tmp_path, LINES.assign(target=values).to_parquet())


def test_decimal_ids_and_boolean_weights_in_parquet(tmp_path):
    ids = [Decimal(f"{i:.10f}") for i in range(3)]
    data = pd.DataFrame({"x": ids, "y": [1, 2, 0], "on": [True, True, False]}).to_parquet()
    assert edges(read(tmp_path, data, weight="on")) == {(0, 1): 1, (1, 2): 1}


def test_parquet_that_pandas_did_not_write(tmp_path):
    table = pa.table(
        {
            "x": pa.array([2**63 + 1, 1, None], pa.uint64()),
            "y": pa.array([1, 2, None], pa.uint64()),
            "weight": pa.array([0.1, 2, None], pa.float32()),
            "stops": [["a"], ["b", "c"], []],
            "tags": pa.array([[("k", 1)]] * 3, pa.map_(pa.string(), pa.int8())),
        }
    )
    parquet.write_table(table, tmp_path / "a.parquet", row_group_size=1)
    network = read_network(tmp_path / "a.parquet")
    assert edges(network) == {(1, 2): 2, (1, 2**63 + 1): float(np.float32(0.1))}


def test_no_row_of_a_parquet_file_is_a_header(tmp_path):
    data = pd.DataFrame({"x": ["from", "a"], "y": ["to", "b"]}).to_parquet()
    assert read(tmp_path, data).nodes == ("from", "to", "a", "b")


def test_a_folder_of_parquet_parts_is_named(tmp_path):
    LINES.to_parquet(tmp_path / "part.0.parquet")
    LINES.to_parquet(tmp_path / "split", partition_cols=["source"])
    for folder in (tmp_path, tmp_path / "split"):
        with pytest.raises(InputError, match="folder of Parquet parts is not read"):
            read_network(folder)


def test_parquet_that_is_refused(tmp_path):
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path, LINES.to_parquet()[:-20])
    data = pd.DataFrame(np.zeros((50_000, 2), int), columns=["u", "v"]).to_parquet()
    with pytest.raises(TooLargeError, match="max_bytes="):
        read(tmp_path, data, max_bytes=10 * len(data))
    data = pd.DataFrame({"u": ["x" * 10_000] * 1000, "v": range(1000)}).to_parquet()
    with pytest.raises(TooLargeError, match="max_bytes="):
        read(tmp_path, data, max_bytes=10**6)


@pytest.mark.parametrize("nodes", [("c", "a", "b"), (0, 1, 2), (1, 5, 7)])
def test_a_matrix_in_parquet(tmp_path, nodes):
    frame = pd.DataFrame(ARCS, nodes, list(map(str, nodes))).iloc[:, ::-1]
    network = read(tmp_path, frame.to_parquet(), directed="listens")
    assert network.nodes == nodes
    assert (dense(network) == ARCS).all()


def test_three_bare_columns_in_parquet_may_be_a_matrix_or_edges(tmp_path):
    data = pd.DataFrame([[0, 1, 2], [1, 2, 3], [2, 3, 4]], columns=[*"012"]).to_parquet()
    with pytest.raises(InputError, match="format="):
        read(tmp_path, data)
    assert dense(read(tmp_path, data, format="matrix"))[2, 2] == 4
    assert edges(read(tmp_path, data, format="edgelist", weight="2"))[2, 3] == 4


def test_an_index_in_parquet_is_a_column_only_if_it_has_a_name(tmp_path):
    frame = pd.DataFrame({"to": [1, 2, 3, 4], "weight": 1.125}).rename_axis("from")
    path = {(i, i + 1): 1.125 for i in range(4)}
    assert edges(read(tmp_path, frame.to_parquet(), decimal=",")) == path
    frame = pd.DataFrame({"x": range(4), "y": range(1, 5), "weight": 1.125}, [9, 3, 7, 8])
    assert edges(read(tmp_path, frame.assign(shape=b"\x01\xff").to_parquet())) == path


@contextmanager
def matlab_file(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        yield file
    with path.open("r+b") as stream:
        stream.write(HEADER)


def marked(item, kind):
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def store(group, name, value):
    """Write a value in MATLAB's layout. A list is a cell, and a tuple an array of structs."""

    def references(values):
        hidden = group.file.require_group("#refs#")
        slots = [hidden.create_group(str(len(hidden))) for _ in values]
        refs = [[store(slot, "value", inner).ref] for slot, inner in zip(slots, values)]
        return np.array(refs, dtype=h5py.ref_dtype)

    if isinstance(value, list):
        return marked(group.create_dataset(name, data=references(value)), "cell")
    if isinstance(value, (dict, tuple)):
        struct = marked(group.create_group(name), "struct")
        for key in value if isinstance(value, dict) else value[0]:
            if isinstance(value, dict):
                store(struct, key, value[key])
            else:
                struct[key] = references([item[key] for item in value])
        return struct
    if isinstance(value, str):
        return marked(group.create_dataset(name, data=np.full((2, 2), 65, np.uint16)), "char")
    kind, dtype = ("logical", np.uint8) if value.dtype == bool else ("double", float)
    if not sparse.issparse(value):
        return marked(group.create_dataset(name, data=value.T.astype(dtype)), kind)
    item = marked(group.create_group(name), kind)
    item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
    item["jc"] = value.indptr.astype(np.uint64)
    if value.nnz:
        item["data"], item["ir"] = value.data.astype(dtype), value.indices.astype(np.uint64)
    return item


@pytest.mark.parametrize("matrix", [ARCS, ARCS > 0, 0 * ARCS], ids=["real", "logical", "zero"])
@pytest.mark.parametrize("form", [np.array, sparse.csc_array])
def test_matlab_7_3_matrices(tmp_path, matrix, form):
    with matlab_file(tmp_path / "a.mat") as file:
        store(file, "Problem", {"A": form(matrix), "id": np.ones((1, 1))})
        store(file, "names", "text")
    assert (dense(read_network(tmp_path / "a.mat", directed="listens")) == matrix).all()


def test_matlab_7_3_cells_structs_and_cases(tmp_path):
    branch = np.array([[1, 7, 0, 0.25, 0, 0, 0, 0, 2, 0, 1]])
    with matlab_file(path := tmp_path / "a.mat") as file:
        store(file, "layers", [np.eye(2), ["text", np.eye(3)]])
        store(file, "runs", ({"A": np.eye(4)}, {"A": np.eye(5)}))
        store(file, "mpc", {"bus": np.array([[1, 3], [7, 1]]), "branch": branch})
    for size, name in enumerate(["layers{1}", "layers{2}{2}", "runs(1).A", "runs(2).A"], start=2):
        assert read_network(path, variable=name).n_nodes == size
    assert edges(read_network(path, variable="mpc")) == {(1, 7): 2}


def test_a_file_that_matlab_wrote():
    path = Path(scipy.io.matlab.__file__).parent / "tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("SciPy came without its test data")
    with pytest.raises(InputError, match=r"'testdouble' \(1, 9\)"):
        read_network(path)


def test_matlab_7_3_sizes_and_cycles(tmp_path):
    with matlab_file(path := tmp_path / "a.mat") as file:
        marked(file.create_dataset("A", (10**6, 10**6), float, chunks=(9, 9)), "double")
        struct = store(file, "s", {"B": np.eye(2)})
        struct["self"] = struct
    with pytest.raises(TooLargeError, match="max_bytes="):
        read_network(path, variable="A")
    assert read_network(path, variable="B").n_nodes == 2
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path, path.read_bytes()[:-99])


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_matlab_7_3_opens_no_other_file(tmp_path, way):
    with h5py.File(other := str(tmp_path / "other.h5"), "w") as file:
        store(file, "A", np.eye(2))
    with matlab_file(tmp_path / "a.mat") as file:
        if way == "link":
            file["A"] = h5py.ExternalLink(other, "A")
        elif way == "storage":
            marked(file.create_dataset("A", (2, 2), float, external=[(other, 0, 32)]), "double")
        else:
            layout = h5py.VirtualLayout((2, 2), float)
            layout[:] = h5py.VirtualSource(other, "A", (2, 2))
            marked(file.create_virtual_dataset("A", layout), "double")
    with pytest.raises(InputError, match="never followed"):
        read_network(tmp_path / "a.mat")


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r'pip install "path/to/graphon_control\[hdf5\]"'):
        read(tmp_path, HEADER + bytes(400))


def stored(names, columns):
    parquet.write_table(pa.table(columns, names=names), sink := pa.BufferOutputStream())
    return sink.getvalue().to_pybytes()


def test_the_index_that_dask_writes_is_no_end(tmp_path):
    dask_frames = pytest.importorskip("dask.dataframe")
    frame = pd.DataFrame({"regulator": ["a", "b"], "gene": ["b", "c"]})
    dask_frames.from_pandas(frame, npartitions=1).to_parquet(tmp_path)
    path = tmp_path / "part.0.parquet"
    assert edges(read_network(path)) == {("a", "b"): 1, ("b", "c"): 1}
    # Other programs keep the column, and drop pandas' note that it is the index.
    without_note = stored(["__null_dask_index__", "x", "y"], [[0, 1], ["a", "b"], ["b", "c"]])
    assert edges(read(tmp_path, without_note)) == {("a", "b"): 1, ("b", "c"): 1}


@pytest.mark.parametrize(
    ("names", "others"),
    [
        (["note", "note"], [["p", "q"], ["r", "s"]]),
        (["geo", "geo.x"], [[{"x": "p"}, {"x": "q"}], ["r", "s"]]),
        (["geo.x", "geo"], [["r", "s"], [{"x": "p"}, {"x": "q"}]]),
        (["geo", "geo"], [[{"x": "p"}, {"x": "q"}], ["r", "s"]]),
    ],
)
def test_parquet_columns_whose_names_collide_keep_their_places(tmp_path, names, others):
    data = stored([*names, "source", "target", "weight"], [*others, [1, 2], [2, 3], [0.5, 4]])
    assert edges(read(tmp_path, data)) == {(1, 2): 0.5, (2, 3): 4}
    assert edges(read(tmp_path, data, weight="column 5")) == {(1, 2): 0.5, (2, 3): 4}


def test_two_ends_of_one_name_in_parquet_are_read_and_two_weights_refused(tmp_path):
    data = stored(["bus", "bus", "weight"], [[1, 2], [2, 3], [0.5, 4]])
    assert edges(read(tmp_path, data)) == {(1, 2): 0.5, (2, 3): 4}
    with pytest.raises(InputError, match="Several edge attributes are called 'weight'"):
        read(tmp_path, stored(["u", "v", "weight", "weight"], [[1], [2], [3], [4]]))


def test_a_parquet_index_that_is_also_a_column_counts_once(tmp_path):
    frame = pd.DataFrame({"x": ["a", "b"], "y": ["b", "c"]}).set_index("x", drop=False)
    assert edges(read(tmp_path, frame.to_parquet())) == {("a", "b"): 1, ("b", "c"): 1}


@pytest.mark.parametrize(
    ("weight", "other", "value"),
    [(Decimal("1.234"), "text", 1.234), ("1,234", 0.5, 1.234), ("1.234", 0.5, 1234)],
)
def test_decimal_applies_to_the_text_in_parquet_and_not_its_numbers(tmp_path, weight, other, value):
    data = stored(["source", "target", "weight", "other"], [[1], [2], [weight], [other]])
    assert edges(read(tmp_path, data, decimal=",")) == {(1, 2): value}

"""MATLAB, NumPy and Excel files, and the guards that all formats share."""

import gzip
import io
import pickle
import struct
import sys
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
from reading_support import dense, edges, read
from scipy import sparse
from scipy.io import savemat

from graphon_control.errors import InputError, TooLargeError

MATRIX = np.array([[0, 2.5, 0], [2.5, 0, 1], [0, 1, 0]])


def saved(save, *arguments, **keywords):
    buffer = io.BytesIO()
    save(buffer, *arguments, **keywords)
    return buffer.getvalue()


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


@pytest.mark.parametrize(
    "variables",
    [
        {"A": sparse.csc_array(MATRIX), "xy": np.ones((3, 2)), "n": 3, "labels": list("abc")},
        {"Problem": {"id": 2, "A": sparse.csc_array(MATRIX), "aux": {"Zeros": np.eye(3)}}},
    ],
)
def test_matlab_matrix_among_other_variables(tmp_path, variables):
    assert (dense(read(tmp_path, saved(savemat, variables))) == MATRIX).all()


def test_matlab_version_4(tmp_path):
    data = saved(savemat, {"A": MATRIX}, format="4")
    assert (dense(read(tmp_path, data, "old.mat")) == MATRIX).all()


@pytest.mark.parametrize("save", [savemat, lambda file, arrays: np.savez(file, **arrays)])
def test_a_lone_number_is_no_network(tmp_path, save):
    data = saved(save, {"edges": np.ones((5, 2)), "count": np.array([[4]])})
    with pytest.raises(InputError, match=r"lone number.*'edges' \(5, 2\), 'count' \(1, 1\)"):
        read(tmp_path, data)
    assert dense(read(tmp_path, data, variable="count")) == 4


@pytest.mark.parametrize("save", [savemat, lambda file, arrays: np.savez(file, **arrays)])
def test_variable_settles_several_candidates(tmp_path, save):
    data = saved(save, {"A": np.eye(3), "B": MATRIX})
    with pytest.raises(InputError, match="'A', 'B'. Pass one as variable="):
        read(tmp_path, data)
    with pytest.raises(InputError, match="no matrix 'C'"):
        read(tmp_path, data, variable="C")
    assert (dense(read(tmp_path, data, variable="B")) == MATRIX).all()


def test_workbook_sheets(tmp_path):
    data = workbook(
        notes=[["About"], ["Some lines"]],
        lines=[["Title"], [], [None, "Source", "Target", "Weight"], [None, "007", "NA", 1.125]],
        matrix=[[None, 2, 1], [1, 0.5, None], [2, 0, 0.5]],
    )
    with pytest.raises(InputError, match="data: 'lines', 'matrix'. Pass one as variable="):
        read(tmp_path, data)
    assert edges(read(tmp_path, data, variable="lines")) == {("007", "NA"): 1.125}
    assert edges(read(tmp_path, data, variable="matrix", format="matrix")) == {(1, 2): 0.5}


def test_a_formula_without_a_value_is_not_a_missing_weight(tmp_path):
    with pytest.raises(InputError, match="line 2: Cell C2"):
        read(tmp_path, workbook(lines=[["Source", "Target", "Weight"], ["a", "b", "=1+1"]]))


def test_workbooks_need_the_extra(tmp_path, monkeypatch):
    data = workbook(lines=[["a", "b"]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"graphon_control\[excel\]"):
        read(tmp_path, data)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([[{}, {}], [{}, {}]])
    for data in (saved(np.save, objects), saved(np.savez, A=objects), pickle.dumps(MATRIX, 4)):
        with pytest.raises(InputError, match="never loaded"):
            read(tmp_path, data)


def test_nothing_is_evaluated(tmp_path):
    with pytest.raises(InputError, match="'1 \\+ 1' is not a finite number"):
        read(tmp_path, "a b {'weight': 1 + 1}\n")


@pytest.mark.parametrize("root", ["graphml", "gexf"])
@pytest.mark.parametrize("entity", ['"text"', 'SYSTEM "other.txt"'])
def test_no_entity_is_expanded(tmp_path, root, entity):
    text = f"<!DOCTYPE {root} [<!ENTITY e {entity}>]><{root}><graph>&e;</graph></{root}>"
    for encoding in ("utf-8", "utf-16"):
        with pytest.raises(InputError, match="line 1.*entity 'e'"):
            read(tmp_path, text.encode(encoding))


def test_no_entity_is_expanded_in_a_workbook(tmp_path):
    original, changed = zipfile.ZipFile(io.BytesIO(workbook(lines=[["a", "b"]]))), io.BytesIO()
    with zipfile.ZipFile(changed, "w") as archive:
        for name in original.namelist():
            doctype = b'<!DOCTYPE worksheet [<!ENTITY e "x">]><worksheet'
            archive.writestr(name, original.read(name).replace(b"<worksheet", doctype))
    with pytest.raises(InputError, match="entity 'e'"):
        read(tmp_path, changed.getvalue())


@pytest.mark.parametrize(
    "content",
    [
        "*Vertices 99999999999\n*Edges\n",
        "% sym unweighted\n% 1 99999999999 99999999999\n1 2\n",
        "%%MatrixMarket matrix coordinate real general\n99999999999 99999999999 0\n",
        "%%MatrixMarket matrix coordinate real general\n9 9 99999999999\n",
        "%%MatrixMarket matrix array real general\n999999 999999\n",
        saved(
            np.lib.format.write_array_header_1_0,
            {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)},
        ),
        saved(sparse.save_npz, sparse.coo_array((10**11, 10**11))),
    ],
    ids=["pajek", "konect", "mtx nodes", "mtx entries", "mtx array", "npy", "npz"],
)
def test_declared_sizes_are_limited(tmp_path, content):
    with pytest.raises(TooLargeError, match="raise max_(nodes|bytes)="):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "compress",
    [
        lambda zeros: gzip.compress(saved(np.save, zeros), 6),
        lambda zeros: saved(np.savez_compressed, A=zeros),
        lambda zeros: saved(savemat, {"Problem": {"A": zeros}}, do_compression=True),
    ],
)
def test_decompressed_size_is_limited_before_allocation(tmp_path, compress):
    zeros = np.zeros((1500, 1500))
    data = compress(zeros)
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match="max_bytes="):
            read(tmp_path, data, max_bytes=zeros.nbytes // 2)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < zeros.nbytes / 2
    assert len(read(tmp_path, data, max_bytes=2 * zeros.nbytes).nodes) == 1500


def test_max_nodes_is_adjustable(tmp_path):
    with pytest.raises(TooLargeError, match="max_nodes="):
        read(tmp_path, "a b\nb c\n", max_nodes=2)
    assert len(read(tmp_path, "a b\nb c\n", max_nodes=3).nodes) == 3


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(b"a b\nb c\n" * 9),
        lambda: saved(np.save, MATRIX),
        lambda: saved(np.savez, A=MATRIX),
        lambda: saved(savemat, {"A": MATRIX}),
        lambda: workbook(lines=[["a", "b"]]),
    ],
)
def test_truncated_files(tmp_path, make):
    data = make()
    for length in (len(data) // 2, len(data) - 9):
        with pytest.raises(InputError, match="network.txt.*truncated"):
            read(tmp_path, data[:length])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (np.random.default_rng(0).bytes(500), "binary"),
        (b"", "empty"),
        (b"# only a comment\n", "no rows"),
        (b"<!DOCTYPE html>\n<html lang=en>\n", "web page"),
        ("Zürich Genève\nMünchen Köln\nMalmö Lund".encode() + b"\xff\n", "line 3.*not utf-8"),
        (saved(np.save, np.ones((5, 2))), "square"),
    ],
    ids=["noise", "empty", "comment", "html", "damaged", "oblong"],
)
def test_files_that_are_no_network(tmp_path, content, message):
    with pytest.raises(InputError, match=f"network.txt.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "keywords",
    [
        {"format": "csv"},
        {"header": 0},
        {"decimal": ";"},
        {"weight": 2},
        {"encoding": "runes"},
        {"variable": "A"},
        {"max_bytes": 0},
        {"nodes": 3},
    ],
)
def test_bad_keywords_are_named(tmp_path, keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        read(tmp_path, "a b\n", **keywords)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("inner", [np.full((1, 7), 2.0, dtype=object), "7 chars"])
def test_a_shape_declared_inside_a_struct_is_limited(tmp_path, inner, compressed):
    data = saved(savemat, {"Problem": {"A": MATRIX, "notes": inner}})
    assert np.array_equal(dense(read(tmp_path, data)), MATRIX)
    data = data.replace(struct.pack("=4I", 5, 8, 1, 7), struct.pack("=4I", 5, 8, 1, 2**30))
    if compressed:
        packed = zlib.compress(data[128:])
        data = data[:128] + struct.pack("=II", 15, len(packed)) + packed
    with pytest.raises(TooLargeError, match="max_bytes="):
        read(tmp_path, data)

import numpy as np
import pandas as pd
import pytest
from reading_support import dense, edges, read
from scipy import io, sparse

from graphon_control.errors import GraphonWarning, InputError

MATRIX = [[0, 0.5, 0], [0.5, 0, -2], [0, -2, 1]]
BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("0,0.5,0\n0.5,0,-2\n0,-2,1\n", (0, 1, 2)),
        ("Weights\n0 0.5 0\n\n0.5 0 -2\n0 -2 1", (0, 1, 2)),
        (";0,5;;\n0,5;;-2;\n;-2;1;\n", (0, 1, 2)),
        ("0;0,5;0\n;;\n0,5;0;-2\n0;-2;1\n;;\n", (0, 1, 2)),
        ('"","c","NA","007"\n"c",0,0.5,0\n"NA",0.5,0,-2\n"007",0,-2,1\n', ("c", "NA", "007")),
        ("Title, 2020\n,c,a,b\nc,,0.5,\na,0.5,,-2\nb,,-2,1\n", ("c", "a", "b")),
        ("c,a,b,node\n0,0.5,0,c\n0.5,0,-2,a\n0,-2,1,b\n", ("c", "a", "b")),
        ("b,a,c,\n0,0.5,0,c\n-2,0,0.5,a\n1,-2,0,b\n", ("c", "a", "b")),
        ("node,b,c,a\nc,0,0,0.5\na,-2,0.5,0\nb,1,0,-2\n", ("c", "a", "b")),
        ("Line weights\n  c a b\nc 0 0.5 0\na 0.5 0 -2\nb 0 -2 1\n", ("c", "a", "b")),
        ("V1,V2,V3\n0,0.5,0\n0.5,0,-2\n0,-2,1\n", ("V1", "V2", "V3")),
        ("gen,bus1,bus2\n0,0.5,0\n0.5,0,-2\n0,-2,1\n", ("gen", "bus1", "bus2")),
        (",c,a,b\n0,0,0.5,0\n1,0.5,0,-2\n2,0,-2,1\n", ("c", "a", "b")),
        ("c,0,0.5,0\na,0.5,0,-2\nb,0,-2,1\n", ("c", "a", "b")),
        (",30,10,20\n20,-2,0.5,0\n10,0,0,0.5\n30,1,0,-2\n", (10, 20, 30)),
        ("bus,1,2,3\n1,0,0.5,0\n2,0.5,0,-2\n3,0,-2,1\n", (1, 2, 3)),
        (",1,2,3\n1,,0.5,\n2,0.5,,-2\n3,,-2,1\n", (1, 2, 3)),
        ("1 2 3\n1 0 0.5 0\n2 0.5 0 -2\n3 0 -2 1\n", (1, 2, 3)),
        (",X1,X2,X3\n1,0,0.5,0\n2,0.5,0,-2\n3,0,-2,1\n", (1, 2, 3)),
        ("0,1,2\n0,0.5,0\n0.5,0,-2\n0,-2,1\n", (0, 1, 2)),
        (",from,a,to\nfrom,0,0.5,0\na,0.5,0,-2\nto,0,-2,1\n", ("from", "a", "to")),
        ("V1 V2 V3\n1 0 0.5 0\n2 0.5 0 -2\n3 0 -2 1\n", ("V1", "V2", "V3")),
        (BANNER + "% note\n3 3 3\n2 1 .5\n3 2 -2\n3 3 1\n", (0, 1, 2)),
        ("%MatrixMarket MATRIX coordinate integer symmetric \n\n3 3 4\n2 1 5D-1\n1 2 0.5\n\n"
         " 3\t2 -2\n3 3 +1", (0, 1, 2)),
        ("%%MatrixMarket matrix array real symmetric\n3 3\n0\n0.5\n0\n0\n-2\n1\n", (0, 1, 2)),
    ],
)  # fmt: skip
def test_spellings_of_a_matrix(tmp_path, text, nodes):
    network = read(tmp_path, text)
    assert network.nodes == nodes
    assert dense(network).tolist() == MATRIX


@pytest.mark.parametrize("isolated", range(3))
def test_an_empty_row_and_column_are_an_isolated_node(tmp_path, isolated):
    matrix = np.full((3, 3), 0.5) - np.eye(3) / 2
    matrix[isolated] = matrix[:, isolated] = 0
    text = "".join(",".join(str(entry or "") for entry in row) + "\n" for row in matrix.tolist())
    assert (dense(read(tmp_path, text)) == matrix).all()


def test_a_matrix_or_three_edges(tmp_path):
    text = "0 1 2\n1 2 3\n2 3 4\n"
    with pytest.raises(InputError, match='3 × 3.*format="matrix" or format="edgelist"'):
        read(tmp_path, text)
    assert dense(read(tmp_path, text, format="matrix"))[2, 2] == 4
    assert edges(read(tmp_path, text, format="edgelist")) == {(0, 1): 2, (1, 2): 3, (2, 3): 4}
    assert len(edges(read(tmp_path, text, "network.edges"))) == 3


def test_numeric_labels_or_weights(tmp_path):
    text = "0,1,2,3\n1,0,5,0\n2,5,0,7\n3,0,7,0\n"
    with pytest.raises(InputError, match="header=True"):
        read(tmp_path, text)
    assert edges(read(tmp_path, text, header=True)) == {(1, 2): 5, (2, 3): 7}
    assert read(tmp_path, text, header=False).nodes == (0, 1, 2, 3)


def test_nodes_labels_a_bare_matrix_and_selects_from_a_labelled_one(tmp_path):
    assert edges(read(tmp_path, "0,0.5\n0.5,0\n", nodes="xy")) == {("x", "y"): 0.5}
    text = ",a,b,c\na,0,1,9\nb,1,0,2\nc,0,2,0\n"
    assert edges(read(tmp_path, text, nodes="cb")) == {("c", "b"): 2}


def test_a_matrix_has_no_attributes(tmp_path):
    with pytest.raises(InputError, match="network.txt: weight='value'"):
        read(tmp_path, BANNER + "2 2 1\n2 1 3\n", weight="value")


def test_matrix_market_patterns_and_repeats(tmp_path):
    text = "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n2 1\n"
    with pytest.warns(GraphonWarning, match="line 4: Parallel"):
        assert edges(read(tmp_path, text)) == {(0, 1): 2}
    assert edges(read(tmp_path, text, weight=None)) == {(0, 1): 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b\na,0,1\nc,1,0\n", "line 3.*row 'c' and no such column"),
        (",a,a\na,0,1\na,1,0\n", "repeated"),
        (",a,b,c\na,0,1,0\nb,1,0,1\n", "line 3.*truncated"),
        (",a,b\na,0,1\nb,NA,0\n", "line 3.*'NA'"),
        ("0,1,0,0,1\n1,0,1,0,0\n0,1,0,1,0\n", "line 3.*not a square matrix"),
        ("0,.5,0\n.5,0,2\n0,2", "line 3.*truncated"),
        ("0,.5\n0.7,0\n", "symmetrize="),
        (BANNER + "3 3 2\n2 1 1\n", "line 2.*truncated"),
        (BANNER + "3 3 2\n2 1 1\n3 1 1,5\n", "line 4.*plain numbers"),
        (BANNER + "3 3 2\n2 1 1\n\n4 1 1\n", "line 5.*3 × 3"),
        (BANNER + "3 4 0\n", "line 2.*square"),
        (BANNER.replace("real", "complex") + "2 2 0\n", "line 1.*complex"),
    ],
)
def test_broken_matrices(tmp_path, text, message):
    with pytest.raises(InputError, match=f"network.txt.*{message}"):
        read(tmp_path, text)


def test_a_header_with_nothing_under_it(tmp_path):
    with pytest.raises(InputError, match="a header and no rows"):
        read(tmp_path, "0\n", header=True)


def test_a_title_as_wide_as_the_matrix_is_reported(tmp_path):
    text = "My small network\n0 0.5 0\n0.5 0 -2\n0 -2 1\n"
    with pytest.warns(GraphonWarning, match="line 1.*labels or a title"):
        read(tmp_path, text)
    assert read(tmp_path, text, header=True).nodes == ("My", "small", "network")
    assert read(tmp_path, "# " + text).nodes == (0, 1, 2)


def test_totals_are_reported(tmp_path):
    with pytest.warns(GraphonWarning, match="line 4: 'Total'.*totals"):
        read(tmp_path, text := ",a,b,Total\na,0,2,2\nb,2,0,2\nTotal,2,2,4\n")
    assert read(tmp_path, text, format="matrix").nodes == ("a", "b", "Total")


@pytest.mark.parametrize("format", ["parquet", "xlsx"])
def test_totals_are_reported_in_binary_tables(tmp_path, format):
    nodes, path = ["a", "b", "Total"], tmp_path / f"table.{format}"
    frame = pd.DataFrame([[0, 2, 2], [2, 0, 2], [2, 2, 4]], nodes, nodes)
    (frame.to_excel if format == "xlsx" else frame.to_parquet)(path)
    for told in (None, format):
        with pytest.warns(GraphonWarning, match="'Total' looks like totals"):
            read(tmp_path, path.read_bytes(), format=told)
    assert read(tmp_path, path.read_bytes(), format="matrix").nodes == tuple(nodes)


def test_unsigned_integers_as_scipy_writes_them(tmp_path):
    text = BANNER.replace("real", "unsigned-integer") + "2 2 1\n2 1 3\n"
    assert edges(read(tmp_path, text)) == {(0, 1): 3}


def test_a_number_in_a_sheet_is_never_taken_for_thousands(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["from", "to", "weight"], ["a", "b", "0,5"], ["b", "c", 1.125]]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    data = (tmp_path / "book.xlsx").read_bytes()
    with pytest.raises(InputError, match="line 3.*decimal="):
        read(tmp_path, data)
    assert edges(read(tmp_path, data, decimal=",")) == {("a", "b"): 0.5, ("b", "c"): 1.125}


@pytest.mark.parametrize(
    ("top", "no", "yes"),
    [("", "False", "True"), ("", "FALSE", "TRUE"), ("5\n", "0", "1"), ("5 5\n", "0", "1")],
)
def test_truth_values_and_a_line_with_the_size(tmp_path, top, no, yes):
    path = np.eye(5, k=1) + np.eye(5, k=-1)
    text = top + "".join(" ".join(row) + "\n" for row in np.where(path, yes, no))
    assert np.array_equal(dense(read(tmp_path, text)), path)


@pytest.mark.parametrize("sign", [0, 1, -1])
@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_each_symmetry_of_matrix_market_as_scipy_writes_it(tmp_path, form, sign):
    arcs = np.random.default_rng(0).integers(-3, 4, (5, 5)) / 7
    matrix = arcs + sign * arcs.T
    symmetry = ["general", "symmetric", "skew-symmetric"][sign]
    io.mmwrite(tmp_path / "a.mtx", form(matrix), symmetry=symmetry)
    data = (tmp_path / "a.mtx").read_bytes()
    assert (dense(read(tmp_path, data, directed="listens")) == matrix).all()
    assert (dense(read(tmp_path, data, directed="listens", weight=None)) == (matrix != 0)).all()


@pytest.mark.parametrize("keywords", [{}, {"weight": None}, {"format": "matrix"}])
@pytest.mark.parametrize(
    ("text", "others"),
    [
        ("town,Ely,Rye,Ayr,remark\nEly,0,1,2,fen\nRye,1,0,3,sea\nAyr,2,3,0,sea\n", "'remark'"),
        ("town,shire,Ely,Rye,Ayr\nEly,fen,0,1,2\nRye,sea,1,0,3\nAyr,sea,2,3,0\n", "'shire'"),
        ("zone,1,2,3,remark\n1,0,1,2,fen\n2,1,0,3,sea\n3,2,3,0,sea\n", "'remark'"),
        (",Ely,Rye,Ayr,people\nEly,0,1,2,20\nRye,1,0,3,4\nAyr,2,3,0,46\n", "'people'"),
    ],
)
def test_another_column_in_a_matrix_is_named(tmp_path, text, others, keywords):
    with pytest.raises(InputError, match=f"matrix.*{others}"):
        read(tmp_path, text, **keywords)


def test_headings_that_group_the_nodes_of_a_matrix_are_named(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [
        [None, None, "To"],
        [None, None, "Inland", None, "Coast"],
        [None, None, "x", "y", "z"],
        ["From", "x", 0, 5, 0],
        [None, "y", 4, 0, 0],
        [None, "z", 0, 6, 0],
    ]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="matrix of 3 nodes.*'Inland', 'Coast', 'From'. Remove"):
        read(tmp_path, (tmp_path / "book.xlsx").read_bytes(), directed="drives")

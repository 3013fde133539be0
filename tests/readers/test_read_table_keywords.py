"""source=, target= and delimiter=, and the guesses that they settle."""

import numpy as np
import pandas as pd
import pytest
from reading_support import edges, read

from graphon_control import GraphonWarning, InputError

TRIANGLE = {("a", "b"): 2, ("b", "c"): 3, ("a", "c"): 4}
CONTACTS = "20\t101\t102\n40\t101\t103\n60\t102\t103\n80\t103\t104\n100\t101\t102\n"
LINKS = "LINK,A,B\n0,1,2\n1,2,3\n2,3,4\n3,4,1\n4,1,3\n"


@pytest.mark.parametrize("modes", ['"bus;rail"', "bus;rail", '"bus\trail"', '"bus, rail|air"'])
@pytest.mark.parametrize("mark", [",", " ", ", "])
def test_a_note_does_not_decide_the_separator(tmp_path, modes, mark):
    text = "source,target,weight,modes\na,b,2,@\nb,c,3,@\nc,a,4,@\n"
    network = read(tmp_path, text.replace(",", mark).replace("@", modes))
    assert network.nodes == ("a", "b", "c")
    assert edges(network) == TRIANGLE


def test_two_possible_separators_are_reported(tmp_path):
    text = "a,b,2,bus;rail\nb,c,3,bus;rail\nc,a,4,bus;rail\n"
    with pytest.warns(GraphonWarning, match="delimiter=';'.*delimiter=','"):
        read(tmp_path, text)
    assert edges(read(tmp_path, text, delimiter=",")) == TRIANGLE
    assert "rail" in read(tmp_path, text, delimiter=";").nodes


@pytest.mark.parametrize("mark", ":~^*\\ ")
def test_any_sign_may_separate(tmp_path, mark):
    text = "a,b,2 # new\nb,c,3\n# old\nc,a,4\n".replace(",", mark)
    assert edges(read(tmp_path, text, delimiter=mark)) == TRIANGLE


def test_a_time_before_the_ends(tmp_path):
    with pytest.warns(GraphonWarning, match="source='column 2', target='column 3'"):
        read(tmp_path, CONTACTS)
    network = read(tmp_path, CONTACTS, source="column 2", target="column 3", weight=None)
    assert edges(network) == dict.fromkeys([(101, 102), (101, 103), (102, 103), (103, 104)], 1)
    assert len(read(tmp_path, CONTACTS, source="column 1", target="column 2").nodes) == 8


def test_a_link_number_before_the_ends(tmp_path):
    with pytest.warns(GraphonWarning) as caught:
        read(tmp_path, LINKS)
    assert "source='A', target='B'" in str(caught[0].message)
    network = read(tmp_path, LINKS, source="A", target="B", weight=None)
    assert edges(network) == dict.fromkeys([(1, 2), (2, 3), (3, 4), (1, 4), (1, 3)], 1)


@pytest.mark.parametrize(
    ("top", "source", "target", "weight"),
    [
        ("km;Nach;Von\n", "Von", "Nach", "km"),
        ("Lines of 2020\n\nkm;Nach;Von\n[km];-;-\n", " von", "column 2", "Column 1"),
        ("km;Nach;Von\n", "column 3", "column 2", "km"),
        ("# km;Nach;Von\n", "Von", "Nach", "km"),
        ("weight;from;to\n", "to", "from", "weight"),
        ("", "column 3", "column 2", "column 1"),
    ],
)
def test_columns_go_by_name_or_position(tmp_path, top, source, target, weight):
    text = top + "2;b;a\n3;c;b\n4;a;c\n"
    network = read(tmp_path, text, source=source, target=target, weight=weight)
    assert network.nodes == ("a", "b", "c")
    assert edges(network) == TRIANGLE


def test_the_third_column_may_be_confirmed_as_the_weight(tmp_path):
    assert edges(read(tmp_path, "a b 2 7\nb c 3 7\nc a 4 7\n", weight="column 3")) == TRIANGLE


def test_the_ends_of_a_sheet_can_be_chosen(tmp_path):
    pytest.importorskip("openpyxl")
    frame = pd.DataFrame({"weight": [2, 3, 4], "x": [*"abc"], "kV": 20, "y": [*"bca"]})
    frame.to_excel(tmp_path / "book.xlsx", index=False)
    data = (tmp_path / "book.xlsx").read_bytes()
    assert edges(read(tmp_path, data, source="x", target="y")) == TRIANGLE
    with pytest.raises(InputError, match="delimiter= applies to a table in a text file"):
        read(tmp_path, data, delimiter=",")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"source": "A"}, "both source= and target="),
        ({"source": "A", "target": "C"}, "target='C' names no column.*'LINK', 'A', 'B'"),
        ({"source": "A", "target": "column 4"}, "'column 1' to 'column 3'"),
        ({"source": "A", "target": "column 2"}, "the same column"),
        ({"source": "A", "target": "B", "header": False}, "source='A' names no column"),
        ({"source": "A", "target": "B", "format": "matrix"}, "A matrix has no source="),
        ({"source": 1, "target": 2}, "source must be a name"),
        ({"delimiter": "::"}, "delimiter must be one"),
    ],
)
def test_keywords_that_cannot_apply(tmp_path, keywords, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, LINKS, **keywords)


def test_a_row_of_units_under_the_labels_of_a_matrix(tmp_path):
    text = (
        ",Alder,Birch,Cedar,Dune\n,-,-,-,-\nAlder,0,0.5,0,1250.5\nBirch,0.5,0,2.25,0\n"
        "Cedar,0,2.25,0,3\nDune,1250.5,0,3,0\n"
    )
    assert edges(read(tmp_path, text)) == {
        ("Alder", "Birch"): 0.5,
        ("Alder", "Dune"): 1250.5,
        ("Birch", "Cedar"): 2.25,
        ("Cedar", "Dune"): 3,
    }


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("from,to,weight\na,b,2\nb,c,3\nTotal,,5\n", 4),
        ("from,to,weight\n1,2,2\n2,3,3\n,Sum:,5\n", 4),
        (",a,b,c\na,0,2,0\nb,2,0,3\nc,0,3,0\nTotal,2,5,3\n", 5),
        (",a,b,c,Total\na,0,2,0,2\nb,2,0,3,5\nc,0,3,0,3\n", 1),
        ("a,0,2,0,0\nb,2,0,3,0\nc,0,3,0,1\nd,0,0,1,0\nTotal,2,5,4,1\n", 5),
    ],
)
def test_totals_are_named_as_the_cause(tmp_path, text, line):
    with pytest.raises(InputError, match=f"line {line}:.*of totals"):
        read(tmp_path, text)


def test_totals_that_pass_for_an_edge_are_reported(tmp_path):
    with pytest.warns(GraphonWarning, match="line 4: 'Total' looks like a row of totals"):
        read(tmp_path, "from,to,weight\na,b,2\nb,c,3\nTotal,2,5\n")


@pytest.mark.parametrize("text", ["a,b,2\nb,c,\nc,d,3\nd,e,3\n", "a b 2\nb c\nc d 3\nd e 3\n"])
def test_an_empty_weight_is_reported(tmp_path, text):
    with pytest.warns(GraphonWarning, match="line 2: This edge has no weight.*weight=None"):
        assert edges(read(tmp_path, text))["b", "c"] == 1
    assert set(edges(read(tmp_path, text, weight=None)).values()) == {1}


def test_a_bipartite_list_that_counts_from_zero(tmp_path):
    with pytest.raises(InputError, match="counts from 1"):
        read(tmp_path, "% bip unweighted\n0 0\n0 1\n1 2\n")


ROWS = "".join(f"{i},{i + 1}\n" for i in range(20_000))
WIDE_ROW = ",".join(["7"] * 100_000) + "\n"
# Quadratic work on any of these would take minutes, or all memory.
LONG_INPUTS = {
    "spaces": ("a" + " " * 100_000 + "b}", "line 1: Expected two nodes"),
    "late wide row": (ROWS + WIDE_ROW + ROWS, "line 20001: This row has 100,000 cells"),
    "early wide row": ("from,to\n1,2\n" + WIDE_ROW + ROWS, "line 3: This row has 100,000 cells"),
    "digits": ("a,b,1\nb,c," + "1" * 100_000 + "x\n", "line 2: The weight"),
    "open lists": ("a b {'weight': [" + "'k': [" * 20_000 + "}\n", "line 1: The weight"),
    "comment marks": ("a b 1\nb c x" + " #" * 50_000 + ' "\n', "line 2: The weight 'x'"),
}


@pytest.mark.parametrize("kind", LONG_INPUTS)
def test_long_lines_are_refused(tmp_path, kind):
    text, message = LONG_INPUTS[kind]
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_dictionaries_that_each_have_a_key_of_their_own(tmp_path):
    rows = "".join(f"{i} {i + 1} {{'k{i}': 0}}\n" for i in range(3000))
    assert read(tmp_path, rows + "0 2 {'weight': 5}\n").adjacency[0, 2] == 5


@pytest.mark.parametrize("last", ["x,0,2", "0,2,2.5", '0,2,"2,5"'])
def test_a_column_may_change_its_type_after_many_rows(tmp_path, last):
    size = 2**17 + 5
    text = "".join(f"{i},{i + 1},1\n" for i in range(size)) + last
    network = read(tmp_path, text, format="edgelist")
    assert np.sum(network.adjacency.data) == 2 * size + (4 if "x" in last else 5)
    assert network.nodes[1] == ("1" if "x" in last else 1)


@pytest.mark.parametrize("dtype", ["int64", "Int32", "uint8", "float64", "category", "string"])
def test_typed_columns_follow_the_rules_of_text(tmp_path, dtype):
    ends = pd.DataFrame({"x": [10, 2, 3], "y": [2, 3, 10]}).astype(dtype)
    data = ends.assign(weight=[2, None, 4])[["weight", "y", "x"]].to_parquet()
    with pytest.warns(GraphonWarning, match="has no weight"):
        network = read(tmp_path, data, source="x", target="y")
    assert edges(network) == {(2, 10): 2, (2, 3): 1, (3, 10): 4}

"""Lists that go on far past the rows from which their layout is guessed."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from reading_support import dense, edges, read

from graphon_control import GraphonWarning, InputError

LENGTH = 900
PATH = "".join(f"{i} {i + 1}\n" for i in range(LENGTH))
NAMES = {
    "consecutive": lambda i: i + 1,
    "with gaps": lambda i: 3 * i - 40,
    "scattered": lambda i: (i * 7919 % 1009 - 500) * 10**15,
    "short names": lambda i: f"n{i}",
    "long names": lambda i: f"substation-{i}" + "x" * (i % 9) ** 2,
}


def random_rows(name, seed=0):
    rng = np.random.default_rng(seed)
    pairs = rng.permutation(list(nx.gnm_random_graph(300, 2000, seed=seed).edges)).tolist()
    return [(name(i), name(j), int(rng.integers(-9999, 9999)) / 16) for i, j in pairs]


def assert_is_graph_of(network, rows):
    graph = nx.Graph()
    graph.add_weighted_edges_from(rows)
    nodes = tuple(graph) if isinstance(rows[0][0], str) else tuple(sorted(graph))
    assert network.nodes == nodes
    assert set(map(type, network.nodes)) == {type(nodes[0])}
    assert np.array_equal(dense(network), nx.to_numpy_array(graph, nodes))


@pytest.mark.parametrize("kind", NAMES)
@pytest.mark.parametrize("both_ways", [False, True])
def test_every_kind_of_id_gives_the_graph_of_networkx(tmp_path, kind, both_ways):
    rows = random_rows(NAMES[kind])
    listed = rows + [(j, i, weight) for i, j, weight in rows if both_ways]
    text = "".join(f"{i}\t{j}\t{weight}\n" for i, j, weight in listed)
    assert_is_graph_of(read(tmp_path, text), rows)


@pytest.mark.parametrize(
    ("top", "row", "mark"),
    [
        ("# Größe\n# Undirected\n", "{} {} {}\n", "."),
        ("", " {}  {} {} \r\n", "."),
        ('\ufeff"from","to","weight"\r\n', "{},{},{}\r\n", "."),
        ("", "{} {} {} \n", "."),
        ("", "{:>6} {:>6}\t{:>12}\n \n", "."),
        ("", '"{}", "{}", {}\n', "."),
        ("From,To,Weight,,\n", "{},{},{},,\n,,,,\n\n", "."),
        ("Source;Target;Weight\r\n", "{};{};{}\r\n", ","),
        ("Day,Source,Target,Weight,Type\n", "2020-01-05 08:00+01,{},{},{},Undirected\n", "."),
    ],
)
def test_spellings_of_a_long_list(tmp_path, top, row, mark):
    rows = random_rows(NAMES["consecutive"]) + [(i, i + 1, 0.5) for i in range(400, 1400)]
    text = top + "".join(row.format(i, j, str(w).replace(".", mark)) for i, j, w in rows)
    assert_is_graph_of(read(tmp_path, text), rows)


@pytest.mark.parametrize(
    ("last", "edge"),
    [
        ("900 901 2.5", {(900, 901): 2.5}),
        ("\n\n900  901\t2,5", {(900, 901): 2.5}),
        ("# the end\r900 901 07", {(900, 901): 7}),
        ("900 x 2.5", {("900", "x"): 2.5}),
        ('900 "New York"', {("900", "New York"): 1}),
        *(
            (f"900 {name}", {("900", name): 1})
            for name in ["007", "+7", "-07", "-0", "1e3", "Zürich", "x" * 8, "x" * 16, "x" * 99]
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no weight")
def test_an_odd_row_far_down(tmp_path, last, edge):
    network = read(tmp_path, PATH + last + "\n", format="edgelist")
    assert edge.items() <= edges(network).items()
    assert np.count_nonzero(dense(network)) == 2 * (LENGTH + 1)
    assert len(network.nodes) == LENGTH + 2


@pytest.mark.parametrize("top", ["", '"Source" "Target" "Weight"\n', '"a\nb" 0\n'])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("last", "cause"),
    [("3 9 oops", "not a finite"), ("3 9 inf", "not a finite"), ("3", "lacks"), ("3 \0", "binary")],
)
@pytest.mark.filterwarnings("ignore:.*spans lines")
def test_an_error_far_down_gives_its_line(tmp_path, top, end, last, cause):
    line = top.count("\n") + LENGTH + 1
    with pytest.raises(InputError, match=f"line {line}:.*{cause}"):
        read(tmp_path, f"{top}{PATH}{last}\n7 9\n".replace("\n", end))


@pytest.mark.parametrize("gap", ["\n", " \t\n" * 400, "# part 2\n"])
def test_blank_lines_count_towards_the_line_of_an_error(tmp_path, gap):
    text = PATH.replace("0\n", "0\n" + gap)
    with pytest.raises(InputError, match=f"line {text.count(chr(10)) + 1}: The weight"):
        read(tmp_path, text + "3 9 oops\n" + gap)


@pytest.mark.parametrize("last", ["900\t901 2.5", "900\t0.532", "900\t#N/A", "(900\trows)"])
def test_one_name_among_integers_gets_a_warning(tmp_path, last):
    with pytest.warns(GraphonWarning, match=f"line {LENGTH + 1}: The ids are integers, but"):
        read(tmp_path, PATH.replace(" ", "\t") + last + "\n")


def test_an_inch_mark_does_not_disturb_notes_of_two_lines(tmp_path):
    rows = PATH.replace(" ", ",").replace("\n", ',"laid\nin 2020"\n')
    network = read(tmp_path, 'From,To,Note\n0,2,12" pipe\n' + rows)
    assert np.count_nonzero(dense(network)) == 2 * (LENGTH + 1)


@pytest.mark.parametrize("spelling", ["{:.1f}", "{:.18e}"])
@pytest.mark.parametrize("last", ["901", "901.5", "x", "0901", "9007199254740993.0"])
def test_ids_written_as_floats_are_integers_unless_one_is_not(tmp_path, spelling, last):
    names = [spelling.format(i) for i in range(LENGTH + 1)] + [last]
    text = "".join(f"{source} {target}\n" for source, target in pairwise(names))
    value = {"901": 901, "9007199254740993.0": 9007199254740993}.get(last)
    expected = (*range(LENGTH + 1), value) if value else tuple(names)
    assert read(tmp_path, text, format="edgelist").nodes == expected


def test_a_cut_last_row_is_noticed(tmp_path):
    with pytest.warns(
        GraphonWarning, match=f"line {LENGTH + 1}: This edge has no weight.*truncated"
    ):
        read(tmp_path, PATH.replace("\n", " 2\n") + "3 9")


@pytest.mark.parametrize(("first", "last"), [("0,5", "2.5"), ("0.5", "2,5"), ("1", "1.250")])
def test_a_doubtful_mark_far_down_is_refused(tmp_path, first, last):
    text = PATH.replace(" ", ";").replace("\n", f";{first}\n") + f"3;9;{last}\n"
    with pytest.raises(InputError, match=f"line {LENGTH + 1}:.*decimal="):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "write",
    [
        lambda matrix: "".join(" ".join(map(str, row)) + "\n" for row in matrix),
        lambda matrix: "".join(" ".join(map(str, row)) + ";\r\n" for row in matrix),
        lambda matrix: (
            f"%%MatrixMarket matrix array real general\n{len(matrix)} {len(matrix)}\n"
            + "".join(f"{value}\n" for value in matrix.ravel())
        ),
    ],
)
def test_a_large_matrix_is_no_list(tmp_path, write):
    matrix = np.random.default_rng(0).integers(0, 5, (80, 80))
    assert np.array_equal(dense(read(tmp_path, write(matrix + matrix.T))), matrix + matrix.T)


@pytest.mark.parametrize("symmetrize", ["mean", "max"])
@pytest.mark.parametrize("top", ["", "# Directed\n"])
@pytest.mark.filterwarnings("ignore:.*Parallel edges")
def test_symmetrizing_equals_the_dense_formula(tmp_path, top, symmetrize):
    rows = np.random.default_rng(0).integers([0, 0, 1], [50, 50, 4], (1500, 3))
    arcs = np.zeros((50, 50))
    np.add.at(arcs, tuple(rows.T[:2]), rows[:, 2])
    text = top + "".join(f"{i} {j} {weight}\n" for i, j, weight in rows)
    expected = (arcs + arcs.T) / 2 if symmetrize == "mean" else np.maximum(arcs, arcs.T)
    assert np.array_equal(dense(read(tmp_path, text, symmetrize=symmetrize)), expected)


def test_a_geometry_of_megabytes(tmp_path):
    rows = PATH.replace(" ", ",").replace("\n", ",straight\n")
    text = f'from,to,shape\n{rows}0,2,"LINESTRING ({"1 2, " * 500_000}3 4)"\n'
    assert np.count_nonzero(dense(read(tmp_path, text))) == 2 * (LENGTH + 1)

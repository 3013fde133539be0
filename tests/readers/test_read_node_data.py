"""The attributes of nodes in files."""

import json
import warnings

import networkx as nx
import numpy as np
import pytest
from reading_support import read
from scipy.io import savemat

from graphon_control import GraphonWarning, read_network

GRAPHML = """<graphml>
<key id="a" for="node" attr.name="mass" attr.type="double"><default>1.5</default></key>
<key for="node"/>
<graph edgedefault="undirected">
<node id="3"><data key="a">heavy</data></node>
<node id="1"><data key="a">4</data><data>no key</data></node>
<node id="2"/><edge source="1" target="2"/>
</graph></graphml>"""
GEXF = """<gexf><graph><attributes class="node">
<attribute id="0" title="mass" type="double"><default>1.5</default></attribute>
<attribute/></attributes><nodes>
<node id="3"><attvalues><attvalue for="0" value="heavy"/></attvalues></node>
<node id="1"><attvalues><attvalue for="0" value="4"/></attvalues></node>
<node id="2"/></nodes><edges><edge source="1" target="2"/></edges></graph></gexf>"""
CASE = """function mpc = small
mpc.bus = [7 1 70; 2 3 20.5; 5 1 0];
mpc.gencost = [2 0 0 3 1 1 1 1 999];
mpc.gen = [
  2 0 0 Inf -Inf 1 100 1 250;
  2 0 0 9 -9 1 100 1 50;
  7 0 0 9 -9 1 100 0 80;
];
mpc.branch = [2 5 0 0.1 0 0 0 0 0 0 1; 5 7 0 0.1 0 0 0 0 0 0 1];
"""
TABLES = {
    "bus": [[7, 1, 70], [2, 3, 20.5], [5, 1, 0]],
    "gen": [[bus, *[0] * 6, on, most] for bus, on, most in [(2, 1, 250), (2, 1, 50), (7, -1, 80)]],
    "branch": [[2, 5, 0, 0.1, 0, 0, 0, 0, 0, 0, 1]],
}
LOAD = {"load": [20.5, 0, 70]}
CAPACITY = {"capacity": [300, 0, 0]}


def write_json(graph, path):
    nodes = [{"id": node, **data} for node, data in graph.nodes(data=True)]
    links = [{"source": source, "target": target} for source, target in graph.edges]
    path.write_text(json.dumps({"nodes": nodes, "links": links}))


def columns(network):
    return network.node_data.to_dict("list")


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gexf, nx.write_gml, write_json])
def test_values_keep_their_types_and_their_nodes(tmp_path, write):
    graph = nx.path_graph([3, 1, 2])
    graph.nodes[3].update(mass=0.25, code="007", count=3, on=True)
    graph.nodes[1].update(mass=np.inf, code="1.5", count=1, on=False)
    graph.nodes[2].update(code="x", count=2, on=True)
    write(graph, tmp_path / "graph")
    network = read_network(tmp_path / "graph")
    expected = {
        "mass": [np.inf, np.nan, 0.25],
        "code": ["1.5", "x", "007"],
        "count": [1, 2, 3],
        "on": [False, True, True],
    }
    np.testing.assert_equal(columns(network), expected)
    assert network.node_data["count"].dtype.kind == "i"
    chosen = read_network(tmp_path / "graph", nodes=[3, 1]).node_data
    assert list(chosen["count"].items()) == [(3, 3), (1, 1)]


@pytest.mark.parametrize("text", [GRAPHML, GEXF], ids=["graphml", "gexf"])
def test_defaults_apply_and_faulty_values_stay_text(tmp_path, text):
    assert columns(read(tmp_path, text)) == {"mass": [4.0, 1.5, "heavy"]}


def test_gml_keeps_the_names_of_attributes(tmp_path):
    network = read(tmp_path, "graph [ node [ id 1 key 2 gml_id 3 _x 1e-2 ] ]")
    assert columns(network) == {"key": [2], "gml_id": [3], "_x": [0.01]}


@pytest.mark.parametrize("text", ["a b\n", '*Vertices 2\n1 "a" 0.1 0.2\n2 "b"\n*Edges\n1 2\n'])
def test_other_formats_have_no_columns(tmp_path, text):
    assert read(tmp_path, text).node_data.shape == (2, 0)


@pytest.mark.parametrize("text", [GRAPHML, CASE], ids=["graphml", "matpower"])
def test_attributes_do_not_swap_the_warning_filters(tmp_path, monkeypatch, text):
    read(tmp_path, text)  # libraries may set filters when they are first imported
    with monkeypatch.context() as patch:
        patch.setattr(warnings, "catch_warnings", None)
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("", "", LOAD | CAPACITY),
        ("mpc.", "", LOAD | CAPACITY),
        ("mpc.gencost", "other.gen", LOAD | CAPACITY),
        ("20.5", "41/2", {"load": [np.nan, 0, 70]} | CAPACITY),
        ("1 250", "1 500/2", LOAD | {"capacity": [np.nan, 0, 0]}),
        ("0 80", "1/1 80", LOAD | {"capacity": [300, 0, np.nan]}),
        ("0 80", "0 top", LOAD | CAPACITY),
        ("1 250", "1 200 + 50", LOAD),
        ("100", "max(1,100)", LOAD),
        ("1 250", "250", LOAD),
        ("7 0 0 9", "8 0 0 9", LOAD),
        ("mpc.gen =", "mpc.plants =", LOAD),
        ("80;\n];", "80;\n] * 2;", LOAD),
        ("mpc.branch", "mpc.gen(1, 9) = 0;\nmpc.branch", LOAD),
    ],
)
def test_a_case_gives_right_values_or_none(tmp_path, old, new, expected):
    network = read(tmp_path, CASE.replace(old, new), format="matpower")
    np.testing.assert_equal(columns(network), expected)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;", CAPACITY),
        ("mpc.branch(:, 4) = 1;", LOAD | CAPACITY),
        ("mpc = scale_load(2, mpc);", {}),
    ],
)
def test_code_costs_only_the_tables_that_it_may_change(tmp_path, code, expected):
    with pytest.warns(GraphonWarning, match="by code"):
        assert columns(read(tmp_path, CASE + code)) == expected


def test_octave_text(tmp_path):
    text = "# Created by Octave\n"
    for name, rows in TABLES.items():
        text += f"# name: {name}\n# type: matrix\n# rows: {len(rows)}\n# columns: {len(rows[0])}\n"
        text += "".join(f" {' '.join(map(str, row))}\n" for row in rows) + "\n\n"
    assert columns(read(tmp_path, text)) == LOAD | CAPACITY


@pytest.mark.parametrize(
    ("gen", "expected"), [(TABLES["gen"], LOAD | CAPACITY), ([[2, 0]], LOAD), ("text", LOAD)]
)
def test_binary_cases(tmp_path, gen, expected):
    tables = TABLES | {"gen": gen}
    savemat(tmp_path / "case.mat", {"mpc": tables})
    np.savez(tmp_path / "case.npz", **tables)
    assert columns(read_network(tmp_path / "case.mat")) == expected
    assert columns(read_network(tmp_path / "case.npz")) == expected

import json
import re
import sys
import tracemalloc

import networkx as nx
import pytest
from reading_support import dense, edges, read

from graphon_control.errors import GraphonWarning, InputError

GML = """Creator "someone"
graph
[
  directed {directed}
  node [ id 2 ]
  node [ id 0 ] # it's "odd
  node [ id 1 ]
  {edges}
]
"""
GRAPHML = """<?xml version="1.0"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="w" for="edge" attr.name="Weight" attr.type="double"><default>4</default></key>
<graph edgedefault="undirected">
<node id="b"/><node id="a"><graph><node id="inner"/></graph></node><node id="alone"/>
<edge source="b" target="a"><data key="w">0.5</data></edge>
<edge source="a" target="inner"/>
</graph></graphml>
"""
GEXF = """<?xml version="1.0" encoding="UTF-8"?>
<gexf xmlns="http://www.gexf.net/1.3" xmlns:viz="http://www.gexf.net/1.3/viz">
<graph defaultedgetype="undirected">
<attributes class="edge"><attribute id="0" title="km" type="float"/></attributes>
<nodes><node id="1" label="Bern"><viz:size value="2"/></node><node id="0" label="Zürich"/>
<node id="2" label="Chur"/></nodes>
<edges><edge source="0" target="1" weight="2.5"/>
<edge source="1" target="2"><attvalues><attvalue for="0" value="7"/></attvalues></edge></edges>
</graph></gexf>
"""
PAJEK = '% note\r\n*Vertices 4\r\n 1 "St Mary\'s" 0.1 0.2 0.5\r\n 2 "b"\r\n3 c\r\n'


def test_gml_without_labels(tmp_path):
    network = read(
        tmp_path, GML.format(directed=0, edges="edge [ source 2 target 0 weight 1e-05 ]")
    )
    assert network.nodes == (0, 1, 2)
    assert edges(network) == {(0, 2): 1e-5}


def test_gml_with_repeated_arcs_and_values(tmp_path):
    text = GML.format(directed=1, edges="edge [ source 0 target 1 value 2 key 0 ]\n" * 2)
    with pytest.warns(GraphonWarning, match="line 9: Parallel"):
        assert edges(read(tmp_path, text, weight="value", symmetrize="mean")) == {(0, 1): 2}
    with pytest.raises(InputError, match="symmetrize="):
        read(tmp_path, text, weight=None)
    text = GML.format(directed=0, edges="edge [ source 0 target 1 value 2 ]")
    with pytest.warns(GraphonWarning, match="numbers in 'value'"):
        assert edges(read(tmp_path, text)) == {(0, 1): 1}


def test_gml_edge_listed_both_ways(tmp_path):
    both = "edge [ source 0 target 1 ] edge [ source 1 target 0 ]"
    assert edges(read(tmp_path, GML.format(directed=0, edges=both))) == {(0, 1): 1}


def test_graphml_with_defaults_and_nested_graphs(tmp_path):
    network = read(tmp_path, GRAPHML)
    assert network.nodes == ("b", "a", "inner", "alone")
    assert edges(network) == {("b", "a"): 0.5, ("a", "inner"): 4}


def test_gexf_as_gephi_writes_it(tmp_path):
    assert edges(read(tmp_path, GEXF)) == {("Zürich", "Bern"): 2.5, ("Bern", "Chur"): 1}
    assert edges(read(tmp_path, GEXF, weight="km"))["Bern", "Chur"] == 7


def test_mixed_directions(tmp_path):
    text = GEXF.replace('weight="2.5"', 'weight="3" type="directed"')
    network = read(tmp_path, text, symmetrize="mean")
    assert edges(network) == {("Zürich", "Bern"): 1.5, ("Bern", "Chur"): 1}


def test_xml_in_other_encodings(tmp_path):
    for data in [GEXF.encode("utf-16"), GEXF.replace("UTF-8", "ISO-8859-1").encode("latin-1")]:
        assert read(tmp_path, data).nodes[0] == "Zürich"


def test_repeated_labels_do_not_merge_nodes(tmp_path):
    with pytest.warns(GraphonWarning, match="label 'Bern'"):
        assert read(tmp_path, GEXF.replace("Chur", "Bern")).nodes == (0, 1, 2)


@pytest.mark.parametrize(
    "sections",
    [
        "*Arcs\n*Edges\n1 2 2 c Blue\n2 3 c Red\n",
        "*edges\n1 2 2\n*ARCS\n2 3\n3 2\n",
        "*Edges\n1 2 2\n*Edgeslist\n3 2\n*Partition p\n*Vertices 4\n1\n1\n2\n2\n",
        "*Matrix\n0 2 0 0\n2 0 1 0\n0 1 0 0\n0 0 0 0\n",
    ],
)
def test_pajek_sections(tmp_path, sections):
    network = read(tmp_path, PAJEK + sections)
    assert network.nodes == ("St Mary's", "b", "c", "4")
    assert edges(network) == {("St Mary's", "b"): 2, ("b", "c"): 1}


def test_pajek_two_mode_matrix(tmp_path):
    assert edges(read(tmp_path, "*Vertices 3 1\n*Matrix\n2 5\n")) == {(1, 2): 2, (1, 3): 5}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GML.format(directed=0, edges="edge [ source 0 target 9 ]"), "line 8.*undefined target"),
        (GML.format(directed=0, edges="edge [ source 0")[:-3], "line .*truncated"),
        (GRAPHML[:-30], "line 7.*truncated"),
        (GRAPHML.replace(">0.5<", ">heavy<"), "line 6.*'heavy'"),
        (GRAPHML.replace('target="inner"', 'target="z"'), "line 7.*'z'"),
        (GRAPHML.replace('<edge source="a" target="inner"/>', "<hyperedge/>"), "line 7.*hyper"),
        (GEXF.replace('id="2"', 'id="1"'), "line 6.*repeated"),
        (PAJEK, "line 5.*truncated"),
        (PAJEK + "*Edges\n1 5\n", "line 7.*'5'"),
        (PAJEK + "*Edges\n1 2 heavy\n", "line 7.*'heavy'"),
        (PAJEK + "*Matrix\n0 1\n", "line 6.*truncated"),
    ],
)
def test_errors_give_the_file_and_the_line(tmp_path, text, message):
    with pytest.raises(InputError, match=f"network.txt, {message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("*Vertices 2\n1 New York 0.1 0.2\n2 Reno box ic Red\n*Edges\n1 2\n", ("New York", "Reno")),
        ("graph [ node [ id 0 label 007 ] node [ id 1 label 8 ] ]", ("007", "8")),
    ],
)
def test_labels_without_quotes_keep_their_spelling(tmp_path, text, nodes):
    assert read(tmp_path, text).nodes == nodes


TWO_NODES = 'graph [ multigraph 1 node [ id 1 label "a" ] node [ id 2 label "b" ]\n'
TWO_VERTICES = '*Vertices 2\n1 "a"\n2 "b"\n'


@pytest.mark.parametrize(
    "text",
    [
        TWO_NODES + "edge [ source 1 target 2 key 0 ] edge [ source 2 target 1 key 1 ] ]",
        TWO_NODES + "edge [ source 1 target 2 ] edge [ source 2 target 1 ] ]",
        '<gexf><graph><nodes><node id="a"/><node id="b"/></nodes><edges>'
        '<edge source="a" target="b" kind="road"/><edge source="b" target="a" kind="rail"/>'
        "</edges></graph></gexf>",
        TWO_VERTICES + '*Edges :1 "road"\n1 2 1\n*Edges :2 "rail"\n2 1 1\n',
        TWO_VERTICES + "*Edges\n1: 1 2\n1: 2 1\n2: 2 1\n",
        '{"multigraph": true, "directed": false, "nodes": [{"id": "a"}, {"id": "b"}], '
        '"links": [{"source": "a", "target": "b"}, {"source": "b", "target": "a"}]}',
    ],
    ids=["gml keys", "gml", "gexf", "pajek sections", "pajek rows", "json"],
)
def test_edges_that_are_declared_distinct_add(tmp_path, text):
    with pytest.warns(GraphonWarning, match="Parallel"):
        assert edges(read(tmp_path, text)) == {("a", "b"): 2}


def test_graphml_data_may_hold_foreign_elements(tmp_path):
    foreign = '<data key="x"><m:node xmlns:m="urn:m" id="pin"/><graph><edge/></graph></data>'
    text = GRAPHML.replace('<node id="b"/>', f'<node id="b">{foreign}</node>')
    assert read(tmp_path, text).nodes == ("b", "a", "inner", "alone")


@pytest.mark.parametrize("value", ["-Inf", "+INF", "Inf", "NaN", "infinity"])
def test_gml_values_that_are_not_finite(tmp_path, value):
    text = f"graph [ node [ id 1 cap {value} inf 2 ] node [ id 2 ] edge [ source 1 target 2 ] ]"
    assert edges(read(tmp_path, text)) == {(1, 2): 1}
    with pytest.raises(InputError, match="not a finite number"):
        read(tmp_path, text.replace("target 2", f"target 2 weight {value}"))


@pytest.mark.parametrize(
    "rows",
    [
        "1 2 3 % note\n2 3 % note\n",
        "1 2 3 [1-5]\n2 3 [2-4, 7-*]\n",
        "1: 1 2 3\n2 :2 3\n",
        "1 2 3 c #FF0000\n2 3 l [x] # note\n",
        '1 2 3 l "50% [a"\n2 3 l ""\n',
    ],
)
def test_what_may_surround_a_pajek_edge(tmp_path, rows):
    text = "*Vertices 3 % all\n1 a % first\n2 b [1-9]\n3 c\n*Edges % both\n" + rows
    assert edges(read(tmp_path, text)) == {("a", "b"): 3, ("b", "c"): 1}


def test_pajek_vertices_without_labels_take_no_objects(tmp_path):
    size = 500_000
    tracemalloc.start()
    try:
        network = read(tmp_path, f"*Vertices {size}\n*Edges\n1 {size}\n")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < size * (sys.getsizeof(size) + 8)  # an integer, and the pointer to it
    assert network.adjacency[0, size - 1] == 1
    assert network.nodes[-1] == size


ROADS = """<NUMBER OF NODES> 4\t
<NUMBER OF LINKS> 4
<ORIGINAL HEADER>~ From To
<END OF METADATA>

~ \tInit node \tTerm node \tCapacity \tFree Flow Time \t;
\t1\t2\t900\t1.5\t;
\t2\t1\t900\t1.5\t;
~ a comment
\t2\t3\t500\t2;
\t3\t2\t700\t2
"""


def test_tntp(tmp_path):
    with pytest.warns(GraphonWarning, match="numbers in 'Capacity', 'Free Flow Time'"):
        network = read(tmp_path, ROADS)
    assert network.nodes == (1, 2, 3, 4)
    assert edges(network) == {(1, 2): 1, (2, 3): 1}
    assert edges(read(tmp_path, ROADS, weight="free flow time")) == {(1, 2): 1.5, (2, 3): 2}
    quoted = re.sub(r"[^\t\n]+", r'"\g<0>"', ROADS)
    assert read(tmp_path, quoted, weight=None).nodes == (1, 2, 3, 4)
    assert edges(read(tmp_path, ROADS.replace("\t", ";"), weight="free flow time"))[2, 3] == 2
    arcs = read(tmp_path, ROADS, weight="capacity", directed="drives").adjacency
    assert (arcs.nnz, arcs[1, 2], arcs[2, 1]) == (4, 500, 700)
    with pytest.raises(InputError, match="line 11.*symmetrize="):
        read(tmp_path, ROADS, weight="capacity")


TOLLS = "<NUMBER OF LINKS> 2\n<END OF METADATA>\n~\tFrom\tTo\tCapacity\tSpeed\tToll\t;\n"


@pytest.mark.parametrize(
    "rows",
    [
        "\t1\t2\t900\t\t3\t;\n\t2\t3\t500\t50\t4\t;\n",
        "\t1\t2\t900\t50\t3\t;\n\t2\t3\t\t\t4\t;\n",
        "\t1\t2\t900\t\t3\t;\n\t2\t3\t500\t\t4\t;\n",
        "1\t2\t900\t\t3\n2\t3\t\t50\t4\n",
        "1\t\t2\t900\t50\t3\n2\t3\t500\t\t50\t4\n",
    ],
    ids=["first row", "later row", "whole column", "a cell in each row", "only aligned"],
)
def test_tntp_with_empty_cells_between_tabs(tmp_path, rows):
    network = read(tmp_path, TOLLS + rows, weight="toll", symmetrize="max")
    assert edges(network) == {(1, 2): 3, (2, 3): 4}


def test_an_empty_weight_in_tntp_gets_a_warning(tmp_path):
    rows = "\t1\t2\t900\t50\t3\t;\n\t2\t3\t500\t50\t\t;\n"
    with pytest.warns(GraphonWarning, match="line 5: This edge has no weight"):
        network = read(tmp_path, TOLLS + rows, weight="toll", symmetrize="max")
    assert edges(network) == {(1, 2): 3, (2, 3): 1}


def test_tntp_without_a_header_and_with_ids_from_a_map(tmp_path):
    text = "<NUMBER OF NODES> 2\n<NUMBER OF LINKS> 1\n<END OF METADATA>\n750 80 900 3 ;\n"
    assert edges(read(tmp_path, text, weight="length", symmetrize="max")) == {(80, 750): 3}
    with pytest.warns(GraphonWarning, match="declares 3 nodes"):
        read(tmp_path, text.replace("> 2", "> 3"), weight=None, symmetrize="max")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROADS[:-11], "line 2: .* 4 links and lists 3"),
        (ROADS[:-4], "line 11: Expected 4 values"),
        (ROADS.replace("\t3\t2", "\tc\t2"), "line 11: .*'c'"),
        ("<NUMBER OF NODES> 2\n<NUMBER OF LINKS> 0\n", "no edges"),
        ("<NUMBER OF ZONES> 2\n<END OF METADATA>\nOrigin 1\n2 : 5.0;\n", "trips is not read"),
    ],
    ids=range(5),
)
def test_faulty_tntp(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("key", ["links", "edges"])
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.filterwarnings("ignore:.*Parallel edges", "ignore::FutureWarning")
def test_node_link_json(tmp_path, kind, key):
    graph = kind()
    graph.add_nodes_from(["Zürich", "alone", (0, 1)])
    graph.add_weighted_edges_from([("b", (0, 1), 1 / 3), ("b", (0, 1), 2), ("b", "b", -1e-9)])
    graph.add_edge("Zürich", "b")
    data = nx.node_link_data(graph)
    data[key] = data.pop("links" if "links" in data else "edges")
    network = read(tmp_path, json.dumps(data), directed="listens")
    assert network.nodes == tuple(map(str, graph))
    assert (dense(network) == nx.to_numpy_array(graph)).all()


def test_json_as_d3_has_it(tmp_path):
    text = '{"nodes": [{"name": "2"}, {"name": "1"}, {"name": "x"}],\n"links": [%s]}'
    link = '{"source": 1, "target": 2, "value": 4}'
    assert edges(read(tmp_path, text % link, weight="value")) == {("1", "x"): 4}
    assert read(tmp_path, text % link, weight=None, directed="drives").adjacency.nnz == 1
    with pytest.raises(InputError, match="line 2: .*truncated"):
        read(tmp_path, (text % link)[:-5])
    with pytest.raises(InputError, match="not a finite number"):
        read(tmp_path, text % link.replace("4", '"\\ud800"'), weight="value")
    with pytest.raises(InputError, match="'7', which is not declared"):
        read(tmp_path, text % link.replace("2", "7"))


LONG = 200_000


@pytest.mark.parametrize(
    "text",
    [
        "%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 " + "1" * LONG + "x\n",
        "%%MatrixMarket matrix array pattern general\n1 1\n" + " " * LONG + "x\n",
        "mpc.bus = [\n" + "1" * LONG + "x 1];",
        "function mpc = a\n" + "bus(" * (LONG // 20),
        "*Vertices 1\n*Edges\n1 " + "[1 " * LONG,
        "graph [ " + "1" * LONG + " " * LONG,
        "<NUMBER OF NODES> 1\n" + "<" * LONG,
        "[" * LONG,
    ],
    ids=range(8),
)
def test_long_tokens_are_refused(tmp_path, text):
    """In quadratic time, each of these would take many minutes."""
    with pytest.raises(InputError):
        read(tmp_path, text)

import pytest
from reading_support import edges, read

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

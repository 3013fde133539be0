import gzip
import re

import pytest
from reading_support import dense, edges, read

from graphon_control.errors import GraphonWarning, InputError

NAMED = {("b", "a"): 0.5, ("a", "c"): 2, ("c", "d"): 1}
NUMBERED = {(1, 2): 0.5, (2, 10): 2, (10, 11): 1}


@pytest.mark.parametrize(
    "text",
    [
        "b a 0.5\na c 2\nc d 1\n",
        "b\ta\t0.5\na\tc\t2\nc\td\t1\n",
        "  b   a  .5 \n\n a c 2e0 # note\n% remark here and there\nc d 1",
        "b a 0,5\na c 2\nc d 1\n",
        "b,a,0.5,\n,,\na,c,2,\nc,d,1,\n",
        "b | a | 0.5\na | c | 2\nc | d | 1\n",
        "sep=;\nb;a;0,5\na;c;2\nc;d;1\n",
        '"b","a","0,5"\n"a","c","2"\n"c","d","1"\n',
        " WEIGHT ; Target ;source\n0,5; a ;b\n2;c;a\n1;d;c\n",
        "Lines, 2020\n\nSource,Target,Weight\nb,a,0.5\na,c,2\nc,d,1\n",
        "Lines,,\nb,a,0.5\na,c,2\nc,d,1\n",
        "Lines by weight\nfrom to weight\nb a 0.5\na c 2\nc d 1\n",
        "Lines of the grid\nb a 0.5\na c 2\nc d 1\n",
        ",from,to,weight\n0,b,a,0.5\n1,a,c,2\n2,c,d,1\n",
        '"from" "to" "weight"\n"1" "b" "a" 0.5\n"2" "a" "c" 2\n"3" "c" "d" 1\n',
        "F_BUS,T_BUS,weight\nb,a,0.5\na,c,2\nc,d,1\n",
        "person,friend,weight\nb,a,0.5\na,c,2\nc,d,1\n",
        "# source target km weight\nb a 7 0.5\na c 8 2\nc d 9 1\n",
        "Source,Target,Weight\nb,a,0.5\nSource,Target,Weight\na,c,2\nc,d,1\n",
        ",,,\n,b,a,0.5\n,a,c,2\n,c,d,1\n",
        "b a {'weight': 0.5, 'k': 'x, y'}\na c {'weight': np.float64(2.0)}\nc d {}\n",
    ],
)
def test_spellings_of_a_named_list(tmp_path, text):
    network = read(tmp_path, text)
    assert network.nodes == ("b", "a", "c", "d")
    assert edges(network) == NAMED


@pytest.mark.parametrize(
    "text",
    [
        "10 11 1\n1 2 0.5\n2 10 2\n11 1 0\n",
        "10 11\t1\n1 2\t0.5\n2 10\t2\n11 1\t0\n",
        "10.0,11.0,1\n1.0,2.0,0.5\n2.0,10.0,2\n11.0,1.0,0\n",
        "Grid, 2020\n10,11,1\n1,2,0.5\n2,10,2\n11,1,0\n",
        "10, 11, 1\n1, 2, 0.5\n2, 10, 2\n11, 1, 0\n",
        "10 11 1;\n1 2 0.5;\n2 10 2;\n11 1 0;\n",
        "\t10\t11\t1;\n\t1\t2\t0.5;\n\t2\t10\t2;\n\t11\t1\t0;",
        "from to weight\n---- --- ------\n10 11 1\n1 2 0.5\n2 10 2\n",
        "| from | to | weight |\n|---|---|---|\n| 10 | 11 | 1 |\n| 1 | 2 | 0.5 |\n| 2 | 10 | 2 |\n",
        "u v weight\n10 11 1\n1 2 0.5\n2 10 2\n",
        "% sym posweighted\n10 11  1 999\n1 2  0.5 999\n2 10  2 999\n",
    ],
)
def test_integer_ids_are_ordered_by_value(tmp_path, text):
    network = read(tmp_path, text)
    assert network.nodes == (1, 2, 10, 11)
    assert all(type(node) is int for node in network.nodes)
    assert edges(network) == NUMBERED


@pytest.mark.parametrize(
    "name", ["NA", "007", "nan", "True", "1e3", "+7", "-07", "0x7", "C#", "None"]
)
def test_names_stay_names(tmp_path, name):
    assert read(tmp_path, f"7,8\n8,{name}\n{name},9\n").nodes == ("7", "8", name, "9")


def test_a_short_path_is_not_taken_for_a_matrix(tmp_path):
    assert edges(read(tmp_path, "0 1\n1 2\n2 3\n")) == {(0, 1): 1, (1, 2): 1, (2, 3): 1}
    with pytest.raises(InputError, match="format="):
        read(tmp_path, "x,y\n1,2\n2,3\n")


def test_negative_and_huge_ids(tmp_path):
    assert read(tmp_path, f"5 -3\n-3 {2**70}\n5 {2**63}\n").nodes == (-3, 5, 2**63, 2**70)


def test_names_with_spaces(tmp_path):
    for text in ["New York\tBus 1\nBus 1\tRio\n", '"New York" "Bus 1"\n"Bus 1" Rio\n']:
        assert read(tmp_path, text).nodes == ("New York", "Bus 1", "Rio")


def test_nodes_that_resemble_a_header(tmp_path):
    assert len(edges(read(tmp_path, "node1 node2\nnode2 node3\nnode3 node4\n"))) == 3
    assert len(edges(read(tmp_path, "go from\nfrom to\ngo on\n"))) == 3
    assert read(tmp_path, "source,target\nsource,a\na,sink\n").nodes == ("source", "a", "sink")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_and_line_ends(tmp_path, encoding, end):
    data = "Source;Target\nZürich;Genève\n".replace("\n", end).encode(encoding)
    for content in (data, gzip.compress(data)):
        assert read(tmp_path, content).nodes == ("Zürich", "Genève")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1252", ("Zürich", "Genève")), ("cp1251", ("Москва", "Новосибирск"))],
)
def test_a_guessed_code_page_is_reported(tmp_path, encoding, names):
    data = ",".join(names).encode(encoding)
    with pytest.warns(GraphonWarning, match=f"encoding='{encoding}'"):
        assert read(tmp_path, data).nodes == names
    assert read(tmp_path, data, encoding=encoding).nodes == names


def test_a_code_page_is_silent_if_no_name_depends_on_it(tmp_path):
    assert read(tmp_path, "# Zürich\na b\n".encode("cp1252")).nodes == ("a", "b")


def test_an_edge_listed_both_ways_is_one_edge(tmp_path):
    network = read(tmp_path, "a b -2\nb a -2\nb b 3\n")
    assert edges(network) == {("a", "b"): -2, ("b", "b"): 3}
    assert edges(read(tmp_path, "a b -2\nb b 3\n", self_loops=False)) == {("a", "b"): -2}


def test_parallel_edges_add(tmp_path):
    text = "a b 2\nb c 1\na b 3\n"
    with pytest.warns(GraphonWarning, match="line 3: Parallel edges.*'a' and 'b'"):
        assert edges(read(tmp_path, text))["a", "b"] == 5
    assert edges(read(tmp_path, text, weight=None))["a", "b"] == 1
    with pytest.warns(GraphonWarning, match="Parallel"):
        assert edges(read(tmp_path, "# Undirected graph\na b 2\nb a 3\n")) == {("a", "b"): 5}


def test_some_edges_both_ways(tmp_path):
    text = "a b\nb a\nb c\n"
    with pytest.warns(GraphonWarning, match="read as undirected"):
        assert edges(read(tmp_path, text)) == {("a", "b"): 1, ("b", "c"): 1}
    assert edges(read(tmp_path, text, symmetrize="mean")) == {("a", "b"): 1, ("b", "c"): 0.5}
    assert edges(read(tmp_path, "a b\nb c\n", symmetrize="mean"))["b", "c"] == 1


@pytest.mark.parametrize(
    "text",
    [
        "a b 4\nb a 0.5\n",
        "# Directed graph (each unordered pair of nodes is saved once)\na b 4\n",
        "% asym posweighted\na b 4\n",
        "Source,Target,Type,Id,Weight\na,b,Directed,0,4\n",
    ],
)
def test_directed_data_needs_symmetrize(tmp_path, text):
    with pytest.raises(InputError, match="network.txt.*symmetrize="):
        read(tmp_path, text)
    assert edges(read(tmp_path, text, symmetrize="max")) == {("a", "b"): 4}


def test_declared_nodes_stay(tmp_path):
    assert read(tmp_path, "% sym unweighted\n% 1 4 4\n2 3\n").nodes == (1, 2, 3, 4)
    assert read(tmp_path, "# Nodes: 4 Edges: 1\n0\t2\n").nodes == (0, 1, 2, 3)
    with pytest.warns(GraphonWarning, match="declares 4 nodes"):
        read(tmp_path, "# Nodes: 4 Edges: 1\n70\t90\n")
    with pytest.warns(GraphonWarning, match="line 3: Rows without a target"):
        assert read(tmp_path, "Source,Target\na,b\nc,\n").nodes == ("a", "b", "c")
    assert read(tmp_path, "Source,Target\na,b\nc,\n", format="edgelist").n_nodes == 3


def test_the_sides_of_a_bipartite_list_stay_apart(tmp_path):
    network = read(tmp_path, "% bip unweighted\n% 2 2 3\n1 1\n2 3\n")
    assert edges(network) == {(1, 3): 1, (2, 5): 1}


def test_weights_never_vanish_in_silence(tmp_path):
    text = "Id,Source,Target,value,duration,kind\n0,a,b,3,4,x\n"
    with pytest.warns(GraphonWarning, match="numbers in 'value', 'duration'\\."):
        assert edges(read(tmp_path, text)) == {("a", "b"): 1}
    assert edges(read(tmp_path, text, weight="Duration")) == {("a", "b"): 4}
    assert edges(read(tmp_path, text, weight=None)) == {("a", "b"): 1}
    with pytest.raises(InputError, match="No edge has the attribute 'km'"):
        read(tmp_path, text, weight="km")
    with pytest.warns(GraphonWarning, match="column 4"):
        assert edges(read(tmp_path, "a b 3 4\n")) == {("a", "b"): 3}
    assert edges(read(tmp_path, "a b 3 4\n", weight="column 4")) == {("a", "b"): 4}


def test_decimal_or_thousands(tmp_path):
    text = "a\tb\t1,250\n"
    with pytest.raises(InputError, match="line 1.*decimal="):
        read(tmp_path, text)
    assert edges(read(tmp_path, text, decimal=","))["a", "b"] == 1.25
    assert edges(read(tmp_path, text, decimal="."))["a", "b"] == 1250
    assert edges(read(tmp_path, "a;b;1.250\nb;c;0,5\n"))["a", "b"] == 1250


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Von,Nach\na,b\nb,c\n", "line 1.*header=True"),
        ("Grid of 2020\n1 2 0.5\n2 3 2\n3 4 1\n4 5 1\n", "line 1.*header=True"),
        ("a b\n#python b\nb c\n", "line 2.*skipped as comments"),
        ("4 3\n1 2\n2 3\n1 4\n", "line 1.*numbers of nodes and edges"),
        ("a b 2\nb c 2\nc d 2\nd e 2\ne f 2\nf g", "line 6.*truncated"),
        ("a 0.5\nb 2\nc 1\n", "line 1.*looks like a weight"),
    ],
)
def test_doubtful_rows_are_reported(tmp_path, text, message):
    with pytest.warns(GraphonWarning, match=message):
        read(tmp_path, text)


def test_header_settles_the_first_row(tmp_path):
    assert read(tmp_path, "Von,Nach\na,b\nb,c\n", header=True).nodes == ("a", "b", "c")
    assert read(tmp_path, "from,to\na,b\n", header=False).nodes == ("from", "to", "a", "b")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# note\na b 1\n\nb c heavy\n", "line 4: The weight 'heavy'"),
        ("a b 1\nb c inf\n", "line 2: The weight 'inf'"),
        ("1 2\n3\n4 5\n", "line 2: An edge needs two ends"),
        ("a,b\nb,c\nc", "line 3: An edge needs two ends"),
        ("Source,Target,Weight\na,b,1\nb,c,1,5\n", "line 3: This row has more cells"),
        ('Source,Target,Note,Weight\na,b,"x\ny",1\nb,c,z,?\n', "line 4: The weight"),
        ('a,b\nb,c\nc,"d\n', "line 3: A quote is never closed"),
        ('a,b\nb,12"\nc,"d ""e', "line 3: A quote is never closed"),
        ("# Nodes: 3 Edges: 5\n0 1\n1 2\n", "line 1.*truncated"),
        ("a;b;0,5\nb;c;0.5\n", "line 2.*decimal mark"),
    ],
)
def test_errors_give_the_file_and_the_line(tmp_path, text, message):
    with pytest.raises(InputError, match=f"network.txt, {message}"):
        read(tmp_path, text)


def test_nodes_selects_and_orders(tmp_path):
    text = "a b 2\nb c 3\nc d 4\n"
    assert dense(read(tmp_path, text, nodes=iter("cb"))).tolist() == [[0, 3], [3, 0]]
    with pytest.raises(InputError, match="nodes lists 'z'"):
        read(tmp_path, text, nodes=["z"])


@pytest.mark.parametrize(("back", "mean"), [(0, {("a", "b"): 1}), (-2, {})])
def test_a_zero_or_opposite_weight_back_is_directed(tmp_path, back, mean):
    text = f"a b 2\nb a {back}\n"
    with pytest.raises(InputError, match="line 2.*symmetrize="):
        read(tmp_path, text)
    assert edges(read(tmp_path, text, symmetrize="mean")) == mean
    assert edges(read(tmp_path, text, symmetrize="max")) == {("a", "b"): 2}


@pytest.mark.parametrize(
    "header",
    [
        "kV,bus0,bus1,weight",
        "ID,Node1,Node2,Weight",
        "id,u,v,weight",
        "line,start_node,end_node,weight",
        "Line No,From Bus Number,To Bus Number,weight",
        ",pump,tank,weight",
    ],
)
def test_the_ends_may_follow_another_column(tmp_path, header):
    assert edges(read(tmp_path, f"{header}\n7,1,2,0.5\n8,2,10,2\n9,10,11,1\n")) == NUMBERED


def test_the_weight_may_precede_ends_of_any_name(tmp_path):
    assert edges(read(tmp_path, "weight,pump,tank\n0.5,1,2\n2,2,10\n1,10,11\n")) == NUMBERED


def test_an_id_taken_as_an_end_is_reported(tmp_path):
    with pytest.warns(GraphonWarning, match="'id' and 'Von'.*source='Von', target='Nach'"):
        read(tmp_path, "id,Von,Nach,weight\n7,a,b,2\n8,b,c,3\n")


def test_row_numbers_need_a_sign(tmp_path):
    text = " source target weight\n0 1 2 0.5\n1 2 10 2\n2 10 11 1\n"
    assert edges(read(tmp_path, text)) == NUMBERED
    with pytest.raises(InputError, match="line 2: This row has more cells"):
        read(tmp_path, "from to\n1 2 5\n2 3 7\n3 4 5\n")


def test_a_list_with_no_ends(tmp_path):
    with pytest.raises(InputError, match="line 2: No row names a node"):
        read(tmp_path, "id,source,target\nx,,\n")


@pytest.mark.parametrize(
    "text",
    [
        "0,1,2\na,b,1.5\nb,c,2\nc,d,1\nd,e,1\n",
        ",0,1,2\n0,a,b,1.5\n1,b,c,2\n2,c,d,1\n3,d,e,1\n",
        "From,To,Weight\n[-],[-],[km]\na,b,1.5\nb,c,2\nc,d,1\nd,e,1\n",
        "From,To,Weight\na,b,1.5\nb,c,2\nfrom,to,weight\nc,d,1\nd,e,1\n",
        "a,b,1.5 # new, 2020\nb,c,2\nc,d,1\nd,e,1\n",
        "a\tb\t1.5\t# new\nb\tc\t2\nc\td\t1\nd\te\t1\n",
    ],
)
def test_column_numbers_units_notes_and_repeated_headers_are_no_data(tmp_path, text):
    expected = {("a", "b"): 1.5, ("b", "c"): 2, ("c", "d"): 1, ("d", "e"): 1}
    assert edges(read(tmp_path, text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2\n5,6,1.5\n6,7,2.5\n7,8,1.0\n8,9,4.0\n", "line 1:.*header=True"),
        ("Power grid 2020\na b\nb c\nc d\n", "line 1:.*title with #"),
        ("New York Boston\nBoston Reno\nReno Denver\n", "line 1:.*put quotes"),
        ("a,b\nb,c # new\nc,d\n", "line 2:.*read as one name"),
        ('From,To,Note\na,b,"old\nb,c,ok\nc,d,"new" line\nd,e,ok\n', "line 2:.*spans lines"),
        ("From,To,Weight\n1,2,0.5\n2,3,1.5\n5,6,1\n3;4;2,5\n", "line 5:.*another separator"),
        ("Source,Target,cost\na,b,$3\nb,c,$4.50\n", "numbers in 'cost'"),
        ("1,2,3,4\n2,3\n3,4,5\n4,5\n5,6\n", "line 1:.*adjacency list"),
    ],
)
def test_a_likely_misreading_gets_a_warning(tmp_path, text, message):
    with pytest.warns(GraphonWarning) as caught:
        read(tmp_path, text)
    assert any(re.search(message, str(warning.message)) for warning in caught)


@pytest.mark.parametrize(
    ("text", "edge"),
    [
        ("0,1,2\n1,2,1.5\n2,3,2\n3,4,1\n", {(0, 1): 2}),
        ('Pump # 2,"Tank # one"\nPump # 2,b\nb,c\n', {("Pump # 2", "Tank # one"): 1}),
        ('Source,Target\n"(0, 0)","(0, 1)"\n"(0, 1)","(1, 1)"\n', {("(0, 0)", "(0, 1)"): 1}),
    ],
)
def test_edges_that_resemble_those_stay_edges(tmp_path, text, edge):
    assert edge.items() <= edges(read(tmp_path, text)).items()


def test_rows_in_brackets_are_refused(tmp_path):
    with pytest.raises(InputError, match="line 1:.*Remove the brackets"):
        read(tmp_path, "(1, 2)\n(2, 3)\n(3, 4)\n")


def test_unequal_repeats_can_be_added_as_the_error_says(tmp_path):
    text = "1 2\n1 2\n2 1\n3 4\n"
    with pytest.raises(InputError, match="line 3:.*weigh 2 one way and 1 back.*'# Undirected'"):
        read(tmp_path, text)
    with pytest.warns(GraphonWarning, match="Parallel"):
        assert edges(read(tmp_path, "# Undirected\n" + text)) == {(1, 2): 3, (3, 4): 1}


def test_another_column_does_not_settle_the_decimal_mark(tmp_path):
    with pytest.raises(InputError, match="decimals or thousands"):
        read(tmp_path, "From;To;Weight;Section\na;b;1.250;3.1\nb;c;2.500;3.2\n")


def test_directed_data_that_is_not_symmetric_is_located(tmp_path):
    with pytest.raises(InputError, match="line 4:.*from 2 to 3.*symmetrize="):
        read(tmp_path, "# Directed\n1 2\n2 1\n2 3\n")


@pytest.mark.parametrize(
    "attributes",
    [
        [{}, {}, {}],
        [{"weight": 2.5}, {"weight": -1e-05}, {"weight": 3}],
        [{"km": 1, "weight": 2}, {"km": 3, "weight": 4}, {"km": 5, "weight": 6}],
        [{"km": 1, "weight": 2}, {"weight": 4, "km": 3}, {"km": 5, "weight": 6}],
        [{"weight": 2.5}, {}, {"weight": 3, "kind": "old line"}],
    ],
)
def test_lists_with_dictionaries_whether_alike_or_not(tmp_path, attributes):
    text = "".join(f"{i} {i + 1} {values}\n" for i, values in enumerate(attributes))
    expected = {(i, i + 1): values.get("weight", 1) for i, values in enumerate(attributes)}
    assert edges(read(tmp_path, text)) == expected


def test_a_quoted_note_may_end_in_a_line_like_a_comment(tmp_path):
    text = (
        'From,To,Weight,Note\n# 12" pipes\n1,2,3,"see\n#4"\n2,3,4,ok\n# 8" pipes\n'
        '3,4,5,"load\n% of max"\n4,5,6,ok\n'
    )
    assert edges(read(tmp_path, text)) == {(1, 2): 3, (2, 3): 4, (3, 4): 5, (4, 5): 6}


def test_one_name_among_ids_written_as_floats_gets_a_warning(tmp_path):
    text = "From,To\n" + "".join(f"{i},{i + 1}.0\n" for i in range(30)) + "7,#N/A\n"
    with pytest.warns(GraphonWarning, match="line 32: The ids are integers, but '#N/A'"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "source,target,weight\na,b,1,\xa0\nb,c,12,\n",
        "source,target,weight\na,b,1\nb,c,١٢\n",
        "source,target,weight\na,b,1\nb,c,12" + "," * 150 + "\n",
        'source,target,weight\n"a",b,1\nb,c,12' + "," * 150 + "\n",
    ],
)
def test_odd_blanks_digits_and_spare_separators(tmp_path, text):
    assert edges(read(tmp_path, text)) == {("a", "b"): 1, ("b", "c"): 12}


@pytest.mark.parametrize(
    "text", ["from,to,Type\na,b,Directed\xa0\n", 'from to Type\na b "Directed "\n']
)
def test_a_blank_does_not_hide_a_direction(tmp_path, text):
    with pytest.raises(InputError, match="symmetrize="):
        read(tmp_path, text)


def test_lines_of_any_blank_count_towards_the_line_of_a_warning(tmp_path):
    with pytest.warns(GraphonWarning, match="line 6: Parallel"):
        read(tmp_path, "source,target,weight\na,b,1\n\xa0\n \f\nb,c,2\nb,c,3\n")


@pytest.mark.parametrize("ends", [{}, {"source": "bus0", "target": "bus1"}])
@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_single_quotes_protect_a_separator(tmp_path, separator, ends):
    rows = [
        "line_id|bus0|bus1|length|tags|geometry",
        '91|1|2|7.5|\'"a"=>"b;c"|"d"=>"it\'\'s"\'|\'LINESTRING(0 0|1 1)\'',
        "92|3|4|8.5|'e;f'|'LINESTRING(1 1|2 2|3 3)'",
        "93|5|6|9.5|\"g|'h|i'|j\"|'LINESTRING(3 3|4 4)'",
    ]
    text = "\n".join(rows).replace("|", separator)
    assert edges(read(tmp_path, text, weight=None, **ends)) == {(1, 2): 1, (3, 4): 1, (5, 6): 1}
    assert edges(read(tmp_path, text, weight="length", **ends))[5, 6] == 9.5


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("from,to\n'Bern, BE','l''Isle'\n'l''Isle',Chur\n", ("Bern, BE", "l'Isle", "Chur")),
        ("from,to\n't Zandt,Devils'\nDevils',Ee\n", ("'t Zandt", "Devils'", "Ee")),
        ("from,to\n'a',b\nb,c'\n", ("'a'", "b", "c'")),
    ],
)
def test_apostrophes_stay_in_names_unless_they_protect_a_separator(tmp_path, text, nodes):
    assert read(tmp_path, text).nodes == nodes


def test_a_header_that_is_shorter_than_its_rows_is_not_lost_in_silence(tmp_path):
    text = "line_id,bus0,bus1,shape\n91,1,2,0 0,1 1\n92,3,4,1 1,2 2\n93,5,6,3 3,4 4\n"
    with pytest.warns(GraphonWarning, match="line 1: This row was skipped as a title.*header"):
        read(tmp_path, text, weight=None)
    titled = "Lines, by length\n1,2,3\n2,3,4\n3,4,5\n4,5,6\n5,6,7\n"
    assert read(tmp_path, titled).nodes == (1, 2, 3, 4, 5, 6)


LINKS = "link_id,from_node_id,to_node_id,directed\na,1,2,{0}\nb,2,3,{1}\nc,3,1,{0}\n"


@pytest.mark.parametrize("flags", [("1", "0"), ("TRUE", "false"), ("t", "f"), ("", "0.0")])
def test_a_column_says_which_edges_are_directed(tmp_path, flags):
    network = read(tmp_path, LINKS.format(*flags), directed="listens")
    assert dense(network).tolist() == [[0, 1, 0], [0, 0, 1], [1, 1, 0]]


def test_a_column_of_directions_that_goes_unused_gets_a_warning(tmp_path):
    triangle = {(1, 2): 1, (1, 3): 1, (2, 3): 1}
    with pytest.warns(GraphonWarning, match="'directed' marks edges as one-way"):
        assert edges(read(tmp_path, LINKS.format(1, 0))) == triangle
    assert edges(read(tmp_path, LINKS.format(1, 0), symmetrize="max")) == triangle
    assert edges(read(tmp_path, "from,to,directed\n1,2,1\n2,1,1\n")) == {(1, 2): 1}
    with pytest.warns(GraphonWarning, match="line 3: The column 'directed' holds '-1'"):
        network = read(tmp_path, LINKS.format(1, -1), directed="listens")
    assert dense(network).tolist() == [[0, 1, 0], [0, 0, 1], [1, 0, 0]]

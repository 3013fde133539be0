"""Variants of TNTP and JSON, and files that only look like tables."""

import json
import lzma

import pytest
from reading_support import edges, read

from graphon_control import read_network
from graphon_control.errors import GraphonWarning, InputError

ROADS = "<NUMBER OF LINKS> 2\n<END OF METADATA>\n~ {} ;\n1 5 6 100 3 ;\n5 1 6 100 3 ;\n"
NAMES = ["Init node", "Term node", "Length (ft)", "Capacity (veh/h)", "Free Flow Time"]


@pytest.mark.parametrize("between", ["\t", "  ", " "])
def test_tntp_columns_go_by_their_names(tmp_path, between):
    text = ROADS.format(between.join(NAMES))
    for weight, value in {"capacity": 100, "free_flow_time": 3, "Length (ft)": 6}.items():
        network = read(tmp_path, text, weight=weight)
        assert network.nodes == (1, 5)
        assert edges(network) == {(1, 5): value}


def test_a_tntp_header_that_does_not_fit(tmp_path):
    with pytest.warns(GraphonWarning, match="standard order"):
        read(tmp_path, ROADS.format("Length Capacity"), weight="capacity")


def node_link(**values):
    return json.dumps(
        {"nodes": [{"id": 1}, {"id": 2}], "edges": [dict(source=1, target=2, **values)]}
    )


def test_json_weights_that_are_null_or_grouped(tmp_path):
    with pytest.warns(GraphonWarning, match="no weight, and joins 1 and 2 by 1"):
        assert edges(read(tmp_path, node_link(weight=None))) == {(1, 2): 1}
    assert edges(read(tmp_path, node_link(attributes={"weight": 5}))) == {(1, 2): 5}
    assert edges(read(tmp_path, node_link(weight=2, data={"weight": 5}))) == {(1, 2): 2}


UNREAD = {
    "lines.m": (b"% line data\nlinedata = [1 2 0.02 0.06\n1 3 0.08 0.24];\n", "MATLAB code"),
    "contab.m": (b"function chgtab = contab\n", "MATLAB code"),
    "a.tgf": (b"1 A\n2 B\n3 C\n#\n1 2\n2 3\n", "Trivial Graph"),
    "a_node.tntp": (b"Node\tX\tY\t;\n1\t50\t510\t;\n2\t320\t510\t;\n", "table of nodes"),
    "a.xml": (b'<network>\n<node id="1" x="0"/>\n</network>', "XML"),
    "a.lzma": (lzma.compress(b"1 2\n", lzma.FORMAT_ALONE, preset=0), "LZMA"),
    "a.dgs": (b"$$General;ID(a:40);Val(a:40)\n1;5.0\n", "DGS"),
    "a.uct": (b"##C 2007.05.01\n##N\n##ZBE\nBBE1AA1  BE1 0 2\n", "UCTE"),
}


@pytest.mark.parametrize("name", UNREAD)
def test_formats_that_look_like_tables_are_named(tmp_path, name):
    (tmp_path / name).write_bytes(UNREAD[name][0])
    with pytest.raises(InputError, match=f"not read: .*{UNREAD[name][1]}"):
        read_network(tmp_path / name)


@pytest.mark.parametrize("name", ["a.m", "a.tgf"])
def test_a_table_is_read_under_any_suffix(tmp_path, name):
    (tmp_path / name).write_text("#\n% A = [\n<a> <b>\n<b> <c>\n")
    assert read_network(tmp_path / name).n_nodes == 3

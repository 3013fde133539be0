"""Compressed files and archives, and formats that are named and not read."""

import bz2
import gzip
import io
import lzma
import pickle
import sqlite3
import tarfile
import zipfile
from contextlib import closing

import numpy as np
import pytest
from reading_support import edges, read

from graphon_control import read_network
from graphon_control.errors import InputError, TooLargeError

LIST = b"a b 2\nb c 3\n"
WEIGHTS = {("a", "b"): 2, ("b", "c"): 3}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def arrays(**named):
    np.savez(buffer := io.BytesIO(), **named)
    return buffer.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zip": lambda data: zipped({"edges": data}),
    "gzip in zip": lambda data: zipped({"edges.gz": gzip.compress(data)}),
}


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_packed_files_are_read_within_the_limit(tmp_path, pack):
    content = b"# a comment\n" * 1000 + LIST
    data = pack(content)
    assert edges(read(tmp_path, data)) == WEIGHTS
    assert edges(read(tmp_path, data, max_bytes=len(content))) == WEIGHTS
    with pytest.raises(TooLargeError, match="max_bytes="):
        read(tmp_path, data, max_bytes=len(content) - 1)
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path, data[:-9])


def test_a_zip_with_one_network_beside_its_notes(tmp_path):
    notes = ["README.txt", "d/readme.html", "LICENSE", "d/", "__MACOSX/d/._e.txt", "d/.DS_Store"]
    data = zipped(dict.fromkeys(notes, "") | {"d/e.txt": LIST})
    assert edges(read(tmp_path, data)) == WEIGHTS
    data = zipped({"club.txt": "About the club", "club.gml": "graph [ node [ id 5 ] ]"})
    assert read(tmp_path, data).nodes == (5,)
    with pytest.raises(InputError, match="no file that looks like a network: 'README.md'"):
        read(tmp_path, zipped({"README.md": "Nothing here"}))


def test_variable_chooses_in_a_zip(tmp_path):
    matrices = arrays(A=np.eye(2), B=np.eye(3))
    data = zipped({"d/e.txt": LIST, "d/e.labels": "a b\nc\x01", "m.npz": matrices})
    for variable in (None, "other"):
        with pytest.raises(InputError, match="'d/e.txt', 'd/e.labels', 'm.npz'. Pass one as var"):
            read(tmp_path, data, variable=variable)
    assert edges(read(tmp_path, data, variable="d/e.txt")) == WEIGHTS
    assert edges(read(tmp_path, data, variable="e.txt")) == WEIGHTS
    assert read(tmp_path, data, variable="m.npz/B").n_nodes == 3
    assert read(tmp_path, zipped({"m.npz": matrices}), variable="B").n_nodes == 3
    with pytest.raises(InputError, match=r"network.txt.d.e\.labels, line 2"):
        read(tmp_path, data, variable="e.labels")


def test_the_limit_counts_every_file_in_a_zip(tmp_path):
    data = zipped({"edges.txt": LIST, "README": "long " * 1000})
    with pytest.raises(TooLargeError, match="max_bytes="):
        read(tmp_path, data, max_bytes=1000)


def tarred():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:bz2") as archive:
        archive.addfile(tarfile.TarInfo("edges.txt"))
    return buffer.getvalue()


UNREAD = {
    "DIMACS": "c road\np sp 3 4\na 1 2 5\na 2 1 5\na 2 3 7\na 3 2 7\n",
    "PSS/E RAW": " 0,   100.00, 33, 0, 1, 60.00     / PSS(R)E-33.0\ntitle\n\n1,'A', 345.0,3\n",
    "PYPOWER": 'def case():\n    ppc["bus"] = array([\n        [1, 3],\n    ])\n',
    "IEEE Common": " 01/01/90 ARCHIVE 100.0 1962 W\nBUS DATA FOLLOWS   14 ITEMS\n",
    "DOT": '// made by hand\nstrict graph "G" {\n graph [rankdir=LR];\n a -- b;\n}\n',
    "UCINET": "DL n=3\nformat = edgelist1\ndata:\n1 2\n",
    "EPANET": "[TITLE]\n\n[JUNCTIONS]\n 1 700\n",
    "neither GraphML nor GEXF": '<?xml version="1.0"?>\n<osm version="0.6"/>\n',
    "JSON of another layout": '{"a": ["b"], "b": ["a"]}',
    "JSON Lines": '{"source": 1, "target": 2}\n{"source": 2, "target": 3}\n',
    "pandapower's JSON": '{"_module": "pandapower.auxiliary", "_class": "pandapowerNet"}',
    "7z": b"7z\xbc\xaf\x27\x1c\x00\x04",
    "zstd": b"\x28\xb5\x2f\xfd\x24\x0c",
    "tar archive": tarred(),
    "Feather": b"ARROW1\0\0\xff\xff\xff\xff",
    "plain HDF5": b"\x89HDF\r\n\x1a\n\0\0",
    "pickle": pickle.dumps([], 2),
    "office document": zipped({"mimetype": "", "content.xml": ""}),
    "other than Deflate": zipped({"edges.txt": LIST}, zipfile.ZIP_BZIP2),
    "inside an archive": zipped({"inner.zip": zipped({"edges.txt": LIST})}),
}


@pytest.mark.parametrize("name", UNREAD)
def test_a_format_that_is_not_read_is_named(tmp_path, name):
    with pytest.raises(InputError, match=rf"network\.txt.*{name}") as error:
        read(tmp_path, UNREAD[name])
    assert "damaged" not in str(error.value)


def test_a_database_is_named(tmp_path):
    with closing(sqlite3.connect(tmp_path / "edges.db")) as database:
        database.execute("create table edges (source, target)")
    with pytest.raises(InputError, match="SQLite"):
        read_network(tmp_path / "edges.db")


@pytest.mark.parametrize("text", ["PAR1 b\n", "graph b {'weight': 1}\n", "BZh9 b\n", "bus b\n"])
def test_a_name_is_not_the_sign_of_a_format(tmp_path, text):
    assert edges(read(tmp_path, text)) == {(text.split()[0], "b"): 1}


@pytest.mark.parametrize(
    "note", ["e_readme.txt", "e.README", "metadata.txt", "e-license.txt", "meta.e"]
)
def test_notes_that_are_named_after_the_data(tmp_path, note):
    assert edges(read(tmp_path, zipped({"spreadmeasure.csv": LIST, note: "About"}))) == WEIGHTS


@pytest.mark.parametrize("name", ["authors.csv", "license_plates.tsv", "readme_edges.csv"])
def test_a_table_is_never_taken_for_a_note(tmp_path, name):
    with pytest.raises(InputError, match="several files"):
        read(tmp_path, zipped({"roads.csv": LIST, name: LIST}))


def test_a_file_that_is_not_in_the_zip(tmp_path):
    with pytest.raises(InputError, match="no file 'f.csv'.* Its files: 'e.csv'"):
        read(tmp_path, zipped({"e.csv": LIST}), variable="f.csv")


@pytest.mark.parametrize("packer", ["gzip", "bzip2", "xz"])
@pytest.mark.parametrize(("between", "after"), [(0, 0), (4, 0), (0, 4), (512, 100_000)])
def test_joined_streams_with_padding(tmp_path, packer, between, after):
    first, second = map(PACKERS[packer], LIST.splitlines(keepends=True))
    assert edges(read(tmp_path, first + bytes(between) + second + bytes(after))) == WEIGHTS


@pytest.mark.parametrize("packer", ["gzip", "bzip2", "xz"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"?" + data[1:], lambda data: bytes(8) + data[8:], lambda data: data[:3]],
    ids=["changed", "zeroed", "cut"],
)
def test_a_damaged_second_stream_is_an_error(tmp_path, packer, damage):
    first, second = map(PACKERS[packer], LIST.splitlines(keepends=True))
    with pytest.raises(InputError, match="not a whole compressed file"):
        read(tmp_path, first + damage(second))


@pytest.mark.parametrize("packer", ["bzip2", "xz"])
def test_streams_longer_than_a_buffer_and_a_line_end_after_them(tmp_path, packer):
    noise = np.random.default_rng(0).bytes(80_000).hex().encode()
    first = PACKERS[packer](b"# " + noise + b"." * 1_200_000 + b"\n")
    assert edges(read(tmp_path, first + PACKERS[packer](LIST) + b"\r\n")) == WEIGHTS

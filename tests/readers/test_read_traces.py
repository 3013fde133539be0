"""Reading changes no setting of the process, not even for a moment, since threads share them."""

import csv
import io
import re
import warnings
import zipfile

import pandas as pd
import pytest
from reading_support import edges, read

SHAPE = '"LINESTRING (' + "1 2, " * 40_000 + '3 4)"'


@pytest.fixture
def small_field_limit():
    before = csv.field_size_limit(1000)
    yield 1000
    csv.field_size_limit(before)


@pytest.mark.parametrize(
    "text",
    [
        f"from,to,shape\n1,2,{SHAPE}\n2,3,straight\n",
        f"1,2,{SHAPE}\n2,3\n",
        "from,to,shape\n" + "1,2\n" * 300 + f"2,3,{SHAPE}\n",
    ],
    ids=["under the header", "first row", "far down"],
)
def test_a_long_cell_leaves_the_limit_of_csv_alone(tmp_path, small_field_limit, text):
    assert edges(read(tmp_path, text, weight=None)) == {(1, 2): 1, (2, 3): 1}
    assert csv.field_size_limit() == small_field_limit


def workbook_that_openpyxl_warns_of():
    """It has an extension, a name for a missing sheet, and no default style."""
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["Source", "Target", "Weight"], [7, "b", 2.5]]:
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save(plain := io.BytesIO())
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst>'
    area = b'<definedName name="_xlnm.Print_Area" localSheetId="3">area</definedName>'
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(data := io.BytesIO(), "w") as target:
        for name in source.namelist():
            part = source.read(name).replace(b"</worksheet>", extension + b"</worksheet>")
            part = re.sub(rb"<definedNames ?/>", b"<definedNames>%b</definedNames>" % area, part)
            target.writestr(name, re.sub(rb"<cellStyles.*</cellStyles>", b"", part))
    return data.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        workbook_that_openpyxl_warns_of,
        lambda: "Source,Target,Weight,Type\n007,b,2.5,Undirected\n",
        lambda: '*Vertices 2\n1 "007"\n2 "b"\n*Edges\n1 2 2.5\n',
        lambda: pd.DataFrame({"x": ["007"], "y": "b", "weight": 2.5}).set_index("x").to_parquet(),
    ],
    ids=["workbook", "list", "pajek", "parquet"],
)
def test_the_warning_filters_are_never_swapped(tmp_path, monkeypatch, content):
    data, swaps = content(), []
    read(tmp_path, data)  # libraries may set filters when they are first imported
    enter = warnings.catch_warnings.__enter__
    with monkeypatch.context() as patch:
        patch.setattr(warnings.catch_warnings, "__enter__", lambda c: swaps.append(c) or enter(c))
        network = read(tmp_path, data)
    assert edges(network) == {("007", "b"): 2.5}
    assert swaps == []

"""Excel workbooks, read by openpyxl and then treated as any other table.

The workbook is first cut down to its cells, because openpyxl warns of much that surrounds them.
Filtering those warnings would change the whole process, and is not safe among threads.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from ..numerals import EITHER_MARK
from ..request import Network, Request, quoted
from ..tables.layout import read_table
from ..tables.table import write_table
from ..unpacking import open_zip
from .markup import guarded_parser

# Validation, conditional formats, page headers and extensions all follow a sheet's cells.
END_OF_CELLS = re.compile(rb"</(\w+:)?sheetData>|<(\w+:)?sheetData\s*/>")
DEFINED_NAME = re.compile(rb"<(\w+:)?definedName\s[^<]*</(\w+:)?definedName>")
# The least that openpyxl takes for a whole stylesheet. A later element replaces an earlier one.
PLAIN_STYLES = """<styleSheet>
    <fonts><font/></fonts> <fills><fill><patternFill/></fill></fills> <borders><border/></borders>
    <cellStyleXfs><xf/></cellStyleXfs> <cellXfs><xf/></cellXfs>
    <cellStyles><cellStyle name="Normal" xfId="0"/></cellStyles>
</styleSheet>"""


def read_excel(data: bytes, request: Request) -> Network:
    with open_zip(data, request) as archive, request.parsing(".xlsx"):
        data = _only_cells(archive, request)
    rows = _chosen_sheet(data, request)
    # A sheet stores no empty cells, so its rows are never short.
    width = max(map(len, rows))
    request.limit("bytes", width * len(rows))
    return read_table(write_table((row + [""] * (width - len(row)) for row in rows), request))


def _chosen_sheet(data: bytes, request: Request) -> list[list[str]]:
    """The rows of the sheet that `variable=` names, or else of the only one with a table."""
    load = request.library("openpyxl", "excel", "save the sheet as CSV").load_workbook
    with (
        request.parsing(".xlsx"),
        closing(load(io.BytesIO(data), read_only=True, keep_links=False, data_only=True)) as values,
        closing(load(io.BytesIO(data), read_only=True, keep_links=False)) as formulas,
    ):
        titles = [sheet.title for sheet in values.worksheets]
        wanted = [title for title in titles if request.variable in (None, title)]
        sheets = {name: list(_rows(values[name], formulas[name], request)) for name in wanted}
    filled = [name for name, rows in sheets.items() if any(map(any, rows))]
    # A sheet of notes has one cell to a row.
    tables = [name for name in filled if any(sum(map(bool, row)) > 1 for row in sheets[name])]
    if_none = "The workbook has no data. A network needs at least one node."
    if not wanted:
        if_none = f"There is no sheet {request.variable!r}. Pass one of {quoted(titles)}."
    return sheets[request.choose(tables or filled, "sheets with data", if_none)]


def _rows(values: Any, formulas: Any, request: Request) -> Iterator[list[str]]:
    """A sheet's cells as text. `values` and `formulas` are two views of that one sheet."""
    values.reset_dimensions()  # the declared ones are often wrong
    formulas.reset_dimensions()
    n_cells = 0
    for line, (row, written) in enumerate(zip(values.rows, formulas.values), start=1):
        n_cells += len(row) + 1
        request.limit("bytes", 8 * n_cells, line)
        for cell, formula in zip(row, written):
            if cell.value is None and formula and cell.data_type == "n":
                raise request.error(
                    f"Cell {cell.coordinate} of {values.title!r} has a formula with no saved "
                    "value. Open the workbook in a spreadsheet program and save it.",
                    line,
                )
        yield [_text(cell, request.decimal or ".") for cell in row]


def _text(cell: Any, decimal: str) -> str:
    """A cell as a CSV file with this decimal mark would have it."""
    value = cell.value
    if isinstance(value, (int, float)) and float(value).is_integer() and abs(value) < 2**63:
        # The format 000 shows the number 7 as the name 007.
        padded = re.fullmatch("0+", cell.number_format or "")
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    if isinstance(value, float):  # 1.1250, unlike 1.125, cannot be taken for thousands
        text = str(value).replace(".", decimal)
        return text + "0" if EITHER_MARK.fullmatch(text) else text
    return "" if value is None else " ".join(str(value).splitlines())


def _only_cells(archive: zipfile.ZipFile, request: Request) -> bytes:
    """A copy of the workbook, with the same values and number formats, and no XML entities."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as trimmed:
        for name in set(archive.namelist()) - {"docProps/custom.xml"}:
            with archive.open(name) as stream:
                part = stream.read(archive.getinfo(name).file_size)
            if name == "xl/workbook.xml":
                part = DEFINED_NAME.sub(b"", part)
            elif cells := END_OF_CELLS.search(part):
                part = part[: cells.end()] + part[part.rfind(b"</") :]
            with suppress(expat.ExpatError):  # pictures are not XML
                guarded_parser(request).ParseFile(io.BytesIO(part))
            if name == "xl/styles.xml":
                part = _only_number_formats(part)
            trimmed.writestr(name, part)
    return copy.getvalue()


def _only_number_formats(stylesheet: bytes) -> bytes:
    """A plain stylesheet with these number formats, which tell dates and 007 from numbers."""
    plain = ElementTree.fromstring(PLAIN_STYLES)
    for element in ElementTree.fromstring(stylesheet):
        if len(element) and element.tag.endswith(("numFmts", "cellXfs")):
            plain.append(element)
    return ElementTree.tostring(plain)

"""Cut a workbook down to its cells, because openpyxl warns of much that surrounds them.

Filtering those warnings would change the whole process, and is not safe among threads.
"""

import io
import re
import zipfile
from contextlib import suppress
from xml.etree import ElementTree
from xml.parsers import expat

from ..request import Request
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


def only_cells(archive: zipfile.ZipFile, request: Request) -> bytes:
    """A copy of the workbook, with the same values and number formats, and no XML entities."""
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as trimmed:
        for name in set(archive.namelist()) - {"docProps/custom.xml"}:
            with archive.open(name) as stream:
                part = stream.read(archive.getinfo(name).file_size)
            if name == "xl/workbook.xml":
                part = DEFINED_NAME.sub(b"", part)
            elif cells := END_OF_CELLS.search(part):
                part = part[: cells.end()] + part[part.rfind(b"</") :]
            with suppress(expat.ExpatError):  # pictures are not XML
                guarded_parser(request).ParseFile(io.BytesIO(part))
            trimmed.writestr(name, _only_number_formats(part) if name == "xl/styles.xml" else part)
    return copy.getvalue()


def _only_number_formats(stylesheet: bytes) -> bytes:
    """They tell dates and names such as 007 from numbers."""
    plain = ElementTree.fromstring(PLAIN_STYLES)
    for element in ElementTree.fromstring(stylesheet):
        if len(element) and element.tag.endswith(("numFmts", "cellXfs")):
            plain.append(element)
    return ElementTree.tostring(plain)

"""Tell a file's format from its content, and failing that from its name."""

import re

from .request import Request
from .unpacking import open_zip

SNIFF = 2**16
UNREAD = {
    b"\x89HDF": "an HDF5 file. Save the matrix as .npy, or as .mat with '-v7'",
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook. Save it as plain .xlsx or CSV",
    b"BZh91AY": "compressed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"\x80\x04\x95": "a binary pickle, which is never loaded. Save the network as GraphML or .npz",
    b"\x80\x05\x95": "a binary pickle, which is never loaded. Save the network as GraphML or .npz",
}
TEXT_SIGNS = {
    "graphml": rb"\A\s*(?=<)(?s:.*?)<(\w+:)?graphml\b",
    "gexf": rb"\A\s*(?=<)(?s:.*?)<(\w+:)?gexf\b",
    "mtx": rb"^[ \t]*%+[ \t]*MatrixMarket",
    "pajek": rb"^[ \t]*\*vertices[ \t]+\d",
    "gml": rb'(^|")[ \t]*graph\s*\[',
}
BINARY_SUFFIXES = {".npy": "npy", ".npz": "npz", ".xlsx": "xlsx"}
TEXT_SUFFIXES = {".graphml": "graphml", ".gexf": "gexf", ".gml": "gml", ".mtx": "mtx"}


def binary_format(data: bytes, request: Request) -> str | None:
    """The format of a binary file, or None for what should be text."""
    if data.startswith(b"\x93NUMPY"):
        return "npy"
    if data.startswith(b"MATLAB ") and b"MAT-file" in data[:32]:
        return "mat"
    if data.startswith(b"PK\x03\x04"):
        return _archive_format(data, request)
    for magic, description in UNREAD.items():
        if data.startswith(magic):
            raise request.error(f"The file is {description}.")
    if _suffix(request) == ".mat" and 0 in data[:4]:  # version 4 has no signature
        return "mat"
    return BINARY_SUFFIXES.get(_suffix(request))


def text_format(text: bytes, request: Request) -> str | None:
    """The format of a text, or None for a table."""
    head = text[:SNIFF]
    for name, sign in TEXT_SIGNS.items():
        if re.search(sign, head, re.IGNORECASE | re.MULTILINE):
            return name
    if _suffix(request) in TEXT_SUFFIXES:
        return TEXT_SUFFIXES[_suffix(request)]
    if re.match(rb'\s*(<\?xml|<!doctype|<html|\{\s*"|\[\s*[{\[]|version https:)', head, re.I):
        raise request.error(
            "The file is a web page, a download link, JSON or other XML, and in none of the "
            "formats read. Check the download, or export the network as CSV or GraphML.",
            1,
        )
    return None


def _suffix(request: Request) -> str:
    return "." + request.path.name.lower().removesuffix(".gz").partition(".")[2].split(".")[-1]


def _archive_format(data: bytes, request: Request) -> str:
    with open_zip(data, request) as archive:
        names = archive.namelist()
    if "[Content_Types].xml" in names:
        return "xlsx"
    if any(name.endswith(".npy") for name in names):
        return "npz"
    raise request.error("The file is a zip archive, and not .npz or .xlsx. Unpack it first.")

"""Tell a file's format from its content, and failing that from its name."""

import re

from .decoding import SNIFFED_BYTES
from .formats import FORMATS, Kind
from .request import Request
from .unpacking import file_names, open_zip

ZIP_SIGNS = (b"PK\x03\x04", b"PK\x05\x06")
UNPACK = "Unpack it first"
EXPORT = "Export the network as CSV or GraphML"
AS_CASE = "Save it as a MATPOWER case"
# For each format that is not read: its sign (a pattern, as in `Format`), its name and the remedy.
UNREAD: dict[Kind, list[tuple[bytes, str, str]]] = {
    "binary": [
        (rb"\A7z\xbc\xaf", "a 7z archive", UNPACK),
        (rb"\ARar!\x1a", "a RAR archive", UNPACK),
        (rb"\A(?s:.{257})ustar *\0", "a tar archive", UNPACK),
        (rb"\A\x28\xb5\x2f\xfd", "compressed with zstd", UNPACK),
        (rb"\A\x04\x22\x4d\x18", "compressed with LZ4", UNPACK),
        (rb"\A\x5d\0\0(?s:..)(\xff{8}|(?s:.{4})\0{4})\0", "compressed with legacy LZMA", UNPACK),
        (rb"\A\x89HDF", "plain HDF5", "Save the matrix as .npy, or from MATLAB as .mat"),
        (rb"\AOctave-1-[LB]", "in Octave's binary format", "Save it with save -v7"),
        (rb"\A\xd0\xcf\x11\xe0", "an .xls or locked workbook", "Save it as plain .xlsx or CSV"),
        (rb"\A(ARROW|FEA)1\0", "a Feather (Arrow) table", "Save it as Parquet or CSV"),
        (rb"\ASQLite format 3\0", "an SQLite database", EXPORT),
        (rb"\A\x80[\x02-\x05]", "a pickle, which is never loaded", EXPORT),
        (rb"\A(RDX[23]\n)?X\n\0\0\0", "R data", EXPORT),
        (rb"\ACDF[\x01\x02\x05]", "NetCDF", EXPORT),
        (rb"\A\xe2\x9b\xbe gt", "in graph-tool's format", EXPORT),
        (rb"\A\0\0\x27\x0a\0{20}", "a shapefile", EXPORT),
        (rb"\A(?s:.{6})OSMHeader", "an OpenStreetMap extract", EXPORT),
        (rb"\A(%PDF-\d|\x89PNG|\xff\xd8\xff)", "a PDF or a picture", EXPORT),
    ],
    "zip": [(rb"^(mimetype|\[Content_Types\]\.xml)$", "an office document, but not .xlsx", EXPORT)],
    "text": [
        (rb"\A(c.*\n|\n)*p +(sp|edge|col|max|min|asn|tw)[ \t]+\d+[ \t]+\d", "DIMACS", EXPORT),
        (rb"\A(@!IC| *[01], *\d+\.[ \d.,]* /)|^ *0 */ *end of", "a PSS/E RAW case", AS_CASE),
        (rb"^[ \t]*ppc\[.bus.\]", "a PYPOWER script", "Save it as .mat with PYPOWER's savecase"),
        (rb"^BUS DATA FOLLOWS", "in the IEEE Common Data Format", AS_CASE),
        (rb"^\$\$\w+;\w+\(a:\d", "a PowerFactory DGS export", AS_CASE),
        (rb"^##N[ \t]*\n##Z", "a UCTE-DEF case", AS_CASE),
        (rb"^new +(object=)?circuit\.", "an OpenDSS script", EXPORT),
        (rb"^\[(junctions|pipes)\]", "an EPANET model", EXPORT),
        (
            rb"\A([ \t]*([/#*].*)?\n)*(strict +)?(di)?graph\b.{0,99}\n?\{(?!\}|\S[\w ]+['\"]:)",
            "Graphviz DOT",
            EXPORT,
        ),
        (rb"\A\s*dl[\s,]+n[rc]? *=", "UCINET DL", EXPORT),
        (rb"\A\s*nodedef>", "GUESS GDF", EXPORT),
        (rb"\A(.*\n){2}[rcp][suhzr][ae] {11,}\d", "Harwell-Boeing", "Save it as Matrix Market"),
        (rb"\Aversion https:", "a Git LFS link", "Download the file that it stands for"),
        (rb"\A\s*<(!doctype html|html)", "a web page", "Check the download"),
        (
            rb"\A\s*<(\?xml|!doctype|!--|[\w:.-]+[\s>](?s:.*)(</[\w:.-]+>|[\"'] ?/>))",
            "XML, but neither GraphML nor GEXF",
            EXPORT,
        ),
    ],
}
# A table could have these signs too, so they count only in a file with this suffix.
UNREAD_WITH_SUFFIX = {
    ".tgf": (rb"\A\s*[^#\s](?s:.*)^#[ \t]*$", "in the Trivial Graph Format", EXPORT),
    ".tntp": (rb"\A\s*node\s+x\s", "a TNTP table of nodes", "Pass the one that ends in _net.tntp"),
    ".m": (
        rb"^[ \t]*(function|classdef)\b|\A(?=(?s:.*)[])}])(?s:.*?)^[^%#\n=]*= *([\[{]|[\w.]+\()",
        "MATLAB code, but no MATPOWER case",
        "Code is never run, so run it in MATLAB and save the matrix as .mat",
    ),
}


def detect(content: bytes, kind: Kind, request: Request) -> str | None:
    """The format of this kind whose sign the content has. One that is not read is an error."""
    head = content if kind == "zip" else content[:SNIFFED_BYTES]
    flags = re.MULTILINE | (re.IGNORECASE if kind == "text" else 0)
    for name, format in FORMATS.items():
        if format.kind == kind and format.sign and re.search(format.sign, head, flags):
            return name
    suspects = [(head, *row) for row in UNREAD[kind]]
    suffix = _suffix(request)
    if kind == "text" and suffix in UNREAD_WITH_SUFFIX:
        suspects.append((content, *UNREAD_WITH_SUFFIX[suffix]))
    for part, sign, description, remedy in suspects:
        if re.search(sign, part, flags):
            raise request.error(f"This format is not read: the file is {description}. {remedy}.")
    return None


def binary_format(data: bytes, request: Request) -> str | None:
    """The format of a binary file, "zip" for an archive of other files, or None for text."""
    if not data.startswith(ZIP_SIGNS):
        return detect(data, "binary", request)
    if request.format in FORMATS and FORMATS[request.format].kind == "zip":
        return request.format
    names = file_names(open_zip(data, request))
    if request.variable in names:
        return "zip"
    return detect("\n".join(names).encode(), "zip", request) or "zip"


def by_suffix(content: bytes, request: Request) -> str | None:
    """The format that the file's name promises."""
    suffix = _suffix(request)
    if suffix == ".mat" and 0 in content[:4]:  # version 4 has no sign
        return "mat"
    return next((name for name, format in FORMATS.items() if format.suffix == suffix), None)


def _suffix(request: Request) -> str:
    name = re.sub(r"\.(gz|bz2|xz)$", "", request.path.name.lower())
    return name[name.rfind(".") :]

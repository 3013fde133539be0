"""Get at a file's bytes, within the limit on their number."""

import importlib
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate

from .request import Request, quoted

# The standard module for each compression, imported when needed: some builds of Python lack one.
COMPRESSIONS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY&SY|\x17rE8)", "lzma": rb"\xfd7zXZ\0"}
# The most bytes that one step inflates to, and that it reads.
INFLATED_CHUNK = 2**20
PACKED_CHUNK = 2**16
# Zeros may pad a stream, and some transfers add a line end.
NOT_PADDING = re.compile(rb"[^\0\r\n]")
HIDDEN = re.compile(r"(^|/)(\.[^./]|__MACOSX/|Thumbs\.db$|desktop\.ini$|$)")
GRAPH_SUFFIX = re.compile(r"\.(gml|graphml|gexf|net|mtx)$")
HAS_VARIABLES = re.compile(r"\.(mat|npz|xls[xm])(\.\w+)?$", re.IGNORECASE)
# The files in an archive that are surely not the network: licences, descriptions and the like.
NOTES = re.compile(
    r"((^|/)(licen[cs]e|copying|copyright|notice|authors|changelog|read_?me|meta\.)"
    r"|(?<![a-z])read_?me(?![a-z]))[^/]{0,99}(?<!\.[ct]sv)$"
    r"|(?<![a-z])(meta_?data(\.\w+)?|(licen[cs]e|description)\.txt)$"
    r"|(^|/)(citation|notes?|info|about|description)(\.txt)?$"
    r"|\.(md|rst|html?|pdf|docx?|rtf|bib|cff|png|jpe?g|svg|py)$|_(trips|node|flow)\.tntp$",
    re.IGNORECASE,
)


def read_bytes(request: Request) -> bytes:
    """Return the file's content, decompressed."""
    if any(request.path.glob("*.parquet")) or any(request.path.glob("*=*/**/*.parquet")):
        raise request.error("A folder of Parquet parts is not read. Join them with pandas.")
    request.limit("bytes", request.path.stat().st_size)
    return _decompressed(request.path.read_bytes(), request)


def open_zip(data: bytes, request: Request) -> zipfile.ZipFile:
    """Open an archive. `zipfile` inflates no member past its declared size, if it uses Deflate."""
    with request.parsing("zip (or .npz or .xlsx)"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    request.limit("bytes", sum(member.file_size for member in archive.infolist()))
    for member in archive.infolist():
        is_plain = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        is_encrypted = member.flag_bits & 1
        if is_encrypted or not is_plain:
            cause = "encrypted" if is_encrypted else "packed by a method other than Deflate"
            raise request.error(f"{member.filename!r} is {cause}. Unpack the archive first.")
    return archive


def file_names(archive: zipfile.ZipFile) -> list[str]:
    """The files in an archive, without folders and what operating systems add."""
    return [name for name in archive.namelist() if not HIDDEN.search(name)]


def unzip(data: bytes, request: Request) -> tuple[bytes, Request]:
    """Return the network among an archive's files, and a request to read that file."""
    with open_zip(data, request) as archive, request.parsing("zip"):
        name, variable = _choose_member(file_names(archive), request)
        with archive.open(name) as stream:
            content = stream.read(archive.getinfo(name).file_size)
    inner = replace(request, path=request.path / name.lstrip("/"), variable=variable)
    return _decompressed(content, inner), inner


def _choose_member(names: list[str], request: Request) -> tuple[str, str | None]:
    """Return a member, and what is left of `variable=` for its content."""
    wanted = request.variable
    if wanted is not None:
        # "grids.mat/A" starts with a member's whole path, or else with its last part.
        for spellings in (names, [name.rpartition("/")[2] for name in names]):
            found = [(n, s) for n, s in zip(names, spellings) if f"{wanted}/".startswith(f"{s}/")]
            if len(found) == 1:
                name, spelling = found[0]
                return name, wanted[len(spelling) + 1 :] or None
    # karate.txt describes the karate.gml beside it.
    descriptions = {GRAPH_SUFFIX.sub(".txt", name) for name in names if GRAPH_SUFFIX.search(name)}
    files = [name for name in names if not (NOTES.search(name) or name in descriptions)]
    if wanted is not None and not (len(files) == 1 and HAS_VARIABLES.search(files[0])):
        raise request.error(
            f"The archive has no file {wanted!r}, or several. Its files: {quoted(names)}. "
            "Pass one as variable=."
        )
    if_none = f"The archive has no file that looks like a network: {quoted(names)}. Pass variable=."
    return request.choose(files, "files", if_none), wanted


def _decompressed(data: bytes, request: Request) -> bytes:
    """The data without any gzip, bzip2 or xz compression. They must not be empty."""
    module = next((name for name, sign in COMPRESSIONS.items() if re.match(sign, data)), None)
    if module:
        with request.parsing("compressed"):
            # No header tells the size, so measure it first and keep nothing.
            for size in accumulate(map(len, _pieces(data, module))):
                request.limit("bytes", size)
            data = b"".join(_pieces(data, module))
    if not data:
        raise request.error("The file is empty. A network needs at least one node.")
    return data


def _pieces(data: bytes, module: str) -> Iterator[bytes]:
    """The content of every stream in the data, a bounded piece at a time."""
    library = importlib.import_module(module)
    source = io.BytesIO(data)
    if module == "gzip":
        with library.open(source) as file:
            while piece := file.read(INFLATED_CHUNK):
                yield piece
        return
    # bz2.open and lzma.open stop in silence at padding, or at a stream whose start is damaged.
    end = 0
    while start := NOT_PADDING.search(data, end):
        source.seek(start.start())
        is_xz = module == "lzma"
        stream = library.LZMADecompressor(library.FORMAT_XZ) if is_xz else library.BZ2Decompressor()
        while not stream.eof:
            if stream.needs_input and source.tell() == len(data):
                raise EOFError("it ends inside a stream")
            packed = source.read(PACKED_CHUNK) if stream.needs_input else b""
            yield stream.decompress(packed, INFLATED_CHUNK)
        end = source.tell() - len(stream.unused_data)

"""Get at a file's bytes, within the limit on their number."""

import gzip
import io
import zipfile

from .request import Request

GZIP_MAGIC = b"\x1f\x8b"
CHUNK = 2**20
# Deflate cannot shrink data by more than this factor.
BEST_RATIO = 1032


def read_bytes(request: Request) -> bytes:
    """Return the file's content, decompressed if it is gzipped."""
    request.limit_bytes(request.path.stat().st_size)
    data = request.path.read_bytes()
    if data.startswith(GZIP_MAGIC):
        data = _gunzip(data, request)
    if not data:
        raise request.error("The file is empty. A network needs at least one node.")
    return data


def open_zip(data: bytes, request: Request) -> zipfile.ZipFile:
    """Open an archive. `zipfile` reads no member past its declared size, so that is the check."""
    with request.parsing("zip (.npz or .xlsx)"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    request.limit_bytes(sum(member.file_size for member in archive.infolist()))
    return archive


def _gunzip(data: bytes, request: Request) -> bytes:
    with request.parsing("gzip"), gzip.open(io.BytesIO(data)) as stream:
        # The size in the trailer wraps at 4 GB, so measure first and keep nothing.
        if len(data) * BEST_RATIO > request.max_bytes:
            while stream.read(CHUNK):
                request.limit_bytes(stream.tell())
            stream.seek(0)
        return stream.read()

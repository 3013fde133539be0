"""Leave the bulk of a long text on disk, if it needs no cleaning.

Loading, decoding and scanning a whole file would keep one core busy while the others wait.
Most long edge lists have their header, comments and byte-order mark at the top, and plain ASCII
rows below. Those rows are checked in threads, and later read again by the thread that parses them.
"""

import codecs
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...support.threads import map_in_threads
from ..request import Request
from ..unpacking import GZIP_MAGIC, read_bytes

HEAD_BYTES, BLOCK_BYTES = 2**17, 2**21
# Quotes, comments, and what marks a binary file or the end of a DOS one.
NOT_PLAIN = b'"#%\x00\x1a'
ASCII_SUPERSETS = ("ascii", "utf-8", "cp125", "iso8859")


@dataclass(frozen=True)
class Tail:
    """Whole lines of ASCII with no quotes or comments. They end with LF or CR LF."""

    path: Path
    spans: list[slice]

    def block(self, span: slice) -> bytes:
        with self.path.open("rb") as file:
            file.seek(span.start)
            return file.read(span.stop - span.start)

    def lines(self, span: slice) -> bytes:
        """A block with LF line ends."""
        return self.block(span).replace(b"\r\n", b"\n")

    def last_byte(self) -> bytes:
        end = self.spans[-1].stop
        return self.block(slice(end - 1, end))


def read_head(request: Request) -> tuple[bytes, Tail | None]:
    """Return the top of the file and its plain tail, or else all of it and None."""
    size = request.path.stat().st_size
    request.limit_bytes(size)
    if size > BLOCK_BYTES:
        _keep_freed_memory()
    if size > HEAD_BYTES + BLOCK_BYTES and _keeps_ascii(request.encoding):
        with request.path.open("rb") as file:
            head = file.read(HEAD_BYTES)
            is_text = 0 not in head and not head.startswith(GZIP_MAGIC)
            head += file.readline() if is_text else b""
            cuts = [len(head)]
            while is_text and cuts[-1] < size:
                file.seek(cuts[-1] + BLOCK_BYTES)
                file.readline()
                cuts.append(min(file.tell(), size))
        tail = Tail(request.path, [slice(*pair) for pair in pairwise(cuts)])
        if tail.spans and head.count(b'"') % 2 == 0 and _is_plain(tail):
            return head, tail
    return read_bytes(request), None


def joined(text: bytes, tail: Tail | None) -> bytes:
    """The cleaned top of a file, followed by its tail."""
    return b"".join([text, *map(tail.lines, tail.spans)]) if tail else text


def _keep_freed_memory() -> None:
    """Have the allocator reuse each block's scratch arrays, which saves a quarter of the time.

    glibc hands freed memory back to the system, and must then fault it in again, until it has
    freed one larger chunk, of at most 32 MiB. This array is never touched, so it costs nothing.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def _keeps_ascii(encoding: str | None) -> bool:
    with suppress(LookupError):
        return codecs.lookup(encoding or "ascii").name.startswith(ASCII_SUPERSETS)
    return False


def _is_plain(tail: Tail) -> bool:
    def check(span: slice) -> bool:
        block = tail.block(span)
        codes = np.frombuffer(block, dtype=np.uint8)
        if codes.max() > 127 or any(mark in block for mark in NOT_PLAIN):
            return False
        if b"\r" not in block:
            return True
        is_lone = codes == ord("\r")
        is_lone[:-1] &= codes[1:] != ord("\n")
        return not is_lone.any()

    return check(tail.spans[0]) and all(map_in_threads(check, tail.spans[1:]))

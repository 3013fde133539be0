"""Check what a MATLAB file of version 5 to 7 would allocate, before SciPy reads it."""

import math
import struct
import zlib
from collections.abc import Iterator

from ..request import Request

HEADER_BYTES = 128
TAG_BYTES = 8
INT32 = 5
ARRAY = 14
COMPRESSED = 15
CELL = 1
STRUCT = 2
OBJECT = 3
TEXT = 4
# SciPy allocates these by their declared shape. Numbers take only the bytes that are stored.
BYTES_PER_ITEM = {CELL: 8, STRUCT: 8, OBJECT: 8, TEXT: 4}
# Small enough that one step inflates to 2 MB at most.
STEP = 2**11


def limit_sizes(data: bytes, request: Request) -> None:
    """Refuse variables that inflate, or declare, more than `max_bytes`."""
    order = "<" if data[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"
    if len(data) == HEADER_BYTES:
        raise EOFError("nothing follows the header")
    start = HEADER_BYTES
    inflated = 0
    declared = 0
    while start < len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        variable = memoryview(data)[start : start + TAG_BYTES + length]
        start += TAG_BYTES + length
        if start > len(data):
            raise EOFError("a variable runs past the end of the file")
        if kind == COMPRESSED:  # measure it first, and keep nothing
            inflater = zlib.decompressobj()
            for offset in range(TAG_BYTES, len(variable), STEP):
                inflated += len(inflater.decompress(variable[offset : offset + STEP]))
                request.limit("bytes", inflated)
            variable = memoryview(zlib.decompressobj().decompress(variable[TAG_BYTES:]))
        declared += sum(_declared_sizes(variable, order))
        request.limit("bytes", declared)


def _declared_sizes(variable: memoryview, order: str) -> Iterator[int]:
    """Walk through a variable's elements, and into the arrays among them at any depth."""
    start = 0
    while start + TAG_BYTES <= len(variable):
        kind, length = struct.unpack_from(f"{order}II", variable, start)
        start += TAG_BYTES
        if kind == ARRAY and length:
            # An array opens with an element of flags, and then one with its shape.
            _, _, flags, _, shape_kind, shape_bytes = struct.unpack_from(
                f"{order}6I", variable, start
            )
            if shape_kind == INT32 and flags & 0xFF in BYTES_PER_ITEM:
                shape = struct.unpack_from(f"{order}{shape_bytes // 4}I", variable, start + 24)
                yield BYTES_PER_ITEM[flags & 0xFF] * math.prod(shape)
        elif kind < 2**16:  # else the tag itself holds the few bytes of data
            if start + length > len(variable):
                raise EOFError("an array runs past the end of its variable")
            start += length + -length % TAG_BYTES

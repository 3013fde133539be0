"""MATLAB .mat files up to version 7, parsed by SciPy."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat
from scipy.io.matlab import matfile_version

from .network import Network
from .request import Request
from .scipy_io import sparse_arrays
from .variables import checked_matrix, choose_variable

HEADER_BYTES = 128
COMPRESSED = 15
# Small enough that one step inflates to 2 MB at most.
STEP = 2**11


def read_matlab(data: bytes, request: Request) -> Network:
    with request.parsing("MATLAB"):
        version, _ = matfile_version(io.BytesIO(data))
        if version == 2:
            raise request.error(
                "This is a MATLAB 7.3 (HDF5) file, which SciPy does not read. "
                "Save it again with save(..., '-v7')."
            )
        if version == 1:
            _limit_stored_size(data, request)
        for _, shape, kind in whosmat(io.BytesIO(data)):
            if kind in ("sparse", "logical"):  # SciPy reports a logical sparse matrix as logical
                request.limit_nodes(min(shape))
            else:
                request.limit_bytes(8 * math.prod(shape))
        arrays = {
            path: array
            for name, value in loadmat(io.BytesIO(data), **sparse_arrays(loadmat)).items()
            if not name.startswith("__")
            for path, array in _numeric_arrays(name, value)
        }
        if version == 1 and len(data) == HEADER_BYTES:
            raise EOFError("nothing follows the header")
    name = choose_variable({name: array.shape for name, array in arrays.items()}, request)
    return checked_matrix(arrays[name], request)


def _limit_stored_size(data: bytes, request: Request) -> None:
    """Measure the variables as they would be after inflation, keeping none of them."""
    tag = struct.Struct("<II" if data[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">II")
    end, total = HEADER_BYTES, 0
    while end < len(data):
        kind, length = tag.unpack_from(data, end)
        start, end = end + tag.size, end + tag.size + length
        if end > len(data):
            raise EOFError("a variable runs past the end of the file")
        if kind == COMPRESSED:
            inflater = zlib.decompressobj()
            for offset in range(start, end, STEP):
                total += len(inflater.decompress(data[offset : min(offset + STEP, end)]))
                request.limit_bytes(total)


def _numeric_arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the arrays inside a variable, named as in MATLAB: Problem.A, runs(2).A, layers{1}."""
    if sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc"):
        yield name, value
    elif isinstance(value, np.ndarray) and value.dtype.hasobject:
        for number, item in enumerate(value.ravel(order="F"), start=1):
            if value.dtype.names is None:
                yield from _numeric_arrays(f"{name}{{{number}}}", item)
            for field in value.dtype.names or ():
                owner = name if value.size == 1 else f"{name}({number})"
                yield from _numeric_arrays(f"{owner}.{field}", item[field])

"""MATLAB .mat files. SciPy parses those up to version 7, and h5py version 7.3, which is HDF5.

A small file can declare huge arrays, so their sizes are checked before they are read. Nothing
outside the file is opened.
"""

import inspect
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

from ...support.checks import Array
from ..request import Network, Request
from .variables import Shape, from_variables

# New versions of SciPy warn unless they are told, and old ones lack the keyword.
SPARSE_ARRAYS = {"spmatrix": False} if "spmatrix" in inspect.signature(loadmat).parameters else {}
# In versions 5 to 7 a header is followed by elements. Each has a tag with its type and its length.
HEADER_BYTES = 128
TAG_BYTES = 8
# Types of element.
INT32 = 5
ARRAY = 14
COMPRESSED = 15
# Classes of array.
CELL = 1
STRUCT = 2
OBJECT = 3
TEXT = 4
# SciPy allocates these by their declared shape. Numbers take only the bytes that are stored.
BYTES_PER_ITEM = {CELL: 8, STRUCT: 8, OBJECT: 8, TEXT: 4}
# So many compressed bytes inflate to 2 MB at most.
INFLATION_STEP = 2**11
# How the names of the numeric classes start, in version 7.3.
NUMERIC = ("double", "single", "logical", "int", "uint")
# What h5py's Python object for one reference weighs.
BYTES_PER_REFERENCE = 64


def read_matlab(data: bytes, request: Request) -> Network:
    with request.parsing("MATLAB"):
        version, _ = matfile_version(io.BytesIO(data))
    # SciPy calls version 4 of the format 0, versions 5 to 7 it calls 1, and version 7.3 is 2.
    if version == 2:
        return _read_hdf5(data, request)
    with request.parsing("MATLAB"):
        if version == 1:
            _limit_sizes(data, request)
        for _, shape, kind in whosmat(io.BytesIO(data)):
            if kind in ("sparse", "logical"):  # SciPy reports a logical sparse matrix as logical
                request.limit("nodes", min(shape))
            else:
                request.limit("bytes", 8 * math.prod(shape))
        arrays = {
            path: array
            for name, value in loadmat(io.BytesIO(data), **SPARSE_ARRAYS).items()
            if not name.startswith("__")
            for path, array in _numeric_arrays(name, value)
        }
        shapes = {name: array.shape for name, array in arrays.items()}
        return from_variables(shapes, arrays.__getitem__, request)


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


def _limit_sizes(data: bytes, request: Request) -> None:
    """Refuse variables of version 5 to 7 that inflate to, or declare, more than `max_bytes`."""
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
            for offset in range(TAG_BYTES, len(variable), INFLATION_STEP):
                inflated += len(inflater.decompress(variable[offset : offset + INFLATION_STEP]))
                request.limit("bytes", inflated)
            variable = memoryview(zlib.decompressobj().decompress(variable[TAG_BYTES:]))
        declared += sum(_declared_sizes(variable, order))
        request.limit("bytes", declared)


def _declared_sizes(variable: memoryview, order: str) -> Iterator[int]:
    """The bytes that each array in a variable declares, at any depth. `order` is the byte order."""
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
            padding = -length % TAG_BYTES
            start += length + padding


def _read_hdf5(data: bytes, request: Request) -> Network:
    """Read a file of version 7.3. Only the chosen variable is loaded."""
    h5py = request.library("h5py", "hdf5", "save the file again with save(..., '-v7')")
    with request.parsing("MATLAB 7.3"), h5py.File(io.BytesIO(data), "r") as file:
        reader = _Hdf5Reader(h5py, request)
        items = {
            path: item
            for name, variable in reader.members(file).items()
            for path, item in reader.arrays(name, variable)
        }
        shapes = {name: reader.shape(item) for name, item in items.items()}
        return from_variables(shapes, lambda name: reader.load(items[name]), request)


class _Hdf5Reader:
    """One pass through a file. HDF5 holds each array transposed."""

    def __init__(self, h5py: Any, request: Request) -> None:
        self.h5py = h5py
        self.request = request
        self.n_bytes = 0
        self.seen: set[Any] = set()  # references may be shared, or form a cycle

    def members(self, group: Any) -> dict[str, Any]:
        """What a group holds, without MATLAB's own groups, which references lead to."""
        return {name: self._open(group, name) for name in group if not name.startswith("#")}

    def arrays(self, name: str, item: Any) -> Iterator[tuple[str, Any]]:
        """Yield the numeric arrays inside a variable, named as in MATLAB."""
        if item.id in self.seen or "MATLAB_empty" in item.attrs:
            return
        self.seen.add(item.id)
        kind = np.bytes_(item.attrs.get("MATLAB_class", "")).decode()
        if kind.startswith(NUMERIC):
            yield name, item
        elif kind == "struct":
            for key, member in self.members(item).items():
                yield from self.arrays(f"{name}.{key}", member)
        elif isinstance(item, self.h5py.Dataset) and self.h5py.check_ref_dtype(item.dtype):
            owner, _, key = name.rpartition(".")  # a cell, or else a field of an array of structs
            for number, reference in enumerate(self._read(item).ravel(), start=1):
                inner = f"{name}{{{number}}}" if kind == "cell" else f"{owner}({number}).{key}"
                yield from self.arrays(inner, self._open(item.file, reference))

    def shape(self, item: Any) -> Shape:
        if "MATLAB_sparse" not in item.attrs:
            return tuple(item.shape[::-1])
        n_rows = int(np.ravel(item.attrs["MATLAB_sparse"])[0])
        return n_rows, self.members(item)["jc"].size - 1

    def load(self, item: Any) -> Any:
        """The array, dense or sparse. MATLAB stores a sparse one as CSC: data, ir and jc."""
        if "MATLAB_sparse" not in item.attrs:
            return self._read(item).T
        shape = self.shape(item)
        self.request.limit("nodes", max(shape))
        parts = {name: self._read(part).ravel() for name, part in self.members(item).items()}
        # A matrix of zeros has only the starts of its columns.
        rows, starts = (np.asarray(parts.get(name, ()), dtype=np.int64) for name in ("ir", "jc"))
        return sparse.csc_array((parts.get("data", np.zeros(0)), rows, starts), shape=shape)

    def _open(self, group: Any, key: Any) -> Any:
        """The item under a name or a reference, unless it leads out of the file."""
        if not isinstance(key, str) or isinstance(group.get(key, getlink=True), self.h5py.HardLink):
            item = group[key]
            if not (isinstance(item, self.h5py.Dataset) and (item.external or item.is_virtual)):
                return item
        raise self.request.error(f"{key!r} is a link, never followed. Save it again from MATLAB.")

    def _read(self, dataset: Any) -> Array:
        """A dataset's values, once they are known to keep the whole file within `max_bytes`."""
        if self.h5py.check_vlen_dtype(dataset.dtype):
            raise TypeError("an array has items of no fixed size")
        each = BYTES_PER_REFERENCE if dataset.dtype.hasobject else max(dataset.dtype.itemsize, 8)
        self.n_bytes += each * max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
        self.request.limit("bytes", self.n_bytes)
        values = dataset[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

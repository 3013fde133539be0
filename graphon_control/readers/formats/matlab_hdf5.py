"""MATLAB 7.3, which is HDF5, parsed by h5py. Nothing outside the file is opened."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ...support.checks import Array
from ..request import Network, Request
from .variables import Shape, from_variables

NUMERIC = ("double", "single", "logical", "int", "uint")
# What h5py's Python object for one reference weighs.
BYTES_PER_REFERENCE = 64


def read_matlab_hdf5(data: bytes, request: Request) -> Network:
    h5py = request.library("h5py", "hdf5", "save the file again with save(..., '-v7')")
    with request.parsing("MATLAB 7.3"), h5py.File(io.BytesIO(data), "r") as file:
        reader = _Reader(h5py, request)
        items = dict(pair for each in reader.members(file).items() for pair in reader.arrays(*each))
        shapes = {name: reader.shape(item) for name, item in items.items()}
        return from_variables(shapes, lambda name: reader.load(items[name]), request)


class _Reader:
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
        if "MATLAB_sparse" not in item.attrs:
            return self._read(item).T
        self.request.limit("nodes", max(shape := self.shape(item)))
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
        if self.h5py.check_vlen_dtype(dataset.dtype):
            raise TypeError("an array has items of no fixed size")
        each = BYTES_PER_REFERENCE if dataset.dtype.hasobject else max(dataset.dtype.itemsize, 8)
        self.n_bytes += each * max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
        self.request.limit("bytes", self.n_bytes)
        values = dataset[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

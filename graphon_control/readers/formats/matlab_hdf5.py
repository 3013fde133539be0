"""MATLAB 7.3, which is HDF5, parsed by h5py. Nothing outside the file is opened."""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from ...support.checks import Array
from ..network import Network
from ..request import Request
from .libraries import import_extra
from .variables import Shape, from_variables

NUMERIC = ("double", "single", "logical", "int", "uint")
# What h5py's Python object for one reference weighs.
BYTES_PER_REFERENCE = 64


def read_matlab_hdf5(data: bytes, request: Request) -> Network:
    h5py = import_extra("h5py", "hdf5", "save the file again with save(..., '-v7')", request)
    with request.parsing("MATLAB 7.3"), h5py.File(io.BytesIO(data), "r") as file:
        reader = _Reader(h5py, file, request)
        items = dict(pair for member in reader.members(file) for pair in reader.arrays(*member))
        shapes = {name: reader.shape(item) for name, item in items.items()}
        return from_variables(shapes, lambda name: reader.load(items[name]), request)


@dataclass
class _Reader:
    """One pass through a file. HDF5 holds each array transposed."""

    h5py: ModuleType
    file: Any
    request: Request
    seen: set[Any] = field(default_factory=set)  # references may be shared, or form a cycle
    n_bytes: int = 0

    def members(self, group: Any) -> Iterator[tuple[str, Any]]:
        for name in group:
            if not isinstance(group.get(name, getlink=True), self.h5py.HardLink):
                raise self._outside(f"{name!r} is a link")
            if not name.startswith("#"):  # MATLAB's own groups, reached by references
                yield name, self._stored_here(group[name])

    def arrays(self, name: str, item: Any) -> Iterator[tuple[str, Any]]:
        """Yield the numeric arrays inside a variable, named as in MATLAB."""
        if item.id in self.seen or "MATLAB_empty" in item.attrs:
            return
        self.seen.add(item.id)
        kind = _matlab_class(item)
        if kind.startswith(NUMERIC):
            yield name, item
        elif kind == "cell":
            for number, inner in self._referenced(item):
                yield from self.arrays(f"{name}{{{number}}}", inner)
        elif kind == "struct":
            for key, value in self.members(item):
                if _matlab_class(value) or not isinstance(value, self.h5py.Dataset):
                    yield from self.arrays(f"{name}.{key}", value)
                else:  # a field of an array of structs
                    for number, inner in self._referenced(value):
                        yield from self.arrays(f"{name}({number}).{key}", inner)

    def shape(self, item: Any) -> Shape:
        if "MATLAB_sparse" not in item.attrs:
            return tuple(item.shape[::-1])
        n_rows = int(np.ravel(item.attrs["MATLAB_sparse"])[0])
        return n_rows, dict(self.members(item))["jc"].size - 1

    def load(self, item: Any) -> Any:
        shape = self.shape(item)
        if "MATLAB_sparse" not in item.attrs:
            return self._read(item).T
        self.request.limit_nodes(max(shape))
        parts = {name: self._read(part).ravel() for name, part in self.members(item)}
        # A matrix of zeros has only the starts of its columns.
        rows, starts = (np.asarray(parts.get(name, ()), dtype=np.int64) for name in ("ir", "jc"))
        return sparse.csc_array((parts.get("data", np.zeros(0)), rows, starts), shape=shape)

    def _referenced(self, dataset: Any) -> Iterator[tuple[int, Any]]:
        if self.h5py.check_ref_dtype(dataset.dtype):  # a string would be taken for a path
            for number, reference in enumerate(self._read(dataset).ravel(), start=1):
                yield number, self._stored_here(self.file[reference])

    def _stored_here(self, item: Any) -> Any:
        if isinstance(item, self.h5py.Dataset) and (item.external or item.is_virtual):
            raise self._outside("An array is stored in another file")
        return item

    def _read(self, dataset: Any) -> Array:
        if self.h5py.check_vlen_dtype(dataset.dtype):
            raise TypeError("an array has items of no fixed size")
        each = BYTES_PER_REFERENCE if dataset.dtype.hasobject else max(dataset.dtype.itemsize, 8)
        self.n_bytes += each * max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
        self.request.limit_bytes(self.n_bytes)
        values = dataset[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def _outside(self, cause: str) -> Exception:
        return self.request.error(f"{cause}, which is never followed. Save it again from MATLAB.")


def _matlab_class(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)

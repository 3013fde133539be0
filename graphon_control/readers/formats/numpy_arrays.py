"""NumPy's .npy and .npz files, and SciPy's sparse .npz, with no unpickling."""

import io
import math
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from ..request import Network, Request
from ..unpacking import file_names, open_zip
from .variables import Shape, checked_matrix, from_variables


def read_npy(data: bytes, request: Request) -> Network:
    with request.parsing(".npy"):
        _, dtype = _header(io.BytesIO(data), len(data), request)
        _refuse_objects(dtype, request)
        return checked_matrix(np.load(io.BytesIO(data), allow_pickle=False), request)


def read_npz(data: bytes, request: Request) -> Network:
    with open_zip(data, request) as archive, request.parsing(".npz"):
        shapes = {}
        dtypes = {}
        for name in (file[:-4] for file in file_names(archive) if file.endswith(".npy")):
            member = archive.getinfo(f"{name}.npy")
            with archive.open(member) as stream:
                shapes[name], dtypes[name] = _header(stream, member.file_size, request)
        if {"format", "shape", "data"} <= shapes.keys():
            if request.variable is not None:
                raise request.error("The file is one sparse matrix. Leave out variable=.")
            return checked_matrix(sparse.load_npz(io.BytesIO(data)), request)

        numeric = {name: shapes[name] for name in shapes if dtypes[name].kind in "biufc"}
        for name, dtype in dtypes.items():
            if name == request.variable or not numeric:
                _refuse_objects(dtype, request)
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            return from_variables(numeric, arrays.__getitem__, request)


def _header(stream: IO[bytes], stored_bytes: int, request: Request) -> tuple[Shape, Any]:
    """Return an array's shape and type, once its declared size has been checked."""
    major, _ = npy.read_magic(stream)
    read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    declared_bytes = math.prod(shape) * dtype.itemsize
    request.limit("bytes", declared_bytes)
    if declared_bytes > stored_bytes and not dtype.hasobject:
        raise EOFError(f"{declared_bytes:,} bytes are declared and {stored_bytes:,} stored")
    return shape, dtype


def _refuse_objects(dtype: Any, request: Request) -> None:
    if dtype.hasobject:
        raise request.error(
            "The array holds pickled Python objects, which are never loaded. Save a numeric "
            "array with numpy.save, or a sparse matrix with scipy.sparse.save_npz."
        )

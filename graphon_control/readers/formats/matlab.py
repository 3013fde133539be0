"""MATLAB .mat files. SciPy parses those up to version 7."""

import inspect
import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat
from scipy.io.matlab import matfile_version

from ..request import Network, Request
from .matlab_hdf5 import read_matlab_hdf5
from .matlab_limits import limit_sizes
from .variables import from_variables

# New versions of SciPy warn unless they are told, and old ones lack the keyword.
SPARSE_ARRAYS = {"spmatrix": False} if "spmatrix" in inspect.signature(loadmat).parameters else {}


def read_matlab(data: bytes, request: Request) -> Network:
    with request.parsing("MATLAB"):
        version, _ = matfile_version(io.BytesIO(data))
    if version == 2:
        return read_matlab_hdf5(data, request)
    with request.parsing("MATLAB"):
        if version == 1:
            limit_sizes(data, request)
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

"""Parquet, read by pyarrow and then treated as any other table with a header."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from ..request import Network, Request
from ..tables.layout import read_table
from ..tables.table import Table

# Stands for a value that has no spelling, and shows in the error if it is an end or the weight.
OPAQUE = "(a list, duration or binary)"


def read_parquet(data: bytes, request: Request) -> Network:
    with request.parsing("Parquet"):
        frame = _read_frame(data, request)
        is_matrix = set(map(str, frame.index[: frame.shape[1] + 1])) == set(map(str, frame))
        if is_matrix or any(frame.index.names):
            frame = frame.reset_index(names=[name or "" for name in frame.index.names])
        columns = {str(name): _spelled(pa.array(cells)) for name, cells in frame.items()}
        csv.write_csv(pa.table(columns), text := pa.BufferOutputStream())
    decimal = None if any(kind.kind == "f" for kind in frame.dtypes) else request.decimal
    request = replace(request, header=True, decimal=decimal)
    network = read_table(Table(text.getvalue().to_pybytes(), ",", request))
    if OPAQUE in (network.labels or ()):
        raise request.error(f"An end is {OPAQUE}. Pass columns of ids as source= and target=.")
    return network


def _spelled(cells: Any) -> Any:
    """The values as a CSV file would have them. Whole ones are integers, not 1e+10 or true."""
    is_numeric = str(cells.type).startswith(("int", "float", "double", "decimal", "bool"))
    for kind in [pa.int64()] * is_numeric + [pa.large_string()]:
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            if not pa.types.is_duration(cells.type):  # whose unit would be lost
                return cells.cast(kind)
    return pa.repeat(OPAQUE, len(cells))


def _read_frame(data: bytes, request: Request) -> pd.DataFrame:
    about = parquet.read_metadata(pa.BufferReader(data))
    groups = map(about.row_group, range(about.num_row_groups))
    sizes = (max(rows.total_byte_size, 8 * rows.num_rows * rows.num_columns) for rows in groups)
    request.limit("bytes", sum(sizes))
    # As a dictionary, a name that many rows share takes memory once, so it can be measured.
    paths = [column.path for column in about.schema]
    stored = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=paths).read()
    names = (c for cells in stored for c in cells.chunks if pa.types.is_dictionary(c.type))
    lengths = (pc.sum(pc.binary_length(c.dictionary).take(c.indices)).as_py() for c in names)
    request.limit("bytes", sum(filter(None, lengths)))
    return stored.to_pandas(integer_object_nulls=True)

"""Parquet, read by pyarrow and then treated as any other table with a header."""

from contextlib import suppress
from dataclasses import replace

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from ..request import Network, Request
from ..tables.layout import read_table
from ..tables.table import Table


def read_parquet(data: bytes, request: Request) -> Network:
    with request.parsing("Parquet"):
        frame, columns = _read_frame(data, request), {}
        is_matrix = set(map(str, frame.index[: frame.shape[1] + 1])) == set(map(str, frame))
        if is_matrix or any(frame.index.names):
            frame = frame.reset_index(names=[name or "" for name in frame.index.names])
        for name, cells in frame.items():
            with suppress(pa.ArrowInvalid):  # an id such as 1e+10 would become a name
                cells = pa.array(cells).cast(pa.int64()) if cells.dtype.kind == "f" else cells
            with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):  # lists and geometries
                columns[str(name)] = pa.array(cells).cast(pa.large_string())
        csv.write_csv(pa.table(columns), text := pa.BufferOutputStream())
    decimal = None if any(kind.kind == "f" for kind in frame.dtypes) else request.decimal
    request = replace(request, header=True, decimal=decimal)
    return read_table(Table(text.getvalue().to_pybytes(), ",", request))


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

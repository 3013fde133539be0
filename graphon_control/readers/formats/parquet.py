"""Parquet, read by pyarrow and then treated as any other table."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ..naming import clean_name
from ..request import Network, Request
from ..tables.columns import arrow_file
from ..tables.grid import as_grid
from ..tables.layout import read_table
from ..tables.matrix_table import read_matrix
from ..tables.table import Table

# Stands for a value that has no spelling, and shows in the error if it is an end or the weight.
OPAQUE = "(a list, duration or binary)"


def read_parquet(data: bytes, request: Request) -> Network:
    with request.parsing("Parquet"):
        columns, index = _read_columns(data, request)
        is_labelled = set(map(str, index[: len(columns) + 1])) == set(columns)
        has_labels = is_labelled and request.format != "edgelist" and not request.source
        if has_labels and not request.format and list(columns) in (["0", "1"], ["0", "1", "2"]):
            raise request.error('A matrix or a few edges? Pass format="matrix" or "edgelist".')
        is_matrix = has_labels or request.format == "matrix"
        if any(index.names) or has_labels:
            titles = enumerate(str(name or "") for name in index.names)
            columns = {title: pa.array(index.get_level_values(i)) for i, title in titles} | columns
        options = csv.WriteOptions(include_header=is_matrix)
        table = pa.table({name: _spelled(cells) for name, cells in columns.items()})
        csv.write_csv(table, text := pa.BufferOutputStream(), options)
    if any(pa.types.is_floating(cells.type) for cells in columns.values()):
        request = replace(request, decimal=None)
    content = text.getvalue().to_pybytes()
    if has_labels:
        grid = as_grid(Table(content, ",", replace(request, header=True)))
        return read_matrix(grid.labelled(above=True, beside=True))
    network = read_table(Table(content, ",", request, names=list(map(clean_name, columns))))
    if OPAQUE in (network.labels or ()):
        raise request.error(f"An end is {OPAQUE}. Pass columns of ids as source= and target=.")
    return network


def _read_columns(data: bytes, request: Request) -> tuple[dict[str, Any], Any]:
    """Return the columns by name, and the index that pandas stored with them."""
    from pyarrow import parquet  # only now: in version 14 it hangs a forked process at exit

    about = parquet.read_metadata(source := arrow_file(data))
    groups = map(about.row_group, range(about.num_row_groups))
    sizes = (max(rows.total_byte_size, 8 * rows.num_rows * rows.num_columns) for rows in groups)
    request.limit("bytes", sum(sizes))
    schema = about.schema.to_arrow_schema()
    flat = [field.name for field in schema if not field.type.num_fields]
    # As a dictionary, a name that many rows share takes memory once, so it can be measured.
    stored = parquet.ParquetFile(source, read_dictionary=flat).read(flat)
    names = (c for cells in stored for c in cells.chunks if pa.types.is_dictionary(c.type))
    lengths = (pc.sum(pc.binary_length(c.dictionary).take(c.indices)).as_py() for c in names)
    request.limit("bytes", sum(filter(None, lengths)))
    levels = (stored.schema.pandas_metadata or {}).get("index_columns", [])
    index = stored.select([name for name in flat if name in levels]).to_pandas().index
    cells, kept = dict(zip(flat, stored)), (name for name in schema.names if name not in levels)
    return {name: cells.get(name) or pa.repeat(OPAQUE, len(stored)) for name in kept}, index


def _spelled(cells: Any) -> Any:
    """The values as a CSV file would have them. Whole ones are integers, not 1e+10 or true."""
    if pa.types.is_duration(cells.type):  # its unit would be lost
        return pa.repeat(OPAQUE, len(cells))
    cells = cells.cast(pa.float64()) if pa.types.is_float32(cells.type) else cells
    is_numeric = str(cells.type).startswith(("int", "double", "decimal", "bool"))
    for kind in [pa.int64()] * is_numeric + [pa.large_string()]:
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return cells.cast(kind)
    return pa.repeat(OPAQUE, len(cells))

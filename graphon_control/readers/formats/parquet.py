"""Parquet, read by pyarrow and then treated as any other table."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ..naming import clean_name
from ..request import Network, Request
from ..tables.columns import arrow_file
from ..tables.layout import read_table
from ..tables.matrix_table import as_grid, read_matrix
from ..tables.table import Table

# Stands for a value that has no spelling, and shows in the error if it is an end or the weight.
OPAQUE = "(a list, duration or binary)"
# What Dask calls an index that has no name. It stays when other programs drop pandas' metadata.
DASK_INDEX = "__null_dask_index__"
Column = tuple[str, Any]


def read_parquet(data: bytes, request: Request) -> Network:
    with request.parsing("Parquet"):
        columns, index = _read_columns(data, request)
        names = [name for name, _ in columns]
        # A matrix has an index whose labels are the names of its columns.
        row_names = index[0][1][: len(names) + 1].to_pylist()
        is_labelled = len(index) == 1 and set(map(str, row_names)) == set(names)
        has_labels = is_labelled and request.format != "edgelist" and not request.source
        if has_labels and not request.format and names in (["0", "1"], ["0", "1", "2"]):
            raise request.error('A matrix or a few edges? Pass format="matrix" or "edgelist".')
        is_matrix = has_labels or request.format == "matrix"
        if any(title for title, _ in index) or has_labels:
            columns = _with_index(columns, index)
        names = [name for name, _ in columns]
        table = pa.table([_spelled(cells, request.decimal) for _, cells in columns], names=names)
        options = csv.WriteOptions(include_header=is_matrix)
        text = pa.BufferOutputStream()
        csv.write_csv(table, text, options)
    content = text.getvalue().to_pybytes()
    if has_labels:
        grid = as_grid(Table(content, ",", replace(request, header=True)))
        return read_matrix(grid.labelled(above=True, beside=True))
    network = read_table(Table(content, ",", request, names=list(map(clean_name, names))))
    if OPAQUE in (network.labels or ()):
        raise request.error(f"An end is {OPAQUE}. Pass columns of ids as source= and target=.")
    return network


def _read_columns(data: bytes, request: Request) -> tuple[list[Column], list[Column]]:
    """Return the columns, whose names may repeat, and the levels of the index."""
    from pyarrow import parquet  # only now: in version 14 it hangs a forked process at exit

    source = arrow_file(data)
    metadata = parquet.read_metadata(source)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    sizes = (max(rows.total_byte_size, 8 * rows.num_rows * rows.num_columns) for rows in groups)
    request.limit("bytes", sum(sizes))
    schema = metadata.schema.to_arrow_schema()
    flat = dict.fromkeys(field.name for field in schema if not field.type.num_fields)
    # As a dictionary, a name that many rows share takes memory once, so it can be measured.
    stored = parquet.ParquetFile(source, read_dictionary=range(metadata.num_columns)).read(
        list(flat)
    )
    chunks = (chunk for cells in stored for chunk in cells.chunks)
    names = (chunk for chunk in chunks if pa.types.is_dictionary(chunk.type))
    lengths = (pc.sum(pc.binary_length(c.dictionary).take(c.indices)).as_py() for c in names)
    request.limit("bytes", sum(filter(None, lengths)))
    levels = (stored.schema.pandas_metadata or {}).get("index_columns") or [DASK_INDEX]
    # Arrow reads all columns of one name together, and with "geo.x" the x of a struct geo too.
    places = {name: iter(stored.schema.get_all_field_indices(name)) for name in flat}
    columns = [
        (name, stored.column(next(places[name])) if name in flat else _opaque(len(stored)))
        for name in schema.names
        if name not in levels
    ]
    return columns, _index(stored, levels)


def _index(stored: Any, levels: list[Any]) -> list[Column]:
    """The levels of pandas' index, or else row numbers.

    They are read from pandas' metadata, since `to_pandas` would swap the warning filters.
    """
    notes = (stored.schema.pandas_metadata or {}).get("columns", [])
    titles = {note.get("field_name", note["name"]): note["name"] for note in notes}
    index = []
    for level in levels:
        if isinstance(level, dict):  # a RangeIndex, which has no column
            bounds = level["start"], level["stop"], level["step"]
            if len(range(*bounds)) == len(stored):
                index.append((str(level["name"] or ""), pa.array(np.arange(*bounds))))
        elif level in stored.column_names:
            title = None if level == DASK_INDEX else titles.get(level)
            index.append((str(title or ""), stored.column(level)))
    return index or [("", pa.array(np.arange(len(stored))))]


def _with_index(columns: list[Column], index: list[Column]) -> list[Column]:
    """Put the index's levels first. A column of the same name takes a level's place."""
    front = []
    others = list(columns)
    for title, cells in index:
        titles = [name for name, _ in others]
        front.append(others.pop(titles.index(title)) if title in titles else (title, cells))
    return front + others


def _spelled(cells: Any, decimal: str | None) -> Any:
    """The values as a CSV file would have them. Whole ones are integers, not 1e+10 or true."""
    if pa.types.is_duration(cells.type):  # its unit would be lost
        return _opaque(len(cells))
    cells = cells.cast(pa.float64()) if pa.types.is_float32(cells.type) else cells
    has_fractions = pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type)
    if has_fractions or str(cells.type).startswith(("int", "bool")):
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return cells.cast(pa.int64())
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        texts = cells.cast(pa.large_string())
        return pc.replace_substring(texts, ".", ",") if has_fractions and decimal == "," else texts
    return _opaque(len(cells))


def _opaque(n_rows: int) -> Any:
    return pa.repeat(OPAQUE, n_rows)

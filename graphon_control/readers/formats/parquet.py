"""Lists of edges in Parquet, parsed by pyarrow: one file, or a folder of parts."""

from collections.abc import Iterable
from pathlib import Path

from ..network import Network
from ..request import Request
from ..tables import read_frame
from .libraries import import_extra


def read_parquet(data: bytes, request: Request) -> Network:
    return _from_parts([data], request)


def parquet_parts(request: Request) -> list[Path]:
    """The parts in a folder, without the writer's own records."""
    if any(part.suffix == ".parquet" for part in request.path.glob("*=*/**/*")):
        raise request.error("Parquet that is partitioned by a column is not read. Save one file.")
    return sorted(part for part in request.path.glob("*.parquet") if part.name[0] not in "._")


def read_parquet_parts(parts: list[Path], request: Request) -> Network:
    request.limit_bytes(sum(part.stat().st_size for part in parts))
    return _from_parts((part.read_bytes() for part in parts), request)


def _from_parts(parts: Iterable[bytes], request: Request) -> Network:
    arrow = import_extra("pyarrow", "parquet", "save the table as CSV", request)
    parquet = import_extra("pyarrow.parquet", "parquet", "save the table as CSV", request)
    tables, declared = [], 0
    with request.parsing("Parquet"):
        for data in parts:
            about = parquet.read_metadata(arrow.BufferReader(data))
            for group in map(about.row_group, range(about.num_row_groups)):
                declared += max(group.total_byte_size, 8 * group.num_rows * group.num_columns)
            request.limit_bytes(declared)
            # As a dictionary, a name that many rows share takes memory once.
            paths = [about.schema.column(i).path for i in range(about.num_columns)]
            file = parquet.ParquetFile(arrow.BufferReader(data), read_dictionary=paths)
            # Lists and structs are neither ends nor weights.
            flat = [field.name for field in file.schema_arrow if not field.type.num_fields]
            tables.append(file.read(flat))
        if len({tuple(table.column_names) for table in tables}) > 1:
            raise request.error("The parts have different columns. Keep one table to a folder.")
        table = arrow.concat_tables(tables, promote_options="permissive")
        frame = table.to_pandas(integer_object_nulls=True)
    for name in frame.select_dtypes("category"):  # Hive and Impala store names as bytes
        frame[name] = frame[name].cat.rename_categories(_as_text)
    rows, columns = (set(map(str, axis)) for axis in (frame.index[: frame.shape[1] + 1], frame))
    if rows and rows == columns and request.source is None and request.format != "edgelist":
        raise request.error(
            "The table looks like an adjacency matrix, and Parquet is read as a list of edges. "
            'Pass format="edgelist", or give pandas.read_parquet(path) to StepGraphon.'
        )
    return read_frame(frame.reset_index() if any(frame.index.names) else frame, request)


def _as_text(name: object) -> object:
    return name.decode(errors="backslashreplace") if isinstance(name, bytes) else name

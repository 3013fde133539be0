"""Lists of edges in Parquet, parsed by pyarrow."""

from ..network import Network
from ..request import Request
from ..tables import read_frame
from .libraries import import_extra


def read_parquet(data: bytes, request: Request) -> Network:
    arrow = import_extra("pyarrow", "parquet", "save the table as CSV", request)
    parquet = import_extra("pyarrow.parquet", "parquet", "save the table as CSV", request)
    with request.parsing("Parquet"):
        about = parquet.read_metadata(arrow.BufferReader(data))
        groups = map(about.row_group, range(about.num_row_groups))
        sizes = (max(rows.total_byte_size, 8 * rows.num_rows * rows.num_columns) for rows in groups)
        request.limit_bytes(sum(sizes))
        # As a dictionary, a name that many rows share takes memory once.
        paths = [column.path for column in about.schema]
        file = parquet.ParquetFile(arrow.BufferReader(data), read_dictionary=paths)
        # Lists and structs are neither ends nor weights.
        flat = [field.name for field in file.schema_arrow if not field.type.num_fields]
        frame = file.read(flat).to_pandas(integer_object_nulls=True)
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

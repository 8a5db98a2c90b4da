"""Parquet, a few rows at a time."""

from collections.abc import Iterator
from typing import Any, BinaryIO

from stream_dedup.errors import RecordError
from stream_dedup.formats.events import MAX_RECORD_BYTES, TOO_LARGE, Fields
from stream_dedup.formats.files.columns import match_columns
from stream_dedup.formats.files.sources import Records, Reject, Source, UnreadableFile
from stream_dedup.formats.files.streams import BLOCK_BYTES

try:
    import pyarrow as pa
    import pyarrow.parquet as pq
except ImportError as error:
    raise UnreadableFile("Parquet needs pyarrow: pip install pyarrow") from error

# A file's sizes count a repeated value once, so they cannot be trusted alone to bound a batch.
_MOST_ROWS = 512
_DAMAGE = (pa.ArrowException, OSError, UnicodeDecodeError)


def read_parquet(
    source: Source, file: BinaryIO, fields: Fields, whole_rows: bool
) -> Iterator[tuple[float, Records]]:
    """The share read so far, and rows as events. Other columns are read only for `whole_rows`."""
    try:
        parquet = pq.ParquetFile(file, buffer_size=BLOCK_BYTES, pre_buffer=False)
        schema = parquet.schema_arrow
    except _DAMAGE as error:
        raise UnreadableFile(f"the Parquet file is truncated or damaged ({error})") from error
    columns = match_columns(schema.names, fields, nested=True)
    names = {field: schema.names[column] for field, column in columns.items()}
    source.columns = schema
    yield 0, Records()

    wanted = None if whole_rows else list(dict.fromkeys(names.values()))
    end, total = 1, parquet.metadata.num_rows + 1
    for group in range(parquet.num_row_groups):
        sizes = parquet.metadata.row_group(group)
        row, end = end, end + sizes.num_rows
        row_bytes = sizes.total_byte_size // max(sizes.num_rows, 1) + 1
        try:
            if row_bytes > MAX_RECORD_BYTES:
                raise RecordError(TOO_LARGE)
            rows = max(1, min(_MOST_ROWS, BLOCK_BYTES // row_bytes))
            for table in parquet.iter_batches(rows, [group], wanted, use_threads=False):
                numbers = range(row, row + len(table))
                records = Records(_events(table, names), numbers=numbers, unit="row", table=table)
                yield row / total, records
                row += len(table)
        except (RecordError, *_DAMAGE) as error:
            location = f"{source.name}, rows {row} to {end - 1}"
            yield row / total, Records(rejects=[Reject(location, f"cannot be read: {error}")])


def _events(table: Any, names: dict[str, str]) -> list[dict[str, Any] | RecordError]:
    if table.nbytes > MAX_RECORD_BYTES and len(table) == 1:
        return [RecordError(TOO_LARGE)]
    try:
        if table.nbytes <= MAX_RECORD_BYTES:
            columns = [_values(table.column(name)) for name in names.values()]
            return [dict(zip(names, cells, strict=True)) for cells in zip(*columns, strict=True)]
    except (ValueError, OverflowError, pa.ArrowException) as error:
        if len(table) == 1:
            return [RecordError(f"a value cannot be read: {error}")]
    return [event for row in range(len(table)) for event in _events(table.slice(row, 1), names)]


def _values(column: Any) -> list[Any]:
    values: list[Any] = column.cast(_plain_type(column.type), safe=False).to_pylist()
    return values


def _plain_type(kind: Any) -> Any:
    """Times in microseconds of UTC, as Python has no nanoseconds and may lack the zone."""
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us")
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_plain_type(field.type)) for field in kind])
    return kind

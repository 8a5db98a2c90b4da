"""Parquet, a few rows at a time."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from stream_dedup.formats.events import MAX_RECORD_BYTES, TOO_LARGE
from stream_dedup.formats.files.streams import BLOCK_BYTES
from stream_dedup.formats.files.tables.parquet_footer import read_annotations
from stream_dedup.formats.files.tables.table import DAMAGE, Table, Unreadable, rows_per_batch

_CODECS = {"UNCOMPRESSED": "none", "GZIP": "gzip", "BROTLI": "brotli", "ZSTD": "zstd"}

logger = logging.getLogger("stream_dedup")


def open_parquet(file: BinaryIO, name: str | None, whole_rows: bool) -> Table:
    """`whole_rows` takes the care that writing the rows again needs. Warnings give the `name`."""
    # INT96 times may be of any year, and overflow pyarrow's usual nanoseconds without a word.
    parquet = _open(file, "us")
    if whole_rows and _int96_needs_nanoseconds(file, parquet, name):
        parquet = _open(file, "ns")
    metadata = parquet.metadata

    def batches(columns: list[str] | None) -> Iterator[Any]:
        for number in range(parquet.num_row_groups):
            group = metadata.row_group(number)
            left, size = group.num_rows, group.total_byte_size
            if size // max(left, 1) >= MAX_RECORD_BYTES:
                yield Unreadable(left, TOO_LARGE)
                continue
            try:
                for batch in parquet.iter_batches(
                    rows_per_batch(size, left), [number], columns, use_threads=False
                ):
                    left -= len(batch)
                    table.progress += len(batch) / max(metadata.num_rows, 1)
                    yield batch
            except DAMAGE as error:
                yield Unreadable(left, str(error))

    table = Table(parquet.schema_arrow, batches, lambda: int(metadata.num_rows))
    if whole_rows:
        table.annotations = read_annotations(file)
        if metadata.num_row_groups and metadata.num_columns:
            table.compression = _CODECS.get(metadata.row_group(0).column(0).compression, "snappy")
    return table


def _open(file: BinaryIO, int96_unit: str) -> Any:
    return pq.ParquetFile(
        file, buffer_size=BLOCK_BYTES, pre_buffer=False, coerce_int96_timestamp_unit=int96_unit
    )


def _int96_needs_nanoseconds(file: BinaryIO, parquet: Any, name: str | None) -> bool:
    """Whether some INT96 time is finer than a microsecond, and all fit in nanoseconds."""
    paths = [column.path for column in parquet.schema if column.physical_type == "INT96"]
    if not paths:
        return False
    fine = far = False
    readers = [
        each.iter_batches(columns=paths, use_threads=False) for each in (parquet, _open(file, "ns"))
    ]
    with suppress(*DAMAGE):  # reported when the rows are read
        for batches in zip(*readers, strict=True):
            for micros, nanos in zip(*(_times(batch.columns) for batch in batches), strict=True):
                fits = nanos // 1_000 == micros
                far |= not fits.all()
                fine |= bool((nanos[fits] % 1_000).any())
    if fine and far and name:
        logger.warning(
            "%s has INT96 times outside the years 1677 to 2262, so its times are cut to "
            "microseconds.",
            name,
        )
    return fine and not far


def _times(arrays: list[Any]) -> Iterator[Any]:
    """The timestamps in columns of any depth, as NumPy arrays of whole numbers."""
    for array in arrays:
        if pa.types.is_timestamp(array.type):
            yield pc.drop_null(array).cast(pa.int64()).to_numpy()
        elif pa.types.is_struct(array.type):
            yield from _times(array.flatten())
        elif pa.types.is_nested(array.type):
            yield from _times([array.values])

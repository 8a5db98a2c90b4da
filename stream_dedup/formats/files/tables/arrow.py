"""Arrow's IPC file and stream formats. Feather 2 is the first of these."""

import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO

import pyarrow as pa

from stream_dedup.formats.files.tables.table import DAMAGE, Table, Unreadable

_FILE_MAGIC = b"ARROW1"
_FEATHER_1_MAGIC = b"FEA1"


def needs_seeking(head: bytes) -> bool:
    """Whether Arrow data that starts so has its index at its end."""
    return head.startswith((_FILE_MAGIC, _FEATHER_1_MAGIC))


def open_arrow(file: BinaryIO, head: bytes) -> Table:
    """Any of the three, by its first bytes. Batches come as large as they were written."""
    if head.startswith(_FILE_MAGIC):
        return _open_file(file)
    return _open_feather_1(file) if head.startswith(_FEATHER_1_MAGIC) else _open_stream(file)


def _open_file(file: BinaryIO) -> Table:
    reader = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False))
    count = reader.num_record_batches

    def batches(columns: list[str] | None) -> Iterator[Any]:
        for number in range(count):
            try:
                yield _checked(reader.get_batch(number), columns)
            except DAMAGE as error:
                yield Unreadable(None, str(error))
            table.progress = (number + 1) / count

    def count_rows() -> int:
        return sum(len(reader.get_batch(number)) for number in range(count))

    table = Table(reader.schema, batches, count_rows)
    return table


def _open_stream(file: BinaryIO) -> Table:
    reader = pa.ipc.open_stream(file, options=pa.ipc.IpcReadOptions(use_threads=False))

    def batches(columns: list[str] | None) -> Iterator[Any]:
        try:
            for batch in reader:
                yield _checked(batch, columns)
            if file.read(1):
                yield Unreadable(None, "more follows the stream's end: give each stream a file")
        except DAMAGE as error:
            yield Unreadable(None, str(error))

    return Table(reader.schema, batches, is_stream=True)


def _open_feather_1(file: BinaryIO) -> Table:
    from pyarrow import feather

    with warnings.catch_warnings(action="ignore"):  # that the format is an old one
        whole = feather.read_table(file, use_threads=False)
    return Table(
        whole.schema,
        lambda columns: (_checked(batch, columns) for batch in whole.to_batches()),
        lambda: len(whole),
    )


def _checked(batch: Any, columns: list[str] | None) -> Any:
    """pyarrow trusts a file's offsets, and a wrong one would crash the process."""
    batch = batch if columns is None else batch.select(columns)
    try:
        batch.validate(full=True)
    except DAMAGE as error:
        return Unreadable(len(batch), str(error))
    return batch

"""The unique output: the records that were kept, in the input's format and bytes."""

import os
from collections.abc import Collection
from typing import Any, BinaryIO, Self, cast

from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.files.batches import Batch
from stream_dedup.formats.files.sources import Source
from stream_dedup.formats.files.streams import zstd_module

# A file that is one document cannot be followed by another, so its event is written instead.
_WRITTEN_AS = {"text": "jsonl", "html": "jsonl", "warc": "jsonl", "tsv": "csv"}
_PARQUET_GROUP_BYTES = 32 << 20


def open_output(path: str) -> BinaryIO:
    """A file to write, compressed as its name says."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix == ".gz":
        import gzip

        return cast(BinaryIO, gzip.open(path, "wb", compresslevel=6))
    if suffix == ".bz2":
        import bz2

        return cast(BinaryIO, bz2.open(path, "wb"))
    if suffix == ".xz":
        import lzma

        return cast(BinaryIO, lzma.open(path, "wb"))
    if suffix in (".zst", ".zstd"):
        return cast(BinaryIO, zstd_module().open(path, "wb"))
    return open(path, "wb")


class UniqueWriter:
    """Writes in the format of the first input. JSON can take records of any other."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._first: Source | None = None
        self._format = ""
        self._line_is_open = False
        self._array_items = 0
        self._parquet: Any = None
        self._row_group: list[Any] = []
        self._row_group_bytes = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            if self._format == "json":
                self._put(b"\n]\n")
            if self._parquet:
                self._write_row_group()
                self._parquet.close()

    def prepare(self, batch: Batch) -> None:
        """Call before the detector sees a batch: it fails if the records could not be written."""
        source = batch.source
        written_as = _WRITTEN_AS.get(source.format, source.format)
        has_shape = source.columns is not None or written_as == "json"
        if source is self._first or not (batch.documents or has_shape):
            return
        if self._first is None:
            self._start(source, written_as)
        elif (
            batch.documents
            and self._format not in ("jsonl", "json")
            and not self._continues(source)
        ):
            raise StreamDedupError(
                f"--unique writes one file, but {source.name} has another format, encoding or "
                f"header than {self._first.name}: scan them one at a time with --state"
            )

    def write(self, batch: Batch, left_out: Collection[int]) -> None:
        """Write the batch's documents but for those at the positions `left_out`."""
        kept = [n for n in range(len(batch.documents)) if n not in left_out]
        if not kept or not self._first:
            return
        records, source = batch.records, batch.source
        if self._format == "parquet":
            self._row_group.append(records.table.take([batch.indices[n] for n in kept]))
            self._row_group_bytes += self._row_group[-1].nbytes
            if self._row_group_bytes >= _PARQUET_GROUP_BYTES:
                self._write_row_group()
            return
        if _WRITTEN_AS.get(source.format) == "jsonl" or not self._continues(source):
            raws = [_one_line(batch.event(n)) for n in kept]
        else:
            raws = [records.raws[batch.indices[n]] for n in kept]
        if self._format == "json":
            self._put((b",\n" if self._array_items else b"\n") + b",\n".join(raws))
            self._array_items += len(raws)
        else:
            self._put_lines(b"".join(raws))
        self._file.flush()

    def _start(self, source: Source, written_as: str) -> None:
        if source.format in ("text", "html"):
            source = Source(source.name, source.id_prefix, "jsonl")
        self._first, self._format = source, written_as
        if written_as == "parquet":
            import pyarrow.parquet as pq

            self._parquet = pq.ParquetWriter(self._file, source.columns)
            return
        self._file.write(source.mark)
        if written_as == "json":
            self._put(b"[")
        elif source.header:
            self._put_lines(source.header)

    def _continues(self, source: Source) -> bool:
        assert self._first
        ours = (self._format, self._first.encoding, self._first.columns)
        return ours == (
            _WRITTEN_AS.get(source.format, source.format),
            source.encoding,
            source.columns,
        )

    def _put_lines(self, lines: bytes) -> None:
        assert self._first
        if self._line_is_open:  # the last file had no final newline
            self._put(self._first.newline)
        self._put(lines)
        self._line_is_open = not lines.endswith((b"\n", b"\r"))

    def _put(self, content: bytes) -> None:
        assert self._first
        if self._first.encoding != "utf-8":
            content = content.decode(errors="replace").encode(self._first.encoding, "replace")
        self._file.write(content)

    def _write_row_group(self) -> None:
        import pyarrow as pa

        if self._row_group:
            self._parquet.write_table(pa.Table.from_batches(self._row_group))
        self._row_group, self._row_group_bytes = [], 0


def _one_line(event: bytes) -> bytes:
    # In JSON a raw line break can only be white space.
    return event.replace(b"\r", b" ").replace(b"\n", b" ") + b"\n"

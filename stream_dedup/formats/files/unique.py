"""The unique output: the records that were kept, as the input had them."""

import csv
import io
import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import msgspec

from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.files.batches import Batch
from stream_dedup.formats.files.columns import plain_name
from stream_dedup.formats.files.datasets import Partition
from stream_dedup.formats.files.folders import InputFile
from stream_dedup.formats.files.output import OutputFile
from stream_dedup.formats.files.output_names import (
    DOCUMENT_FORMATS,
    JSON_FORMATS,
    TABLE_FORMATS,
    output_format,
    own_format,
)
from stream_dedup.formats.files.sources import Source
from stream_dedup.formats.files.text_output import TextOutput
from stream_dedup.records import BatchResult

if TYPE_CHECKING:
    from stream_dedup.formats.files.tables.writing import TableWriter

_DELIMITED = ("csv", "tsv")


class UniqueWriter:
    """Writes the format that the output's name says, or else that of the first input."""

    def __init__(
        self, output: OutputFile, inputs: Sequence[InputFile] = (), earlier_shape: str = ""
    ) -> None:
        """`earlier_shape` is the `shape` of the records that the output already holds."""
        self.output = output
        self._inputs = inputs
        self._earlier_shape = earlier_shape
        self._first: Source | None = None
        self._checked: Source | None = None
        self._format = ""
        self._layout: object = None
        self._converts = False
        self._array_items = 0
        self._text: TextOutput | None = None
        self._table: TableWriter | None = None

    @property
    def shape(self) -> str:
        """What a later scan's records must share to be added. Empty if the format has an end."""
        if not self._first:
            return self._earlier_shape
        if not self._text or self._format == "json":
            return ""
        return json.dumps([self._format, self._first.encoding, self._layout, self._text.encoding])

    def prepare(self, batch: Batch) -> None:
        """Call before the detector sees a batch: it fails if the records could not be written."""
        source = batch.source
        has_layout = source.columns is not None or source.format == "json"
        if source is self._checked or not (batch.documents or (has_layout and not self._first)):
            return
        self._checked = source
        if self._first is None:
            self._start(source)
        elif self._table and source.format in TABLE_FORMATS:
            self._table.check(source)
        elif self._format not in JSON_FORMATS and _layout(source) != self._layout:
            raise StreamDedupError(
                f"--unique writes one file, but {source.name} has another format or header than "
                f"{self._first.name}: name a .jsonl file, or scan them one at a time with --state"
            )

    def write(self, batch: Batch, result: BatchResult) -> None:
        """Write the batch's documents that were neither dropped nor rejected."""
        left_out, start = result.dropped.union(result.rejected), 0
        # In a change stream, a row that has become a duplicate is deleted.
        for end in sorted(result.dropped) if batch.decoder and batch.decoder.envelope else ():
            if withdrawal := batch.withdrawal(end, result.replaced.get(end)):
                self._write_kept(batch, [n for n in range(start, end) if n not in left_out])
                self._write_records(withdrawal, None, are_lines=False)
                start = end
        kept = [n for n in range(start, len(batch.documents)) if n not in left_out]
        self._write_kept(batch, kept)
        self.output.flush()

    def close(self) -> None:
        """Write what ends the format. The output itself stays open."""
        if self._table:
            self._table.close()
        elif self._text and self._format == "json":
            self._text.write([b"\n]\n"])
        self._table = None

    def abandon(self) -> None:
        """After a failure: let nothing more be written."""
        if self._table:
            self._table.abandon()

    def _start(self, source: Source) -> None:
        self._format = output_format(self.output.name, source)
        if self._format in TABLE_FORMATS:
            from stream_dedup.formats.files.tables.writing import TableWriter

            self._check_earlier_shape("")
            self._table = TableWriter(self.output, self._format, source, self._inputs)
            self._first = source
            return
        self._converts = self._format in JSON_FORMATS and own_format(source) not in JSON_FORMATS
        if self._converts or source.format in DOCUMENT_FORMATS:
            source = Source(source.name, source.id_prefix, "jsonl")
        self._layout = None if self._format in JSON_FORMATS else _layout(source)
        self._check_earlier_shape(json.dumps([self._format, source.encoding, self._layout]))
        self._first, self._text = source, TextOutput(self.output, source)
        if self._earlier_shape:
            self._text.encoding = json.loads(self._earlier_shape)[-1]
            return
        self.output.write(source.mark)
        if self._format == "json":
            self._text.write([b"["])
        elif source.header:
            names = [column.name for column in _missing_partition(source)]
            self._text.write_lines([_with_cells(source.header, names, source)], source)

    def _check_earlier_shape(self, ours: str) -> None:
        if self._earlier_shape and json.dumps(json.loads(self._earlier_shape)[:-1]) != ours:
            raise StreamDedupError(
                f"{self.output.location} is from a scan that did not finish, and this input has "
                "another format or header. Move the file away, or name another --unique file"
            )

    def _write_kept(self, batch: Batch, kept: list[int]) -> None:
        if not kept:
            return
        source = batch.source
        if self._table:
            self._table.write(source, batch.records.table, [batch.indices[n] for n in kept])
        elif self._format in JSON_FORMATS and source.format not in JSON_FORMATS:
            self._write_records(self._as_json(batch, kept), None, are_lines=False)
        else:
            self._write_records(self._as_read(batch, kept), source, source.format != "json")

    def _write_records(self, records: list[bytes], origin: Source | None, are_lines: bool) -> None:
        assert self._text
        if self._format == "json":
            self._text.write([b",\n" if self._array_items else b"\n"])
            self._text.write([record.rstrip() for record in records], origin, glue=b",\n")
            self._array_items += len(records)
        else:
            self._text.write_lines(records if are_lines else [*map(_one_line, records)], origin)

    def _as_read(self, batch: Batch, kept: list[int]) -> list[bytes]:
        """Records in their own bytes, with the partition columns that they lack."""
        source = batch.source
        raws = [batch.records.raws[batch.indices[n]] for n in kept]
        if not (partition := _missing_partition(source)):
            return raws
        if source.format in JSON_FORMATS:
            values = (batch.records.values[batch.indices[n]] for n in kept)
            return [_with_members(*each, partition) for each in zip(raws, values, strict=True)]
        return [_with_cells(raw, [column.value for column in partition], source) for raw in raws]

    def _as_json(self, batch: Batch, kept: list[int]) -> list[bytes]:
        """Rows as objects if the output was named for that. Among JSON records, as events."""
        source, indices = batch.source, [batch.indices[n] for n in kept]
        if source.format in TABLE_FORMATS:
            from stream_dedup.formats.files.tables.writing import rows_for_json

            rows = rows_for_json(source, batch.records.table, indices)
        elif source.format in _DELIMITED:
            partition = {column.name: column.value for column in _missing_partition(source)}
            rows = [batch.records.values[index] | partition for index in indices]
        else:
            return [batch.event(n) for n in kept]
        if not self._converts:
            rows = [row | json.loads(batch.event(n)) for n, row in zip(kept, rows, strict=True)]
        return [msgspec.json.encode(row, enc_hook=str) for row in rows]


def _layout(source: Source) -> object:
    """What two inputs must share for their records to stand in one file of text."""
    columns = source.columns if source.format in _DELIMITED else None
    return own_format(source), columns, [column.name for column in _missing_partition(source)]


def _missing_partition(source: Source) -> list[Partition]:
    """The partition columns that a text format's records need added."""
    if not source.file or source.format not in _DELIMITED + JSON_FORMATS:
        return []
    own = set(map(plain_name, source.columns[1])) if source.format in _DELIMITED else set()
    return [column for column in source.file.partition if plain_name(column.name) not in own]


def _with_cells(row: bytes, cells: list[Any], source: Source) -> bytes:
    if not cells:
        return row
    added, body = io.StringIO(), row.rstrip(b"\r\n")
    csv.writer(added, delimiter=source.columns[0]).writerow(["", *cells])
    encoding = (source.decoding and source.decoding.code_page) or "utf-8"
    return body + added.getvalue()[:-2].encode(encoding, "backslashreplace") + row[len(body) :]


def _with_members(raw: bytes, value: bytes, partition: list[Partition]) -> bytes:
    """A JSON object's bytes with more members. `value` is the same object in UTF-8."""
    try:
        own = msgspec.json.decode(value, type=dict[str, msgspec.Raw])
    except (ValueError, msgspec.DecodeError):  # such as NaN, which the standard module takes
        own = json.loads(bytes(value).decode(errors="replace"), strict=False)
    if not (added := {each.name: each.value for each in partition if each.name not in own}):
        return raw
    end = raw.rindex(b"}")
    members = json.dumps(added, default=str, separators=(",", ":"))[1:-1].encode()
    return raw[:end] + b"," + members + raw[end:]


def _one_line(record: bytes) -> bytes:
    # In JSON a raw line break can only be white space.
    return record.replace(b"\r", b" ").replace(b"\n", b" ") + b"\n"

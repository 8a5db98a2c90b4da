"""Kept rows as Parquet, as Arrow, or as objects for JSON."""

import io
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.files.folders import STDIN, InputFile
from stream_dedup.formats.files.output import OutputFile
from stream_dedup.formats.files.sources import Source
from stream_dedup.formats.files.tables.implied import (
    UNNAMED_INDEX,
    with_fields,
    without_unnamed_index,
)
from stream_dedup.formats.files.tables.parquet_footer import annotate
from stream_dedup.formats.files.tables.reading import schema_of
from stream_dedup.formats.files.tables.table import (
    Table,
    cast_batch,
    map_schema,
    map_type,
    size_of_rows,
    without_view,
)

_GROUP_BYTES = 32 << 20
_MISFITS = (pa.ArrowException, ValueError, OverflowError)


class _Sink(io.RawIOBase):
    """An output as pyarrow wants it. Bytes wait in `held` while that is set."""

    def __init__(self, output: OutputFile) -> None:
        self.held: io.BytesIO | None = None
        self._output = output

    def writable(self) -> bool:
        return True

    def write(self, content: Any) -> int:
        (self.held or self._output).write(content)
        return len(content)


class TableWriter:
    """Writes one table, with the columns of all the inputs. `kind` is parquet, arrow or arrows."""

    def __init__(
        self, output: OutputFile, kind: str, first: Source, inputs: Iterable[InputFile]
    ) -> None:
        table: Table = first.columns
        self._output, self._kind, self._sink = output, kind, _Sink(output)
        self._first_name = first.name
        self._annotations = table.annotations
        self._waiting: list[Any] = []
        self._waiting_bytes = 0
        self._spool: Any = None
        others = (f for f in inputs if f != first.file and f.size and f.path != STDIN)
        self._schema = _common_schema(table.schema, map(schema_of, others))
        with _explained(first.name):
            if kind == "parquet":
                self._schema = map_schema(self._schema, _for_parquet)
                self._writer = pq.ParquetWriter(
                    self._sink, self._schema, compression=table.compression
                )
            elif kind == "arrows":
                self._writer = pa.ipc.new_stream(self._sink, self._schema)
            elif _has_dictionary(self._schema):
                # A file has one dictionary for a column, which is known only at the end.
                self._spool = tempfile.NamedTemporaryFile()  # noqa: SIM115
                self._writer = pa.ipc.new_stream(self._spool, self._schema)
            else:
                self._writer = pa.ipc.new_file(self._sink, self._schema)

    def check(self, source: Source) -> None:
        """Raises StreamDedupError if the output has no place for one of a table's columns."""
        known = {*self._schema.names, UNNAMED_INDEX}
        if extra := [name for name in source.columns.schema.names if name not in known]:
            raise StreamDedupError(
                f"--unique writes one table, but {source.name} has the column {extra[0]!r} and "
                f"{self._first_name} has not: name a .jsonl file, or scan them one at a time "
                "with --state"
            )

    def write(self, source: Source, batch: Any, rows: list[int]) -> None:
        """Add these rows of a batch."""
        with _explained(source.name):
            self._waiting.append(cast_batch(batch.take(rows), self._schema))
            self._waiting_bytes += size_of_rows(self._waiting[-1])
            if self._waiting_bytes >= _GROUP_BYTES or self._kind != "parquet":
                self._write_waiting()

    def close(self) -> None:
        """Write the rest, and the footer."""
        with _explained(self._first_name):
            self._write_waiting()
            if self._kind == "parquet" and self._annotations:
                self._sink.held = io.BytesIO()
            self._writer.close()
            if self._sink.held:
                self._output.write(annotate(self._sink.held.getvalue(), self._annotations))
            if self._spool:
                self._spool.flush()
                with self._spool, pa.memory_map(self._spool.name) as mapped:
                    whole = pa.ipc.open_stream(mapped).read_all()
                    options = pa.ipc.IpcWriteOptions(unify_dictionaries=True)
                    with pa.ipc.new_file(self._sink, self._schema, options=options) as writer:
                        writer.write_table(whole)

    def abandon(self) -> None:
        """After a failure: write nothing more, also when pyarrow's writer is collected."""
        self._sink.held = io.BytesIO()
        with suppress(OSError, *_MISFITS):
            self._writer.close()

    def _write_waiting(self) -> None:
        waiting, self._waiting, self._waiting_bytes = self._waiting, [], 0
        if waiting:
            self._writer.write_table(pa.Table.from_batches(waiting))


def rows_for_json(source: Source, batch: Any, rows: list[int]) -> list[dict[str, Any]]:
    """These rows of a batch as objects. Times are text, which holds any year and precision."""
    with _explained(source.name):
        kept = batch.take(rows)
        for change in (_in_utc, _time_as_text):
            kept = cast_batch(kept, map_schema(kept.schema, change))
        objects: list[dict[str, Any]] = kept.to_pylist()
    return objects


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except _MISFITS as error:
        raise StreamDedupError(
            f"--unique cannot hold the rows of {name} ({error}): scan it alone with --state, "
            "into a file of its own format"
        ) from error


def _common_schema(first: Any, others: Iterable[Any]) -> Any:
    """Parts of a data set may differ: a column is added, or is all null in one of them."""
    schema = first
    for other in others:
        if other is None or other.equals(schema):
            continue
        # The first slice of a frame has plain row numbers, and the later ones go on from there.
        if (UNNAMED_INDEX in schema.names) != (UNNAMED_INDEX in other.names):
            schema, other = without_unnamed_index(schema), without_unnamed_index(other)
        with suppress(*_MISFITS):  # left to the cast of its rows, which names the file
            fields = pa.unify_schemas([schema, other], promote_options="permissive")
            in_both = set(schema.names) & set(other.names)
            fields = [f if f.name in in_both else f.with_nullable(True) for f in fields]
            schema = with_fields(schema, fields)
    return schema


def _has_dictionary(schema: Any) -> bool:
    def plain(kind: Any) -> Any:
        return kind.value_type if pa.types.is_dictionary(kind) else kind

    return any(map_type(column.type, plain) != column.type for column in schema)


def _for_parquet(kind: Any) -> Any:
    if pa.types.is_dictionary(kind):  # pyarrow cannot write a dictionary of views
        return map_type(kind, without_view)
    return kind


def _in_utc(kind: Any) -> Any:
    return pa.timestamp(kind.unit, "UTC") if pa.types.is_timestamp(kind) and kind.tz else kind


def _time_as_text(kind: Any) -> Any:
    is_time = pa.types.is_timestamp(kind) or pa.types.is_time(kind) or pa.types.is_date(kind)
    return pa.string() if is_time else kind

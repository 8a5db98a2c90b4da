"""Parquet and Arrow inputs as records."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, BinaryIO

from stream_dedup.formats.events import Fields
from stream_dedup.formats.files import streams
from stream_dedup.formats.files.columns import match_columns
from stream_dedup.formats.files.detect import binary_format
from stream_dedup.formats.files.folders import InputFile
from stream_dedup.formats.files.sources import Records, Reject, Source, UnreadableFile
from stream_dedup.formats.files.tables.arrow import needs_seeking, open_arrow
from stream_dedup.formats.files.tables.implied import Implied, implied_columns
from stream_dedup.formats.files.tables.parquet import open_parquet
from stream_dedup.formats.files.tables.rows import TableRows
from stream_dedup.formats.files.tables.table import (
    DAMAGE,
    Table,
    Unreadable,
    cast_batch,
    map_schema,
    rows_per_batch,
    size_of_rows,
    without_view,
)

_HEAD_BYTES = 16


def read_table(
    source: Source,
    seekable: BinaryIO | None,
    blocks: streams.Blocks,
    fields: Fields,
    whole_rows: bool,
) -> Iterator[tuple[float, Records]]:
    """Yields the share of the file read so far, and the next rows as events.

    The content is in `blocks`, and in `seekable` too if that is given. Columns that hold no field
    are read only for `whole_rows`. Sets `source.columns` to the Table. Raises UnreadableFile.
    """
    with ExitStack() as closing:
        head, blocks = streams.peek(blocks, lambda head: len(head) >= 8)
        file: BinaryIO
        if source.format == "arrow" and not needs_seeking(head):
            file = io.BufferedReader(streams.BlockFile(streams.without_endless_filler(blocks)))
        elif seekable:
            file = seekable
        else:
            file = closing.enter_context(tempfile.TemporaryFile())
            file.writelines(streams.without_endless_filler(blocks))
        try:
            if source.format == "arrow":
                table = open_arrow(file, head)
            else:
                table = open_parquet(file, source.name, whole_rows)
            schema, implied = implied_columns(table, source.file.partition if source.file else ())
            columns = match_columns(schema.names, fields, nested=True)
        except DAMAGE as error:
            kind = source.format.capitalize()
            raise UnreadableFile(f"the {kind} file is truncated or damaged ({error})") from error
        source.columns = replace(table, schema=schema)
        yield 0, Records()
        names = {field: schema.names[column] for field, column in columns.items()}
        stored = [name for name in dict.fromkeys(names.values()) if name in table.schema.names]
        for records in _records(source.name, table, None if whole_rows else stored, implied, names):
            yield table.progress, records


def schema_of(file: InputFile) -> Any:
    """The schema that reading a file's whole rows will give, or None if a look cannot tell."""
    try:
        with open(file.path, "rb") as opened:
            head = opened.read(_HEAD_BYTES)
            opened.seek(0)
            if (kind := binary_format(head)) not in ("parquet", "arrow"):
                return None
            table = (
                open_arrow(opened, head) if kind == "arrow" else open_parquet(opened, None, True)
            )
            return implied_columns(table, file.partition)[0]
    except (UnreadableFile, *DAMAGE):
        return None


def _records(
    name: str, table: Table, stored: list[str] | None, implied: list[Implied], names: dict[str, str]
) -> Iterator[Records]:
    done = 0
    for batch in table.batches(stored):
        if isinstance(batch, Unreadable):
            end = "on" if batch.rows is None else f"to {done + batch.rows}"
            reject = Reject(f"{name}, rows {done + 1} {end}", f"cannot be read: {batch.reason}")
            yield Records(rejects=[reject])
            done += batch.rows or 0
            continue
        batch = cast_batch(batch, map_schema(batch.schema, without_view))
        step = rows_per_batch(size_of_rows(batch), len(batch))
        for start in range(0, len(batch), step):
            part = batch.slice(start, step)
            rows = range(done, done + len(part))
            for column in implied:
                part = part.append_column(column.field, column.values(rows))
            numbers = range(rows.start + 1, rows.stop + 1)
            values = TableRows(part, names, numbers)
            yield Records(values, numbers=numbers, unit="row", table=part)
            done = rows.stop

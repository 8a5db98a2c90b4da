"""`Detector.add_table`: a table's rows as the documents that `add_batch` would be given."""

import sys
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import Any, TypeAlias

import pyarrow as pa

from stream_dedup.columnar.arrow import events
from stream_dedup.engine.coercion import is_missing
from stream_dedup.engine.columns import Columns
from stream_dedup.engine.conversion import Converter
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.slices import Slices
from stream_dedup.errors import SettingsError
from stream_dedup.formats.conversion import TEXT_SEPARATOR
from stream_dedup.formats.events import LEAST_INEXACT, listed
from stream_dedup.formats.files.tables.table import map_type, without_view
from stream_dedup.records import BatchResult, Document

# A pyarrow array, or a list where pandas holds objects that share no Arrow type.
Column: TypeAlias = Any


def add_table(
    engine: Engine, table: Any, texts: Sequence[str], others: Mapping[str, str | None]
) -> BatchResult:
    """`others` names the column, if any, of each other field of a Document."""
    named = {field: name for field, name in others.items() if name is not None}
    if not (texts or named.keys() & {"html", "tokens"}):
        raise SettingsError("text needs the name of a column")
    columns = _columns_of(table, list(dict.fromkeys([*texts, *named.values()])))
    fields = {field: columns[name] for field, name in named.items()}
    count = len(next(iter(columns.values())))
    with engine.turn():
        rows = _Rows([columns[name] for name in texts], fields, engine.numbered_rows, count)
        if "id" not in named:
            engine.numbered_rows += count
        if engine.settings.monitor:  # it reads the documents' links
            return engine.add_batch(rows.documents(slice(0, count)))
        return engine.add_slices(Slices(count, rows.columns_at, rows.size, are_puts=True))


def _columns_of(table: Any, names: list[str]) -> dict[str, Column]:
    """Only these are converted, so that what the others hold costs nothing and fails nothing."""
    if _is_a(table, "pandas", "DataFrame"):
        _check_names(names, [*table.columns, *filter(None, table.index.names)])
        return {name: _from_pandas(table, name) for name in names}
    if _is_a(table, "polars", "DataFrame"):
        _check_names(names, table.columns)
        table = table[names]
    try:
        stream = pa.RecordBatchReader.from_stream(table)
    except (TypeError, pa.ArrowInvalid):
        raise TypeError(
            "add_table takes a table that exports Arrow, such as a pandas or Polars DataFrame, "
            f"not {type(table).__name__}"
        ) from None
    _check_names(names, stream.schema.names)
    schema = pa.schema(map(stream.schema.field, names))
    whole = pa.Table.from_batches((batch.select(names) for batch in stream), schema)
    return dict(zip(names, map(_decodable, whole.columns), strict=True))


def _decodable(column: Column) -> Column:
    """pyarrow cannot decode a dictionary of views, which a Polars category is."""
    kind = column.type
    return column.cast(map_type(kind, without_view)) if pa.types.is_dictionary(kind) else column


def _is_a(table: Any, package: str, kind: str) -> bool:
    return package in sys.modules and isinstance(table, getattr(sys.modules[package], kind))


def _check_names(wanted: list[str], present: list[str]) -> None:
    for name in wanted:
        if name not in present:
            raise SettingsError(f"the table has no {name!r} column; found {listed(present)}")


def _from_pandas(frame: Any, name: str) -> Column:
    values = frame[name] if name in frame.columns else frame.index.get_level_values(name)
    if values.ndim > 1:
        raise SettingsError(f"the table has several columns named {name!r}")
    try:
        column = pa.array(values, from_pandas=True)
    except (pa.ArrowException, ValueError, TypeError, OverflowError):
        return values.tolist()
    # One value in bytes would make bytes of all the strings.
    return values.tolist() if pa.types.is_binary(column.type) else column


class _Rows:
    """Rows with no `id` field are numbered from `first_number` on."""

    def __init__(
        self, texts: list[Column], fields: dict[str, Column], first_number: int, count: int
    ) -> None:
        self._texts, self._fields = texts, fields
        self._numbers = range(first_number, first_number + count)
        has_objects = any(isinstance(each, list) for each in (*texts, *fields.values()))
        self._needs_python = has_objects or "html" in fields or "tokens" in fields

    @property
    def size(self) -> int:
        """Of the texts, in bytes. What Python must read counts as large."""
        return sys.maxsize if self._needs_python else sum(each.nbytes for each in self._texts)

    def columns_at(self, converter: Converter, rows: slice) -> Columns:
        try:
            return self._ordinary(rows)
        except events.NotOrdinary:
            return converter.to_columns(self.documents(rows))

    def _ordinary(self, rows: slice) -> Columns:
        if self._needs_python:
            raise events.NotOrdinary
        part = {field: column[rows] for field, column in self._fields.items()}
        ids = events.as_names(part["id"]) if "id" in part else events.numbered(self._numbers[rows])
        if ids.null_count:
            raise events.NotOrdinary
        data, puts = events.to_events(
            events.joined([events.as_strings(column[rows]) for column in self._texts]),
            ids,
            events.as_strings(part["url"]) if "url" in part else None,
            events.as_names(part["scope"]) if "scope" in part else None,
            events.as_seconds(part["timestamp"]) if "timestamp" in part else None,
        )
        return Columns(data, puts, {})

    def documents(self, rows: slice) -> list[Document]:
        documents = [Document(number) for number in self._numbers[rows]]
        for field, column in self._fields.items():
            for document, value in zip(documents, _values(column[rows]), strict=True):
                setattr(document, field, _as_field(field, value))
        texts = zip(*(_values(column[rows]) for column in self._texts), strict=True)
        for document, parts in zip(documents, texts, strict=False):
            document.text = _join(parts)
        return documents


def _values(column: Column) -> list[Any]:
    if isinstance(column, list):
        return column
    if pa.types.is_timestamp(column.type):  # Python has no nanoseconds, and may lack the zone
        try:
            return list(events.as_seconds(column))
        except events.NotOrdinary:
            pass
    return list(map(_value, column))


def _value(scalar: Any) -> Any:
    """What Python cannot hold becomes a value that the engine rejects, as it alone should be."""
    try:
        return scalar.as_py()
    except UnicodeDecodeError:
        return b""
    except (ValueError, OverflowError):
        return float("inf")


def _as_field(field: str, value: Any) -> Any:
    # In pandas, one missing value makes floats of a column's whole numbers.
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < LEAST_INEXACT
    if is_whole and field in ("id", "scope"):
        return int(value)
    if field == "timestamp" and type(value) is date:
        return datetime(value.year, value.month, value.day)
    return value


def _join(parts: Sequence[Any]) -> Any:
    """As `events.joined`. A part that is no text is given back, for the engine to reject."""
    present = [part for part in parts if not is_missing(part)]
    if wrong := [part for part in present if not isinstance(part, str)]:
        return wrong[0]
    return TEXT_SEPARATOR.join(filter(None, present)) if present else None

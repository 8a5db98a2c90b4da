"""The row inside a Debezium change event or a Kafka Connect record, and what happened to it."""

import reprlib
from contextlib import suppress
from datetime import date, timedelta
from typing import Any, Literal, NamedTuple

from stream_dedup.errors import RecordError
from stream_dedup.formats.events import Fields, WrongOption, kind_of, listed
from stream_dedup.formats.paths import lookup
from stream_dedup.formats.values.json_text import parse_json

_WRAPPER = {"schema", "payload"}
# PostgreSQL leaves a long value out of an update that did not change it, and Debezium writes this.
_UNAVAILABLE = "__debezium_unavailable_value"
# What Debezium publishes beside changes: transaction marks and changes of schema.
_NOTICE_KEYS = ("event_count", "ddl", "tableChanges")
_DAYS_SINCE_1970 = ("io.debezium.time.Date", "org.apache.kafka.connect.data.Date")


class Change(NamedTuple):
    """What a record does. A `notice`, such as a heartbeat, changes no row."""

    kind: Literal["put", "delete", "truncate", "notice"]
    # The new row of a put, and as much of the old row as a delete has.
    row: dict[str, Any]
    # Whether a put changes a row that was there before.
    is_update: bool = False


def payload_of(record: Any) -> Any:
    """The record without the `schema` and `payload` that Connect's JSON converter may add."""
    wrapped = isinstance(record, dict) and "payload" in record and not record.keys() - _WRAPPER
    if wrapped and ("schema" in record or isinstance(record["payload"], dict)):
        return record["payload"]
    return record


def open_envelope(envelope: str, record: Any, fields: Fields) -> Change:
    """The change that a parsed value stands for. Raises RecordError."""
    if (payload := payload_of(record)) is None:  # a tombstone, as some converters write it
        return Change("delete", {})
    change = _debezium(payload, fields) if envelope == "debezium" else _connect(payload)
    if payload is not record and type(days := change.row.get(fields.time)) is int:
        with suppress(LookupError, TypeError, AttributeError, OverflowError):
            if _column_type(record["schema"], envelope, fields.time) in _DAYS_SINCE_1970:
                change.row[fields.time] = date(1970, 1, 1) + timedelta(days)
    return change


def make_delete(record: Any) -> Any:
    """Turn a parsed Debezium put into the delete of its row, and return it."""
    event = payload_of(record)
    event.update(op="d", before=event.get("before") or event["after"], after=None)
    return record


def _connect(payload: Any) -> Change:
    if isinstance(payload, str):  # a line of a file, or MongoDB's document
        with suppress(RecordError):
            return _connect(_row(payload, "payload"))
        return Change("put", {"text": payload})
    row = _row(payload, "payload")
    # Debezium marks a delete so when it is set to publish bare rows.
    return Change("delete" if row.get("__deleted") in ("true", True) else "put", row)


def _debezium(payload: Any, fields: Fields) -> Change:
    if not isinstance(payload, dict):
        raise WrongOption(f"the record is {kind_of(payload)}, not a Debezium change event")
    op, before, after = payload.get("op"), payload.get("before"), payload.get("after")
    if op in ("c", "r", "u"):
        if after is None:
            raise RecordError(
                "the change event has no 'after' row: set the connector to publish whole rows"
            )
        return _put(_row(after, "after"), before, fields)._replace(is_update=op == "u")
    if op == "d":
        return Change("delete", {} if before is None else _row(before, "before"))
    if op == "t":
        return Change("truncate", {})
    is_heartbeat = payload.keys() == {"ts_ms"}
    if op == "m" or is_heartbeat or (not op and any(key in payload for key in _NOTICE_KEYS)):
        return Change("notice", {})
    if "before" in payload or "after" in payload:
        raise RecordError(f"a change event's 'op' must be c, r, u, d, t or m: {reprlib.repr(op)}")
    raise WrongOption(
        f"not a Debezium change event (found {listed(payload) or 'no fields'}): "
        "for bare rows, set --envelope connect"
    )


def _put(row: dict[str, Any], before: Any, fields: Fields) -> Change:
    for path in fields.content.paths:
        if lookup(row, path) in (_UNAVAILABLE, _UNAVAILABLE.encode()):
            old = before.get(path) if isinstance(before, dict) else None
            if not old or old == row.get(path):
                return Change("notice", {})  # the text that is indexed still stands
            row[path] = old
    return Change("put", row)


def _row(value: Any, name: str) -> dict[str, Any]:
    if isinstance(value, str) and value.startswith("{"):  # MongoDB's documents are JSON in a string
        value = parse_json(value.encode(errors="replace"))
    if not isinstance(value, dict):
        raise WrongOption(f"the envelope's {name!r} is {kind_of(value)}, not a row")
    return value


def _column_type(schema: Any, envelope: str, column: str) -> Any:
    """The logical type that a Connect schema gives a column of the row."""
    for name in ("after", column) if envelope == "debezium" else (column,):
        schema = {field["field"]: field for field in schema["fields"]}[name]
    return schema.get("name")

"""A list of `Document` objects to columns, with no Python code run for an ordinary one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec.structs import astuple

from stream_dedup.engine import python_objects as objects
from stream_dedup.engine.coercion import coerce
from stream_dedup.engine.columns import (
    EVENT,
    HAS_SEQ,
    HAS_TEXT,
    MORE,
    OPS,
    UNREADABLE,
    Columns,
    Event,
)
from stream_dedup.errors import RecordError
from stream_dedup.index.entry import SCOPE_END
from stream_dedup.records import Document
from stream_dedup.sketch.compiled import Array, Bytes, inlined, kernel_with_gil, signed
from stream_dedup.sketch.simd import PADDING

# A row is a document's fields as a tuple. One that `coerce` made has its content's flags last.
_ID, _TEXT, _URL, _TIMESTAMP, _OP, _MORE, _SEQ, _RECEIVED, _TOKENS, _HTML, _KEY = range(11)
_SCOPE, _FLAGS = 11, 12
# The objects that the kernel knows by their addresses. Python interns the names of the ops.
_KNOWN = np.array([id(each) for each in (None, False, True, str, bytes, int, float, *OPS)])
_NONE, _FALSE, _TRUE, _STR, _BYTES, _INT, _FLOAT, _FIRST_OP = range(8)
_DONE, _NEEDS_COERCING, _NEEDS_ROOM = range(3)
_FIRST_BYTES, _MOST_BYTES_KEPT = 1 << 20, 32 << 20


@inlined
def _read_time(known: Array, value: int) -> tuple[float, bool]:
    """The seconds, and whether the value was None or a number."""
    if value == known[_NONE]:
        return np.nan, True
    if objects.type_of(value) in (known[_FLOAT], known[_INT]):
        return objects.float_value(value), True
    return np.nan, False


@inlined
def _read_numbers(known: Array, row: int, event: Event) -> bool:
    """Fill in all of an EVENT but its spans. Returns whether each value had a built-in type."""
    more, seq = objects.tuple_item(row, _MORE), objects.tuple_item(row, _SEQ)
    event.timestamp, has_time = _read_time(known, objects.tuple_item(row, _TIMESTAMP))
    event.received, has_arrival = _read_time(known, objects.tuple_item(row, _RECEIVED))
    event.op, event.seq, event.source = UNREADABLE, 0, 0
    for op in range(UNREADABLE):
        if objects.tuple_item(row, _OP) == known[_FIRST_OP + op]:
            event.op = op
    event.flags = MORE * (more == known[_TRUE])
    if seq != known[_NONE]:
        if objects.type_of(seq) != known[_INT]:
            return False
        event.seq, event.flags = objects.int_value(seq), event.flags | HAS_SEQ
    is_flag = more in (known[_TRUE], known[_FALSE])
    return has_time and has_arrival and is_flag and event.op != UNREADABLE


@inlined
def _read_span(known: Array, value: int, kind: int, data: Bytes, at: int) -> tuple[int, bool]:
    """Copy a value of that kind, or None. Returns where it ends, and whether it was one."""
    if value == known[_NONE]:
        return at, True
    if objects.type_of(value) != known[kind]:
        return at, False
    span = objects.utf8_of(value) if kind == _STR else objects.bytes_of(value)
    return objects.copy_span(span, data, at), span[0] != 0


@inlined
def _read_spans(known: Array, row: int, event: Event, data: Bytes, at: int) -> bool:
    """The same for the spans, which start at `at` and end with the content."""
    name, text = objects.tuple_item(row, _ID), objects.tuple_item(row, _TEXT)
    scope_end, has_scope = _read_span(known, objects.tuple_item(row, _SCOPE), _STR, data, at)
    if at < scope_end < len(data):
        data[scope_end] = SCOPE_END
    event.scope_bytes = scope_end - at + (scope_end > at)
    event.id_end, has_id = _read_span(known, name, _STR, data, at + signed(event.scope_bytes))
    url, key = objects.tuple_item(row, _URL), objects.tuple_item(row, _KEY)
    event.url_end, has_url = _read_span(known, url, _STR, data, event.id_end)
    event.key_end, has_key = _read_span(known, key, _BYTES, data, event.url_end)
    is_coerced = objects.tuple_size(row) > _FLAGS
    kind = _BYTES if is_coerced else _STR
    event.content_end, has_content = _read_span(known, text, kind, data, event.key_end)
    event.id_start, event.url_start = at, event.id_end
    event.key_start, event.content_start = event.url_end, event.key_end
    if is_coerced:
        event.flags |= objects.int_value(objects.tuple_item(row, _FLAGS))
    elif text != known[_NONE]:
        event.flags |= HAS_TEXT
    is_text = objects.tuple_item(row, _TOKENS) == objects.tuple_item(row, _HTML) == known[_NONE]
    has_id = has_id and name != known[_NONE] and has_scope
    return has_id and has_url and has_key and has_content and is_text


@kernel_with_gil
def _fill(
    known: Array, rows: int, events: Array, data: Bytes, position: int, at: int
) -> tuple[int, int, int]:
    """Fill the columns from the list at the address `rows`, from `position` and byte `at` on.

    Returns why it stopped, and the position and the byte at which.
    """
    while position < len(events):
        row, event = objects.list_item(rows, position), events[position]
        if row == known[_NONE]:
            return _NEEDS_COERCING, position, at
        is_ordinary = _read_numbers(known, row, event) and _read_spans(known, row, event, data, at)
        if objects.failed() or not is_ordinary:
            return _NEEDS_COERCING, position, at
        if event.content_end + PADDING > len(data):
            return _NEEDS_ROOM, position, at
        position, at = position + 1, event.content_end
    return _DONE, position, at


def _has_small_number_id(row: Any) -> bool:
    """Such ids are too common to be left to `coerce`."""
    return row is not None and type(row[_ID]) is int and row[_ID].bit_length() <= 64


class Converter:
    """Converts up to `most` documents at a time, in buffers that its next call overwrites."""

    def __init__(self, most: int) -> None:
        self._events = np.zeros(most, EVENT)
        self._allocate(_FIRST_BYTES, 0)

    def _allocate(self, size: int, kept: int) -> None:
        data = np.empty(size, np.uint8)
        if kept:
            data[:kept] = self._data[:kept]
        self._data: Bytes = data
        self._readable = np.frombuffer(data.data.toreadonly(), np.uint8)

    def to_columns(self, documents: Sequence[Document]) -> Columns:
        """A document that cannot be converted becomes an UNREADABLE event, and harms no other."""
        if len(self._data) > _MOST_BYTES_KEPT:
            self._allocate(_FIRST_BYTES, 0)
        rows: list[Any] = [astuple(each) if type(each) is Document else None for each in documents]
        if rows and _has_small_number_id(rows[0]):
            rows = [(str(row[_ID]), *row[1:]) if _has_small_number_id(row) else row for row in rows]
        events, position, at = self._events[: len(rows)], 0, 0
        unreadable: dict[int, str] = {}
        while True:
            stop, position, at = _fill(_KNOWN, id(rows), events, self._data, position, at)
            if stop == _DONE:
                return Columns(self._readable, events, unreadable)
            if stop == _NEEDS_ROOM:
                self._allocate(2 * (int(events["content_end"][position]) + PADDING), at)
                continue
            try:
                rows[position] = coerce(documents[position])
            except RecordError as error:
                unreadable[position], events[position] = str(error), 0
                events["op"][position] = UNREADABLE
                position += 1

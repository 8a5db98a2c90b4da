"""The kernel that finds each JSON value's id, text, URL and time."""

import numpy as np

from stream_dedup.columnar.json_syntax import (
    CLOSE_OBJECT,
    COMMA,
    OPEN_OBJECT,
    QUOTE,
    UNSURE,
    is_null,
    read_name,
    read_string,
    skip_value,
    skip_whitespace,
    skip_whole_number,
)
from stream_dedup.columnar.json_times import read_time
from stream_dedup.engine.columns import HAS_TEXT, PUT, UNREADABLE
from stream_dedup.sketch.compiled import Array, Bytes, Struct, kernel, routine

# A record that has one of the last three may be no plain put.
ROLES = ("text", "id", "url", "time", "op", "more", "seq")
_TEXT, _ID, _URL, _TIME = range(4)
_NO_ROLE = len(ROLES)
_MOST_ID_DIGITS = 18
# A URL this short may be a way to write "none".
_LONGEST_NO_VALUE = 4


@kernel
def read_events(data: Bytes, starts: Array, events: Array) -> None:
    """Fill in `events`, which come zeroed. One that needs the careful decoder becomes UNREADABLE.

    `data` holds each value, then each key, then the name of each role. Piece n starts at
    `starts[n]`, and a zero byte follows it. An empty key or name is none. Strings are unescaped in
    place, so the values are spoiled.
    """
    count = len(events)
    for n in range(count):
        event = events[n]
        event.timestamp = event.received = np.nan
        event.key_start, event.key_end = starts[count + n], starts[count + n + 1] - 1
        is_sure = _read_object(data, starts[n], starts, event) == starts[n + 1] - 1
        is_sure = is_sure and event.content_end > event.content_start and _settle_id(data, event)
        event.op, event.flags = PUT if is_sure else UNREADABLE, HAS_TEXT


@routine
def _read_object(data: Bytes, at: int, starts: Array, event: Struct) -> int:
    at, seen = skip_whitespace(data, at), 0
    if data[at] != OPEN_OBJECT:
        return UNSURE
    while True:
        name = skip_whitespace(data, at + 1)
        at, name_end = read_name(data, name)
        if at == UNSURE:
            return UNSURE
        role = _role_of(data, name + 1, name_end, starts)
        if role == _NO_ROLE:
            at = skip_value(data, at)
        elif role > _TIME or seen >> role & 1:
            return UNSURE
        else:
            at, seen = _read_field(data, at, role, event), seen | 1 << role
        if at == UNSURE:
            return UNSURE
        at = skip_whitespace(data, at)
        if data[at] != COMMA:
            return skip_whitespace(data, at + 1) if data[at] == CLOSE_OBJECT else UNSURE


@routine
def _are_equal(data: Bytes, start: int, end: int, other_start: int, other_end: int) -> bool:
    if end - start != other_end - other_start:
        return False
    while start < end and data[start] == data[other_start]:
        start, other_start = start + 1, other_start + 1
    return start == end


@routine
def _role_of(data: Bytes, start: int, end: int, starts: Array) -> int:
    first = len(starts) - 1 - _NO_ROLE
    for role in range(_NO_ROLE if end > start else 0):
        if _are_equal(data, start, end, starts[first + role], starts[first + role + 1] - 1):
            return role
    return _NO_ROLE


@routine
def _read_field(data: Bytes, start: int, role: int, event: Struct) -> int:
    if is_null(data, start):
        return start + 4
    if role == _TIME:
        at, event.timestamp = read_time(data, start)
        return at
    if role == _ID and data[start] != QUOTE:
        at = skip_whole_number(data, start)
        event.id_start, event.id_end = start, at
        return at if at - start <= _MOST_ID_DIGITS else UNSURE
    at, end = read_string(data, start)
    start += 1
    if role == _TEXT:
        event.content_start, event.content_end = start, end
    elif role == _ID:
        event.id_start, event.id_end = start, end
    else:
        event.url_start, event.url_end = start, end
    return UNSURE if role == _URL and 0 < end - start <= _LONGEST_NO_VALUE else at


@routine
def _settle_id(data: Bytes, event: Struct) -> bool:
    """An ASCII key stands in for a missing id, and a key that is the id is left out.

    Returns whether the event has an id.
    """
    if event.id_end == event.id_start:
        for at in range(event.key_start, event.key_end):
            if data[at] >= 0x80:
                return False
        event.id_start, event.id_end = event.key_start, event.key_end
    if _are_equal(data, event.id_start, event.id_end, event.key_start, event.key_end):
        event.key_end = event.key_start
    return bool(event.id_end > event.id_start)

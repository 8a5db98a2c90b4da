"""Finds the records in the bodies of Kafka's record batches (format 2), in a kernel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_dedup.kafka.client.messages import NO_TIME, NULL, ROW, Messages
from stream_dedup.sketch.compiled import Array, Bytes, Struct, inlined, kernel, routine, signed

_LEAST_RECORD_BYTES = 7
_MALFORMED = -1


class Body(NamedTuple):
    """What a batch's header says of its records, and their size once decompressed."""

    size: int
    records: int
    base_offset: int
    last_offset: int
    base_timestamp: int
    # The broker's own timestamp, which then stands for each record's, or NO_TIME.
    append_time: int


_BODY = np.dtype([(name, "<i8") for name in Body.__annotations__])


def unpack(data: bytearray, bodies: Sequence[Body], source: int) -> Messages | None:
    """The records of these bodies, which fill `data`. None if any is malformed.

    A header's null value becomes an empty one, in place.
    """
    table = np.array(bodies, np.int64).ravel().view(_BODY)
    counts = table["records"]
    if ((counts < 0) | (counts * _LEAST_RECORD_BYTES > table["size"])).any():
        return None
    messages = Messages(np.frombuffer(data, np.uint8), np.empty(counts.sum(), ROW))
    messages.rows["source"] = source
    odd_names = _read_bodies(messages.data, table, messages.rows)
    if odd_names == _MALFORMED:
        return None
    # Python mends the header names that are not UTF-8.
    return Messages.of(messages) if odd_names else messages


def warm_unpacking() -> None:
    """Load the kernel, so that it does not compile in a poll."""
    unpack(bytearray(), [], 0)


@kernel
def _read_bodies(data: Bytes, bodies: Array, rows: Array) -> int:
    """Fill in `rows`. Returns how many bytes of header names are not ASCII, or _MALFORMED."""
    at = done = odd_names = 0
    for body in bodies:
        body_end, last_offset = at + body.size, body.base_offset - 1
        for _ in range(body.records):
            at, size = _read_varint(data, at, body_end)
            if not _LEAST_RECORD_BYTES - 1 <= size <= body_end - at:
                return _MALFORMED
            row = rows[done]
            odd = _read_record(data, at, at + size, body, row)
            if odd == _MALFORMED or not last_offset < row.offset <= body.last_offset:
                return _MALFORMED
            at, done, odd_names, last_offset = at + size, done + 1, odd_names + odd, row.offset
        if at != body_end:
            return _MALFORMED
    return odd_names


@routine
def _read_record(data: Bytes, at: int, end: int, body: Struct, row: Struct) -> int:
    """Returns the same as `_read_bodies`, for the record from its attributes up to `end`."""
    at, delay = _read_varint(data, at + 1, end)
    row.timestamp = body.base_timestamp + delay if body.append_time == NO_TIME else body.append_time
    at, index = _read_varint(data, at, end)
    row.offset = body.base_offset + index
    at, row.key_start, row.key_size = _read_field(data, at, end)
    at, row.value_start, row.value_size = _read_field(data, at, end)
    row.headers_start = at
    at, count = _read_varint(data, at, end)
    row.headers_size = end - row.headers_start if count else 0
    odd_names = 0
    while count > 0 and at < end:
        at, start, size = _read_field(data, at, end)
        if size == NULL:
            return _MALFORMED
        for n in range(size):
            odd_names += data[start + n] >= 0x80
        size_at = at
        at, _, size = _read_field(data, at, end)
        if size == NULL:
            data[size_at] &= 0xFE  # its sign bit
        count -= 1
    return odd_names if at == end and not count else _MALFORMED


@inlined
def _read_varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Where it ends, and the number. One that is cut short or too long ends past `end`."""
    bits = shift = 0
    while at < end and (shift < 63 or data[at] < 2):
        byte = signed(data[at])
        bits, shift, at = bits | (byte & 127) << shift, shift + 7, at + 1
        if byte < 128:
            return at, (bits >> 1 & 0x7FFFFFFFFFFFFFFF) ^ -(bits & 1)
    return end + 1, 0


@routine
def _read_field(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """Where bytes with their size in front end, as for `_read_varint`; their start and size."""
    at, size = _read_varint(data, at, end)
    if at > end or not NULL <= size <= end - at:
        return end + 1, end, 0
    return at + (size if size > 0 else 0), at, size

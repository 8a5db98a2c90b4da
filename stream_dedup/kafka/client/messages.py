"""Records as they come from Kafka and as they go to it: one at a time, or many in columns."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, overload

import msgspec
import numpy as np

from stream_dedup.sketch.compiled import Array, Bytes

Headers = Sequence[tuple[str, bytes]]

NULL = NO_TIME = BY_KEY = -1
_PARTS = ("key", "value", "headers")
# Where a record's parts lie in a buffer, in this order. A key or a value may have the size NULL.
# Headers are as Kafka stores them, count first, or have the size 0.
ROW = np.dtype(
    [(name, "<i8") for name in ("source", "offset", "timestamp")]
    + [(f"{part}_{measure}", "<i8") for part in _PARTS for measure in ("start", "size")]
)


class Message(msgspec.Struct, gc=False):
    """A record read. `timestamp` is in epoch milliseconds, or -1."""

    # The number by which its reader knows its partition.
    source: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Headers = ()
    # Why a whole batch could not be unpacked. `value` then holds that batch as stored.
    damage: str | None = None


class Outgoing(msgspec.Struct, gc=False):
    """A record to write. With no `partition`, its key picks one."""

    topic: str
    key: bytes | None
    value: bytes | None
    headers: Headers = ()
    partition: int | None = None
    timestamp: int | None = None

    @property
    def size(self) -> int:
        size = len(self.key or b"") + len(self.value or b"")
        for name, value in self.headers:
            size += len(name.encode()) + len(value) + 10
        return size


class Messages(Sequence[Message]):
    """Records as a buffer and a ROW for each. A `Message` is made only when it is asked for.

    `damages` holds each `Message.damage`, by source and offset. Slices share the buffer.
    """

    def __init__(
        self, data: Bytes, rows: Array, damages: Mapping[tuple[int, int], str] | None = None
    ) -> None:
        self.data, self.rows, self.damages = data, rows, damages or {}

    @staticmethod
    def of(messages: Iterable[Message] = ()) -> "Messages":
        """The same records in columns."""
        data, rows, damages = bytearray(), [], {}
        for message in messages:
            row = [message.source, message.offset, message.timestamp]
            for part in (message.key, message.value, _stored_headers(message.headers)):
                row += len(data), NULL if part is None else len(part)
                data += part or b""
            rows.append(tuple(row))
            if message.damage:
                damages[message.source, message.offset] = message.damage
        return Messages(np.frombuffer(data, np.uint8), np.array(rows, ROW), damages)

    @staticmethod
    def keyed(keys: Sequence[bytes], values: Sequence[bytes]) -> "Messages":
        """For a `Bulk`: records that go by their keys, and get the present time."""
        parts = [b""] * (2 * len(keys))
        parts[::2], parts[1::2] = keys, values
        sizes = np.fromiter(map(len, parts), np.int64, len(parts))
        ends, rows = np.cumsum(sizes), np.zeros(len(keys), ROW)
        rows["source"], rows["timestamp"] = BY_KEY, NO_TIME
        rows["key_size"], rows["value_size"] = sizes[::2], sizes[1::2]
        rows["key_start"], rows["value_start"] = ends[::2] - sizes[::2], ends[::2]
        rows["headers_start"] = ends[1::2]
        return Messages(np.frombuffer(bytearray().join(parts), np.uint8), rows)

    @staticmethod
    def join(pieces: Iterable["Messages"]) -> "Messages":
        """One after the other. Of several buffers, only what is in use is copied."""
        filled = [piece for piece in pieces if piece]
        if len(filled) < 2:
            return filled[0] if filled else NO_MESSAGES
        rows = np.concatenate([piece.rows.view(np.int64) for piece in filled]).view(ROW)
        used, shifts, size = [], [], 0
        for piece in filled:
            start = piece.rows["key_start"].min()
            end = (piece.rows["headers_start"] + piece.rows["headers_size"]).max()
            used.append(piece.data[start:end])
            shifts.append(size - start)
            size += end - start
        shift = np.repeat(shifts, list(map(len, filled)))
        for part in _PARTS:
            rows[f"{part}_start"] += shift
        damages = {(m.source, m.offset): m.damage or "" for p in filled for m in p.take(p.damaged)}
        return Messages(np.concatenate(used), rows, damages)

    def take(self, indices: Array) -> "Messages":
        """Those at these indices, with rows of their own."""
        return Messages(self.data, self.rows.take(indices), self.damages)

    def without(self, indices: Collection[int]) -> "Messages":
        return self.take(np.delete(np.arange(len(self)), list(indices))) if indices else self

    def before(self, offset: int) -> "Messages":
        """Of one partition's, those before this offset."""
        return self[: self.rows["offset"].searchsorted(offset)]

    @property
    def sizes(self) -> Array:
        """The bytes of each one's key, value and headers."""
        return np.maximum(self.rows["key_size"], 0) + self.value_sizes + self.rows["headers_size"]

    @property
    def value_sizes(self) -> Array:
        return np.maximum(self.rows["value_size"], 0)

    @property
    def value_bytes(self) -> int:
        return int(self.value_sizes.sum())

    @property
    def memory_bytes(self) -> int:
        """What they take in a buffer of their own, with their rows."""
        return int(self.sizes.sum() + self.rows.nbytes)

    @property
    def damaged(self) -> list[int]:
        """The indices of those that have a `damage`."""
        places = self.rows[["source", "offset"]].tolist() if self.damages else ()
        return [index for index, place in enumerate(places) if place in self.damages]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Message]:
        return map(self._message, self.rows.tolist())

    @overload
    def __getitem__(self, which: int) -> Message: ...
    @overload
    def __getitem__(self, which: slice) -> "Messages": ...
    def __getitem__(self, which: Any) -> Any:
        if isinstance(which, slice):
            rows = self.rows[which]
            # An empty slice would keep the whole buffer alive.
            return Messages(self.data, rows, self.damages) if len(rows) else NO_MESSAGES
        return self._message(self.rows[which].tolist())

    def _message(self, row: tuple[int, ...]) -> Message:
        source, offset, timestamp, key_at, key_size, value_at, value_size, headers_at, size = row
        data = self.data.data
        return Message(
            *(source, offset, timestamp),
            None if key_size < 0 else bytes(data[key_at : key_at + key_size]),
            None if value_size < 0 else bytes(data[value_at : value_at + value_size]),
            _read_headers(data[headers_at : headers_at + size]) if size else (),
            self.damages.get((source, offset)),
        )


class Bulk(NamedTuple):
    """Many records to write. Each one's `source` is its partition, or BY_KEY.

    Those whose timestamp is NO_TIME get the present time.
    """

    topic: str
    messages: Messages


def bulk_of(topic: str, records: Iterable[Outgoing]) -> Bulk:
    """Records of one topic in columns."""
    messages = (
        Message(
            BY_KEY if record.partition is None else record.partition,
            0,
            NO_TIME if record.timestamp is None else record.timestamp,
            *(record.key, record.value, record.headers),
        )
        for record in records
    )
    return Bulk(topic, Messages.of(messages))


def _stored_headers(headers: Headers) -> bytes:
    if not headers:
        return b""
    fields = [field for name, value in headers for field in (name.encode(), value)]
    return _varint(len(headers)) + b"".join(_varint(len(field)) + field for field in fields)


def _varint(number: int) -> bytes:
    """Of a number from 0 up: seven bits a byte, after a sign bit."""
    rest, written = number << 1, bytearray()
    while rest > 127:
        written.append(rest & 127 | 128)
        rest >>= 7
    return bytes([*written, rest])


def _read_headers(stored: memoryview) -> Headers:
    fields, at = [], _read_varint(stored, 0)[1]
    while at < len(stored):
        size, at = _read_varint(stored, at)
        fields.append(bytes(stored[at : at + size]))
        at += size
    # The producer cannot write a name that is not UTF-8.
    names = (name.decode(errors="replace") for name in fields[::2])
    return list(zip(names, fields[1::2], strict=True))


def _read_varint(data: memoryview, at: int) -> tuple[int, int]:
    number = shift = 0
    while (byte := data[at]) > 127:
        number |= (byte & 127) << shift
        shift, at = shift + 7, at + 1
    return (number | byte << shift) >> 1, at + 1


NO_MESSAGES = Messages.of()

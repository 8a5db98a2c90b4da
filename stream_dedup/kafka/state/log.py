"""An engine's state as a log in one partition of a topic.

Each commit appends the journal's chunks, then a manifest that lists every record a recovery needs
and the input offsets that they reflect. The group's offsets name that manifest, so a record counts
only if its offsets were committed: what a crashed or fenced writer left behind is never listed,
with or without transactions, and a listed record that is missing is a hole.

    key                          value
    chunk:WRITER:NUMBER          a journal chunk, or its last piece
    piece:WRITER:NUMBER          an earlier piece of a chunk
    manifest:WRITER:NUMBER       JSON, with the format version
"""

import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import msgspec

from stream_dedup.errors import StateError
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.failures import Interrupted
from stream_dedup.kafka.client.messages import Message, Outgoing
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.partition_reader import Fetched, PartitionReader, PositionLost
from stream_dedup.kafka.client.topics import Topics
from stream_dedup.kafka.state.manifest import (
    FORMAT,
    Manifest,
    Marker,
    ShardPosition,
    Span,
    decode_manifest,
)

T = TypeVar("T")

# About what a commit's batch header and transaction marker take on the broker.
_COMMIT_OVERHEAD_BYTES = 200
_STALL_SECONDS = 30


def start_afresh(place: TopicPartition) -> str:
    return (
        f"To start with an empty index, delete topic {place.topic} and reset the group's offsets "
        "to where it should begin, or use a new --group"
    )


class _Stamp(msgspec.Struct):
    format: int


class StateReader:
    """Reads the log for a recovery. `waiting` is called between fetches."""

    def __init__(
        self,
        connection: Connection,
        topics: Topics,
        place: TopicPartition,
        waiting: Callable[[], None],
    ) -> None:
        self.place = place
        self._waiting = waiting
        self.start = topics.starts(place.topic, [place.partition])[place.partition]
        self.end = topics.ends(place.topic, [place.partition], stable=False)[place.partition]
        self._reader = PartitionReader(connection, {place: self.start}, 8 << 20)

    def close(self) -> None:
        self._reader.close()

    def last_commit(self, marker: Marker | None) -> tuple[Marker, Manifest] | None:
        """The one that the group's offsets name, or else the log's last. None if it has none."""
        return (marker, self.manifest_at(marker)) if marker else self.last_manifest()

    def manifest_at(self, marker: Marker) -> Manifest:
        if marker.offset < self.start:
            raise self.emptied()
        if marker.offset < self.end and marker.partition == self.place.partition:
            for message in self._read(marker.offset, marker.offset + 1):
                if (message.key or b"").startswith(f"manifest:{marker.writer}:".encode()):
                    return self.decode(message, decode_manifest)
        raise self._refusal(
            "lacks the state that the group's offsets refer to: it was deleted, made again or "
            "truncated, or --state-topic has changed"
        )

    def last_manifest(self) -> tuple[Marker, Manifest] | None:
        """For a group whose offsets have expired. None if nothing was ever committed."""
        end, step = self.end, 16
        while end > self.start:
            start, last = max(self.start, end - step), None
            for message in self._read(start, end):
                if self._parse_key(message)[0] == "manifest":
                    last = message
            if last:
                marker = Marker(last.offset, self._parse_key(last)[1], self.place.partition)
                return marker, self.decode(last, decode_manifest)
            end, step = start, step * 4
        if self.start:
            raise self.emptied()
        return None

    def all_messages(self) -> Iterator[Message]:
        return self._read(self.start, self.end)

    def chunks(self, marker: Marker, manifest: Manifest) -> Iterator[bytes]:
        """Every chunk that the manifest lists, in order."""
        # The first offsets may have held only an earlier commit's marker, and not be missed.
        messages = self._read(max(manifest.start, self.start), marker.offset)
        pieces: list[bytes] = []
        reached = manifest.start
        for span in manifest.spans:
            for number in range(span.first, span.end):
                name = f":{span.writer}:{number}".encode()
                wanted = (b"chunk" + name, b"piece" + name)
                message = next((found for found in messages if found.key in wanted), None)
                if message is None or message.value is None:
                    raise self._hole(
                        f"offsets {reached} to {self.start - 1} have been deleted"
                        if reached < self.start
                        else f"a record after offset {reached} is missing"
                    )
                reached = message.offset
                pieces.append(message.value)
                if message.key == wanted[0]:
                    yield b"".join(pieces)
                    pieces.clear()

    def _read(self, start: int, end: int) -> Iterator[Message]:
        self._reader.seek(self.place, start)
        position, moved_at = start, time.monotonic()
        # Offsets have gaps, so only the position can tell that the end is reached.
        while position < end:
            self._waiting()
            messages, now_at = self._fetch()
            yield from (message for message in messages if message.offset < end)
            if now_at > position:
                position, moved_at = now_at, time.monotonic()
            elif time.monotonic() - moved_at > _STALL_SECONDS:
                raise Interrupted(
                    f"state topic {self.place.topic} gives nothing past offset {position}: "
                    "its broker is away, or a transaction is open on it"
                )

    def _fetch(self) -> Fetched:
        try:
            return self._reader.fetch(100)[self.place]
        except PositionLost as error:
            raise self._hole("records were deleted while they were being read") from error

    def _parse_key(self, message: Message) -> list[str]:
        parts = (message.key or b"").decode(errors="replace").split(":")
        if len(parts) != 3 or parts[0] not in ("chunk", "piece", "manifest"):
            raise StateError(
                f"topic {self.place.topic} holds a record that is not state, at offset "
                f"{message.offset}: give --state-topic a topic that nothing else writes to"
            )
        return parts

    def decode(self, message: Message, decode: Callable[[bytes], T]) -> T:
        """A JSON record with a format version, unless it is damaged or too new."""
        try:
            version = msgspec.json.decode(message.value or b"", type=_Stamp).format
            if version > FORMAT:
                raise self._refusal(
                    f"is in format {version}, and this release reads up to {FORMAT}: upgrade"
                )
            return decode(message.value or b"")
        except msgspec.DecodeError as error:
            raise self._refusal(f"is damaged at offset {message.offset} ({error})") from error

    def emptied(self) -> StateError:
        return self._refusal("has been emptied, by retention or by deleting its records")

    def _hole(self, detail: str) -> StateError:
        return self._refusal(f"has a hole: {detail}")

    def _refusal(self, cause: str) -> StateError:
        return StateError(f"state topic {self.place.topic} {cause}. {start_afresh(self.place)}")


class StateAppender:
    """Turns chunks into the log's next records. A commit must end before the next is begun."""

    def __init__(
        self, place: TopicPartition, piece_bytes: int, marker: Marker | None, manifest: Manifest
    ) -> None:
        self.place = place
        self.manifest = manifest
        self._piece_bytes = piece_bytes
        self._writer = secrets.token_hex(6)
        self._number = 0
        self._end = marker.offset + 1 if marker else 0
        self._spans = list(manifest.spans)
        self._start = manifest.start
        # No record that a recovery needs was written before this epoch second.
        self.start_time = manifest.start_time if marker else int(time.time())
        self.stored_bytes = manifest.stored_bytes
        self._checkpoint = (0, 0, 0, 0)

    def append(self, chunks: Iterable[bytes]) -> list[Outgoing]:
        records = []
        first = self._number
        for chunk in chunks:
            for at in range(0, len(chunk), self._piece_bytes):
                kind = "piece" if at + self._piece_bytes < len(chunk) else "chunk"
                records.append(self._record(kind, chunk[at : at + self._piece_bytes]))
                self._number += 1
        if records:
            if self._spans and self._spans[-1].writer == self._writer:
                first = self._spans.pop().first
            self._spans.append(Span(self._writer, first, self._number))
        return records

    def begin_checkpoint(self) -> None:
        """The next chunk appended is a checkpoint's first."""
        self._checkpoint = (self._end, int(time.time()), self._number, self.stored_bytes)

    def finish_checkpoint(self) -> None:
        """From the next manifest on, nothing before the checkpoint is needed."""
        self._start, self.start_time, first, earlier_bytes = self._checkpoint
        self._spans = [Span(self._writer, first, self._number)]
        self.stored_bytes -= earlier_bytes

    def seal(
        self, header: Manifest, offsets: dict[int, int], shard: ShardPosition | None = None
    ) -> Outgoing:
        """The manifest for all that was appended. `header` describes the group and its topics."""
        self.stored_bytes += _COMMIT_OVERHEAD_BYTES
        self.manifest = msgspec.structs.replace(
            header,
            offsets=offsets,
            shard=shard,
            start=self._start,
            start_time=self.start_time,
            spans=tuple(self._spans),
            stored_bytes=self.stored_bytes,
        )
        return self._record("manifest", msgspec.json.encode(self.manifest))

    def landed(self, offset: int) -> Marker:
        """Take note of where the broker put the manifest."""
        if offset < self._end:
            raise StateError(
                f"state topic {self.place.topic} was made again or truncated while in use. "
                + start_afresh(self.place)
            )
        self._end = offset + 1
        return Marker(offset, self._writer, self.place.partition)

    def _record(self, kind: str, value: bytes) -> Outgoing:
        key = f"{kind}:{self._writer}:{self._number}".encode()
        self.stored_bytes += len(key) + len(value)
        return Outgoing(self.place.topic, key, value, partition=self.place.partition)

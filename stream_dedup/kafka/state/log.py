"""A detector's state as a log in one partition of a topic.

Each commit appends the journal's chunks, then a manifest that lists every record a recovery needs
and the input offsets that they reflect. The group's offsets name that manifest, so a record counts
only if its offsets were committed: what a crashed or fenced writer left behind is never listed,
with or without transactions, and a listed record that is missing is a hole.

    key                          value
    chunk:WRITER:NUMBER          a journal chunk, or its last piece
    piece:WRITER:NUMBER          an earlier piece of a chunk
    manifest:WRITER:NUMBER       JSON, with the format version
"""

import logging
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import msgspec

from stream_dedup.errors import StateError
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.failures import Interrupted
from stream_dedup.kafka.client.messages import Message, Outgoing
from stream_dedup.kafka.client.offsets import CommittedOffset, TopicPartition
from stream_dedup.kafka.client.partition_reader import Fetched, PartitionReader, PositionLost
from stream_dedup.kafka.client.topics import TopicInfo, Topics

log = logging.getLogger(__name__)
T = TypeVar("T")

FORMAT = 1
# A record in this partition says that the index is in shards, whose logs follow it.
CHARTER_PARTITION = 1
REQUIRED_CONFIGS = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
# Trimming frees disk a segment at a time.
WISHED_CONFIGS = {"segment.bytes": str(64 << 20)}
_MARKER_PREFIX = "stream-dedup "
# About what a commit's batch header and transaction marker take on the broker.
_COMMIT_OVERHEAD_BYTES = 200
_STALL_SECONDS = 30

# What the group has committed, by the number of the input partition.
GroupOffsets = dict[int, CommittedOffset]


class Span(msgspec.Struct, array_like=True, frozen=True):
    """Records numbered `first` up to `end` by one writer."""

    writer: str
    first: int
    end: int


class ShardPosition(msgspec.Struct, frozen=True):
    """Where a shard of `run --distributed` stands: before `round`, in which `shards` take part."""

    round: int
    shards: int
    # No record of the round comes before this one.
    exchange_offset: int
    # The Kafka timestamp that the round does not pass, while there is a backlog.
    horizon: int | None = None


class Manifest(msgspec.Struct, kw_only=True, frozen=True):
    """The state as of one commit."""

    format: int = FORMAT
    group: str
    input_topic: str
    input_topic_id: str
    offsets: dict[int, int]
    # Nothing before this offset of the log is needed.
    start: int = 0
    spans: tuple[Span, ...] = ()
    stored_bytes: int = 0
    shard: ShardPosition | None = None


class _Stamp(msgspec.Struct):
    format: int


class Marker(NamedTuple):
    """Names a manifest. It travels as the metadata of the group's offsets."""

    offset: int
    writer: str
    partition: int = 0

    def __str__(self) -> str:
        return f"{_MARKER_PREFIX}{self.offset} {self.writer} {self.partition}"

    @classmethod
    def parse(cls, metadata: str | None) -> "Marker | None":
        """None for offsets that another program committed."""
        words = (metadata or "").split()
        if len(words) < 4 or f"{words[0]} " != _MARKER_PREFIX:
            return None
        numbered = words[1].isdecimal() and words[3].isdecimal()
        return cls(int(words[1]), words[2], int(words[3])) if numbered else None


def start_afresh(place: TopicPartition) -> str:
    return (
        f"To start with an empty index, delete topic {place.topic} and reset the group's offsets "
        "to where it should begin, or use a new --group"
    )


def prepare_state_topic(topics: Topics, topic: str, partitions: int = 1) -> TopicInfo:
    """Create the topic, or refuse one whose settings would lose state."""
    found = topics.ensure(topic, partitions, REQUIRED_CONFIGS, WISHED_CONFIGS)
    configs = topics.configs(topic)
    if not configs:
        log.warning("Cannot check the retention of topic %s: grant DescribeConfigs on it", topic)
    wrong = {k: v for k, v in REQUIRED_CONFIGS.items() if configs.get(k, v) != v}
    if wrong:
        raise StateError(
            f"state topic {topic} would lose state, as it has "
            f"{', '.join(f'{name}={configs[name]}' for name in wrong)}: set "
            f"{', '.join(f'{name}={value}' for name, value in wrong.items())}"
        )
    return found


class StateReader:
    """Reads the log for a recovery. `waiting` is called between fetches."""

    def __init__(
        self,
        connection: Connection,
        topics: Topics,
        place: TopicPartition,
        waiting: Callable[[], None],
    ) -> None:
        self._place = place
        self._waiting = waiting
        self.low = topics.starts(place.topic, [place.partition])[place.partition]
        self._high = topics.ends(place.topic, [place.partition], stable=False)[place.partition]
        self._reader = PartitionReader(connection, {place: self.low}, 8 << 20)

    def close(self) -> None:
        self._reader.close()

    def manifest_at(self, marker: Marker) -> Manifest:
        if marker.offset < self.low:
            raise self._refusal("has been emptied, by retention or by deleting its records")
        if marker.offset < self._high and marker.partition == self._place.partition:
            for message in self._read(marker.offset, marker.offset + 1):
                if (message.key or b"").startswith(f"manifest:{marker.writer}:".encode()):
                    return self._decode(message, Manifest)
        raise self._refusal(
            "lacks the state that the group's offsets refer to: it was deleted, made again or "
            "truncated, or --state-topic has changed"
        )

    def last_manifest(self) -> tuple[Marker, Manifest] | None:
        """For a group whose offsets have expired. None if nothing was ever committed."""
        end, step = self._high, 16
        while end > self.low:
            start, last = max(self.low, end - step), None
            for message in self._read(start, end):
                if self._parse_key(message)[0] == "manifest":
                    last = message
            if last:
                marker = Marker(last.offset, self._parse_key(last)[1], self._place.partition)
                return marker, self._decode(last, Manifest)
            end, step = start, step * 4
        if self.low:
            raise self._refusal("has been emptied, by retention or by deleting its records")
        return None

    def first_record(self, kind: type[T]) -> T:
        if self.low == 0:
            for message in self._read(0, 1):
                return self._decode(message, kind)
        raise self._refusal("has been emptied, by retention or by deleting its records")

    def chunks(self, marker: Marker, manifest: Manifest) -> Iterator[bytes]:
        """Every chunk that the manifest lists, in order."""
        if manifest.start < self.low:
            raise self._hole(f"offsets {manifest.start} to {self.low - 1} have been deleted")
        messages = self._read(manifest.start, marker.offset)
        pieces: list[bytes] = []
        reached = manifest.start
        for span in manifest.spans:
            for number in range(span.first, span.end):
                name = f":{span.writer}:{number}".encode()
                wanted = (b"chunk" + name, b"piece" + name)
                message = next((found for found in messages if found.key in wanted), None)
                if message is None or message.value is None:
                    raise self._hole(f"a record after offset {reached} is missing")
                reached = message.offset
                pieces.append(message.value)
                if message.key == wanted[0]:
                    yield b"".join(pieces)
                    pieces.clear()

    def _read(self, start: int, end: int) -> Iterator[Message]:
        self._reader.seek(self._place, start)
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
                    f"state topic {self._place.topic} gives nothing past offset {position}: "
                    "its broker is away, or a transaction is open on it"
                )

    def _fetch(self) -> Fetched:
        try:
            return self._reader.fetch(100)[self._place]
        except PositionLost as error:
            raise self._hole("records were deleted while they were being read") from error

    def _parse_key(self, message: Message) -> list[str]:
        parts = (message.key or b"").decode(errors="replace").split(":")
        if len(parts) != 3 or parts[0] not in ("chunk", "piece", "manifest"):
            raise StateError(
                f"topic {self._place.topic} holds a record that is not state, at offset "
                f"{message.offset}: give --state-topic a topic that nothing else writes to"
            )
        return parts

    def _decode(self, message: Message, kind: type[T]) -> T:
        try:
            version = msgspec.json.decode(message.value or b"", type=_Stamp).format
            if version > FORMAT:
                raise self._refusal(
                    f"is in format {version}, and this release reads up to {FORMAT}: upgrade"
                )
            return msgspec.json.decode(message.value or b"", type=kind)
        except msgspec.DecodeError as error:
            raise self._refusal(f"is damaged at offset {message.offset} ({error})") from error

    def _hole(self, detail: str) -> StateError:
        return self._refusal(f"has a hole: {detail}")

    def _refusal(self, cause: str) -> StateError:
        return StateError(f"state topic {self._place.topic} {cause}. {start_afresh(self._place)}")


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
        self.stored_bytes = manifest.stored_bytes
        self._checkpoint = (0, 0, 0)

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
        self._checkpoint = (self._end, self._number, self.stored_bytes)

    def finish_checkpoint(self) -> None:
        """From the next manifest on, nothing before the checkpoint is needed."""
        self._start, first, earlier_bytes = self._checkpoint
        self._spans = [Span(self._writer, first, self._number)]
        self.stored_bytes -= earlier_bytes

    def seal(self, offsets: dict[int, int], shard: ShardPosition | None = None) -> Outgoing:
        """The manifest for all that was appended."""
        self.stored_bytes += _COMMIT_OVERHEAD_BYTES
        self.manifest = msgspec.structs.replace(
            self.manifest,
            offsets=offsets,
            shard=shard,
            start=self._start,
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

"""A partition's records between their fetch and their round, and which go next. No I/O.

Rounds follow Kafka time. A shard with more waiting than a round can take announces its `reach`:
the timestamp up to which it will fill the next round. The least reach is that round's `horizon`,
and no shard goes past it.
"""

import time
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from stream_dedup.columnar.documents import ColumnDocuments, events_of, join_documents
from stream_dedup.engine.columns import APPEND, HAS_SEQ, MORE
from stream_dedup.engine.slices import Events
from stream_dedup.formats.events import key_id
from stream_dedup.formats.values.decoder import DecodedBatch
from stream_dedup.kafka.client.messages import NO_MESSAGES, NO_TIME, Message, Messages
from stream_dedup.kafka.input.queue import Queue
from stream_dedup.records import Document
from stream_dedup.sketch.compiled import Array

_NEEDS_KEY = (
    "under --distributed, the pieces of a document need its id as their Kafka key, so that they "
    "reach one worker in order: this piece of {id!r:.80} has {key}"
)
_GONE = "it was indexed, but deleted from the input before it could be forwarded"
# Decoding stops at this much, so that the worker soon looks up again.
_SLICE_RECORDS = 512
_SLICE_BYTES = 256 << 10
# The same for records that the kernel reads, as it did the last ones.
_KERNEL_SLICES = 8


class Quota(NamedTuple):
    records: int
    bytes: int

    def times(self, factor: float) -> "Quota":
        return Quota(max(1, int(self.records * factor)), int(self.bytes * factor))


class Range(msgspec.Struct, array_like=True):
    """The records of an offer. Another process can find them again, with no need to decode them."""

    # The first offset and the length of each unbroken run.
    runs: list[tuple[int, int]]
    # Where the next round begins.
    end: int
    # Why records gave no document, by their place in the range.
    rejected: dict[int, str]


class Cut(NamedTuple):
    range: Range
    documents: Events
    reach: int | None
    # The latest timestamp of the records that it means to give the next round.
    promised: int | None
    # Whether the quota is what holds it back.
    full: bool


class _Decoded(NamedTuple):
    """Each message has a document, or by its index the reason why not."""

    messages: Messages
    documents: Sequence[Document]
    rejected: dict[int, str]

    @staticmethod
    def by_key(messages: Messages, rejected: dict[int, str]) -> "_Decoded":
        """In place of decoding: documents that have the keys as their ids, and nothing else."""
        keys = (each.key for index, each in enumerate(messages) if index not in rejected)
        return _Decoded(messages, [Document(key_id(key or b"")) for key in keys], rejected)

    @staticmethod
    def join(parts: list["_Decoded"]) -> "_Decoded":
        rejected: dict[int, str] = {}
        start = 0
        for part in parts:
            rejected |= {start + index: why for index, why in part.rejected.items()}
            start += len(part.messages)
        documents = join_documents([part.documents for part in parts])
        return _Decoded(Messages.join(part.messages for part in parts), documents, rejected)

    def split(self, count: int) -> tuple["_Decoded", "_Decoded"]:
        first = {index: why for index, why in self.rejected.items() if index < count}
        rest = {index - count: why for index, why in self.rejected.items() if index >= count}
        return (
            _Decoded(self.messages[:count], self.documents[: count - len(first)], first),
            _Decoded(self.messages[count:], self.documents[count - len(first) :], rest),
        )

    def as_batch(self) -> tuple[Messages, DecodedBatch]:
        indices = np.delete(np.arange(len(self.messages)), list(self.rejected)).tolist()
        return self.messages, DecodedBatch(self.documents, indices, self.rejected)


def _runs(offsets: Array) -> list[tuple[int, int]]:
    starts = np.flatnonzero(np.diff(offsets, prepend=-2) != 1)
    lengths = np.diff(starts, append=len(offsets))
    return list(zip(offsets[starts].tolist(), lengths.tolist(), strict=True))


def _ready_for_rounds(messages: Messages, decoded: DecodedBatch) -> _Decoded:
    """Give each document a `received`, and reject the pieces whose key is not their id."""
    documents, now = decoded.documents, time.time()
    if isinstance(documents, ColumnDocuments):
        events = documents.columns.events
        is_piece = (events["op"] == APPEND) | (events["flags"] & (MORE | HAS_SEQ) != 0)
        if not (is_piece | np.isnan(events["received"])).any():
            return _Decoded(messages, documents, decoded.rejected)
    accepted, rejected = [], dict(decoded.rejected)
    for index, document in zip(decoded.indices, documents, strict=True):
        if document.received is None:
            document.received = now
        if document.more or document.op == "append" or document.seq is not None:
            key = messages[index].key
            # In a scope the key may name that too.
            if not key or (document.scope is None and key_id(key) != document.id):
                has = f"the key {key_id(key)!r:.80}" if key else "no key"
                rejected[index] = _NEEDS_KEY.format(id=document.id, key=has)
                continue
        accepted.append(document)
    return _Decoded(messages, accepted, rejected)


class Backlog:
    def __init__(self, partition: int, start: int) -> None:
        self.partition = partition
        self.fetched_to = start
        # Whether Kafka has more than was fetched.
        self.behind = False
        self.raw = Queue()
        # Records and bytes that have left `raw`, ever.
        self.drawn = (0, 0)
        self._parts: list[_Decoded] = []
        self._count = self._bytes = 0
        self._slices = 1
        self.last_time = -1

    def __len__(self) -> int:
        return self._count

    @property
    def has_more(self) -> bool:
        return self.behind or bool(self.raw)

    def offset_after(self, count: int) -> int:
        for messages, _, _ in self._parts:
            if count < len(messages):
                return int(messages.rows["offset"][count])
            count -= len(messages)
        return self.raw.first("offset") if self.raw else self.fetched_to

    def holds(self, quota: Quota) -> bool:
        return len(self) >= quota.records or self._bytes >= quota.bytes

    def reaches(self, horizon: int | None) -> bool:
        """Whether all that belongs before the horizon has been decoded."""
        if horizon is None or not self.has_more or (len(self) and self.last_time >= horizon):
            return True
        return bool((self._column("timestamp") >= horizon).any())

    def next_slice(self, most: int) -> Messages:
        """The next records to decode. They stay until `add_decoded` is given them."""
        if not self.raw:
            return NO_MESSAGES
        sizes = self.raw.column("value_size", min(most, self._slices * _SLICE_RECORDS))
        within = np.cumsum(np.maximum(sizes, 0)).searchsorted(self._slices * _SLICE_BYTES)
        return Messages.join(self.raw.head(min(len(sizes), int(within) + 1)))

    def add_decoded(self, messages: Messages, decoded: DecodedBatch) -> None:
        part = _ready_for_rounds(messages, decoded)
        is_quick = isinstance(part.documents, ColumnDocuments) and not part.documents.others
        self._slices = _KERNEL_SLICES if is_quick else 1
        self._draw(part)

    def cut(self, horizon: int | None, quota: Quota, *, fresh: bool) -> Cut:
        """The next round's records. They stay until `take` is given the range that counts.

        With no horizon, a shard that is `fresh` cannot know how far behind the others are.
        """
        stamps = self._column("timestamp")
        sizes = np.cumsum(np.append(0, np.maximum(self._column("value_size"), 0)))

        def quota_end(start: int) -> int:
            by_size = max(start + 1, sizes.searchsorted(sizes[start] + quota.bytes))
            return int(min(len(stamps), start + quota.records, by_size))

        if horizon is not None:
            times = np.maximum.accumulate(stamps)
            within = int(times.searchsorted(horizon, "right"))
            count = min(within, quota_end(int(times.searchsorted(horizon))))
        else:
            count = 0 if fresh or self.has_more else len(self)

        next_end = quota_end(count)
        promised = int(stamps[count:next_end].max()) if next_end > count else None
        reach = None
        # Another shard may be fresh for a round longer, and would sit out one with no horizon.
        if self.has_more or next_end < len(self) or (fresh and count < len(self)):
            following = self.raw.first("timestamp") if self.raw else self.last_time
            reach = following if promised is None else promised
        first = self._first(count)
        runs = _runs(first.messages.rows["offset"])
        range_ = Range(runs, self.offset_after(count), first.rejected)
        offered = events_of(first.documents)
        return Cut(range_, offered, reach, promised, next_end - count >= quota.records)

    def catch_up(self, range_: Range) -> bool:
        """Whether the range that counts has been fetched. Its records need no decoding now."""
        if passed := Messages.join(self.raw.head(self.raw.count_before(range_.end))):
            self._draw(_Decoded.by_key(passed, {}))
        return self.fetched_to >= range_.end

    def take(self, range_: Range) -> tuple[Messages, DecodedBatch]:
        """Remove the records of a range, whoever cut it, after `catch_up`."""
        found = self._first(int(self._column("offset").searchsorted(range_.end)))
        if found.messages:
            del self._parts[0]
        self._count -= len(found.messages)
        self._bytes -= found.messages.value_bytes
        if (_runs(found.messages.rows["offset"]), found.rejected) == (range_.runs, range_.rejected):
            return found.as_batch()
        return self.fill_in(range_, found.messages)

    def fill_in(
        self, range_: Range, found: Messages = NO_MESSAGES
    ) -> tuple[Messages, DecodedBatch]:
        """The range from the records that were `found`, with stand-ins for those Kafka has lost."""
        by_offset = {message.offset: message for message in found}
        messages = Messages.of(
            by_offset.get(offset) or Message(self.partition, offset, NO_TIME, None, None, (), _GONE)
            for first, length in range_.runs
            for offset in range(first, first + length)
        )
        return _Decoded.by_key(messages, range_.rejected).as_batch()

    def _column(self, name: str) -> Array:
        """Of all decoded messages."""
        columns = (part.messages.rows[name] for part in self._parts)
        return np.concatenate([NO_MESSAGES.rows[name], *columns])

    def _draw(self, part: _Decoded) -> None:
        if not (messages := part.messages):
            return
        self.raw.pop(len(messages))
        size = messages.value_bytes
        self._parts.append(part)
        self._count += len(messages)
        self._bytes += size
        self.drawn = (self.drawn[0] + len(messages), self.drawn[1] + size)
        self.last_time = int(messages.rows["timestamp"][-1])

    def _first(self, count: int) -> _Decoded:
        """So many decoded records. Unless that is none, they are then the first of the parts."""
        taken: list[_Decoded] = []
        while count:
            part = self._parts.pop(0)
            if count < len(part.messages):
                part, rest = part.split(count)
                self._parts.insert(0, rest)
            taken.append(part)
            count -= len(part.messages)
        first = _Decoded.join(taken)
        self._parts[:0] = [first] if taken else []
        return first

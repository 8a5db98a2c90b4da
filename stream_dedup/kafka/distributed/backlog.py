"""A partition's records between their fetch and their round, and which go next. No I/O.

Rounds follow Kafka time. A shard with more waiting than a round can take announces its `reach`:
the timestamp up to which it will fill the next round. The least reach is that round's `horizon`,
and no shard goes past it.
"""

import time
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import accumulate, takewhile
from typing import NamedTuple

import msgspec
import numpy as np

from stream_dedup.formats.events import key_id
from stream_dedup.formats.values.decoder import DecodedBatch
from stream_dedup.kafka.client.messages import Message
from stream_dedup.records import Document

_NEEDS_KEY = (
    "under --distributed, the pieces of a document need its id as their Kafka key, so that they "
    "reach one worker in order: this piece of {id!r:.80} has {key}"
)
_GONE = "it was indexed, but deleted from the input before it could be forwarded"
# Decoding stops at this much, so that the worker soon looks up again.
_SLICE_RECORDS = 512
_SLICE_BYTES = 256 << 10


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
    documents: list[Document]
    reach: int | None
    # The latest timestamp of the records that it means to give the next round.
    promised: int | None
    # Whether the quota is what holds it back.
    full: bool


def _size(message: Message) -> int:
    return len(message.value or b"")


def _runs(messages: Sequence[Message]) -> list[tuple[int, int]]:
    if not messages:
        return []
    offsets = np.array([message.offset for message in messages])
    starts = np.flatnonzero(np.diff(offsets, prepend=-2) != 1)
    lengths = np.diff(starts, append=len(offsets))
    return list(zip(offsets[starts].tolist(), lengths.tolist(), strict=True))


def _as_decoded(
    range_: Range, messages: list[Message], outcomes: list[Document | str]
) -> tuple[list[Message], DecodedBatch]:
    indices = [at for at in range(len(messages)) if at not in range_.rejected]
    documents = [
        each if isinstance(each := outcomes[at], Document) else Document("") for at in indices
    ]
    return messages, DecodedBatch(documents, indices, range_.rejected)


class Backlog:
    def __init__(self, partition: int, start: int) -> None:
        self.partition = partition
        self.fetched_to = start
        # Whether Kafka has more than was fetched.
        self.behind = False
        self.raw: deque[Message] = deque()
        # Records and bytes that have left `raw`, ever.
        self.drawn = (0, 0)
        # What has been decoded: each message has a document, or the reason why not.
        self._messages: list[Message] = []
        self._outcomes: list[Document | str] = []
        self._bytes = 0
        self.last_time = -1

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def has_more(self) -> bool:
        return self.behind or bool(self.raw)

    def offset_after(self, count: int) -> int:
        if count < len(self):
            return self._messages[count].offset
        return self.raw[0].offset if self.raw else self.fetched_to

    def holds(self, quota: Quota) -> bool:
        return len(self) >= quota.records or self._bytes >= quota.bytes

    def reaches(self, horizon: int | None) -> bool:
        """Whether all that belongs before the horizon has been decoded."""
        if horizon is None or not self.has_more or (len(self) and self.last_time >= horizon):
            return True
        return any(message.timestamp >= horizon for message in self._messages)

    def next_slice(self, most: int) -> list[Message]:
        """The next records to decode. They stay until `add_decoded` is given them."""
        taken, size = [], 0
        for message, _ in zip(self.raw, range(min(most, _SLICE_RECORDS)), strict=False):
            taken.append(message)
            if (size := size + len(message.value or b"")) >= _SLICE_BYTES:
                break
        return taken

    def add_decoded(self, messages: list[Message], decoded: DecodedBatch) -> None:
        outcomes: list[Document | str] = list(decoded.documents)
        for index, reason in sorted(decoded.rejected.items()):
            outcomes.insert(index, reason)
        for index, document in zip(decoded.indices, decoded.documents, strict=True):
            if document.received is None:
                document.received = time.time()
            if document.more or document.op == "append" or document.seq is not None:
                key = messages[index].key
                if not key or key_id(key) != document.id:
                    has = f"the key {key_id(key)!r:.80}" if key else "no key"
                    outcomes[index] = _NEEDS_KEY.format(id=document.id, key=has)
        self._draw(messages, outcomes)

    def cut(self, horizon: int | None, quota: Quota, *, fresh: bool) -> Cut:
        """The next round's records. They stay until `take` is given the range that counts.

        With no horizon, a shard that is `fresh` cannot know how far behind the others are.
        """
        stamps = [message.timestamp for message in self._messages]
        sizes = [0, *accumulate(map(_size, self._messages))] if self._bytes > quota.bytes else None

        def quota_end(start: int) -> int:
            end = min(len(stamps), start + quota.records)
            if sizes:
                end = min(end, max(start + 1, bisect_left(sizes, sizes[start] + quota.bytes)))
            return end

        if horizon is not None:
            times = np.maximum.accumulate(np.array(stamps, np.int64))
            count = min(bisect_right(times, horizon), quota_end(bisect_left(times, horizon)))
        else:
            count = 0 if fresh or self.has_more else len(self)

        next_end = quota_end(count)
        promised = max(stamps[count:next_end], default=None)
        reach = None
        # Another shard may be fresh for a round longer, and would sit out one with no horizon.
        if self.has_more or next_end < len(self) or (fresh and count < len(self)):
            following = self.raw[0].timestamp if self.raw else self.last_time
            reach = following if promised is None else promised
        outcomes = self._outcomes[:count]
        documents = [each for each in outcomes if not isinstance(each, str)]
        rejected = {}
        if len(documents) < count:
            rejected = {at: each for at, each in enumerate(outcomes) if isinstance(each, str)}
        range_ = Range(_runs(self._messages[:count]), self.offset_after(count), rejected)
        return Cut(range_, documents, reach, promised, next_end - count >= quota.records)

    def catch_up(self, range_: Range) -> bool:
        """Whether the range that counts has been fetched. Its records need no decoding now."""
        passed = list(takewhile(lambda message: message.offset < range_.end, self.raw))
        self._draw(passed, [Document(key_id(message.key or b"")) for message in passed])
        return self.fetched_to >= range_.end

    def take(self, range_: Range) -> tuple[list[Message], DecodedBatch]:
        """Remove the records of a range, whoever cut it, after `catch_up`."""
        count = sum(length for _, length in range_.runs)
        if _runs(self._messages[:count]) == range_.runs and self.offset_after(count) >= range_.end:
            return _as_decoded(range_, *self._remove(count))
        before_end = sum(message.offset < range_.end for message in self._messages)
        found = {pair[0].offset: pair for pair in zip(*self._remove(before_end), strict=True)}
        return self.fill_in(range_, found)

    def fill_in(
        self, range_: Range, found: Mapping[int, tuple[Message, Document | str]]
    ) -> tuple[list[Message], DecodedBatch]:
        """The range from the records `found` by offset, with stand-ins for those Kafka has lost."""
        pairs = [
            found.get(offset) or (Message(self.partition, offset, -1, None, None, (), _GONE), _GONE)
            for first, length in range_.runs
            for offset in range(first, first + length)
        ]
        return _as_decoded(range_, [pair[0] for pair in pairs], [pair[1] for pair in pairs])

    def _draw(self, messages: list[Message], outcomes: Sequence[Document | str]) -> None:
        for _ in messages:
            self.raw.popleft()
        size = sum(map(_size, messages))
        self._messages += messages
        self._outcomes += outcomes
        self._bytes += size
        self.drawn = (self.drawn[0] + len(messages), self.drawn[1] + size)
        if messages:
            self.last_time = messages[-1].timestamp

    def _remove(self, count: int) -> tuple[list[Message], list[Document | str]]:
        messages, outcomes = self._messages[:count], self._outcomes[:count]
        del self._messages[:count], self._outcomes[:count]
        self._bytes -= sum(map(_size, messages))
        return messages, outcomes

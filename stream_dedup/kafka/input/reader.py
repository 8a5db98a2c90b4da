"""Reads input partitions from given offsets, in time order, and says how far it has come."""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping

from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.messages import Message
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.partition_reader import PartitionReader, PositionLost
from stream_dedup.kafka.client.topics import Topics
from stream_dedup.kafka.input.time_order import take_in_time_order
from stream_dedup.kafka.step_size import MAX_STEP_BYTES

log = logging.getLogger(__name__)

_FETCH_BYTES = 8 << 20
# With this many in hand, the next fetch is left to arrive while they are worked on.
_PLENTY = 2_000
_WAIT_MS = 100
# A partition that gives nothing for this long no longer holds up the others.
STALL_SECONDS = 10


class InputReader:
    """Partitions go by source number, which `locate` turns into a topic and a partition.

    `on_lost` hears how many offsets were deleted before they could be read.
    """

    def __init__(
        self,
        connection: Connection,
        topics: Topics,
        locate: Callable[[int], TopicPartition],
        on_lost: Callable[[int], None],
    ) -> None:
        self._connection = connection
        self._topics = topics
        self._locate = locate
        self._sources: dict[TopicPartition, int] = {}
        self._on_lost = on_lost
        self._reader: PartitionReader | None = None
        self._queues: dict[int, deque[Message]] = {}
        # Where each partition's next fetch starts.
        self._fetched: dict[int, int] = {}
        self._awaited_since: dict[int, float] = {}
        self._ends: Mapping[int, int] = {}

    def close(self) -> None:
        if self._reader:
            self._reader.close()

    @property
    def offsets(self) -> dict[int, int]:
        """For each partition, the first offset that `read` has not returned."""
        return {
            source: queue[0].offset if queue else self._fetched[source]
            for source, queue in self._queues.items()
        }

    @property
    def lag(self) -> int:
        offsets = self.offsets
        return sum(max(0, end - offsets[source]) for source, end in self._ends.items())

    @property
    def has_queued(self) -> bool:
        return any(self._queues.values())

    def follow(self, ends: Mapping[int, int], offsets: Mapping[int, int]) -> None:
        """Read the partitions of `ends`: a new one from its place in `offsets`, or its start."""
        self._ends = ends
        if added := {self._locate(n): n for n in ends if n not in self._queues}:
            self._sources |= added
            for place, start in self._topics.offsets(added, "start").items():
                self._queues[added[place]] = deque()
                self._fetched[added[place]] = offsets.get(added[place], start)
            self._open()

    def read(self, most: int, *, wait: bool) -> list[Message]:
        """Up to `most` messages. With `wait`, gives the first a moment to come."""
        messages: list[Message] = []
        size = 0
        while True:
            behind = self._behind()
            taken = take_in_time_order(self._queues, behind, most - len(messages))
            size += self._keep_within(MAX_STEP_BYTES - size, taken)
            messages += taken
            if len(messages) >= min(most, _PLENTY) or size >= MAX_STEP_BYTES:
                return messages
            # What was fetched ahead is as old as the last commit: look once for newer records.
            patient = not messages and (wait or behind)
            if not self.fetch(_WAIT_MS if patient else 1):
                return messages
            if messages and not behind:
                most = min(most, len(messages) + sum(map(len, self._queues.values())))

    def drain(self, source: int) -> tuple[list[Message], int]:
        """In place of `read`: all that `fetch` has queued for a partition, and where it ends."""
        messages = list(self._queues[source])
        self._queues[source].clear()
        return messages, self._fetched[source]

    def _keep_within(self, room: int, taken: list[Message]) -> int:
        """Put back what follows the message that fills the room. Returns the size of the rest."""
        sizes = [len(message.value or b"") for message in taken]
        size = sum(sizes)
        while len(taken) > 1 and size - sizes[-1] >= room:
            size -= sizes.pop()
            message = taken.pop()
            self._queues[message.source].appendleft(message)
        return size

    def _behind(self) -> set[int]:
        now = time.monotonic()
        behind = set()
        for source, end in self._ends.items():
            if self._fetched[source] >= end:
                continue
            waited = 0.0
            if not self._queues[source]:
                waited = now - self._awaited_since.setdefault(source, now)
            if waited < STALL_SECONDS:
                behind.add(source)
        return behind

    def fetch(self, timeout_ms: int) -> bool:
        """Fill the empty queues. Returns whether any position moved."""
        assert self._reader, "`follow` comes first"
        queued = {place for place, source in self._sources.items() if self._queues[source]}
        self._reader.pause_only(queued)
        try:
            fetched = self._reader.fetch(timeout_ms)
        except PositionLost as lost:
            for place, end in lost.truncated_to.items():
                self._rewind(self._sources[place], end)
            self._open()
            return False
        moved = False
        for place, (messages, position) in fetched.items():
            source = self._sources[place]
            if position > self._fetched[source]:
                self._queues[source].extend(messages)
                self._fetched[source] = position
                self._awaited_since.pop(source, None)
                moved = True
        return moved

    def _open(self) -> None:
        self.close()
        self._reader = None
        self._pass_over_what_is_gone()
        share = max(1 << 20, _FETCH_BYTES // len(self._queues))
        positions = {self._locate(p): at for p, at in self._fetched.items()}
        self._reader = PartitionReader(self._connection, positions, share, self._sources)

    def _pass_over_what_is_gone(self) -> None:
        starts = self._topics.offsets(self._sources, "start")
        ends = self._topics.offsets(self._sources, "end")
        for place, source in self._sources.items():
            offset = self._fetched[source]
            if offset < starts[place]:
                log.error(
                    "INPUT LOST: offsets %d to %d of %s partition %d were deleted before they "
                    "were read, and give no alerts. Raise the topic's retention",
                    *(offset, starts[place] - 1, *place),
                )
                self._on_lost(starts[place] - offset)
                self._fetched[source] = starts[place]
            elif offset > ends[place]:
                self._rewind(source, ends[place])

    def _rewind(self, source: int, offset: int) -> None:
        if offset < self._fetched[source]:
            log.error(
                "INPUT LOST: %s partition %d had been read up to offset %d, but its broker has "
                "cut it back to %d. Reading on from there",
                *(*self._locate(source), self._fetched[source], offset),
            )
            self._on_lost(self._fetched[source] - offset)
            self._fetched[source] = offset

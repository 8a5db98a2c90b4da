"""Reads input partitions from given offsets, in time order, and says how far it has come."""

import logging
import time
from collections.abc import Callable, Mapping
from functools import partial

from stream_dedup.kafka.client.background import BackgroundCall
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.messages import Messages
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.partition_reader import Fetched, PartitionReader, PositionLost
from stream_dedup.kafka.client.topics import Topics
from stream_dedup.kafka.input.queue import Queue
from stream_dedup.kafka.input.time_order import Merge
from stream_dedup.kafka.step_size import MAX_STEP_BYTES

log = logging.getLogger(__name__)

_FETCH_BYTES = 8 << 20
# Enough for a whole step, with its keys and rows.
_AHEAD_BYTES = MAX_STEP_BYTES * 5 // 4
_WAIT_MS = 100
# Long enough for a broker that has records to answer.
_SECOND_LOOK_MS = 10
# A partition that gives nothing for this long no longer holds up the others.
STALL_SECONDS = 10

_Fetch = dict[TopicPartition, Fetched]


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
        self._queues: dict[int, Queue] = {}
        # Where each partition's next fetch starts.
        self._fetched: dict[int, int] = {}
        self._awaited_since: dict[int, float] = {}
        self._ends: Mapping[int, int] = {}
        # While this is under way, the reader is its own. It changes nothing else.
        self._ahead: BackgroundCall[list[_Fetch]] | None = None

    def close(self) -> None:
        if self._ahead:
            self._ahead.wait(1)
            self._ahead = None
        if self._reader:
            self._reader.close()

    @property
    def offsets(self) -> dict[int, int]:
        """For each partition, the first offset that `read` has not returned."""
        return {
            source: queue.first("offset") if queue else self._fetched[source]
            for source, queue in self._queues.items()
        }

    @property
    def lag(self) -> int:
        offsets = self.offsets
        return sum(max(0, end - offsets[source]) for source, end in self._ends.items())

    @property
    def has_queued(self) -> bool:
        return any(self._queues.values())

    @property
    def has_more(self) -> bool:
        """Whether records are known to be waiting, here or in Kafka."""
        return self.has_queued or self.lag > 0

    def follow(self, ends: Mapping[int, int], offsets: Mapping[int, int]) -> None:
        """Read the partitions of `ends`: a new one from its place in `offsets`, or its start."""
        self._ends = ends
        if added := {self._locate(n): n for n in ends if n not in self._queues}:
            self._sources |= added
            for place, start in self._topics.offsets(added, "start").items():
                self._queues[added[place]] = Queue()
                self._fetched[added[place]] = offsets.get(added[place], start)
            self._open()

    def read(self, most: int, *, wait: bool) -> Messages:
        """Up to `most` messages. With `wait`, gives the first a moment to come.

        Of a backlog, the next are then fetched and unpacked in the background.
        """
        if self._ahead and self._ahead.wait():
            self.fetch(0)
        messages = self._gather(most, wait)
        if self._ahead:
            return messages
        share, behind = _AHEAD_BYTES // len(self._queues), self._behind()
        room = {source: share - self._queues[source].memory_bytes for source in behind}
        if wanted := {self._locate(n): (self._ends[n], room[n]) for n in behind if room[n] > 0}:
            assert self._reader
            self._ahead = BackgroundCall(partial(_fetch_ahead, self._reader, wanted))
        return messages

    def _gather(self, most: int, wait: bool) -> Messages:
        merge = Merge(most, MAX_STEP_BYTES)
        # What is there already is as old as the last commit, so newer records get a second look.
        look_ms = _SECOND_LOOK_MS if self.has_queued or self.fetch(0) else 0
        while True:
            merge.take(self._queues, behind := self._behind())
            timeout_ms = _WAIT_MS if behind or (wait and not merge.count) else look_ms
            if merge.is_full or not timeout_ms:
                break
            # With no backlog, a fetch asked for now would bring only the next record or two.
            if not self.fetch(timeout_ms, ask_ahead=bool(behind)):
                break
            if merge.count and not behind:
                merge.take(self._queues, self._behind())
                break
        return merge.messages()

    def drain(self, source: int) -> tuple[Messages, int]:
        """In place of `read`: all that `fetch` has queued for a partition, and where it ends."""
        queue = self._queues[source]
        return Messages.join(queue.pop(len(queue))), self._fetched[source]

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

    def fetch(self, timeout_ms: int, *, ask_ahead: bool = True) -> bool:
        """Take in what is being fetched ahead, or else fill the empty queues.

        Returns whether any position moved.
        """
        if self._ahead:
            ahead, self._ahead = self._ahead, None
            return self._enqueue(ahead.result)
        reader = self._reader
        assert reader, "`follow` comes first"
        reader.pause_only({place for place, n in self._sources.items() if self._queues[n]})
        return self._enqueue(lambda: [reader.fetch(timeout_ms, ask_ahead=ask_ahead)])

    def _enqueue(self, fetching: Callable[[], list[_Fetch]]) -> bool:
        try:
            fetches = fetching()
        except PositionLost as lost:
            for place, end in lost.truncated_to.items():
                self._rewind(self._sources[place], end)
            self._open()
            return False
        moved = False
        for place, source in self._sources.items():
            if fetches and fetches[-1][place].position > self._fetched[source]:
                self._queues[source].extend(fetch[place].messages for fetch in fetches)
                self._fetched[source] = fetches[-1][place].position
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


def _fetch_ahead(
    reader: PartitionReader, wanted: dict[TopicPartition, tuple[int, int]]
) -> list[_Fetch]:
    """Fetch each of these partitions up to an offset or for so many bytes, while records come."""
    fetches: list[_Fetch] = []
    while wanted:
        reader.pause_only(reader.partitions - wanted.keys())
        fetches.append(fetch := reader.fetch(_WAIT_MS))
        if not any(each.messages for each in fetch.values()):
            break
        wanted = {
            place: (end, left)
            for place, (end, room) in wanted.items()
            if fetch[place].position < end
            and (left := room - fetch[place].messages.memory_bytes) > 0
        }
    return fetches

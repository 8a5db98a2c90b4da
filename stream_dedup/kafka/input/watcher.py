"""Asks in the background where the input ends, which also shows whether Kafka is there."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from stream_dedup.kafka.client.background import BackgroundCall
from stream_dedup.kafka.client.failures import Interrupted, Refused
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.topics import TopicInfo, Topics
from stream_dedup.kafka.input.numbers import SourceNumbers
from stream_dedup.kafka.input.open_transactions import OpenTransactions

log = logging.getLogger(__name__)

_EVERY_SECONDS = 0.5
_SILENT_SECONDS = 5
_GIVE_UP_SECONDS = 60

# Given how many partitions each topic has now, gives numbers that cover them.
Numbering = Callable[[Mapping[str, int]], SourceNumbers]


class InputStatus(NamedTuple):
    """The input at one moment, by source number."""

    # Where the records that can be read end: before the first open transaction.
    ends: dict[int, int]
    # Whether any lie beyond that.
    has_open_transaction: bool
    # How many do, where one transaction has been open for long.
    held_back: dict[int, int]
    # On the monotonic clock, from before the question was asked.
    time: float

    @property
    def partitions(self) -> int:
        return len(self.ends)


class _Answer(NamedTuple):
    topics: dict[str, TopicInfo]
    stable_ends: dict[TopicPartition, int]
    ends: dict[TopicPartition, int]
    time: float


def describe_input(topics: Topics, topic: str) -> TopicInfo:
    """Raises if the topic does not exist."""
    # A broker that has just started may not know of the topic yet.
    for _ in range(5):
        if found := topics.describe(topic):
            return found
        time.sleep(0.2)
    raise Refused(f"input topic {topic} does not exist: create it, or check --input-topic")


class InputWatcher:
    """`latest` is what was last seen of the input topics, in the terms of `numbers`."""

    def __init__(self, topics: Topics, input_topics: Sequence[str]) -> None:
        self._topics, self._input_topics = topics, input_topics
        self._open_transactions = OpenTransactions()
        self._answer = self._ask()
        self.topic_ids = {topic: info.id for topic, info in self._answer.topics.items()}
        self.use_numbers(SourceNumbers())
        self._call: BackgroundCall[_Answer] | None = None
        self._asked_at = self.latest.time
        self._failing_since: float | None = None

    @property
    def connected(self) -> bool:
        waiting = self._call is not None and time.monotonic() - self._asked_at > _SILENT_SECONDS
        return self._failing_since is None and not waiting

    @property
    def partition_counts(self) -> dict[str, int]:
        return {topic: info.partitions for topic, info in self._answer.topics.items()}

    def use_numbers(self, stored: SourceNumbers, numbering: Numbering | None = None) -> None:
        """Go on from the numbers of stored state, in place of any that were given so far.

        New partitions get the next ones, or those that `numbering` agrees with other processes.
        """
        self.numbers, self._numbering = stored, numbering
        self._take(self._answer)

    def update(self) -> None:
        """Take in the last answer, and ask again. A short outage leaves all clients as they are."""
        now = time.monotonic()
        if self._call and self._call.wait():
            call, self._call = self._call, None
            try:
                answer = call.result()
            except Interrupted as problem:
                if self._failing_since is None:
                    self._failing_since = now
                    log.warning("Waiting for Kafka: %s", problem)
                # New clients start from the bootstrap servers, and so find brokers that moved.
                elif now - self._failing_since > _GIVE_UP_SECONDS:
                    raise
            else:
                if self._failing_since is not None:
                    log.info("Kafka is back")
                self._failing_since = None
                self._take(answer)
        if self._call and now - self._asked_at > _GIVE_UP_SECONDS:
            raise Interrupted(f"Kafka has not answered for {_GIVE_UP_SECONDS} s")
        if not self._call and now - self._asked_at > _EVERY_SECONDS:
            self._asked_at, self._call = now, BackgroundCall(self._ask)

    def _take(self, answer: _Answer) -> None:
        for topic, info in answer.topics.items():
            if info.id != self.topic_ids[topic]:
                raise Interrupted(f"topic {topic} was made again")
        self._answer = answer
        self.numbers = (self._numbering or self.numbers.extended)(self.partition_counts)
        number = self.numbers.by_partition
        held_back = self._open_transactions.held_back(answer.stable_ends, answer.ends, answer.time)
        self.latest = InputStatus(
            {number[partition]: end for partition, end in answer.stable_ends.items()},
            any(answer.stable_ends[partition] < end for partition, end in answer.ends.items()),
            {number[partition]: count for partition, count in held_back.items()},
            answer.time,
        )

    def _ask(self) -> _Answer:
        asked_at = time.monotonic()
        topics = {topic: describe_input(self._topics, topic) for topic in self._input_topics}
        partitions = [TopicPartition(t, n) for t in topics for n in range(topics[t].partitions)]
        # In this order, records that come between the two do not look held back.
        ends = self._topics.offsets(partitions, "end")
        return _Answer(topics, self._topics.offsets(partitions, "stable end"), ends, asked_at)

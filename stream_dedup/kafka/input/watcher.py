"""Asks in the background where the input ends, which also shows whether Kafka is there."""

import logging
import time
from typing import NamedTuple

from stream_dedup.kafka.client.background import BackgroundCall
from stream_dedup.kafka.client.failures import Interrupted, Refused
from stream_dedup.kafka.client.topics import TopicInfo, Topics

log = logging.getLogger(__name__)

_EVERY_SECONDS = 0.5
_SILENT_SECONDS = 5
_GIVE_UP_SECONDS = 60


class InputStatus(NamedTuple):
    topic: TopicInfo
    ends: dict[int, int]
    # On the monotonic clock, from before the question was asked.
    time: float

    @property
    def partitions(self) -> int:
        return len(self.ends)


def describe_input(topics: Topics, topic: str) -> TopicInfo:
    # A broker that has just started may not know of the topic yet.
    for _ in range(5):
        if found := topics.describe(topic):
            return found
        time.sleep(0.2)
    raise Refused(f"input topic {topic} does not exist: create it, or check --input-topic")


class InputWatcher:
    """`latest` is what was last seen of the input topic."""

    def __init__(self, topics: Topics, topic: str) -> None:
        self._topics = topics
        self._topic = topic
        self.latest = self._look()
        self._call: BackgroundCall[InputStatus] | None = None
        self._asked_at = self.latest.time
        self._failing_since: float | None = None

    @property
    def connected(self) -> bool:
        waiting = self._call is not None and time.monotonic() - self._asked_at > _SILENT_SECONDS
        return self._failing_since is None and not waiting

    def update(self) -> None:
        """Never waits. A short outage leaves the clients, and so the index, as they are."""
        now = time.monotonic()
        if self._call and self._call.wait():
            call, self._call = self._call, None
            try:
                self.latest = call.result()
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
        if self._call and now - self._asked_at > _GIVE_UP_SECONDS:
            raise Interrupted(f"Kafka has not answered for {_GIVE_UP_SECONDS} s")
        if not self._call and now - self._asked_at > _EVERY_SECONDS:
            self._asked_at, self._call = now, BackgroundCall(self._look)

    def _look(self) -> InputStatus:
        asked_at = time.monotonic()
        topic = describe_input(self._topics, self._topic)
        ends = self._topics.ends(self._topic, range(topic.partitions), stable=True)
        return InputStatus(topic, ends, asked_at)

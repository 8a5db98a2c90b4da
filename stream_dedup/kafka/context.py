"""What a worker needs of Kafka, from one connection to the next interruption."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cached_property

from stream_dedup.engine.engine import Engine
from stream_dedup.errors import StateError, StreamDedupError
from stream_dedup.formats.values.decoder import Decoder
from stream_dedup.kafka.client.assignor import Assignor
from stream_dedup.kafka.client.background import BackgroundCall
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.failures import Interrupted, Stopped
from stream_dedup.kafka.client.limits import TopicLimits, batch_bytes
from stream_dedup.kafka.client.membership import Membership
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.topics import Topics
from stream_dedup.kafka.input.watcher import InputWatcher
from stream_dedup.kafka.options import RunOptions
from stream_dedup.kafka.outputs import Outputs
from stream_dedup.kafka.state.log import (
    CHARTER_PARTITION,
    GroupOffsets,
    Manifest,
    prepare_state_topic,
)
from stream_dedup.kafka.state.recovery import Recovered, recover
from stream_dedup.service.metrics import Metrics, Phase
from stream_dedup.settings import Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """All that outlives a connection."""

    connection: Connection
    options: RunOptions
    settings: Settings
    decoder: Decoder
    metrics: Metrics
    threads: int = 1


class WorkerContext:
    """The clients and lookups that the parts of a worker share. They close with `stack`.

    After an error it is of no use, and the supervisor makes another.
    """

    def __init__(self, job: Job, stop: threading.Event, stack: ExitStack) -> None:
        self.job, self.stop, self.stack = job, stop, stack
        self.topics = stack.enter_context(closing(Topics(job.connection)))
        self.watcher = InputWatcher(self.topics, job.options.input_topic)
        self.input = self.watcher.latest.topic
        self._trimming: list[BackgroundCall[None]] = []

    def join(self, assignor: Assignor) -> Membership:
        options = self.job.options
        self.membership = Membership(
            self.job.connection, options.group, options.input_topic, assignor
        )
        self.stack.callback(self.membership.close)
        return self.membership

    def waiting(self, phase: Phase) -> None:
        """Call this in every wait. It raises to end one."""
        if self.stop.is_set():
            raise Stopped
        self.watcher.update()
        if self.watcher.latest.topic.id != self.input.id:
            raise Interrupted(f"topic {self.job.options.input_topic} was made again")
        self.job.metrics.enter(phase if self.watcher.connected else "disconnected")

    def limits(self, topic: str) -> TopicLimits:
        return TopicLimits(self.topics, topic, self.job.connection.setting("compression_type"))

    @cached_property
    def state_limits(self) -> TopicLimits:
        prepare_state_topic(self.topics, self.job.options.state_topic)
        return self.limits(self.job.options.state_topic)

    @cached_property
    def outputs(self) -> Outputs:
        compression = self.job.connection.setting("compression_type")
        return Outputs(self.topics, self.job.options, self.input.partitions, compression)

    @property
    def batch_bytes(self) -> int:
        """A producer's batch size that the state and all outputs take."""
        return batch_bytes(self.state_limits, *self.outputs.limits)

    def is_distributed(self) -> bool:
        """Whether the state topic has a charter."""
        topic, partition = self.job.options.state_topic, CHARTER_PARTITION
        found = self.topics.describe(topic)
        if not found or found.partitions <= partition:
            return False
        return self.topics.ends(topic, [partition], stable=False)[partition] > 0

    def state_logs(self) -> list[TopicPartition]:
        """The partitions of the state topic that commits go to."""
        topic = self.job.options.state_topic
        if self.is_distributed() and (found := self.topics.describe(topic)):
            shards = range(CHARTER_PARTITION + 1, found.partitions)
            return [TopicPartition(topic, partition) for partition in shards]
        return [TopicPartition(topic, 0)]

    def locate(self, number: int) -> TopicPartition:
        """The input partition that has this number."""
        return TopicPartition(self.job.options.input_topic, number)

    def topic_id(self, number: int) -> str:
        """The id of that partition's topic, which differs once the topic has been made again."""
        return self.input.id

    def group_offsets(self, partitions: Iterable[int]) -> GroupOffsets:
        numbers = {self.locate(number): number for number in partitions}
        return {numbers[at]: entry for at, entry in self.membership.committed(numbers).items()}

    def others_committed(self, partitions: Iterable[int], known: GroupOffsets) -> bool:
        return self.group_offsets(partitions) != known

    def check_nobody_else_committed(self, partitions: Iterable[int], known: GroupOffsets) -> None:
        if self.others_committed(partitions, known):
            raise Interrupted("fenced: another process has committed for the group")

    def recover(
        self,
        place: TopicPartition,
        partitions: Iterable[int],
        committed: GroupOffsets,
        restore: Callable[[Iterable[bytes]], Engine],
        waiting: Callable[[], None],
    ) -> Recovered[Engine]:
        """The log at `place`, given what the group has `committed` for its input `partitions`."""
        options = self.job.options
        blank = Manifest(
            group=options.group,
            input_topic=options.input_topic,
            input_topic_id=self.input.id,
            offsets={},
        )
        try:
            return recover(
                self.job.connection, self.topics, place, blank, committed, restore, waiting
            )
        except StateError:
            # While this process was frozen, a successor may have trimmed what it was reading.
            self.check_nobody_else_committed(partitions, committed)
            raise

    def recovered(self, documents: int, began: float) -> None:
        seconds = time.monotonic() - began
        self.job.metrics.recoveries.inc()
        self.job.metrics.recovery_seconds.set(seconds)
        log.info("Recovered %d documents in %.2f s", documents, seconds)

    def trim(self, place: TopicPartition, offset: int | None) -> None:
        """Delete the records before `offset`, or all, in the background."""

        def delete() -> None:
            try:
                self.topics.delete_before(place, -1 if offset is None else offset)
            except StreamDedupError as problem:
                log.warning("Old state stays on the broker for now: %s", problem)

        self._trimming = [call for call in self._trimming if not call.wait()] + [
            BackgroundCall(delete)
        ]

    def finish(self) -> None:
        """Let what is under way end, before a clean stop."""
        for call in self._trimming:
            call.wait(5)

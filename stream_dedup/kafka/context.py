"""What a worker needs of Kafka, from one connection to the next interruption."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cached_property

from stream_dedup.columnar.decoder import ColumnDecoder
from stream_dedup.engine.engine import Engine
from stream_dedup.errors import StateError, StreamDedupError
from stream_dedup.formats.values.decoder import DecodedBatch, Decoder
from stream_dedup.kafka.client.assignor import Assignor
from stream_dedup.kafka.client.background import BackgroundCall
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.failures import Interrupted, Stopped
from stream_dedup.kafka.client.limits import TopicLimits, batch_bytes
from stream_dedup.kafka.client.membership import Membership
from stream_dedup.kafka.client.messages import Messages
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.topics import Topics
from stream_dedup.kafka.input.decoding import decode
from stream_dedup.kafka.input.numbers import SourceNumbers
from stream_dedup.kafka.input.option_check import PATIENCE_SECONDS, OptionCheck
from stream_dedup.kafka.input.reader import InputReader
from stream_dedup.kafka.input.watcher import InputWatcher
from stream_dedup.kafka.options import RunOptions, differences
from stream_dedup.kafka.outputs import Outputs
from stream_dedup.kafka.state.log import StateReader
from stream_dedup.kafka.state.manifest import GroupOffsets, Manifest, Marker, check_same_pipeline
from stream_dedup.kafka.state.recovery import Recovered, recover
from stream_dedup.kafka.state.topic import CHARTER_PARTITION, prepare_state_topic, rewrite_seconds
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
        self.watcher = InputWatcher(self.topics, job.options.input_topics)
        idle = job.options.exit_when_idle
        self._option_check = OptionCheck(
            job.connection,
            self.topics,
            self.watcher,
            job.decoder,
            lambda: self.waiting(job.metrics.phase),
            PATIENCE_SECONDS if idle is None else min(idle, PATIENCE_SECONDS),
        )
        self._trimming: list[BackgroundCall[None]] = []
        self._warned_of_outputs = False

    def join(self, assignor: Assignor) -> Membership:
        """Enter the group, until the stack closes."""
        connection, options = self.job.connection, self.job.options
        self.membership = Membership(connection, options.group, options.input_topics, assignor)
        self.stack.callback(self.membership.close)
        return self.membership

    def waiting(self, phase: Phase) -> None:
        """Call this in every wait, with what the process is doing. It raises to end the wait."""
        self.raise_if_stopped()
        self.watcher.update()
        self.job.metrics.held_back.set(sum(self.watcher.latest.held_back.values()))
        self.job.metrics.enter(phase if self.watcher.connected else "disconnected")

    def raise_if_stopped(self) -> None:
        if self.stop.is_set():
            raise Stopped

    def finish(self) -> None:
        """Let what is under way end, before a clean stop."""
        for call in self._trimming:
            call.wait(5)

    # Input and output

    def locate(self, source: int) -> TopicPartition:
        """The input partition that has this number."""
        return self.watcher.numbers[source]

    def topic_id(self, source: int) -> str:
        """The id of that partition's topic, which differs once the topic has been made again."""
        return self.watcher.topic_ids[self.locate(source).topic]

    def input_reader(self) -> InputReader:
        on_lost = self.job.metrics.lost_offsets.inc
        return InputReader(self.job.connection, self.topics, self.locate, on_lost)

    def decode(self, messages: Messages, decoder: ColumnDecoder | None = None) -> DecodedBatch:
        """Raises RegistryUnavailable, and SettingsError if the options do not fit the topic."""
        if self.job.settings.monitor:  # a page's links need its Document
            decoder = None
        decoded = decode(decoder or self.job.decoder, self.watcher.numbers, messages)
        self._option_check.check(messages, decoded)
        return decoded

    @cached_property
    def outputs(self) -> Outputs:
        compression = self.job.connection.setting("compression_type")
        return Outputs(self.topics, self.job.options, self.watcher, self.job.decoder, compression)

    def limits(self, topic: str) -> TopicLimits:
        return TopicLimits(self.topics, topic, self.job.connection.setting("compression_type"))

    @property
    def batch_bytes(self) -> int:
        """A producer's batch size that the state and all outputs take."""
        return batch_bytes(self.state_limits, *self.outputs.limits)

    # The group's offsets

    def group_offsets(self, sources: Collection[int]) -> GroupOffsets:
        """What the group has committed for those of these input partitions that it has read."""
        # Another worker may have seen a new partition first.
        while not self.watcher.latest.ends.keys() >= set(sources):
            time.sleep(0.05)
            self.waiting(self.job.metrics.phase)
        numbers = {self.locate(source): source for source in sources}
        return {numbers[at]: entry for at, entry in self.membership.committed(numbers).items()}

    def others_committed(self, sources: Collection[int], known: GroupOffsets) -> bool:
        return self.group_offsets(sources) != known

    def check_nobody_else_committed(self, sources: Collection[int], known: GroupOffsets) -> None:
        if self.others_committed(sources, known):
            raise Interrupted("fenced: another process has committed for the group")

    # The state topic

    @cached_property
    def state_limits(self) -> TopicLimits:
        prepare_state_topic(self.topics, self.job.options.state_topic)
        return self.limits(self.job.options.state_topic)

    @property
    def rewrite_seconds(self) -> float:
        """How old needed state may get. Endless, unless the state topic deletes old records."""
        return rewrite_seconds(self.state_limits.retention_seconds)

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

    def state_reader(self, place: TopicPartition, waiting: Callable[[], None]) -> StateReader:
        return StateReader(self.job.connection, self.topics, place, waiting)

    def manifest_header(self) -> Manifest:
        """A manifest that describes the group and its topics, and lists nothing."""
        return Manifest(
            group=self.job.options.group,
            sources=self.watcher.numbers.steps,
            topic_ids=self.watcher.topic_ids,
            output_topics=self.job.options.output_topics,
        )

    def use_unsharded_numbers(self, waiting: Callable[[], None]) -> None:
        """Take the source numbers from the last commit of an unsharded `run`, if there is one."""
        options = self.job.options
        if len(options.input_topics) == 1:
            return  # They are its partitions' own.
        committed = self.group_offsets(self.watcher.latest.ends)
        with closing(self.state_reader(TopicPartition(options.state_topic, 0), waiting)) as reader:
            if found := reader.last_commit(Marker.latest(committed.values())):
                _, manifest = found
                check_same_pipeline(options, manifest.group, manifest.sources)
                self.watcher.use_numbers(SourceNumbers(manifest.sources))

    def recover(
        self,
        place: TopicPartition,
        sources: Collection[int],
        committed: GroupOffsets,
        restore: Callable[[Iterable[bytes]], Engine],
        waiting: Callable[[], None],
    ) -> Recovered[Engine]:
        """Restore the log at `place`, given what the group has `committed` for its `sources`."""
        options, blank = self.job.options, self.manifest_header()
        try:
            with closing(self.state_reader(place, waiting)) as reader:
                recovered = recover(reader, options, blank, sources, committed, restore)
        except StateError:
            # While this process was frozen, a successor may have trimmed what it was reading.
            self.check_nobody_else_committed(sources, committed)
            raise
        if len(recovered.state):
            read = (source for source, offset in recovered.manifest.offsets.items() if offset)
            numbers = SourceNumbers(recovered.manifest.sources)
            self._option_check.familiar.update(numbers[n].topic for n in read if n < len(numbers))
        self._warn_of_other_outputs(recovered.manifest)
        return recovered

    def _warn_of_other_outputs(self, manifest: Manifest) -> None:
        found = differences(self.job.options.output_topics, manifest.output_topics)
        if found and manifest.output_topics and not self._warned_of_outputs:
            self._warned_of_outputs = True
            log.warning(
                "Going on from the index and the offsets of a `run` with other outputs: %s. If "
                "this is another pipeline, stop it and give it a --group of its own",
                found,
            )

    def recovered(self, documents: int, began: float) -> None:
        """Log and count a recovery that `began` at this monotonic time."""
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

        self._trimming = [call for call in self._trimming if not call.wait()]
        self._trimming.append(BackgroundCall(delete))

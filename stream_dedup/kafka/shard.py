"""One detector at work: it reads, detects, and commits each step while preparing the next."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial

from kafka import ConsumerGroupMetadata, TopicPartition

from stream_dedup.errors import StateError, StreamDedupError
from stream_dedup.formats.decoder import DecodedBatch, Decoder, RegistryUnavailable
from stream_dedup.kafka.checkpoints import RollingCheckpoint
from stream_dedup.kafka.commit import commit
from stream_dedup.kafka.connection import Connection
from stream_dedup.kafka.failures import Call, Interrupted
from stream_dedup.kafka.limits import TopicLimits, batch_bytes
from stream_dedup.kafka.membership import Membership, Offsets
from stream_dedup.kafka.messages import Message, Outgoing
from stream_dedup.kafka.metrics import Metrics, Phase
from stream_dedup.kafka.outputs import Output, Outputs, decode
from stream_dedup.kafka.plan import Plan
from stream_dedup.kafka.reader import InputReader
from stream_dedup.kafka.recovery import recover
from stream_dedup.kafka.state_log import Manifest, StateAppender, prepare_state_topic
from stream_dedup.kafka.survey import Survey
from stream_dedup.kafka.topics import Topics
from stream_dedup.kafka.writer import OffsetWriter, TransactionalWriter
from stream_dedup.settings import Settings
from stream_dedup.state.journal import Journal, restore

log = logging.getLogger(__name__)

# Steps grow with the backlog, while detecting or committing one takes no longer than this.
_STEP_SECONDS = 0.5
_FEWEST_RECORDS = 64
_MOST_RECORDS = 20_000


@dataclass(frozen=True)
class Job:
    """All that outlives a connection."""

    connection: Connection
    plan: Plan
    settings: Settings
    decoder: Decoder
    metrics: Metrics
    threads: int = 1


class Shard:
    """Making one fences the last owner and recovers its state. After an error it is of no use.

    `waiting` is called during every wait, and may raise to end it. Clients close with `stack`.
    """

    def __init__(
        self,
        job: Job,
        topics: Topics,
        membership: Membership,
        survey: Survey,
        stack: ExitStack,
        waiting: Callable[[Phase], None],
    ) -> None:
        connection, plan = job.connection, job.plan
        self._job, self._metrics = job, job.metrics
        self._topics, self._membership, self._survey = topics, membership, survey
        self._waiting = waiting
        self._place = TopicPartition(plan.state_topic, 0)
        self._input = survey.latest.topic
        self._most = _FEWEST_RECORDS
        self._commit: Call[Offsets] | None = None
        self._commit_seconds = 0.0
        self._deadline = 0.0
        self._trimmed_to = 0
        self._trimming: Call[None] | None = None

        compression = connection.setting("compression_type")
        prepare_state_topic(topics, plan.state_topic)
        state_limits = TopicLimits(topics, plan.state_topic, compression)
        self._outputs = Outputs(topics, plan, self._input.partitions, compression)
        size = batch_bytes(state_limits, *self._outputs.limits)
        if plan.guarantee == "exactly-once":
            identity = f"{plan.group}.{self._place.partition}"
            self._writer: OffsetWriter = TransactionalWriter(connection, size, membership, identity)
        else:
            self._writer = OffsetWriter(connection, size, membership)
        stack.callback(self._writer.close)
        self._recover(piece_bytes=state_limits.room * 3 // 4)
        self._reader = stack.enter_context(
            closing(InputReader(connection, topics, plan.input_topic, job.metrics.lost_offsets.inc))
        )
        self._reader.follow(survey.latest.ends, self._appender.manifest.offsets)
        self._positions = self._appender.manifest.offsets
        self._last_input_at = time.monotonic()

    def step(self) -> None:
        """Take in what has arrived, and start committing it."""
        sighting = self._survey.latest
        if sighting.topic.id != self._input.id:
            raise Interrupted(f"topic {self._job.plan.input_topic} was made again")
        self._reader.follow(sighting.ends, {})
        if not self._reader.has_queued and not self._reader.lag:
            # With no backlog, records read now would only grow stale behind the open commit.
            self._finish_commit()
        messages = self._reader.read(self._most, wait=not self._checkpoint.under_way)
        began = time.monotonic()
        output = self._detect(messages) if messages else Output()
        changes = self._journal.changes()
        detect_seconds = time.monotonic() - began

        self._finish_commit()
        generation = self._confirm_ownership("active")
        positions = self._reader.offsets
        if messages or changes or positions != self._positions or self._checkpoint.under_way:
            self._positions = positions
            state = self._checkpoint.records(changes)
            self._deadline = time.monotonic() + self._writer.timeout + 5
            self._commit = Call(partial(self._write, messages, output, state, generation))
        self._pace(len(messages), max(detect_seconds, self._commit_seconds))
        self._measure()

    def finish(self) -> None:
        """Let what is under way end, before a clean stop."""
        self._finish_commit(stopping=True)
        if self._trimming:
            self._trimming.wait(5)

    def _finish_commit(self, *, stopping: bool = False) -> None:
        if not self._commit:
            return
        while not self._commit.wait(0.1):
            if time.monotonic() > self._deadline:
                raise Interrupted(
                    f"a commit did not end within {self._writer.timeout:.0f} s. If Kafka is up "
                    "but slow, raise --kafka-option transaction_timeout_ms"
                )
            if not stopping:
                self._waiting("active")
        ended, self._commit = self._commit, None
        self._committed = ended.result()
        if self._appender.manifest.start > self._trimmed_to:
            self._metrics.checkpoints.inc()
            self._trim()

    def idle_for(self, seconds: float) -> bool:
        """Whether Kafka has confirmed that nothing came, and nothing is left to do."""
        quiet = self._survey.latest.time - self._last_input_at >= seconds
        unread = any(
            end > self._positions.get(partition, 0)
            for partition, end in self._survey.latest.ends.items()
        )
        return quiet and not unread and not self._checkpoint.under_way

    def _recover(self, piece_bytes: int) -> None:
        job, plan = self._job, self._job.plan
        began = time.monotonic()
        self._generation = self._membership.settle(partial(self._waiting, "recovering"))
        taking_over = Call(partial(self._writer.take_over, [self._place, *self._outputs.places]))
        while not taking_over.wait(0.1):
            self._waiting("recovering")
        taking_over.result()
        self._committed = self._group_offsets()
        blank = Manifest(
            group=plan.group,
            input_topic=plan.input_topic,
            input_topic_id=self._input.id,
            offsets={},
        )
        try:
            self._detector, marker, manifest = recover(
                job.connection,
                self._topics,
                self._place,
                blank,
                self._committed,
                partial(restore, job.settings, threads=job.threads),
                partial(self._tend_group, "recovering"),
            )
        except StateError:
            # While this process was frozen, a successor may have trimmed what it was reading.
            self._check_nobody_else_committed()
            raise
        self._journal = Journal(self._detector)
        self._appender = StateAppender(self._place, piece_bytes, marker, manifest)
        self._checkpoint = RollingCheckpoint(self._journal, self._appender)
        self._stats = self._detector.stats()
        if manifest.start:
            self._trim()
        seconds = time.monotonic() - began
        self._metrics.state_bytes.set(manifest.stored_bytes)
        self._metrics.recoveries.inc()
        self._metrics.recovery_seconds.set(seconds)
        log.info("Recovered %d documents in %.2f s", len(self._detector), seconds)

    def _detect(self, messages: list[Message]) -> Output:
        self._last_input_at = time.monotonic()
        decoded = self._decode(messages)
        return self._outputs.route(messages, decoded, self._detector.add_batch(decoded.documents))

    def _decode(self, messages: list[Message]) -> DecodedBatch:
        warned = False
        while True:
            try:
                return decode(self._job.decoder, self._job.plan.input_topic, messages)
            except RegistryUnavailable as problem:
                if not warned:
                    log.warning("Waiting for the schema registry: %s", problem)
                    warned = True
            self._finish_commit()
            self._tend_group("disconnected")
            time.sleep(1)

    def _write(
        self,
        messages: list[Message],
        output: Output,
        state: list[Outgoing],
        generation: ConsumerGroupMetadata,
    ) -> Offsets:
        began = time.monotonic()
        offsets = commit(
            self._writer, self._appender, output.records, state, self._positions, generation
        )
        self._commit_seconds = time.monotonic() - began
        metrics = self._metrics
        metrics.commit_seconds.observe(self._commit_seconds)
        metrics.last_commit.set_to_current_time()
        metrics.state_bytes.set(self._appender.stored_bytes)
        if messages and messages[0].timestamp >= 0:
            metrics.latency_seconds.observe(max(0, time.time() - messages[0].timestamp / 1000))
        metrics.input_bytes.inc(sum(len(message.value or b"") for message in messages))
        metrics.unique.inc(output.unique)
        metrics.rejected.inc(output.rejected)
        for kind, count in output.alerts.items():
            metrics.alerts.labels(kind).inc(count)
        metrics.records.inc(len(messages))
        return offsets

    def _tend_group(self, phase: Phase) -> None:
        self._waiting(phase)
        self._confirm_ownership(phase)

    def _confirm_ownership(self, phase: Phase) -> ConsumerGroupMetadata:
        generation = self._membership.settle(partial(self._waiting, phase))
        if not self._membership.owned:
            raise Interrupted("fenced: another process has taken over the group")
        if generation != self._generation:
            self._check_nobody_else_committed()
            self._generation = generation
        return generation

    def _check_nobody_else_committed(self) -> None:
        def essence(offsets: Offsets) -> set[object]:
            return {(at.partition, entry.offset, entry.metadata) for at, entry in offsets.items()}

        if essence(self._group_offsets()) != essence(self._committed):
            raise Interrupted("fenced: another process has committed for the group")

    def _group_offsets(self) -> Offsets:
        partitions = range(self._survey.latest.topic.partitions)
        topic = self._job.plan.input_topic
        return self._membership.committed(TopicPartition(topic, p) for p in partitions)

    def _trim(self) -> None:
        start = self._trimmed_to = self._appender.manifest.start

        def delete() -> None:
            try:
                self._topics.delete_before(self._place, start)
            except StreamDedupError as problem:
                log.warning("Old state stays on the broker until the next checkpoint: %s", problem)

        self._trimming = Call(delete)

    def _pace(self, count: int, seconds: float) -> None:
        if seconds > _STEP_SECONDS:
            self._most = max(_FEWEST_RECORDS, int(self._most * _STEP_SECONDS / seconds))
        elif count >= self._most and seconds < _STEP_SECONDS / 2:
            self._most = min(_MOST_RECORDS, self._most * 2)

    def _measure(self) -> None:
        metrics, before, now = self._metrics, self._stats, self._detector.stats()
        metrics.lag.set(self._reader.lag)
        metrics.live_documents.set(now.live_documents)
        metrics.index_bytes.set(now.memory_bytes)
        metrics.expired.inc(now.expired - before.expired)
        metrics.capped_buckets.inc(now.capped_buckets - before.capped_buckets)
        self._stats = now

"""The order in which a step reaches Kafka. The guarantee rests on it."""

import threading
import time
from collections.abc import Callable, Sequence
from functools import partial

from stream_dedup.kafka.client.background import BackgroundCall
from stream_dedup.kafka.client.failures import Interrupted
from stream_dedup.kafka.client.offsets import CommittedOffset, Generation, TopicPartition
from stream_dedup.kafka.client.writer import OffsetWriter, TransactionalWriter
from stream_dedup.kafka.context import WorkerContext
from stream_dedup.kafka.outputs import Output
from stream_dedup.kafka.state.manifest import GroupOffsets, Manifest
from stream_dedup.kafka.state.stored_index import Update

# A coordinator that has sent the last commit's marker to a broker that hangs lets no transaction
# begin for the brokers' request.timeout.ms, 30 s by default. Recovering would not shorten that.
_HELD_UP_SECONDS = 35
# A process that is stopping has no index to lose.
_STOPPING_SECONDS = 15


def commit(
    writer: OffsetWriter,
    outputs: Sequence[Output],
    updates: Sequence[Update],
    generation: Generation,
    header: Manifest,
    locate: Callable[[int], TopicPartition],
) -> list[GroupOffsets]:
    """Write state and outputs, then the manifests, then the offsets that make them count.

    If this raises or does not return, the outcome is unknown: drop the writer, the reader and the
    engines, and recover.
    """
    writer.begin()
    # The broker takes in the state while the outputs are being compressed.
    writer.send((record for update in updates for record in update.records), compress=False)
    writer.send(record for output in outputs for record in output.records)
    if not writer.atomic:
        # A manifest must not be found by a recovery before all that it vouches for is stored.
        writer.flush()
    manifests = [each.stored.appender.seal(header, each.offsets, each.shard) for each in updates]
    writer.send(manifests, compress=False)
    # This checks every record, since the client would commit despite one that timed out.
    landed = writer.flush()[-len(updates) :]
    offsets = [_marked_offsets(*pair) for pair in zip(updates, landed, strict=True)]
    # Sent even when no input was read, since the group fences nothing else.
    writer.commit({locate(n): entry for each in offsets for n, entry in each.items()}, generation)
    return offsets


def _marked_offsets(update: Update, manifest_offset: int) -> GroupOffsets:
    marker = str(update.stored.appender.landed(manifest_offset))
    return {number: CommittedOffset(offset, marker) for number, offset in update.offsets.items()}


class Committer:
    """Commits in the background, one step at a time, and sets `news` at the end of each.

    Its transactions are named for `source`, the first input partition that the worker holds.
    """

    def __init__(
        self,
        context: WorkerContext,
        source: int,
        generation: Generation,
        news: threading.Event | None = None,
    ) -> None:
        self.generation = generation
        # How long the last commit took.
        self.seconds = 0.0
        self._context, self._news = context, news
        self._commit: BackgroundCall[list[GroupOffsets]] | None = None
        self._updates: Sequence[Update] = ()
        self._started_at = 0.0
        options = context.job.options
        common = (context.job.connection, context.batch_bytes, context.membership)
        if options.guarantee == "exactly-once":
            self._writer: OffsetWriter = TransactionalWriter(*common, f"{options.group}.{source}")
        else:
            self._writer = OffsetWriter(*common)

    def close(self) -> None:
        self._writer.close()

    @property
    def under_way(self) -> bool:
        """Until `poll` or `finish` has seen the commit end."""
        return self._commit is not None

    def take_over(self) -> None:
        """Fence whoever wrote under this name before."""
        places = [*self._context.state_logs(), *self._context.outputs.places]
        taking_over = BackgroundCall(partial(self._writer.take_over, places))
        taking_over.result(partial(self._context.waiting, "recovering"))

    def start(self, outputs: Sequence[Output], updates: Sequence[Update]) -> None:
        self._started_at = time.monotonic()
        self._updates = updates
        self._commit = BackgroundCall(partial(self._write, outputs, updates), self._news)

    def poll(self, seconds: float = 0) -> bool:
        """Whether no commit is under way, after waiting for that at most so long."""
        if not self._commit:
            return True
        if not self._commit.wait(seconds):
            stopping = self._context.stop.is_set()
            allowed = _STOPPING_SECONDS if stopping else self._writer.timeout + _HELD_UP_SECONDS
            if time.monotonic() - self._started_at > allowed:
                raise Interrupted(
                    f"a commit did not end within {allowed:.0f} s. If Kafka is up "
                    "but slow, raise --kafka-option transaction_timeout_ms"
                )
            return False
        ended, updates = self._commit, self._updates
        self._commit, self._updates = None, ()
        for update, offsets in zip(updates, ended.result(), strict=True):
            update.stored.confirm(offsets)
        return True

    def finish(self, waiting: Callable[[], None]) -> None:
        while not self.poll(0.1):
            waiting()

    def _write(self, outputs: Sequence[Output], updates: Sequence[Update]) -> list[GroupOffsets]:
        began = time.monotonic()
        header, locate = self._context.manifest_header(), self._context.locate
        offsets = commit(self._writer, outputs, updates, self.generation, header, locate)
        self.seconds = time.monotonic() - began
        metrics = self._context.job.metrics
        metrics.commit_seconds.observe(self.seconds)
        metrics.last_commit.set_to_current_time()
        firsts = [output.messages[0].timestamp for output in outputs if output.messages]
        if (oldest := min(firsts, default=-1)) >= 0:
            metrics.latency_seconds.observe(max(0, time.time() - oldest / 1000))
        for output in outputs:
            metrics.input_bytes.inc(output.messages.value_bytes)
            metrics.unique.inc(output.unique)
            metrics.rejected.inc(output.rejected)
            for kind, count in output.alerts.items():
                metrics.alerts.labels(kind).inc(count)
        metrics.records.inc(sum(len(output.messages) for output in outputs))
        return offsets

"""An engine together with its log in the state topic."""

from collections.abc import Iterator
from typing import NamedTuple

from prometheus_client import Counter

from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal
from stream_dedup.kafka.client.messages import Outgoing
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.context import WorkerContext
from stream_dedup.kafka.state.checkpoints import RollingCheckpoint
from stream_dedup.kafka.state.log import StateAppender
from stream_dedup.kafka.state.manifest import GroupOffsets, ShardPosition
from stream_dedup.kafka.state.peek import MONITOR_LOGS
from stream_dedup.kafka.state.recovery import Recovered
from stream_dedup.mirrors.monitor.results import Overview


class Update(NamedTuple):
    """What one commit adds to one log."""

    stored: "StoredIndex"
    records: list[Outgoing]
    offsets: dict[int, int]
    shard: ShardPosition | None


class StoredIndex:
    """`saved` is the manifest of its last commit, and `committed` the group's offsets for it."""

    def __init__(
        self,
        context: WorkerContext,
        place: TopicPartition,
        recovered: Recovered[Engine],
        committed: GroupOffsets,
    ) -> None:
        self._context, self._metrics = context, context.job.metrics
        self.engine, marker, self.saved = recovered
        self.committed = committed
        self.appender = StateAppender(place, context.state_limits.room * 3 // 4, marker, self.saved)
        self._journal = Journal(self.engine)
        self._checkpoint = RollingCheckpoint(self._journal, self.appender, context.rewrite_seconds)
        self._changes: list[bytes] = []
        self._counted = self._totals()
        # Its part of the gauges, which add up a worker's shards.
        self._shown = (0, 0, 0, 0)
        self._has_monitor = self.engine.settings.monitor and place.partition in MONITOR_LOGS
        self._overview: Overview | None = None
        self._measure()
        self._show_sites(self._overview)
        if self.saved.start:
            context.trim(place, self.saved.start)

    @property
    def checkpointing(self) -> bool:
        return self._checkpoint.under_way

    def gather(self) -> bool:
        """Pack the changes, which a commit under way does not hinder. Returns whether any wait."""
        self._changes += self._journal.changes()
        return bool(self._changes)

    def update(self, offsets: dict[int, int], shard: ShardPosition | None = None) -> Update:
        """The last commit must have ended, and this one must follow."""
        self.gather()
        records, self._changes = self._checkpoint.records(self._changes), []
        self._measure()
        return Update(self, records, offsets, shard)

    def write_out(self) -> Iterator[list[Outgoing]]:
        """The records of all state, to begin an empty log with."""
        return (self.appender.append([chunk]) for chunk in self._journal.checkpoint())

    def confirm(self, committed: GroupOffsets) -> None:
        """The last update has been committed."""
        before, self.saved, self.committed = self.saved, self.appender.manifest, committed
        self._show(*self._shown[:-1], self.saved.stored_bytes)
        self._show_sites(self._overview)
        if self.saved.start > before.start:
            self._metrics.checkpoints.inc()
            self._context.trim(self.appender.place, self.saved.start)

    def release(self) -> None:
        self._show(0, 0, 0, 0)
        self._show_sites(None)

    def _totals(self) -> dict[Counter, int]:
        metrics, stats, counts = self._metrics, self.engine.stats(), self.engine.counts()
        return {
            metrics.expired: stats.expired,
            metrics.capped_buckets: stats.capped_buckets,
            metrics.replaced.labels("other"): counts.replaced,
            metrics.replaced.labels("same"): counts.resent,
            metrics.dropped_resends: counts.dropped_resends,
        }

    def _measure(self) -> None:
        before, self._counted = self._counted, self._totals()
        for counter, total in self._counted.items():
            counter.inc(total - before[counter])
        stats, counts = self.engine.stats(), self.engine.counts()
        self._metrics.show_clock(counts.stream_time, counts.clock_jumps)
        self._show(
            stats.live_documents, counts.unfinished, stats.memory_bytes, self.saved.stored_bytes
        )
        if self._has_monitor:
            self._overview = self.engine.tracking.overview()

    def _show_sites(self, overview: Overview | None) -> None:
        if self._has_monitor:
            self._metrics.sites.show(overview)

    def _show(self, documents: int, unfinished: int, memory: int, stored: int) -> None:
        now = (documents, unfinished, memory, stored)
        for gauge, new, old in zip(self._metrics.index_gauges, now, self._shown, strict=True):
            gauge.inc(new - old)
        self._shown = now

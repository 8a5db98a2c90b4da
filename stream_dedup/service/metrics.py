"""What a running process tells Prometheus and its supervisor."""

import time
from typing import Literal, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from stream_dedup.service.site_metrics import SiteMetrics

Phase = Literal["starting", "standby", "recovering", "active", "disconnected"]

# No step of the loop waits this long, whatever the broker does.
STUCK_AFTER_SECONDS = 300.0
_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 60, 600, 3600)


class Metrics:
    """One process's metrics and phase. Records and alerts count only once they are committed."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.sites = SiteMetrics()
        self.registry.register(self.sites)

        self.records = self.counter("records", "Input records processed.")
        self.input_bytes = self.counter("input_bytes", "Bytes of input values processed.")
        self.alerts = self.counter("alerts", "Alerts published.", "type")
        for kind in ("duplicate", "passage", "answer", "mirror", "site"):
            self.alerts.labels(kind)
        self.unique = self.counter("unique_records", "Records forwarded to the unique topic.")
        self.rejected = self.counter("rejected_records", "Records sent to the dead-letter topic.")
        self.lost_offsets = self.counter(
            "lost_input_offsets", "Input offsets that were deleted before they were read."
        )
        self.capped_buckets = self.counter(
            "capped_buckets", "Lookups that met a bucket too crowded to read whole."
        )
        self.expired = self.counter("expired_documents", "Documents that left the window.")
        self.replaced = self.counter(
            "replaced_documents", "Live versions that a put of the same id replaced.", "content"
        )
        for content in ("same", "other"):
            self.replaced.labels(content)
        self.dropped_resends = self.counter("dropped_resends", "Puts that --drop-resends dropped.")
        self._clock_jumps = self.counter(
            "clock_jumps", "Times that the stream's time moved by more than a window."
        )
        self._known_jumps: int | None = None
        self.interruptions = self.counter(
            "interruptions", "Times that an outage, a failed commit or fencing stopped the work."
        )
        self.recoveries = self.counter("recoveries", "Times that the state was restored.")
        self.checkpoints = self.counter("checkpoints", "Checkpoints of the state finished.")

        self.lag = self.gauge("lag_records", "Input offsets not yet processed.")
        self.held_back = self.gauge(
            "held_back_records", "Input offsets behind a transaction that was left open."
        )
        self.live_documents = self.gauge("live_documents", "Documents in the index.")
        unfinished = self.gauge("unfinished_documents", "Documents that wait for more pieces.")
        self._stream_time = self.gauge(
            "stream_time_seconds", "The event time that most recent records agree on."
        )
        self.index_bytes = self.gauge("index_memory_bytes", "Memory held by the index.")
        self.state_bytes = self.gauge("state_bytes", "Bytes that a recovery would read.")
        self.index_gauges = (self.live_documents, unfinished, self.index_bytes, self.state_bytes)
        self.recovery_seconds = self.gauge("recovery_seconds", "Length of the last recovery.")
        self.last_commit = self.gauge(
            "last_commit_timestamp_seconds", "When the last commit finished."
        )
        self._phases = self.gauge("phase", "1 for what the process is doing now.", "phase")

        self.commit_seconds = self._histogram("commit_seconds", "Length of a commit.")
        self.latency_seconds = self._histogram(
            "latency_seconds", "From the Kafka timestamp of a commit's first record to its end."
        )
        self.enter("starting")

    def enter(self, phase: Phase) -> None:
        """Set the phase. Each call also shows that the main loop still turns."""
        self._last_turn = time.monotonic()
        if phase != getattr(self, "phase", None):
            self.phase: Phase = phase
            for known in get_args(Phase):
                self._phases.labels(known).set(known == phase)

    def show_clock(self, stream_time: float | None, jumps: int) -> None:
        """Set the stream's time. `jumps` is the index's total, which every shard reports alike."""
        known = jumps if self._known_jumps is None else self._known_jumps
        self._clock_jumps.inc(max(jumps - known, 0))
        self._known_jumps = max(jumps, known)
        if stream_time is not None:
            self._stream_time.set(stream_time)

    @property
    def alive(self) -> bool:
        """Whether the main loop has turned lately, as it does in an outage too."""
        return time.monotonic() - self._last_turn < STUCK_AFTER_SECONDS

    @property
    def ready(self) -> bool:
        """Whether it works or stands by. If a standby were unready, a rolling update would hang."""
        return self.alive and self.phase in ("active", "standby")

    def summary(self) -> str:
        """The totals of records, alerts and rejects, for the log."""

        def total(counter: Counter) -> int:
            samples = (sample for family in counter.collect() for sample in family.samples)
            return int(sum(sample.value for sample in samples if sample.name.endswith("_total")))

        return (
            f"{total(self.records):,} records: {total(self.alerts):,} alerts, "
            f"{total(self.rejected):,} rejected"
        )

    def counter(self, name: str, meaning: str, *labels: str) -> Counter:
        """Register a counter `stream_dedup_NAME`, and return it."""
        return Counter(f"stream_dedup_{name}", meaning, labels, registry=self.registry)

    def gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        """Register a gauge `stream_dedup_NAME`, and return it."""
        return Gauge(f"stream_dedup_{name}", meaning, labels, registry=self.registry)

    def _histogram(self, name: str, meaning: str) -> Histogram:
        return Histogram(f"stream_dedup_{name}", meaning, buckets=_SECONDS, registry=self.registry)

"""What a distributed worker tells Prometheus, beside what every `run` does."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from stream_dedup.service.metrics import Metrics

log = logging.getLogger(__name__)

_WARN_SECONDS = 30


class RoundMetrics:
    def __init__(self, metrics: Metrics) -> None:
        self.shards = metrics.gauge("shards", "Shards that this worker holds.")
        self.rounds = metrics.counter("rounds", "Rounds that this worker has finished.")
        self.waiting_seconds = metrics.gauge(
            "round_wait_seconds", "How long the round under way has waited for other shards."
        )
        self.posted_bytes = metrics.counter("exchange_bytes", "Bytes posted.", "phase")
        self._stage_seconds = metrics.counter(
            "stage_cpu_seconds", "Processor time of the main thread.", "stage"
        )

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        began = time.thread_time()
        yield
        self._stage_seconds.labels(name).inc(time.thread_time() - began)


class RoundWait:
    """Shows how long a round has been waiting for other workers, and logs it when that is long."""

    def __init__(self, metrics: RoundMetrics) -> None:
        self._gauge = metrics.waiting_seconds
        self._since = self._warned_at = time.monotonic()

    def end(self) -> None:
        self._since = time.monotonic()

    def show(self, round_number: int, missing_shards: list[int]) -> None:
        now = time.monotonic()
        if not missing_shards:
            self._since = now
        waited = now - self._since
        self._gauge.set(waited)
        if min(waited, now - self._warned_at) > _WARN_SECONDS:
            self._warned_at = now
            names = ", ".join(map(str, missing_shards))
            log.warning("Round %d has waited %.0f s for shards %s", round_number, waited, names)

"""What a distributed worker tells Prometheus, beside what every `run` does."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from stream_dedup.service.metrics import Metrics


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

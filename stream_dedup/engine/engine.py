"""The detector: documents in, alerts out."""

import threading
import time
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from stream_dedup.engine.alerting import Alerter
from stream_dedup.engine.applying import apply
from stream_dedup.engine.driver import Driver, watched_sites
from stream_dedup.engine.preparer import SLICE, Preparer
from stream_dedup.engine.relay import Relay
from stream_dedup.errors import RecordError, SettingsError
from stream_dedup.records import Alert, BatchResult, Document
from stream_dedup.settings import Settings

if TYPE_CHECKING:
    from stream_dedup.mirrors.tracker import MirrorTracker


class Stats(NamedTuple):
    live_documents: int
    memory_bytes: int
    expired: int
    capped_buckets: int


def new_tracker(settings: Settings) -> "MirrorTracker | None":
    if not settings.mirrors:
        return None
    from stream_dedup.mirrors.tracker import MirrorTracker

    return MirrorTracker(watched_sites(settings))


class Engine:
    """An index, and all that takes events to it."""

    def __init__(self, settings: Settings, threads: int = 1) -> None:
        if type(threads) is not int or threads < 1:
            raise SettingsError(f"threads must be a whole number from 1 up, not {threads!r}")
        self.settings = settings
        self.driver = Driver(settings)
        self.alerter = Alerter(settings, new_tracker(settings))
        self.preparers = [Preparer(settings, self.driver.watch_mark) for _ in range(threads)]
        self._relay = Relay(self.preparers)
        self._lock = threading.Lock()

    def __len__(self) -> int:
        """Live documents, half-received ones included."""
        return len(self.driver.store)

    @property
    def events(self) -> int:
        """Events applied, including those before the state was last restored."""
        return int(self.driver.store.state["events"])

    def stats(self) -> Stats:
        store = self.driver.store
        expired, capped = int(store.state["expired"]), int(store.state["capped_buckets"])
        return Stats(len(store), store.memory_bytes(), expired, capped)

    def add(self, document: Document) -> list[Alert]:
        """Apply one event. Raises RecordError for a bad one, which changes nothing."""
        result = BatchResult()
        with self._lock:
            self._apply(result, self.preparers[0].prepare([document], time.time()), 0)
        if result.rejected:
            raise RecordError(result.rejected[0])
        return result.alerts

    def add_batch(
        self, documents: Iterable[Document], *, partitions: Sequence[int] | None = None
    ) -> BatchResult:
        """Apply events in order. Bad ones are listed in the result, and the rest go on.

        `partitions` says where each came in. It is only stored, so that state can be sharded later.
        """
        batch = documents if isinstance(documents, list) else list(documents)
        result, now = BatchResult(), time.time()

        def prepare(preparer: Preparer, start: int) -> None:
            preparer.prepare(batch[start : start + SLICE], now)
            if partitions is not None:
                preparer.set_headers(
                    "partition", [partitions[start + at] for at in preparer.positions]
                )

        with self._lock:
            self._relay.run(range(0, len(batch), SLICE), prepare, partial(self._apply, result))
        return result

    def _apply(self, result: BatchResult, prepared: Preparer, start: int) -> None:
        positions, alerter = prepared.positions, self.alerter
        for finding in self.driver.run(apply, len(positions), prepared.data, prepared.batch):
            alerter.report(finding, start + positions[finding.position], result)
            alerter.track(finding, result)
        for position, reason in prepared.rejected.items():
            result.rejected[start + position] = reason

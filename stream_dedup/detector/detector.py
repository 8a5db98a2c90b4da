"""The detector: documents in, alerts out."""

import threading
import time
from collections.abc import Iterable, Sequence
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Self

from stream_dedup.detector.alerting import Alerter
from stream_dedup.detector.applying import apply
from stream_dedup.detector.engine import Engine, watched_sites
from stream_dedup.detector.preparer import SLICE, Preparer
from stream_dedup.detector.relay import Relay
from stream_dedup.errors import RecordError, SettingsError
from stream_dedup.records import Alert, BatchResult, Document
from stream_dedup.settings import Settings, parse_window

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


class Detector:
    """Finds each arriving document's near-duplicates among the live ones.

    The alerts depend on the documents and their order alone: not on batch sizes or `threads`.
    Calls from several threads take turns.
    """

    def __init__(
        self,
        threshold: float = Settings.threshold,
        *,
        shingle: str = Settings.shingle,
        num_hashes: int | None = None,
        bands: int | None = None,
        rows: int | None = None,
        sketch: str = Settings.sketch,
        verify: str = Settings.verify,
        window: str | float | timedelta | None = None,
        max_docs: int = Settings.max_docs,
        max_matches: int = Settings.max_matches,
        mirrors: bool = False,
        watch: Iterable[str] = (),
        threads: int = 1,
    ) -> None:
        settings = Settings(
            threshold=threshold,
            shingle=shingle,
            num_hashes=num_hashes,
            bands=bands,
            rows=rows,
            sketch=sketch,
            verify=verify,
            window=parse_window(window),
            max_docs=max_docs,
            max_matches=max_matches,
            mirrors=mirrors,
            watch=(watch,) if isinstance(watch, str) else tuple(watch),
        )
        self._start(settings, threads)

    @classmethod
    def from_settings(cls, settings: Settings, threads: int = 1) -> Self:
        detector = cls.__new__(cls)
        detector._start(settings, threads)
        return detector

    def _start(self, settings: Settings, threads: int) -> None:
        if type(threads) is not int or threads < 1:
            raise SettingsError(f"threads must be a whole number from 1 up, not {threads!r}")
        self.settings = settings
        self._engine = Engine(settings)
        self._alerter = Alerter(settings, new_tracker(settings))
        self._preparers = [Preparer(settings, self._engine.watch_mark) for _ in range(threads)]
        self._relay = Relay(self._preparers)
        self._lock = threading.Lock()

    def __len__(self) -> int:
        """Live documents, half-received ones included."""
        return len(self._engine.store)

    @property
    def events(self) -> int:
        """Events applied, including those before the state was last restored."""
        return int(self._engine.store.state["events"])

    def stats(self) -> Stats:
        store = self._engine.store
        expired, capped = int(store.state["expired"]), int(store.state["capped_buckets"])
        return Stats(len(store), store.memory_bytes(), expired, capped)

    def add(self, document: Document) -> list[Alert]:
        """Apply one event. Raises RecordError for a bad one, which changes nothing."""
        result = BatchResult()
        with self._lock:
            self._apply(result, self._preparers[0].prepare([document], time.time()), 0)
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
        positions, alerter = prepared.positions, self._alerter
        for finding in self._engine.run(apply, len(positions), prepared.data, prepared.batch):
            alerter.report(finding, start + positions[finding.position], result)
            alerter.track(finding, result)
        for position, reason in prepared.rejected.items():
            result.rejected[start + position] = reason

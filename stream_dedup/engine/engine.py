"""The engine: an index, and all that takes events to it and alerts from it."""

import math
import os
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from typing import NamedTuple

from stream_dedup.engine import findings
from stream_dedup.engine.alerting import Alerter
from stream_dedup.engine.batch import Batch
from stream_dedup.engine.columns import Columns
from stream_dedup.engine.interrupts import deferring_interrupts
from stream_dedup.engine.notices import Notices
from stream_dedup.engine.preparing import SLICE, Preparer
from stream_dedup.engine.relay import relay
from stream_dedup.engine.runner import Runner
from stream_dedup.engine.tracking import Tracking
from stream_dedup.engine.watching import watch_marker, watched_sites
from stream_dedup.errors import SettingsError, StateError
from stream_dedup.mirrors.monitor.facts import PageFacts
from stream_dedup.records import BatchResult, Document
from stream_dedup.settings import Settings, is_count, warn_of_short_signature
from stream_dedup.sketch.workspace import new_workspace

_Prepared = tuple[Batch, dict[int, str]]
_engines: "weakref.WeakSet[Engine]" = weakref.WeakSet()


class Stats(NamedTuple):
    """The index's size, and what it has done since it was made or restored."""

    live_documents: int
    memory_bytes: int
    expired: int
    capped_buckets: int


class Counts(NamedTuple):
    """What may have cost a duplicate. The first three count from the last restore."""

    # Puts that replaced a live version with other content, and with the same.
    replaced: int
    resent: int
    # Puts that `drop_resends` dropped.
    dropped_resends: int
    # Live documents that wait for more pieces, and match nothing until those come.
    unfinished: int
    # Times that the stream has moved by more than a window, ever, and where it is. Epoch seconds.
    clock_jumps: int
    stream_time: float | None


class Engine:
    """Calls from several threads take turns."""

    def __init__(self, settings: Settings, threads: int = 1) -> None:
        if not is_count(threads):
            raise SettingsError(f"threads must be a whole number from 1 up, not {threads!r}")
        warn_of_short_signature(settings)
        self.settings = settings
        self.watch_mark = watch_marker(watched_sites(settings))
        self.runner = Runner(settings, new_workspace(settings))
        self.store = self.runner.store
        self.notices = Notices(self.store.state)
        self.alerter = Alerter(settings, self.notices)
        self.tracking = Tracking(settings, self.alerter)
        self.preparers = [Preparer(settings, self.watch_mark) for _ in range(threads)]
        self._lock = threading.Lock()
        self._half_applied = False
        _engines.add(self)

    def __len__(self) -> int:
        return len(self.store)

    @property
    def events(self) -> int:
        """Events applied, including those before the state was last restored."""
        return int(self.store.state["events"])

    def stats(self) -> Stats:
        state = self.store.state
        expired, capped = int(state["expired"]), int(state["capped_buckets"])
        return Stats(len(self), self.store.memory_bytes(), expired, capped)

    def counts(self) -> Counts:
        notices, state = self.notices, self.store.state
        stream_time = float(state["clock"]["stream_time"])
        return Counts(
            notices.replacements,
            notices.resends,
            notices.dropped_resends,
            int(state["unfinished"]),
            int(state["clock"]["jumps"]) if self.settings.window else 0,
            stream_time if math.isfinite(stream_time) else None,
        )

    def add(self, document: Document) -> BatchResult:
        """Apply one event, at less cost than a batch of one."""
        result, preparer = BatchResult(), self.preparers[0]
        with self._lock:
            self.check_whole()
            columns = preparer.converter.to_columns((document,))
            prepared = preparer.prepare(columns, time.time()), columns.unreadable
            self._apply(prepared, 0, self.tracking.facts_of((document,)), result)
        return result

    def add_batch(
        self, documents: Sequence[Document], *, partitions: Sequence[int] | None = None
    ) -> BatchResult:
        """Apply events in order. `partitions` is stored, so that state can be sharded later."""

        def slice_at(preparer: Preparer, start: int) -> Columns:
            columns = preparer.converter.to_columns(documents[start : start + SLICE])
            if partitions is not None:
                columns.events["source"] = partitions[start : start + SLICE]
            return columns

        return self._add_slices(len(documents), slice_at, self.tracking.facts_of(documents))

    def add_columns(self, columns: Columns) -> BatchResult:
        """Apply events in order, with no Python object for one that has no finding.

        The monitor would know these by their tokens alone, so give it documents instead.
        """
        return self._add_slices(len(columns.events), lambda _, at: columns.part(at, at + SLICE), {})

    def check_whole(self) -> None:
        """Raises StateError if an exception broke off a change to the index."""
        if self._half_applied:
            raise StateError(
                "this detector was interrupted while it changed its index, and would miss "
                "duplicates from now on: make a new one"
            )

    def _add_slices(
        self, count: int, slice_at: Callable[[Preparer, int], Columns], facts: dict[int, PageFacts]
    ) -> BatchResult:
        result, now = BatchResult(), time.time()

        def prepare(preparer: Preparer, start: int) -> _Prepared:
            columns = slice_at(preparer, start)
            return preparer.prepare(columns, now), columns.unreadable

        with self._lock:
            self.check_whole()
            with deferring_interrupts() as raise_if_interrupted:

                def apply(prepared: _Prepared, start: int) -> None:
                    raise_if_interrupted()
                    self._apply(prepared, start, facts, result)

                relay(self.preparers, range(0, count, SLICE), prepare, apply)
        return result

    def _apply(
        self, prepared: _Prepared, start: int, facts: dict[int, PageFacts], result: BatchResult
    ) -> None:
        batch, unreadable = prepared
        if unreadable:
            unreadable = {start + at: reason for at, reason in unreadable.items()}
        self._half_applied = True
        for part in self.runner.run(batch):
            for finding in findings.read(part):
                position = start + finding.position
                self.alerter.report(finding, batch.events, position, unreadable, result)
                self.tracking.follow(finding, batch.events, facts.get(position), result)
        self.runner.release_memory()
        self._half_applied = False


def _renew_locks() -> None:
    """A thread that held one does not exist in a forked process."""
    for engine in _engines:
        engine._lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_locks)

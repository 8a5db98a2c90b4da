"""The engine: an index, and all that takes events to it and alerts from it."""

import math
import os
import threading
import time
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from stream_dedup.engine import findings
from stream_dedup.engine.alerting import Alerter
from stream_dedup.engine.batch import Batch
from stream_dedup.engine.interrupts import deferring_interrupts
from stream_dedup.engine.notices import Notices
from stream_dedup.engine.preparing import Preparer
from stream_dedup.engine.relay import relay
from stream_dedup.engine.runner import Runner
from stream_dedup.engine.slices import Events, Slices, slices_of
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
        # How many rows of tables have been given their numbers as ids.
        self.numbered_rows = 0
        self._lock = threading.RLock()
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

    def add_batch(self, events: Events, *, partitions: Sequence[int] | None = None) -> BatchResult:
        """Apply events in order. `partitions` is stored, so that state can be sharded later."""
        return self.add_slices(slices_of(events, partitions), self.tracking.facts_of(events))

    def add_slices(
        self, slices: Slices, facts: Mapping[int, PageFacts] | None = None
    ) -> BatchResult:
        """The same, with no Python object for an event that has no finding.

        Without its `facts`, the monitor would know a page by its tokens alone.
        """
        result, now = BatchResult(), time.time()

        def prepare(preparer: Preparer, at: slice) -> _Prepared:
            columns = slices.columns_at(preparer.converter, at)
            return preparer.prepare(columns, now), columns.unreadable

        with self.turn(), deferring_interrupts() as raise_if_interrupted:

            def apply(prepared: _Prepared, at: slice) -> None:
                raise_if_interrupted()
                if not at.start and slices.are_puts and not self.settings.window:
                    self._make_room(slices.length)
                self._apply(prepared, at.start, facts or {}, result)

            relay(self.preparers, slices.cut(len(self.preparers)), prepare, apply)
        return result

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Keeps other threads out. Raises StateError as `check_whole` does."""
        with self._lock:
            self.check_whole()
            yield

    def check_whole(self) -> None:
        """Raises StateError if an exception broke off a change to the index."""
        if self._half_applied:
            raise StateError(
                "this detector was interrupted while it changed its index, and would miss "
                "duplicates from now on: make a new one"
            )

    def _make_room(self, puts: int) -> None:
        self._half_applied = True
        self.store.make_room(documents=min(len(self) + puts, self.settings.max_docs) + 1)
        self._half_applied = False

    def _apply(
        self, prepared: _Prepared, start: int, facts: Mapping[int, PageFacts], result: BatchResult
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
        engine._lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_locks)

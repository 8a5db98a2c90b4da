"""An engine's state as a log of chunks: what changed, a full checkpoint, and the way back."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import msgspec
import numpy as np

from stream_dedup.engine import chunks, format_1, tables
from stream_dedup.engine.chunks import Chunk, TableChanges
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.tracking import Tracking
from stream_dedup.index import packing, rebuilding
from stream_dedup.index.arrays import PROGRESS
from stream_dedup.settings import Settings

_TABLE_BYTES_PER_CHUNK = 1 << 19
_TABLE_ENTRY_OVERHEAD = 12
_SLOTS_PER_STEP = 8_192
_decode = msgspec.msgpack.Decoder(Chunk).decode


def _in_groups(entries: Iterable[tuple[bytes, bytes | None]]) -> Iterator[TableChanges]:
    """Yields without reading ahead, since entries may change between two groups."""
    group: TableChanges = []
    size = 0
    for key, value in entries:
        group.append((key, value))
        size += len(key) + len(value or b"") + _TABLE_ENTRY_OVERHEAD
        if size >= _TABLE_BYTES_PER_CHUNK:
            yield group
            group, size = [], 0
    if group:
        yield group


class Journal:
    """Store its chunks in the order they are made, and never call it while a batch runs."""

    def __init__(self, engine: Engine, *, follows_changes: bool = True) -> None:
        """Following them takes memory until `changes` is called."""
        engine.check_whole()
        self._store, self._tables = engine.store, engine.tracking.tables
        self._sketch_settings = chunks.sketch_settings(engine.settings)
        self._saved_progress = self._store.progress
        for table in self._tables.values() if follows_changes else ():
            table.record_changes()

    @property
    def live_bytes(self) -> int:
        """About the size of a checkpoint."""
        entries = 8 * (int(self._store.state["live_words"]) + len(self._store))
        # A table holds about as much for a page as the index does.
        return entries * (1 + len(self._tables))

    def changes(self) -> list[bytes]:
        """All that changed since the last call."""
        changed = self._store.index.changed[: self._store.state["slot_top"]]
        slots = np.flatnonzero(changed)
        changed[slots] = False
        del changed
        made = [self._chunk(packed) for packed in packing.pack_all(self._store, slots)]
        for name, table in self._tables.items():
            made += [self._chunk(**{name: group}) for group in _in_groups(table.changes())]
        if not made and self._store.progress != self._saved_progress:
            made.append(self._chunk())
        self._saved_progress = self._store.progress
        return made

    def checkpoint(self) -> Iterator[bytes]:
        """All live state. Once it ends, nothing stored before its first chunk is needed.

        Batches may run between two chunks, if their `changes` are stored before the next chunk.
        """
        yield self._chunk()
        slot, end = 0, int(self._store.state["slot_top"])
        while slot < end:
            step_end = min(slot + _SLOTS_PER_STEP, end)
            live = slot + np.flatnonzero(self._store.index.slots["at"][slot:step_end])
            done, packed = packing.pack(self._store, live)
            slot = int(live[done]) if done < len(live) else step_end
            if done:
                yield self._chunk(packed)
        for name, table in self._tables.items():
            for group in _in_groups((key, table.entry(key)) for key in table.keys()):  # noqa: SIM118
                yield self._chunk(**{name: group})

    def _chunk(self, slots: memoryview | None = None, /, **changes: TableChanges) -> bytes:
        named = {name: changes.get(name, []) for name in self._tables}
        packed = slots or memoryview(b"")
        return chunks.encode(Chunk(self._sketch_settings, self._store.progress, packed, named))


def read_chunks(stored: Iterable[bytes], settings: Settings) -> Iterator[tuple[int, Chunk]]:
    """Each one's format version, and its content as of today. Raises StateError."""
    for data in stored:
        version, body = chunks.unwrap(data)
        with _as_damage():
            chunk = format_1.read_chunk(body, settings) if version == 1 else _decode(body)
        chunks.check_settings(chunk.sketch_settings, settings)
        yield version, chunk


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except (ValueError, msgspec.DecodeError) as error:
        raise chunks.damaged(error) from None


def restore(
    settings: Settings, stored: Iterable[bytes], threads: int = 1, *, partition: int | None = None
) -> Engine:
    """Replay chunks in order, from the very first or from the start of a finished checkpoint.

    With `partition`, only that partition's share of an unsharded engine's state is taken.
    """
    engine = Engine(settings, threads)
    store, version = engine.store, chunks.FORMAT_VERSION
    kept: dict[str, tables.Entries] = {name: {} for name in engine.tracking.tables}
    for version, chunk in read_chunks(stored, settings):  # noqa: B007
        with _as_damage():
            packing.unpack(store, chunk.slots, partition)
            store.progress = chunk.progress
        is_ours = partition in (None, tables.MIRROR_PARTITION)
        for name, table in kept.items():
            tables.replay(table, chunk.tables.get(name) if is_ours else None)
    if version == 1:
        format_1.finish_restore(store)
    rebuilding.mark_watched(store, engine.watch_mark)
    rebuilding.rebuild(settings, store, engine.runner.workspace)
    engine.tracking = Tracking(settings, engine.alerter, kept)
    return engine


def merge_checkpoints(settings: Settings, checkpoints: Iterable[Chunk], threads: int = 1) -> Engine:
    """An engine with the documents of several checkpoints, to compare others with.

    Documents that have one id all stay matchable, those that are added later included. So it
    is not to be saved.
    """
    engine = Engine(settings, threads)
    store = engine.store
    store.state["keeps_replaced"] = True
    for chunk in checkpoints:
        with _as_damage():
            words, first = np.frombuffer(bytearray(chunk.slots), np.uint64), store.state["slot_top"]
            packing.unpack(store, packing.renumber(words, first), None)
            events = np.frombuffer(chunk.progress, PROGRESS)["events"][0]
        store.state["events"] = max(store.state["events"], events)
    rebuilding.mark_watched(store, engine.watch_mark)
    rebuilding.rebuild(settings, store, engine.runner.workspace)
    return engine

"""Reads the chunks of state format 1 as those of today.

An entry differs in one field: where it now has its stamp, it had the clock's time at its writing.
The watermark of a migrated clock starts with its time as its distance, so the two are comparable.
"""

import math

import msgspec
import numpy as np

from stream_dedup.engine.chunks import Chunk, TableChanges
from stream_dedup.index import packing
from stream_dedup.index.arrays import PROGRESS
from stream_dedup.index.clock import new_clock, scale_of
from stream_dedup.index.entry import header_field
from stream_dedup.index.rebuilding import live_headers
from stream_dedup.index.store import Store
from stream_dedup.settings import Settings

_PROGRESS = np.dtype([("events", "<i8"), ("clock", "<f8"), ("unused", "V40")])


class _Chunk(msgspec.Struct):
    sketch_settings: dict[str, str]
    progress: bytes
    slots: bytearray
    mirrors: TableChanges | None


def read_progress(stored: bytes, *, dated: bool = False) -> bytes:
    """The event count and the clock. Format 1 did not know whether its stream was `dated`."""
    old, new = np.frombuffer(stored, _PROGRESS)[0], np.zeros(1, PROGRESS)
    new["events"], new["clock"] = old["events"], new_clock(float(old["clock"]), dated=dated)
    return new.tobytes()


def read_chunk(body: memoryview, settings: Settings) -> Chunk:
    """Raises ValueError for a damaged one."""
    old = msgspec.msgpack.decode(body, type=_Chunk)
    words = np.frombuffer(old.slots, np.uint64)
    starts = packing.entry_starts(words)
    stamps, places = header_field(words, starts, "stamp")
    times, written = np.take(*header_field(words, starts, "time")), stamps[places]
    clock, scale = np.frombuffer(old.progress, _PROGRESS)["clock"][0], scale_of(settings.window)
    if math.isfinite(clock):
        # The first two documents were written before the clock had a time.
        written = np.where(np.isfinite(written), written, np.minimum(times, clock))
        stamps[places] = np.clip(times, written, written + scale)
    else:
        stamps[places] = scale
    tables = {} if old.mirrors is None else {"mirrors": old.mirrors}
    return Chunk(old.sketch_settings, read_progress(old.progress), memoryview(old.slots), tables)


def finish_restore(store: Store) -> None:
    """For state whose last chunk has format 1: tell the clock whether most records were dated."""
    dated = ~np.isnan(np.take(*live_headers(store, "timestamp")))
    if 2 * dated.sum() > len(dated):
        store.state["clock"] = new_clock(float(store.state["clock"]["main"]["time"]), dated=True)

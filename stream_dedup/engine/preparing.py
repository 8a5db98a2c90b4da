"""Prepare: columns to entries and their keys. It needs no index, so threads can share it out."""

import math
from collections.abc import Callable

import numpy as np

from stream_dedup.engine import columns, validation
from stream_dedup.engine.batch import PREPARED, Batch, Prepared, event_keys, sketch_content
from stream_dedup.engine.columns import Columns, Event
from stream_dedup.engine.conversion import Converter
from stream_dedup.index import entry as entries
from stream_dedup.index.banding import bucket_keys
from stream_dedup.index.entry import (
    APPENDED,
    DELETED,
    MAX_ENTRY_WORDS,
    NO_SEQ,
    OPEN,
    QUERIED,
    SCOPED,
    WANTS_ANSWER,
    entry_at,
    header,
    header_field,
)
from stream_dedup.settings import Settings
from stream_dedup.sketch.compiled import (
    Array,
    Bytes,
    Words,
    inlined,
    kernel,
    signed,
    unchecked,
)
from stream_dedup.sketch.hashing import ONE, ZERO, hash_bytes
from stream_dedup.sketch.intrinsics import fill_bytes, view_bytes, view_words
from stream_dedup.sketch.workspace import new_workspace

LONGEST_SLICE = 4_096


@inlined
def _describe(data: Bytes, given: Event, now: float, drop_resends: bool, event: Prepared) -> None:
    """Fill in a PREPARED from a `columns.EVENT`."""
    event.outcome, event.detail = validation.check(given), given.flags
    event.content_start, event.content_end = given.content_start, given.content_end
    event.is_tokens = given.flags & columns.HAS_TOKENS != 0
    event.is_dated = not math.isnan(given.timestamp)
    event.received = now if math.isnan(given.received) else given.received
    event.key_hash, key_bytes = ZERO, given.key_end - given.key_start
    if key_bytes:
        event.key_hash = hash_bytes(data, given.key_start, key_bytes) | ONE
    event.drops_resend = drop_resends and given.op == columns.PUT
    if given.op == columns.DELETE:
        event.unresolved = key_bytes > 0
    else:
        is_piece = given.op == columns.APPEND or given.flags & columns.HAS_SEQ != 0
        event.unresolved = is_piece or event.drops_resend


@inlined
def _start_entry(data: Bytes, given: Event, event: Prepared, entry: Words) -> None:
    """Write all of an accepted event's entry but the sketch."""
    head = header(entry)
    name = view_bytes(data, given.id_start, given.id_end - given.id_start)
    url = view_bytes(data, given.url_start, given.url_end - given.url_start)
    entries.write_names(entry, name, view_bytes(url, 0, len(url) * (given.op != columns.DELETE)))
    head.timestamp, head.source = given.timestamp, given.source
    head.seq = given.seq if given.flags & columns.HAS_SEQ else NO_SEQ
    head.flags = SCOPED * (given.scope_bytes != 0)
    if given.op == columns.DELETE:
        head.flags |= DELETED
        return
    if given.op == columns.QUERY:
        head.flags |= QUERIED | WANTS_ANSWER * (not given.flags & columns.AS_PUT)
    head.flags |= OPEN * (given.flags & columns.MORE != 0) | APPENDED * (given.op == columns.APPEND)
    if head.seq != NO_SEQ or event.drops_resend:
        size = given.content_end - given.content_start
        head.first_piece_hash = hash_bytes(data, given.content_start, size)


@unchecked
@kernel
def _prepare(
    workspace: Array, given: Array, batch: Batch, now: float, rows: int, drop_resends: bool
) -> tuple[int, int]:
    """Returns how many events were prepared before `batch.entries` filled up, and its words."""
    work, data, used = workspace[0], batch.data, 0
    for position in range(len(given)):
        if used + MAX_ENTRY_WORDS > len(batch.entries):
            return position, used
        event, room = batch.events[position], view_words(batch.entries, used, MAX_ENTRY_WORDS)
        head, keys = header(room), event_keys(batch, position)
        fill_bytes(room, 8 * entries.HEADER_WORDS, 0)
        head.words = entries.HEADER_WORDS
        _describe(data, given[position], now, drop_resends, event)
        event.unresolved &= event.outcome == validation.ACCEPTED
        has_content = event.outcome in (validation.ACCEPTED, validation.LOOKED_UP)
        if has_content or event.outcome == validation.CRAWL_END:
            _start_entry(data, given[position], event, room)
        if has_content:
            if not head.flags & (APPENDED | DELETED):
                sketch_content(work, data, event, view_words(room, 0, 0), room)
                if entries.is_matchable(entry_at(room, 0)):
                    bucket_keys(work, rows, entry_at(room, 0), keys)
            keys[len(keys) - 1] = entries.hash_id(entries.id_of(room))
        event.entry_at = used
        used += signed(head.words)
    return len(given), used


class Preparer:
    """Prepares up to LONGEST_SLICE events at a time, in buffers that the next call overwrites."""

    def __init__(self, settings: Settings, watch_mark: Callable[[str], int] | None) -> None:
        bands, self._rows = settings.banding
        self._drop_resends, self._watch_mark = bool(settings.drop_resends), watch_mark
        self._workspace = new_workspace(settings)
        self.converter = Converter(LONGEST_SLICE)
        self._events = np.zeros(LONGEST_SLICE, PREPARED)
        self._entries = np.empty(LONGEST_SLICE * 128 + MAX_ENTRY_WORDS, np.uint64)
        self._keys = np.zeros((LONGEST_SLICE, bands + 2), np.uint32)
        # How much of the last batch's entries is in use.
        self.words = 0

    def prepare(self, given: Columns, now: float) -> Batch:
        """`now` is the time of arrival of the events that name none."""
        count = len(given.events)
        while True:
            batch = Batch(self._events[:count], self._entries, self._keys, given.data)
            done, self.words = _prepare(
                self._workspace, given.events, batch, now, self._rows, self._drop_resends
            )
            if done == count:
                break
            self._entries = np.empty(2 * self.words * count // done + MAX_ENTRY_WORDS, np.uint64)
        if self._watch_mark:
            data, spans = given.data.data, given.events[["url_start", "url_end"]].tolist()
            marks, at = header_field(batch.entries, batch.events["entry_at"], "watched_site_hash")
            marks[at] = [self._watch_mark(str(data[start:end], "utf-8")) for start, end in spans]
        return batch

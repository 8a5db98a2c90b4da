"""The first stage: encoded documents to entries and band keys. It needs no index."""

from typing import NamedTuple

import numpy as np

from stream_dedup.engine import wire
from stream_dedup.engine.plain import EARLIEST, LATEST
from stream_dedup.index import entry as entries
from stream_dedup.index.banding import band_keys
from stream_dedup.index.entry import MAX_ENTRY_WORDS, MAX_NAME_BYTES, entry_at, header
from stream_dedup.records import Document
from stream_dedup.sketch.compiled import (
    Array,
    Bytes,
    Struct,
    Words,
    inlined,
    kernel,
    routine,
    signed,
    view,
)
from stream_dedup.sketch.hashing import first_bytes, hash_bytes
from stream_dedup.sketch.intrinsics import fill_bytes, view_bytes, view_keys, view_words
from stream_dedup.sketch.sketcher import sketch_text, sketch_tokens

NOT_PLAIN = -1
_FIELDS = len(Document.__struct_fields__)
_PUT, _APPEND, _DELETE = (
    np.uint64(int.from_bytes(op, "little")) for op in (b"put", b"append", b"delete")
)

EVENT = np.dtype(
    [
        ("entry_at", "i8"),
        ("start", "i8"),  # of its content in `data`
        ("end", "i8"),
        ("is_tokens", "?"),
    ],
    align=True,
)


class Batch(NamedTuple):
    events: Array  # EVENT
    entries: Words  # an append's has no sketch yet
    keys: Array  # for each event, one per band and then the id's


@view
def event_keys(batch: Batch, position: int, bands: int) -> Array:
    return view_keys(batch.keys, position * (bands + 1), bands + 1)


@routine
def sketch_content(work: Struct, data: Bytes, event: Struct, previous: Words, entry: Words) -> None:
    """Complete an entry with the sketch of `previous` and the event's content."""
    start = entries.sketch_at(entry)
    out = view_words(entry, start, len(entry) - start)
    if event.is_tokens:
        size = sketch_tokens(work, previous, data, event.start, event.end, out)
    else:
        size = sketch_text(work, previous, data, event.start, event.end, out)
    header(entry).words = start + size


@inlined
def _read_flags(data: Bytes, at: int) -> tuple[int, int]:
    """`op` and `more`, as an entry's flags."""
    start, at = wire.read_string(data, at)
    if not 0 < at - start < 8 or data[at] not in (wire.FALSE, wire.TRUE):
        return 0, wire.WRONG_TYPE
    op, flags = first_bytes(data, start, at - start), entries.OPEN * (data[at] == wire.TRUE)
    if op == _DELETE:
        return entries.DELETED, at + 1
    if op == _APPEND:
        return flags | entries.APPENDED, at + 1
    return flags, (at + 1 if op == _PUT else wire.WRONG_TYPE)


@inlined
def _read_document(data: Bytes, at: int, now: float, event: Struct, entry: Words) -> int:
    """Gives where the document ends, or WRONG_TYPE if it is not plain.

    After a wrong type, reading goes on at position -1, which is padding that reads as no type.
    """
    head = header(entry)
    fill_bytes(entry, 8 * entries.HEADER_WORDS, 0)
    fields, at = wire.read_array(data, at)
    id_start, id_end = wire.read_string(data, at)
    has_text = data[id_end] != wire.NIL
    event.start, event.end = wire.read_string(data, id_end)
    url_start, url_end = wire.read_string(data, event.end)
    head.timestamp, at = wire.read_time(data, url_end, EARLIEST, LATEST)
    head.flags, at = _read_flags(data, at)
    head.seq, at = wire.read_count(data, at)
    received, at = wire.read_time(data, at, EARLIEST, LATEST)
    event.is_tokens = data[at] != wire.NIL
    if event.is_tokens:
        event.start, event.end = wire.read_extension(data, at)
    at = event.end if event.is_tokens else at + 1
    if (
        fields != _FIELDS
        or data[at] != wire.NIL
        or not 0 < id_end - id_start <= MAX_NAME_BYTES
        or url_end - url_start > MAX_NAME_BYTES
        or (event.is_tokens and (data[event.start - 1] != 0 or (event.end - event.start) & 7))
        or (has_text == event.is_tokens and head.flags != entries.DELETED)
    ):
        return wire.WRONG_TYPE
    name, url = (
        view_bytes(data, id_start, id_end - id_start),
        view_bytes(data, url_start, url_end - url_start),
    )
    entries.write_names(entry, name, url)
    fallback = now if np.isnan(received) else received
    head.time = fallback if np.isnan(head.timestamp) else head.timestamp
    return at + 1


@kernel
def prepare(
    workspace: Array, data: Bytes, now: float, bands: int, rows: int, batch: Batch
) -> tuple[int, int]:
    """`data` is a list of documents, then padding.

    Gives how many were prepared before `batch.entries` filled up, or NOT_PLAIN, and the words used.
    """
    work, used = workspace[0], 0
    count, at = wire.read_array(data, wire.read_array(data, 0)[1])
    for position in range(count):
        if used + MAX_ENTRY_WORDS > len(batch.entries):
            return position, used
        event, room = batch.events[position], view_words(batch.entries, used, MAX_ENTRY_WORDS)
        at = _read_document(data, at, now, event, room)
        if at == wire.WRONG_TYPE:
            return NOT_PLAIN, 0
        head, keys = header(room), event_keys(batch, position, bands)
        if head.seq != entries.NO_SEQ:
            head.opening = hash_bytes(data, event.start, event.end - event.start)
        if not head.flags & (entries.APPENDED | entries.DELETED):
            sketch_content(work, data, event, view_words(room, 0, 0), room)
            if entries.is_matchable(entry_at(room, 0)):
                band_keys(work, rows, keys)
        keys[bands] = entries.id_key(room)
        event.entry_at = used
        used += signed(head.words)
    return count, used

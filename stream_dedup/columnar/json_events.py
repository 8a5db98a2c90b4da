"""The kernel that makes an event of each ordinary JSON value, as `Decoder` would."""

from typing import NamedTuple

import numpy as np

from stream_dedup.columnar.field_tree import ROOT, FieldTree
from stream_dedup.columnar.json_fields import PIECE, are_equal, read_fields
from stream_dedup.columnar.json_syntax import UNSURE, ZERO, skip_character
from stream_dedup.engine.columns import DELETE, EVENT, HAS_TEXT, MORE, PUT, UNREADABLE, Event
from stream_dedup.formats.conversion import TEXT_SEPARATOR
from stream_dedup.formats.events import MAX_RECORD_BYTES
from stream_dedup.index.entry import SCOPE_END
from stream_dedup.sketch.compiled import Array, Bytes, Struct, inlined, kernel, routine
from stream_dedup.sketch.intrinsics import copy_bytes
from stream_dedup.sketch.simd import PADDING

# A record, whose key and value lie in a buffer. A size below 0 stands for none. `source` and
# `offset` say where it is from; with an offset below 0, the kernel cannot name it by that.
RECORD = np.dtype(
    [
        (name, "<i8")
        for name in ("source", "offset", "key_start", "key_size", "value_start", "value_size")
    ]
)
_SEPARATOR = ord(TEXT_SEPARATOR)
_MOST_PIECES, _MOST_OFFSET_DIGITS = 1_024, 19
# Visits to the nodes of one value are numbered from a multiple of this.
_VISITS = MAX_RECORD_BYTES


class Prefixes(NamedTuple):
    """Two for each source: for the ids that are made of an offset, and for the keys."""

    data: Bytes
    edges: Array

    @staticmethod
    def of(pairs: list[tuple[bytes, bytes]]) -> "Prefixes":
        pieces = [piece for pair in pairs for piece in pair]
        edges = np.cumsum([0, *map(len, pieces)], dtype=np.int64)
        return Prefixes(np.frombuffer(bytearray().join(pieces), np.uint8), edges)


class _Work(NamedTuple):
    tree: FieldTree
    prefixes: Prefixes
    # The value that is being read and a zero byte, then the same for its key.
    scratch: Bytes
    pieces: Array


def read_events(
    data: Bytes, records: Array, tree: FieldTree, prefixes: Prefixes
) -> tuple[Bytes, Array]:
    """A padded buffer, and an EVENT for each RECORD: UNREADABLE if it needs the careful decoder."""
    sizes = np.maximum(records["key_size"], 0) + np.clip(records["value_size"], 0, MAX_RECORD_BYTES)
    scratch = np.empty(sizes.max(initial=0) + 2 + PADDING, np.uint8)
    # An event seldom takes more than its record and two names, and none that lacks room is made.
    name_bytes = np.diff(prefixes.edges).max() + _MOST_OFFSET_DIGITS
    out = np.empty(sizes.sum() + 2 * name_bytes * len(records) + 3 * len(scratch), np.uint8)
    events = np.zeros(len(records), EVENT)
    tree = tree._replace(nodes=tree.nodes.copy())
    work = _Work(tree, prefixes, scratch, np.empty(_MOST_PIECES, PIECE))
    return out[: _read_events(data, records, work, out, events) + PADDING], events


@kernel
def _read_events(data: Bytes, records: Array, work: _Work, out: Bytes, events: Array) -> int:
    """Fill in `events`, which come zeroed. Returns how much of `out` they use."""
    used, scratch = 0, work.scratch
    for n in range(len(records)):
        record, event = records[n], events[n]
        event.timestamp = event.received = np.nan
        size, end, count = record.value_size, UNSURE, 0
        if size < 0:
            event.op, size, end = DELETE, 0, 0
        elif size <= MAX_RECORD_BYTES:
            copy_bytes(scratch, 0, data, record.value_start, size)
            scratch[size], work.tree.nodes[ROOT].visit = 0, n * _VISITS
            end, count = read_fields(scratch, work.tree, event, work.pieces)
        written = UNSURE
        if end == size and (count or event.op == DELETE):
            event.key_start = size + 1
            event.key_end = event.key_start + (record.key_size if record.key_size > 0 else 0)
            copy_bytes(scratch, size + 1, data, record.key_start, event.key_end - event.key_start)
            scratch[event.key_end] = 0
            written = _write_scope(work, record, event, out, used)
        if written != UNSURE:
            written = _write_names(work, record, event, out, written)
        if written != UNSURE:
            written = _write_text(work, 0 if event.op == DELETE else count, event, out, written)
        if written == UNSURE:
            event.op = UNREADABLE
        else:
            used = written
    return used


@inlined
def _write_scope(work: _Work, record: Struct, event: Event, out: Bytes, at: int) -> int:
    """Write what goes in front of the id. Returns where it ends, or UNSURE."""
    if not work.tree.has_scope or record.value_size < 0:
        return at
    end = _append(out, at, work.scratch, event.content_start, event.content_end)
    if end in (at, UNSURE):
        return UNSURE
    out[end], event.scope_bytes = SCOPE_END, end + 1 - at
    return end + 1


@routine
def _write_names(work: _Work, record: Struct, event: Event, out: Bytes, at: int) -> int:
    """Move the event's id, key and URL from the scratch to `out`. Returns their end, or UNSURE."""
    scratch, prefixes = work.scratch, work.prefixes
    place_start, prefix_start = prefixes.edges[2 * record.source : 2 * record.source + 2]
    prefix_end = prefixes.edges[2 * record.source + 2]
    has_id, has_key = event.id_end > event.id_start, event.key_end > event.key_start
    has_prefix, is_delete = prefix_end > prefix_start, event.op == DELETE
    start = at
    if has_id:
        at = _append(out, at, scratch, event.id_start, event.id_end)
    # A tombstone of one of several topics must not delete another's document by its id.
    elif has_key and not (has_prefix and record.value_size < 0):
        if not _is_utf8(scratch, event.key_start, event.key_end):
            return UNSURE
        at = _append(out, at, scratch, event.key_start, event.key_end)
    else:
        is_whole = event.op == PUT and not event.flags & MORE
        if record.offset < 0 or not (has_key or (is_whole and event.url_end == event.url_start)):
            return UNSURE
        at = _append(out, at, prefixes.data, place_start, prefix_start)
        at = _append_number(out, at, record.offset)
    event.id_start, event.id_end = start - event.scope_bytes, at
    if at == UNSURE:
        return UNSURE
    key_start, key_end, event.key_start = event.key_start, event.key_end, at
    # A delete that names an id means that one. A key that is the id says nothing, but in a scope.
    if is_delete:
        keeps_key = not has_id
    else:
        is_id = are_equal(out, start, at, scratch, key_start, key_end)
        keeps_key = has_prefix or work.tree.has_scope or not is_id
    if keeps_key:
        at = _append(out, at, prefixes.data, prefix_start, prefix_end)
        at = _append(out, at, scratch, key_start, key_end)
        if has_prefix and not has_key:
            at = _append(out, at, out, start, event.id_end)
    event.key_end = at
    at = _append(out, at, scratch, event.url_start, event.url_end)
    event.url_start, event.url_end = event.key_end, at
    return at


@routine
def _write_text(work: _Work, count: int, event: Event, out: Bytes, at: int) -> int:
    """Join so many pieces in `out`, field by field. Returns where they end, or UNSURE."""
    event.content_start = at
    for text_number in range(work.tree.text_fields):
        for piece in work.pieces[:count]:
            if piece.text_number == text_number and at != UNSURE:
                if at > event.content_start:
                    out[at], at = _SEPARATOR, at + 1
                at = _append(out, at, work.scratch, piece.start, piece.end)
    event.content_end = at
    event.flags |= HAS_TEXT if count else 0
    return at


@routine
def _append(out: Bytes, at: int, source: Bytes, start: int, end: int) -> int:
    """Returns where the bytes end. UNSURE if `at` was, or if they would leave no padding."""
    if at == UNSURE or at + end - start + PADDING > len(out):
        return UNSURE
    copy_bytes(out, at, source, start, end - start)
    return at + end - start


@inlined
def _append_number(out: Bytes, at: int, number: int) -> int:
    """The same for decimal digits."""
    if at == UNSURE or at + _MOST_OFFSET_DIGITS + PADDING > len(out):
        return UNSURE
    end, rest = at + 1, number // 10
    while rest:
        end, rest = end + 1, rest // 10
    for place in range(end - 1, at - 1, -1):
        out[place], number = ZERO + number % 10, number // 10
    return end


@inlined
def _is_utf8(data: Bytes, at: int, end: int) -> bool:
    while at != UNSURE and at < end:
        at = at + 1 if data[at] < 0x80 else skip_character(data, at)
    return at == end

"""What an event means, given its document's live version: pieces, resends and keyed deletes."""

import math

from stream_dedup.engine.batch import Prepared, sketch_content
from stream_dedup.engine.validation import ACCEPTED, GAP, MIXED, REPEAT, RESEND
from stream_dedup.index import documents, sections
from stream_dedup.index import entry as entries
from stream_dedup.index.arrays import NONE, Index, State, entry_of
from stream_dedup.index.banding import bucket_keys
from stream_dedup.index.clock import undated_times
from stream_dedup.index.entry import (
    APPENDED,
    DELETED,
    NO_SEQ,
    OPEN,
    SCOPED,
    STARTED,
    entry_at,
    header,
    id_of,
    sketch_of,
    url_of,
)
from stream_dedup.index.expiry import has_expired
from stream_dedup.index.matching import same_tokens
from stream_dedup.sketch import layout
from stream_dedup.sketch.compiled import Array, Bytes, Words, inlined, routine
from stream_dedup.sketch.intrinsics import copy_bytes, view_words
from stream_dedup.sketch.workspace import Workspace


@inlined
def find_by_key(index: Index, event: Prepared, entry: Words) -> int:
    """The slot of the document that a delete's Kafka key last wrote, or NONE."""
    if event.key_hash and header(entry).flags & DELETED:
        return documents.find_by_key(index, event.key_hash)
    return NONE


@routine
def is_continued(state: State, event: Prepared, previous: Words, timestamp: float) -> bool:
    """False if the earlier version has expired, or is out of the arriving event's window."""
    last = header(previous)
    if has_expired(state, previous):
        return False
    # A piece without a timestamp says nothing about a document that has one.
    if last.watched_site_hash or event.is_dated == math.isnan(last.timestamp):
        return True
    time = timestamp if event.is_dated else undated_times(state.clock, event.received)[1]
    return bool(last.time >= time - state.window)


@inlined
def same_content(entry: Words, previous: Words) -> bool:
    """Whether a put repeats the put that last wrote its id: to the byte if both have a hash."""
    ours, theirs = header(entry), header(previous)
    if (ours.flags ^ theirs.flags) & (OPEN | APPENDED) or not same_tokens(entry, previous):
        return False
    hashed = ours.first_piece_hash != 0 and theirs.first_piece_hash != 0
    return bool(not hashed or ours.first_piece_hash == theirs.first_piece_hash)


@inlined
def _judge_put(event: Prepared, entry: Words, previous: Words) -> int:
    head, last = header(entry), header(previous)
    numbered = head.seq != NO_SEQ and last.seq != NO_SEQ
    # Once a document is complete, the same first piece may well start a new version.
    is_old = head.seq == last.seq or (head.seq < last.seq and last.flags & OPEN != 0)
    if numbered and is_old and head.first_piece_hash == last.first_piece_hash:
        return REPEAT
    return RESEND if event.drops_resend and same_content(entry, previous) else ACCEPTED


@inlined
def _judge_append(event: Prepared, seq: int, previous: Words) -> int:
    last_seq = header(previous).seq
    if seq != NO_SEQ and last_seq != NO_SEQ and seq - 1 != last_seq:
        return REPEAT if seq <= last_seq else GAP
    from_tokens = layout.header(sketch_of(previous)).flags & layout.FROM_TOKENS != 0
    return ACCEPTED if from_tokens == event.is_tokens else MIXED


@inlined
def _inherit(event: Prepared, piece: Words, previous: Words, draft: Words) -> None:
    """Give the draft of an append whatever only its earlier pieces said."""
    head, last = header(draft), header(previous)
    if not head.url_bytes:
        entries.write_names(draft, id_of(piece), url_of(previous))
        head.watched_site_hash = last.watched_site_hash
    if not event.is_dated:
        head.timestamp = last.timestamp
    if head.seq == NO_SEQ:
        head.seq = last.seq
    if not event.key_hash:
        event.key_hash = sections.key_hash(previous)
    head.first_piece_hash = last.first_piece_hash


@routine
def resolve(
    work: Workspace,
    index: Index,
    data: Bytes,
    event: Prepared,
    entry: Words,
    keys: Array,
    draft: Words,
) -> bool:
    """Set the event's outcome. Returns whether `draft` and `keys` now hold a new entry for it.

    An append becomes the whole document so far, and a delete by key becomes one by id.
    """
    state, head, id_at = index.state[0], header(entry), len(keys) - 1
    event.unresolved = False
    if head.flags & DELETED:
        slot = find_by_key(index, event, entry)
        if slot == NONE or has_expired(state, entry_of(index, slot)):
            return False
        if head.flags & SCOPED and not entries.same_scope(entry, entry_of(index, slot)):
            return False
        copy_bytes(draft, 0, entry, 0, 8 * entries.HEADER_WORDS)
        entries.write_names(draft, id_of(entry_of(index, slot)), url_of(entry))
        keys[id_at] = entries.hash_id(id_of(draft))
        return True

    slot = documents.find(index, id_of(entry), keys[id_at])
    previous, event.detail = view_words(entry, 0, 0), NO_SEQ
    if slot != NONE and is_continued(state, event, entry_of(index, slot), head.timestamp):
        previous = entry_of(index, slot)
        event.detail = header(previous).seq
        if head.flags & APPENDED:
            event.outcome = _judge_append(event, head.seq, previous)
        else:
            event.outcome = _judge_put(event, entry, previous)
    elif head.flags & APPENDED and head.seq > 1:  # pieces count from 0 or from 1
        event.outcome = GAP
    if event.outcome != ACCEPTED or not head.flags & APPENDED:
        return False

    copy_bytes(draft, 0, entry, 0, 8 * len(entry))
    if len(previous):
        _inherit(event, entry, previous, draft)
    else:
        header(draft).flags |= STARTED
    sketch_content(work, data, event, previous, draft)
    if entries.is_matchable(entry_at(draft, 0)):
        bucket_keys(work, state.rows, entry_at(draft, 0), keys)
    return True

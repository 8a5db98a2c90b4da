"""The detector's steps, for entries that other shards may own."""

import numpy as np

from stream_dedup.engine import applying, findings, pieces
from stream_dedup.engine.applying import Report
from stream_dedup.engine.findings import ACCEPTED, STRAYED
from stream_dedup.engine.preparing import Batch, event_keys
from stream_dedup.index import buckets, documents, table
from stream_dedup.index.arrays import NONE, Index, entry_of
from stream_dedup.index.banding import keys_of
from stream_dedup.index.entry import APPENDED, DELETED, DROPPED, KEPT, entry_at, header
from stream_dedup.sketch.compiled import Array, Bytes, Words, kernel
from stream_dedup.sketch.intrinsics import copy_bytes, view_words

VERDICT = np.dtype([("flags", "u2"), ("best", "u4"), ("relink", "i4")], align=True)


@kernel
def resolve_piece(
    workspace: Array,
    index: Index,
    data: Bytes,
    batch: Batch,
    position: int,
    previous: Words,
    out: Words,
) -> tuple[int, int]:
    """Write the entry that an event gives to `out`, without changing the index.

    `previous` is the id's entry from earlier in the proposal, or empty to look in the index.
    Gives what `pieces.judge` does.
    """
    state, event = index.state[0], batch.events[position]
    entry = entry_at(batch.entries, event.entry_at)
    if not len(previous):
        slot = documents.find(index, entry, event_keys(batch, position, state.bands)[state.bands])
        if slot != NONE:
            previous = entry_of(index, slot)
    if len(previous) and not pieces.continues(state, header(entry), header(previous)):
        previous = view_words(entry, 0, 0)
    verdict = pieces.judge(event, header(entry), previous)
    if verdict == ACCEPTED and header(entry).flags & APPENDED:
        pieces.append(workspace[0], state, data, event, entry, previous, out)
    else:
        copy_bytes(out, 0, entry, 0, 8 * len(entry))
    return verdict, pieces.last_seq(previous)


@kernel
def fill_keys(workspace: Array, bands: int, rows: int, batch: Batch) -> None:
    for position in range(len(batch.events)):
        entry = entry_at(batch.entries, batch.events[position].entry_at)
        keys_of(workspace[0], rows, entry, event_keys(batch, position, bands))


@kernel
def match_round(
    workspace: Array,
    index: Index,
    report: Report,
    batch: Batch,
    partition: int,
    position: int,
    count: int,
) -> tuple[int, int]:
    """Like `applying.apply`, but only this partition's entries are stored."""
    work, state = workspace[0], index.state[0]
    findings.start(report.out)
    while position < count:
        shared = entry_at(batch.entries, batch.events[position].entry_at)
        if not applying.has_room(index, report, shared):
            break
        ahead = min(position + table.LOOKAHEAD, count - 1)
        table.prefetch_keys(index, event_keys(batch, ahead, state.bands))
        # Writing changes the header, and the worker's other shards read the same batch.
        copy_bytes(report.draft, 0, shared, 0, 8 * len(shared))
        entry, keys = entry_at(report.draft, 0), event_keys(batch, position, state.bands)
        head = header(entry)
        slot = documents.find(index, entry, keys[state.bands])
        own = head.partition == partition
        if slot != NONE and not own and head.flags & APPENDED:
            findings.note(report.out, STRAYED, position, entry, 0)
        # Whether the best match changed is for the merged matches to say.
        head.best = 0
        applying.write(work, index, report, position, entry, keys, slot, own)
        if own and not head.flags & DELETED:
            documents.insert(index, entry, keys)
        applying.expire(work, index, report, position)
        position += 1
    return position, findings.finish(report.out)


@kernel
def take_verdicts(index: Index, batch: Batch, own: Array, verdicts: Array, first: int) -> None:
    """Correct what the shard decided alone. `first` is the order of the round's first event."""
    state, moved = index.state[0], False
    for position in own:
        entry, verdict = (
            entry_at(batch.entries, batch.events[position].entry_at),
            verdicts[position],
        )
        slot = documents.find(index, entry, event_keys(batch, position, state.bands)[state.bands])
        verdict.relink = NONE
        if slot != NONE and header(entry_of(index, slot)).order == first + position:
            head = header(entry_of(index, slot))
            moved |= (head.flags ^ verdict.flags) & KEPT != 0
            head.flags, head.best = head.flags & ~(KEPT | DROPPED) | verdict.flags, verdict.best
            if index.slots[slot].links != NONE:
                verdict.relink = slot
    if not moved:
        return
    # A ring's order follows who is kept, so the round's documents join theirs again.
    for position in own:
        if verdicts[position].relink != NONE:
            buckets.leave(
                index, verdicts[position].relink, event_keys(batch, position, state.bands)
            )
    for position in own:
        if verdicts[position].relink != NONE:
            keys = event_keys(batch, position, state.bands)
            buckets.locate(index, keys)
            buckets.join(index, verdicts[position].relink, keys)

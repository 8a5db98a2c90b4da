"""The second stage: entries meet the index, one at a time and in order."""

from typing import NamedTuple

import numpy as np

from stream_dedup.engine import findings, pieces
from stream_dedup.engine.findings import ACCEPTED, ALERTED, GONE
from stream_dedup.engine.preparing import Batch, event_keys
from stream_dedup.index import buckets, documents, expiry, matching, table
from stream_dedup.index import entry as entries
from stream_dedup.index.arrays import NONE, Index, entry_of
from stream_dedup.index.banding import band_keys
from stream_dedup.index.entry import APPENDED, DELETED, DROPPED, KEPT, OPEN, entry_at, header
from stream_dedup.index.table import LOOKAHEAD
from stream_dedup.sketch.compiled import Array, Bytes, Struct, Words, inlined, kernel, routine
from stream_dedup.sketch.intrinsics import view_words

REPORTING = np.dtype(
    [
        ("most_matches", "i8"),
        # The mirror tracker hears of every document, not only of those with an alert.
        ("everything", "?"),
    ],
    align=True,
)


class Report(NamedTuple):
    settings: Array  # one REPORTING
    out: Bytes  # findings
    draft: Words  # room for the entry that an append makes


@routine
def _choose_original(index: Index, count: int, listed: int) -> int:
    """Where the best kept match is among the first `listed`, or NONE.

    One that did not make the list takes its last place. With room for one match only, it goes
    after that one.
    """
    matches, best = index.candidates, NONE
    for at in range(count):
        if header(entry_of(index, matches[at].slot)).flags & KEPT:
            if at < listed:
                return at
            if best == NONE or matching.is_better(matches[at], matches[best]):
                best = at
    if best != NONE:
        matching.swap(matches, best, max(listed - 1, 1))
        return max(listed - 1, 1)
    return NONE


@routine
def _match(
    work: Struct, index: Index, report: Report, position: int, entry: Words, shared: bool
) -> None:
    """Decide a complete document's fate, and say so."""
    head, settings = header(entry), report.settings[0]
    count = matching.find_matches(work, index, entry, index.state[0].threshold) if shared else 0
    listed = min(count, settings.most_matches)
    matching.sort_best(index.candidates, count, listed)
    # A watched page is the original, whenever it comes.
    original = NONE if head.watch else _choose_original(index, count, listed)
    if original != NONE and not head.flags & APPENDED:
        head.flags |= DROPPED
    if original == NONE and not head.flags & DROPPED:
        head.flags |= KEPT
    best = entries.id_key(entry_of(index, index.candidates[0].slot)) | 1 if count else 0
    kind = ALERTED if count and best != head.best else ACCEPTED
    head.best = best
    if kind == ALERTED or settings.everything:
        listed = max(listed, original + 1)
        findings.describe(report.out, work, index, kind, position, entry, original, listed)


@inlined
def write(
    work: Struct,
    index: Index,
    report: Report,
    position: int,
    entry: Words,
    keys: Array,
    slot: int,
    own: bool,
) -> None:
    """Let an entry take the place of the document in `slot`, and match it. It is not yet stored.

    It is not `own` if another shard is to store it.
    """
    state, head = index.state[0], header(entry)
    head.order = state.events
    state.events += 1
    if slot != NONE:
        documents.remove(work, index, slot)
    if not head.flags & DELETED:
        expiry.tick(state, head.time, keys[state.bands])
        head.written = state.clock
    if head.flags & (OPEN | DELETED):
        if slot != NONE and report.settings[0].everything:
            findings.note(report.out, GONE, position, entry, 0)
        return
    shared = entries.is_matchable(entry) and buckets.locate(index, keys)
    if shared or (own and report.settings[0].everything):
        _match(work, index, report, position, entry, shared)
    else:
        head.best = 0
        head.flags |= 0 if head.flags & DROPPED else KEPT


@inlined
def expire(work: Struct, index: Index, report: Report, position: int) -> None:
    for _ in range(expiry.MOST_PER_EVENT):
        slot = expiry.next_to_leave(index)
        if slot == NONE:
            return
        if report.settings[0].everything:
            findings.note(report.out, GONE, position, entry_of(index, slot), 0)
        documents.remove(work, index, slot)
        index.state[0].expired += 1


@inlined
def has_room(index: Index, report: Report, entry: Words) -> bool:
    state = index.state[0]
    reachable = 2 * state.bands * max(state.bucket_limit, buckets.WATCHED_LIMIT * state.watching)
    most = min(report.settings[0].most_matches + 1, reachable)
    return documents.has_room(index) and findings.has_room(report.out, index, entry, most)


@kernel
def apply(
    workspace: Array,
    index: Index,
    report: Report,
    data: Bytes,
    batch: Batch,
    position: int,
    count: int,
) -> tuple[int, int]:
    """Apply events until `count`, or until something needs room. Gives the next, and `finish`."""
    work, state = workspace[0], index.state[0]
    findings.start(report.out)
    for ahead in range(position, min(position + LOOKAHEAD, count)):
        table.prefetch_keys(index, event_keys(batch, ahead, state.bands))
    while position < count:
        event, keys = batch.events[position], event_keys(batch, position, state.bands)
        entry = entry_at(batch.entries, event.entry_at)
        if not has_room(index, report, entry):
            break
        if position + LOOKAHEAD < count:
            table.prefetch_keys(index, event_keys(batch, position + LOOKAHEAD, state.bands))

        slot = documents.find(index, entry, keys[state.bands])
        previous = view_words(entry, 0, 0)
        if slot != NONE and pieces.continues(state, header(entry), header(entry_of(index, slot))):
            previous = entry_of(index, slot)
        verdict = pieces.judge(event, header(entry), previous)
        if verdict != ACCEPTED:
            findings.note(report.out, verdict, position, entry, pieces.last_seq(previous))
        else:
            if header(entry).flags & APPENDED:
                pieces.append(work, state, data, event, entry, previous, report.draft)
                entry = entry_at(report.draft, 0)
                if entries.is_matchable(entry):
                    band_keys(work, state.rows, keys)
            write(work, index, report, position, entry, keys, slot, True)
            if not header(entry).flags & DELETED:
                documents.insert(index, entry, keys)
            expire(work, index, report, position)
        position += 1
    return position, findings.finish(report.out)

"""The event loop: resolve, look up, decide and store each event, one at a time and in order.

One process does all four in one go. Shards run this loop three times over a round, and each time
leave a part out.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_dedup.engine import deciding, findings, resolving
from stream_dedup.engine.batch import Batch, Prepared, event_keys
from stream_dedup.engine.findings import Findings
from stream_dedup.engine.validation import ACCEPTED
from stream_dedup.index import buckets, clock, documents, expiry, matching, table
from stream_dedup.index import entry as entries
from stream_dedup.index.arrays import NONE, Index, State, entry_of, id_row
from stream_dedup.index.entry import (
    APPENDED,
    DELETED,
    MAX_ENTRY_WORDS,
    OPEN,
    STARTED,
    UNDECIDED,
    Header,
    entry_at,
    header,
    id_of,
)
from stream_dedup.index.rebuilding import is_oversized
from stream_dedup.sketch import layout
from stream_dedup.sketch.compiled import Array, Words, inlined, kernel, routine, signed
from stream_dedup.sketch.intrinsics import view_words
from stream_dedup.sketch.workspace import Workspace

# The loop's roles. ALONE is one process. The others are the steps of a round:
# RESOLVE, in a scratch index that starts with the live versions which the round's events need;
# LOOK_UP, in one shard, which reports its matches and stores its own documents as UNDECIDED;
# DECIDE, in an empty scratch index, which adds the shards' answers to the matches that it finds.
ALONE, RESOLVE, LOOK_UP, DECIDE = range(4)

JOB = np.dtype(
    [
        ("role", "i8"),
        ("shard", "i8"),
        ("max_matches", "i8"),
        # The mirror tracker hears of every document, and of all matches of a page this long.
        ("tracks_mirrors", "?"),
        ("least_page_units", "i8"),
        # The most matches that the answers have for one event, and the next answer to read.
        ("most_answered", "i8"),
        ("next_answer", "i8"),
        # How much of `Loop.out` and `Loop.drafts` is filled.
        ("items", "i8"),
        ("documents", "i8"),
        ("names", "i8"),
        ("drafted", "i8"),
    ],
    align=True,
)
# Besides expiries, one event gives at most this many findings.
_OTHER_FINDINGS = 5


class Loop(NamedTuple):
    job: Array  # one JOB
    out: Findings
    answers: Findings
    # Entries that `resolving` makes. RESOLVE keeps them, as if they followed the batch's own.
    drafts: Words


@inlined
def _has_room(index: Index, loop: Loop, entry: Words) -> bool:
    """For all that one event can give."""
    state, job, out = index.state[0], loop.job[0], loop.out
    reachable = 2 * state.rings * max(state.bucket_limit, buckets.WATCHED_LIMIT * state.watching)
    matches = min(state.live, reachable) + job.most_answered
    if not job.tracks_mirrors:
        matches = min(matches, job.max_matches + 1)
    items = min(state.live + 1, expiry.MOST_PER_EVENT) + _OTHER_FINDINGS
    names = state.longest_names + entries.name_bytes(entry) + findings.NAME_OVERHEAD
    return bool(
        documents.has_room(index)
        & (job.items + items <= len(out.items))
        & (job.documents + items + matches <= len(out.documents))
        & (job.names + (items + matches) * names <= len(out.names))
        & (job.drafted + MAX_ENTRY_WORDS <= len(loop.drafts))
    )


@routine
def _displace(
    work: Workspace,
    index: Index,
    loop: Loop,
    position: int,
    event: Prepared,
    entry: Words,
    slot: int,
) -> None:
    """Remove the version in `slot`, which an event replaces, extends or deletes."""
    state, job, head = index.state[0], loop.job[0], header(entry)
    previous = entry_of(index, slot)
    last = header(previous)
    if head.flags & (APPENDED | STARTED) == APPENDED and job.role != LOOK_UP:
        deciding.inherit_decision(head, last)
    # Of a round's own documents, only DECIDE knows the fate.
    is_replaced = not head.flags & (APPENDED | DELETED) and not last.flags & UNDECIDED
    if is_replaced and resolving.is_continued(state, event, previous, head.timestamp):
        finding = findings.note(loop.out, job, findings.REPLACED, position, entry)
        finding.flags, finding.detail = last.flags, resolving.same_content(entry, previous)
    if head.flags & (OPEN | DELETED) and job.tracks_mirrors and job.role in (ALONE, LOOK_UP):
        findings.note(loop.out, job, findings.WITHDRAWN, position, entry)
    documents.remove(work, index, slot)


@inlined
def _stamp(state: State, event: Prepared, head: Header) -> tuple[float, float]:
    """Give an entry its time and its stamp, and advance the clock.

    Returns the earliest time that a match may have, and the entry's stamp in its lane.
    """
    time = earliest = latest = head.timestamp
    if event.is_dated:
        clock.note_timestamp(state.clock, time, event.received, state.clock_scale)
    else:
        if math.isnan(head.timestamp):
            clock.note_undated(state.clock, event.received)
        time, earliest, latest = clock.undated_times(state.clock, event.received)
    lane, head.stamp, lane_stamp = clock.tick(state.clock, time, state.clock_scale)
    head.time = latest
    entries.set_lane(head, lane if state.expires else clock.ON_TIME)
    return earliest - state.window, lane_stamp


@routine
def _add_answered_matches(index: Index, loop: Loop, position: int, count: int) -> int:
    """Add the shards' matches for an event to `count` candidates, and return the sum.

    Such a candidate has the complement of its number in the answers for a slot.
    """
    job, answers = loop.job[0], loop.answers
    for at in range(job.next_answer, len(answers.items)):
        answer = answers.items[at]
        if answer.position > position:
            break
        for number in range(answer.first + 1, answer.first + 1 + answer.matches):
            answered, match = answers.documents[number], index.candidates[count]
            match.slot, match.similarity, match.kept = ~number, answered.similarity, answered.kept
            match.rank = matching.rank_of(answered.order, answered.identical)
            count += 1
    return count


@inlined
def _best_match_hash(index: Index, loop: Loop, count: int) -> int:
    if not count:
        return 0
    slot = index.candidates[0].slot
    name = findings.id_at(loop.answers, ~slot) if slot < 0 else id_of(entry_of(index, slot))
    return signed(entries.hash_id(name)) | 1


@routine
def _conclude(
    work: Workspace, index: Index, loop: Loop, position: int, entry: Words, count: int
) -> None:
    """Decide on a complete document that has `count` matches, and record a finding."""
    job, head, most = loop.job[0], header(entry), loop.job[0].max_matches
    units = layout.unit_count(entries.sketch_of(entry))
    if job.tracks_mirrors and head.url_bytes and units >= job.least_page_units:
        most = max(most, count)
    # A watched page is the original, whenever it comes.
    listed, original = deciding.shortlist(index.candidates, count, most, not head.watched_site_hash)
    if job.role == LOOK_UP:
        alerts = count > 0
    else:
        alerts = deciding.decide(head, original != NONE, _best_match_hash(index, loop, count))
    if not alerts and (job.role == LOOK_UP or not job.tracks_mirrors):
        return
    kind = findings.ALERTED if alerts else findings.WRITTEN
    findings.note(loop.out, job, kind, position, entry).detail = original
    for at in range(listed):
        match = index.candidates[at]
        if match.slot < 0:
            findings.list_answered_match(loop.out, job, loop.answers, ~match.slot)
        else:
            findings.list_own_match(loop.out, job, work, index, entry, match)


@inlined
def _look_up(
    work: Workspace,
    index: Index,
    loop: Loop,
    position: int,
    entry: Words,
    keys: Array,
    since: float,
) -> int:
    """Leave a complete document's matches in `index.candidates`, and return their number."""
    state, job, count = index.state[0], loop.job[0], 0
    if entries.is_matchable(entry) and buckets.locate(index, keys):
        count = matching.find_matches(work, index, entry, state.threshold, since)
        if state.capped and state.capped_buckets == 1:
            findings.note(loop.out, job, findings.CAPPED, position, entry)
    return _add_answered_matches(index, loop, position, count) if job.role == DECIDE else count


@inlined
def _expire(work: Workspace, index: Index, loop: Loop, position: int) -> None:
    job = loop.job[0]
    for _ in range(expiry.MOST_PER_EVENT):
        slot = expiry.next_to_leave(index)
        if slot == NONE:
            return
        # DECIDE holds the round's documents too, and must let go of the same ones.
        if job.tracks_mirrors or header(entry_of(index, slot)).flags & UNDECIDED:
            findings.note(loop.out, job, findings.EXPIRED, position, entry_of(index, slot))
        documents.remove(work, index, slot)
        index.state[0].expired += 1


@routine
def _expire_as_answered(work: Workspace, index: Index, loop: Loop, position: int) -> None:
    """Remove what the shards removed at this event, and move on to the next event's answers."""
    job, answers = loop.job[0], loop.answers
    while job.next_answer < len(answers.items):
        answer = answers.items[job.next_answer]
        if answer.position > position:
            return
        job.next_answer += 1
        if answer.kind == findings.EXPIRED:
            name = findings.id_at(answers, answer.first)
            slot = documents.find(index, name, entries.hash_id(name))
            if slot != NONE:
                documents.remove(work, index, slot)


@inlined
def _write(
    work: Workspace,
    index: Index,
    loop: Loop,
    position: int,
    event: Prepared,
    entry: Words,
    keys: Array,
) -> None:
    """Apply an accepted and resolved event."""
    state, job, head = index.state[0], loop.job[0], header(entry)
    head.order = state.events
    head.flags &= ~UNDECIDED
    state.events += 1
    slot = documents.find(index, id_of(entry), keys[id_row(state)])
    if slot != NONE:
        _displace(work, index, loop, position, event, entry, slot)
    if head.flags & DELETED:
        return
    if event.key_hash and state.has_keys:
        documents.release_key(index, event.key_hash)
    jumps = state.clock.jumps
    since, lane_stamp = _stamp(state, event, head)
    if state.clock.jumps != jumps and state.expires and job.role in (ALONE, DECIDE):
        findings.note(loop.out, job, findings.JUMPED, position, entry)
    if job.role != RESOLVE and not head.flags & OPEN:
        count = _look_up(work, index, loop, position, entry, keys, since)
        if count or job.tracks_mirrors:
            _conclude(work, index, loop, position, entry, count)
        elif job.role != LOOK_UP:
            deciding.decide(head, False, 0)
    if job.role in (RESOLVE, LOOK_UP):
        head.flags |= UNDECIDED
    if job.role != LOOK_UP or head.source == job.shard:
        documents.insert(index, entry, keys, event.key_hash, lane_stamp)


@kernel
def apply(
    workspace: Array, index: Index, loop: Loop, batch: Batch, position: int
) -> tuple[int, int, bool]:
    """Apply the batch's events from `position` on, until they end or something needs room.

    Returns the first event not applied, the number of findings, and whether to shrink the index.
    """
    work, job, count = workspace[0], loop.job[0], len(batch.events)
    job.items = job.documents = job.names = 0
    for ahead in range(position, min(position + table.LOOKAHEAD, count)):
        table.prefetch_keys(index, event_keys(batch, ahead))
    while position < count:
        event, keys = batch.events[position], event_keys(batch, position)
        entry = entry_at(batch.entries, event.entry_at)
        if not _has_room(index, loop, entry):
            break
        if position + table.LOOKAHEAD < count:
            table.prefetch_keys(index, event_keys(batch, position + table.LOOKAHEAD))
        if event.unresolved:
            draft = view_words(loop.drafts, job.drafted, MAX_ENTRY_WORDS)
            if resolving.resolve(work, index, batch.data, event, entry, keys, draft):
                entry = entry_at(draft, 0)
                if job.role == RESOLVE:
                    event.entry_at = len(batch.entries) + job.drafted
                    job.drafted += len(entry)
        if event.outcome == ACCEPTED:
            _write(work, index, loop, position, event, entry, keys)
            if job.role in (ALONE, LOOK_UP):
                _expire(work, index, loop, position)
        elif job.role in (ALONE, DECIDE):
            findings.note(loop.out, job, findings.REFUSED, position, entry)
        if job.role == DECIDE:
            _expire_as_answered(work, index, loop, position)
        position += 1
    return position, job.items, is_oversized(index.state[0])

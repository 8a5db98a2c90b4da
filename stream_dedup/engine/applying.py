"""The event loop: resolve, look up, decide and store each event, one at a time and in order.

One process does all four in one go. Shards run this loop three times over a round, and each time
leave a part out.
"""

import math

from stream_dedup.engine import concluding, deciding, findings, quoting, resolving
from stream_dedup.engine.batch import Batch, Prepared, event_keys
from stream_dedup.engine.job import ALONE, DECIDE, LOOK_UP, RESOLVE, Loop
from stream_dedup.engine.validation import ACCEPTED, CRAWL_END, LOOKED_UP
from stream_dedup.index import buckets, clock, documents, expiry, table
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
from stream_dedup.sketch.compiled import Array, Words, inlined, kernel, routine
from stream_dedup.sketch.intrinsics import view_words
from stream_dedup.sketch.passage_layout import MAX_KEYS
from stream_dedup.sketch.workspace import Workspace

# Besides expiries, one event gives at most this many findings.
_OTHER_FINDINGS = 6


@inlined
def _has_room(index: Index, loop: Loop, entry: Words) -> bool:
    """For all that one event can give."""
    state, job, out = index.state[0], loop.job[0], loop.out
    reachable = 2 * state.rings * max(state.bucket_limit, buckets.WATCHED_LIMIT * state.watching)
    matches = min(state.live, reachable) + job.most_answered
    if not job.tracks_mirrors:
        matches = min(matches, job.max_matches + 1)
    if state.has_passages:
        quoted = min(state.live + job.most_answered, job.most_passages)
        matches += quoted
        job.hits_wanted = (job.role == LOOK_UP) * (quoted * state.most_passage_keys + MAX_KEYS)
    items = min(state.live + 1, expiry.MOST_PER_EVENT) + _OTHER_FINDINGS
    names = state.longest_names + entries.name_bytes(entry) + findings.NAME_OVERHEAD
    return bool(
        documents.has_room(index)
        & (job.items + items <= len(out.items))
        & (job.documents + items + matches <= len(out.documents))
        & (job.names + (items + matches) * names <= len(out.names))
        & (job.hits + job.hits_wanted <= len(out.hits))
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
    inherits_decision = head.flags & (APPENDED | STARTED) == APPENDED and job.role != LOOK_UP
    if inherits_decision:
        deciding.inherit_decision(head, last)
    if state.has_passages:
        quoting.inherit(work, entry, previous, inherits_decision)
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


@inlined
def _find_answers(loop: Loop, position: int) -> None:
    """Move on to the shards' answers for this event."""
    job, answers = loop.job[0], loop.answers.items
    job.next_answer = job.answers_end
    while job.answers_end < len(answers) and answers[job.answers_end].position <= position:
        job.answers_end += 1


@routine
def _expire_as_answered(work: Workspace, index: Index, loop: Loop) -> None:
    """Remove what the shards removed at this event."""
    job, answers = loop.job[0], loop.answers
    for at in range(job.next_answer, job.answers_end):
        answer = answers.items[at]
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
    if state.has_passages:
        quoting.begin(work, index, entry)
    slot = documents.find(index, id_of(entry), keys[id_row(state)])
    if slot != NONE and (head.flags & (APPENDED | DELETED) or not state.keeps_replaced):
        _displace(work, index, loop, position, event, entry, slot)
    if head.flags & DELETED:
        return
    if head.flags & STARTED and job.role in (ALONE, DECIDE):
        findings.note(loop.out, job, findings.BEGUN, position, entry)
    if event.key_hash and state.has_keys:
        documents.release_key(index, event.key_hash)
    jumps = state.clock.jumps
    since, lane_stamp = _stamp(state, event, head)
    if state.clock.jumps != jumps and state.expires and job.role in (ALONE, DECIDE):
        findings.note(loop.out, job, findings.JUMPED, position, entry)
    if job.role != RESOLVE and not head.flags & OPEN:
        count = concluding.look_up(work, index, loop, position, entry, keys, since)
        if count or job.tracks_mirrors or state.has_passages:
            concluding.conclude(work, index, loop, position, entry, since, count)
        elif job.role != LOOK_UP:
            deciding.decide(head, False, 0)
    if job.role in (RESOLVE, LOOK_UP):
        head.flags |= UNDECIDED
    if job.role != LOOK_UP or head.source == job.shard:
        documents.insert(index, entry, keys, event.key_hash, lane_stamp)


@routine
def _answer(
    work: Workspace,
    index: Index,
    loop: Loop,
    position: int,
    event: Prepared,
    entry: Words,
    keys: Array,
) -> None:
    """Look a query up, as if it were put now. Neither the index nor the clock changes."""
    state, head = index.state[0], header(entry)
    head.order, earliest = state.events, head.timestamp
    if not event.is_dated:
        earliest = clock.undated_times(state.clock, event.received)[1]
    if state.has_passages:
        quoting.begin(work, index, entry)
    since = earliest - state.window
    count = concluding.look_up(work, index, loop, position, entry, keys, since)
    concluding.conclude(work, index, loop, position, entry, since, count)


@kernel
def apply(
    workspace: Array, index: Index, loop: Loop, batch: Batch, position: int
) -> tuple[int, int, bool]:
    """Apply the batch's events from `position` on, until they end or something needs room.

    Returns the first event not applied, the number of findings, and whether to shrink the index.
    """
    work, job, count = workspace[0], loop.job[0], len(batch.events)
    job.items = job.documents = job.names = job.hits = 0
    for ahead in range(position, min(position + table.LOOKAHEAD, count)):
        table.prefetch_keys(index, event_keys(batch, ahead))
    while position < count:
        event, keys = batch.events[position], event_keys(batch, position)
        entry = entry_at(batch.entries, event.entry_at)
        if not _has_room(index, loop, entry):
            break
        if position + table.LOOKAHEAD < count:
            table.prefetch_keys(index, event_keys(batch, position + table.LOOKAHEAD))
        if job.role == DECIDE:
            _find_answers(loop, position)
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
        elif event.outcome == LOOKED_UP:
            if job.role != RESOLVE:
                _answer(work, index, loop, position, event, entry, keys)
        elif job.role in (ALONE, DECIDE):
            kind = findings.CRAWLED if event.outcome == CRAWL_END else findings.REFUSED
            findings.note(loop.out, job, kind, position, entry)
        if job.role == DECIDE:
            _expire_as_answered(work, index, loop)
        position += 1
    return position, job.items, is_oversized(index.state[0])

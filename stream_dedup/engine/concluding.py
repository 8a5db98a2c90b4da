"""A complete document's way through the event loop: look it up, decide, and record a finding."""

from stream_dedup.engine import deciding, findings, quoting
from stream_dedup.engine.job import DECIDE, LOOK_UP, Loop
from stream_dedup.index import buckets, matching
from stream_dedup.index.arrays import NONE, Index, entry_of
from stream_dedup.index.entry import WANTS_ANSWER, header, is_matchable, sketch_of
from stream_dedup.index.sections import passage_keys
from stream_dedup.sketch import layout
from stream_dedup.sketch.compiled import Array, Struct, Words, inlined, routine
from stream_dedup.sketch.passage_layout import MAX_KEYS, key_count
from stream_dedup.sketch.workspace import Workspace


@routine
def _add_answered_matches(index: Index, loop: Loop, count: int) -> int:
    """Add the shards' matches for an event to `count` candidates, and return the sum.

    Such a candidate has the complement of its number in the answers for a slot.
    """
    job, answers = loop.job[0], loop.answers
    for at in range(job.next_answer, job.answers_end):
        answer = answers.items[at]
        for number in range(answer.first + 1, answer.first + 1 + answer.matches):
            answered, match = answers.documents[number], index.candidates[count]
            match.slot, match.similarity, match.kept = ~number, answered.similarity, answered.kept
            match.rank = matching.rank_of(answered.order, answered.identical)
            count += 1
    return count


@inlined
def look_up(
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
    state.capped = False
    if is_matchable(entry) and buckets.locate(index, keys):
        count = matching.find_matches(work, index, entry, state.threshold, since)
        if state.capped and state.capped_buckets == 1:
            findings.note(loop.out, job, findings.CAPPED, position, entry)
    return _add_answered_matches(index, loop, count) if job.role == DECIDE else count


@inlined
def _list_matches(
    work: Workspace, index: Index, loop: Loop, entry: Words, finding: Struct, count: int
) -> None:
    finding.matches = count
    for at in range(count):
        match = index.candidates[at]
        listed = findings.list_match(loop.out, loop.job[0], index, loop.answers, match)
        if work.exact and match.slot >= 0 and not listed.identical:
            theirs = sketch_of(entry_of(index, match.slot))
            listed.estimated = layout.has_signature(sketch_of(entry)) | layout.has_signature(theirs)


@inlined
def _list_passages(
    work: Workspace, index: Index, loop: Loop, keys: Words, finding: Struct, start: int, end: int
) -> None:
    finding.passages = end - start
    for at in range(start, end):
        match = index.candidates[at]
        listed = findings.list_match(loop.out, loop.job[0], index, loop.answers, match)
        if loop.job[0].role == LOOK_UP:
            quoting.answer_hits(work, loop, keys, passage_keys(entry_of(index, match.slot)), listed)


@routine
def conclude(
    work: Workspace, index: Index, loop: Loop, position: int, entry: Words, since: float, count: int
) -> None:
    """Find the passages of a document with `count` matches, decide on it, and record a finding."""
    job, head, keys = loop.job[0], header(entry), passage_keys(entry)
    most, units = job.max_matches, layout.unit_count(sketch_of(entry))
    if job.tracks_mirrors and head.url_bytes and units >= job.least_page_units:
        most = max(most, count)
    end, alerts_passages = count, False
    has_keys = key_count(keys) > 0 and is_matchable(entry)
    if has_keys:
        found = quoting.look_up(work, index, loop, entry, since, count)
        end = min(found, count + job.most_passages)
        matching.sort_best(index.candidates, count, found, end - count)
    # A watched page is the original, whenever it comes.
    listed, original = deciding.shortlist(index.candidates, count, most, not head.watched_site_hash)
    if job.role == LOOK_UP:
        alerts = end > 0 or (has_keys and quoting.knows_carriers(work, keys))
    else:
        best = findings.hash_of_id(index, loop.answers, index.candidates[0]) if count else 0
        alerts = deciding.decide(head, original != NONE, best | (count > 0))
        alerts_passages = has_keys and quoting.decide(work, index, loop, entry, count, end)
        if key_count(keys) == MAX_KEYS:
            findings.note(loop.out, job, findings.OVERLONG, position, entry)
    is_awaited = job.role != LOOK_UP and (job.tracks_mirrors or head.flags & WANTS_ANSWER != 0)
    if not (alerts or alerts_passages or is_awaited):
        return
    kind = findings.ALERTED if alerts else findings.WRITTEN
    finding = findings.note(loop.out, job, kind, position, entry)
    finding.detail, finding.alerts_passages = original, alerts_passages
    if job.role == LOOK_UP and has_keys:
        quoting.answer_carriers(work, loop, keys)
    _list_matches(work, index, loop, entry, finding, listed)
    _list_passages(work, index, loop, keys, finding, count, end)

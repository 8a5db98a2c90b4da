"""The event loop's part in passages: look them up, merge the shards' answers, and decide.

Only all shards together know which keys are boilerplate. So a shard answers with each key's
carriers and each candidate's hits, and deciding measures the candidates again.
"""

from stream_dedup.engine import findings
from stream_dedup.engine.job import Loop
from stream_dedup.index import matching, passages, postings
from stream_dedup.index.arrays import Index, entry_of
from stream_dedup.index.entry import header, sketch_of
from stream_dedup.index.sections import passage_keys
from stream_dedup.sketch.compiled import Struct, Words, inlined, routine, signed
from stream_dedup.sketch.passage_layout import head_of, key_count
from stream_dedup.sketch.similarity import similarity
from stream_dedup.sketch.workspace import Workspace

# Two documents are one article if each is half in the other, and one of them nearly all.
_HALF, _NEARLY_ALL = 0.5, 0.8


@routine
def begin(work: Workspace, index: Index, entry: Words) -> None:
    """Call this first, for each document that is written or looked up."""
    postings.prefetch_keys(index, passage_keys(entry))
    passages.begin(work, passage_keys(entry))


@routine
def inherit(work: Workspace, entry: Words, previous: Words, with_decision: bool) -> None:
    """Take over what a new version must know of the one that it displaces."""
    keys, earlier = passage_keys(entry), passage_keys(previous)
    if len(keys) and len(earlier):
        passages.recall_counts(work, keys, earlier)
        if with_decision:
            head_of(keys).alerted = head_of(earlier).alerted


@routine
def look_up(
    work: Workspace, index: Index, loop: Loop, entry: Words, since: float, count: int
) -> int:
    """After `count` whole matches, list the candidates that share a passage. Returns the sum."""
    _take_answered_carriers(work, loop)
    count = _find_own(work, index, entry, since, count)
    return _find_answered(work, index, loop, passage_keys(entry), count)


@inlined
def _take_answered_carriers(work: Workspace, loop: Loop) -> None:
    answers = loop.answers
    for at in range(loop.job[0].next_answer, loop.job[0].answers_end):
        subject = answers.documents[answers.items[at].first]
        for hit in range(subject.hits_at, subject.hits_at + subject.hits):
            passages.note_carriers(work, answers.hits[hit].key, signed(answers.hits[hit].value))


@inlined
def _find_own(work: Workspace, index: Index, entry: Words, since: float, matches: int) -> int:
    state, head, keys, count = index.state[0], header(entry), passage_keys(entry), matches
    found = passages.gather(work, index, keys, head.watched_site_hash != 0, matches)
    for at in range(matches, found):
        slot, match = index.candidates[at].slot, index.candidates[count]
        other = entry_of(index, slot)
        if not matching.may_pair(state, entry, since, other):
            continue
        # A crowded bucket may have hidden that this is one more whole match.
        if state.capped and matches:
            score = similarity(work, sketch_of(entry), sketch_of(other), state.threshold)
            if score >= state.threshold:
                continue
        theirs = passage_keys(other)
        hits, words = passages.list_hits(work, keys, theirs), signed(head_of(theirs).words)
        passages.measure(work, keys, hits, words, state.least_shared_keys, match)
        match.slot, match.rank = slot, header(other).order
        count += match.similarity >= state.passage_words
    return count


@inlined
def _find_answered(work: Workspace, index: Index, loop: Loop, keys: Words, count: int) -> int:
    state, scratch, answers = index.state[0], work.passages, loop.answers
    for at in range(loop.job[0].next_answer, loop.job[0].answers_end):
        answer = answers.items[at]
        first = answer.first + 1 + answer.matches
        for number in range(first, first + answer.passages):
            other, match, hits = answers.documents[number], index.candidates[count], 0
            for hit in range(other.hits_at, other.hits_at + other.hits):
                key = answers.hits[hit].key
                scratch.hit_keys[hits], scratch.hit_words[hits] = key, answers.hits[hit].value
                hits += not passages.is_boilerplate(work, key)
            passages.measure(work, keys, hits, signed(other.words), state.least_shared_keys, match)
            match.slot, match.rank = ~number, other.order
            count += match.similarity >= state.passage_words
    return count


@inlined
def _is_same_article(match: Struct) -> bool:
    shares = match.share, match.share_of_match
    return bool(min(shares) >= _HALF and max(shares) >= _NEARLY_ALL)


@routine
def decide(work: Workspace, index: Index, loop: Loop, entry: Words, start: int, end: int) -> bool:
    """Count a document among its keys' carriers, and return whether it raises a passage alert.

    The sorted candidates from `start` to `end` share a passage, and those before match it whole.
    """
    keys, is_copy, matches_hash = passage_keys(entry), start > 0, 0
    for at in range(start, min(end, start + loop.job[0].max_matches)):
        match = index.candidates[at]
        is_copy |= _is_same_article(match)
        matches_hash += findings.hash_of_id(index, loop.answers, match)
    if index.state[0].watching:
        is_copy = not header(entry).watched_site_hash
    passages.count_in(work, keys, is_copy)
    head, last = head_of(keys), head_of(keys).alerted
    head.alerted = matches_hash % 0xFFFF + 1 if end > start else 0
    return bool(end > start and head.alerted != last)


@inlined
def knows_carriers(work: Workspace, keys: Words) -> bool:
    known = False
    for number in range(key_count(keys)):
        known |= work.passages.carriers[number] != 0
    return known


@inlined
def answer_carriers(work: Workspace, loop: Loop, keys: Words) -> None:
    """Add what this shard knows of the keys' carriers to the subject of the last finding."""
    job = loop.job[0]
    subject, carriers = loop.out.documents[job.documents - 1], work.passages.carriers
    for number in range(key_count(keys)):
        if carriers[number]:
            findings.add_hit(loop.out, job, subject, number, carriers[number])


@inlined
def answer_hits(work: Workspace, loop: Loop, keys: Words, theirs: Words, listed: Struct) -> None:
    """Give the last document listed, whose keys are `theirs`, its length and its hits."""
    listed.words, scratch = head_of(theirs).words, work.passages
    for at in range(passages.list_hits(work, keys, theirs)):
        findings.add_hit(loop.out, loop.job[0], listed, scratch.hit_keys[at], scratch.hit_words[at])

"""Candidates to verified matches."""

from stream_dedup.index import buckets
from stream_dedup.index.arrays import Candidate, Index, State, entry_of
from stream_dedup.index.entry import KEPT, SCOPED, header, same_scope, sketch_of
from stream_dedup.index.expiry import has_expired
from stream_dedup.sketch import layout
from stream_dedup.sketch.compiled import Array, Words, inlined, routine
from stream_dedup.sketch.similarity import set_probe, similarity
from stream_dedup.sketch.workspace import Workspace

# A match's rank is its order, less this if it is identical.
_IDENTICAL = 1 << 62


@inlined
def is_identical(match: Candidate) -> bool:
    return bool(match.rank < 0)


@inlined
def same_tokens(left: Words, right: Words) -> bool:
    ours, theirs = layout.header(sketch_of(left)), layout.header(sketch_of(right))
    return bool(ours.fingerprint == theirs.fingerprint)


@inlined
def rank_of(order: int, identical: bool) -> int:
    return order - _IDENTICAL * identical


@inlined
def may_pair(state: State, entry: Words, since: float, other: Words) -> bool:
    """Whether scopes, watched sites and times let a live document match the arriving one."""
    arriving, theirs = header(entry), header(other)
    if (arriving.flags | theirs.flags) & SCOPED and not same_scope(entry, other):
        return False
    if state.watching and arriving.watched_site_hash == theirs.watched_site_hash:
        return False
    if theirs.watched_site_hash or not state.expires:
        return True
    return bool(theirs.time >= since and not has_expired(state, other))


@routine
def find_matches(work: Workspace, index: Index, entry: Words, least: float, since: float) -> int:
    """Verify the documents in the buckets that `locate` found, and return how many match.

    Those of similarity `least` or above, and of time `since` or later, are left in
    `index.candidates`, unsorted.
    """
    state, head, sketch = index.state[0], header(entry), sketch_of(entry)
    count = 0
    set_probe(work, sketch)
    for at in range(buckets.gather(index, head.watched_site_hash != 0)):
        slot = index.candidates[at].slot
        other = entry_of(index, slot)
        if not may_pair(state, entry, since, other):
            continue
        score = similarity(work, sketch, sketch_of(other), least)
        if score >= least:
            match = index.candidates[count]
            match.slot, match.similarity = slot, score
            match.rank = rank_of(header(other).order, score == 1.0 and same_tokens(entry, other))
            match.kept = header(other).flags & KEPT != 0
            count += 1
    return count


@inlined
def is_better(left: Candidate, right: Candidate) -> bool:
    """More similar first, then identical, then older."""
    if left.similarity != right.similarity:
        return bool(left.similarity > right.similarity)
    return bool(left.rank < right.rank)


@inlined
def swap(matches: Array, first: int, second: int) -> None:
    left, right = matches[first], matches[second]
    left.similarity, right.similarity = right.similarity, left.similarity
    left.rank, right.rank = right.rank, left.rank
    left.slot, right.slot = right.slot, left.slot
    left.kept, right.kept = right.kept, left.kept
    left.share, right.share = right.share, left.share
    left.share_of_match, right.share_of_match = right.share_of_match, left.share_of_match


@routine
def sort_best(matches: Array, start: int, end: int, wanted: int) -> None:
    """Of the matches from `start` to `end`, move the best `wanted` to the front, in order."""
    last = start + wanted - 1
    for at in range(start + 1, end):
        if at > last:
            if not is_better(matches[at], matches[last]):
                continue
            swap(matches, at, last)
        place = min(at, last)
        while place > start and is_better(matches[place], matches[place - 1]):
            swap(matches, place, place - 1)
            place -= 1

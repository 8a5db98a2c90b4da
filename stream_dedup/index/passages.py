"""Finds the documents that share a passage with an arriving one, and measures what they share.

`keys` is always the arriving document's. A key that many documents carry is boilerplate, and
counts for nothing. Each new carrier stores its predecessors' count plus one, so the count lasts
as long as any carrier is live, however short the window.
"""

import numpy as np

from stream_dedup.index import buckets, postings
from stream_dedup.index.arrays import Candidate, Index
from stream_dedup.index.postings import IS_FAVOURED, IS_RING
from stream_dedup.sketch.compiled import Hash, Words, inlined, routine, signed
from stream_dedup.sketch.hashing import HALF, ONE
from stream_dedup.sketch.intrinsics import fill_bytes, prefetch
from stream_dedup.sketch.passage_layout import KEY_WORDS, head_of, key_at, key_count
from stream_dedup.sketch.workspace import Workspace

MOST_CARRIERS = 16
# Set beside a count in `work.passages.carriers` when the document's last version had the key.
_COUNTED = 0x80
# Shared keys at most this many words apart make one stretch.
_MOST_APART = 30
# A shared passage reaches about this far beyond its first and last keys, both ends together.
_OVERHANG = 3
# A stretch of fewer keys is a common phrase, and adds nothing to a share.
_LEAST_COVERING_KEYS = 3


@inlined
def begin(work: Workspace, keys: Words) -> None:
    """Call this first, for each arriving document."""
    fill_bytes(work.passages.carriers, key_count(keys), 0)
    work.passages.table_size = 0


@inlined
def note_carriers(work: Workspace, number: int, carriers: int) -> None:
    """Merge what one source knows of a key's carriers with what others have said."""
    known = signed(work.passages.carriers[number])
    most = max(known & ~_COUNTED, carriers & ~_COUNTED)
    work.passages.carriers[number] = most | (known | carriers) & _COUNTED


@inlined
def is_boilerplate(work: Workspace, number: int) -> bool:
    return signed(work.passages.carriers[number]) & ~_COUNTED > MOST_CARRIERS


@routine
def count_in(work: Workspace, keys: Words, is_copy: bool) -> None:
    """Store with each key how many carry it now. A copy or a new version is no further carrier."""
    head_of(keys).is_copy = is_copy
    for number in range(key_count(keys)):
        known = signed(work.passages.carriers[number])
        carriers = (known & ~_COUNTED) + (not is_copy and not known & _COUNTED)
        key_at(keys, number).carriers = min(max(carriers, 1), MOST_CARRIERS + 1)


@inlined
def _place_of(work: Workspace, key: Hash) -> Hash:
    """In the table of the arriving document's keys, whose cells are a key and its number plus 1."""
    cells, mask = work.passages.table, np.uint64(work.passages.table_size - 1)
    place = np.uint64(key) & mask
    while cells[place] and cells[place] >> HALF != key:
        place = (place + ONE) & mask
    return place


@inlined
def _number_of(work: Workspace, key: Hash) -> int:
    """Where the arriving document first has this key, or -1."""
    return signed(np.uint32(work.passages.table[_place_of(work, key)])) - 1


@routine
def _tabulate(work: Workspace, keys: Words) -> None:
    scratch = work.passages
    if scratch.table_size:
        return
    scratch.table_size = 64
    while scratch.table_size < 4 * key_count(keys):
        scratch.table_size *= 2
    fill_bytes(scratch.table, 8 * scratch.table_size, 0)
    for number in range(key_count(keys)):
        key = np.uint64(key_at(keys, number).hash)
        place = _place_of(work, key)
        if not scratch.table[place]:
            scratch.table[place] = key << HALF | np.uint64(number + 1)
        scratch.first[number] = np.uint32(scratch.table[place]) - 1


@routine
def recall_counts(work: Workspace, keys: Words, earlier: Words) -> None:
    """Take over the counts of the document's last version, whose keys are `earlier`."""
    _tabulate(work, keys)
    for at in range(key_count(earlier)):
        key = key_at(earlier, at)
        number = _number_of(work, np.uint64(key.hash))
        if number >= 0 and key.carriers:
            note_carriers(work, number, signed(key.carriers) | _COUNTED)
    for number in range(key_count(keys)):
        work.passages.carriers[number] = work.passages.carriers[work.passages.first[number]]


@inlined
def _tally(index: Index, slot: int, enough: int, count: int) -> int:
    """Count a shared key in the slot's `visited`, and list the slot when it reaches `enough`."""
    own = index.slots[slot]
    tally = max(signed(own.visited), enough - index.state[0].least_shared_keys) + 1
    if tally <= enough:
        own.visited = tally
    if tally == enough:
        index.candidates[count].slot = slot
    return int(count + (tally == enough))


@inlined
def _find_carriers(work: Workspace, index: Index, keys: Words) -> int:
    """Note each key's holder and carriers. Returns how many are held, and are no boilerplate."""
    cells, holders, held = index.passage_table, work.passages.holders, 0
    for number in range(key_count(keys)):
        holder = postings.holder_at(cells, postings.seek(cells, key_at(keys, number).hash))
        holders[number] = holder
        prefetch(index.postings, (holder - IS_RING) * (holder >= IS_RING))
    # Under a watch, only watched pages make a key boilerplate.
    counts_all = not index.state[0].watching
    for number in range(key_count(keys)):
        holder = signed(holders[number])
        if not holder:
            continue
        if holder & IS_RING:
            # The newest document is at one end of the ring, and has the highest count.
            first = index.postings[holder - IS_RING]
            for posting in (first, index.postings[first.previous]):
                note_carriers(work, number, posting.carriers * (posting.favoured | counts_all))
        else:
            note_carriers(work, number, holder & IS_FAVOURED != 0 or counts_all)
        held += not is_boilerplate(work, number)
    return held


@routine
def gather(work: Workspace, index: Index, keys: Words, watched: bool, matches: int) -> int:
    """After `matches` candidates, list the other documents that share enough keys.

    Returns how many candidates there are in all. Also notes each key's carriers.
    """
    state, count = index.state[0], matches
    if _find_carriers(work, index, keys) < state.least_shared_keys:
        return count
    enough = buckets.next_visit(index, state.least_shared_keys)
    for at in range(matches):
        if index.candidates[at].slot >= 0:
            index.slots[index.candidates[at].slot].visited = enough
    most_copies = buckets.unfavoured_limit(state, watched)
    for number in range(key_count(keys)):
        holder = signed(work.passages.holders[number])
        if not holder or is_boilerplate(work, number):
            continue
        if not holder & IS_RING:
            count = _tally(index, postings.lone_slot(holder), enough, count)
            continue
        first = holder - IS_RING
        for favoured in (True, False):
            start = at = first if favoured else signed(index.postings[first].previous)
            for _ in range(state.bucket_limit + MOST_CARRIERS if favoured else most_copies):
                posting = index.postings[at]
                if posting.favoured != favoured:
                    break
                count = _tally(index, signed(posting.slot), enough, count)
                at = signed(posting.next if favoured else posting.previous)
                if at == start:
                    break
    return count


@routine
def list_hits(work: Workspace, keys: Words, other: Words) -> int:
    """Put the keys shared with `other`, in its order, in the scratch space. Returns how many."""
    _tabulate(work, keys)
    scratch, hits, word = work.passages, 0, 0
    for at in range(key_count(other)):
        key = key_at(other, at)
        word += signed(key.gap)
        number = _number_of(work, np.uint64(key.hash))
        if number >= 0 and not is_boilerplate(work, number):
            scratch.hit_keys[hits], scratch.hit_words[hits] = number, word
            hits += 1
    return hits


@routine
def _stretches(work: Workspace, hits: int, least_keys: int) -> tuple[int, int]:
    """The words of the hits' longest stretch of enough distinct keys, and of all stretches."""
    scratch, longest, covered, start, distinct = work.passages, 0, 0, 0, 0
    scratch.mark += ONE
    for at in range(hits):
        distinct += scratch.marks[scratch.hit_keys[at]] != scratch.mark
        scratch.marks[scratch.hit_keys[at]] = scratch.mark
        word = signed(scratch.hit_words[at])
        if at + 1 == hits or signed(scratch.hit_words[at + 1]) - word > _MOST_APART:
            words = word - signed(scratch.hit_words[start]) + KEY_WORDS + _OVERHANG
            longest = max(longest, words if distinct >= least_keys else 0)
            covered += words if distinct >= min(least_keys, _LEAST_COVERING_KEYS) else 0
            start, distinct = at + 1, 0
            scratch.mark += ONE
    return longest, covered


@routine
def measure(
    work: Workspace, keys: Words, hits: int, other_words: int, least_keys: int, match: Candidate
) -> None:
    """From the hits in the scratch space, set a match's shares, and as its similarity its words.

    A passage must hold together in both documents, so the shorter of two longest stretches counts.
    """
    _tabulate(work, keys)
    scratch, before = work.passages, work.passages.mark
    theirs, covered = _stretches(work, hits, least_keys)
    match.similarity, match.share_of_match = 0, min(covered / max(other_words, 1), 1)
    if not theirs:
        return
    hits = word = 0
    for at in range(key_count(keys)):
        word += signed(key_at(keys, at).gap)
        scratch.hit_keys[hits], scratch.hit_words[hits] = scratch.first[at], word
        hits += scratch.marks[scratch.first[at]] > before
    ours, covered = _stretches(work, hits, least_keys)
    own_words = signed(head_of(keys).words)
    match.similarity = min(min(ours, theirs), min(own_words, other_words))
    match.share = min(covered / own_words, 1)

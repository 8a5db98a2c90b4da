"""The passage index: for each passage key, the live documents that have it.

A cell of the hash table holds a key, and either the one document that has it or a ring of
postings. As in `buckets`, a ring runs through its favoured documents from newest to oldest and
then through the copies, so that copies neither slow a lookup down nor crowd out their original.
"""

import numpy as np

from stream_dedup.index import table
from stream_dedup.index.arrays import NONE, Index, State, entry_of
from stream_dedup.index.entry import header
from stream_dedup.index.sections import passage_keys
from stream_dedup.index.sizing import PASSAGE_GROUP as GROUP
from stream_dedup.sketch.compiled import Hash, Words, inlined, kernel, routine, signed
from stream_dedup.sketch.hashing import HALF, ZERO
from stream_dedup.sketch.intrinsics import load_word, prefetch, store_word, view_words
from stream_dedup.sketch.passage_layout import MAX_KEYS, head_of, key_at, key_count
from stream_dedup.sketch.simd import cells_before

# The low half of a cell is IS_RING and a posting's number, or a slot plus one, with or without
# IS_FAVOURED. A document that stands in a cell has 1 for `carriers`.
IS_RING, IS_FAVOURED = 1 << 31, 1 << 30
# One document can start a ring for each of its keys.
POSTINGS_MARGIN = 2 * MAX_KEYS
_CELLS_AT_ONCE = 1 << 13


@inlined
def has_room(index: Index) -> bool:
    state = index.state[0]
    return bool(
        (state.passage_cells < state.passage_limit)
        & (state.posting_top + POSTINGS_MARGIN <= len(index.postings))
    )


@inlined
def _home(cells: Words, key: Hash) -> int:
    return table.home(len(cells), key) & -GROUP


@inlined
def seek(cells: Words, key: Hash) -> int:
    """The place of the key's cell, or of the free one that it would take."""
    place = _home(cells, key)
    while True:
        passed = signed(cells_before(cells, place, key))
        if passed < GROUP:
            return place + passed
        place = place + GROUP if place + GROUP < len(cells) else 0


@inlined
def holder_at(cells: Words, place: int) -> int:
    """The low half of a cell, which is 0 if it is free."""
    return signed(np.uint32(load_word(cells, place)))


@inlined
def lone_slot(holder: int) -> int:
    return (holder & (IS_FAVOURED - 1)) - 1


@inlined
def prefetch_keys(index: Index, keys: Words) -> None:
    cells = index.passage_table
    for number in range(min(key_count(keys), 256)):
        prefetch(cells, _home(cells, key_at(keys, number).hash))


@inlined
def _put(cells: Words, place: int, key: Hash, holder: int) -> None:
    store_word(cells, place, np.uint64(key) << HALF | np.uint64(holder))


@inlined
def _is_favoured(state: State, entry: Words, keys: Words) -> bool:
    if state.watching:
        return bool(header(entry).watched_site_hash != 0)
    return not head_of(keys).is_copy


@inlined
def _new_posting(index: Index, slot: int, carriers: int, favoured: bool) -> int:
    """Make a ring of one, and return its number."""
    state = index.state[0]
    number = signed(state.free_posting)
    if number == NONE:
        number = state.posting_top
        state.posting_top += 1
    else:
        state.free_posting = index.postings[number].sibling
    posting, own = index.postings[number], index.slots[slot]
    posting.slot, posting.carriers, posting.favoured = slot, carriers, favoured
    posting.next = posting.previous = number
    posting.sibling, own.postings = own.postings, number
    return number


@routine
def post(index: Index, slot: int) -> None:
    """Add the keys of the newest document."""
    state, cells, postings = index.state[0], index.passage_table, index.postings
    entry = entry_of(index, slot)
    keys = passage_keys(entry)
    if not len(keys):
        return
    prefetch_keys(index, keys)
    favoured = _is_favoured(state, entry, keys)
    state.most_passage_keys = max(state.most_passage_keys, key_count(keys))
    for number in range(key_count(keys)):
        key = key_at(keys, number)
        place = seek(cells, key.hash)
        holder = holder_at(cells, place)
        if not holder:
            state.passage_cells += 1
            if key.carriers > 1:
                holder = IS_RING | _new_posting(index, slot, signed(key.carriers), favoured)
            _put(cells, place, key.hash, holder or (IS_FAVOURED * favoured | slot + 1))
            continue
        if holder & IS_RING:
            first = holder - IS_RING
        elif lone_slot(holder) == slot:
            continue
        else:
            first = _new_posting(index, lone_slot(holder), 1, holder & IS_FAVOURED != 0)
        last = signed(postings[first].previous)
        if slot in (postings[first].slot, postings[last].slot):  # it has the key twice
            continue
        new = _new_posting(index, slot, signed(key.carriers), favoured)
        postings[new].next, postings[new].previous = first, last
        postings[first].previous = postings[last].next = new
        _put(cells, place, key.hash, IS_RING | (new if favoured else first))


@routine
def withdraw(index: Index, slot: int) -> None:
    """Remove a posted document's keys."""
    state, cells, postings = index.state[0], index.passage_table, index.postings
    keys = passage_keys(entry_of(index, slot))
    prefetch_keys(index, keys)
    for number in range(key_count(keys)):
        key = key_at(keys, number).hash
        place = seek(cells, key)
        holder = holder_at(cells, place)
        if holder & IS_RING:
            first = postings[holder - IS_RING]
            if first.slot != slot:
                continue
            if first.next != holder - IS_RING:
                _put(cells, place, key, IS_RING | signed(first.next))
                continue
        elif lone_slot(holder) != slot:
            continue
        table.erase(cells, len(cells), place, GROUP)
        state.passage_cells -= 1
    own = index.slots[slot]
    while own.postings != NONE:
        number = signed(own.postings)
        posting = postings[number]
        postings[posting.next].previous = posting.previous
        postings[posting.previous].next = posting.next
        own.postings, posting.sibling = posting.sibling, state.free_posting
        state.free_posting = number


@kernel
def _put_back(taken: Words, cells: Words) -> None:
    used = 0
    for cell in taken:
        store_word(taken, used, cell)
        used += cell != ZERO
    for cell in view_words(taken, 0, used):
        store_word(cells, seek(cells, cell >> HALF), cell)


def spread(cells: Words, old_width: int) -> None:
    """Move the cells of a table that has just grown to their new places, last first.

    No key's home moves down. So a part that starts after a free cell lands on no earlier part.
    """
    end = old_width
    while end:
        start = end - _CELLS_AT_ONCE if end > 2 * _CELLS_AT_ONCE else 0
        while start and cells[start - 1]:
            start -= 1
        taken = cells[start:end].copy()
        cells[start:end] = 0
        _put_back(taken, cells)
        end = start

"""Live documents: found by id or Kafka key, and queued from least to most recently written."""

import numpy as np

from stream_dedup.index import arena, buckets, postings, sections, table
from stream_dedup.index.arrays import NONE, Index, entry_of, id_row, key_row
from stream_dedup.index.banding import keys_of
from stream_dedup.index.clock import ON_TIME
from stream_dedup.index.entry import (
    MAX_ENTRY_WORDS,
    OPEN,
    has_id,
    header,
    id_of,
    is_matchable,
    lane_of,
    name_bytes,
)
from stream_dedup.sketch.compiled import Array, Bytes, Hash, Words, inlined, routine, view
from stream_dedup.sketch.hashing import ZERO
from stream_dedup.sketch.intrinsics import copy_bytes, view_keys, view_words
from stream_dedup.sketch.workspace import Workspace

# The largest entry, rounded up to its size class.
ARENA_MARGIN = MAX_ENTRY_WORDS * 17 // 16 + 1


@inlined
def has_room(index: Index) -> bool:
    """Whether any one entry can be added. Kernels stop when not, and Python grows the arrays."""
    state = index.state[0]
    return bool(
        (state.live < state.table_limit)
        & (state.slot_top < len(index.slots))
        & (state.arena_top + ARENA_MARGIN <= len(index.arena))
        & ((state.link_top + state.rings + 1) * state.rings <= len(index.links))
        & ((not state.has_passages) | postings.has_room(index))
    )


@view
def scratch_keys(index: Index) -> Array:
    return view_keys(index.state[0].keys, 0, index.state[0].rings + 1)


@inlined
def _place_of_id(index: Index, name: Bytes, id_hash: Hash) -> int:
    row = id_row(index.state[0])
    place = table.seek(index, row, id_hash)
    while table.slot_in(index, place) != NONE:
        if has_id(entry_of(index, table.slot_in(index, place)), name):
            break
        place = table.seek_after(index, row, id_hash, place)
    return place


@inlined
def find(index: Index, name: Bytes, id_hash: Hash) -> int:
    """The slot of the document with this id, or NONE."""
    return table.slot_in(index, _place_of_id(index, name, id_hash))


@routine
def _place_of_key(index: Index, key_hash: Hash) -> int:
    row, short = key_row(index.state[0]), np.uint32(key_hash)
    place = table.seek(index, row, short)
    while table.slot_in(index, place) != NONE:
        if sections.key_hash(entry_of(index, table.slot_in(index, place))) == key_hash:
            break
        place = table.seek_after(index, row, short, place)
    return place


@inlined
def find_by_key(index: Index, key_hash: Hash) -> int:
    """The slot of the document that a Kafka key last wrote, or NONE."""
    return table.slot_in(index, _place_of_key(index, key_hash))


@routine
def release_key(index: Index, key_hash: Hash) -> None:
    """Make a Kafka key refer to no document."""
    place = _place_of_key(index, key_hash)
    slot = table.slot_in(index, place)
    if slot != NONE:
        table.erase(index.table, index.state[0].table_width, place, 1)
        entry = entry_of(index, slot)
        entry[sections.find(entry, sections.KAFKA_KEY)] = ZERO
        index.changed[slot] = True


@inlined
def write_entry(index: Index, slot: int, source: Array, start: int, words: int, spare: int) -> None:
    """Copy an entry into the arena, with `spare` words after it."""
    at = arena.allocate(index, words + spare)
    copy_bytes(index.arena, at, source, start, 8 * words)
    index.slots[slot].at = at


@inlined
def free_entry(index: Index, slot: int) -> None:
    arena.free(index, index.slots[slot].at, len(entry_of(index, slot)))
    index.slots[slot].at = 0


@inlined
def free_slot(index: Index, slot: int) -> None:
    index.slots[slot].newer, index.state[0].free_slot = index.state[0].free_slot, slot


@inlined
def _enqueue(index: Index, slot: int, lane: int) -> None:
    state, own = index.state[0], index.slots[slot]
    own.older, own.newer = state.newest[lane], NONE
    if own.older == NONE:
        state.oldest[lane] = slot
    else:
        index.slots[own.older].newer = slot
    state.newest[lane] = slot
    state.queued += 1


@inlined
def _dequeue(index: Index, slot: int, lane: int) -> None:
    state, own = index.state[0], index.slots[slot]
    if own.older == NONE:
        state.oldest[lane] = own.newer
    else:
        index.slots[own.older].newer = own.newer
    if own.newer == NONE:
        state.newest[lane] = own.older
    else:
        index.slots[own.newer].older = own.older
    state.queued -= 1


@inlined
def make_findable(index: Index, slot: int, keys: Array) -> None:
    """Put the newest matchable document in its buckets, after `locate`, and post its passages."""
    buckets.join(index, slot, keys)
    if index.state[0].has_passages:
        postings.post(index, slot)


@inlined
def enlist(index: Index, slot: int, keys: Array) -> None:
    """Make a written entry live, as the newest. If it is matchable, `locate` comes first."""
    state, entry = index.state[0], entry_of(index, slot)
    id_hash, key_hash = keys[id_row(state)], sections.key_hash(entry)
    table.put(index, _place_of_id(index, id_of(entry), id_hash), id_hash, slot)
    if key_hash:
        release_key(index, key_hash)
        table.put(index, _place_of_key(index, key_hash), np.uint32(key_hash), slot)
        state.has_keys = True
    state.live += 1
    state.unfinished += header(entry).flags & OPEN != 0
    state.longest_names = max(state.longest_names, name_bytes(entry))
    index.slots[slot].links = index.slots[slot].postings = NONE
    if not header(entry).watched_site_hash:
        _enqueue(index, slot, lane_of(header(entry)))
    if is_matchable(entry):
        make_findable(index, slot, keys)


@routine
def insert(index: Index, entry: Words, keys: Array, key_hash: Hash, lane_stamp: float) -> int:
    """Store and `enlist` an entry whose id is not live, with its sections. Returns its slot."""
    state = index.state[0]
    slot = state.free_slot
    if slot == NONE:
        slot = state.slot_top
        state.slot_top += 1
    else:
        state.free_slot = index.slots[slot].newer
    off_time = lane_of(header(entry)) != ON_TIME
    spare = 2 * (key_hash != ZERO) + 2 * off_time
    write_entry(index, slot, entry, 0, len(entry), spare)
    room = view_words(index.arena, index.slots[slot].at, len(entry) + spare)
    if key_hash:
        sections.add_word(room, sections.KAFKA_KEY, key_hash)
    if off_time:
        sections.add_word(room, sections.LANE_STAMP, np.float64(lane_stamp).view(np.uint64))
    index.changed[slot] = True
    enlist(index, slot, keys)
    return int(slot)


@routine
def remove(work: Workspace, index: Index, slot: int) -> None:
    """Free all that a document held."""
    state, entry = index.state[0], entry_of(index, slot)
    keys = view_keys(state.old_keys, 0, state.rings + 1)
    keys_of(work, state.rows, entry, keys)
    table.prefetch_keys(index, keys)
    if is_matchable(entry):
        buckets.leave(index, slot, keys)
        if state.has_passages:
            postings.withdraw(index, slot)
    place = _place_of_id(index, id_of(entry), keys[id_row(state)])
    if table.slot_in(index, place) == slot:  # or under `keeps_replaced` another has its id
        table.erase(index.table, state.table_width, place, 1)
    if sections.key_hash(entry):
        release_key(index, sections.key_hash(entry))
    if not header(entry).watched_site_hash:
        _dequeue(index, slot, lane_of(header(entry)))
    state.live -= 1
    state.unfinished -= header(entry).flags & OPEN != 0
    free_entry(index, slot)
    free_slot(index, slot)
    index.changed[slot] = True

"""Live documents: found by id, and queued from least to most recently written."""

from stream_dedup.index import arena, buckets, table
from stream_dedup.index.arrays import NONE, Index, entry_of
from stream_dedup.index.banding import keys_of
from stream_dedup.index.entry import MAX_ENTRY_WORDS, header, is_matchable, name_bytes, same_id
from stream_dedup.sketch.compiled import Array, Hash, Struct, Words, inlined, routine, view
from stream_dedup.sketch.intrinsics import copy_bytes, view_keys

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
        & ((state.link_top + state.bands + 1) * state.bands <= len(index.links))
    )


@view
def scratch_keys(index: Index) -> Array:
    return view_keys(index.state[0].keys, 0, index.state[0].bands + 1)


@inlined
def _place_of_id(index: Index, entry: Words, key: Hash) -> int:
    state = index.state[0]
    place = table.seek(index, state.bands, key)
    while table.slot_in(index, place) != NONE:
        if same_id(entry_of(index, table.slot_in(index, place)), entry):
            break
        place = table.seek_from(
            index, state.bands, key, place + 1 - state.bands * state.table_width
        )
    return place


@inlined
def find(index: Index, entry: Words, key: Hash) -> int:
    """The slot of the live document with this entry's id, or NONE."""
    return table.slot_in(index, _place_of_id(index, entry, key))


@inlined
def write_entry(index: Index, slot: int, source: Array, start: int, words: int) -> None:
    at = arena.allocate(index, words)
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
def enlist(index: Index, slot: int, keys: Array) -> None:
    """Make a written entry live, as the newest. If it is matchable, `locate` comes first."""
    state, entry, own = index.state[0], entry_of(index, slot), index.slots[slot]
    table.put(index, _place_of_id(index, entry, keys[state.bands]), keys[state.bands], slot)
    state.live += 1
    state.longest_names = max(state.longest_names, name_bytes(entry))
    own.links = NONE
    if not header(entry).watch:
        own.older, own.newer = state.newest, NONE
        if state.newest == NONE:
            state.oldest = slot
        else:
            index.slots[state.newest].newer = slot
        state.newest = slot
        state.queued += 1
    if is_matchable(entry):
        buckets.join(index, slot, keys)


@routine
def insert(index: Index, entry: Words, keys: Array) -> int:
    """Store and `enlist` an entry whose id is not live. Gives its slot."""
    state = index.state[0]
    slot = state.free_slot
    if slot == NONE:
        slot = state.slot_top
        state.slot_top += 1
    else:
        state.free_slot = index.slots[slot].newer
    write_entry(index, slot, entry, 0, len(entry))
    index.changed[slot] = True
    enlist(index, slot, keys)
    return int(slot)


@routine
def remove(work: Struct, index: Index, slot: int) -> None:
    """Free all that a document held."""
    state, entry, own = index.state[0], entry_of(index, slot), index.slots[slot]
    keys = view_keys(state.old_keys, 0, state.bands + 1)
    keys_of(work, state.rows, entry, keys)
    table.prefetch_keys(index, keys)
    if is_matchable(entry):
        buckets.leave(index, slot, keys)
    table.erase(index.table, state.table_width, _place_of_id(index, entry, keys[state.bands]))
    if not header(entry).watch:
        if own.older == NONE:
            state.oldest = own.newer
        else:
            index.slots[own.older].newer = own.newer
        if own.newer == NONE:
            state.newest = own.older
        else:
            index.slots[own.newer].older = own.older
        state.queued -= 1
    state.live -= 1
    free_entry(index, slot)
    free_slot(index, slot)
    index.changed[slot] = True

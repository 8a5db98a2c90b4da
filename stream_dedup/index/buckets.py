"""Buckets: the documents that share a key, as a ring that the table points into.

A ring runs through its favoured documents (kept ones, or under a watch the watched ones) from
newest to oldest, and then through the others from oldest to newest. A lookup walks a bounded way
in each direction. So copies neither slow it down nor crowd out their original, and what it finds
depends on the live documents alone, never on the index's history.
"""

from stream_dedup.index import table
from stream_dedup.index.arrays import NONE, Index, State, entry_of
from stream_dedup.index.entry import KEPT, header
from stream_dedup.sketch.compiled import Array, Struct, inlined, routine, signed

# How far a watched page's lookup walks into a crowded bucket, if the bucket limit is lower.
WATCHED_LIMIT = 1_024


@inlined
def _is_favoured(index: Index, slot: int) -> bool:
    head = header(entry_of(index, slot))
    return bool(head.watched_site_hash != 0 if index.state[0].watching else head.flags & KEPT != 0)


@inlined
def _link(index: Index, slot: int, ring: int) -> Struct:
    return index.links[index.slots[slot].links * index.state[0].rings + ring]


@inlined
def _give_links(index: Index, slot: int) -> None:
    """Most documents share no bucket, and never need these."""
    state = index.state[0]
    if index.slots[slot].links != NONE:
        return
    if state.free_link != NONE:
        index.slots[slot].links = state.free_link
        state.free_link = _link(index, slot, 0).next
    else:
        index.slots[slot].links = state.link_top
        state.link_top += 1
    for ring in range(state.rings):
        link = _link(index, slot, ring)
        link.next = link.previous = slot


@inlined
def locate(index: Index, keys: Array) -> bool:
    """Find each bucket's place in the table. Returns whether any bucket has a document."""
    state, shared = index.state[0], False
    for ring in range(state.rings):
        place = table.seek(index, ring, keys[ring])
        state.places[ring] = place
        shared |= table.slot_in(index, place) != NONE
    return shared


@inlined
def join(index: Index, slot: int, keys: Array) -> None:
    """Add the newest document at the places that `locate` found."""
    state = index.state[0]
    for ring in range(state.rings):
        place = state.places[ring]
        first = table.slot_in(index, place)
        if first != NONE:
            _give_links(index, first)
            _give_links(index, slot)
            last = _link(index, first, ring).previous
            _link(index, slot, ring).next, _link(index, slot, ring).previous = first, last
            _link(index, first, ring).previous = _link(index, last, ring).next = slot
        if first == NONE or _is_favoured(index, slot):
            table.put(index, place, keys[ring], slot)


@routine
def leave(index: Index, slot: int, keys: Array) -> None:
    state, linked = index.state[0], index.slots[slot].links != NONE
    for ring in range(state.rings):
        place = table.seek(index, ring, keys[ring])
        if not linked or _link(index, slot, ring).next == slot:
            table.erase(index.table, state.table_width, place, 1)
            continue
        link = _link(index, slot, ring)
        _link(index, link.next, ring).previous = link.previous
        _link(index, link.previous, ring).next = link.next
        if table.slot_in(index, place) == slot:
            table.put(index, place, keys[ring], link.next)
    if linked:
        _link(index, slot, 0).next = state.free_link
        state.free_link, index.slots[slot].links = index.slots[slot].links, NONE


@inlined
def _walk(index: Index, ring: int, start: int, favoured: bool, limit: int, count: int) -> int:
    """Add a ring's favoured documents, or its others, to `count` candidates. Returns the sum."""
    state, slot = index.state[0], start
    for step in range(limit + 1):
        if _is_favoured(index, slot) != favoured:
            break
        if step == limit:
            state.capped |= ring < state.rings - 1
            break
        if index.slots[slot].visited != state.visit:
            index.slots[slot].visited = state.visit
            index.candidates[count].slot = slot
            count += 1
        if index.slots[slot].links == NONE:
            break
        link = _link(index, slot, ring)
        slot = link.next if favoured else link.previous
        if slot == start:
            break
    return count


@inlined
def unfavoured_limit(state: State, watched: bool) -> int:
    """How many of a ring's unfavoured documents a lookup reads."""
    if not state.watching:
        return int(state.bucket_limit)
    # Only pairs with a watched side count, and a watched page may come after all its copies.
    return int(max(state.bucket_limit, WATCHED_LIMIT)) if watched else 0


@inlined
def next_visit(index: Index, steps: int) -> int:
    """Move `state.visit` so many steps past every slot's `visited`, and return it."""
    state = index.state[0]
    if signed(state.visit) + steps > 0xFFFFFFFF:
        state.visit = 0
        for slot in range(state.slot_top):
            index.slots[slot].visited = 0
    state.visit += steps
    return signed(state.visit)


@routine
def gather(index: Index, watched: bool) -> int:
    """List in `index.candidates`, once each, the documents at the places that `locate` found.

    Returns their number. `state.capped` says whether a band's bucket had more than were read.
    """
    state, count = index.state[0], 0
    others = unfavoured_limit(state, watched)
    state.capped = False
    next_visit(index, 1)
    for ring in range(state.rings):
        first = table.slot_in(index, state.places[ring])
        if first == NONE:
            continue
        count = _walk(index, ring, first, True, state.bucket_limit, count)
        if others:
            last = first if index.slots[first].links == NONE else _link(index, first, ring).previous
            count = _walk(index, ring, last, False, others, count)
    state.capped_buckets += state.capped
    return count

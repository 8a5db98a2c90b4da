"""Slots to stored bytes and back.

Packed slots are a run of words: a slot's number above its entry's length, then the entry. A length
of 0 says that the slot is free. Replaying them in order gives the entries; tables, rings and the
queue are rebuilt from those.
"""

from collections.abc import Callable

import numpy as np

from stream_dedup.index import buckets, documents, table
from stream_dedup.index.arrays import NONE, Index, entry_of
from stream_dedup.index.banding import keys_of
from stream_dedup.index.entry import (
    HEADER_WORDS,
    MAX_ENTRY_WORDS,
    header,
    header_at,
    is_matchable,
    url_of,
)
from stream_dedup.index.store import Store
from stream_dedup.sketch.compiled import Array, Bytes, Words, kernel, signed
from stream_dedup.sketch.intrinsics import copy_bytes, load_word

# Half a mebibyte, which is more than the largest entry.
PACK_WORDS = 1 << 16
_MALFORMED = -1


@kernel
def _pack(index: Index, slots: Array, out: Words) -> tuple[int, int]:
    size = 0
    for done, slot in enumerate(slots):
        words = len(entry_of(index, slot)) if index.slots[slot].at else 0
        if size + 1 + words > len(out):
            return done, size
        out[size] = slot << 32 | words
        copy_bytes(out, size + 1, index.arena, index.slots[slot].at, 8 * words)
        size += 1 + words
    return len(slots), size


def pack(store: Store, slots: Array) -> tuple[int, memoryview]:
    """As many of the slots as fit in one pack, and how many that is."""
    out = np.empty(PACK_WORDS, np.uint64)
    done, size = _pack(store.index, slots, out)
    return done, out[:size].data.cast("B")


@kernel
def _unpack(index: Index, packed: Bytes, at: int, partition: int) -> tuple[int, int]:
    """Gives where it stopped, and the slot that it had no room for."""
    state = index.state[0]
    while at + 8 <= len(packed):
        label = signed(load_word(packed, at))
        slot, words = label >> 32, label & 0xFFFFFFFF
        if (
            slot < 0
            or 0 < words < HEADER_WORDS
            or words > min(MAX_ENTRY_WORDS, (len(packed) - at - 8) // 8)
        ):
            break
        if slot >= len(index.slots) or not documents.has_room(index):
            return at, slot
        if index.slots[slot].at:
            documents.free_entry(index, slot)
        if words and partition in (NONE, signed(header_at(packed, at + 8).partition)):
            documents.write_entry(index, slot, packed, at + 8, words)
        state.slot_top = max(state.slot_top, slot + 1)
        at += 8 * (1 + words)
    return (at if at == len(packed) else _MALFORMED), 0


def unpack(store: Store, packed: memoryview, partition: int | None) -> None:
    """Replay a pack into a store that `rebuild` has yet to finish."""
    data = np.frombuffer(packed.toreadonly(), np.uint8)
    wanted = NONE if partition is None else partition
    at, slot = _unpack(store.index, data, 0, wanted)
    while at != len(data):
        if at == _MALFORMED:
            raise ValueError("an entry runs past the end")
        store.make_room(slots=slot + 1)
        at, slot = _unpack(store.index, data, at, wanted)


@kernel
def _enlist(workspace: Array, index: Index, slots: Array, done: int) -> int:
    work, state, keys = workspace[0], index.state[0], documents.scratch_keys(index)
    while done < len(slots) and documents.has_room(index):
        entry = entry_of(index, slots[done])
        keys_of(work, state.rows, entry, keys)
        table.prefetch_keys(index, keys)
        # Without transactions, a crash can store a document's new slot and not free its old one.
        stale = documents.find(index, entry, keys[state.bands])
        if stale != NONE:
            documents.remove(work, index, stale)
        if is_matchable(entry):
            buckets.locate(index, keys)
        documents.enlist(index, slots[done], keys)
        done += 1
    return done


@kernel
def _prepare(index: Index, slots: Array, orders: Array, watches: Array) -> None:
    for slot in range(index.state[0].slot_top - 1, -1, -1):
        if not index.slots[slot].at:
            documents.free_slot(index, slot)
    for at, slot in enumerate(slots):
        head = header(entry_of(index, slot))
        orders[at], head.watch = head.order, watches[at]


@kernel
def _url_span(index: Index, slot: int) -> tuple[int, int]:
    entry = entry_of(index, slot)
    start = 8 * (index.slots[slot].at + HEADER_WORDS) + signed(header(entry).id_bytes)
    return start, start + len(url_of(entry))


def rebuild(workspace: Array, store: Store, watch_mark: Callable[[str], int] | None) -> None:
    """Make the unpacked entries live, in the order they were written."""
    slots = store.live_slots()
    orders, watches = np.empty(len(slots), np.int64), np.zeros(len(slots), np.uint32)
    if watch_mark:
        # The watched sites may have changed since the entries were stored.
        with store.index.arena.data.cast("B") as data:
            for at, slot in enumerate(slots.tolist()):
                start, end = _url_span(store.index, slot)
                watches[at] = watch_mark(str(data[start:end], "utf-8"))
    _prepare(store.index, slots, orders, watches)
    slots, done = slots[np.argsort(orders)], 0
    while done < len(slots):
        store.make_room(documents=len(slots) + 1)
        done = _enlist(workspace, store.index, slots, done)

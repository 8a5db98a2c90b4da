"""Slots to stored bytes and back.

Packed slots are a run of words: a slot's number above its entry's length, then the entry. A length
of 0 says that the slot is free. Replaying them in order gives the entries; tables, rings and the
queue are rebuilt from those.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from stream_dedup.index import buckets, documents, table
from stream_dedup.index.arrays import NONE, Index, entry_of
from stream_dedup.index.banding import keys_of
from stream_dedup.index.entry import (
    HEADER_WORDS,
    MAX_ENTRY_WORDS,
    entry_at,
    header,
    header_at,
    is_matchable,
    url_of,
)
from stream_dedup.index.store import Store
from stream_dedup.settings import Settings
from stream_dedup.sketch.compiled import Array, Bytes, Words, kernel, signed
from stream_dedup.sketch.intrinsics import copy_bytes, load_word
from stream_dedup.sketch.workspace import new_workspace

# Half a mebibyte, which is more than the largest entry.
PACK_WORDS = 1 << 16
_MALFORMED = -1
_BLOCK = 4_096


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
def _fill_keys(workspace: Array, arena: Words, starts: Array, rows: int, keys: Array) -> None:
    for at, start in enumerate(starts):
        keys_of(workspace[0], rows, entry_at(arena, start), keys[at])


@kernel
def _enlist(workspace: Array, index: Index, slots: Array, keys: Array, done: int) -> int:
    while done < len(slots) and documents.has_room(index):
        table.prefetch_keys(index, keys[min(done + table.LOOKAHEAD, len(slots) - 1)])
        entry, own_keys = entry_of(index, slots[done]), keys[done]
        # Without transactions, a crash can store a document's new slot and not free its old one.
        stale = documents.find(index, entry, own_keys[index.state[0].bands])
        if stale != NONE:
            documents.remove(workspace[0], index, stale)
        if is_matchable(entry):
            buckets.locate(index, own_keys)
        documents.enlist(index, slots[done], own_keys)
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


def rebuild(settings: Settings, store: Store, watch_mark: Callable[[str], int] | None) -> None:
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
    store.make_room(documents=len(slots) + 1)
    _enlist_all(settings, store, slots[np.argsort(orders, kind="stable")])


def _enlist_all(settings: Settings, store: Store, slots: Array) -> None:
    """A second thread works out each block's keys while the block before it is enlisted."""
    bands, rows = settings.banding
    ours, theirs = new_workspace(settings), new_workspace(settings)
    arena, starts = store.index.arena, store.index.slots["at"][slots]

    def keys_from(first: int) -> Array:
        block = starts[first : first + _BLOCK]
        keys = np.empty((len(block), bands + 1), np.uint32)
        _fill_keys(theirs, arena, block, rows, keys)
        return keys

    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(keys_from, 0)
        for first in range(0, len(slots), _BLOCK):
            keys, coming = coming.result(), pool.submit(keys_from, first + _BLOCK)
            block, done = slots[first : first + _BLOCK], 0
            while (done := _enlist(ours, store.index, block, keys, done)) < len(block):
                store.make_room()

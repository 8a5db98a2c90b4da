"""Slots to stored bytes and back.

Packed slots are a run of words: a slot's number above its entry's length, then the entry. A length
of 0 says that the slot is free. Replaying them in order gives the entries; tables, rings and the
queue are rebuilt from those.
"""

from collections.abc import Iterator

import numpy as np

from stream_dedup.index import documents
from stream_dedup.index.arrays import NONE, Index, entry_of
from stream_dedup.index.entry import HEADER_WORDS, MAX_ENTRY_WORDS, header_at
from stream_dedup.index.store import Store
from stream_dedup.sketch.compiled import Array, Bytes, Words, kernel, signed
from stream_dedup.sketch.intrinsics import copy_bytes, load_word

# A pack is at most half a mebibyte, or one entry that is larger.
PACK_WORDS = 1 << 16
_MALFORMED = -1


@kernel
def _pack(index: Index, slots: Array, out: Words) -> tuple[int, int]:
    size = 0
    for done, slot in enumerate(slots):
        words = len(entry_of(index, slot)) if index.slots[slot].at else 0
        if size and size + 1 + words > PACK_WORDS:
            return done, size
        out[size] = slot << 32 | words
        copy_bytes(out, size + 1, index.arena, index.slots[slot].at, 8 * words)
        size += 1 + words
    return len(slots), size


@kernel
def _list_entries(packed: Words, starts: Array) -> int:
    at = count = 0
    while at < len(packed):
        words = signed(packed[at]) & 0xFFFFFFFF
        if words >= HEADER_WORDS and at + words < len(packed):
            starts[count] = at + 1
            count += 1
        at += 1 + words
    return count


def entry_starts(packed: Words) -> Array:
    """Where each entry of a pack starts."""
    starts = np.empty(len(packed) // HEADER_WORDS, np.int64)
    return starts[: _list_entries(packed, starts)]


def renumber(packed: Words, first: int = 0) -> memoryview:
    """Give the entries of several stores' packs slots of their own, from `first` on, in place."""
    labels = entry_starts(packed) - 1
    slots = np.arange(first, first + len(labels), dtype=np.uint64)
    packed[labels] = packed[labels] & 0xFFFFFFFF | slots << 32
    return memoryview(packed.view(np.uint8))


def pack_all(store: Store, slots: Array) -> Iterator[memoryview]:
    """The slots in as many packs as they need."""
    while len(slots):
        done, packed = pack(store, slots)
        yield packed
        slots = slots[done:]


def pack(store: Store, slots: Array) -> tuple[int, memoryview]:
    """As many of the slots as fit in one pack, and how many that is."""
    out = np.empty(max(PACK_WORDS, 1 + MAX_ENTRY_WORDS), np.uint64)
    done, size = _pack(store.index, slots, out)
    return done, out[:size].data.cast("B")


@kernel
def _unpack(index: Index, packed: Bytes, at: int, partition: int) -> tuple[int, int]:
    """Returns where it stopped, and the slot that it had no room for."""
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
        if words and partition in (NONE, signed(header_at(packed, at + 8).source)):
            documents.write_entry(index, slot, packed, at + 8, words, 0)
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

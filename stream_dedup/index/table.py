"""Hash tables from a 32-bit key to a slot, side by side in one array, with linear probing.

A cell holds the key above the slot number plus one, and is 0 when free.
"""

import numpy as np

from stream_dedup.index.arrays import Index
from stream_dedup.sketch.compiled import Array, Hash, Words, inlined, kernel, routine, signed
from stream_dedup.sketch.hashing import HALF, ZERO
from stream_dedup.sketch.intrinsics import (
    fill_bytes,
    load_word,
    prefetch,
    store_word,
    view_words,
)

# How many documents ahead a batch asks for the table's cache lines.
LOOKAHEAD = 4


@inlined
def home(width: int, key: Hash) -> int:
    return signed((np.uint64(key) * np.uint64(width)) >> HALF)


@inlined
def slot_in(index: Index, place: int) -> int:
    """NONE for a free cell."""
    return signed(np.uint32(load_word(index.table, place))) - 1


@inlined
def put(index: Index, place: int, key: Hash, slot: int) -> None:
    store_word(index.table, place, np.uint64(key) << HALF | np.uint64(slot + 1))


@inlined
def _seek_from(index: Index, row: int, key: Hash, offset: int) -> int:
    """The place of the next cell that is free or has this key."""
    width = index.state[0].table_width
    while True:
        if offset == width:
            offset = 0
        cell = load_word(index.table, row * width + offset)
        if (cell == ZERO) | (cell >> HALF == np.uint64(key)):
            return int(row * width + offset)
        offset += 1


@inlined
def seek(index: Index, row: int, key: Hash) -> int:
    return _seek_from(index, row, key, home(index.state[0].table_width, key))


@inlined
def seek_after(index: Index, row: int, key: Hash, place: int) -> int:
    """Seek on, past a cell that had the key but belongs to another document."""
    return _seek_from(index, row, key, place + 1 - row * index.state[0].table_width)


@inlined
def prefetch_keys(index: Index, keys: Array) -> None:
    """Start all of a document's cache misses at once."""
    width = index.state[0].table_width
    for row in range(len(keys)):
        prefetch(index.table, row * width + home(width, keys[row]))


@routine
def erase(table: Words, width: int, place: int, group: int) -> None:
    """Free a cell by moving later ones back, so that no tombstones pile up.

    Seeks in this table start at a multiple of `group`, a power of two.
    """
    start = place - place % width
    hole = at = place - start
    while True:
        at = at + 1 if at + 1 < width else 0
        cell = load_word(table, start + at)
        if cell == ZERO:
            store_word(table, start + hole, 0)
            return
        wanted = home(width, cell >> HALF) & -group
        if (not hole < wanted <= at) if hole < at else (at < wanted <= hole):
            store_word(table, start + hole, cell)
            hole = at


@kernel
def widen(table: Words, rows: int, width: int, new_width: int, spare: Words) -> None:
    """Spread the tables out in place, last first. `spare` holds one table at a time."""
    for row in range(rows - 1, -1, -1):
        used = 0
        for cell in view_words(table, row * width, width):
            store_word(spare, used, cell)
            used += cell != ZERO
        target = view_words(table, row * new_width, new_width)
        fill_bytes(target, 8 * new_width, 0)
        for cell in view_words(spare, 0, used):
            at = home(new_width, cell >> HALF)
            while load_word(target, at) != ZERO:
                at = at + 1 if at + 1 < new_width else 0
            store_word(target, at, cell)

"""Room for entries. A freed block waits in a list, by size, for the next entry that fits it."""

import numpy as np

from stream_dedup.index.arrays import Index, entry_of
from stream_dedup.sketch.compiled import Array, inlined, kernel
from stream_dedup.sketch.intrinsics import copy_bytes, fill_bytes

# Word 0 is never handed out, so that 0 can mean "nowhere".
FIRST_WORD = 1
_EXACT_SIZES = 128


@inlined
def _size_class(words: int) -> tuple[int, int]:
    """The class and its block size. Large blocks round up by at most a sixteenth."""
    step = 0
    while (words - 1) >> step >= (32 if step else _EXACT_SIZES):
        step += 1
    count = ((words - 1) >> step) + 1
    return (_EXACT_SIZES + 16 * (step - 3) + count - 16 if step else count), count << step


@inlined
def allocate(index: Index, words: int) -> int:
    state = index.state[0]
    size_class, size = _size_class(words)
    state.live_words += size
    at = int(state.free_blocks[size_class])
    if at:
        state.free_blocks[size_class] = index.arena[at]
        return at
    state.arena_top += size
    return int(state.arena_top - size)


@inlined
def free(index: Index, at: int, words: int) -> None:
    state = index.state[0]
    size_class, size = _size_class(words)
    state.live_words -= size
    index.arena[at] = np.uint64(state.free_blocks[size_class])
    state.free_blocks[size_class] = at


@kernel
def compact(index: Index, slots_by_place: Array) -> None:
    """Close the gaps that are left when the stream's documents change in size."""
    state = index.state[0]
    state.arena_top, state.live_words = FIRST_WORD, 0
    fill_bytes(state.free_blocks, 8 * len(state.free_blocks), 0)
    for slot in slots_by_place:
        entry = entry_of(index, slot)
        index.slots[slot].at = allocate(index, len(entry))
        copy_bytes(index.arena, index.slots[slot].at, entry, 0, 8 * len(entry))

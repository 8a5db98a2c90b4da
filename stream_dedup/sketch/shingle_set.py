"""The distinct shingle hashes of one document: `work.shingles`, with a hash table over it.

Past `work.list_limit` the set has overflowed. Exact verification then keeps the smallest hashes
as a sample, and otherwise nothing is kept. Hashes are odd, so zero marks a free place.
"""

import numpy as np

from stream_dedup.sketch.compiled import Hash, Words, inlined, routine, view
from stream_dedup.sketch.hashing import ONE, ZERO
from stream_dedup.sketch.intrinsics import fill_bytes, store_word, view_words
from stream_dedup.sketch.workspace import Workspace

NO_CUTOFF = ~ZERO


@inlined
def place_of(work: Workspace, table_size: int, shingle: Hash) -> Hash:
    """Where the table has this hash, or would put it."""
    mask = np.uint64(table_size - 1)
    place = (shingle >> ONE) & mask
    while work.table[place] != ZERO and work.table[place] != shingle:
        place = (place + ONE) & mask
    return place


@inlined
def reset(work: Workspace) -> None:
    work.listed, work.table_size, work.overflowed, work.cutoff = 0, 0, False, NO_CUTOFF


@inlined
def abandon(work: Workspace) -> None:
    """Overflow, and keep nothing from here on."""
    work.listed, work.overflowed, work.cutoff = 0, True, ZERO


@view
def members(work: Workspace) -> Words:
    return view_words(work.shingles, 0, work.listed)


@routine
def _rebuild(work: Workspace, expected: int) -> None:
    size = 64
    while size < min(6 * expected, len(work.table)):
        size *= 2
    work.table_size = size
    fill_bytes(work.table, 8 * size, 0)
    for shingle in members(work):
        work.table[place_of(work, size, shingle)] = shingle


@routine
def _select_smallest(values: Words, count: int) -> Hash:
    """Quickselect: move the `count` smallest values to the front, and give their largest."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[(low + high) // 2], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if count - 1 <= right:
            high = right
        elif count - 1 >= left:
            low = left
        else:
            break
    return values[count - 1]


@routine
def trim(work: Workspace) -> None:
    """Bring the set within its limit."""
    if work.listed <= work.list_limit:
        return
    if work.exact:
        work.overflowed = True
        work.cutoff = _select_smallest(members(work), work.list_limit)
        work.listed = work.list_limit
        _rebuild(work, 2 * work.list_limit)
    else:
        abandon(work)


@routine
def include(work: Workspace, hashes: Words, most: int) -> int:
    """Add hashes until the set has `most`. Returns how many were read."""
    expected = min(work.listed + len(hashes), most)
    if 3 * expected >= work.table_size:
        _rebuild(work, expected)
    listed, size, cutoff = work.listed, work.table_size, work.cutoff
    read = 0
    for shingle in hashes:
        read += 1
        if shingle <= cutoff:
            place = place_of(work, size, shingle)
            store_word(work.shingles, listed, shingle)
            listed += work.table[place] == ZERO
            work.table[place] = shingle
            if listed == most:
                break
    work.listed = listed
    return read


@inlined
def add(work: Workspace, hashes: Words) -> None:
    """Add hashes. The set may be left over its limit until `trim`, which makes sampling linear."""
    most = 2 * work.list_limit if work.exact else work.list_limit + 1
    read = 0
    while read < len(hashes) and work.cutoff != ZERO:
        read += include(work, view_words(hashes, read, len(hashes) - read), most)
        if work.listed == most:
            trim(work)

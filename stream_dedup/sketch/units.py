"""Folded text to units: one hash per token, or one number per character.

A token may run past the end of a block or piece. `work.partial` and `work.partial_state` carry
it over, and the next zero byte ends it.
"""

import numpy as np

from stream_dedup.sketch.compiled import Bytes, Hash, inlined, routine, signed
from stream_dedup.sketch.folding import character, read_folded
from stream_dedup.sketch.hashing import ONE, PRIME_3, ZERO, first_bytes, scramble
from stream_dedup.sketch.intrinsics import fill_bytes, store_word, trailing_zeros, view_bytes
from stream_dedup.sketch.simd import PADDING, bytes_before_zero, nonzero_bytes
from stream_dedup.sketch.unicode import UNSPACED
from stream_dedup.sketch.workspace import Workspace

# `partial_state` between characters: the last one's kind, plus this if a token ended after it.
_GAP = 4
_SPACE = 32


@inlined
def _hash_token(folded: Bytes, at: int) -> Hash:
    """Tokens of under 16 bytes, which are nearly all, take no branch."""
    size = bytes_before_zero(folded, at)
    state = scramble(PRIME_3 ^ first_bytes(folded, at, size))
    state ^= first_bytes(folded, at + 8, size - 8)
    if size == 16:
        at += 16
        while size >= 8 and folded[at]:
            size = bytes_before_zero(folded, at)
            state = scramble(state) ^ first_bytes(folded, at, size)
            at += 8
    return scramble(state)


@routine
def _hash_bytewise(work: Workspace, start: int, end: int, count: int) -> int:
    """The same hash as `_hash_token`, in a form that can stop and resume at any byte."""
    state, size = work.partial, work.partial_state
    for at in range(start, end):
        byte = np.uint64(work.folded[at])
        if byte:
            if size & 7 == 0:
                state = scramble(state) if size else PRIME_3
            state ^= byte << np.uint64(8 * (size & 7))
            size = size + 1 if size < 16 else 9
        elif size:
            work.units[count] = scramble(scramble(state) if size <= 8 else state)
            count += 1
            state, size = ZERO, 0
    work.partial, work.partial_state = state, size
    return count


@routine
def _word_units(work: Workspace, length: int, count: int) -> int:
    folded = work.folded
    start, end = 0, length
    if work.partial_state:
        while start < length and folded[start]:
            start += 1
        start = min(start + 1, length)
        count = _hash_bytewise(work, 0, start, count)
    while end > start and folded[end - 1]:
        end -= 1
    _hash_bytewise(work, end, length, count)
    fill_bytes(view_bytes(folded, end, PADDING), PADDING, 0)

    carry = ZERO
    for block in range(start, end, 64):
        inside = nonzero_bytes(folded, block)
        starts = inside & ~(inside << ONE | carry)
        carry = inside >> np.uint64(63)
        while starts:
            store_word(work.units, count, _hash_token(folded, block + trailing_zeros(starts)))
            count += 1
            starts &= starts - ONE
    return count


@routine
def _char_units(work: Workspace, length: int, count: int) -> int:
    at, last = 0, work.partial_state
    while at < length:
        code, at = read_folded(work.folded, at)
        if code == 0:
            last = last | _GAP if last else 0
            continue
        kind = signed(character(work, code).kind)
        store_word(work.units, count, _SPACE)
        count += last > _GAP and not (kind == UNSPACED and last == UNSPACED + _GAP)
        store_word(work.units, count, code)
        count += 1
        last = kind
    work.partial_state = last
    return count


@inlined
def cut_units(work: Workspace, length: int) -> int:
    """Put the units of `length` folded bytes after the recent ones. Returns where they end."""
    if work.by_char:
        return _char_units(work, length, work.recent_count)
    return _word_units(work, length, work.recent_count)

"""The hash functions. Stored state depends on every constant here."""

import numpy as np

from stream_dedup.sketch.compiled import Bytes, Hash, Words, inlined, routine
from stream_dedup.sketch.intrinsics import folded_product, load_word

ZERO, ONE, HALF = np.uint64(0), np.uint64(1), np.uint64(32)
# The five primes of XXH64.
PRIME_1 = np.uint64(0x9E3779B185EBCA87)
PRIME_2 = np.uint64(0xC2B2AE3D27D4EB4F)
PRIME_3 = np.uint64(0x165667B19E3779F9)
PRIME_4 = np.uint64(0x85EBCA77C2B2AE63)
PRIME_5 = np.uint64(0x27D4EB2F165667C5)
# LOW_BYTES[n + 8] keeps the first n bytes of a word, for n from -8 to 16.
LOW_BYTES = np.array([(1 << 8 * min(max(n, 0), 8)) - 1 for n in range(-8, 17)], np.uint64)

Lanes = tuple[Hash, Hash, Hash, Hash]
FIRST_LANES = tuple(
    np.uint64(lane % 2**64)
    for lane in (int(PRIME_1) + int(PRIME_2), int(PRIME_2), 0, -int(PRIME_1))
)


@inlined
def scramble(word: Hash) -> Hash:
    return folded_product(word ^ PRIME_4, PRIME_1)


@inlined
def first_bytes(data: Bytes, at: int, count: int) -> Hash:
    """The word at `at`, cut to `count` bytes."""
    return load_word(data, at) & load_word(LOW_BYTES, count + 8)


@inlined
def hash_bytes(data: Bytes, start: int, count: int) -> Hash:
    """Reads up to 7 bytes past the end."""
    state = np.uint64(count) * PRIME_2
    for at in range(0, count, 8):
        state = scramble(state ^ first_bytes(data, start + at, min(count - at, 8)))
    return scramble(state)


@inlined
def _rotate(word: Hash, bits: int) -> Hash:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@inlined
def _round(lane: Hash, word: Hash) -> Hash:
    return _rotate(lane + word * PRIME_2, 31) * PRIME_1


@inlined
def xxh64_stripes(lanes: Lanes, words: Words, start: int, end: int) -> Lanes:
    """Feed XXH64 the whole groups of four words between `start` and `end`."""
    first, second, third, fourth = lanes
    for at in range(start, end - 3, 4):
        first = _round(first, load_word(words, at))
        second = _round(second, load_word(words, at + 1))
        third = _round(third, load_word(words, at + 2))
        fourth = _round(fourth, load_word(words, at + 3))
    return first, second, third, fourth


@routine
def xxh64_digest(lanes: Lanes, words: Words, end: int, total: int) -> Hash:
    """XXH64 of `total` words, of which the last `total % 4` are unfed and end at `end`."""
    state = PRIME_5
    if total >= 4:
        state = _rotate(lanes[0], 1) + _rotate(lanes[1], 7)
        state += _rotate(lanes[2], 12) + _rotate(lanes[3], 18)
        for lane in lanes:
            state = (state ^ _round(ZERO, lane)) * PRIME_1 + PRIME_4
    state += np.uint64(total * 8)
    for at in range(end - (total & 3), end):
        state = _rotate(state ^ _round(ZERO, words[at]), 27) * PRIME_1 + PRIME_4
    state = (state ^ (state >> np.uint64(33))) * PRIME_2
    state = (state ^ (state >> np.uint64(29))) * PRIME_3
    return state ^ (state >> HALF)


def fixed_random(count: int, stream: int) -> Words:
    """SplitMix64, written out because NumPy does not promise to keep its generators' output."""
    state: Words = (np.arange(1, count + 1, dtype=np.uint64) + (stream << 32)) * 0x9E3779B97F4A7C15
    state = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9
    state = (state ^ (state >> 27)) * 0x94D049BB133111EB
    return state ^ (state >> 31)

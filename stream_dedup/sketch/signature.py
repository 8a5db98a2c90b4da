"""MinHash signatures: 16-bit minima of shingle hashes, one per slot."""

import numpy as np

from stream_dedup.sketch import simd
from stream_dedup.sketch.compiled import Array, Words, inlined, routine, view
from stream_dedup.sketch.hashing import HALF
from stream_dedup.sketch.intrinsics import count_ones, fill_bytes, single_float_bits, view_shorts
from stream_dedup.sketch.workspace import Workspace

EMPTY = 0xFFFF


@inlined
def _shrink(value: int) -> int:
    """32 bits to 16, as a small float.

    That keeps the order, so minima stay appendable, and is as precise for the tiny minima of a
    long text as for those of a short one.
    """
    return int(single_float_bits(np.uint32(value) >> np.uint32(1) | np.uint32(1)) >> 12) - (
        127 << 11
    )


@inlined
def clear(work: Workspace, signature: Array) -> None:
    fill_bytes(signature, 2 * (work.slots + simd.LANES), 0xFF)


@routine
def _add_k_hash(work: Workspace, signature: Array, hashes: Words) -> None:
    """Classic MinHash: every slot has its own hash function, and sees every shingle."""
    slots, minima, factors, offsets = work.slots, work.minima, work.hash_factors, work.hash_offsets
    fill_bytes(minima, 4 * slots, 0xFF)
    last = len(hashes) - 1
    # Two shingles a pass halve the loads and stores.
    for at in range(0, len(hashes), 2):
        first, second = np.uint32(hashes[at] >> HALF), np.uint32(hashes[min(at + 1, last)] >> HALF)
        for slot in range(slots):
            lower = min(
                np.uint32(first * factors[slot] + offsets[slot]),
                np.uint32(second * factors[slot] + offsets[slot]),
            )
            minima[slot] = min(minima[slot], lower)
    for slot in range(slots):
        signature[slot] = min(signature[slot], np.uint16(_shrink(minima[slot])))


@routine
def add_hashes(work: Workspace, signature: Array, hashes: Words) -> None:
    if work.k_hash:
        if len(hashes):
            _add_k_hash(work, signature, hashes)
        return
    # One-permutation hashing: half of a hash picks its slot, and the other half competes there.
    slots = np.uint64(work.slots)
    for shingle in hashes:
        slot = ((shingle >> HALF) * slots) >> HALF
        signature[slot] = min(signature[slot], np.uint16(_shrink(shingle)))


@view
def own_signature(work: Workspace) -> Array:
    return view_shorts(work.signature, 0, work.slots)


@inlined
def filled_count(work: Workspace) -> int:
    filled = 0
    for at in range(0, work.slots, simd.LANES):
        filled += count_ones(simd.differing(simd.load(work.signature, at), simd.repeat(EMPTY)))
    return filled


@inlined
def agreement(work: Workspace, left: Array, right: Array) -> float:
    """The estimate of Jaccard similarity: the share of slots that agree.

    Slots empty on both sides say nothing and are left out. Each other slot holds a shingle drawn
    evenly from the union, so the estimate is unbiased at any length.
    """
    used = differing = 0
    for at in range(0, work.slots, simd.LANES):
        ours, theirs = simd.load(left, at), simd.load(right, at)
        used += count_ones(simd.differing(simd.minimum(ours, theirs), simd.repeat(EMPTY)))
        differing += count_ones(simd.differing(ours, theirs))
    return (used - differing) / max(used, 1)

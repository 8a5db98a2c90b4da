"""An entry's keys in the index: one for each band, one for its fingerprint, one for its id."""

import numpy as np

from stream_dedup.index.entry import hash_id, id_of, is_matchable, scope_hash, sketch_of
from stream_dedup.sketch import simd
from stream_dedup.sketch.compiled import Array, Words, inlined, routine
from stream_dedup.sketch.hashing import ONE, PRIME_2, scramble
from stream_dedup.sketch.intrinsics import store_word, trailing_zeros, view_shorts
from stream_dedup.sketch.layout import expand, header
from stream_dedup.sketch.signature import EMPTY, own_signature
from stream_dedup.sketch.workspace import Workspace


@inlined
def _densify(work: Workspace, count: int) -> None:
    """Densification: give each of the first `count` slots a filled slot, its donor.

    Short texts leave most slots empty, and bands of those would match on emptiness. So slot j
    ranks slot i by (i - j) * a fixed random factor, and borrows from the filled one ranked first:
    itself, if it can. Two documents then agree on j with a probability equal to their similarity.
    """
    filled = 0
    for at in range(0, work.slots, simd.LANES):
        bits = simd.differing(simd.load(work.signature, at), simd.repeat(EMPTY))
        while bits:
            store_word(work.filled_slots, filled, at + trailing_zeros(bits))
            filled += 1
            bits &= bits - ONE
    for at in range(0, count, simd.LANES):
        slots, factors = simd.count_from(simd.repeat(at)), simd.load(work.rank_factors, at)
        lowest = simd.repeat(0xFFFF)
        for donor in view_shorts(work.filled_slots, 0, filled):
            rank = simd.multiply(simd.subtract(simd.repeat(donor), slots), factors)
            lowest = simd.minimum(lowest, rank)
        distances = simd.multiply(lowest, simd.load(work.rank_inverses, at))
        simd.store(work.donors, at, simd.add(slots, distances))


@routine
def bucket_keys(work: Workspace, rows: int, entry: Words, keys: Array) -> None:
    """Fill in all keys but the id's, for a matchable entry whose signature `work` holds."""
    bands, scope = len(keys) - 2, scope_hash(entry)
    _densify(work, bands * rows)
    for band in range(bands):
        state = scope
        for donor in view_shorts(work.donors, band * rows, rows):
            state = state * PRIME_2 + (np.uint64(donor) << np.uint64(16) | work.signature[donor])
        keys[band] = np.uint32(scramble(state))
    # This bucket holds only the identical texts, so that no crowd of similar ones can hide them.
    keys[bands] = keys[0] ^ np.uint32(header(sketch_of(entry)).fingerprint)


@routine
def keys_of(work: Workspace, rows: int, entry: Words, keys: Array) -> None:
    """Keys are worked out again when needed: storing them would cost more memory than time."""
    if is_matchable(entry):
        expand(work, sketch_of(entry), own_signature(work), True)
        bucket_keys(work, rows, entry, keys)
    keys[len(keys) - 1] = hash_id(id_of(entry))

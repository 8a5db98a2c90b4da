"""Make a sketch, or extend one by a piece, in time that depends on the piece alone.

Each function writes the new sketch at the start of `out`, gives its length in words, and leaves
its signature in `work.signature`.
"""

import numpy as np

from stream_dedup.sketch import layout, passages, shingle_set, signature
from stream_dedup.sketch.compiled import Bytes, Words, inlined, routine, view
from stream_dedup.sketch.form_layout import load_carry, save_carry
from stream_dedup.sketch.hashing import (
    FIRST_LANES,
    ONE,
    PRIME_2,
    ZERO,
    Lanes,
    scramble,
    xxh64_digest,
    xxh64_stripes,
)
from stream_dedup.sketch.intrinsics import copy_bytes, fill_bytes, load_word, store_word, view_words
from stream_dedup.sketch.layout import HEADER_WORDS, header
from stream_dedup.sketch.reading import read_block, read_rest
from stream_dedup.sketch.signature import own_signature
from stream_dedup.sketch.units import cut_units
from stream_dedup.sketch.workspace import BLOCK, Workspace


@routine
def _load_shingles(work: Workspace, previous: Words) -> None:
    """Take up the settled shingles of `previous`, which is empty for a new document."""
    shingle_set.reset(work)
    if not len(previous):
        signature.clear(work, own_signature(work))
        return
    layout.expand(work, previous, own_signature(work), False)
    settled = view_words(layout.listed_hashes(work, previous), 0, header(previous).settled)
    if layout.has_signature(previous):
        work.overflowed, work.cutoff = True, ZERO
        for shingle in settled:
            work.cutoff = max(work.cutoff, shingle)
    shingle_set.add(work, settled)


@inlined
def _load_tail(work: Workspace, previous: Words) -> tuple[int, Lanes]:
    """Resume at the end of `previous`. Returns its number of units, and its fingerprint's state."""
    if work.forms.wanted:
        load_carry(work.forms, previous, layout.carry_at(work, previous) if len(previous) else 0)
    if not len(previous):
        work.held, work.partial, work.partial_state = 0, ZERO, 0
        fill_bytes(work.units, 8 * work.recent_count, 0)
        return 0, FIRST_LANES  # type: ignore[return-value]
    head = header(previous)
    work.held, work.partial, work.partial_state = head.held, head.partial, head.partial_state
    copy_bytes(work.units, 0, previous, HEADER_WORDS, 8 * work.recent_count)
    copy_bytes(work.segment, 0, previous, layout.held_at(work), 4 * work.held)
    return head.units, (head.lanes[0], head.lanes[1], head.lanes[2], head.lanes[3])


@inlined
def _save_tail(work: Workspace, out: Words, total: int, lanes: Lanes) -> None:
    head = header(out)
    head.held, head.partial, head.partial_state = work.held, work.partial, work.partial_state
    head.units, head.flags = total, 0
    head.lanes[0], head.lanes[1], head.lanes[2], head.lanes[3] = lanes
    out[layout.carry_at(work, out) - 1] = ZERO
    copy_bytes(out, HEADER_WORDS, work.units, 0, 8 * work.recent_count)
    copy_bytes(out, layout.held_at(work), work.segment, 0, 4 * work.held)
    if work.forms.wanted:
        save_carry(work.forms, out, layout.carry_at(work, out))


@routine
def _roll(work: Workspace, start: int, end: int) -> int:
    """Hash the shingles that end at units `start` to `end`. Returns their number."""
    back, weight = work.shingle_size - 1, work.oldest_weight
    rolling = ZERO
    for at in range(max(start - back, 0), start):
        rolling = rolling * PRIME_2 + load_word(work.units, at)
    for at in range(start, end):
        rolling = rolling * PRIME_2 + load_word(work.units, at)
        store_word(work.hashes, at - start, scramble(scramble(rolling)) | ONE)
        rolling -= load_word(work.units, at - back) * weight
    return max(end - start, 0)


@view
def _hash_shingles(work: Workspace, start: int, end: int) -> Words:
    return view_words(work.hashes, 0, _roll(work, start, end))


@inlined
def _first_full_shingle(work: Workspace, total: int) -> int:
    return int(work.recent_count + max(work.shingle_size - 1 - total, 0))


@routine
def _settle(work: Workspace, hashes: Words) -> None:
    """Add shingle hashes that no later piece can take back, to the signature and the set."""
    signature.add_hashes(work, own_signature(work), hashes)
    # In one pass a shingle fills one slot, so most long texts need no count of distinct ones.
    if not (work.exact or work.k_hash) and signature.filled_count(work) > work.list_limit:
        shingle_set.abandon(work)
    shingle_set.add(work, hashes)


@routine
def _save_shingles(work: Workspace, out: Words, provisional: Words) -> int:
    """Write the hashes and any signature after the tail in `out`. Returns the sketch's words."""
    head = header(out)
    shingle_set.trim(work)
    head.settled = work.listed
    at = layout.hashes_at(work, out)
    if work.cutoff == ZERO:
        head.provisional = len(provisional)
        copy_bytes(out, at, provisional, 0, 8 * len(provisional))
    else:
        shingle_set.include(work, provisional, work.listed + layout.MAX_PROVISIONAL)
        head.provisional = work.listed - head.settled
        copy_bytes(out, at, work.shingles, 0, 8 * work.listed)
    at += layout.hash_count(out)
    if work.overflowed:
        head.flags |= layout.HAS_SIGNATURE
        words = (work.slots + 3) // 4
        copy_bytes(out, at, work.signature, 0, 8 * words)
        at += words
    signature.add_hashes(work, own_signature(work), provisional)
    return at


@routine
def sketch_text(
    work: Workspace, previous: Words, text: Bytes, at: int, end: int, out: Words
) -> int:
    _load_shingles(work, previous)
    total, lanes = _load_tail(work, previous)
    recent = work.recent_count
    while at < end:
        length, at = read_block(work, text, at, end)
        last = cut_units(work, length)
        if work.passages.wanted:
            passages.add_units(work, last, False)
        _settle(work, _hash_shingles(work, _first_full_shingle(work, total), last))
        lanes = xxh64_stripes(lanes, work.units, recent - (total & 3), last)
        total += last - recent
        copy_bytes(work.units, 0, work.units, last - recent, 8 * recent)
    _save_tail(work, out, total, lanes)

    # What follows treats the text as ended, and leaves the saved tail as it is.
    last = min(cut_units(work, read_rest(work)), recent + layout.MAX_PROVISIONAL)
    if work.forms.state.words < work.forms.min_words:
        header(out).flags |= layout.TOO_SHORT
    if work.passages.wanted:
        passages.add_units(work, last, True)
    lanes = xxh64_stripes(lanes, work.units, recent - (total & 3), last)
    first = _first_full_shingle(work, total)
    total += last - recent
    if 0 < total < work.shingle_size:
        # Zeros stand before the first unit, so this is the one shingle of a short text.
        first = last - 1
    provisional = _hash_shingles(work, first, last)
    header(out).fingerprint = xxh64_digest(lanes, work.units, last, total)
    return _save_shingles(work, out, provisional)


@routine
def _seal(work: Workspace, out: Words, total: int, checksum: np.uint64) -> int:
    """Save a plain set, whose fingerprint is a sum so that order does not matter."""
    _, lanes = _load_tail(work, view_words(out, 0, 0))
    _save_tail(work, out, 0, lanes)
    size = _save_shingles(work, out, view_words(out, 0, 0))
    if not work.overflowed:
        total, checksum = work.listed, ZERO
        for shingle in shingle_set.members(work):
            checksum += shingle
    head = header(out)
    head.units, head.fingerprint = total, checksum
    head.flags |= layout.FROM_TOKENS
    return size


@routine
def sketch_tokens(
    work: Workspace, previous: Words, data: Bytes, at: int, end: int, out: Words
) -> int:
    """`data` holds the distinct hashes of a ready-made set."""
    _load_shingles(work, previous)
    total, checksum = (end - at) // 8, ZERO
    if len(previous):
        total, checksum = total + header(previous).units, header(previous).fingerprint
    for block in range(at, end, BLOCK):
        hashes = view_words(work.hashes, 0, min(BLOCK, end - block) // 8)
        copy_bytes(hashes, 0, data, block, 8 * len(hashes))
        _settle(work, hashes)
        for shingle in hashes:
            checksum += shingle
    return _seal(work, out, total, checksum)


@routine
def merge(work: Workspace, left: Words, right: Words, out: Words) -> int:
    """The union, as a plain set. Not for exact verification, whose samples it would lose."""
    _load_shingles(work, view_words(out, 0, 0))
    for sketch in (left, right):
        _settle(work, layout.listed_hashes(work, sketch))
        if layout.has_signature(sketch):
            shingle_set.abandon(work)
            stored = layout.stored_signature(work, sketch)
            for slot in range(work.slots):
                work.signature[slot] = min(work.signature[slot], stored[slot])
    return _seal(work, out, 0, ZERO)

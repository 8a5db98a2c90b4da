"""A sketch as stored: a run of 64-bit words.

    header | recent units | held characters | carry | hashes: settled, provisional | signature

A sketch lists its shingle hashes while they are few, and has a signature only once that list
has overflowed. Provisional hashes are those that the end of the text makes. They stay out of
the stored signature because the next piece takes them back. Only the text forms have a carry.
"""

import numpy as np

from stream_dedup.limits import EXACT_LIMIT, MAX_NUM_HASHES, MAX_SHINGLE_SIZE
from stream_dedup.sketch import signature as signatures
from stream_dedup.sketch.compiled import Array, Struct, Words, inlined, routine, signed, view
from stream_dedup.sketch.form_layout import MAX_CARRY_WORDS, carry_words
from stream_dedup.sketch.intrinsics import copy_bytes, struct_reader, view_shorts, view_words
from stream_dedup.sketch.workspace import MAX_SEGMENT, Workspace

HAS_SIGNATURE, FROM_TOKENS, TOO_SHORT = 1, 2, 4
HEADER = np.dtype(
    [
        ("settled", "<u4"),
        ("provisional", "u1"),
        ("held", "u1"),
        ("partial_state", "u1"),
        ("flags", "u1"),
        ("fingerprint", "<u8"),
        ("units", "<i8"),
        ("partial", "<u8"),
        ("lanes", "<u8", 4),
    ]
)
HEADER_WORDS = HEADER.itemsize // 8
# One segment folds to at most 18 characters and then two for each mark, with their spaces.
# Only a contrived ending makes more with the forms' carry, and the rest of it is then left out.
MAX_PROVISIONAL = 255
_MAX_TAIL_WORDS = HEADER_WORDS + MAX_SHINGLE_SIZE + MAX_SEGMENT // 2 + MAX_PROVISIONAL
MAX_SKETCH_WORDS = _MAX_TAIL_WORDS + MAX_CARRY_WORDS + EXACT_LIMIT + MAX_NUM_HASHES // 4

_read_header = struct_reader(HEADER)


@inlined
def header(sketch: Words) -> Struct:
    return _read_header(sketch, 0)


@inlined
def held_at(work: Workspace) -> int:
    return int(HEADER_WORDS + work.recent_count)


@inlined
def carry_at(work: Workspace, sketch: Words) -> int:
    return held_at(work) + (signed(header(sketch).held) + 1) // 2


@inlined
def hashes_at(work: Workspace, sketch: Words) -> int:
    at = carry_at(work, sketch)
    return at + carry_words(sketch, at) if work.forms.wanted else at


@inlined
def hash_count(sketch: Words) -> int:
    return int(signed(header(sketch).settled) + signed(header(sketch).provisional))


@view
def listed_hashes(work: Workspace, sketch: Words) -> Words:
    """Settled, then provisional."""
    return view_words(sketch, hashes_at(work, sketch), hash_count(sketch))


@inlined
def has_signature(sketch: Words) -> bool:
    return bool(header(sketch).flags & HAS_SIGNATURE)


@view
def stored_signature(work: Workspace, sketch: Words) -> Array:
    return view_shorts(sketch, hashes_at(work, sketch) + hash_count(sketch), work.slots)


@inlined
def unit_count(sketch: Words) -> int:
    return int(header(sketch).units + signed(header(sketch).provisional))


@inlined
def is_blank(sketch: Words) -> bool:
    """A text with no token, or with fewer than `min_words`, matches nothing."""
    if header(sketch).flags & TOO_SHORT:
        return True
    return hash_count(sketch) == 0 and not has_signature(sketch)


@routine
def expand(work: Workspace, sketch: Words, signature: Array, with_provisional: bool) -> None:
    """Work out a sketch's signature."""
    signatures.clear(work, signature)
    start, end = 0, hash_count(sketch) if with_provisional else signed(header(sketch).settled)
    if has_signature(sketch):
        copy_bytes(signature, 0, stored_signature(work, sketch), 0, 2 * work.slots)
        start = signed(header(sketch).settled)
    hashes = view_words(listed_hashes(work, sketch), start, end - start)
    signatures.add_hashes(work, signature, hashes)

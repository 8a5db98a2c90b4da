"""The text forms' settings and scratch space, and what they carry from one piece to the next.

A sketch that was made with a form stores the carry after its held characters:

    STATE | the start of a tag or entity | the last word or link, folded
"""

from typing import TypeAlias

import numpy as np

from stream_dedup.sketch.compiled import Struct, Words, inlined, routine, signed
from stream_dedup.sketch.intrinsics import (
    copy_bytes,
    fill_bytes,
    store_word,
    struct_reader,
    view_bytes,
)
from stream_dedup.sketch.simd import PADDING

# These bound the carry. A tag must show what it is, and a word is judged, within so many bytes.
LONGEST_TAG_START, JUDGED_BYTES = 96, 64
MAX_CARRY_WORDS = 1 + (LONGEST_TAG_START + 2 * JUDGED_BYTES) // 8
# Half the plain block, which leaves room for the carry and for symbols set apart.
FORM_BLOCK = 2_048
_RAW = 2 * FORM_BLOCK + PADDING

STATE = np.dtype(
    [
        ("markup_place", "u1"),
        ("hidden_element", "u1"),
        ("raw_held", "u1"),
        ("sifting_place", "u1"),
        ("long_word", "u1"),
        ("sifted_held", "u1"),
        ("words", "<u2"),  # counted up to `min_words`
    ]
)
SWITCHES = ("lookalikes", "hyphens", "urls", "mentions", "numbers", "markup", "symbols")
SCRATCH = np.dtype(
    [
        ("wanted", "?"),
        *((name, "?") for name in SWITCHES),
        ("min_words", "i8"),
        ("state", STATE),
        ("raw", "u1", _RAW),
        ("unmarked", "u1", _RAW),
        ("sifted", "u1", 16 * _RAW),
    ],
    align=True,
)
Forms: TypeAlias = Struct  # one SCRATCH

_read_state = struct_reader(STATE)


@inlined
def carry_words(sketch: Words, at: int) -> int:
    """The length of the carry that starts at that word."""
    state = _read_state(sketch, at)
    return 1 + (signed(state.raw_held) + signed(state.sifted_held) + 7) // 8


@routine
def load_carry(forms: Forms, sketch: Words, at: int) -> None:
    """Resume where `sketch` ends. It is empty for a new text."""
    state = forms.state
    if not len(sketch):
        fill_bytes(state, 8, 0)
        return
    copy_bytes(state, 0, sketch, at, 8)
    held = view_bytes(sketch, at + 1, 0)
    copy_bytes(forms.raw, 0, held, 0, state.raw_held)
    copy_bytes(forms.sifted, 0, held, state.raw_held, state.sifted_held)


@routine
def save_carry(forms: Forms, sketch: Words, at: int) -> None:
    state, held = forms.state, view_bytes(sketch, at + 1, 0)
    copy_bytes(sketch, at, state, 0, 8)
    copy_bytes(held, 0, forms.raw, 0, state.raw_held)
    copy_bytes(held, state.raw_held, forms.sifted, 0, state.sifted_held)
    store_word(held, signed(state.raw_held) + signed(state.sifted_held), 0)

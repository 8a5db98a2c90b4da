"""The forms' last pass: numbers go, look-alikes become Latin, and operators become tokens.

It writes `forms.sifted` back to `work.folded`, with a zero byte for all other punctuation.

A look-alike has two readings. In a word that passes for a Latin one, it is the letter that it
looks like. In any other it is its `own` reading, which is the same for both cases, and differs for
any two letters of a script. So real Greek or Cyrillic matches what it would match anyway.
"""

import numpy as np

from stream_dedup.sketch.byte_classes import IN_WORD, OPERATOR, is_a
from stream_dedup.sketch.compiled import inlined, routine, signed
from stream_dedup.sketch.folding import character, read_folded, write_letter
from stream_dedup.sketch.form_layout import JUDGED_BYTES
from stream_dedup.sketch.hashing import ONE, ZERO
from stream_dedup.sketch.intrinsics import store_word, trailing_zeros
from stream_dedup.sketch.simd import bytes_within, keep_words
from stream_dedup.sketch.unicode import DIGIT, FOREIGN
from stream_dedup.sketch.workspace import Workspace

# `state.long_word`: the verdict on a word that was judged by its start, and has not yet ended.
_KEPT, _DROPPED = 1, 2
# What a word has in it, as bits.
_FOREIGN, _DIGIT, _LOOKALIKE, _ASCII_LETTER = 1 << FOREIGN, 1 << DIGIT, 1 << DIGIT + 1, 16
_FIRST_DIGIT, _LAST_DIGIT, _BANG, _LESS, _EQUALS, _CARET, _BAR, _PARENTHESIS = b"09!<=^|("


@routine
def _write_as_seen(work: Workspace, at: int, end: int, length: int) -> int:
    while at < end:
        code, at = read_folded(work.forms.sifted, at)
        entry = character(work, code)
        seen = signed(entry.look) if entry.look > DIGIT else signed(entry.own) or code
        length = write_letter(work, length, seen)
    return length


@inlined
def _write_word(work: Workspace, start: int, end: int, length: int) -> tuple[int, int]:
    """Judge and write a word. Returns where reading stopped, and the new length.

    Nothing is read if the word runs on past `end` and is still too short to judge.
    """
    forms = work.forms
    at, written, found = start, length, 0
    while at < end and is_a(forms.sifted[np.uint32(at)], IN_WORD):
        is_judged = at - start < JUDGED_BYTES
        code, at = read_folded(forms.sifted, at)
        if code < 0x80:
            found |= (_DIGIT if code <= _LAST_DIGIT else _ASCII_LETTER) * is_judged
        else:
            entry = character(work, code)
            found |= is_judged << min(signed(entry.look), DIGIT + 1)
            code = signed(entry.own) or code
        written = write_letter(work, written, code)
    verdict = signed(forms.state.long_word)
    if not verdict:
        if at >= end and at - start < JUDGED_BYTES:
            return start, length
        verdict = _DROPPED if forms.numbers and found & _DIGIT else _KEPT
        is_disguised = found & (_FOREIGN | _LOOKALIKE | _ASCII_LETTER) == _LOOKALIKE | _ASCII_LETTER
        if is_disguised and at - start < JUDGED_BYTES:
            written = _write_as_seen(work, start, at, length)
    forms.state.long_word = verdict if at >= end else 0
    return at, written if verdict == _KEPT else length


@inlined
def _stands_alone(work: Workspace, at: int) -> bool:
    """Whether a character past ASCII ends its token and needs no change, as nearly all of Han."""
    entry = character(work, read_folded(work.forms.sifted, at)[0])
    return bool(work.forms.sifted[np.uint32(at + 3)] == 0 and entry.look < DIGIT and not entry.own)


@inlined
def _copy_plain(work: Workspace, start: int, end: int, length: int) -> int:
    """Copy up to the next byte that may matter. Returns the number of bytes."""
    forms = work.forms
    sifted, carry = forms.sifted, ZERO
    for at in range(start, end, 32):
        keep_words(work.folded, length + at - start, sifted, at)
        foreign = bytes_within(sifted, at, 0x80, 0x80 * (forms.numbers or forms.lookalikes))
        stops, carry = foreign & ~(foreign << ONE | carry), foreign >> np.uint64(31)
        while stops:
            first = at + trailing_zeros(stops)
            if first >= end or not _stands_alone(work, first):
                break
            stops &= stops - ONE
        stops |= bytes_within(sifted, at, _FIRST_DIGIT, 10 * forms.numbers)
        if forms.symbols:
            stops |= bytes_within(sifted, at, _BANG, 15) | bytes_within(sifted, at, _LESS, 3)
            stops |= bytes_within(sifted, at, _CARET, 1) | bytes_within(sifted, at, _BAR, 3)
        if stops:
            return int(min(at + trailing_zeros(stops), end) - start)
    return end - start


@inlined
def _write_punctuation(work: Workspace, at: int, length: int) -> int:
    """Returns the new length. A `!` is an operator only before what it negates."""
    byte, after = signed(work.forms.sifted[at]), signed(work.forms.sifted[at + 1])
    negates = byte == _BANG and (is_a(after, IN_WORD) or after in (_EQUALS, _PARENTHESIS))
    is_token = work.forms.symbols and (negates or is_a(byte, OPERATOR))
    store_word(work.folded, length, byte << 8)
    return length + (3 if is_token else 1)


@inlined
def _copy_whole_words(work: Workspace, at: int, end: int, length: int) -> tuple[int, int]:
    """As `_copy_plain`, but only up to the start of a word. Returns the new `at` and `length`."""
    run = _copy_plain(work, at, end, length)
    if at + run == end or is_a(work.forms.sifted[at + run], IN_WORD):
        while run and work.folded[length + run - 1]:
            run -= 1
    return at + run, length + run


@routine
def write_words(work: Workspace, end: int) -> tuple[int, int]:
    """Write the sifted words that end before `end`. Returns the bytes read and written."""
    forms, sifted = work.forms, work.forms.sifted
    at = length = 0
    while at < end:
        # A text in another script would stop the copy at every word.
        is_foreign_word = sifted[at] >= 0x80 and sifted[at + 3] != 0
        needs_judging = is_foreign_word and (forms.numbers or forms.lookalikes)
        if not (forms.state.long_word or needs_judging):
            at, length = _copy_whole_words(work, at, end, length)
        if at < end and (forms.state.long_word or is_a(sifted[at], IN_WORD)):
            at, length = _write_word(work, at, end, length)
            if at < end and is_a(sifted[at], IN_WORD):
                break
        while at < end and not is_a(sifted[at], IN_WORD):
            length = _write_punctuation(work, at, length)
            at += 1
    return at, length


@inlined
def count_words(work: Workspace, length: int, in_word: bool) -> None:
    """Count the tokens that start in `length` folded bytes, but not beyond `min_words`."""
    forms = work.forms
    at, words = 0, signed(forms.state.words)
    while at < length and words < forms.min_words:
        words += work.folded[at] != 0 and not in_word
        at, in_word = at + 1, work.folded[at] != 0
    forms.state.words = np.uint16(words)

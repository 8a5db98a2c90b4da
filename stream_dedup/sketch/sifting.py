"""The pass after folding: links and mentions go, and a word broken at a line end is joined.

It copies `work.folded` to the end of `forms.sifted`, punctuation and all. A link shows itself only
at its slash or dot, and is then taken back from there. So the pass never has to look ahead.
"""

import numpy as np

from stream_dedup.sketch.byte_classes import (
    ALPHANUMERIC,
    BLANK,
    CONTROL,
    IN_LABEL,
    IN_MENTION,
    IN_URL,
    IN_WORD,
    LETTER,
    is_a,
)
from stream_dedup.sketch.compiled import Bytes, inlined, routine, signed
from stream_dedup.sketch.form_layout import JUDGED_BYTES, Forms
from stream_dedup.sketch.intrinsics import copy_bytes, trailing_zeros
from stream_dedup.sketch.simd import bytes_within
from stream_dedup.sketch.unicode import SOFT_HYPHEN
from stream_dedup.sketch.workspace import Workspace

# Where the pass is, plus _AFTER_SOFT_HYPHEN if it has just passed one.
_TEXT, _URL, _MENTION, _AFTER_HYPHEN, _AFTER_BREAK = range(5)
_AFTER_SOFT_HYPHEN = 8
# How far back a link's start is sought: less than what `settled_length` holds back.
_LONGEST_HOST = JUDGED_BYTES - 4
_DASH, _DOT, _SLASH, _COLON, _AT, _SPACE, _W, _NEWLINE, _RETURN = b"-./:@ w\n\r"


@inlined
def _run_start(read: Bytes, least: int, at: int, wanted: int) -> int:
    """Where the bytes of the `wanted` class start that end at `at`."""
    while at > least and is_a(read[at - 1], wanted):
        at -= 1
    return at


@routine
def _link_start(read: Bytes, end: int, byte: int) -> int:
    """Where a link starts, if `byte` makes it `www.`, `scheme://` or `host.tld/`. Else `end`."""
    least = max(end - _LONGEST_HOST, 0)
    if byte == _DOT:
        is_www = end >= 3 and read[end - 1] == read[end - 2] == read[end - 3] == _W
        return end - 3 if is_www and not (end > 3 and is_a(read[end - 4], IN_WORD)) else end
    if end > 2 and read[end - 2] == _COLON and read[end - 1] == _SLASH:
        start = _run_start(read, least, end - 2, ALPHANUMERIC)
        return start if start < end - 2 else end
    start, at = end, _run_start(read, least, end, LETTER)
    while least < at <= end - 2 and read[at - 1] == _DOT:
        label = _run_start(read, least, at - 1, IN_LABEL)
        if label == at - 1:
            break
        start = at = label
    return start


@inlined
def _is_letter(byte: int) -> bool:
    return byte >= 0x80 or is_a(byte, LETTER)


@inlined
def _take(forms: Forms, place: int, length: int, byte: int) -> tuple[int, int]:
    """Take one byte. Returns the new place and length."""
    read = forms.sifted
    if place in (_URL, _MENTION):
        if is_a(byte, IN_URL if place == _URL else IN_MENTION):
            return place, length
    elif place != _TEXT and is_a(byte, BLANK):
        return _AFTER_BREAK, length
    elif place == _AFTER_BREAK:
        read[length] = _SPACE
        length += -1 if _is_letter(byte) else 1
    place, before = _TEXT, signed(read[length - 1]) if length else 0
    if forms.urls and byte in (_DOT, _SLASH):
        start = _link_start(read, length, byte)
        if start < length:
            place, length, byte = _URL, start, _SPACE
    elif forms.mentions and byte == _AT and not is_a(before, IN_WORD):
        place, byte = _MENTION, _SPACE
    elif forms.hyphens and byte == _DASH and _is_letter(before):
        place = _AFTER_HYPHEN
    read[length] = byte
    return place, length + 1


@inlined
def _copy_plain(work: Workspace, start: int, end: int, length: int) -> int:
    """Copy up to the next byte that may matter. Returns the number of bytes."""
    forms, folded = work.forms, work.folded
    for at in range(start, end, 32):
        copy_bytes(forms.sifted, length + at - start, folded, at, 32)
        stops = bytes_within(folded, at, SOFT_HYPHEN, 1)
        stops |= bytes_within(folded, at, _DOT, 2 * forms.urls)
        stops |= bytes_within(folded, at, _AT, np.int64(forms.mentions))
        stops |= bytes_within(folded, at, _DASH, np.int64(forms.hyphens))
        if forms.lookalikes:
            stops |= bytes_within(folded, at, 0x01, 8) | bytes_within(folded, at, 0x0E, 14)
            stops |= bytes_within(folded, at, 0x7F, 1)
        if stops:
            return int(min(at + trailing_zeros(stops), end) - start)
    return end - start


@routine
def sift(work: Workspace, end: int) -> int:
    """Add `end` folded bytes to those held in `forms.sifted`. Returns its new length."""
    forms = work.forms
    at, place, length = 0, signed(forms.state.sifting_place), signed(forms.state.sifted_held)
    while at < end:
        if place == _TEXT:
            run = _copy_plain(work, at, end, length)
            at, length = at + run, length + run
            if at == end:
                break
        byte = signed(work.folded[at])
        at += 1
        if byte == SOFT_HYPHEN:
            place |= _AFTER_SOFT_HYPHEN
        elif not (forms.lookalikes and is_a(byte, CONTROL)):
            # A soft hyphen shows only at the end of a line.
            if place & _AFTER_SOFT_HYPHEN and forms.hyphens and byte in (_NEWLINE, _RETURN):
                byte, at = _DASH, at - 1
            place, length = _take(forms, place & ~_AFTER_SOFT_HYPHEN, length, byte)
    forms.state.sifting_place = place
    return length


@inlined
def settled_length(forms: Forms, length: int) -> int:
    """How many of the sifted bytes no later one can take back."""
    least = max(length - JUDGED_BYTES, 0)
    while length > least and forms.sifted[length - 1] > _SPACE:
        length -= 1
    return length

"""`--ignore markup`: tags, comments, scripts and styles go, and entities are decoded.

This pass comes before folding. A `<` starts a tag only if a `>` or a quoted value soon follows,
so `a <b` in plain text swallows nothing. Until that is known, the bytes wait in `forms.raw`.
"""

import numpy as np

from stream_dedup.sketch.byte_classes import ALPHANUMERIC, BLANK, IN_NAME, LETTER, is_a
from stream_dedup.sketch.compiled import Bytes, inlined, routine, signed
from stream_dedup.sketch.folding import place_in
from stream_dedup.sketch.form_layout import LONGEST_TAG_START, Forms
from stream_dedup.sketch.hashing import first_bytes
from stream_dedup.sketch.intrinsics import copy_bytes, store_word, trailing_zeros
from stream_dedup.sketch.simd import bytes_within
from stream_dedup.sketch.unicode import ENTITY_FACTOR, ENTITY_MASK
from stream_dedup.sketch.workspace import Workspace

# Where the pass is. In a quoted value, the place is the quote itself.
_TEXT, _TAG, _AFTER_EQUALS, _COMMENT, _HIDDEN = range(5)
_SCRIPT, _STYLE = 1, 2
_LONGEST_ENTITY = 32
_LESS, _GREATER, _AMPERSAND, _SLASH, _EQUALS, _QUOTE, _APOSTROPHE = b"<>&/=\"'"
_BANG, _QUESTION, _HASH, _SEMICOLON, _DASH, _BRACKET, _SPACE, _X = b"!?#;-[ x"


def _name(name: str) -> int:
    return int.from_bytes(name.encode(), "big")


def _bytes(text: str) -> np.uint64:
    return np.uint64(int.from_bytes(text.encode(), "little"))


# These may stand inside a word. Every other tag ends one.
_INLINE_NAMES = (
    "a abbr b bdi bdo big cite code del dfn em font i ins kbd mark nobr s samp small span strike "
    "strong sub sup tt u var wbr"
)
_INLINE = np.array([_name(name) for name in _INLINE_NAMES.split()])
_SCRIPT_NAME, _STYLE_NAME = _name("script"), _name("style")
_SCRIPT_END, _STYLE_END, _LOWER = _bytes("</script"), _bytes("</style"), _bytes("\0\0      ")
_SEVEN_BYTES = np.uint64(2**56 - 1)
_COMMENT_START, _COMMENT_END, _CDATA = _bytes("<!--"), _bytes("-->"), _bytes("<![CDATA")


@inlined
def _write_utf8(out: Bytes, at: int, code: int) -> int:
    more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
    out[at] = code >> 6 * more | (0xFF80 >> more if more else 0)
    for part in range(1, more + 1):
        out[at + part] = 0x80 | code >> 6 * (more - part) & 0x3F
    return at + more + 1


@routine
def _entity(work: Workspace, start: int, length: int) -> tuple[bool, int, int]:
    """Decode what follows a `&`. Returns whether it did, where it stopped, and the new length."""
    raw, out = work.forms.raw, work.forms.unmarked
    is_number = raw[start + 1] == _HASH
    is_hex = is_number and raw[start + 2] | 0x20 == _X
    at = first = start + 1 + is_number + is_hex
    base, value = 16 if is_hex else 10, 0
    while at - start <= _LONGEST_ENTITY and is_a(raw[at], ALPHANUMERIC):
        byte = signed(raw[at])
        digit = (byte | 0x20) - 87 if is_a(byte, LETTER) else byte - 48
        if not is_number:
            value = (value * ENTITY_FACTOR + byte) & ENTITY_MASK
        elif digit < base:
            value = min(value * base + digit, 0x110000)
        else:
            break
        at += 1
    if at == first or raw[at] != _SEMICOLON:
        return False, at, length
    second = 0
    if not is_number:
        place = place_in(work.entity_keys, value)
        if place < 0:
            return False, at, length
        value, second = work.entity_codes[2 * place], work.entity_codes[2 * place + 1]
    elif 0x80 <= value < 0xA0:
        value = work.windows_codes[value - 0x80]
    elif not 0 < value < 0x110000 or 0xD800 <= value < 0xE000:
        value = _SPACE
    length = _write_utf8(out, length, value)
    return True, at + 1, _write_utf8(out, length, second) if second else length


@routine
def _tag(forms: Forms, start: int, end: int, length: int) -> tuple[bool, int, int]:
    """Enter the tag that a `<` starts, if any. Returns the same as `_entity`."""
    raw, state = forms.raw, forms.state
    if first_bytes(raw, start, 4) == _COMMENT_START:
        state.markup_place = _COMMENT
        return True, start + 4, length
    if first_bytes(raw, start, 8) == _CDATA and raw[start + 8] == _BRACKET:
        return True, start + 9, length
    opens = is_a(raw[start + 1], LETTER)
    declares = raw[start + 1] == _BANG or raw[start + 1] == _QUESTION
    at, name = start + 1 + (declares or raw[start + 1] == _SLASH), 0
    if not is_a(raw[at], LETTER):
        return False, at, length
    if not declares:
        while is_a(raw[at], IN_NAME):
            name, at = name << 8 | signed(raw[at]) | 0x20, at + 1
        if not is_a(raw[at], BLANK):
            at += raw[at] == _SLASH
            if raw[at] != _GREATER:
                return False, at, length
    after_equals = False
    while at < min(end, start + LONGEST_TAG_START):
        is_quote = raw[at] == _QUOTE or raw[at] == _APOSTROPHE
        if raw[at] == _GREATER or (is_quote and after_equals):
            state.markup_place = _AFTER_EQUALS
            state.hidden_element = opens * (
                _SCRIPT * (name == _SCRIPT_NAME) + _STYLE * (name == _STYLE_NAME)
            )
            forms.unmarked[length], is_inline = _SPACE, False
            for inline in _INLINE:
                is_inline |= name == inline
            return True, at, length + (not is_inline)
        if is_quote or raw[at] == _LESS:
            break
        after_equals = raw[at] == _EQUALS or (after_equals and is_a(raw[at], BLANK))
        at += 1
    return False, at, length


@routine
def _skip(forms: Forms, at: int, end: int, is_last: bool) -> int:
    """Pass over a tag, comment or script. Returns where text resumes, or what must wait."""
    raw, state = forms.raw, forms.state
    place = signed(state.markup_place)
    while at < end and place != _TEXT:
        byte = signed(raw[at])
        if place == _COMMENT:
            if byte == _DASH and end - at < 3 and not is_last:
                break
            if first_bytes(raw, at, 3) == _COMMENT_END:
                place, at = _TEXT, at + 2
        elif place == _HIDDEN:
            if byte == _LESS and end - at < 8 and not is_last:
                break
            ahead = first_bytes(raw, at, 8) | _LOWER
            is_script = state.hidden_element == _SCRIPT
            if ahead == _SCRIPT_END if is_script else ahead & _SEVEN_BYTES == _STYLE_END:
                place, state.hidden_element = _TAG, 0
        elif place > _HIDDEN:
            place = _TAG if byte == place else place
        elif byte == _GREATER:
            place = _HIDDEN if state.hidden_element else _TEXT
        elif place == _AFTER_EQUALS and byte in (_QUOTE, _APOSTROPHE):
            place = byte
        elif not is_a(byte, BLANK):
            place = _AFTER_EQUALS if byte == _EQUALS else _TAG
        at += 1
    state.markup_place = place
    return at


@inlined
def _copy_text(forms: Forms, start: int, end: int, length: int) -> int:
    """Copy up to the next `<` or `&`. Returns the number of bytes."""
    for at in range(start, end, 32):
        copy_bytes(forms.unmarked, length + at - start, forms.raw, at, 32)
        stops = bytes_within(forms.raw, at, _LESS, 1) | bytes_within(forms.raw, at, _AMPERSAND, 1)
        if stops:
            return int(min(at + trailing_zeros(stops), end) - start)
    return end - start


@routine
def strip_markup(work: Workspace, text: Bytes, is_last: bool) -> int:
    """Write what waited and `text` to `forms.unmarked`, without markup. Returns its length."""
    forms = work.forms
    raw, state = forms.raw, forms.state
    copy_bytes(raw, state.raw_held, text, 0, len(text))
    at, end, length = 0, signed(state.raw_held) + len(text), 0
    store_word(raw, end, 0)
    while at < end:
        if state.markup_place != _TEXT:
            at = _skip(forms, at, end, is_last)
            if state.markup_place != _TEXT:
                break
        run = _copy_text(forms, at, end, length)
        at, length = at + run, length + run
        if at == end:
            break
        may_wait = not is_last and end - at < LONGEST_TAG_START
        if raw[at] == _AMPERSAND:
            found, reached, length = _entity(work, at, length)
        elif may_wait and raw[at + 1] == _BANG and end - at < 9:
            break
        else:
            found, reached, length = _tag(forms, at, end, length)
        if found:
            at = reached
        elif may_wait and reached >= end:
            break
        else:
            forms.unmarked[length] = raw[at]
            at, length = at + 1, length + 1
    state.raw_held = end - at
    copy_bytes(raw, 0, raw, at, end - at)
    return length

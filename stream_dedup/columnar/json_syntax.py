"""Steps over the parts of a JSON text, in a kernel.

Each routine takes the position at which a part starts and returns where it ends, or UNSURE for
anything but strict JSON in valid UTF-8. None needs to know where the text ends: a zero byte must
follow it, which no part may hold, and `simd.PADDING` spare bytes must follow that.
"""

from typing import Any

from llvmlite import ir
from numba import types

from stream_dedup.sketch.compiled import Bytes, inlined, routine, signed
from stream_dedup.sketch.intrinsics import I8, I64, copy_bytes, operation, pointer_to

UNSURE = -1
QUOTE, COMMA, COLON, MINUS, PLUS, POINT, ZERO = b'",:-+.0'
OPEN_OBJECT, CLOSE_OBJECT, OPEN_LIST, CLOSE_LIST = b"{}[]"
_BACKSLASH, _SPACE, _LOWER_U, _LOWER_E, _LOWER_A = b"\\ uea"
LOWER_CASE_BIT = 0x20
_WHITESPACE = tuple(b" \t\r\n")
_ESCAPE_LETTERS, _ESCAPED = tuple(b'nrtbf"\\/'), tuple(b'\n\r\t\b\f"\\/')
_BLOCK = 32
# One bit of an integer is kept for each open list or object.
_MOST_DEPTH = 60


def as_word(text: bytes) -> int:
    """What `word_at` gives for up to eight ASCII bytes."""
    return int.from_bytes(text, "little")


NULL, TRUE, FALSE = map(as_word, (b"null", b"true", b"false"))


@operation(types.int64)
def _plain_bytes(builder: Any, data: Any, at: Any) -> Any:
    """How many of the next 32 bytes come before a quote, backslash, control or non-ASCII byte."""
    kind = ir.VectorType(I8, _BLOCK)
    block = builder.load(pointer_to(builder, data, at, kind), align=1)
    # As signed numbers, the bytes that are not ASCII are below the space too.
    special = builder.icmp_signed("<", block, kind([_SPACE] * _BLOCK))
    for byte in (QUOTE, _BACKSLASH):
        special = builder.or_(special, builder.icmp_signed("==", block, kind([byte] * _BLOCK)))
    bits = builder.bitcast(special, ir.IntType(_BLOCK))
    return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), I64)


@inlined
def skip_whitespace(data: Bytes, at: int) -> int:
    while data[at] <= _SPACE and signed(data[at]) in _WHITESPACE:
        at += 1
    return at


@inlined
def skip_digits(data: Bytes, at: int) -> int:
    while ZERO <= data[at] <= ZERO + 9:
        at += 1
    return at


@inlined
def word_at(data: Bytes, at: int, size: int) -> int:
    """So many bytes as one number."""
    word = 0
    for n in range(size):
        word |= signed(data[at + n]) << 8 * n
    return word


@routine
def skip_character(data: Bytes, at: int) -> int:
    """One of two to four bytes, in its shortest form and no surrogate."""
    first = signed(data[at])
    if not 0xC2 <= first <= 0xF4:
        return UNSURE
    size = 2 + (first >= 0xE0) + (first >= 0xF0)
    least = 0xA0 if first == 0xE0 else 0x90 if first == 0xF0 else 0x80
    most = 0x9F if first == 0xED else 0x8F if first == 0xF4 else 0xBF
    for n in range(1, size):
        if not least <= data[at + n] <= most:
            return UNSURE
        least, most = 0x80, 0xBF
    return at + size


@routine
def _escaped_unit(data: Bytes, at: int) -> int:
    """The number in an escape of four hexadecimal digits, or UNSURE."""
    if data[at] != _BACKSLASH or data[at + 1] != _LOWER_U:
        return UNSURE
    unit = 0
    for n in range(2, 6):
        digit = signed(data[at + n]) - ZERO
        if not 0 <= digit <= 9:
            digit = (signed(data[at + n]) | LOWER_CASE_BIT) - _LOWER_A + 10
            if not 10 <= digit <= 15:
                return UNSURE
        unit = unit << 4 | digit
    return unit


@routine
def _unescape(data: Bytes, at: int, to: int) -> tuple[int, int]:
    """Write an escape's character at `to`, as UTF-8. Returns where each of the two ends."""
    for n in range(len(_ESCAPE_LETTERS)):
        if data[at + 1] == _ESCAPE_LETTERS[n]:
            data[to] = _ESCAPED[n]
            return at + 2, to + 1
    code, at = _escaped_unit(data, at), at + 6
    if code == UNSURE or 0xDC00 <= code <= 0xDFFF:
        return UNSURE, to
    if 0xD800 <= code <= 0xDBFF:
        low, at = _escaped_unit(data, at), at + 6
        if not 0xDC00 <= low <= 0xDFFF:
            return UNSURE, to
        code = 0x10000 + (code - 0xD800 << 10) + low - 0xDC00
    following = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
    for n in range(following):
        data[to + following - n] = 0x80 | code >> 6 * n & 0x3F
    data[to] = (0xFF80 >> following | code >> 6 * following) & 0xFF if following else code
    return at, to + following + 1


@routine
def read_string(data: Bytes, at: int) -> tuple[int, int]:
    """Undo a string's escapes in place. Returns where it ends, and where its content now does.

    The content starts after the opening quote, at `at + 1`.
    """
    if data[at] != QUOTE:
        return UNSURE, at
    at = to = at + 1
    while at != UNSURE:
        start = at
        while True:
            plain = _plain_bytes(data, at)
            at += plain
            if plain < _BLOCK and data[at] < 0x80:
                break
            while plain < _BLOCK and data[at] >= 0x80:
                at = skip_character(data, at)
                if at == UNSURE:
                    return UNSURE, to
        if to != start:
            copy_bytes(data, to, data, start, at - start)
        to += at - start
        if data[at] != _BACKSLASH:
            return at + 1 if data[at] == QUOTE else UNSURE, to
        at, to = _unescape(data, at, to)
    return UNSURE, to


@routine
def read_name(data: Bytes, at: int) -> tuple[int, int]:
    """As `read_string`, but goes on over the colon to where the member's value starts."""
    at, name_end = read_string(data, at)
    if at == UNSURE:
        return UNSURE, name_end
    at = skip_whitespace(data, at)
    return skip_whitespace(data, at + 1) if data[at] == COLON else UNSURE, name_end


@routine
def skip_whole_number(data: Bytes, at: int) -> int:
    """With no sign."""
    end = at + 1 if data[at] == ZERO else skip_digits(data, at)
    return end if end > at else UNSURE


@routine
def _skip_scalar(data: Bytes, at: int) -> int:
    if data[at] == QUOTE:
        return read_string(data, at)[0]
    if word_at(data, at, 4) in (NULL, TRUE):
        return at + 4
    if word_at(data, at, 5) == FALSE:
        return at + 5
    at = skip_whole_number(data, at + (data[at] == MINUS))
    if at != UNSURE and data[at] == POINT:
        end = skip_digits(data, at + 1)
        at = end if end > at + 1 else UNSURE
    if at != UNSURE and signed(data[at]) | LOWER_CASE_BIT == _LOWER_E:
        at += 1 + (signed(data[at + 1]) in (PLUS, MINUS))
        end = skip_digits(data, at)
        at = end if end > at else UNSURE
    return at


@routine
def skip_value(data: Bytes, at: int) -> int:
    """Any value, with all that it holds."""
    depth = in_object = 0
    while at != UNSURE and depth < _MOST_DEPTH:
        first = signed(data[at])
        is_open = first in (OPEN_OBJECT, OPEN_LIST)
        if is_open:
            depth, in_object = depth + 1, in_object << 1 | (first == OPEN_OBJECT)
        at = at + 1 if is_open else _skip_scalar(data, at)
        if at == UNSURE:
            return UNSURE
        at = skip_whitespace(data, at)
        while depth and data[at] == (CLOSE_OBJECT if in_object & 1 else CLOSE_LIST):
            depth, in_object, is_open = depth - 1, in_object >> 1, False
            at = skip_whitespace(data, at + 1)
        if not depth:
            return at
        if not is_open:
            if data[at] != COMMA:
                return UNSURE
            at = skip_whitespace(data, at + 1)
        if in_object & 1:
            at = read_name(data, at)[0]
    return UNSURE

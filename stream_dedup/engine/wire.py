"""The little MessagePack that kernels read and write.

msgspec turns a whole batch of documents into one buffer, and one buffer into findings, without
running Python code for each. That is the cheapest way across the border.
"""

import numpy as np

from stream_dedup.sketch.compiled import Bytes, inlined, signed
from stream_dedup.sketch.intrinsics import copy_bytes, load_word, store_word, swap_bytes

NIL, FALSE, TRUE, FLOAT = 0xC0, 0xC2, 0xC3, 0xCB
_SHORT_ARRAY, _ARRAY_16, _ARRAY_32, _INT_64, _UINT_8 = 0x90, 0xDC, 0xDD, 0xD3, 0xCC
_SHORT_STRING, _STRING_8, _STRING_32 = 0xA0, 0xD9, 0xDB
_EXTENSION_32 = 0xC9
# Readers give this position for a value of another type.
WRONG_TYPE = -1


@inlined
def _big_endian(data: Bytes, at: int, size: int) -> int:
    return signed(swap_bytes(load_word(data, at)) >> np.uint64(64 - 8 * size))


@inlined
def read_array(data: Bytes, at: int) -> tuple[int, int]:
    """The number of items, and where the first starts."""
    tag = signed(data[at])
    if tag & 0xF0 == _SHORT_ARRAY:
        return tag & 0x0F, at + 1
    if tag in (_ARRAY_16, _ARRAY_32):
        size = 2 << (tag - _ARRAY_16)
        return _big_endian(data, at + 1, size), at + 1 + size
    return 0, WRONG_TYPE


@inlined
def read_string(data: Bytes, at: int) -> tuple[int, int]:
    """Where its bytes start and end. Nil reads as empty."""
    tag = signed(data[at])
    if tag & 0xE0 == _SHORT_STRING:
        return at + 1, at + 1 + (tag & 0x1F)
    if _STRING_8 <= tag <= _STRING_32:
        size = 1 << (tag - _STRING_8)
        return at + 1 + size, at + 1 + size + _big_endian(data, at + 1, size)
    return at + 1, (at + 1 if tag == NIL else WRONG_TYPE)


@inlined
def read_extension(data: Bytes, at: int) -> tuple[int, int]:
    """Where the bytes of an extension value of 8 bytes or more, or of none, start and end."""
    tag = signed(data[at])
    if tag in (0xD7, 0xD8):
        return at + 2, at + 2 + (8 << (tag - 0xD7))
    if _EXTENSION_32 - 2 <= tag <= _EXTENSION_32:
        size = 4 >> (_EXTENSION_32 - tag)
        return at + 2 + size, at + 2 + size + _big_endian(data, at + 1, size)
    return at, WRONG_TYPE


@inlined
def read_count(data: Bytes, at: int) -> tuple[int, int]:
    """A whole number from 0 up, and where it ends. Nil reads as -1."""
    tag = signed(data[at])
    if tag < 0x80 or tag == NIL:
        return (tag if tag < 0x80 else -1), at + 1
    if _UINT_8 <= tag <= _UINT_8 + 3:
        size = 1 << (tag - _UINT_8)
        number = _big_endian(data, at + 1, size)
        return number, (at + 1 + size if number >= 0 else WRONG_TYPE)
    return 0, WRONG_TYPE


@inlined
def read_time(data: Bytes, at: int, earliest: float, latest: float) -> tuple[float, int]:
    """A number within bounds, and where it ends. Nil reads as NaN."""
    if data[at] == NIL:
        return np.nan, at + 1
    if data[at] == FLOAT:
        seconds, end = (
            float(np.uint64(swap_bytes(load_word(data, at + 1))).view(np.float64)),
            at + 9,
        )
    else:
        count, end = read_count(data, at)
        seconds = float(count)
    return seconds, (end if earliest <= seconds <= latest else WRONG_TYPE)


@inlined
def write_array(out: Bytes, at: int, count: int) -> int:
    out[at] = _ARRAY_32
    store_word(out, at + 1, swap_bytes(count << 32))
    return at + 5


@inlined
def write_int(out: Bytes, at: int, number: int) -> int:
    out[at] = _INT_64
    store_word(out, at + 1, swap_bytes(number))
    return at + 9


@inlined
def write_float(out: Bytes, at: int, number: float) -> int:
    out[at] = FLOAT
    store_word(out, at + 1, swap_bytes(np.float64(number).view(np.uint64)))
    return at + 9


@inlined
def write_bool(out: Bytes, at: int, value: bool) -> int:
    out[at] = TRUE if value else FALSE
    return at + 1


@inlined
def write_string(out: Bytes, at: int, text: Bytes) -> int:
    """Empty writes nil."""
    if not len(text):
        out[at] = NIL
        return at + 1
    out[at] = _STRING_32
    store_word(out, at + 1, swap_bytes(len(text) << 32))
    copy_bytes(out, at + 5, text, 0, len(text))
    return at + 5 + len(text)

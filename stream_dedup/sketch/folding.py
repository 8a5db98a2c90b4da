"""UTF-8 to folded text: NFKC, case folding, and a zero byte wherever a token ends.

In folded text an ASCII letter or digit is one byte, and any other character is three bytes of
seven bits, each with its top bit set. The last segment (a character and whatever attaches to
it) is held back, since the next piece may add to it. So no cut can change the result.
"""

import numpy as np

from stream_dedup.sketch.compiled import Array, Bytes, Struct, inlined, routine, signed
from stream_dedup.sketch.intrinsics import load_word, store_word, trailing_zeros
from stream_dedup.sketch.simd import fold_ascii, lower_ascii
from stream_dedup.sketch.unicode import LETTER, PAGE_BITS, SEPARATOR, UNSPACED
from stream_dedup.sketch.workspace import MAX_SEGMENT, Workspace

_SYLLABLES, _LEADS, _VOWELS, _TRAILS = 0xAC00, 0x1100, 0x1161, 0x11A7


@inlined
def character(work: Workspace, code: int) -> Struct:
    page = work.pages[np.uint32(code >> PAGE_BITS)]
    return work.characters[np.uint32(page + (code & ((1 << PAGE_BITS) - 1)))]


@inlined
def _write(work: Workspace, length: int, code: int, kind: int) -> int:
    spread = 0x808080 | (code & 0x7F) | (code << 1 & 0x7F00) | (code << 2 & 0x7F0000)
    if kind == UNSPACED:
        store_word(work.folded, length, spread << 8)
        return length + 5
    if kind == LETTER:
        store_word(work.folded, length, code if code < 0x80 else spread)
        return length + (1 if code < 0x80 else 3)
    store_word(work.folded, length, 0)
    return length + (1 if kind == SEPARATOR else 0)


@inlined
def write_letter(work: Workspace, length: int, code: int) -> int:
    """Write a character that continues a token. Returns the new length."""
    return _write(work, length, code, LETTER)


@inlined
def read_folded(folded: Bytes, at: int) -> tuple[int, int]:
    """The code point at `at`, and where the next one starts."""
    spread = signed(load_word(folded, at))
    if not spread & 0x80:
        return spread & 0x7F, at + 1
    return (spread & 0x7F) | (spread & 0x7F00) >> 1 | (spread & 0x7F0000) >> 2, at + 3


@routine
def _write_expansion(work: Workspace, length: int, entry: Struct) -> int:
    for at in range(entry.folded_at, entry.folded_at + entry.folded_count):
        length = _write(work, length, work.expansions[at] >> 2, work.expansions[at] & 3)
    return length


@inlined
def _write_folded(work: Workspace, length: int, code: int) -> int:
    entry = character(work, code)
    if entry.folded_count:
        return _write_expansion(work, length, entry)
    return _write(work, length, code + entry.distance, entry.kind)


@inlined
def place_in(keys: Array, key: int) -> int:
    """Where a sorted table has the key, or -1."""
    low, high = 0, len(keys) - 1
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low if keys[low] == key else -1


@routine
def _composite(work: Workspace, first: int, second: int) -> int:
    """The one character that stands for two, or 0."""
    if 0 <= first - _LEADS < 19 and 0 <= second - _VOWELS < 21:
        return _SYLLABLES + ((first - _LEADS) * 21 + second - _VOWELS) * 28
    if 0 < second - _TRAILS < 28 and 0 <= first - _SYLLABLES < 11_172:
        return first + second - _TRAILS if (first - _SYLLABLES) % 28 == 0 else 0
    place = place_in(work.pairs, first << 21 | second)
    return int(work.composites[place]) if place >= 0 else 0


@routine
def _decompose(work: Workspace, held: int) -> int:
    """NFKD of the segment, into `work.decomposed`."""
    count = 0
    for code in work.segment[:held]:
        entry = character(work, code)
        for part in range(max(entry.decomposed_count, 1)):
            if entry.decomposed_count:
                code = work.expansions[entry.decomposed_at + part] >> 2
            rank = character(work, code).combining_class
            at = count
            while at and 0 < rank < character(work, work.decomposed[at - 1]).combining_class:
                work.decomposed[at] = work.decomposed[at - 1]
                at -= 1
            work.decomposed[at] = code
            count += 1
    return count


@routine
def _write_segment(work: Workspace, length: int, held: int) -> int:
    codes = work.decomposed
    count, starter, last_rank = 0, -1, 0
    for at in range(_decompose(work, held)):
        code = signed(codes[at])
        rank = signed(character(work, code).combining_class)
        if starter >= 0 and (starter == count - 1 or last_rank < rank):
            composite = _composite(work, signed(codes[starter]), code)
            if composite:
                codes[starter] = composite
                continue
        if rank == 0:
            starter = count
        codes[count], last_rank = code, rank
        count += 1
    for at in range(count):
        length = _write_folded(work, length, codes[at])
    return length


@inlined
def release(work: Workspace, length: int, held: int) -> int:
    """Write the held segment after `length` folded bytes. Returns the new length."""
    if held == 1:
        return _write_folded(work, length, work.segment[0])
    return _write_segment(work, length, held) if held else length


@inlined
def _decode(text: Bytes, at: int) -> tuple[int, int]:
    """A character of two to four bytes, and where the next one starts."""
    lead = signed(text[at])
    size = 2 if lead < 0xE0 else 3 if lead < 0xF0 else 4
    code = (lead & (0x7F >> size)) << 6 | (signed(text[at + 1]) & 0x3F)
    if size > 2:
        code = code << 6 | (signed(text[at + 2]) & 0x3F)
    if size > 3:
        code = code << 6 | (signed(text[at + 3]) & 0x3F)
    return int(code), at + size


@inlined
def _fold_ascii_run(work: Workspace, length: int, text: Bytes, start: int, end: int) -> int:
    """Returns the length of the run."""
    for at in range(start, end, 32):
        if work.forms.wanted:
            foreign = lower_ascii(work.folded, length + at - start, text, at)
        else:
            foreign = fold_ascii(work.folded, length + at - start, text, at)
        if foreign:
            end = min(end, at + trailing_zeros(foreign))
            break
    return end - start


@routine
def fold(work: Workspace, text: Bytes, at: int, end: int) -> tuple[int, int]:
    """Fold the characters that start before `end` into `work.folded`.

    Returns the folded length and where reading stopped. `text` is valid UTF-8, and padded.
    """
    length, held = 0, work.held
    while at < end:
        if text[at] < 0x80:
            length = release(work, length, held)
            run = _fold_ascii_run(work, length, text, at, end)
            length += run - 1
            at += run
            work.segment[0], held = text[at - 1], 1
            continue
        code, at = _decode(text, at)
        if held == MAX_SEGMENT or not character(work, code).attaches:
            length, held = release(work, length, held), 0
        work.segment[np.uint32(held)] = code
        held += 1
    work.held = held
    return length, at

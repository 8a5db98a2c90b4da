"""A text's passage keys: a sample of its five-word shingles, in order, made in `work.passages`.

A shingle is a key when the third of its four word pairs has the least hash: an open syncmer. That
depends on the shingle alone, so two texts pick the same keys from a passage that they share. Keys
are also never adjacent, which spreads them more evenly than a sample by hash would be.
"""

import numpy as np

from stream_dedup.sketch.compiled import Hash, Words, inlined, routine, signed
from stream_dedup.sketch.folding import character
from stream_dedup.sketch.hashing import PRIME_1, PRIME_2, PRIME_3, ZERO, scramble
from stream_dedup.sketch.intrinsics import (
    copy_bytes,
    fill_bytes,
    load_word,
    store_word,
    view_bytes,
    view_words,
)
from stream_dedup.sketch.passage_layout import (
    KEY_WORDS,
    MAX_GAP,
    MAX_KEYS,
    head_of,
    key_at,
    key_count,
    size_in_bytes,
)
from stream_dedup.sketch.unicode import UNSPACED
from stream_dedup.sketch.workspace import Workspace

_SPACE = 32
_LOW = np.uint64(0xFFFFFFFF)


@routine
def start(work: Workspace, previous: Words, salt: Hash) -> None:
    """Carry on from the keys of earlier pieces, which may be empty. Other salts give other keys."""
    made = work.passages.made
    work.passages.salt = salt
    if not len(previous):
        fill_bytes(made, size_in_bytes(0), 0)
        return
    copy_bytes(made, 0, previous, 0, size_in_bytes(key_count(previous)))
    head = head_of(made)
    head.keys -= head.provisional_keys
    head.words -= head.provisional_words
    head.alerted, head.is_copy = 0, False
    for number in range(key_count(made)):
        key_at(made, number).carriers = 0


@inlined
def _pair(first: Hash, second: Hash) -> Hash:
    return (first * PRIME_1 + second) * PRIME_2


@routine
def _add_words(work: Workspace, words: Words) -> None:
    """`words` has a hash for each."""
    made, salt = work.passages.made, work.passages.salt
    head = head_of(made)
    recent, count, gap, total = head.recent, key_count(made), signed(head.gap), signed(head.words)
    a, b = np.uint64(recent[0]), np.uint64(recent[1])
    c, d = np.uint64(recent[2]), np.uint64(recent[3])
    first, second, third = _pair(a, b), _pair(b, c), _pair(c, d)
    for word in words:
        a, b, c, d = b, c, d, word & _LOW
        fourth = _pair(c, d)
        total, gap = total + 1, min(gap + 1, MAX_GAP)
        # Written either way, since a branch here could not be predicted.
        key = key_at(made, count)
        key.hash, key.gap, key.carriers = scramble(first + third * PRIME_3 + d ^ salt), gap, 0
        is_key = (third < min(min(first, second), fourth)) & (total >= KEY_WORDS)
        is_key &= count < MAX_KEYS
        count, gap = count + is_key, gap * (not is_key)
        first, second, third = second, third, fourth
    recent[0], recent[1], recent[2], recent[3] = a, b, c, d
    head.keys, head.gap, head.words = count, gap, min(total, 0xFFFFFFFF)


@routine
def _spell_words(work: Workspace, end: int, is_last: bool) -> int:
    """Turn units that are characters into words, in `work.hashes`. Returns their number."""
    head, count = head_of(work.passages.made), 0
    word = np.uint64(head.partial)
    for at in range(work.recent_count, end + is_last):
        code = load_word(work.units, at) if at < end else np.uint64(_SPACE)
        is_word = character(work, signed(code)).kind == UNSPACED
        if word and (is_word or code == _SPACE):
            store_word(work.hashes, count, word)
            count, word = count + 1, ZERO
        if code != _SPACE:
            word = scramble(word << np.uint64(32) | code) & _LOW | np.uint64(1)
        if is_word:
            store_word(work.hashes, count, word)
            count, word = count + 1, ZERO
    head.partial = word
    return count


@routine
def add_units(work: Workspace, end: int, is_last: bool) -> None:
    """Take the new units, up to `end`. The last are those that only the end of the text makes."""
    made = work.passages.made
    head = head_of(made)
    before = load_word(head.recent, 0), load_word(head.recent, 2), head.partial, head.gap
    keys, words = signed(head.keys), signed(head.words)
    if work.by_char:
        _add_words(work, view_words(work.hashes, 0, _spell_words(work, end, is_last)))
    else:
        _add_words(work, view_words(work.units, work.recent_count, end - work.recent_count))
    if is_last:
        store_word(head.recent, 0, before[0])
        store_word(head.recent, 2, before[1])
        head.partial, head.gap = before[2], before[3]
        head.provisional_keys, head.provisional_words = head.keys - keys, head.words - words


@inlined
def save(work: Workspace, out: Words) -> int:
    """Write the keys at the start of `out`, and return their length in words."""
    size = size_in_bytes(key_count(work.passages.made))
    fill_bytes(view_bytes(view_bytes(out, 0, 0), size, 0), -size % 8, 0)
    copy_bytes(out, 0, work.passages.made, 0, size)
    return (size + 7) // 8

"""What only some entries have. A feature that is off adds no section, and so costs no memory.

Sections follow the sketch, and are read from the entry's end. Each is its words, then a label:

    kind, 8 bits | whether another section precedes it, 1 bit | 23 unused bits | length, 32 bits
"""

import numpy as np

from stream_dedup.index.entry import HAS_SECTIONS, header
from stream_dedup.sketch.compiled import Hash, Words, inlined, routine, signed, view
from stream_dedup.sketch.hashing import ZERO
from stream_dedup.sketch.intrinsics import view_words
from stream_dedup.sketch.passage_layout import head_of, size_in_bytes

# Hash of the Kafka key that last wrote the document, or 0 once that key has written another.
KAFKA_KEY = 1
# The document's stamp on the clock's track for its lane, unless that is the main one.
LANE_STAMP = 2
# The document's passage keys, as `passage_layout` describes them.
PASSAGE_KEYS = 3
_NOT_FIRST = 1 << 8


@routine
def find(entry: Words, kind: int) -> int:
    """Where in the entry that section starts, or 0 if it has none."""
    end, more = len(entry), header(entry).flags & HAS_SECTIONS != 0
    while more:
        label = signed(entry[end - 1])
        end -= 1 + (label >> 32)
        if label & 0xFF == kind:
            return end
        more = label & _NOT_FIRST != 0
    return 0


@inlined
def add(room: Words, kind: int, words: int) -> None:
    """Make a section of the words that follow the entry that `room` starts with."""
    head = header(room)
    end = signed(head.words) + words
    room[end] = np.uint64(words << 32 | _NOT_FIRST * (head.flags & HAS_SECTIONS != 0) | kind)
    head.words, head.flags = end + 1, head.flags | HAS_SECTIONS


@inlined
def add_word(room: Words, kind: int, word: Hash) -> None:
    room[header(room).words] = word
    add(room, kind, 1)


@routine
def _passage_span(entry: Words) -> tuple[int, int]:
    at = find(entry, PASSAGE_KEYS) if len(entry) else 0
    if not at:
        return 0, 0
    return at, (size_in_bytes(signed(head_of(view_words(entry, at, 0)).keys)) + 7) // 8


@view
def passage_keys(entry: Words) -> Words:
    """Empty if it has none, or if `entry` is empty."""
    at, words = _passage_span(entry)
    return view_words(entry, at, words)


@inlined
def key_hash(entry: Words) -> Hash:
    """0 if no key refers to the document."""
    at = find(entry, KAFKA_KEY) if header(entry).flags & HAS_SECTIONS else 0
    return entry[at] if at else ZERO


@inlined
def lane_stamp(entry: Words) -> float:
    return float(np.uint64(entry[find(entry, LANE_STAMP)]).view(np.float64))

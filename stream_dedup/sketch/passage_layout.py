"""A text's passage keys as stored, and the scratch space for making and comparing them.

head, 32 bytes | settled keys | provisional keys
"""

from typing import TypeAlias

import numpy as np

from stream_dedup.sketch.compiled import Struct, Words, inlined, signed
from stream_dedup.sketch.intrinsics import struct_reader, view_bytes

# A key stands for this many words, and about one word in four ends a key.
KEY_WORDS = 5
MAX_KEYS = 65_535
MAX_GAP = 255

HEAD = np.dtype(
    [
        ("keys", "<u2"),
        ("alerted", "<u2"),  # a hash of the matches in its last passage alert, or 0
        ("words", "<u4"),
        # Where the next piece carries on: the last four words, and a word that is not yet whole.
        ("recent", "<u4", 4),
        ("partial", "<u4"),
        ("gap", "u1"),
        # What the end of the text added, which the next piece takes back.
        ("provisional_keys", "u1"),
        ("provisional_words", "u1"),
        ("is_copy", "?"),  # of a whole earlier document, so that it makes nothing boilerplate
    ]
)
KEY = np.dtype(
    [
        ("hash", "<u4"),
        ("gap", "u1"),  # words since the last key's end
        ("carriers", "u1"),  # how many documents had it, up to this one; 0 until that is known
    ]
)
# A key that two documents share: which one of the arriving document's, and its word in the other.
HIT = np.dtype([("key", "<u2"), ("value", "<u4")])
Key: TypeAlias = Struct  # one KEY
_HEAD_BYTES, _KEY_BYTES = HEAD.itemsize, KEY.itemsize
MAX_SECTION_WORDS = (_HEAD_BYTES + _KEY_BYTES * (MAX_KEYS + 1)) // 8 + 1

SCRATCH = np.dtype(
    [
        ("wanted", "?"),
        ("salt", "u8"),
        ("made", "u8", MAX_SECTION_WORDS),
        # About each key of the arriving document.
        ("carriers", "u1", MAX_KEYS + 1),
        ("holders", "u4", MAX_KEYS + 1),  # as `postings.holder_at` gives them
        ("first", "u2", MAX_KEYS + 1),
        ("marks", "u8", MAX_KEYS + 1),
        ("mark", "u8"),
        # A hash table of those keys. Its size is 0 until it is needed.
        ("table_size", "i8"),
        ("table", "u8", 4 * (MAX_KEYS + 1)),
        ("hit_keys", "u2", MAX_KEYS + 1),
        ("hit_words", "u4", MAX_KEYS + 1),
    ],
    align=True,
)

_read_head, _read_key = struct_reader(HEAD), struct_reader(KEY)


@inlined
def head_of(keys: Words) -> Struct:
    return _read_head(keys, 0)


@inlined
def key_count(keys: Words) -> int:
    """`keys` is empty for a document that has none."""
    return signed(head_of(keys).keys) if len(keys) else 0


@inlined
def key_at(keys: Words, number: int) -> Key:
    return _read_key(view_bytes(keys, 0, 0), _HEAD_BYTES + _KEY_BYTES * number)


@inlined
def size_in_bytes(count: int) -> int:
    return int(_HEAD_BYTES + _KEY_BYTES * count)

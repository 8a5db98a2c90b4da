"""A document as the index and the stored state hold it: a run of 64-bit words.

header | id and URL, in UTF-8 | sketch
"""

import numpy as np

from stream_dedup.sketch.compiled import (
    Array,
    Bytes,
    Hash,
    Struct,
    Words,
    inlined,
    kernel,
    signed,
    view,
)
from stream_dedup.sketch.hashing import ZERO, hash_bytes
from stream_dedup.sketch.intrinsics import copy_bytes, struct_reader, view_bytes, view_words
from stream_dedup.sketch.layout import MAX_SKETCH_WORDS, is_blank
from stream_dedup.sketch.tokens import padded

OPEN = 1  # more pieces follow
KEPT = 2  # in the unique output, so it may be another's `duplicate_of`
DROPPED = 4  # its put was left out of the unique output
APPENDED = 8  # last written by an append
DELETED = 16  # stands for a delete, and is never stored
STARTED = 32  # that append had nothing to add to
NO_SEQ = -1
MAX_NAME_BYTES = 65_535

HEADER = np.dtype(
    [
        ("order", "<i8"),  # the number of the event that last wrote it
        ("time", "<f8"),  # event time
        ("written", "<f8"),  # the clock at that event
        ("timestamp", "<f8"),  # its own, or NaN
        ("seq", "<i8"),
        ("opening", "<u4"),  # tells a repeat of the first piece from a new version
        ("best", "<u4"),  # hash of the id of its best match, or 0
        ("watch", "<u4"),  # hash of its site if that is watched, or 0
        ("words", "<u4"),
        ("id_bytes", "<u2"),
        ("url_bytes", "<u2"),
        ("flags", "<u2"),
        ("partition", "<u2"),  # where it came in, and so where its further pieces will
    ]
)
HEADER_WORDS = HEADER.itemsize // 8
MAX_ENTRY_WORDS = HEADER_WORDS + MAX_NAME_BYTES // 4 + 1 + MAX_SKETCH_WORDS

header_at = struct_reader(HEADER)


@inlined
def header(entry: Words) -> Struct:
    return header_at(entry, 0)


@view
def entry_at(words: Words, at: int) -> Words:
    return view_words(words, at, header_at(words, at).words)


@view
def id_of(entry: Words) -> Bytes:
    return view_bytes(entry, HEADER_WORDS, header(entry).id_bytes)


@view
def url_of(entry: Words) -> Bytes:
    return view_bytes(id_of(entry), header(entry).id_bytes, header(entry).url_bytes)


@inlined
def name_bytes(entry: Words) -> int:
    return int(signed(header(entry).id_bytes) + signed(header(entry).url_bytes))


@inlined
def sketch_at(entry: Words) -> int:
    return HEADER_WORDS + (name_bytes(entry) + 7) // 8


@view
def sketch_of(entry: Words) -> Words:
    return view_words(entry, sketch_at(entry), len(entry) - sketch_at(entry))


@inlined
def write_names(entry: Words, name: Bytes, url: Bytes) -> None:
    head = header(entry)
    head.id_bytes, head.url_bytes = len(name), len(url)
    if len(name) + len(url):
        entry[sketch_at(entry) - 1] = ZERO
    copy_bytes(id_of(entry), 0, name, 0, len(name))
    copy_bytes(url_of(entry), 0, url, 0, len(url))
    head.words = sketch_at(entry)


@inlined
def id_key(entry: Words) -> Hash:
    return np.uint32(hash_bytes(id_of(entry), 0, header(entry).id_bytes))


@inlined
def same_id(left: Words, right: Words) -> bool:
    ours, theirs = id_of(left), id_of(right)
    if len(ours) != len(theirs):
        return False
    differing = 0
    for at in range(len(ours)):
        differing += ours[at] != theirs[at]
    return differing == 0


@inlined
def is_matchable(entry: Words) -> bool:
    return not header(entry).flags & (OPEN | DELETED) and not is_blank(sketch_of(entry))


@kernel
def _best_mark(name: Bytes, size: int) -> int:
    return int(np.uint32(hash_bytes(name, 0, size)) | 1)


def best_mark(name: str) -> int:
    """What the header's `best` holds for a match of this id."""
    data = name.encode()
    return _best_mark(padded(data), len(data))


def header_field(words: Words, starts: Array, field: str) -> tuple[Array, Array]:
    """For Python: an array, and the places in it of one field of the entries at `starts`."""
    kind, offset = HEADER.fields[field][:2]  # type: ignore[index]
    return words.view(kind), (8 * starts + offset) // kind.itemsize


def read_id(words: Words, start: int) -> str:
    size = words[start : start + HEADER_WORDS].view(HEADER)["id_bytes"][0]
    return str(words[start + HEADER_WORDS :].view(np.uint8)[:size], "utf-8")

"""A document as the index and the stored state hold it: a run of 64-bit words.

header | id and URL, in UTF-8 | sketch | sections
"""

from typing import TypeAlias

import numpy as np

from stream_dedup.sketch import passage_layout
from stream_dedup.sketch.compiled import (
    Array,
    Bytes,
    Hash,
    Struct,
    Words,
    inlined,
    routine,
    signed,
    view,
)
from stream_dedup.sketch.hashing import ZERO, hash_bytes
from stream_dedup.sketch.intrinsics import copy_bytes, struct_reader, view_bytes, view_words
from stream_dedup.sketch.layout import MAX_SKETCH_WORDS, is_blank

OPEN = 1  # more pieces follow
KEPT = 2  # in the unique output, so it may be another's `duplicate_of`
DROPPED = 4  # its put was left out of the unique output
APPENDED = 8  # last written by an append
DELETED = 16  # stands for a delete, and is never stored
STARTED = 32  # that append had nothing to add to
HAS_SECTIONS = 64
UNDECIDED = 128  # stored while other shards look it up, and in no bucket until they have
_LANE_SHIFT = 8  # two bits, for the clock's lane
SCOPED = 1_024  # its id starts with its scope and SCOPE_END
QUERIED = 2_048  # stands for a query, and is never stored
WANTS_ANSWER = 4_096  # that query gets an answer, even if nothing matches
SCOPE_END = 0xFE  # UTF-8 never has this byte
NO_SEQ = -1
MAX_NAME_BYTES = 65_535

HEADER = np.dtype(
    [
        ("order", "<i8"),  # the number of the event that last wrote it
        ("time", "<f8"),  # event time
        ("stamp", "<f8"),  # it expires when the clock has travelled a window past this
        ("timestamp", "<f8"),  # its own, or NaN
        ("seq", "<i8"),
        ("first_piece_hash", "<u4"),  # tells a repeat of its put from a new version; or 0
        ("best_match_hash", "<u4"),  # of the id of its best match, or 0
        ("watched_site_hash", "<u4"),  # of its site if that is watched, or 0
        ("words", "<u4"),
        ("id_bytes", "<u2"),
        ("url_bytes", "<u2"),
        ("flags", "<u2"),
        ("source", "<u2"),  # the input partition that it came on, and so its shard
    ]
)
Header: TypeAlias = Struct  # one HEADER
HEADER_WORDS = HEADER.itemsize // 8
# The passage keys, two sections of one word, and the three labels.
_MAX_SECTION_WORDS = passage_layout.MAX_SECTION_WORDS + 5
MAX_ENTRY_WORDS = HEADER_WORDS + MAX_NAME_BYTES // 4 + 1 + MAX_SKETCH_WORDS + _MAX_SECTION_WORDS

header_at = struct_reader(HEADER)


@inlined
def header(entry: Words) -> Header:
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
def hash_id(name: Bytes) -> Hash:
    return np.uint32(hash_bytes(name, 0, len(name)))


@inlined
def has_id(entry: Words, name: Bytes) -> bool:
    ours = id_of(entry)
    if len(ours) != len(name):
        return False
    differing = 0
    for at in range(len(ours)):
        differing += ours[at] != name[at]
    return differing == 0


@routine
def _scope_bytes(entry: Words) -> int:
    name, size = id_of(entry), 0
    while size < len(name) and name[size] != SCOPE_END:
        size += 1
    return size


@inlined
def scope_hash(entry: Words) -> Hash:
    """0 if it has no scope. Keys are mixed with this, so that no scope crowds another's buckets."""
    if not header(entry).flags & SCOPED:
        return ZERO
    return hash_bytes(id_of(entry), 0, _scope_bytes(entry))


@routine
def same_scope(left: Words, right: Words) -> bool:
    if not header(left).flags & header(right).flags & SCOPED:
        return not (header(left).flags | header(right).flags) & SCOPED
    ours, theirs, at = id_of(left), id_of(right), 0
    while ours[at] == theirs[at] and ours[at] != SCOPE_END:
        at += 1
    return bool(ours[at] == theirs[at])


@inlined
def lane_of(head: Header) -> int:
    return signed(head.flags) >> _LANE_SHIFT & 3


@inlined
def set_lane(head: Header, lane: int) -> None:
    head.flags = signed(head.flags) & ~(3 << _LANE_SHIFT) | lane << _LANE_SHIFT


@inlined
def is_matchable(entry: Words) -> bool:
    """Whether it belongs in buckets: it is complete, and has a sketch with a shingle in it."""
    if header(entry).flags & (OPEN | DELETED | UNDECIDED) or sketch_at(entry) == len(entry):
        return False
    return not is_blank(sketch_of(entry))


def header_field(words: Words, starts: Array, field: str) -> tuple[Array, Array]:
    """For Python: an array, and the places in it of one field of the entries at `starts`."""
    kind, offset = HEADER.fields[field][:2]  # type: ignore[index]
    return words.view(kind), (8 * starts + offset) // kind.itemsize

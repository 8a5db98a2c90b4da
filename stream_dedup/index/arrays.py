"""The flat arrays of an index. A live document has a slot, which is its number in them."""

from typing import NamedTuple, TypeAlias

import numpy as np

from stream_dedup.index.clock import CLOCK, LANES
from stream_dedup.index.entry import entry_at
from stream_dedup.limits import MAX_NUM_HASHES
from stream_dedup.sketch.compiled import Array, Struct, Words, inlined, view

NONE = -1
SIZE_CLASSES = 320

# What the stored state needs besides the entries.
PROGRESS = np.dtype([("events", "<i8"), ("clock", CLOCK)])

STATE = np.dtype(
    [
        ("events", "<i8"),
        ("clock", CLOCK),
        # The buckets that a document is in: one for each band, and last its fingerprint's.
        ("rings", "i8"),
        ("rows", "i8"),
        ("threshold", "f8"),
        ("expires", "?"),
        ("window", "f8"),  # infinite if nothing expires
        ("clock_scale", "f8"),
        ("max_docs", "i8"),
        ("bucket_limit", "i8"),
        ("watching", "?"),
        # A put takes the id of the live version and leaves it matchable, as in a reference.
        ("keeps_replaced", "?"),
        ("has_keys", "?"),
        ("has_passages", "?"),
        # The least passage to report, in words and in keys.
        ("passage_words", "i8"),
        ("least_shared_keys", "i8"),
        ("live", "i8"),
        ("unfinished", "i8"),
        ("live_words", "i8"),
        ("longest_names", "i8"),
        ("most_passage_keys", "i8"),
        ("expired", "i8"),
        ("capped_buckets", "i8"),
        ("queued", "i8"),
        # Each lane of the clock has a queue, so that a wrong time blocks no other document.
        ("oldest", "i8", LANES),
        ("newest", "i8", LANES),
        ("visit", "u4"),
        ("capped", "?"),
        ("table_width", "i8"),
        ("table_limit", "i8"),
        ("passage_cells", "i8"),
        ("passage_limit", "i8"),
        # Each pool hands out freed places first, and then those from its top.
        ("slot_top", "i8"),
        ("free_slot", "i8"),
        ("link_top", "i8"),
        ("free_link", "i8"),
        ("posting_top", "i8"),
        ("free_posting", "i8"),
        ("arena_top", "i8"),
        ("free_blocks", "i8", SIZE_CLASSES),
        # Scratch: one key per ring and then the id's, and their places in the table.
        ("keys", "u4", MAX_NUM_HASHES + 2),
        ("old_keys", "u4", MAX_NUM_HASHES + 2),
        ("places", "i8", MAX_NUM_HASHES + 2),
    ],
    align=True,
)
State: TypeAlias = Struct  # one STATE

SLOT = np.dtype(
    [
        ("at", "i8"),  # of its entry in the arena, or 0 when the slot is free
        ("older", "i4"),
        ("newer", "i4"),
        ("links", "i4"),  # its first link, or NONE while it shares no bucket
        ("visited", "u4"),
        ("postings", "i4"),  # the first of its postings, or NONE
    ]
)
LINK = np.dtype([("next", "i4"), ("previous", "i4")])
# One document in the ring of a passage key. `sibling` is its next posting, in another ring.
POSTING = np.dtype(
    [
        *((name, "i4") for name in ("slot", "next", "previous", "sibling")),
        ("carriers", "u1"),
        ("favoured", "?"),
    ]
)
# For a passage, `similarity` is its words, and the last two are set.
CANDIDATE = np.dtype(
    [
        ("similarity", "f8"),
        ("rank", "i8"),
        ("slot", "i4"),
        ("kept", "i4"),
        ("share", "f4"),
        ("share_of_match", "f4"),
    ]
)
Candidate: TypeAlias = Struct  # one CANDIDATE


class Index(NamedTuple):
    state: Array  # one STATE
    arena: Words  # entries
    slots: Array  # SLOT
    changed: Array  # a flag per slot, for the journal
    table: Words  # a hash table per ring, then one for ids and one for Kafka keys
    links: Array  # LINK, one per ring for each document that shares a bucket
    candidates: Array  # CANDIDATE
    passage_table: Words
    postings: Array  # POSTING


@inlined
def id_row(state: State) -> int:
    return int(state.rings)


@inlined
def key_row(state: State) -> int:
    return int(state.rings + 1)


@view
def entry_of(index: Index, slot: int) -> Words:
    return entry_at(index.arena, index.slots[slot].at)

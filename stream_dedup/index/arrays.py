"""The flat arrays of an index. A live document has a slot, which is its number in them."""

from typing import NamedTuple

import numpy as np

from stream_dedup.index.entry import entry_at
from stream_dedup.settings import MAX_NUM_HASHES
from stream_dedup.sketch.compiled import Array, Words, view

NONE = -1
SIZE_CLASSES = 320
# The clock trusts a time once this many different documents in a row have reached it.
WITNESSES = 3

# What the stored state needs besides the entries.
PROGRESS = np.dtype(
    [
        ("events", "<i8"),
        ("clock", "<f8"),
        ("recent_times", "<f8", WITNESSES),
        ("last_witness", "<i8"),
        ("behind", "<i8"),
    ]
)

STATE = np.dtype(
    [
        *PROGRESS.descr,
        ("bands", "i8"),
        ("rows", "i8"),
        ("threshold", "f8"),
        ("window", "f8"),
        ("max_docs", "i8"),
        ("bucket_limit", "i8"),
        ("watching", "?"),
        ("live", "i8"),
        ("live_words", "i8"),
        ("longest_names", "i8"),
        ("expired", "i8"),
        ("capped_buckets", "i8"),
        ("queued", "i8"),
        ("oldest", "i8"),
        ("newest", "i8"),
        ("visit", "u4"),
        ("table_width", "i8"),
        ("table_limit", "i8"),
        # Each pool hands out freed places first, and then those from its top.
        ("slot_top", "i8"),
        ("free_slot", "i8"),
        ("link_top", "i8"),
        ("free_link", "i8"),
        ("arena_top", "i8"),
        ("free_blocks", "i8", SIZE_CLASSES),
        # Scratch: one key per band and then the id's, and their places in the table.
        ("keys", "u4", MAX_NUM_HASHES + 1),
        ("old_keys", "u4", MAX_NUM_HASHES + 1),
        ("places", "i8", MAX_NUM_HASHES + 1),
    ],
    align=True,
)

SLOT = np.dtype(
    [
        ("at", "i8"),  # of its entry in the arena, or 0 when the slot is free
        ("older", "i4"),
        ("newer", "i4"),
        ("links", "i4"),  # its first link, or NONE while it shares no bucket
        ("visited", "u4"),
    ]
)
LINK = np.dtype([("next", "i4"), ("previous", "i4")])
CANDIDATE = np.dtype([("similarity", "f8"), ("rank", "i8"), ("slot", "i8")])


class Index(NamedTuple):
    state: Array  # one STATE
    arena: Words  # entries
    slots: Array  # SLOT
    changed: Array  # a flag per slot, for the journal
    table: Words  # a hash table per band, and last the one for ids
    links: Array  # LINK, one per band for each document that shares a bucket
    candidates: Array  # CANDIDATE


@view
def entry_of(index: Index, slot: int) -> Words:
    return entry_at(index.arena, index.slots[slot].at)

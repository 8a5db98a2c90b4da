"""How long the texts in an index are, as far as their sketches tell."""

from typing import NamedTuple

import numpy as np

from stream_dedup.index import entry
from stream_dedup.index.store import Store
from stream_dedup.sketch import layout
from stream_dedup.sketch.compiled import Array

# Under this many words, one changed word takes word:5 shingles below the default threshold.
SHORT_WORDS = 40
_AT_ONCE = 1 << 16


class Lengths(NamedTuple):
    """Counts of complete texts. The blank match nothing, and are not among the short."""

    texts: int
    blank: int
    short: int


def count_lengths(store: Store) -> Lengths:
    """Count an index's live texts. `short` means something only where shingles are of words."""
    slots, totals = store.live_slots(), np.zeros(3, np.int64)
    for first in range(0, len(slots), _AT_ONCE):
        totals += _count(store.index.arena, store.index.slots["at"][slots[first:][:_AT_ONCE]])
    return Lengths(*totals.tolist())


def _count(arena: Array, starts: Array) -> list[int]:
    heads = _headers(arena, starts.astype(np.int64), entry.HEADER)
    name_words = (heads["id_bytes"].astype(np.int64) + heads["url_bytes"] + 7) // 8
    sketch_starts = starts.astype(np.int64) + entry.HEADER_WORDS + name_words
    sketches = _headers(arena, sketch_starts[heads["flags"] & entry.OPEN == 0], layout.HEADER)
    texts = sketches[sketches["flags"] & layout.FROM_TOKENS == 0]
    units = texts["units"] + texts["provisional"]
    is_blank = (units == 0) | (texts["flags"] & layout.TOO_SHORT != 0)
    return [len(texts), is_blank.sum(), (~is_blank & (units < SHORT_WORDS)).sum()]


def _headers(arena: Array, starts: Array, kind: np.dtype[np.void]) -> Array:
    return arena[starts[:, None] + np.arange(kind.itemsize // 8)].view(kind).ravel()

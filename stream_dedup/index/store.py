"""Owns an index's arrays, and grows them when a kernel runs out of room."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_dedup.index import arena, postings, table
from stream_dedup.index.arrays import CANDIDATE, LINK, NONE, POSTING, PROGRESS, SLOT, STATE, Index
from stream_dedup.index.clock import new_clock, scale_of
from stream_dedup.index.documents import ARENA_MARGIN
from stream_dedup.index.sizing import (
    next_passage_width,
    next_table_width,
    passage_limit,
    table_limit,
)
from stream_dedup.settings import DEFAULT_PASSAGE_WORDS, Settings
from stream_dedup.sketch.growable import Growable

_FIRST_WIDTH = 1 << 10
_FIRST_PASSAGE_WIDTH = 1 << 17


class Store:
    """Pass `index` to kernels, but keep no part of it: growing replaces the arrays."""

    def __init__(self, settings: Settings) -> None:
        bands, rows = settings.banding
        self._rings = bands + 1
        self._state = np.zeros(1, STATE)
        self.state: Any = self._state[0]
        passage_words = settings.passage_words or DEFAULT_PASSAGE_WORDS
        values = {
            "clock": new_clock(),
            "rings": self._rings,
            "rows": rows,
            "threshold": settings.threshold,
            "expires": settings.window is not None,
            "window": settings.window or math.inf,
            "clock_scale": scale_of(settings.window),
            "max_docs": settings.max_docs,
            "bucket_limit": max(settings.bucket_limit, settings.max_matches),
            "watching": bool(settings.watch),
            "has_passages": settings.passages,
            "passage_words": passage_words,
            # A short passage must be nearly verbatim, and a long one may have lost half its keys.
            "least_shared_keys": min(passage_words // 5, (passage_words + 25) // 10),
            "arena_top": arena.FIRST_WORD,
            "free_slot": NONE,
        }
        for name, value in values.items():
            self.state[name] = value
        self._arena = Growable(np.uint64, 2 * ARENA_MARGIN)
        self._slots = Growable(SLOT, _FIRST_WIDTH)
        self._changed = Growable(np.bool_, _FIRST_WIDTH)
        self._candidates = Growable(CANDIDATE, _FIRST_WIDTH)
        self._clear_indexes()

    def _clear_indexes(self) -> None:
        """Start the tables, rings and queues afresh. The entries stay in their slots."""
        self._table = Growable(np.uint64, (self._rings + 2) * _FIRST_WIDTH)
        self._links = Growable(LINK, 2 * (self._rings + 1) * self._rings)
        self._set_width(_FIRST_WIDTH)
        has_passages = bool(self.state["has_passages"])
        self._passage_table = Growable(np.uint64, _FIRST_PASSAGE_WIDTH if has_passages else 1)
        self._postings = Growable(POSTING, 2 * postings.POSTINGS_MARGIN if has_passages else 1)
        self.state["passage_limit"] = passage_limit(_FIRST_PASSAGE_WIDTH)
        for name in ("live", "unfinished", "queued", "link_top", "has_keys"):
            self.state[name] = 0
        self.state["passage_cells"] = self.state["posting_top"] = 0
        for name in ("oldest", "newest", "free_link", "free_posting"):
            self.state[name] = NONE
        self.index = self._assemble()

    def _set_width(self, width: int) -> None:
        self.state["table_width"], self.state["table_limit"] = width, table_limit(width)

    @property
    def _tables_in_use(self) -> int:
        """The last table is for Kafka keys, and takes no memory until it is written."""
        return self._rings + 1 + int(self.state["has_keys"])

    def _assemble(self) -> Index:
        pools = self._arena, self._slots, self._changed, self._table, self._links, self._candidates
        passage_pools = self._passage_table, self._postings
        return Index(self._state, *(pool.array for pool in (*pools, *passage_pools)))

    def __len__(self) -> int:
        return int(self.state["live"])

    @property
    def progress(self) -> bytes:
        """The event count and the clock."""
        return bytes(self._state.view(np.uint8)[: PROGRESS.itemsize])

    @progress.setter
    def progress(self, progress: bytes) -> None:
        self._state.view(np.uint8)[: PROGRESS.itemsize] = np.frombuffer(progress, np.uint8)

    def live_slots(self) -> NDArray[np.intp]:
        return np.flatnonzero(self._slots.array["at"][: self.state["slot_top"]])

    def memory_bytes(self) -> int:
        """What has been written to. The rest of each array is only reserved."""
        return int(
            8 * self.state["arena_top"]
            + (SLOT.itemsize + 1) * self.state["slot_top"]
            + LINK.itemsize * self._rings * self.state["link_top"]
            + 8 * self._tables_in_use * self.state["table_width"]
            + self._passage_table.array.nbytes * self.state["has_passages"]
            + POSTING.itemsize * self.state["posting_top"]
        )

    def make_room(self, *, documents: int = 0, slots: int = 0) -> bool:
        """For one more entry, and so many live documents and slots in all. False if it had room."""
        before = [len(array) for array in self.index], self.state["arena_top"]
        self._compact_if_wasteful()
        del self.index
        try:
            state, rings = self.state, self._rings
            _reserve(self._arena, state["arena_top"] + ARENA_MARGIN)
            _reserve(self._links, (state["link_top"] + rings + 1) * rings)
            for pool in (self._candidates, self._changed, self._slots):
                _reserve(pool, max(state["slot_top"] + 1, slots))
            self._widen_table(max(len(self) + 1, documents))
            if state["has_passages"]:
                _reserve(self._postings, state["posting_top"] + postings.POSTINGS_MARGIN)
                self._widen_passage_table()
        finally:
            self.index = self._assemble()
        return before != ([len(array) for array in self.index], self.state["arena_top"])

    def shrink(self) -> None:
        """Give back the memory that the entries do not need. They must all be enlisted again."""
        self._compact()
        del self.index
        self._arena.shrink(int(self.state["arena_top"]) + 2 * ARENA_MARGIN)
        self._clear_indexes()

    def _compact_if_wasteful(self) -> None:
        top = self.state["arena_top"]
        if top + ARENA_MARGIN > len(self._arena.array) and 3 * self.state["live_words"] < 2 * top:
            self._compact()

    def _compact(self) -> None:
        live = self.live_slots()
        arena.compact(self.index, live[np.argsort(self._slots.array["at"][live])])

    def _widen_table(self, documents: int) -> None:
        width = new_width = int(self.state["table_width"])
        while table_limit(new_width) < documents:
            new_width = next_table_width(new_width)
        if new_width > width:
            spare = Growable(np.uint64, len(self) + 1)
            self._table.grow((self._rings + 2) * new_width)
            table.widen(self._table.array, self._tables_in_use, width, new_width, spare.array)
            self._set_width(new_width)

    def _widen_passage_table(self) -> None:
        width, keys = len(self._passage_table.array), int(self.state["passage_cells"])
        if (new_width := next_passage_width(width, keys)) > width:
            self._passage_table.grow(new_width)
            postings.spread(self._passage_table.array, width)
            self.state["passage_limit"] = passage_limit(new_width)


def _reserve(pool: Growable, length: int) -> None:
    if length > len(pool.array):
        pool.grow(int(max(length, len(pool.array) * 3 // 2)))

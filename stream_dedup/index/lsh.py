"""A banded index of sketches, for use without a detector."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from stream_dedup.errors import StateError
from stream_dedup.index import buckets, documents, matching, packing, rebuilding
from stream_dedup.index.arrays import Index
from stream_dedup.index.banding import keys_of
from stream_dedup.index.entry import HEADER, HEADER_WORDS, is_matchable
from stream_dedup.index.store import Store
from stream_dedup.sealing import Seal
from stream_dedup.settings import MAX_DOCS, Settings, warn_of_short_signature
from stream_dedup.sketch.compiled import Array, Words, kernel
from stream_dedup.sketch.hashing import ZERO
from stream_dedup.sketch.minhash import SKETCH_FIELDS, MinHash, require_same_settings, settings_of
from stream_dedup.sketch.workspace import new_workspace

_SEAL = Seal(b"SDIX", 1, StateError, "the pickled LSHIndex", "Build it again")


class _Stored(msgspec.Struct):
    settings: dict[str, Any]
    inserted: int
    # None until the first sketch has given the index its settings.
    packs: list[memoryview] | None


@kernel
def _insert(workspace: Array, index: Index, entry: Words) -> int:
    keys = documents.scratch_keys(index)
    keys_of(workspace[0], index.state[0].rows, entry, keys)
    if is_matchable(entry):
        buckets.locate(index, keys)
    return documents.insert(index, entry, keys, ZERO, 0.0)


@kernel
def _remove(workspace: Array, index: Index, slot: int) -> None:
    documents.remove(workspace[0], index, slot)


@kernel
def _query(workspace: Array, index: Index, entry: Words, least: float) -> int:
    keys = documents.scratch_keys(index)
    keys_of(workspace[0], index.state[0].rows, entry, keys)
    if is_matchable(entry) and buckets.locate(index, keys):
        return matching.find_matches(workspace[0], index, entry, least, -np.inf)
    return 0


class LSHIndex:
    """Finds the stored sketches that resemble a given one. It takes its settings from the first.

    Nothing expires, and no bucket is capped. One thread may use it at a time.
    """

    def __init__(
        self, threshold: float = 0.8, *, bands: int | None = None, rows: int | None = None
    ) -> None:
        self._settings = Settings(threshold=threshold, bands=bands, rows=rows)
        self._store: Store | None = None
        self._slots: dict[Hashable, int] = {}
        self._keys: dict[int, Hashable] = {}
        self._inserted = 0

    def __len__(self) -> int:
        return len(self._slots)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._slots

    def insert(self, key: Hashable, minhash: MinHash) -> None:
        """Store the sketch as it is now, in place of any under that key."""
        store, entry = self._store_for(minhash), self._entry(minhash)
        self.remove(key)
        store.make_room()
        slot = _insert(self._workspace, store.index, entry)
        self._slots[key], self._keys[slot] = slot, key
        self._inserted += 1

    def remove(self, key: Hashable) -> None:
        """An unknown key is ignored."""
        if self._store is not None and key in self._slots:
            slot = self._slots.pop(key)
            del self._keys[slot]
            _remove(self._workspace, self._store.index, slot)

    def query(self, minhash: MinHash) -> list[tuple[Hashable, float]]:
        """Keys and similarities at the threshold or above, best first."""
        return self._search(minhash, float(self._settings.threshold))

    def candidates(self, minhash: MinHash) -> list[Hashable]:
        """Every key that shares a band, however dissimilar."""
        return [key for key, _ in self._search(minhash, 0.0)]

    def __getstate__(self) -> tuple[bytes, dict[Hashable, int]]:
        """Versioned bytes, and beside them the keys, which may be any objects."""
        store = self._store
        packs = None if store is None else list(packing.pack_all(store, store.live_slots()))
        return _SEAL.encode(_Stored(self._settings.given, self._inserted, packs)), dict(self._slots)

    def __setstate__(self, state: tuple[bytes, dict[Hashable, int]]) -> None:
        stored, self._slots = _SEAL.decode(state[0], _Stored), state[1]
        self._keys = {slot: key for key, slot in self._slots.items()}
        self._settings, self._inserted = Settings(**stored.settings), stored.inserted
        self._store = None
        if stored.packs is not None:
            store = self._open_store()
            for pack in stored.packs:
                packing.unpack(store, pack, None)
            rebuilding.rebuild(self._settings, store, self._workspace)

    def _search(self, minhash: MinHash, least: float) -> list[tuple[Hashable, float]]:
        index = self._store_for(minhash).index
        count = _query(self._workspace, index, self._entry(minhash), least)
        found = sorted(index.candidates[:count].tolist(), key=lambda row: (-row[0], row[1]))
        return [(self._keys[slot], similarity) for similarity, _, slot, *_ in found]

    def _store_for(self, minhash: MinHash) -> Store:
        theirs = settings_of(minhash)
        if (store := self._store) is None:
            taken = {name: getattr(theirs, name) for name in SKETCH_FIELDS}
            self._settings = replace(self._settings, **taken)
            warn_of_short_signature(self._settings)
            store = self._open_store()
        require_same_settings(self._settings, theirs)
        return store

    def _open_store(self) -> Store:
        self._workspace, self._store = new_workspace(self._settings), Store(self._settings)
        self._store.state["bucket_limit"] = MAX_DOCS
        return self._store

    def _entry(self, minhash: MinHash) -> Words:
        """Keys stay in Python. An entry's id is a serial number."""
        head = np.zeros(1, HEADER)
        head["order"], head["id_bytes"] = self._inserted, 8
        head["words"] = HEADER_WORDS + 1 + len(minhash._sketch)
        serial = np.array([self._inserted], np.uint64)
        return np.concatenate([head.view(np.uint64), serial, minhash._sketch])

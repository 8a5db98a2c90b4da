"""Builds the tables, rings and queues from the entries: after a restore, and to free memory."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from stream_dedup.index import buckets, documents, table
from stream_dedup.index.arrays import NONE, Index, State, entry_of, id_row
from stream_dedup.index.banding import keys_of
from stream_dedup.index.entry import (
    DROPPED,
    HEADER_WORDS,
    KEPT,
    OPEN,
    entry_at,
    header_field,
    id_of,
    is_matchable,
)
from stream_dedup.index.store import Store
from stream_dedup.settings import Settings
from stream_dedup.sketch.compiled import Array, Words, inlined, kernel
from stream_dedup.sketch.workspace import new_workspace

_BLOCK = 4_096
# Memory goes back once the entries have fallen to this part of a peak of at least so many words.
_SHRINK_FACTOR, _SHRINK_WORDS = 4, 1 << 18


@kernel
def _fill_keys(workspace: Array, entries: Words, starts: Array, rows: int, keys: Array) -> None:
    for at, start in enumerate(starts):
        keys_of(workspace[0], rows, entry_at(entries, start), keys[at])


def keys_of_entries(settings: Settings, workspace: Array, entries: Words, starts: Array) -> Array:
    """A row of keys for each of the entries that begin at `starts`."""
    bands, rows = settings.banding
    keys = np.zeros((len(starts), bands + 2), np.uint32)
    _fill_keys(workspace, entries, np.ascontiguousarray(starts), rows, keys)
    return keys


@kernel
def _enlist(workspace: Array, index: Index, slots: Array, keys: Array, done: int) -> int:
    while done < len(slots) and documents.has_room(index):
        table.prefetch_keys(index, keys[min(done + table.LOOKAHEAD, len(slots) - 1)])
        entry, own_keys = entry_of(index, slots[done]), keys[done]
        # Without transactions, a crash can store a document's new slot and not free its old one.
        stale = documents.find(index, id_of(entry), own_keys[id_row(index.state[0])])
        if stale != NONE and not index.state[0].keeps_replaced:
            documents.remove(workspace[0], index, stale)
        if is_matchable(entry):
            buckets.locate(index, own_keys)
        documents.enlist(index, slots[done], own_keys)
        done += 1
    return done


@kernel
def _list_free_slots(index: Index) -> None:
    for slot in range(index.state[0].slot_top - 1, -1, -1):
        if not index.slots[slot].at:
            documents.free_slot(index, slot)


def live_headers(store: Store, field: str) -> tuple[Array, Array]:
    """An array, and the places in it of one header field of all live entries."""
    return header_field(store.index.arena, store.index.slots["at"][store.live_slots()], field)


def mark_watched(store: Store, watch_mark: Callable[[str], int] | None) -> None:
    """Bring unpacked entries in line with the sites that are watched now."""
    marks, places = live_headers(store, "watched_site_hash")
    marks[places] = [watch_mark(url) for url in _live_urls(store)] if watch_mark else 0
    watched = marks[places] != 0
    # A watched page is an original, whatever it was taken for when it came.
    flags, places = live_headers(store, "flags")
    old = flags[places[watched]]
    flags[places[watched]] = old & ~np.uint16(DROPPED) | np.where(old & OPEN, 0, KEPT)


def _live_urls(store: Store) -> list[str]:
    sizes, places = live_headers(store, "id_bytes")
    starts = 8 * (store.index.slots["at"][store.live_slots()] + HEADER_WORDS) + sizes[places]
    sizes, places = live_headers(store, "url_bytes")
    spans = zip(starts.tolist(), (starts + sizes[places]).tolist(), strict=True)
    with store.index.arena.data.cast("B") as data:
        return [str(data[start:end], "utf-8") for start, end in spans]


def rebuild(settings: Settings, store: Store, workspace: Array) -> None:
    """Make unpacked entries live."""
    _list_free_slots(store.index)
    _enlist_all(settings, store, workspace)


@inlined
def is_oversized(state: State) -> bool:
    """Whether the index has lost so many documents that `shrink` is worth its time."""
    return bool(state.arena_top > max(_SHRINK_FACTOR * state.live_words, _SHRINK_WORDS))


def shrink(settings: Settings, store: Store, workspace: Array) -> None:
    """Give back the memory of documents that have left. No answer changes."""
    store.shrink()
    _enlist_all(settings, store, workspace)


def _enlist_all(settings: Settings, store: Store, workspace: Array) -> None:
    """In the order of writing. A second thread works out the next block's keys meanwhile."""
    orders = np.take(*live_headers(store, "order"))
    slots = store.live_slots()[np.argsort(orders, kind="stable")]
    store.make_room(documents=len(slots) + 1)
    arena, starts = store.index.arena, store.index.slots["at"][slots]
    keys, spare = keys_of_entries(settings, workspace, arena, starts[:_BLOCK]), None
    with ThreadPoolExecutor(1) as pool:
        for first in range(0, len(slots), _BLOCK):
            block, done = slots[first : first + _BLOCK], 0
            following = starts[first + _BLOCK : first + 2 * _BLOCK]
            if len(following):
                spare = new_workspace(settings) if spare is None else spare
                coming = pool.submit(keys_of_entries, settings, spare, arena, following)
            while (done := _enlist(workspace, store.index, block, keys, done)) < len(block):
                store.make_room()
            if len(following):
                keys = coming.result()

"""The monitor's state, in memory and as the key-value entries that are stored."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from itertools import count
from typing import TypeVar

import msgspec
from msgspec import msgpack

from stream_dedup.mirrors.entries import HEADER_KEY, StoredAsEntries, reading_entries
from stream_dedup.mirrors.monitor.pages import Page, Site, Standing
from stream_dedup.mirrors.monitor.results import PageStatus

FORMAT = 1
# The first byte of a key. A sheet is a part of the pages of a site's last comparison.
HEADER, PAGE, SITE, STANDING, SHEET = HEADER_KEY, b"p", b"s", b"t", b"l"
_PAGES_PER_SHEET = 1_000

T = TypeVar("T")


class Header(msgspec.Struct, array_like=True):
    format: int
    watched: list[str]


class Ledger(StoredAsEntries):
    """The monitor's pages, sites and standings. After changing one, pass it to `save`."""

    def __init__(self, watched: frozenset[str], entries: Mapping[bytes, bytes]) -> None:
        """`entries` are those of an earlier ledger, which may have watched other sites."""
        super().__init__()
        self.watched = watched
        self.pages: dict[str, Page] = {}
        # By site and id. Pages that are gone are among them.
        self.pages_of: defaultdict[str, dict[str, Page]] = defaultdict(dict)
        self.sites: dict[str, Site] = {}
        self.standings: dict[tuple[str, str], Standing] = {}
        self._sheets = {key: value for key, value in entries.items() if key[:1] == SHEET}
        self.record_changes()
        with reading(entries):
            for kind, stored in ((SITE, Site), (PAGE, Page), (STANDING, Standing)):
                for record in decode_all(entries, kind, stored):
                    self.save(record)  # type: ignore[arg-type]
        self._changed = set() if entries.get(HEADER) == self.entry(HEADER) else {HEADER}
        for standing in list(self.standings.values()):
            if standing.site in watched or standing.original not in watched:
                self.remove(standing)
        self._recording = False

    def save(self, record: Page | Site | Standing) -> None:
        """Add a record, or note that it has changed."""
        if isinstance(record, Page):
            self.pages[record.id] = self.pages_of[record.site][record.id] = record
        elif isinstance(record, Site):
            self.sites[record.name] = record
        else:
            self.standings[record.site, record.original] = record
        self._mark_changed(_key_of(record))

    def remove(self, record: Page | Site | Standing) -> None:
        """Drop a record. A standing takes the pages of its last comparison with it."""
        if isinstance(record, Page):
            del self.pages[record.id], self.pages_of[record.site][record.id]
        elif isinstance(record, Site):
            del self.sites[record.name], self.pages_of[record.name]
        else:
            del self.standings[record.site, record.original]
            self.save_comparison(record, [])
        self._mark_changed(_key_of(record))

    def save_comparison(self, standing: Standing, pages: Sequence[PageStatus]) -> None:
        """Replace the pages that `status` lists for a site."""
        for number in count():
            key, start = _sheet_key(standing, number), number * _PAGES_PER_SHEET
            if start < len(pages):
                self._sheets[key] = msgpack.encode(pages[start : start + _PAGES_PER_SHEET])
            elif self._sheets.pop(key, None) is None:
                return
            self._mark_changed(key)

    def keys(self) -> list[bytes]:
        """The key of every entry."""
        return [*self._summary_keys(), *map(_key_of, self.pages.values()), *self._sheets]

    def summary(self) -> dict[bytes, bytes]:
        """The entries that give an overview without its pages."""
        return {key: entry for key in self._summary_keys() if (entry := self.entry(key))}

    def _summary_keys(self) -> list[bytes]:
        return [HEADER, *map(_key_of, self.sites.values()), *map(_key_of, self.standings.values())]

    def entry(self, key: bytes) -> bytes | None:
        """The present value of a key, or None if it has gone."""
        kind, name = key[:1], key[1:].decode()
        record: object
        if kind == SHEET:
            return self._sheets.get(key)
        if kind == HEADER:
            record = Header(FORMAT, sorted(self.watched))
        elif kind == STANDING:
            site, original = name.split(" ")
            record = self.standings.get((site, original))
        else:
            record = self.pages.get(name) if kind == PAGE else self.sites.get(name)
        return None if record is None else msgpack.encode(record)


def reading(entries: Mapping[bytes, bytes]) -> AbstractContextManager[None]:
    """A block that decodes a ledger's entries. Raises StateError if they are too new or damaged."""
    return reading_entries(entries, "status of sites", FORMAT)


def decode_all(entries: Mapping[bytes, bytes], kind: bytes, stored: type[T]) -> list[T]:
    """The records of one kind, in the order of their keys."""
    keys = sorted(key for key in entries if key[:1] == kind)
    return [msgpack.decode(entries[key], type=stored) for key in keys]


def read_comparison(entries: Mapping[bytes, bytes], standing: Standing) -> list[PageStatus]:
    """What `Ledger.save_comparison` was given."""
    pages: list[PageStatus] = []
    for number in count():
        if (sheet := entries.get(_sheet_key(standing, number))) is None:
            break
        pages += msgpack.decode(sheet, type=list[PageStatus])
    return pages


def _key_of(record: Page | Site | Standing) -> bytes:
    if isinstance(record, Standing):
        return STANDING + f"{record.site} {record.original}".encode()
    return PAGE + record.id.encode() if isinstance(record, Page) else SITE + record.name.encode()


def _sheet_key(standing: Standing, number: int) -> bytes:
    return SHEET + f"{standing.site} {standing.original} {number}".encode()

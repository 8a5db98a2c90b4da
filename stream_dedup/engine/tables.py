"""The chunks' tables, which hold the state that is no part of an entry. Loads no kernel."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Protocol

import msgspec

from stream_dedup.engine import chunks
from stream_dedup.engine.chunks import Chunk, TableChanges

MIRRORS, MONITOR = "mirrors", "monitor"
# This partition's shard keeps both, since they need every page.
MIRROR_PARTITION = 0
# A scope's keys follow its name, between two of these. UTF-8 never has this byte.
_SCOPE_MARK = b"\xff"

Entries = dict[bytes, bytes]


class Table(Protocol):
    """State as keys and values."""

    def record_changes(self) -> None:
        """From now on, remember which entries change."""

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        """The entries that changed since the last call. None removes a key."""

    def keys(self) -> list[bytes]:
        """The key of every entry."""

    def entry(self, key: bytes) -> bytes | None:
        """The present value of a key, or None if it has gone."""


class ScopedTable:
    """One table of a table for each scope. None is the scope of documents that have none."""

    def __init__(self) -> None:
        self._parts: dict[str | None, Table] = {}
        self._recording = False

    def add(self, scope: str | None, part: Table) -> None:
        self._parts[scope] = part
        if self._recording:
            part.record_changes()

    def record_changes(self) -> None:
        self._recording = True
        for part in self._parts.values():
            part.record_changes()

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        parts = [(_prefix(scope), part.changes()) for scope, part in self._parts.items()]
        return ((prefix + key, value) for prefix, changes in parts for key, value in changes)

    def keys(self) -> list[bytes]:
        parts = self._parts.items()
        return [_prefix(scope) + key for scope, part in parts for key in part.keys()]  # noqa: SIM118

    def entry(self, key: bytes) -> bytes | None:
        scope, key = _split(key)
        return self._parts[scope].entry(key)


def by_scope(entries: Mapping[bytes, bytes]) -> dict[str | None, Entries]:
    """The entries of each part of a ScopedTable."""
    parts: dict[str | None, Entries] = defaultdict(dict)
    for scoped_key, value in entries.items():
        scope, key = _split(scoped_key)
        parts[scope][key] = value
    return dict(parts)


def replay(table: Entries, changes: TableChanges | None) -> None:
    """Apply a chunk's part of a table. One that lacks the table was made with its feature off."""
    if changes is None:
        table.clear()
    for key, value in changes or ():
        if value is None:
            table.pop(key, None)
        else:
            table[key] = value


def read_table(stored: Iterable[bytes], name: str) -> Entries:
    """One of the tables that are newer than format 1, with no index built. Raises StateError."""
    table: Entries = {}
    for data in stored:
        version, body = chunks.unwrap(data)
        try:
            tables = msgspec.msgpack.decode(body, type=Chunk).tables if version > 1 else {}
        except msgspec.DecodeError as error:
            raise chunks.damaged(error) from None
        replay(table, tables.get(name))
    return table


def _prefix(scope: str | None) -> bytes:
    return b"" if scope is None else _SCOPE_MARK + scope.encode() + _SCOPE_MARK


def _split(key: bytes) -> tuple[str | None, bytes]:
    if not key.startswith(_SCOPE_MARK):
        return None, key
    _, scope, rest = key.split(_SCOPE_MARK, 2)
    return scope.decode(), rest

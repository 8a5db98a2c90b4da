"""Keeps track of which entries of some stored state have changed."""

from abc import ABC, abstractmethod
from collections.abc import Iterator


class RecordsChanges(ABC):
    """State as keys and values. A subclass calls `_mark_changed` with each key that it alters."""

    def __init__(self) -> None:
        self._recording = False
        self._changed: set[bytes] = set()

    @abstractmethod
    def entry(self, key: bytes) -> bytes | None:
        """The present value of a key, or None if it has gone."""

    def record_changes(self) -> None:
        """From now on, remember which entries change."""
        self._recording = True

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        """The entries that changed since the last call. None removes a key."""
        changed, self._changed = self._changed, set()
        return iter([(key, self.entry(key)) for key in sorted(changed)])

    def _mark_changed(self, key: bytes) -> None:
        if self._recording:
            self._changed.add(key)

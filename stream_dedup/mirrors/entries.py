"""State that is stored as keys and values, as the tracker's and the monitor's are."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import msgspec

from stream_dedup.errors import StateError

# Its value is a list that starts with the number of the format.
HEADER_KEY = b"h"


class StoredAsEntries(ABC):
    """A subclass gives `entry`, and calls `_mark_changed` with each key that it alters."""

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


@contextmanager
def reading_entries(entries: Mapping[bytes, bytes], what: str, newest: int) -> Iterator[None]:
    """A block that decodes these entries. `what` names them in an error.

    Raises StateError if their format is above `newest`, or the block finds them damaged.
    """
    try:
        found = msgspec.msgpack.decode(entries[HEADER_KEY], type=list)[0] if entries else newest
        if found > newest:
            raise StateError(
                f"the stored {what} has format {found}, and this release reads up to {newest}: "
                "upgrade stream-dedup"
            )
        yield
    except (LookupError, TypeError, ValueError, msgspec.DecodeError) as error:
        raise StateError(
            f"the stored {what} is damaged ({error!r}): restore the state from a backup, or start "
            "with a new one"
        ) from error

"""Messages that have been fetched and wait for their turn."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from stream_dedup.kafka.client.messages import Messages
from stream_dedup.sketch.compiled import Array


class Queue:
    """A partition's messages, in the buffers in which they came."""

    def __init__(self) -> None:
        self._pieces: deque[Messages] = deque()
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def memory_bytes(self) -> int:
        return sum(piece.memory_bytes for piece in self._pieces)

    def first(self, name: str) -> int:
        """The first message's "offset" or "timestamp"."""
        return int(self._pieces[0].rows[name][0])

    def count_before(self, offset: int) -> int:
        return sum(len(piece.before(offset)) for piece in self._pieces)

    def column(self, name: str, most: int) -> Array:
        """Of the first messages. There must be some."""
        return np.concatenate([piece.rows[name] for piece in self.head(most)])

    def head(self, most: int) -> list[Messages]:
        """The first messages."""
        found = []
        for piece in self._pieces:
            if most <= 0:
                break
            found.append(piece[:most])
            most -= len(piece)
        return found

    def extend(self, pieces: Iterable[Messages]) -> None:
        for piece in filter(None, pieces):
            self._pieces.append(piece)
            self._count += len(piece)

    def pop(self, count: int) -> list[Messages]:
        """Remove and return the first so many."""
        taken = self.head(count)
        for piece in taken:
            if rest := self._pieces.popleft()[len(piece) :]:
                self._pieces.appendleft(rest)
            self._count -= len(piece)
        return taken

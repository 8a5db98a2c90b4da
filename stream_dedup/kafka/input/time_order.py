"""Merges partitions by timestamp, so that a window sees a backlog as it once arrived."""

from collections import deque
from collections.abc import Container, Iterable, Mapping

import numpy as np

from stream_dedup.kafka.client.messages import Messages
from stream_dedup.sketch.compiled import Array


class Queue:
    """A partition's messages, in the buffers in which they came."""

    def __init__(self) -> None:
        self.pieces: deque[Messages] = deque()

    def __len__(self) -> int:
        return sum(map(len, self.pieces))

    @property
    def memory_bytes(self) -> int:
        return sum(piece.memory_bytes for piece in self.pieces)

    def extend(self, pieces: Iterable[Messages]) -> None:
        self.pieces.extend(filter(None, pieces))

    def column(self, name: str, most: int) -> Array:
        """Of the first messages. There must be some."""
        return np.concatenate([piece.rows[name][:most] for piece in self.pieces])[:most]

    def pop(self, count: int) -> list[Messages]:
        """Remove the first so many."""
        taken = []
        while count:
            piece = self.pieces.popleft()
            if count < len(piece):
                self.pieces.appendleft(piece[count:])
            taken.append(piece[:count])
            count -= len(taken[-1])
        return taken


class Merge:
    """Gathers up to `most` messages, or up to the value that reaches `most_bytes`."""

    def __init__(self, most: int, most_bytes: int) -> None:
        self.most, self.count, self._room = most, 0, most_bytes
        self._pieces: list[Messages] = []
        self._orders = [np.zeros(0, np.int64)]

    @property
    def is_full(self) -> bool:
        return self.count >= self.most or self._room <= 0

    def messages(self) -> Messages:
        """All that was taken, in one buffer."""
        return Messages.join(self._pieces).take(np.concatenate(self._orders))

    def take(self, queues: Mapping[int, Queue], behind: Container[int]) -> None:
        """Take messages from the queues, oldest first, keeping each partition's own order.

        Stops when a partition that is `behind` has none left, since its next may be the oldest.
        """
        filled = {partition: queues[partition] for partition in sorted(queues) if queues[partition]}
        if not filled or any(each in behind for each in queues.keys() - filled.keys()):
            return
        most = self.most - self.count
        # A message cannot leave before those in front of it, so it counts as no older than those.
        times = [np.maximum.accumulate(each.column("timestamp", most)) for each in filled.values()]
        order = np.argsort(np.concatenate(times), kind="stable")[:most]
        ends = np.cumsum(list(map(len, times)))
        is_last = np.zeros(ends[-1], bool)
        is_last[ends - 1] = [partition in behind for partition in filled]
        sizes = np.concatenate([each.column("value_size", most) for each in filled.values()])
        totals = np.cumsum(np.maximum(sizes[order], 0))
        stops = np.flatnonzero(is_last[order] | (totals >= self._room))
        order = order[: stops[0] + 1] if len(stops) else order
        counts = np.bincount(ends.searchsorted(order, "right"), minlength=len(filled)).tolist()
        for queue, count in zip(filled.values(), counts, strict=True):
            self._pieces += queue.pop(count)
        is_taken = np.bincount(order) > 0
        self._orders.append(self.count + np.cumsum(is_taken)[order] - 1)
        self.count, self._room = self.count + len(order), self._room - int(totals[len(order) - 1])

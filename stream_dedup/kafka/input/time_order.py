"""Merges partitions by timestamp, so that a window sees a backlog as it once arrived."""

from collections.abc import Container, Mapping

import numpy as np

from stream_dedup.kafka.client.messages import Messages
from stream_dedup.kafka.input.queue import Queue
from stream_dedup.sketch.compiled import Array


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
        times = _due_times(filled, behind, most)
        order = np.argsort(np.concatenate(list(times.values())), kind="stable")[:most]
        sizes = [
            filled[partition].column("value_size", len(due)) for partition, due in times.items()
        ]
        totals = np.cumsum(np.maximum(np.concatenate(sizes)[order], 0))
        order = order[: totals.searchsorted(self._room) + 1]
        owners = np.cumsum(list(map(len, sizes))).searchsorted(order, "right")
        for partition, count in zip(times, np.bincount(owners).tolist(), strict=False):
            self._pieces += filled[partition].pop(count)
        is_taken = np.bincount(order) > 0
        self._orders.append(self.count + np.cumsum(is_taken)[order] - 1)
        self.count, self._room = self.count + len(order), self._room - int(totals[len(order) - 1])


def _due_times(queues: Mapping[int, Queue], behind: Container[int], most: int) -> dict[int, Array]:
    """For each partition that has any, the times of the first messages that may leave now.

    A message cannot leave before those in front of it, so it counts as no older than those. Of two
    of one age, that of the lower partition goes first.
    """
    times = {
        n: np.maximum.accumulate(queue.column("timestamp", most)) for n, queue in queues.items()
    }
    if ends := [(each[-1], n) for n, each in times.items() if n in behind]:
        last_time, last = min(ends)
        for n, each in times.items():
            times[n] = each[: each.searchsorted(last_time, "right" if n <= last else "left")]
    return {n: each for n, each in times.items() if len(each)}

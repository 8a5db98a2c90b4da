"""Merges partitions by timestamp, so that a window sees a backlog as it once arrived."""

import heapq
from collections import deque
from collections.abc import Container, Mapping

from stream_dedup.kafka.client.messages import Message


def take_in_time_order(
    queues: Mapping[int, deque[Message]], behind: Container[int], most: int
) -> list[Message]:
    """Up to `most` messages, oldest first, keeping each partition's own order.

    Stops when a partition that is `behind` has none queued, since its next may be the oldest.
    """
    if any(not queue and partition in behind for partition, queue in queues.items()):
        return []
    heads = [(queue[0].timestamp, partition) for partition, queue in queues.items() if queue]
    if len(heads) == 1:
        queue = queues[heads[0][1]]
        return [queue.popleft() for _ in range(min(most, len(queue)))]
    heapq.heapify(heads)
    taken: list[Message] = []
    while heads and len(taken) < most:
        partition = heads[0][1]
        queue = queues[partition]
        taken.append(queue.popleft())
        if queue:
            heapq.heapreplace(heads, (queue[0].timestamp, partition))
        elif partition in behind:
            break
        else:
            heapq.heappop(heads)
    return taken

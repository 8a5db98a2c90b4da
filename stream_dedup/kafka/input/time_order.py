"""Merges partitions by timestamp, so that a window sees a backlog as it once arrived."""

from collections.abc import Container

import numpy as np

from stream_dedup.kafka.client.messages import NO_MESSAGES, Messages


def take_in_time_order(
    queues: dict[int, Messages], behind: Container[int], most: int, most_bytes: int
) -> Messages:
    """Remove up to `most` messages from the queues, oldest first, keeping each one's own order.

    Stops after the value that reaches `most_bytes`, and when a partition that is `behind` has no
    more queued, since its next may be the oldest.
    """
    if any(not queue and partition in behind for partition, queue in queues.items()):
        return NO_MESSAGES
    heads = {partition: queues[partition][:most] for partition in sorted(queues)}
    if not (heads := {partition: head for partition, head in heads.items() if head}):
        return NO_MESSAGES
    # A message cannot leave before those in front of it, so it counts as no older than they are.
    times = [np.maximum.accumulate(head.rows["timestamp"]) for head in heads.values()]
    order = np.argsort(np.concatenate(times), kind="stable")[:most]
    ends = np.cumsum(list(map(len, times)))
    is_last = np.zeros(ends[-1], bool)
    is_last[ends - 1] = [partition in behind for partition in heads]
    sizes = np.concatenate([head.value_sizes for head in heads.values()])
    stops = np.flatnonzero(is_last[order] | (np.cumsum(sizes[order]) >= most_bytes))
    order = order[: stops[0] + 1] if len(stops) else order
    counts = np.bincount(ends.searchsorted(order, "right"), minlength=len(heads)).tolist()
    taken = []
    for partition, count in zip(heads, counts, strict=True):
        taken.append(queues[partition][:count])
        queues[partition] = queues[partition][count:]
    return Messages.join(taken).take(np.sort(order).searchsorted(order))

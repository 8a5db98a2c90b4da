"""--start-at: gives a new group its first offsets.

They are committed before the process joins the group, so that a restart or another worker starts
from the same place, and not from a later `latest`.
"""

import logging
import math
import time
from contextlib import closing

from stream_dedup.kafka.client.failures import Interrupted
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.context import WorkerContext

log = logging.getLogger(__name__)

# Beyond a session timeout: a new cluster has yet to create its topic for offsets.
_PATIENCE_SECONDS = 20


def set_first_offsets(context: WorkerContext, start_at: float) -> None:
    """Start at this epoch second, or at the end for infinity, unless the group has a past."""
    topics, group = context.topics, context.job.options.group
    partitions = [context.locate(source) for source in context.watcher.latest.ends]
    # The ends come first, so that a record that arrives between the two is not passed over.
    offsets = topics.offsets(partitions, "stable end")
    if math.isfinite(start_at):
        offsets |= topics.offsets_at(partitions, max(0, round(start_at * 1000)))
    session_seconds = context.job.connection.setting("session_timeout_ms") / 1000
    deadline = time.monotonic() + session_seconds + _PATIENCE_SECONDS
    while True:
        try:
            if topics.has_offsets(group) or _has_state(context):
                log.info("Group %s goes on from where it was: --start-at is for a new one", group)
                return
            # Refused while the group has members, which are about to commit or to time out.
            topics.set_offsets(group, offsets)
            log.info("Group %s is new, and starts where --start-at says", group)
            return
        except Interrupted:
            if time.monotonic() > deadline:
                raise
        context.stop.wait(0.5)
        context.raise_if_stopped()


def _has_state(context: WorkerContext) -> bool:
    """State keeps offsets of its own, which count once the group's have expired."""
    if context.is_distributed():
        return True
    place = TopicPartition(context.job.options.state_topic, 0)
    with closing(context.state_reader(place, context.raise_if_stopped)) as reader:
        return reader.last_commit(None) is not None

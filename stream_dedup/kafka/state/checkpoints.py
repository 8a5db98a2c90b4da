"""Keeps the state log in proportion to the live state, a little in each commit."""

import time
from collections.abc import Iterator

from stream_dedup.engine.journal import Journal
from stream_dedup.kafka.client.messages import Outgoing
from stream_dedup.kafka.state.log import StateAppender

# So that a tiny index is not written out again at every commit.
SLACK_BYTES = 256 << 10


class RollingCheckpoint:
    """Once the log is twice the live state, writes that state out again between the changes.

    It does so too once the log's oldest needed record is `max_age` seconds old.
    """

    def __init__(self, journal: Journal, appender: StateAppender, max_age: float) -> None:
        self._max_age = max_age
        self._journal = journal
        self._appender = appender
        self._chunks: Iterator[bytes] | None = None

    @property
    def under_way(self) -> bool:
        """Whether it calls for a commit, though nothing has changed."""
        return self._chunks is not None or time.time() - self._appender.start_time > self._max_age

    def records(self, changes: list[bytes]) -> list[Outgoing]:
        """The state records of one commit. `changes` must be all that the journal had."""
        appender = self._appender
        records = appender.append(changes)
        if self._chunks is None:
            bloated = appender.stored_bytes > 2 * self._journal.live_bytes + SLACK_BYTES
            if not bloated and not self.under_way:
                return records
            appender.begin_checkpoint()
            self._chunks = self._journal.checkpoint()
        # Twice as fast as the changes come, which bounds what piles up meanwhile.
        owed = 2 * sum(map(len, changes))
        for chunk in self._chunks:
            records += appender.append([chunk])
            if (owed := owed - len(chunk)) <= 0:
                return records
        appender.finish_checkpoint()
        self._chunks = None
        return records

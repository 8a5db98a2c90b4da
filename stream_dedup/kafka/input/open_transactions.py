"""Notices input that cannot be read because a producer has left a transaction open."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

from stream_dedup.kafka.client.offsets import TopicPartition

log = logging.getLogger(__name__)

# A producer that uses transactions nearly always has one open for a moment.
LONG_SECONDS = 3
_WARN_AGAIN_SECONDS = 60


@dataclass
class _Transaction:
    first_offset: int
    seen_at: float
    warned_at: float | None = None


class OpenTransactions:
    """Remembers since when each partition has been blocked at the same offset."""

    def __init__(self) -> None:
        self._open: dict[TopicPartition, _Transaction] = {}

    def held_back(
        self,
        stable_ends: Mapping[TopicPartition, int],
        ends: Mapping[TopicPartition, int],
        now: float,
    ) -> dict[TopicPartition, int]:
        """How many offsets wait in each partition that has been blocked for long. Logs those."""
        counts = {}
        for partition, stable_end in stable_ends.items():
            waiting, known = ends[partition] - stable_end, self._open.get(partition)
            if known and known.first_offset != stable_end:
                del self._open[partition]
                if known.warned_at is not None:
                    log.info("The open transaction on %s partition %d has ended", *partition)
            if waiting <= 0:
                continue
            known = self._open.setdefault(partition, _Transaction(stable_end, now))
            if now - known.seen_at < LONG_SECONDS:
                continue
            counts[partition] = waiting
            if known.warned_at is None or now - known.warned_at > _WARN_AGAIN_SECONDS:
                known.warned_at = now
                log.warning(
                    "An open transaction holds back %d records of %s partition %d, from offset %d. "
                    "Waiting for its producer to end it, or for the broker to time it out",
                    *(waiting, *partition, stable_end),
                )
        return counts

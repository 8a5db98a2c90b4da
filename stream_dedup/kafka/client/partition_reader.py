"""Reads committed records from given partitions and offsets, outside any group."""

from collections.abc import Container, Mapping
from typing import NamedTuple

import kafka

from stream_dedup.kafka.client.background import close_quietly
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.failures import failure
from stream_dedup.kafka.client.messages import Messages
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.record_batches import read_batches_whole


class Fetched(NamedTuple):
    messages: Messages
    # Where the next fetch starts. Offsets have gaps, so this can move though no message came.
    position: int


class PositionLost(Exception):
    """A partition no longer has the offset to be read next.

    `truncated_to` gives the new end of each partition that a broker is known to have cut back.
    """

    def __init__(self, truncated_to: dict[TopicPartition, int]) -> None:
        self.truncated_to = truncated_to


class PartitionReader:
    """After any error, close it and make another: the client's next poll may spin for ever."""

    def __init__(
        self,
        connection: Connection,
        positions: Mapping[TopicPartition, int],
        fetch_bytes: int,
        sources: Mapping[TopicPartition, int] | None = None,
    ) -> None:
        """`fetch_bytes` is about the most that one fetch brings of one partition.

        `sources` gives the number that each partition's messages carry, if not its own.
        """
        self._partitions = {ours: kafka.TopicPartition(*ours) for ours in positions}
        self.partitions = self._partitions.keys()
        self._consumer = connection.consumer(max_partition_fetch_bytes=fetch_bytes)
        read_batches_whole(self._consumer, sources or {})
        self._consumer.assign(list(self._partitions.values()))
        for partition, offset in positions.items():
            self.seek(partition, offset)

    def close(self) -> None:
        close_quietly(self._consumer.close)

    def seek(self, partition: TopicPartition, offset: int) -> None:
        self._consumer.seek(self._partitions[partition], offset)

    def pause_only(self, paused: Container[TopicPartition]) -> None:
        """Leave these partitions out of the next fetches, and take all others in."""
        partitions = self._partitions.items()
        self._consumer.pause(*(theirs for ours, theirs in partitions if ours in paused))
        self._consumer.resume(*(theirs for ours, theirs in partitions if ours not in paused))

    def fetch(self, timeout_ms: int, *, ask_ahead: bool = True) -> dict[TopicPartition, Fetched]:
        """What is new in each partition, after waiting at most so long. Raises PositionLost.

        With `ask_ahead`, the next fetch is on its way when this one has given records.
        """
        try:
            polled = self._consumer.poll(timeout_ms=timeout_ms)
            if polled and ask_ahead:
                # A poll that had to wait does not ask ahead, so the next would have to wait too.
                self._consumer._fetcher.send_fetches()
        except (kafka.errors.OffsetOutOfRangeError, kafka.errors.LogTruncationError) as error:
            divergent = getattr(error, "divergent_offsets", {})
            ends = {TopicPartition(*at): end.offset for at, end in divergent.items() if end}
            raise PositionLost(ends) from error
        except Exception as error:
            topics = " or ".join(sorted({partition.topic for partition in self._partitions}))
            raise failure(error, f"read topic {topics}") from error
        # position() would wait out an outage.
        states = self._consumer._subscription.assignment
        return {
            ours: Fetched(Messages.join(polled.get(theirs, ())), states[theirs].position.offset)
            for ours, theirs in self._partitions.items()
        }

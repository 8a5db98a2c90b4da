"""Who works and who stands by, decided by a Kafka consumer group.

The member here never fetches. Records come through consumers that have no group, so a rebalance
moves no position, and a standby can come and go without costing the owner its index.
"""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import kafka
from kafka.structs import MemberState

from stream_dedup.kafka.client.assignor import Assignor, AssignorAdapter
from stream_dedup.kafka.client.background import close_quietly
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.failures import Interrupted, failure
from stream_dedup.kafka.client.offsets import CommittedOffset, Generation, TopicPartition

_REBALANCE_SECONDS = 30
_REQUEST_MS = 15_000


class Membership(kafka.ConsumerRebalanceListener):
    """A place in the group. Use it from one thread at a time.

    The member rejoins only inside `await_stable`, so no rebalance can end between that and a
    commit, unless it ends by evicting this member.
    """

    def __init__(
        self, connection: Connection, group: str, topics: Sequence[str], assignor: Assignor
    ) -> None:
        self.group = group
        self.owned: frozenset[TopicPartition] = frozenset()
        self._assigned = False
        session_ms = connection.setting("session_timeout_ms")
        self._patience = _REBALANCE_SECONDS + session_ms / 1000
        self._consumer = connection.consumer(
            group_id=group,
            partition_assignment_strategy=[AssignorAdapter(assignor)],
            heartbeat_interval_ms=min(1_000, session_ms // 5),
        )
        self._consumer.subscribe(list(topics), listener=self)
        # Joining before the partitions are known costs a second rebalance, and no more.
        with suppress(kafka.errors.KafkaError):
            firsts = [kafka.TopicPartition(topic, 0) for topic in topics]
            self._consumer.beginning_offsets(firsts, timeout_ms=2_000)

    def close(self) -> None:
        """Leave the group, so that a standby need not wait for the session to time out."""
        close_quietly(lambda: self._consumer.close(autocommit=False, timeout_ms=2_000))

    def await_stable(self, waiting: Callable[[], None]) -> Generation:
        """Finish any rebalance. Returns the generation to commit with, never -1, which no broker
        fences. `waiting` is called now and then, and must be quick."""
        deadline = time.monotonic() + self._patience
        timeout_ms = 0
        while True:
            try:
                self._consumer.poll(timeout_ms=timeout_ms)
            except Exception as error:
                raise failure(error, f"join group {self.group}") from error
            metadata = self._consumer.group_metadata()
            stable = metadata.state == MemberState.STABLE and metadata.generation_id > 0
            if stable and self._assigned:
                return Generation(self.group, metadata.generation_id, metadata.member_id)
            if time.monotonic() > deadline:
                raise Interrupted(
                    f"group {self.group} did not finish its rebalance within {self._patience:.0f} "
                    "s. On a cluster of one broker, check offsets.topic.replication.factor"
                )
            waiting()
            timeout_ms = 200

    def rejoin(self) -> None:
        """Have the next `await_stable` begin a rebalance."""
        self.on_partitions_revoked(self.owned)

    def committed(
        self, partitions: Iterable[TopicPartition]
    ) -> dict[TopicPartition, CommittedOffset]:
        """The group's offsets, where it has any, once no transaction is about to change them."""
        try:
            found = {
                partition: self._consumer.committed(
                    kafka.TopicPartition(*partition), metadata=True, timeout_ms=_REQUEST_MS
                )
                for partition in partitions
            }
        except Exception as error:
            raise failure(error, f"read the offsets of group {self.group}") from error
        return {
            partition: CommittedOffset(entry.offset or 0, entry.metadata or "")
            for partition, entry in found.items()
            if entry is not None
        }

    def commit(self, offsets: Mapping[TopicPartition, CommittedOffset]) -> None:
        """Commit outside any transaction. The broker refuses if this member has been evicted."""
        self._consumer.commit(client_offsets(offsets), timeout_ms=_REQUEST_MS)

    # These run on the client's I/O thread, where waiting would stop the heartbeats.
    def on_partitions_revoked(self, revoked: Any) -> None:
        self._assigned = False
        # When new partitions cause the rebalance, the client forgets halfway that it is in one,
        # and never finishes it if a poll times out just then.
        self._consumer._coordinator.request_rejoin()

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._consumer.pause(*assigned)
        for place in assigned:
            self._consumer.seek(place, 0)
        self.owned = frozenset(TopicPartition(*partition) for partition in assigned)
        self._assigned = True


def client_offsets(offsets: Mapping[TopicPartition, CommittedOffset]) -> dict[Any, Any]:
    """The same offsets in kafka-python's own types, which it insists on."""
    return {
        kafka.TopicPartition(*partition): kafka.OffsetAndMetadata(offset, metadata, -1)
        for partition, (offset, metadata) in offsets.items()
    }

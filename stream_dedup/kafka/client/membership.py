"""Who works and who stands by, decided by a Kafka consumer group.

The member here never fetches. Records come through consumers that have no group, so a rebalance
moves no position, and a standby can come and go without costing the owner its index.
"""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from kafka import (
    ConsumerGroupMetadata,
    ConsumerRebalanceListener,
    OffsetAndMetadata,
    TopicPartition,
    errors,
)
from kafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from kafka.protocol.consumer.metadata import (
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
)
from kafka.structs import MemberState

from stream_dedup.kafka.client.connection import Connection, close_quietly
from stream_dedup.kafka.client.failures import Interrupted, failure

Offsets = dict[TopicPartition, OffsetAndMetadata]

_REBALANCE_SECONDS = 30
_REQUEST_MS = 15_000


class SoleOwner(AbstractPartitionAssignor):
    """Gives every partition to one member: the one that had them last, if it is still there."""

    name = "stream-dedup-sole-owner"
    version = 0

    def __init__(self) -> None:
        self._owned_in_generation = 0

    def metadata(self, topics: Iterable[str]) -> Any:
        claim = self._owned_in_generation.to_bytes(4)
        return ConsumerProtocolSubscription(self.version, list(topics), claim)

    def assign(self, cluster: Any, members: Any) -> dict[str, Any]:
        owner = max(members, key=lambda member: bytes(member.metadata.user_data))
        everything = [
            (topic, sorted(cluster.partitions_for_topic(topic) or [0]))
            for topic in owner.metadata.topics
        ]
        return {
            member.member_id: ConsumerProtocolAssignment(
                self.version, everything if member is owner else [], b""
            )
            for member in members
        }

    def on_assignment(self, assignment: Any, generation: int) -> None:
        self._owned_in_generation = generation if assignment.partitions() else 0


class Membership(ConsumerRebalanceListener):
    """A place in the group. Use it from one thread at a time.

    The member rejoins only inside `settle`, so no rebalance can end between that and a commit,
    unless it ends by evicting this member.
    """

    def __init__(
        self, connection: Connection, group: str, topic: str, assignor: AbstractPartitionAssignor
    ) -> None:
        self.group = group
        self.owned: frozenset[TopicPartition] = frozenset()
        self._assigned = False
        session_ms = connection.setting("session_timeout_ms")
        self._patience = _REBALANCE_SECONDS + session_ms / 1000
        self._consumer = connection.consumer(
            group_id=group,
            partition_assignment_strategy=[assignor],
            heartbeat_interval_ms=min(1_000, session_ms // 5),
        )
        self._consumer.subscribe([topic], listener=self)
        # Joining before the partitions are known costs a second rebalance, and no more.
        with suppress(errors.KafkaError):
            self._consumer.beginning_offsets([TopicPartition(topic, 0)], timeout_ms=2_000)

    def close(self) -> None:
        """Leave the group, so that a standby need not wait for the session to time out."""
        close_quietly(lambda: self._consumer.close(autocommit=False, timeout_ms=2_000))

    def settle(self, waiting: Callable[[], None]) -> ConsumerGroupMetadata:
        """Finish any rebalance. Returns the generation to commit with, never -1, which no broker
        fences. `waiting` is called now and then, and must be quick."""
        deadline = time.monotonic() + self._patience
        timeout_ms = 0
        while True:
            try:
                self._consumer.poll(timeout_ms=timeout_ms)
            except Exception as error:
                raise failure(error, f"join group {self.group}") from error
            generation: ConsumerGroupMetadata = self._consumer.group_metadata()
            stable = generation.state == MemberState.STABLE and generation.generation_id > 0
            if stable and self._assigned:
                return generation
            if time.monotonic() > deadline:
                raise Interrupted(
                    f"group {self.group} did not settle within {self._patience:.0f} s. On a "
                    "cluster of one broker, check offsets.topic.replication.factor"
                )
            waiting()
            timeout_ms = 200

    def rejoin(self) -> None:
        """Have the next `settle` begin a rebalance."""
        self.on_partitions_revoked(self.owned)

    def committed(self, places: Iterable[TopicPartition]) -> Offsets:
        """The group's offsets, once no transaction is about to change them."""
        try:
            found = {
                place: self._consumer.committed(place, metadata=True, timeout_ms=_REQUEST_MS)
                for place in places
            }
        except Exception as error:
            raise failure(error, f"read the offsets of group {self.group}") from error
        return {place: offset for place, offset in found.items() if offset is not None}

    def commit(self, offsets: Offsets) -> None:
        """Outside any transaction. The broker refuses if this member has been evicted."""
        self._consumer.commit(offsets, timeout_ms=_REQUEST_MS)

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
        self.owned = frozenset(assigned)
        self._assigned = True

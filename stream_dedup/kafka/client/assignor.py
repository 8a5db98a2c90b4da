"""How a group's leader shares partitions out, in terms that need no knowledge of the client."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from kafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from kafka.protocol.consumer.metadata import (
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
)

from stream_dedup.kafka.client.offsets import TopicPartition

_PROTOCOL_VERSION = 0


class Member(NamedTuple):
    """What the leader knows of a member that joins."""

    # What its `Assignor.introduction` returned.
    introduction: bytes
    # Those of the topics that it subscribes to, as the leader last saw them.
    partitions: Sequence[TopicPartition]


class Assignment(NamedTuple):
    """What the leader gives a member, and anything else that it has to tell it."""

    partitions: Sequence[TopicPartition]
    note: bytes = b""


class Assignor(ABC):
    """Its methods run on the client's I/O thread, and must not wait."""

    # The broker admits only members whose assignors have the same name.
    name: str

    @abstractmethod
    def introduction(self) -> bytes:
        """What this member tells the leader when it joins."""

    @abstractmethod
    def assign(self, members: Mapping[str, Member]) -> Mapping[str, Assignment]:
        """Run by the leader alone. Both mappings are by member id."""

    @abstractmethod
    def on_assignment(self, assignment: Assignment, generation: int) -> None:
        """Hear what the leader gave this member."""


class AssignorAdapter(AbstractPartitionAssignor):
    """An Assignor in the shape that kafka-python calls."""

    def __init__(self, assignor: Assignor) -> None:
        self._assignor = assignor

    @property
    def name(self) -> str:
        return self._assignor.name

    def metadata(self, topics: Iterable[str]) -> Any:
        introduction = self._assignor.introduction()
        return ConsumerProtocolSubscription(_PROTOCOL_VERSION, list(topics), introduction)

    def assign(self, cluster: Any, members: Any) -> dict[str, Any]:
        def member(subscription: Any) -> Member:
            partitions = [
                TopicPartition(topic, partition)
                for topic in subscription.topics
                for partition in sorted(cluster.partitions_for_topic(topic) or [0])
            ]
            return Member(bytes(subscription.user_data), partitions)

        assignments = self._assignor.assign({m.member_id: member(m.metadata) for m in members})
        return {
            member_id: ConsumerProtocolAssignment(_PROTOCOL_VERSION, _by_topic(partitions), note)
            for member_id, (partitions, note) in assignments.items()
        }

    def on_assignment(self, assignment: Any, generation: int) -> None:
        partitions = [TopicPartition(*partition) for partition in assignment.partitions()]
        note = bytes(assignment.user_data or b"")
        self._assignor.on_assignment(Assignment(partitions, note), generation)


def _by_topic(partitions: Iterable[TopicPartition]) -> list[tuple[str, list[int]]]:
    numbers: dict[str, list[int]] = {}
    for topic, partition in sorted(partitions):
        numbers.setdefault(topic, []).append(partition)
    return list(numbers.items())

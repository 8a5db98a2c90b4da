"""Which process of a group works and which stand by, for a `run` without --distributed."""

from collections.abc import Mapping

from stream_dedup.kafka.client.assignor import Assignment, Assignor, Member


class SoleOwner(Assignor):
    """Gives every partition to one member: the one that had them last, if it is still there."""

    name = "stream-dedup-sole-owner"

    def __init__(self) -> None:
        self._owned_in_generation = 0

    def introduction(self) -> bytes:
        return self._owned_in_generation.to_bytes(4)

    def assign(self, members: Mapping[str, Member]) -> Mapping[str, Assignment]:
        owner = max(members, key=lambda member_id: members[member_id].introduction)
        return {
            member_id: Assignment(member.partitions if member_id == owner else [])
            for member_id, member in members.items()
        }

    def on_assignment(self, assignment: Assignment, generation: int) -> None:
        self._owned_in_generation = generation if assignment.partitions else 0

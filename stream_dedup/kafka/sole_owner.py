"""Which process of a group works and which stand by, for a `run` without --distributed."""

from collections.abc import Mapping
from contextlib import suppress

import msgspec

from stream_dedup.kafka.client.assignor import Assignment, Assignor, Member

_GENERATION_BYTES = 4


class SoleOwner(Assignor):
    """Gives every partition to one member: the one that had them last, if it is still there.

    Each member tells its `settings`, and hears the owner's, so that it can warn of a difference.
    """

    name = "stream-dedup-sole-owner"

    def __init__(self, settings: Mapping[str, str] | None = None) -> None:
        self._settings = msgspec.json.encode(settings or {})
        self._owned_in_generation = 0
        # Empty if the owner or the group's leader is a release that does not pass them on.
        self.owners_settings: dict[str, str] = {}

    def introduction(self) -> bytes:
        return self._owned_in_generation.to_bytes(_GENERATION_BYTES) + self._settings

    def assign(self, members: Mapping[str, Member]) -> Mapping[str, Assignment]:
        owner = max(members, key=lambda name: members[name].introduction[:_GENERATION_BYTES])
        settings = members[owner].introduction[_GENERATION_BYTES:]
        return {
            name: Assignment(member.partitions if name == owner else [], settings)
            for name, member in members.items()
        }

    def on_assignment(self, assignment: Assignment, generation: int) -> None:
        self._owned_in_generation = generation if assignment.partitions else 0
        self.owners_settings = {}
        with suppress(msgspec.DecodeError):
            self.owners_settings = msgspec.json.decode(assignment.note, type=dict[str, str])

"""Shares the shards out among a group's members, moving as few as it can."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
from kafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from kafka.protocol.consumer.metadata import (
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
)

from stream_dedup.errors import SettingsError


class Claim(msgspec.Struct):
    """What a member says when it joins."""

    settings: dict[str, str]
    # As it last saw the input topic. The leader's client may not look again for minutes.
    partitions: int = 0
    # What it was last given, and when: 0 if it has never been admitted.
    shards: list[int] = []
    generation: int = 0


class Terms(msgspec.Struct):
    """What the leader tells every member."""

    settings: dict[str, str]
    partitions: int


def ruling_settings(claims: Iterable[Claim]) -> dict[str, str]:
    """Those of the members already at work, or else of the most."""
    claims = list(claims)

    def support(claim: Claim) -> tuple[int, int]:
        alike = [other for other in claims if other.settings == claim.settings]
        return max(other.generation for other in alike), len(alike)

    return max(claims, key=support).settings


def share_out(claims: Mapping[str, Claim], partitions: int) -> dict[str, list[int]]:
    """Evenly. Of two claims to a shard, the later one stands."""
    free = set(range(partitions))
    held = {}
    for member in sorted(claims, key=lambda member: (-claims[member].generation, member)):
        held[member] = sorted(free.intersection(claims[member].shards))
        free.difference_update(held[member])
    least, spare = divmod(partitions, len(claims))
    fullest_first = sorted(held, key=lambda member: -len(held[member]))
    shares = {member: least + (rank < spare) for rank, member in enumerate(fullest_first)}
    for member, share in shares.items():
        free.update(held[member][share:])
        del held[member][share:]
    rest = iter(sorted(free))
    for member, share in shares.items():
        held[member] += [next(rest) for _ in range(share - len(held[member]))]
    return held


class ShardAssignor(AbstractPartitionAssignor):
    """Its name keeps a plain `run` out of the group. Use one for the life of the process."""

    name = "stream-dedup-shards"
    version = 0

    def __init__(self, settings: dict[str, str]) -> None:
        self.claim = Claim(settings)
        self.terms = Terms(settings, 0)

    def metadata(self, topics: Iterable[str]) -> Any:
        claim = msgspec.json.encode(self.claim)
        return ConsumerProtocolSubscription(self.version, list(topics), claim)

    def assign(self, cluster: Any, members: Any) -> dict[str, Any]:
        claims = {
            member.member_id: msgspec.json.decode(member.metadata.user_data, type=Claim)
            for member in members
        }
        settings = ruling_settings(claims.values())
        admitted = {name: claim for name, claim in claims.items() if claim.settings == settings}
        terms = Terms(settings, max(claim.partitions for claim in admitted.values()))
        shares = share_out(admitted, terms.partitions)
        return {
            name: ConsumerProtocolAssignment(
                self.version,
                [(settings["input-topic"], sorted(shares[name]))] if shares.get(name) else [],
                msgspec.json.encode(terms),
            )
            for name in claims
        }

    def on_assignment(self, assignment: Any, generation: int) -> None:
        self.terms = msgspec.json.decode(assignment.user_data, type=Terms)
        self.claim.shards = [place.partition for place in assignment.partitions()]
        self.claim.generation = generation if self.terms.settings == self.claim.settings else 0

    def check_admitted(self) -> None:
        ours, theirs = self.claim.settings, self.terms.settings
        differences = [
            f"{name} is {theirs.get(name, 'unset')} there and {ours.get(name, 'unset')} here"
            for name in sorted(ours.keys() | theirs.keys())
            if ours.get(name) != theirs.get(name)
        ]
        if differences:
            raise SettingsError(
                f"the group's workers have other settings: {'; '.join(differences)}. "
                "To change a setting, stop all workers, then start them again"
            )

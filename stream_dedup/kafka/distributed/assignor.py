"""Shares the shards out among a group's members, moving as few as it can."""

from collections.abc import Iterable, Mapping

import msgspec

from stream_dedup.errors import SettingsError
from stream_dedup.kafka.client.assignor import Assignment, Assignor, Member
from stream_dedup.kafka.input.numbers import SourceNumbers, Steps
from stream_dedup.kafka.options import differences


class Claim(msgspec.Struct):
    """What a member says when it joins."""

    settings: dict[str, str]
    # As it last saw the input topics. The leader's client may not look again for minutes.
    partitions: int = 0
    # What it was last given, and when: 0 if it has never been admitted.
    shards: list[int] = []
    generation: int = 0
    # What it takes the shards' numbers to stand for, so that Kafka's tools show who reads what.
    sources: Steps = ()


class Terms(msgspec.Struct):
    """What the leader tells a member."""

    settings: dict[str, str]
    partitions: int
    shards: list[int] = []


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


class ShardAssignor(Assignor):
    """Its name keeps an unsharded `run` out of the group. Use one for the life of the process."""

    name = "stream-dedup-shards"

    def __init__(self, settings: dict[str, str]) -> None:
        self.claim = Claim(settings)
        self.terms = Terms(settings, 0)

    def introduction(self) -> bytes:
        return msgspec.json.encode(self.claim)

    def assign(self, members: Mapping[str, Member]) -> Mapping[str, Assignment]:
        claims = {
            name: msgspec.json.decode(member.introduction, type=Claim)
            for name, member in members.items()
        }
        settings = ruling_settings(claims.values())
        admitted = {name: claim for name, claim in claims.items() if claim.settings == settings}
        best_informed = max(admitted.values(), key=lambda claim: claim.partitions)
        partitions, numbers = best_informed.partitions, SourceNumbers(best_informed.sources)
        shares = share_out(admitted, partitions)
        shares |= {name: [] for name in claims if name not in admitted}
        return {
            name: Assignment(
                [numbers[shard] for shard in shards if shard < len(numbers)],
                msgspec.json.encode(Terms(settings, partitions, sorted(shards))),
            )
            for name, shards in shares.items()
        }

    def on_assignment(self, assignment: Assignment, generation: int) -> None:
        self.terms = msgspec.json.decode(assignment.note, type=Terms)
        self.claim.shards = self.terms.shards
        self.claim.generation = generation if self.terms.settings == self.claim.settings else 0

    def check_admitted(self) -> None:
        """Raises SettingsError if the group runs with other settings than this worker."""
        if found := differences(self.claim.settings, self.terms.settings):
            raise SettingsError(
                f"the group's workers have other settings: {found}. "
                "To change a setting, stop all workers, then start them again"
            )

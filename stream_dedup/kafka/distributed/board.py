"""What the exchange says so far. No I/O.

A message is cut into records whose keys are `Label`s. Several processes may speak for a shard, as
one that was frozen does on waking; the first message to be complete counts, even for its author.
"""

import secrets
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import msgspec

from stream_dedup.errors import StateError

FORMAT = 2
# In their order. Only a round that needs resolving has the second.
Phase = Literal["offer", "recall", "answer"]


class Label(msgspec.Struct, array_like=True, frozen=True):
    format: int
    # The charter's. Records of an index that has been deleted may still be in the topic.
    index: str
    round: int
    # How many take part in the round.
    shards: int
    phase: Phase
    shard: int
    attempt: str = ""
    part: int = 0
    parts: int = 1


class _Stamp(msgspec.Struct, array_like=True):
    """How the labels of every format begin."""

    format: int
    index: str


class Posted(NamedTuple):
    format: int
    attempt: str
    body: bytes
    # The offset after its last record.
    end: int


def cut_up(label: Label, body: bytes, part_bytes: int) -> Iterator[tuple[bytes, bytes]]:
    """The keys and values of a message."""
    starts = range(0, len(body) or 1, part_bytes)
    for part, start in enumerate(starts):
        key = msgspec.structs.replace(label, part=part, parts=len(starts))
        yield msgspec.json.encode(key), body[start : start + part_bytes]


def new_attempt() -> str:
    return secrets.token_hex(6)


@dataclass
class _Round:
    shards: int
    start: int
    posted: dict[tuple[Phase, int], Posted] = field(default_factory=dict)
    parts: dict[tuple[Phase, int, str], dict[int, bytes]] = field(default_factory=dict)


class Board:
    """Give it every record in order, from before the first of any round that it is asked about."""

    def __init__(self, index: str) -> None:
        self._index = index
        self._rounds: dict[int, _Round] = {}
        self._first_round = 0

    def add(self, offset: int, key: bytes | None, value: bytes | None) -> None:
        label = self._parse(key or b"")
        if label is None or label.round < self._first_round:
            return
        round_ = self._rounds.setdefault(label.round, _Round(label.shards, offset))
        if (label.phase, label.shard) in round_.posted:
            return
        parts = round_.parts.setdefault((label.phase, label.shard, label.attempt), {})
        parts[label.part] = value or b""
        if len(parts) == label.parts:
            body = b"".join(parts.pop(part) for part in range(label.parts))
            round_.posted[label.phase, label.shard] = Posted(
                label.format, label.attempt, body, offset + 1
            )

    def begun(self, number: int) -> bool:
        return number in self._rounds

    def has(self, number: int, phase: Phase, shard: int) -> bool:
        return self.begun(number) and (phase, shard) in self._rounds[number].posted

    def missing(self, number: int, phase: Phase) -> list[int]:
        """The shards that a round under way is waiting for."""
        shards = self._rounds[number].shards if self.begun(number) else 0
        return [shard for shard in range(shards) if not self.has(number, phase, shard)]

    def complete(self, number: int, phase: Phase) -> list[Posted] | None:
        """Every shard's message, once all are there."""
        if not self.begun(number) or self.missing(number, phase):
            return None
        round_ = self._rounds[number]
        return [round_.posted[phase, shard] for shard in range(round_.shards)]

    def first_round_of(self, shard: int) -> tuple[int, int, int] | None:
        """For a new partition's shard: that round's number, its shards and its first offset."""
        for number, round_ in sorted(self._rounds.items()):
            if shard < round_.shards:
                return number, round_.shards, round_.start
        return None

    def forget_before(self, number: int) -> None:
        if number > self._first_round:
            self._first_round = number
            self._rounds = {n: round_ for n, round_ in self._rounds.items() if n >= number}

    def _parse(self, key: bytes) -> Label | None:
        """None for a record that is not this index's."""
        try:
            stamp = msgspec.json.decode(key, type=_Stamp)
        except ValueError:
            return None
        if stamp.index != self._index:
            return None
        if stamp.format > FORMAT:
            raise StateError(
                f"another worker writes the exchange in format {stamp.format}, and this release "
                f"reads up to {FORMAT}: upgrade"
            )
        return msgspec.json.decode(key, type=Label)

"""The record that ends each commit in a state log, and the marker by which offsets name it."""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from stream_dedup.errors import StateError
from stream_dedup.kafka.client.offsets import CommittedOffset
from stream_dedup.kafka.input.numbers import Steps
from stream_dedup.kafka.options import RunOptions

# Of manifests and charters. Format 1 had a single input topic.
FORMAT = 2
_MARKER_PREFIX = "stream-dedup "

# What the group has committed, by source number.
GroupOffsets = dict[int, CommittedOffset]


class Span(msgspec.Struct, array_like=True, frozen=True):
    """Records numbered `first` up to `end` by one writer."""

    writer: str
    first: int
    end: int


class ShardPosition(msgspec.Struct, frozen=True):
    """Where a shard of `run --distributed` stands: before `round`, in which `shards` take part."""

    round: int
    shards: int
    # No record of the round comes before this one.
    exchange_offset: int
    # The Kafka timestamp that the round does not pass, while there is a backlog.
    horizon: int | None = None
    # With no horizon, the shards take all that they have. It reached this far a round ago.
    promised: int | None = None


class Manifest(msgspec.Struct, kw_only=True, frozen=True):
    """The state as of one commit."""

    format: int = FORMAT
    group: str
    # What the source numbers stand for, and the id that each input topic had.
    sources: Steps = ()
    topic_ids: dict[str, str] = {}
    # The next input offset, by source number.
    offsets: dict[int, int] = {}
    # Where the output went, by option name.
    output_topics: dict[str, str] = {}
    # Nothing before this offset of the log is needed, nor written before this epoch second.
    start: int = 0
    start_time: int = 0
    spans: tuple[Span, ...] = ()
    stored_bytes: int = 0
    shard: ShardPosition | None = None


class _SingleInput(msgspec.Struct):
    input_topic: str
    input_topic_id: str


def decode_manifest(value: bytes) -> Manifest:
    """One of any format, as today's. Raises msgspec.DecodeError."""
    manifest = msgspec.json.decode(value, type=Manifest)
    if manifest.format > 1:
        return manifest
    single = msgspec.json.decode(value, type=_SingleInput)
    return msgspec.structs.replace(
        manifest,
        format=FORMAT,
        sources=((single.input_topic, max(manifest.offsets, default=0) + 1),),
        topic_ids={single.input_topic: single.input_topic_id},
    )


def check_same_pipeline(options: RunOptions, group: str, sources: Steps) -> None:
    """Refuse state of another group, or of a topic that this `run` does not read."""
    topics = sorted({topic for topic, _ in sources})
    left_out = [topic for topic in topics if topic not in options.input_topics]
    if group == options.group and not left_out:
        return
    remedy = "give this pipeline a --group and --state-topic of its own"
    if group == options.group:
        remedy = f"add --input-topic {' --input-topic '.join(left_out)}, or {remedy}"
    raise StateError(
        f"state topic {options.state_topic} belongs to group {group} reading topic "
        f"{', '.join(topics)}: {remedy}"
    )


class Marker(NamedTuple):
    """Names a manifest. It travels as the metadata of the group's offsets."""

    offset: int
    writer: str
    partition: int = 0

    def __str__(self) -> str:
        return f"{_MARKER_PREFIX}{self.offset} {self.writer} {self.partition}"

    @classmethod
    def parse(cls, metadata: str) -> "Marker | None":
        """None for offsets that another program committed."""
        words = metadata.split()
        if len(words) < 4 or f"{words[0]} " != _MARKER_PREFIX:
            return None
        numbered = words[1].isdecimal() and words[3].isdecimal()
        return cls(int(words[1]), words[2], int(words[3])) if numbered else None

    @classmethod
    def latest(cls, committed: Iterable[CommittedOffset]) -> "Marker | None":
        return max(filter(None, (cls.parse(entry.metadata) for entry in committed)), default=None)

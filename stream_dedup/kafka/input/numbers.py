"""A lasting number for each partition of the input topics: its source number.

Stored documents, offsets and shards all go by it. Numbers are given out from 0 with no gaps, in
the order in which partitions are first seen, so those of a single topic are its partitions' own.
"""

from collections.abc import Iterable, Iterator, Mapping

from stream_dedup.errors import SettingsError
from stream_dedup.kafka.client.offsets import TopicPartition

# Each step numbers those of a topic's first so many partitions that have no number yet. Steps
# of none at all come first, and name the topics of an index that began with several.
Steps = tuple[tuple[str, int], ...]

# The engine keeps 16 bits with each document.
MAX_SOURCES = 1 << 16


class SourceNumbers:
    """Never changes. `steps` is its stored form, and indexing it gives a number's partition."""

    def __init__(self, steps: Iterable[tuple[str, int]] = ()) -> None:
        self._partitions: list[TopicPartition] = []
        # By topic, in the order in which they got their first numbers.
        self.counts: dict[str, int] = {}
        kept: list[tuple[str, int]] = []
        for topic, count in steps:
            if count > (known := self.counts.get(topic, 0)) or topic not in self.counts:
                self._partitions += (TopicPartition(topic, n) for n in range(known, count))
                self.counts[topic] = count
                if kept and kept[-1][0] == topic:
                    kept.pop()
                kept.append((topic, count))
        if len(self._partitions) > MAX_SOURCES:
            raise SettingsError(f"the input topics have over {MAX_SOURCES:,} partitions in all")
        self.steps: Steps = tuple(kept)
        self.by_partition = {partition: n for n, partition in enumerate(self._partitions)}

    def __len__(self) -> int:
        return len(self._partitions)

    def __getitem__(self, number: int) -> TopicPartition:
        return self._partitions[number]

    def __iter__(self) -> Iterator[TopicPartition]:
        return iter(self._partitions)

    @property
    def first_topic(self) -> str | None:
        """The topic that the index began with, if it began with only one."""
        return self.steps[0][0] if self.steps and self.steps[0][1] else None

    def covers(self, counts: Mapping[str, int]) -> bool:
        """Whether all partitions have numbers, given how many each topic has."""
        return all(count <= self.counts.get(topic, 0) for topic, count in counts.items())

    def extended(self, counts: Mapping[str, int]) -> "SourceNumbers":
        """With numbers for all these partitions too.

        Known topics come first: state of a single topic may use more numbers than it has noted.
        """
        if self.covers(counts):
            return self
        topics = [topic for topic in self.counts if topic in counts]
        topics += sorted(counts.keys() - self.counts.keys())
        before = self.steps or [(topic, 0) for topic in topics if len(topics) > 1]
        return SourceNumbers([*before, *((topic, counts[topic]) for topic in topics)])

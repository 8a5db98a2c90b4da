"""Input on several partitions that has one right output, however they are interleaved."""

import random

from tests.kafka.pipeline import endless_events


class Stream:
    """New texts, copies, replacements, deletes and pieces, and a partition for each.

    Events that share an id or a text form a family, and only their order matters. A family moves
    to another partition only when all of it has been committed, so its order is certain.
    """

    def __init__(self, seed, partitions):
        # By partition: the events given to it, and how many of them are known to be committed.
        self.written, self.committed = [0] * partitions, [0] * partitions
        self.moves = 0
        self.events = endless_events(seed)
        self._rng, self._families = random.Random(seed), {}

    def partition_of(self, event):
        """Call this once for each event, in their order."""
        traits = [event["id"], *([event["text"][:50]] if "text" in event else [])]
        family = next((self._families[each] for each in traits if each in self._families), {})
        self._families.update(dict.fromkeys(traits, family))
        partition = family.get("partition")
        if not family or family["end"] <= self.committed[partition]:
            partition = self._rng.randrange(len(self.written))
            self.moves += family.get("partition", partition) != partition
        self.written[partition] += 1
        family.update(partition=partition, end=self.written[partition])
        return partition

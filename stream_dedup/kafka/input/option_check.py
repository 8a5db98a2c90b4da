"""Stops a `run` whose options do not fit a topic, before it has dead-lettered the whole of it."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing

from stream_dedup.errors import SettingsError
from stream_dedup.formats.values.decoder import DecodedBatch, Decoder
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.failures import Interrupted
from stream_dedup.kafka.client.messages import Messages
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.partition_reader import PartitionReader, PositionLost
from stream_dedup.kafka.client.topics import Topics
from stream_dedup.kafka.input.decoding import decode, origin
from stream_dedup.kafka.input.numbers import SourceNumbers
from stream_dedup.kafka.input.reader import STALL_SECONDS
from stream_dedup.kafka.input.watcher import InputWatcher

# Looked at, at each end of the topic.
_SAMPLE_RECORDS = 1_000
_DECODED_AT_ONCE = 50
# So many misfits need no second look, and stop even a group that has read the topic before.
_MANY_MISFITS = 100
# Fewer may be followed by a record that fits.
PATIENCE_SECONDS = 5.0


class OptionCheck:
    """A misfit is a record whose rejection points to an option, such as a missing text field.

    When one comes before any record of its topic has given a text, both ends of the topic are
    read. That needs no stored state, and all workers of a group come to the same verdict.
    """

    def __init__(
        self,
        connection: Connection,
        topics: Topics,
        watcher: InputWatcher,
        decoder: Decoder,
        waiting: Callable[[], None],
        patience: float,
    ) -> None:
        self._connection, self._topics, self._watcher = connection, topics, watcher
        self._decoder, self._waiting, self._patience = decoder, waiting, patience
        self._fitting: set[str] = set()
        # Topics that the recovered index has read before.
        self.familiar: set[str] = set()

    def check(self, messages: Messages, decoded: DecodedBatch) -> None:
        """Call this before a batch is committed. Raises SettingsError."""
        numbers = self._watcher.numbers
        doubted = {numbers[messages[index].source].topic for index in decoded.misfits}
        for index in _with_content(decoded):
            self._fitting.add(numbers[messages[index].source].topic)
            if doubted <= self._fitting:
                return
        for topic in sorted(doubted - self._fitting):
            self._judge(topic)

    def _judge(self, topic: str) -> None:
        familiar = topic in self.familiar
        deadline = time.monotonic() + (0 if familiar else self._patience)
        while True:
            numbers = self._watcher.numbers
            misfits: dict[str, str] = {}
            for messages in self._sample(topic, numbers):
                decoded = decode(self._decoder, numbers, messages)
                if next(_with_content(decoded), None) is not None:
                    self._fitting.add(topic)
                    return
                for index in sorted(decoded.misfits):
                    misfits[origin(numbers, messages[index])] = decoded.rejected[index]
            if len(misfits) >= _MANY_MISFITS or time.monotonic() >= deadline:
                break
            time.sleep(0.5)
            self._waiting()
        # One record alone never stops the stream.
        if len(misfits) >= (_MANY_MISFITS if familiar else 2):
            where, reason = next(iter(misfits.items()))
            raise SettingsError(
                f"the options fit none of the oldest and newest records of topic {topic}: "
                f"{len(misfits):,} fail like {where}: {reason.rstrip('.')}. Stopping before they "
                "are committed, so start again with the right options"
            )

    def _sample(self, topic: str, numbers: SourceNumbers) -> Iterator[Messages]:
        """The newest and then the oldest records of each partition, a few at a time."""
        count = self._watcher.partition_counts[topic]
        partitions = [TopicPartition(topic, n) for n in range(count)]
        starts = self._topics.offsets(partitions, "start")
        ends = self._topics.offsets(partitions, "stable end")
        share = max(_DECODED_AT_ONCE, _SAMPLE_RECORDS // count)
        cuts = {at: max(starts[at], ends[at] - share) for at in partitions}
        yield from self._read({at: range(cuts[at], ends[at]) for at in partitions}, numbers)
        oldest = {at: range(starts[at], min(starts[at] + share, cuts[at])) for at in partitions}
        yield from self._read(oldest, numbers)

    def _read(
        self, wanted: dict[TopicPartition, range], numbers: SourceNumbers
    ) -> Iterator[Messages]:
        unread = {partition: offsets.start for partition, offsets in wanted.items() if offsets}
        if not unread:
            return
        moved_at = time.monotonic()
        reader = PartitionReader(self._connection, unread, 1 << 20, numbers.by_partition)
        with closing(reader):
            while unread and time.monotonic() - moved_at < STALL_SECONDS:
                self._waiting()
                reader.pause_only(wanted.keys() - unread.keys())
                try:
                    fetched = reader.fetch(100)
                except PositionLost as error:
                    raise Interrupted("input was deleted while it was being read") from error
                for partition, (messages, position) in fetched.items():
                    if position <= unread.get(partition, position):
                        continue
                    within = messages.before(wanted[partition].stop)
                    for start in range(0, len(within), _DECODED_AT_ONCE):
                        yield within[start : start + _DECODED_AT_ONCE]
                    unread[partition], moved_at = position, time.monotonic()
                    if position >= wanted[partition].stop:
                        del unread[partition]


def _with_content(decoded: DecodedBatch) -> Iterator[int]:
    """The indices of records that show the options to be right. A delete needs no text field."""
    pairs = zip(decoded.indices, decoded.documents, strict=True)
    return (index for index, document in pairs if document.op != "delete")

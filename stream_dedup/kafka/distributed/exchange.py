"""The topic on which shards speak to each other: one partition, and so one order for all."""

import logging
import threading
import time
from contextlib import ExitStack

from stream_dedup.errors import StateError
from stream_dedup.kafka.client.failures import Interrupted
from stream_dedup.kafka.client.limits import batch_bytes
from stream_dedup.kafka.client.messages import Messages, Outgoing
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.partition_reader import PartitionReader, PositionLost
from stream_dedup.kafka.client.writer import Writer
from stream_dedup.kafka.context import WorkerContext
from stream_dedup.kafka.distributed.background_fetcher import BackgroundFetcher
from stream_dedup.kafka.distributed.board import FORMAT, Board, Label, Phase, cut_up, new_attempt
from stream_dedup.kafka.distributed.charter import Charter
from stream_dedup.kafka.state.log import start_afresh
from stream_dedup.kafka.state.manifest import ShardPosition

log = logging.getLogger(__name__)

_TRIM_SECONDS = 2


class Exchange:
    """Read from offset `start` on. Its clients close with `stack`."""

    def __init__(
        self,
        context: WorkerContext,
        charter: Charter,
        start: int,
        news: threading.Event,
        stack: ExitStack,
    ) -> None:
        connection, options = context.job.connection, context.job.options
        self.board = Board(charter.index)
        self._context, self._index = context, charter.index
        self._place = TopicPartition(options.exchange_topic, 0)
        self._next = start
        self._trimmed_to, self._trimmed_at = 0, 0.0

        limits = context.limits(options.exchange_topic)
        self._part_bytes = min(limits.room * 3 // 4, 4 << 20)
        self._writer = Writer.unfenced(connection, batch_bytes(limits), linger_ms=0)
        stack.callback(self._writer.close)
        self._reader = PartitionReader(connection, {self._place: start}, 8 << 20)
        stack.callback(self._reader.close)
        self._fetcher = BackgroundFetcher(self._fetch, news)
        stack.callback(self._fetcher.close)

    def post(self, position: ShardPosition, phase: Phase, shard: int, body: bytes) -> str:
        """Returns the attempt's name. It counts only once it is on the board."""
        label = Label(
            FORMAT, self._index, position.round, position.shards, phase, shard, new_attempt()
        )
        records = [
            Outgoing(self._place.topic, key, value, partition=0)
            for key, value in cut_up(label, body, self._part_bytes)
        ]
        self._writer.send(records, compress=False)
        return label.attempt

    def collect(self) -> None:
        """Bring the board up to date. Never waits."""
        self._writer.check()
        for message in self._fetcher.collect():
            # No transaction writes here, so offsets have no gaps.
            if message.offset != self._next or message.damage:
                raise hole(self._context, message.damage or f"offset {self._next} is missing")
            self._next += 1
            self.board.add(message.offset, message.key, message.value)

    def trim(self, offset: int) -> None:
        now = time.monotonic()
        if offset > self._trimmed_to and now - self._trimmed_at > _TRIM_SECONDS:
            self._trimmed_to, self._trimmed_at = offset, now
            self._context.trim(self._place, offset)

    def _fetch(self) -> Messages:
        try:
            return self._reader.fetch(100)[self._place].messages
        except PositionLost as error:
            # The recovery that follows can tell a hole from having been replaced.
            raise Interrupted(f"topic {self._place.topic} has moved on without us") from error


def extent(context: WorkerContext, charter: Charter) -> tuple[int, int]:
    """The first offset of this index that the exchange still holds, and its end."""
    topics, topic = context.topics, context.job.options.exchange_topic
    found = topics.describe(topic)
    if not found or found.id != charter.exchange_id:
        raise hole(context, "it was deleted or made again")
    low = max(charter.exchange_start, topics.starts(topic, [0])[0])
    return low, topics.ends(topic, [0], stable=False)[0]


def hole(context: WorkerContext, detail: str) -> StateError:
    options = context.job.options
    return StateError(
        f"exchange topic {options.exchange_topic} has a hole: {detail}. "
        + start_afresh(TopicPartition(options.state_topic, 0))
    )

"""The record that makes a group's index a distributed one, for good.

state topic partition     holds
0                         the log of an unsharded `run`, until every shard has taken its share
1                         the charter, then its amendments
2 + N                     the log of the shard of source N

An amendment is a copy of the charter that may ask for numbers for new input partitions. Any worker
may write one, since the order of the partition decides who gets which. Copies also keep the charter
alive in a topic that deletes old records.
"""

import logging
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from itertools import islice

import msgspec

from stream_dedup.engine.journal import restore
from stream_dedup.errors import StateError
from stream_dedup.kafka.client.messages import Outgoing
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.writer import Writer
from stream_dedup.kafka.context import WorkerContext
from stream_dedup.kafka.input.numbers import SourceNumbers, Steps
from stream_dedup.kafka.input.watcher import describe_input
from stream_dedup.kafka.state.log import start_afresh
from stream_dedup.kafka.state.manifest import FORMAT, check_same_pipeline
from stream_dedup.kafka.state.topic import CHARTER_PARTITION, prepare_state_topic

log = logging.getLogger(__name__)


class Charter(msgspec.Struct, kw_only=True, frozen=True):
    format: int = FORMAT
    # Tells this index from an earlier one under the same names.
    index: str
    group: str
    # Those of round 0. Later partitions start empty.
    shards: int
    exchange_id: str
    exchange_start: int
    # The source numbers that the records before offset `follows` come to.
    sources: Steps = ()
    follows: int = 0
    # How many partitions each input topic has, as its author saw them.
    wanted: dict[str, int] = {}


class _SingleInput(msgspec.Struct):
    input_topic: str


def decode_charter(value: bytes) -> Charter:
    """One of any format, as today's. Raises msgspec.DecodeError."""
    charter = msgspec.json.decode(value, type=Charter)
    if charter.format > 1:
        return charter
    topic = msgspec.json.decode(value, type=_SingleInput).input_topic
    return msgspec.structs.replace(charter, format=FORMAT, sources=((topic, charter.shards),))


def amended(records: Mapping[int, Charter], start: int, end: int) -> Charter | None:
    """What the records between these offsets come to. None if too many have been deleted.

    The first that has nothing missing behind it counts, and a rival's are ignored.
    """
    base = next((each for each in records.values() if each.follows >= start), None)
    if base is None:
        return None
    numbers = SourceNumbers(base.sources)
    for offset, each in records.items():
        if offset >= base.follows and each.index == base.index:
            numbers = numbers.extended(each.wanted)
    return msgspec.structs.replace(base, sources=numbers.steps, follows=end, wanted={})


def unsharded_log(context: WorkerContext) -> TopicPartition:
    return TopicPartition(context.job.options.state_topic, 0)


def shard_log(context: WorkerContext, shard: int) -> TopicPartition:
    return TopicPartition(context.job.options.state_topic, CHARTER_PARTITION + 1 + shard)


def read_charter(context: WorkerContext, waiting: Callable[[], None]) -> Charter | None:
    """The charter, if there is one. From then on the context's source numbers follow it."""
    if not context.is_distributed():
        return None
    keeper = _Keeper(context, waiting)
    context.watcher.use_numbers(keeper.numbers, keeper.number)
    for topic, shards in keeper.numbers.counts.items():
        _check_not_shrunk(context, topic, shards)
    return keeper.charter


def write_charter(context: WorkerContext, shards: int, waiting: Callable[[], None]) -> None:
    """For the owner of shard 0. It refuses what would stop a carry-over, before it is too late."""
    job, options, topics = context.job, context.job.options, context.topics
    context.use_unsharded_numbers(waiting)
    sources = list(context.watcher.latest.ends)
    *_, manifest = context.recover(
        unsharded_log(context),
        sources,
        context.group_offsets(sources),
        lambda chunks: restore(job.settings, islice(chunks, 1)),
        waiting,
    )
    for topic, count in SourceNumbers(manifest.sources).counts.items():
        _check_not_shrunk(context, topic, count)
    exchange = prepare_state_topic(topics, options.exchange_topic)
    topics.grow(options.state_topic, shard_log(context, shards).partition)
    charter = Charter(
        index=secrets.token_hex(6),
        group=options.group,
        shards=shards,
        exchange_id=exchange.id,
        exchange_start=topics.ends(options.exchange_topic, [0], stable=False)[0],
        sources=context.watcher.numbers.steps,
    )
    _write(context, charter, waiting)
    log.info("Group %s is distributed from now on, in %d shards", options.group, shards)


class _Keeper:
    """Reads the charter, and amends it when new partitions or the topic's retention call for it."""

    def __init__(self, context: WorkerContext, waiting: Callable[[], None]) -> None:
        self._context = context
        self._read(waiting)

    def number(self, counts: Mapping[str, int]) -> SourceNumbers:
        """The numbers that all workers give to the partitions of topics with these `counts`."""
        if self._is_outdated(counts):
            # Another worker may have seen to it.
            self._read(self._context.raise_if_stopped)
        if self._is_outdated(counts):
            amendment = msgspec.structs.replace(self.charter, wanted=dict(counts))
            _write(self._context, amendment, self._context.raise_if_stopped)
            self._read(self._context.raise_if_stopped)
        return self.numbers

    def _is_outdated(self, counts: Mapping[str, int]) -> bool:
        old = time.time() - self._written_at > self._context.rewrite_seconds
        return old or not self.numbers.covers(counts)

    def _read(self, waiting: Callable[[], None]) -> None:
        options = self._context.job.options
        place = TopicPartition(options.state_topic, CHARTER_PARTITION)
        with closing(self._context.state_reader(place, waiting)) as reader:
            messages = list(reader.all_messages())
            records = {each.offset: reader.decode(each, decode_charter) for each in messages}
            if not (charter := amended(records, reader.start, reader.end)):
                raise reader.emptied()
        check_same_pipeline(options, charter.group, charter.sources)
        self.charter, self.numbers = charter, SourceNumbers(charter.sources)
        ours = (each for each in messages if records[each.offset].index == charter.index)
        self._written_at = max(each.timestamp for each in ours) / 1000


def _write(context: WorkerContext, charter: Charter, waiting: Callable[[], None]) -> None:
    topic, value = context.job.options.state_topic, msgspec.json.encode(charter)
    with closing(Writer.unfenced(context.job.connection, context.batch_bytes)) as writer:
        writer.store([Outgoing(topic, b"charter", value, partition=CHARTER_PARTITION)], waiting)


def _check_not_shrunk(context: WorkerContext, topic: str, shards: int) -> None:
    # Asked afresh, since another worker may have just numbered a new partition.
    if (partitions := describe_input(context.topics, topic).partitions) < shards:
        raise StateError(
            f"topic {topic} was made again with {partitions} partitions, but the index has "
            f"{shards} shards for it: add partitions. {start_afresh(unsharded_log(context))}"
        )

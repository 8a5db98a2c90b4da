"""The record that makes a group's index a distributed one, for good.

state topic partition     holds
0                         the log of an unsharded `run`, until every shard has taken its share
1                         the charter: the first record counts
2 + N                     the log of input partition N's shard
"""

import logging
import secrets
from collections.abc import Callable
from contextlib import closing
from itertools import islice

import msgspec

from stream_dedup.engine.journal import restore
from stream_dedup.errors import StateError
from stream_dedup.kafka.client.messages import Outgoing
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.writer import Writer
from stream_dedup.kafka.context import WorkerContext
from stream_dedup.kafka.state.log import (
    CHARTER_PARTITION,
    FORMAT,
    StateReader,
    prepare_state_topic,
)

log = logging.getLogger(__name__)


class Charter(msgspec.Struct, kw_only=True, frozen=True):
    format: int = FORMAT
    # Tells this index from an earlier one under the same names.
    index: str
    group: str
    input_topic: str
    # Those of round 0. Later partitions start empty.
    shards: int
    exchange_id: str
    exchange_start: int


def unsharded_log(context: WorkerContext) -> TopicPartition:
    return TopicPartition(context.job.options.state_topic, 0)


def shard_log(context: WorkerContext, shard: int) -> TopicPartition:
    return TopicPartition(context.job.options.state_topic, CHARTER_PARTITION + 1 + shard)


def read_charter(context: WorkerContext, waiting: Callable[[], None]) -> Charter | None:
    options = context.job.options
    if not context.is_distributed():
        return None
    place = TopicPartition(options.state_topic, CHARTER_PARTITION)
    with closing(StateReader(context.job.connection, context.topics, place, waiting)) as reader:
        charter = reader.first_record(Charter)
    if (charter.group, charter.input_topic) != (options.group, options.input_topic):
        raise StateError(
            f"state topic {options.state_topic} belongs to group {charter.group} reading topic "
            f"{charter.input_topic}: give this pipeline a --group and --state-topic of its own"
        )
    return charter


def write_charter(context: WorkerContext, shards: int, waiting: Callable[[], None]) -> None:
    """For the owner of shard 0. It refuses what would stop a carry-over, before it is too late."""
    job, options, topics = context.job, context.job.options, context.topics
    context.recover(
        unsharded_log(context),
        range(shards),
        context.group_offsets(range(shards)),
        lambda chunks: restore(job.settings, islice(chunks, 1)),
        waiting,
    )
    exchange = prepare_state_topic(topics, options.exchange_topic)
    topics.grow(options.state_topic, shard_log(context, shards).partition)
    charter = Charter(
        index=secrets.token_hex(6),
        group=options.group,
        input_topic=options.input_topic,
        shards=shards,
        exchange_id=exchange.id,
        exchange_start=topics.ends(options.exchange_topic, [0], stable=False)[0],
    )
    value = msgspec.json.encode(charter)
    with closing(Writer.unfenced(job.connection, context.batch_bytes)) as writer:
        record = Outgoing(options.state_topic, b"charter", value, partition=CHARTER_PARTITION)
        writer.store([record], waiting)
    log.info("Group %s is distributed from now on, in %d shards", options.group, shards)

"""Alerts from a Kafka topic."""

import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial

from stream_dedup.errors import RecordError, StreamDedupError
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.topics import Topics, check_topic_name
from stream_dedup.kafka.input.reader import InputReader
from stream_dedup.report.alerts import Entry, read_entry

STALL_SECONDS = 30
_BATCH = 10_000


def read_topic(connection: Connection, topic: str) -> Iterator[Entry]:
    """Every record committed before the call. Joins no group and commits no offset."""
    check_topic_name(topic, "--alerts-topic")
    with closing(Topics(connection)) as topics:
        if not (found := topics.describe(topic)):
            raise StreamDedupError(f"topic {topic} does not exist: check --alerts-topic")
        ends = topics.ends(topic, range(found.partitions), stable=True)
        locate = partial(TopicPartition, topic)
        with closing(InputReader(connection, topics, locate, on_lost=lambda _: None)) as reader:
            reader.follow(ends, {})
            progress = time.monotonic()
            while lag := reader.lag:
                for message in reader.read(_BATCH, wait=True):
                    where = f"{topic} partition {message.source} offset {message.offset}"
                    if message.damage:
                        yield Entry(RecordError(f"{where}: {message.damage}"))
                    elif message.value is not None and message.offset < ends[message.source]:
                        published = message.timestamp / 1000 if message.timestamp > 0 else None
                        yield read_entry(message.value, where, published)
                if reader.lag < lag:
                    progress = time.monotonic()
                elif time.monotonic() - progress > STALL_SECONDS:
                    raise connection.diagnose(connection.addresses) or StreamDedupError(
                        f"topic {topic} gave nothing for {STALL_SECONDS} s, with {lag:,} offsets "
                        "to go: check that all its partitions have a leader"
                    )

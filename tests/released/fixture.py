"""What a fixture holds, and how it gets out of a broker and into another."""

import json
import lzma
from contextlib import closing
from pathlib import Path

import msgspec
from kafka import KafkaConsumer, OffsetAndMetadata, OffsetSpec, TopicPartition

from tests.kafka.pipeline import encode

# All in one file, since they have most of their bytes in common.
STORED = Path(__file__).with_name("format-1.msgpack.xz")
PARTITIONS = 3
# The records' timestamps are long past, and the broker would delete them.
KEPT_FOR_EVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}


class InputRecord(msgspec.Struct, array_like=True):
    partition: int
    timestamp: int
    key: bytes
    value: bytes | None


class Output(msgspec.Struct):
    """The values in the output topics, or the lines that `scan` wrote."""

    alerts: list[bytes]
    unique: list[bytes | None]
    dead_letters: list[bytes] = []

    def __add__(self, later):
        return Output(
            self.alerts + later.alerts,
            self.unique + later.unique,
            self.dead_letters + later.dead_letters,
        )

    def in_any_order(self):
        """Partitions are committed in no one order."""
        alerts = sorted(map(json.loads, self.alerts), key=lambda alert: alert["alert_id"])
        return alerts, sorted(self.unique, key=repr), sorted(self.dead_letters)


class Log(msgspec.Struct):
    """One partition: its committed records by offset, as key and value."""

    start: int
    end: int
    records: dict[int, tuple[bytes, bytes]]


class Topics(msgspec.Struct):
    """All that a group keeps in Kafka, but for its input and output."""

    # The names and ids that the records mention.
    input_topic: str
    input_id: str
    exchange_id: str | None
    state: list[Log]
    exchange: Log | None
    # By input partition, with the metadata.
    offsets: dict[int, tuple[int, str]]


class Fixture(msgspec.Struct):
    options: list[str]
    input: list[InputRecord]
    # What the release had put out when it was stopped, and what it gave when it was not.
    published: Output
    unbroken: Output
    topics: Topics | None = None
    # The files of `scan --state`, after so many records of the input.
    files: dict[str, bytes] = {}
    scanned: int = 0


def read_fixture(name):
    return msgspec.msgpack.decode(lzma.decompress(STORED.read_bytes()), type=dict[str, Fixture])[
        name
    ]


def write_fixtures(by_name):
    STORED.write_bytes(lzma.compress(msgspec.msgpack.encode(by_name)))


def as_lines(records):
    """The input as a file for `scan`, which has no tombstones."""

    def delete(record):
        return encode({"id": record.key.decode(), "op": "delete", "timestamp": record.timestamp})

    return b"".join((record.value or delete(record)) + b"\n" for record in records)


def new_pipeline(make_pipeline):
    pipeline = make_pipeline(partitions=PARTITIONS, configs=KEPT_FOR_EVER)
    pipeline.create(pipeline.unique_topic, PARTITIONS, KEPT_FOR_EVER)
    return pipeline


def put_input(pipeline, records):
    with pipeline.producer() as producer:
        for partition, timestamp, key, value in map(msgspec.structs.astuple, records):
            producer.send(pipeline.input, value, key, None, partition, timestamp)
        producer.flush()


def read_output(pipeline):
    topics = (pipeline.alerts_topic, pipeline.unique_topic, pipeline.dead_topic)
    return Output(*([record.value for record in pipeline.read(topic)] for topic in topics))


def dump_topics(pipeline):
    exchange = pipeline.exchange_topic
    distributed = exchange in pipeline.admin.list_topics()
    committed = pipeline.admin.list_group_offsets(pipeline.group)[pipeline.group]
    return Topics(
        input_topic=pipeline.input,
        input_id=_topic_id(pipeline, pipeline.input),
        exchange_id=_topic_id(pipeline, exchange) if distributed else None,
        state=_dump_logs(pipeline, pipeline.state_topic),
        exchange=_dump_logs(pipeline, exchange)[0] if distributed else None,
        offsets={at.partition: (entry.offset, entry.metadata) for at, entry in committed.items()},
    )


def load_topics(pipeline, topics):
    """Give the pipeline's group this state, and delete the input that it has committed.

    The pipeline has other names and topic ids, of the same lengths, so those are replaced.
    """
    renamed = {
        topics.input_topic: pipeline.input,
        topics.input_id: _topic_id(pipeline, pipeline.input),
    }
    if topics.exchange:
        pipeline.create(pipeline.exchange_topic, 1, KEPT_FOR_EVER)
        renamed[topics.exchange_id] = _topic_id(pipeline, pipeline.exchange_topic)
        _load_logs(pipeline, pipeline.exchange_topic, [topics.exchange], renamed)
    pipeline.create(pipeline.state_topic, len(topics.state), KEPT_FOR_EVER)
    _load_logs(pipeline, pipeline.state_topic, topics.state, renamed)
    offsets = {
        TopicPartition(pipeline.input, partition): OffsetAndMetadata(offset, metadata, -1)
        for partition, (offset, metadata) in topics.offsets.items()
    }
    consumer = KafkaConsumer(
        bootstrap_servers=pipeline.servers, group_id=pipeline.group, enable_auto_commit=False
    )
    with closing(consumer):
        consumer.commit(offsets)
    pipeline.admin.delete_records({at: entry.offset for at, entry in offsets.items()})


def _topic_id(pipeline, topic):
    return str(pipeline.admin.describe_topics([topic])[0]["topic_id"])


def _dump_logs(pipeline, topic):
    starts, ends = pipeline.offsets(topic, OffsetSpec.EARLIEST), pipeline.offsets(topic)
    logs = [Log(starts[place], ends[place], {}) for place in sorted(ends)]
    for record in pipeline.read(topic):
        logs[record.partition].records[record.offset] = (record.key, record.value)
    return logs


def _load_logs(pipeline, topic, logs, renamed):
    """Each record gets its old offset, since others refer to it by that.

    Where a transaction marker or an aborted record was, a record that no manifest lists stands
    in, like those that a crashed writer leaves without transactions.
    """
    with pipeline.producer() as producer:
        for partition, log in enumerate(logs):
            for offset in range(log.end):
                key, value = log.records.get(offset, (b"chunk:gap:0", b""))
                for old, new in renamed.items():
                    assert len(old) == len(new)
                    value = value.replace(old.encode(), new.encode())
                producer.send(topic, value, key, partition=partition)
        producer.flush()
    starts = {TopicPartition(topic, partition): log.start for partition, log in enumerate(logs)}
    pipeline.admin.delete_records(starts)

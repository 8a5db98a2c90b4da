"""What the writer's own batches hold, as the stock clients read them."""

import random
import time
from contextlib import closing

import confluent_kafka
import pytest
from kafka.partitioner.default import murmur2
from kafka.record.default_records import DefaultRecordBatchBuilder

from stream_dedup.kafka.client.batch_packing import BATCH_HEADER_BYTES, pack
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.messages import Messages, Outgoing, bulk_of
from stream_dedup.kafka.client.writer import OffsetWriter, TooLarge, Writer
from stream_dedup.kafka.publish import Publisher
from tests.kafka.pipeline import wait_until
from tests.support import prose

PARTITIONS = 3


def varied_records(topic, count, seed=0):
    """Sizes on either side of each step of a varint, nulls, headers, and times out of order."""
    rng, now = random.Random(seed), int(time.time() * 1000)
    text = prose(seed, 3_000).encode()

    def field():
        return text[: rng.choice([0, 1, 2, 3, 63, 64, 65, 500, 8_191, 8_192])]

    return [
        Outgoing(
            topic,
            rng.choice([None, field(), rng.randbytes(rng.randrange(20))]),
            None if rng.random() < 0.1 else field(),
            [(rng.choice(["", "via", "größe"]), field()) for _ in range(rng.choice([0, 0, 1, 3]))],
            rng.randrange(PARTITIONS),
            now - rng.choice([0, 1, 64, 65, 10**4, 10**7]),
        )
        for _ in range(count)
    ]


def columns(records):
    return bulk_of("t", records).messages


def writer_for(pipeline, batch_bytes=1 << 16, **settings):
    connection = Connection(bootstrap_servers=pipeline.servers, client_settings=settings)
    return closing(Writer(connection, batch_bytes))


def read_with_kafka_python(pipeline):
    return {
        (r.partition, r.offset): (r.key, r.value, r.headers, r.timestamp)
        for r in pipeline.read(pipeline.input)
    }


def read_with_librdkafka(pipeline, count):
    settings = {"bootstrap.servers": pipeline.servers, "group.id": "reader", "check.crcs": True}
    settings |= {"enable.auto.commit": False, "fetch.wait.max.ms": 10}
    found = []
    with closing(confluent_kafka.Consumer(settings)) as consumer:
        places = [confluent_kafka.TopicPartition(pipeline.input, n, 0) for n in range(PARTITIONS)]
        consumer.assign(places)
        wait_until(lambda: found.extend(consumer.consume(count, 0.05)) or len(found) >= count)
    return {
        (m.partition(), m.offset()): (m.key(), m.value(), m.headers() or [], m.timestamp()[1])
        for m in found
    }


def by_place(records, offsets):
    return {
        (r.partition, offset): (r.key, r.value, r.headers, r.timestamp)
        for r, offset in zip(records, offsets, strict=True)
    }


@pytest.mark.parametrize("most_bytes", [0, 1_000, 1 << 20])
def test_batches_have_the_bytes_that_the_client_would_give_them(most_bytes):
    records, seen = varied_records("t", 600, most_bytes), []
    for packed in pack(columns(records), PARTITIONS, most_bytes):
        builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, most_bytes)
        for offset, record in enumerate(records[at] for at in packed.positions):
            assert record.partition == packed.partition
            fields = record.timestamp, record.key, record.value, record.headers
            assert builder.append(offset, *fields), "the batch is too large"
        assert builder.build()[BATCH_HEADER_BYTES:] == packed.body
        seen += packed.positions.tolist()
    assert seen == sorted(range(len(records)), key=lambda at: records[at].partition)


@pytest.mark.parametrize("count", [1, 12, 1_000])
def test_a_key_picks_the_partition_that_the_client_would(count):
    rng = random.Random(count)
    records = [Outgoing("t", rng.randbytes(n % 40), b"") for n in range(1_000)]
    batches = pack(columns(records), count, 999)
    chosen = {at: each.partition for each in batches for at in each.positions}
    assert chosen == {at: (murmur2(r.key) & 0x7FFFFFFF) % count for at, r in enumerate(records)}


def test_records_without_a_key_are_spread():
    batches = pack(columns([Outgoing("t", None, b"value")] * 1_000), PARTITIONS, 1 << 20)
    assert [batch.partition for batch in batches] == list(range(PARTITIONS))


@pytest.mark.parametrize("codec", [None, "gzip", "snappy", "lz4", "zstd"])
def test_stock_clients_read_what_was_meant(make_pipeline, codec):
    pipeline = make_pipeline(partitions=PARTITIONS)
    records = varied_records(pipeline.input, 300)
    with writer_for(pipeline, compression_type=codec, metrics_enabled=True) as writer:
        writer.send(records[:1])
        writer.send([bulk_of(pipeline.input, records[1:200]), *records[200:250]])
        writer.send(records[250:], compress=False)
        meant = by_place(records, writer.flush())
    assert read_with_kafka_python(pipeline) == meant
    assert read_with_librdkafka(pipeline, len(records)) == meant


def test_a_commits_records_keep_their_order_whether_or_not_they_wait_for_the_flush(pipeline):
    def record(size):
        return Outgoing(pipeline.input, b"key", b"x" * size)

    with closing(OffsetWriter(Connection(bootstrap_servers=pipeline.servers), 1 << 19, None)) as w:
        w.send([record(1)])
        w.send([record(2)])
        assert w.flush() == [0, 1]
        w.send([record(300_000)] * 2)
        wait_until(lambda: sum(pipeline.offsets(pipeline.input).values()) > 2)
        w.send([record(3)])
        assert w.flush() == [2, 3, 4]
    assert [len(r.value) for r in pipeline.read(pipeline.input)] == [1, 2, 300_000, 300_000, 3]


def test_a_batch_that_the_broker_finds_too_large_is_split(make_pipeline):
    pipeline = make_pipeline(configs={"max.message.bytes": "3000"})
    now = int(time.time() * 1000)
    records = [Outgoing(pipeline.input, b"%d" % n, b"x" * 500, [], 0, now - n) for n in range(40)]
    with writer_for(pipeline, compression_type=None) as writer:
        writer.send(records)
        assert writer.flush() == list(range(40))
    assert read_with_kafka_python(pipeline) == by_place(records, range(40))


@pytest.mark.parametrize(("topic_bytes", "request_bytes"), [(3_000, 1 << 20), (1 << 20, 3_000)])
def test_one_record_too_large_among_others_is_noticed(make_pipeline, topic_bytes, request_bytes):
    pipeline = make_pipeline(configs={"max.message.bytes": str(topic_bytes)})
    records = [Outgoing(pipeline.input, b"key", b"x" * size) for size in (10, 10, 5_000, 10)]
    with (
        writer_for(pipeline, compression_type=None, max_request_size=request_bytes) as writer,
        pytest.raises(TooLarge, match=pipeline.input),
    ):
        writer.send(records)
        writer.flush()


def test_a_failure_is_noticed_without_a_flush(make_pipeline):
    pipeline = make_pipeline(configs={"max.message.bytes": "3000"})
    with writer_for(pipeline, compression_type=None, linger_ms=0) as writer:
        writer.send([Outgoing(pipeline.input, b"key", b"x" * size) for size in (10, 5_000)])
        with pytest.raises(TooLarge):
            wait_until(writer.check)


def test_a_publisher_holds_records_back_only_if_it_may(pipeline):
    def stored():
        return sum(pipeline.offsets(pipeline.input).values())

    with Publisher(Connection(bootstrap_servers=pipeline.servers), pipeline.input) as publisher:
        publisher.publish(Messages.keyed([b"a"], [b"1"]), str, may_hold=True)
        publisher.publish(Messages.keyed([b"b"], [b"2"]), str)
        wait_until(lambda: stored() == 2)
        publisher.publish(Messages.keyed([b"c"], [b"3"]), str, may_hold=True)
    assert [record.value for record in pipeline.read(pipeline.input)] == [b"1", b"2", b"3"]
    assert publisher.confirmed == 3

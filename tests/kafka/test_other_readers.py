"""What `send` and `run` write, as the Java console consumer and librdkafka read it."""

import json
import subprocess
import time
from contextlib import closing

import confluent_kafka
import pytest

from stream_dedup.kafka.client.messages import Outgoing
from tests.broker.fixtures import skip_or_fail_in_ci
from tests.broker.jars import OTHER_VERSION, BrokerUnavailable, java, kafka_jars
from tests.kafka.pipeline import PATIENCE, mixed_events, unbroken_run, wait_until
from tests.kafka.test_writer import writer_for

pytestmark = pytest.mark.slow


def read_with_java(pipeline, topic, count):
    """The timestamp, headers, key and value of each record, as printed."""
    package = "kafka.tools" if OTHER_VERSION.startswith("3.") else "org.apache.kafka.tools.consumer"
    try:
        command = [java(), "-XX:TieredStopAtLevel=1", "-cp", kafka_jars() / "*"]
    except BrokerUnavailable as missing:
        skip_or_fail_in_ci(str(missing))
    command += [f"{package}.ConsoleConsumer", "--bootstrap-server", pipeline.servers]
    command += ["--topic", topic, "--partition", "0", "--offset", "earliest"]
    command += ["--isolation-level", "read_committed", "--max-messages", str(count)]
    for part in ("timestamp", "headers", "key"):
        command += ["--property", f"print.{part}=true"]
    printed = subprocess.run(command, capture_output=True, check=True, timeout=PATIENCE).stdout
    lines = printed.decode().splitlines()
    return [line.split("\t") for line in lines if line.startswith("CreateTime:")]


def values_by_librdkafka(pipeline, topic, count):
    settings = {"bootstrap.servers": pipeline.servers, "group.id": "reader", "check.crcs": True}
    found = []
    with closing(confluent_kafka.Consumer(settings | {"enable.auto.commit": False})) as consumer:
        consumer.assign([confluent_kafka.TopicPartition(topic, 0, 0)])
        wait_until(lambda: found.extend(consumer.consume(count, 0.05)) or len(found) >= count)
    return [message.value() for message in found]


def test_java_reads_batches_in_every_codec(pipeline):
    now, expected = int(time.time() * 1000), []
    for codec in (None, "gzip", "snappy", "lz4", "zstd"):
        text = f"{codec} " * 99
        with writer_for(pipeline, compression_type=codec) as writer:
            writer.send(
                [
                    Outgoing(pipeline.input, b"key", text.encode(), [("a", b"b")], 0, now),
                    Outgoing(pipeline.input, None, None, (), 0, now - 70),
                ]
            )
            writer.flush()
        expected += [
            [f"CreateTime:{now}", "a:b", "key", text],
            [f"CreateTime:{now - 70}", "NO_HEADERS", "null", "null"],
        ]
    assert read_with_java(pipeline, pipeline.input, len(expected)) == expected


def test_both_read_the_transactions_of_a_run(pipeline):
    events = mixed_events(1_500)
    pipeline.put(events)
    pipeline.run()
    alerts, unique = unbroken_run(events)
    printed = read_with_java(pipeline, pipeline.unique_topic, len(unique))
    assert [value.encode() for *_, value in printed] == unique
    assert values_by_librdkafka(pipeline, pipeline.unique_topic, len(unique)) == unique
    published = values_by_librdkafka(pipeline, pipeline.alerts_topic, len(alerts))
    assert list(map(json.loads, published)) == alerts

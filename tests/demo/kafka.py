"""`python -m tests.demo.kafka`: the sample through `send`, `run` and a real broker."""

import json
import sys
import uuid
from contextlib import closing, suppress

import click
import msgspec
from kafka import KafkaAdminClient, errors

from stream_dedup.errors import StreamDedupError
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.topics import Topics
from stream_dedup.report.topic import read_topic
from tests.broker.discovery import any_broker
from tests.broker.jars import BrokerUnavailable
from tests.demo.showing import INTRODUCTION, SAMPLE, show_alerts, stream_dedup


def demonstrate(servers, name):
    broker = ("--bootstrap-servers", servers)
    connection = Connection(bootstrap_servers=servers)
    # With one partition the order, and so the alerts, are those of `scan`.
    with closing(Topics(connection)) as topics:
        for topic in (name, f"{name}.alerts"):
            topics.ensure(topic, partitions=1)
    run = ("run", *broker, "--input-topic", name, "--mirrors", "--exit-when-idle", "1")
    stream_dedup("send", SAMPLE, *broker, "--topic", name)
    stream_dedup(*run)
    alerts = committed_alerts(connection, f"{name}.alerts")
    show_alerts(alerts)

    click.echo("\nThat process has ended. A new one gets its memory back from Kafka.")
    with open(SAMPLE, encoding="utf-8") as lines:
        late_copy = json.loads(next(lines)) | {"id": "ferry-after-restart"}
    stream_dedup("send", "-", *broker, "--topic", name, stdin=json.dumps(late_copy).encode())
    stream_dedup(*run)
    show_alerts(committed_alerts(connection, f"{name}.alerts")[len(alerts) :])


def committed_alerts(connection, topic):
    return [msgspec.to_builtins(entry.content) for entry in read_topic(connection, topic)]


def clean_up(servers, name):
    """The broker may be the user's own."""
    with (
        suppress(errors.KafkaError),
        closing(KafkaAdminClient(bootstrap_servers=servers, bootstrap_timeout_ms=4000)) as admin,
    ):
        admin.delete_topics([topic for topic in admin.list_topics() if name in topic])
        admin.delete_groups([f"stream-dedup.{name}"])


def main():
    click.echo(f"{INTRODUCTION}\n\nFinding or starting a Kafka broker...")
    name = f"demo-{uuid.uuid4().hex[:8]}"
    try:
        with any_broker() as servers:
            try:
                demonstrate(servers, name)
            except StreamDedupError as error:
                sys.exit(f"Error: {error}")
            finally:
                clean_up(servers, name)
    except BrokerUnavailable as missing:
        sys.exit(f"No Kafka broker: {missing}")


if __name__ == "__main__":
    main()

"""What the tests, the benchmark and the soak on three brokers share."""

import itertools
import time
from collections import Counter
from contextlib import suppress

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient
from kafka import KafkaAdminClient

from tests.kafka.distributed.cluster import DISTRIBUTED, wait_until_consumed
from tests.kafka.feed import LIBRDKAFKA, as_stored, flowing
from tests.kafka.pipeline import story, unbroken_run, wait_until

MODES = {"plain": (), "distributed": (DISTRIBUTED,)}
PARTITIONS = 3


def flowing_twins(pipelines):
    """A story every 20 ms. Every second one repeats the last, on the same partition."""
    twins = (story(n, like=n - n % 2) for n in itertools.count())
    return flowing(
        pipelines, twins, 50, burst=1, partition_of=lambda e: int(e["id"][1:]) // 2 % PARTITIONS
    )


def wait_until_drained(pipeline, run):
    # The old client remembers the brokers and coordinators from before the faults.
    pipeline.admin.close()
    pipeline.admin = KafkaAdminClient(bootstrap_servers=pipeline.servers)
    wait_until_consumed(pipeline, run)


def assert_nothing_lost_or_repeated(pipeline, run, events):
    """Alerts' ids are left out: they depend on the order in which the partitions came back."""
    wait_until_drained(pipeline, run)
    alerts, unique = unbroken_run(as_stored(pipeline, events))
    assert Counter(pipeline.pairs()) == Counter((a["id"], a["duplicate_of"]) for a in alerts)
    assert Counter(pipeline.unique()) == Counter(unique)


def transaction_coordinator(pipeline):
    """The node that coordinates the transactions of the pipeline's first partition."""
    return _coordinator(pipeline.servers, "__transaction_state", f"{pipeline.group}.0")


def group_coordinator(pipeline):
    return _coordinator(pipeline.servers, "__consumer_offsets", pipeline.group)


def _coordinator(servers, topic, name):
    """The leader of the partition that Java's hash of the name picks."""
    code = sum(ord(letter) * 31**power for power, letter in enumerate(reversed(name))) % 2**32
    partitions = _metadata(servers).topics[topic].partitions
    return partitions[min(code, 2**32 - code) % len(partitions)].leader


def leader(servers, topic):
    return _metadata(servers).topics[topic].partitions[0].leader


def wait_until_in_sync(servers):
    def in_sync():
        topics = _metadata(servers).topics.values()
        partitions = [each for topic in topics for each in topic.partitions.values()]
        time.sleep(0.2)
        return all(len(each.isrs) == len(each.replicas) for each in partitions)

    wait_until(in_sync, "all replicas to catch up")


def _metadata(servers):
    def ask():
        with suppress(KafkaException):
            return AdminClient({"bootstrap.servers": servers, **LIBRDKAFKA}).list_topics(timeout=5)

    return wait_until(ask, "the cluster's metadata")

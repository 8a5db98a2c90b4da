"""What the tests and the benchmark on three brokers share. The clients here are librdkafka's."""

import itertools
import threading
import time
from collections import Counter
from contextlib import suppress

from confluent_kafka import KafkaException, Producer
from confluent_kafka.admin import AdminClient
from kafka import KafkaAdminClient

from tests.kafka.distributed.cluster import FIRST_MS, wait_until_consumed
from tests.kafka.pipeline import PATIENCE, encode, story, unbroken_run, wait_until

QUIET = {"log_level": 0, "reconnect.backoff.max.ms": 1_000}


class Feed:
    """Writes a story to each pipeline's input every 20 ms. Every second one repeats the last."""

    def __init__(self, servers, pipelines):
        self.events, self._pipelines, self._errors = [], pipelines, []
        settings = {"enable.idempotence": True, "topic.metadata.refresh.interval.ms": 1_000}
        self._producer = Producer({"bootstrap.servers": servers, **QUIET, **settings})
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def _write(self):
        for n in itertools.count():
            if self._stop.wait(0.02):
                return
            self.events.append(event := story(n, like=n - n % 2))
            for pipeline in self._pipelines:
                self._producer.produce(
                    pipeline.input,
                    encode(event),
                    # A story and its copy share a partition, so their order is certain.
                    key=str(n // 2),
                    timestamp=FIRST_MS + n,
                    on_delivery=lambda error, _: error and self._errors.append(error),
                )
            self._producer.poll(0)

    def close(self):
        self._stop.set()
        self._thread.join()
        assert self._producer.flush(PATIENCE) == 0 and not self._errors


def assert_nothing_lost_or_repeated(pipeline, run, events):
    """Alerts' ids are left out: they depend on the order in which the partitions came back."""
    # The old client remembers the brokers and coordinators from before the faults.
    pipeline.admin.close()
    pipeline.admin = KafkaAdminClient(bootstrap_servers=pipeline.servers)
    wait_until_consumed(pipeline, run)
    alerts, unique = unbroken_run(events)
    assert Counter(pipeline.pairs()) == Counter((a["id"], a["duplicate_of"]) for a in alerts)
    assert Counter(pipeline.unique()) == Counter(unique)


def transaction_coordinator(pipeline):
    """The node that coordinates the transactions of the pipeline's first partition."""
    name = f"{pipeline.group}.0"
    # The transaction log's partition is Java's hash of the name.
    code = sum(ord(letter) * 31**power for power, letter in enumerate(reversed(name))) % 2**32
    partitions = _metadata(pipeline.servers).topics["__transaction_state"].partitions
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
            return AdminClient({"bootstrap.servers": servers, **QUIET}).list_topics(timeout=5)

    return wait_until(ask, "the cluster's metadata")

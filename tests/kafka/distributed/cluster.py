"""What the tests of `run --distributed` share, on top of `tests.kafka.pipeline`."""

import json
import time
from collections import Counter

from kafka import OffsetSpec

from tests.kafka.pipeline import encode, wait_until

DISTRIBUTED = "--distributed"
# Recent, or retention would delete the input.
FIRST_MS = int(time.time() - 3_600) * 1_000


def put_in_order(pipeline, events, first=0, partition_of=lambda event: None):
    """Keyed by id, each a millisecond after the last: the one order that all partitions share."""
    with pipeline.producer() as producer:
        for n, event in enumerate(events, first):
            key, partition = str(event["id"]).encode(), partition_of(event)
            producer.send(pipeline.input, encode(event), key, None, partition, FIRST_MS + n)
        producer.flush()


def start(pipeline, count, *options):
    return [pipeline.start(DISTRIBUTED, *options) for _ in range(count)]


def total(workers, metric):
    return sum(worker.metrics().get(metric, 0) for worker in workers)


def wait_until_shared(workers, shards):
    """Until the workers hold even shares, and have recovered them."""

    def shared():
        held = [worker.wait_until(worker.metrics)["shards"] for worker in workers]
        ready = all(worker.phase in ("active", "standby") for worker in workers)
        return ready and sum(held) == shards and max(held) - min(held) <= 1

    wait_until(shared, "the shards to be shared out")
    return workers


def wait_for_progress(worker):
    before = total([worker], "records_total")
    worker.wait_until(lambda: total([worker], "records_total") > before)


def wait_until_consumed(pipeline, worker):
    worker.wait_until(lambda: pipeline.committed() == pipeline.input_ends())


def kept_records(pipeline, topic):
    """By partition."""
    starts, ends = pipeline.offsets(topic, OffsetSpec.EARLIEST), pipeline.offsets(topic)
    return [ends[place] - starts[place] for place in sorted(ends)]


def by_alert_id(alerts):
    return sorted(alerts, key=lambda alert: alert["alert_id"])


def assert_output_is(pipeline, expected):
    """`expected` is what `unbroken_run` gives. Partitions are committed in no one order."""
    alerts, unique = expected
    assert alerts
    assert by_alert_id(pipeline.alerts()) == by_alert_id(alerts)
    assert Counter(pipeline.unique()) == Counter(unique)


def matching_pairs(alerts):
    """With their similarities, whichever of the two came first."""
    return Counter(
        (*sorted([alert["id"], match["id"]]), match["similarity"])
        for alert in alerts
        for match in alert["matches"]
    )


def unique_ids(pipeline):
    return Counter(str(json.loads(value)["id"]) for value in pipeline.unique())

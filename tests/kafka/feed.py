"""Input that keeps coming while a test does its worst. librdkafka writes it."""

import json
import threading
from contextlib import contextmanager

from confluent_kafka import Producer

from tests.kafka.pipeline import PATIENCE, encode

# For any librdkafka client that has to outlast the loss of a broker.
LIBRDKAFKA = {
    "log_level": 0,
    "reconnect.backoff.max.ms": 1_000,
    "topic.metadata.refresh.interval.ms": 1_000,
}
_BY_KEY = -1


@contextmanager
def flowing(pipelines, events, a_second, *, burst=10, partition_of=None, send_all=False):
    """Write `events` to each pipeline's input, keyed by id, until the block ends.

    Yields the list of those sent so far. With `send_all`, the rest follow at the block's end.
    """
    settings = {"enable.idempotence": True, "partitioner": "murmur2", **LIBRDKAFKA}
    producer = Producer({"bootstrap.servers": pipelines[0].servers, **settings})
    sent, outcomes, enough = [], [], threading.Event()

    def feed():
        for event in events:
            if len(sent) % burst == 0 and enough.wait(burst / a_second) and not send_all:
                return
            partition = partition_of(event) if partition_of else _BY_KEY
            sent.append(event)
            for pipeline in pipelines:
                producer.produce(
                    pipeline.input,
                    encode(event),
                    key=event["id"],
                    partition=partition,
                    on_delivery=lambda error, _: outcomes.append(error),
                )
            producer.poll(0)

    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    try:
        yield sent
    finally:
        enough.set()
    feeder.join()
    producer.flush(PATIENCE)
    assert outcomes == [None] * len(sent) * len(pipelines), "not all input reached Kafka"


def as_stored(pipeline, sent):
    """The events that the input holds, in order of sending.

    When a leader moves, librdkafka may take a new epoch and write its last batch a second time.
    """
    if sum(pipeline.offsets(pipeline.input).values()) == len(sent):
        return sent
    latest, timed = {}, []
    for record in pipeline.read(pipeline.input):
        latest[record.partition] = max(latest.get(record.partition, 0), record.timestamp)
        timed.append((latest[record.partition], record.value))
    assert {value for _, value in timed} == set(map(encode, sent))
    return [json.loads(value) for _, value in sorted(timed, key=lambda each: each[0])]

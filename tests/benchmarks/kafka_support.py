"""What the Kafka benchmarks share: a broker, a filled topic, and `run` as a user starts it."""

import argparse
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

from tests.benchmarks.workloads import generated_news
from tests.broker.discovery import any_broker
from tests.kafka.pipeline import Pipeline, encode

START_TIME = 1_700_000_000
SCRAPE_SECONDS = 1


def parser(description, documents):
    found = argparse.ArgumentParser(description=description)
    found.add_argument("--documents", type=int, default=documents)
    return found


@contextmanager
def fresh_pipeline(partitions=1):
    with (
        any_broker() as servers,
        tempfile.TemporaryDirectory() as folder,
        closing(Pipeline(servers, Path(folder), partitions)) as pipeline,
    ):
        yield pipeline


def events(count):
    """Keys and values, one a second of event time."""
    for n, text in enumerate(generated_news(count)):
        yield b"%d" % n, encode({"id": str(n), "text": text, "timestamp": START_TIME + n})


def fill(pipeline, pairs, codec="none"):
    from confluent_kafka import Producer

    settings = {"linger.ms": 50, "compression.type": codec}
    producer = Producer({"bootstrap.servers": pipeline.servers} | settings)
    for n, (key, value) in enumerate(pairs, 1):
        producer.produce(pipeline.input, value, key)
        if n % 20_000 == 0:
            producer.flush()
    producer.flush()


def start_run(pipeline, *options):
    """With the defaults: exactly once, state saved, no unique topic."""
    where = ("--bootstrap-servers", pipeline.servers, "--input-topic", pipeline.input)
    return pipeline.launch(["run", *where, "--metrics-port", 0, *options])


def wait_for_records(process, count):
    """The metrics once that many records are committed."""

    def committed():
        # A scrape costs both sides some processor time, which no peer has to pay.
        time.sleep(SCRAPE_SECONDS)
        return (metrics := process.metrics())["records_total"] >= count and metrics

    return process.wait_until(committed)

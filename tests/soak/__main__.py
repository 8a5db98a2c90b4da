"""Seeded faults against workers and three brokers, with the output compared to that of `scan`.

    python -m tests.soak [--seed N] [--faults N] [DETECTOR OPTIONS]

The faults are shared between a plain `run` with a standby and `run --distributed`. Other options go
to both `run` and `scan`. Those that tie unrelated documents together, such as --window, --max-docs
and --mirrors, need --partitions 1. The seed fixes the input and the faults, but not their timing.
"""

import argparse
import random
import shutil
import signal
import sys
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from confluent_kafka import Consumer, KafkaException, TopicPartition

from tests.broker.cluster import LocalCluster
from tests.kafka.failover import MODES, wait_until_drained, wait_until_in_sync
from tests.kafka.feed import LIBRDKAFKA, as_stored, flowing
from tests.kafka.pipeline import Pipeline, wait_until
from tests.soak.faults import Faults
from tests.soak.stream import Stream
from tests.soak.verdict import compare_with_scan

EVENTS_A_SECOND = 40
# Short timeouts, so that a fault is soon over.
BROKER_SETTINGS = {"request.timeout.ms": 8_000}
WORKER_SETTINGS = ("--kafka-option", "session_timeout_ms=4000")
# How often the next fault comes without waiting for the workers to get over the last.
HASTE = 0.3


class Progress:
    """Follows the group's offsets, and tells them to the stream."""

    def __init__(self, pipeline, stream):
        settings = {"bootstrap.servers": pipeline.servers, "group.id": pipeline.group}
        self._consumer = Consumer({**settings, **LIBRDKAFKA, "enable.auto.commit": False})
        self._topic, self._stream = pipeline.input, stream

    def close(self):
        self._consumer.close()

    def wait_for_all_so_far(self, workers):
        stream, wanted = self._stream, list(self._stream.written)

        def committed():
            for worker in workers:
                assert worker.popen.poll() is None, f"a worker ended:\n{worker.log}"
            time.sleep(0.2)
            with suppress(KafkaException):
                places = [TopicPartition(self._topic, n) for n in range(len(wanted))]
                found = self._consumer.committed(places, timeout=2)
                stream.committed = [max(0, place.offset) for place in found]
            return all(have >= want for have, want in zip(stream.committed, wanted, strict=True))

        wait_until(committed, "the workers to catch up")


def soak(cluster, folder, mode, count, settings, options):
    """Strike one mode `count` times. Returns whether its output is that of `scan`."""
    rng, began = random.Random(f"{settings.seed} {mode}"), time.monotonic()
    stream = Stream(rng.getrandbits(32), settings.partitions)
    with ExitStack() as stack:
        pipeline = Pipeline(cluster.bootstrap_servers, folder, settings.partitions)
        stack.enter_context(closing(pipeline))
        progress = stack.enter_context(closing(Progress(pipeline, stream)))
        arguments = (*MODES[mode], *WORKER_SETTINGS, *options)
        faults = Faults(rng, cluster, lambda: pipeline.start(*arguments))
        feed = flowing([pipeline], stream.events, EVENTS_A_SECOND, partition_of=stream.partition_of)
        with feed as sent:
            for number in range(1, count + 1):
                if rng.random() > HASTE:
                    progress.wait_for_all_so_far(faults.workers)
                time.sleep(rng.random())
                at = time.monotonic() - began
                print(f"{mode} {number}/{count} at {at:.0f} s: {faults.strike()}", flush=True)
            progress.wait_for_all_so_far(faults.workers)
        wait_until_in_sync(pipeline.servers)
        wait_until_drained(pipeline, faults.workers[0])
        for worker in faults.workers:
            worker.stop()
        differences = compare_with_scan(pipeline, as_stored(pipeline, sent), options, folder)
        crashes = sum("Traceback" in worker.log for worker in pipeline.processes)
    print(
        f"{mode}: {count} faults in {time.monotonic() - began:.0f} s, {len(sent):,} events, "
        f"{stream.moves:,} of them on another partition than their last relative"
    )
    for what, difference in differences.items():
        print(difference.describe(what))
    print(f"{crashes} workers logged a traceback", flush=True)
    return not crashes and all(difference.is_none for difference in differences.values())


def main():
    parser = argparse.ArgumentParser(
        usage=argparse.SUPPRESS,
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=20, help="in all (20)")
    parser.add_argument("--modes", nargs="+", choices=MODES, default=list(MODES))
    parser.add_argument("--partitions", type=int, default=3, help="of the input (3)")
    settings, options = parser.parse_known_args()
    # So that the brokers and workers are ended too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = Path(tempfile.mkdtemp(prefix="soak-"))
    print(f"Seed {settings.seed}. The logs are in {folder}, and stay if this fails", flush=True)
    passed = True
    with closing(LocalCluster(folder, BROKER_SETTINGS)) as cluster:
        cluster.start()
        for place, mode in enumerate(settings.modes):
            count = len(range(place, settings.faults, len(settings.modes)))
            passed &= soak(cluster, folder, mode, count, settings, options)
    if not passed:
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()

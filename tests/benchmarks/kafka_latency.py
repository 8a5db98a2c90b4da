"""From producing a document to reading its committed alert, at a steady rate.

The window is short, so documents expire and checkpoints are written while the clock runs.
"""

import threading
import time

import numpy as np
from confluent_kafka import Consumer, Producer, TopicPartition

from tests.benchmarks.kafka_support import (
    events,
    fresh_pipeline,
    parser,
    start_run,
    wait_for_records,
)

# A broker that has just started is slow until its code has been compiled.
WARM_UP_SECONDS = 20


def listen(pipeline, seen_at, enough):
    consumer = Consumer(
        {
            "bootstrap.servers": pipeline.servers,
            "group.id": f"{pipeline.input}-listener",
            "isolation.level": "read_committed",
            "enable.auto.commit": False,
        }
    )
    consumer.assign([TopicPartition(*place, 0) for place in pipeline.places(pipeline.alerts_topic)])
    while not enough.is_set():
        if (alert := consumer.poll(0.1)) is not None:
            seen_at[int(alert.key())] = time.perf_counter()
    consumer.close()


def produce(pipeline, pairs, rate):
    """Returns when each document was due, so that a late producer counts against the result."""
    producer = Producer({"bootstrap.servers": pipeline.servers})
    due = time.perf_counter() + np.arange(len(pairs)) / rate
    for (key, value), moment in zip(pairs, due, strict=True):
        time.sleep(max(0, moment - time.perf_counter()))
        producer.produce(pipeline.input, value, key)
    producer.flush()
    return due


def main():
    options = parser(__doc__, 120_000)
    options.add_argument("--rate", type=int, default=1_000, help="documents a second")
    options.add_argument("--unique", action="store_true", help="also forward unique records")
    given = options.parse_args()
    pairs, seen_at, enough = list(events(given.documents)), {}, threading.Event()
    with fresh_pipeline() as pipeline:
        unique = ("--unique-topic", pipeline.unique_topic) if given.unique else ()
        process = start_run(pipeline, "--window", f"{len(pairs) // 6}s", *unique)
        process.wait_for_phase("active")
        listener = threading.Thread(target=listen, args=(pipeline, seen_at, enough), daemon=True)
        listener.start()
        due = produce(pipeline, pairs, given.rate)
        metrics = wait_for_records(process, len(pairs))
        process.wait_until(lambda: len(seen_at) >= metrics["alerts_total:duplicate"])
        enough.set()
        listener.join()
        process.stop()
    early = max(at - due[n] for n, at in seen_at.items() if n < WARM_UP_SECONDS * given.rate)
    print(f"Worst in the first {WARM_UP_SECONDS} s: {1000 * early:.0f} ms")
    first = WARM_UP_SECONDS * given.rate
    delays = [1000 * (at - due[n]) for n, at in seen_at.items() if n >= first]
    median, p99, worst = np.percentile(delays, [50, 99, 100])
    print(f"{len(delays):,} alerts at {given.rate:,} documents a second, after the first {first:,}")
    print(f"median {median:.0f} ms, p99 {p99:.0f} ms, worst {worst:.0f} ms")
    print(
        f"{metrics['expired_documents_total']:,.0f} documents expired, "
        f"{metrics['checkpoints_total']:.0f} checkpoints, "
        f"{metrics['commit_seconds_count']:,.0f} commits of "
        f"{1000 * metrics['commit_seconds_sum'] / metrics['commit_seconds_count']:.0f} ms"
    )


if __name__ == "__main__":
    main()

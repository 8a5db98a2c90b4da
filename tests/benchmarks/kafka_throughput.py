"""`run` against a plain confluent-kafka and gaoya consumer, and recovery against consuming.

Each clock runs from the moment the consumer has its partitions to its last commit.
"""

import json
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from multiprocessing import get_context

from tests.benchmarks.kafka_support import (
    events,
    fill,
    fresh_pipeline,
    parser,
    start_run,
    wait_for_records,
)


def peer(servers, topic, group, count):
    """No state and no transactions. Returns seconds and alerts."""
    from confluent_kafka import Consumer, Producer
    from gaoya.minhash import MinHashStringIndex

    index = MinHashStringIndex(
        hash_size=32,
        jaccard_threshold=0.8,
        num_bands=21,
        band_size=6,
        analyzer="word",
        lowercase=True,
        ngram_range=(5, 5),
    )
    settings = {"bootstrap.servers": servers}
    reading = {"group.id": group, "auto.offset.reset": "earliest", "fetch.queue.backoff.ms": 10}
    consumer, producer = Consumer(settings | reading), Producer(settings)
    assigned_at = []
    consumer.subscribe([topic], on_assign=lambda *_: assigned_at.append(time.time()))
    seen = alerts = 0
    while seen < count:
        for message in consumer.consume(min(1_000, count - seen), 0.1):
            event = json.loads(message.value())
            if matches := index.query(event["text"]):
                alert = json.dumps({"id": event["id"], "matches": matches[:10]})
                producer.produce(f"{topic}.peer", alert, event["id"])
                alerts += 1
            index.insert_document(int(event["id"]), event["text"])
            seen += 1
        producer.poll(0)
    producer.flush()
    consumer.commit(asynchronous=False)
    seconds = time.time() - assigned_at[0]
    consumer.close()
    return seconds, alerts


def ours(pipeline, group, count, *options):
    """Returns seconds to consume, seconds to recover, and alerts."""
    process = start_run(pipeline, "--group", group, *options).wait_for_phase("active")
    (recovered,) = (line for line in process.log.splitlines() if " Recovered " in line)
    metrics = wait_for_records(process, count)
    process.stop()
    began = datetime.fromisoformat(recovered.split()[0]).timestamp()
    again = start_run(pipeline, "--group", group, *options).wait_for_phase("active")
    after = again.wait_until(lambda: (m := again.metrics())["live_documents"] and m)
    again.stop()
    assert after["live_documents"] == metrics["live_documents"]
    seconds = metrics["last_commit_timestamp_seconds"] - began
    return seconds, after["recovery_seconds"], int(metrics["alerts_total:duplicate"])


def main():
    options = parser(__doc__, 1_000_000)
    options.add_argument("--rounds", type=int, default=3)
    options.add_argument("--partitions", type=int, default=1)
    options.add_argument("--unique", action="store_true", help="also forward unique records")
    given = options.parse_args()
    count = given.documents
    with fresh_pipeline(given.partitions) as pipeline:
        fill(pipeline, events(count))
        pipeline.create(f"{pipeline.input}.peer")
        extra = ("--unique-topic", pipeline.unique_topic) if given.unique else ()
        rounds = []
        for n in range(given.rounds):
            group = f"{pipeline.input}-{n}"
            with ProcessPoolExecutor(1, get_context("spawn")) as apart:
                arguments = (pipeline.servers, pipeline.input, f"{group}-peer", count)
                theirs = apart.submit(peer, *arguments).result()
            rounds.append((*theirs, *ours(pipeline, group, count, *extra)))
    peer_seconds, peer_alerts, seconds, recovery, alerts = map(
        statistics.median, zip(*rounds, strict=True)
    )
    print(f"{count:,} documents, median of {given.rounds}")
    print(f"confluent-kafka + gaoya  {count / peer_seconds:9,.0f} a second, {peer_alerts:,} alerts")
    print(f"stream-dedup run         {count / seconds:9,.0f} a second, {alerts:,} alerts")
    print(f"ratio                    {peer_seconds / seconds:9.2f}")
    print(f"recovery                 {recovery:9.2f} s, {seconds / recovery:.1f} times faster")


if __name__ == "__main__":
    main()

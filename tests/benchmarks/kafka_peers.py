"""What a user might write instead, on confluent-kafka. Each runs as a process of its own.

python -m tests.benchmarks.kafka_peers deduplicate|send ARGUMENTS_AS_JSON
"""

import json
import sys
import time

from confluent_kafka import Consumer, Producer


def deduplicate(servers, topic, group, count, codec, alerts_topic, unique_topic):
    """With gaoya, no state and no transactions. Returns seconds and alerts."""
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
    consumer = Consumer(settings | reading | {"enable.auto.commit": False})
    producer = Producer(settings | {"compression.type": codec})
    assigned_at = []
    consumer.subscribe([topic], on_assign=lambda *_: assigned_at.append(time.time()))
    seen = alerts = 0
    while seen < count:
        for message in consumer.consume(min(1_000, count - seen), 0.1):
            value = message.value()
            event = json.loads(value)
            if matches := index.query(event["text"]):
                alert = json.dumps({"id": event["id"], "matches": matches[:10]})
                producer.produce(alerts_topic, alert, event["id"])
                alerts += 1
            elif unique_topic:
                producer.produce(unique_topic, value, message.key())
            index.insert_document(seen, event["text"])
            seen += 1
        producer.poll(0)
    producer.flush()
    consumer.commit(asynchronous=False)
    seconds = time.time() - assigned_at[0]
    consumer.close()
    return seconds, alerts


def send(servers, topic, path):
    """JSON Lines keyed by id, with the codec and the idempotence that `send` has."""
    settings = {"compression.type": "zstd", "enable.idempotence": True, "linger.ms": 10}
    producer = Producer({"bootstrap.servers": servers} | settings)
    with open(path, "rb") as lines:
        for line in lines:
            while True:
                try:
                    producer.produce(topic, line.rstrip(), json.loads(line)["id"])
                    break
                except BufferError:
                    producer.poll(0.01)
    producer.flush()


if __name__ == "__main__":
    job = {"deduplicate": deduplicate, "send": send}[sys.argv[1]]
    print(json.dumps(job(*json.loads(sys.argv[2]))))

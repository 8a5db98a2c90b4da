"""Workers join, leave, die and freeze while the stream runs."""

import random
import signal
import time
from collections import Counter

import pytest

from tests.kafka.distributed import cluster
from tests.kafka.distributed.cluster import DISTRIBUTED, put_in_order, wait_for_progress
from tests.kafka.feed import flowing
from tests.kafka.pipeline import LONG, encode, mixed_events, story, unbroken_run
from tests.support import read_corpus

pytestmark = pytest.mark.slow

EVERY_MATCH = ("--max-matches", 1_000)


def generated(count):
    rng = random.Random(5)
    for n in range(count):
        event = story(n, like=10_000 + n - rng.choice([0, 0, 0, 1, 2, 30, 3_000]))
        yield {**event, "text": event["text"] + rng.choice(["", " more"])}


def assert_same_pairs_once(pipeline, sent):
    alerts = pipeline.alerts()
    expected = cluster.matching_pairs(unbroken_run(sent, max_matches=1_000)[0])
    print(f"{len(sent)} documents, {len(expected)} pairs, {len(alerts)} alerts")
    assert cluster.matching_pairs(alerts) == expected
    assert expected and set(expected.values()) == {1}
    assert len({alert["id"] for alert in alerts}) == len(alerts)
    dropped = {alert["id"] for alert in alerts if alert["duplicate_of"]}
    assert cluster.unique_ids(pipeline) == Counter({event["id"] for event in sent} - dropped)


def freeze_until_replaced(workers, shards):
    frozen, *others = workers
    frozen.popen.send_signal(signal.SIGSTOP)
    cluster.wait_until_shared(others, shards)
    wait_for_progress(others[0])
    frozen.popen.send_signal(signal.SIGCONT)
    cluster.wait_until_shared(workers, shards)


@pytest.mark.parametrize("source", ["generated", *["reuters"] * LONG])
def test_from_one_to_three_to_two_workers_with_a_kill_and_a_freeze(make_pipeline, source):
    pipeline, rng = make_pipeline(partitions=6), random.Random(1)
    if source == "reuters":
        stories = read_corpus("reuters21578.jsonl.gz")
        events = [{"id": str(each["id"]), "text": each["text"]} for each in stories]
        stream, repeats = flowing([pipeline], events, 100, send_all=True), 2
    else:
        stream, repeats = flowing([pipeline], generated(10**6), 500), 10 if LONG else 1
    with stream as sent:
        workers = cluster.start(pipeline, 1, *EVERY_MATCH)
        wait_for_progress(workers[0])
        for _ in range(repeats):
            workers += cluster.start(pipeline, 3 - len(workers), *EVERY_MATCH)
            cluster.wait_until_shared(workers, 6)
            wait_for_progress(workers[-1])
            rng.shuffle(workers)
            freeze_until_replaced(workers, 6)
            wait_for_progress(workers[0])
            rng.shuffle(workers)
            time.sleep(rng.random())
            workers.pop().kill()
            cluster.wait_until_shared(workers, 6)
            wait_for_progress(workers[0])
    cluster.wait_until_consumed(pipeline, workers[0])
    assert_same_pairs_once(pipeline, sent)
    for worker in workers:
        worker.stop()


@pytest.mark.parametrize("guarantee", ["exactly-once", *["at-least-once"] * LONG])
def test_kills_in_a_backlog_change_no_alert(make_pipeline, guarantee):
    """With replacements, deletes, pieces, expiry and checkpoints, and shards a round apart."""
    pipeline, rng = make_pipeline(partitions=4), random.Random(2)
    kills, each = (15 if LONG else 2), 6_000
    events = mixed_events(kills * each)
    options = ("--window", "1500s", "--guarantee", guarantee)
    put_in_order(pipeline, events)
    for _ in range(kills):
        workers = cluster.start(pipeline, 2, *options)
        due = rng.randrange(each // 2)
        workers[0].wait_until(
            lambda running=workers, enough=due: (
                cluster.total(running, "records_total") > enough
                or pipeline.committed() == pipeline.offsets(pipeline.input)
            )
        )
        for worker in workers:
            time.sleep(rng.uniform(0, 0.1))
            worker.kill()
        print(f"killed at {sum(pipeline.committed().values())} of {len(events)}")
    pipeline.run(DISTRIBUTED, *options)
    alerts, unique = expected = unbroken_run(events, window="1500s")
    if guarantee == "exactly-once":
        cluster.assert_output_is(pipeline, expected)
    else:
        assert set(map(encode, pipeline.alerts())) == set(map(encode, alerts))
        assert set(pipeline.unique()) == set(unique)


@pytest.mark.skipif(not LONG, reason="set TEST_KAFKA_LONG")
def test_a_broker_with_kafkas_own_timing_is_killed_and_waited_for(local_broker, make_pipeline):
    broker = local_broker(shortcuts=False)
    pipeline = make_pipeline(broker.bootstrap_servers, partitions=4)
    options = (*EVERY_MATCH, "--kafka-option", "session_timeout_ms=10000")
    with flowing([pipeline], generated(10**6), 300) as sent:
        workers = cluster.wait_until_shared(cluster.start(pipeline, 2, *options), 4)
        wait_for_progress(workers[0])
        broker.kill()
        workers[0].wait_for_phase("disconnected")
        broker.start()
        wait_for_progress(workers[1])
    cluster.wait_until_consumed(pipeline, workers[0])
    assert_same_pairs_once(pipeline, sent)

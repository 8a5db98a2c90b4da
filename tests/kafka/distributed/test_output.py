"""Several workers give the output of one process."""

import json
import time
from collections import Counter

import pytest

from tests.kafka.distributed import cluster
from tests.kafka.distributed.cluster import DISTRIBUTED, put_in_order
from tests.kafka.pipeline import encode, mixed_events, story, unbroken_run, wait_until
from tests.support import corpus_path, prose, read_corpus, run_command


def run_together(pipeline, count, *options):
    """The workers are all there before the first round, and leave by themselves."""
    workers = cluster.start(pipeline, count, "--exit-when-idle", 4, *options)
    for worker in workers:
        assert worker.wait() == 0, worker.log
        assert "Traceback" not in worker.log
    return workers


@pytest.mark.slow
def test_reuters_over_six_partitions_and_three_workers_gives_the_pairs_of_scan(make_pipeline):
    name, every_match = "reuters21578.jsonl.gz", ("--max-matches", 1_000)
    scanned = run_command("scan", corpus_path(name), *every_match)
    expected = cluster.matching_pairs(map(json.loads, scanned.stdout.splitlines()))
    pipeline = make_pipeline(partitions=6)
    workers = cluster.wait_until_shared(cluster.start(pipeline, 3, *every_match), 6)
    where = ("--bootstrap-servers", pipeline.servers, "--topic", pipeline.input)
    assert run_command("send", corpus_path(name), *where).returncode == 0
    cluster.wait_until_consumed(pipeline, workers[0])

    alerts = pipeline.alerts()
    print(f"{len(expected)} pairs, {len(alerts)} alerts")
    assert cluster.matching_pairs(alerts) == expected
    assert len(expected) > 300 and set(expected.values()) == {1}
    count = len(read_corpus(name))
    wait_until(lambda: cluster.total(workers, "records_total") == count)
    assert all(0.25 < w.metrics()["live_documents"] / count < 0.42 for w in workers)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{"window": "300s"}, {"verify": "exact", "max_matches": 2}], ids=str
)
def test_a_backlog_gives_the_very_alerts_of_one_process(make_pipeline, settings):
    """The partitions are uneven, so a window would lose pairs unless they were read in step."""
    pipeline, events = make_pipeline(partitions=4), mixed_events(6_000)
    put_in_order(pipeline, events, partition_of=lambda e: min(3, int(e["id"][1:]) % 10))
    options = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    run_together(pipeline, 2, *options)
    cluster.assert_output_is(pipeline, unbroken_run(events, **settings))


@pytest.mark.slow
def test_mirror_alerts_are_those_of_one_process(make_pipeline):
    pipeline = make_pipeline(partitions=3)
    events = [
        {"id": f"{site}{page}", "text": prose(page, 300), "url": f"https://{site}.example/{page}"}
        for site in ("one", "two", "three")
        for page in range(30)
    ]
    for part in (slice(0, 35), slice(35, None)):
        put_in_order(pipeline, events[part], part.start)
        pipeline.run(DISTRIBUTED, "--mirrors")
    expected = unbroken_run(events, mirrors=True)
    assert {"two.example", "three.example"} <= {alert.get("site") for alert in expected[0]}
    cluster.assert_output_is(pipeline, expected)


@pytest.mark.slow
def test_twins_that_come_at_one_instant_on_two_workers_give_one_alert(make_pipeline):
    pipeline = make_pipeline(partitions=2)
    workers = cluster.wait_until_shared(cluster.start(pipeline, 3), 2)
    assert Counter(worker.get("/readyz") for worker in workers) == {
        (200, "active\n"): 2,
        (200, "standby\n"): 1,
    }
    with pipeline.producer(linger_ms=0) as producer:
        for n in range(0, 400, 2):
            now = int(time.time() * 1000)
            for partition in (0, 1):
                value = encode(story(n + partition, like=n))
                producer.send(pipeline.input, value, None, None, partition, now)
            time.sleep(0.005)
    cluster.wait_until_consumed(pipeline, workers[0])
    assert Counter(map(frozenset, pipeline.pairs())) == {
        frozenset({f"d{n}", f"d{n + 1}"}): 1 for n in range(0, 400, 2)
    }
    assert len(pipeline.unique()) == 200

    def written():
        topics = (pipeline.exchange_topic, pipeline.state_topic)
        return [pipeline.offsets(topic) for topic in topics]

    def stays_quiet():
        before = written()
        time.sleep(1)
        return written() == before

    wait_until(stays_quiet, "an idle group to stop writing")
    for worker in workers:
        worker.stop()


@pytest.mark.slow
def test_a_piece_without_its_key_is_a_dead_letter_and_one_on_another_partition_is_taken(
    make_pipeline,
):
    pipeline, text = make_pipeline(partitions=2), prose(1, 60)
    pieces = [{"id": "a", "text": text[:99], "more": True}, {"id": "b", "text": "x", "seq": 0}]
    pipeline.put([(None, encode(pieces[0])), (b"other", encode(pieces[1])), (b"k", b"{")])
    pipeline.put([story(1), story(2), pieces[0], {"id": "a", "op": "append", "text": text[99:]}])
    pipeline.put([{"id": "d2", "op": "append", "text": " more"}], partition=1)
    pipeline.put([story(3, like=2)])
    pipeline.run(DISTRIBUTED)
    reasons = {facts["offset"]: facts["reason"] for _, facts in pipeline.dead_letters()}
    assert sorted(reasons) == ["0", "1", "2"]
    assert "need its id as their Kafka key" in reasons["0"]
    assert reasons["0"].endswith("this piece of 'a' has no key")
    assert reasons["1"].endswith("this piece of 'b' has the key 'other'")
    assert reasons["2"].startswith("not valid JSON")
    assert sorted(pipeline.pairs()) == [("a", "d1"), ("d3", "d2")]

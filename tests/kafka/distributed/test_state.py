"""The index through changes of mode, size and settings, and what is refused to protect it."""

import time
from itertools import islice

import pytest
from kafka import TopicPartition

from tests.kafka.distributed import cluster
from tests.kafka.distributed.cluster import DISTRIBUTED, put_in_order
from tests.kafka.pipeline import endless_events, mixed_events, story, unbroken_run, wait_until


@pytest.mark.slow
def test_an_unsharded_runs_state_carries_over_despite_a_crash_and_for_good(make_pipeline):
    pipeline, events = make_pipeline(partitions=3), mixed_events(4_000)
    put_in_order(pipeline, events[:2_000])
    pipeline.run()
    assert "--shingle word:5" in pipeline.refusal(DISTRIBUTED, "--shingle", "char:9")
    assert len(pipeline.places(pipeline.state_topic)) == 1, "a refusal closed the way back"

    put_in_order(pipeline, events[2_000:], 2_000)
    (crashing,) = cluster.start(pipeline, 1)
    crashing.wait_until(lambda: crashing.metrics()["shards"])
    crashing.kill()
    workers = cluster.start(pipeline, 2)
    cluster.wait_until_consumed(pipeline, workers[0])
    cluster.assert_output_is(pipeline, unbroken_run(events))
    wait_until(lambda: cluster.kept_records(pipeline, pipeline.state_topic)[0] == 0)
    assert "add --distributed" in pipeline.refusal()


@pytest.mark.slow
def test_other_kinds_of_member_are_refused_and_the_group_goes_on(make_pipeline):
    pipeline = make_pipeline(partitions=2)
    unsharded = pipeline.start().wait_for_phase("active")
    assert "differs in --distributed" in pipeline.refusal(DISTRIBUTED)
    unsharded.stop()
    (worker,) = cluster.wait_until_shared(cluster.start(pipeline, 1), 2)
    log = pipeline.run(DISTRIBUTED, "--threshold", 0.8, "--window", "1h", status=2)
    assert "window is unset there and 3600.0 here" in log
    put_in_order(pipeline, [story(1), story(2, like=1)], partition_of=lambda e: int(e["id"][1]) - 1)
    cluster.wait_until_consumed(pipeline, worker)
    assert len(pipeline.pairs()) == 1
    assert worker.metrics()["recoveries_total"] == 1, "a rebalance cost a shard that stayed"


@pytest.mark.slow
def test_new_partitions_get_shards_while_running_and_while_stopped(make_pipeline):
    pipeline = make_pipeline(partitions=2)

    def grow_and_copy(partitions):
        pipeline.admin.create_partitions({pipeline.input: partitions})
        wait_until(lambda: len(pipeline.places(pipeline.input)) == partitions)
        last = partitions - 1
        pipeline.put([story(last, like=0), story(10 + last)], last)

    pipeline.put([story(0)])
    workers = cluster.wait_until_shared(cluster.start(pipeline, 2), 2)
    cluster.wait_until_consumed(pipeline, workers[0])
    grow_and_copy(4)
    cluster.wait_until_consumed(pipeline, workers[0])
    assert cluster.total(workers, "interruptions_total") == 0
    for worker in workers:
        worker.stop()
    grow_and_copy(5)
    pipeline.put([story(20, like=13)])
    pipeline.run(DISTRIBUTED)
    assert sorted(pipeline.pairs()) == [("d20", "d13"), ("d3", "d0"), ("d4", "d0")]


@pytest.mark.slow
def test_internal_topics_stay_bounded_with_small_message_limits(make_pipeline):
    pipeline = make_pipeline(partitions=2)
    exchange = pipeline.exchange_topic
    pipeline.create(exchange, 1, {"retention.ms": "60000"})
    assert "retention.ms=-1" in pipeline.refusal(DISTRIBUTED)
    pipeline.delete(exchange)
    pipeline.create(exchange, 1, {"retention.ms": "-1", "max.message.bytes": "20000"})
    stream = endless_events(0)
    events = list(islice(stream, 8_000))
    put_in_order(pipeline, events)
    (worker,) = cluster.start(pipeline, 1, "--window", "500s")
    cluster.wait_until_consumed(pipeline, worker)
    cluster.assert_output_is(pipeline, unbroken_run(events, window="500s"))

    # The log grows by the commit, and a backlog may take only a few.
    for _ in range(8):
        put_in_order(pipeline, islice(stream, 500), len(events))
        cluster.wait_until_consumed(pipeline, worker)

    def trimmed():
        pipeline.put([{"id": "nobody", "op": "delete"}])
        time.sleep(0.3)
        return cluster.kept_records(pipeline, exchange)[0] < 50

    (written,) = pipeline.offsets(exchange).values()
    assert written > 200
    wait_until(trimmed)
    metrics = worker.metrics()
    assert metrics["checkpoints_total"] >= 2
    assert metrics["state_bytes"] < metrics["exchange_bytes_total:offer"] / 2


@pytest.mark.slow
def test_a_hole_in_the_exchange_is_refused_and_a_fresh_start_ignores_old_rounds(make_pipeline):
    pipeline = make_pipeline(partitions=2)
    exchange = pipeline.exchange_topic
    pipeline.put([story(1), story(2, like=1)])
    pipeline.run(DISTRIBUTED)
    pipeline.delete(pipeline.state_topic)
    assert "lacks the state" in pipeline.refusal(DISTRIBUTED)
    pipeline.admin.delete_groups([pipeline.group])
    pipeline.run(DISTRIBUTED)
    assert pipeline.pairs() == [("d2", "d1")] * 2

    with pipeline.producer() as producer:
        producer.send(exchange, b"a record that nobody has read")
    pipeline.admin.delete_records({TopicPartition(exchange, 0): -1})
    assert "has a hole: shard 0 needs it from offset" in pipeline.refusal(DISTRIBUTED)
    pipeline.delete(exchange)
    assert "deleted or made again" in pipeline.refusal(DISTRIBUTED)


@pytest.mark.slow
def test_an_input_topic_that_is_made_again_needs_as_many_partitions(make_pipeline):
    pipeline = make_pipeline(partitions=2)
    pipeline.put([story(1), story(2)], partition=1)
    pipeline.run(DISTRIBUTED)
    pipeline.delete(pipeline.input)
    pipeline.create(pipeline.input, 1)
    assert "the index has 2 shards" in pipeline.refusal(DISTRIBUTED)
    pipeline.admin.create_partitions({pipeline.input: 2})
    pipeline.put([story(3, like=1)], partition=1)
    assert "deleted and made again" in pipeline.run(DISTRIBUTED)
    assert pipeline.pairs() == [("d3", "d1")]

import json
import time

import pytest
from kafka import TopicPartition

from tests.kafka.pipeline import encode, mixed_events, story, unbroken_run
from tests.support import corpus_path, run_command


def send_and_compare_with_scan(pipeline, path, *options):
    sent = run_command(
        "send", path, "--bootstrap-servers", pipeline.servers, "--topic", pipeline.input
    )
    assert sent.returncode == 0, sent.stderr
    pipeline.run(*options)
    scanned = run_command("scan", path, *options).stdout.splitlines()
    assert [record.value for record in pipeline.read(pipeline.alerts_topic)] == scanned
    return [json.loads(line) for line in scanned]


@pytest.mark.slow
def test_reuters_through_send_and_run_gives_the_alerts_of_scan(pipeline):
    assert len(send_and_compare_with_scan(pipeline, corpus_path("reuters21578.jsonl.gz"))) > 400


def test_every_kind_of_event_through_send_and_run_gives_the_alerts_of_scan(pipeline, tmp_path):
    events = mixed_events(3_000)
    (tmp_path / "in.jsonl").write_bytes(b"\n".join(map(encode, events)))
    alerts = send_and_compare_with_scan(pipeline, tmp_path / "in.jsonl", "--window", "5m")
    assert len(alerts) > 200
    assert pipeline.unique() == unbroken_run(events, window="5m")[1]
    keys = [record.key.decode() for record in pipeline.read(pipeline.alerts_topic)]
    assert keys == [alert["id"] for alert in alerts]


@pytest.mark.slow
def test_a_live_run_alerts_reports_and_stops_cleanly(pipeline):
    process = pipeline.start("--log-format", "json").wait_for_phase("active")
    pipeline.put([story(1), story(2, like=1), (b"bad", b"{"), (b"d1", None)])
    pipeline.wait_until_consumed(process)
    assert pipeline.pairs() == [("d2", "d1")]
    process.wait_until(lambda: process.metrics()["records_total"] == 4)
    metrics = process.metrics()
    assert metrics["alerts_total:duplicate"] == metrics["rejected_records_total"] == 1
    assert metrics["live_documents"] == metrics["phase:active"] == 1
    assert metrics["unique_records_total"] == 2
    assert metrics["lag_records"] == 0
    assert metrics["state_bytes"] > 0 and metrics["latency_seconds_count"] > 0
    assert process.get("/healthz") == process.get("/readyz") == (200, "active\n")
    assert process.get("/")[0] == 404
    process.stop()
    lines = [json.loads(line) for line in process.log.splitlines()]
    assert any(line["level"] == "warning" and ":0:2" in line["message"] for line in lines)
    assert lines[-1]["message"] == "Stopped after 4 records: 1 alerts, 1 rejected"


def test_every_codec_is_read_and_unique_records_keep_key_headers_and_time(pipeline):
    then = int(time.time() * 1000) - 60_000
    for n, codec in enumerate([None, "gzip", "snappy", "lz4", "zstd"]):
        with pipeline.producer(compression_type=codec) as producer:
            for key, like in ((f"first{n}", n), (f"copy{n}", n)):
                value = encode({"text": story(like)["text"] * 3})
                producer.send(pipeline.input, value, key.encode(), [("via", b"\xff")], 0, then + n)
    pipeline.run()
    assert pipeline.pairs() == [(f"copy{n}", f"first{n}") for n in range(5)]
    assert [(r.key, r.headers, r.timestamp) for r in pipeline.read(pipeline.unique_topic)] == [
        (f"first{n}".encode(), [("via", b"\xff")], then + n) for n in range(5)
    ]


@pytest.mark.slow
def test_input_of_aborted_transactions_is_never_seen(pipeline):
    events, kept = mixed_events(2_000), []
    with pipeline.producer(transactional_id=pipeline.input, retry_backoff_ms=10) as producer:
        producer.init_transactions()
        for n in range(20):
            producer.begin_transaction()
            for event in events[n * 100 : n * 100 + 100]:
                producer.send(pipeline.input, encode(event), event["id"].encode())
            producer.flush()
            if n % 3 == 1:
                producer.abort_transaction()
            else:
                producer.commit_transaction()
                kept += events[n * 100 : n * 100 + 100]
            if n == 8:
                killed = pipeline.start().wait_for_phase("active")
            if n == 14:
                killed.kill()
    pipeline.run()
    assert (pipeline.alerts(), pipeline.unique()) == unbroken_run(kept)
    assert pipeline.committed() == pipeline.offsets(pipeline.input)


@pytest.mark.slow
def test_a_backlog_on_several_partitions_is_read_in_time_order(make_pipeline):
    pipeline = make_pipeline(partitions=3)
    events = mixed_events(6_000)
    start = int(time.time() * 1000) - 3_600_000
    with pipeline.producer(batch_size=8_000) as producer:
        for n, event in enumerate(events):
            # Uneven, so that partitions read at one pace would drift apart.
            partition = [0, 0, 0, 0, 0, 1, 1, 2][n % 8]
            producer.send(pipeline.input, encode(event), None, None, partition, start + n)
    pipeline.run("--window", "3m", "--kafka-option", "max_partition_fetch_bytes=30000")
    alerts, unique = unbroken_run(events, window="3m")
    assert pipeline.alerts() == alerts
    assert sorted(pipeline.unique()) == sorted(unique)


@pytest.mark.slow
def test_a_partition_added_while_running_is_read(pipeline):
    pipeline.put([story(1)])
    process = pipeline.start()
    pipeline.wait_until_consumed(process)
    pipeline.admin.create_partitions({pipeline.input: 2})
    process.wait_until(lambda: len(pipeline.places(pipeline.input)) == 2)
    pipeline.put([story(2, like=1)], partition=1)
    pipeline.wait_until_consumed(process)
    assert pipeline.pairs() == [("d2", "d1")]


@pytest.mark.slow
def test_input_lost_to_retention_is_reported_loudly(pipeline):
    pipeline.put([story(0)])
    pipeline.run()
    pipeline.put([*map(story, range(1, 6)), story(6, like=0)])
    pipeline.admin.delete_records({TopicPartition(pipeline.input, 0): 4})
    process = pipeline.start()
    pipeline.wait_until_consumed(process)
    assert f"ERROR INPUT LOST: offsets 1 to 3 of {pipeline.input} partition 0" in process.log
    assert process.metrics()["lost_input_offsets_total"] == 3
    assert pipeline.pairs() == [("d6", "d0")]


@pytest.mark.slow
def test_an_input_topic_made_again_is_read_from_its_start(pipeline):
    pipeline.put(map(story, range(3)))
    pipeline.run()
    pipeline.delete(pipeline.input)
    assert f"input topic {pipeline.input} does not exist" in pipeline.refusal()
    pipeline.create(pipeline.input)
    pipeline.put([story(n + 10, like=n) for n in range(5)])
    assert "was deleted and made again" in pipeline.run()
    assert pipeline.pairs() == [("d10", "d0"), ("d11", "d1"), ("d12", "d2")]

"""Where a new group starts, and the replicas of the topics that are created."""

import time
from datetime import UTC, datetime

import pytest
from click.testing import CliRunner

from stream_dedup.cli.main import main
from tests.kafka.pipeline import encode, story, wait_until

pytestmark = pytest.mark.slow

MODES = pytest.mark.parametrize(
    "mode", [(), pytest.param(("--distributed",), marks=pytest.mark.slow)], ids=["plain", "shards"]
)


@MODES
def test_latest_holds_though_the_first_run_stops_before_it_commits(
    make_pipeline, mode, monkeypatch
):
    pipeline = make_pipeline(partitions=2)
    pipeline.put([story(1)])
    pipeline.put([story(2, like=1)], partition=1)
    with monkeypatch.context() as patch:
        patch.setattr("stream_dedup.kafka.supervisor._work_until_interrupted", lambda *_: None)
        pipeline.run("--start-at", "latest", *mode)
    pipeline.put([story(3, like=1), story(4, like=1)], partition=1)
    assert "--start-at is for a new one" in pipeline.run("--start-at", "latest", *mode)
    assert pipeline.pairs() == [("d4", "d3")]


@MODES
def test_a_time_starts_each_partition_at_its_first_record_since(make_pipeline, mode):
    pipeline, since = make_pipeline(partitions=2), int(time.time()) - 600
    with pipeline.producer() as producer:
        # Partition 1 has nothing since.
        for n, (partition, late_ms) in enumerate([(1, -5), (0, -1), (0, 0), (0, 1)]):
            value = encode(story(n, like=0))
            producer.send(pipeline.input, value, None, None, partition, since * 1000 + late_ms)
        producer.flush()
    pipeline.run("--start-at", datetime.fromtimestamp(since, UTC).isoformat(), *mode)
    assert pipeline.pairs() == [("d3", "d2")]


@MODES
def test_state_wins_over_start_at_when_the_offsets_have_expired(pipeline, mode):
    pipeline.put([story(1)])
    pipeline.run(*mode)
    pipeline.put([story(2, like=1)])

    def offsets_are_gone():
        pipeline.admin.delete_groups([pipeline.group])
        return not pipeline.committed()

    wait_until(offsets_are_gone)
    pipeline.run("--start-at", "latest", *mode)
    assert pipeline.pairs() == [("d2", "d1")]


@pytest.mark.parametrize("wrong", ["soon", "", "5", "2026-02-30"])
def test_start_at_refuses_what_is_no_time(pipeline, wrong):
    assert "earliest, latest or a time" in pipeline.run("--start-at", wrong, status=2)


def test_more_replicas_than_brokers_are_refused_by_run_and_send(pipeline):
    assert "lower --replication-factor" in pipeline.refusal("--replication-factor", 99)
    where = ["--bootstrap-servers", pipeline.servers, "--topic", pipeline.unique_topic]
    sent = CliRunner().invoke(main, ["send", "-", *where, "--replication-factor=99"], "")
    assert sent.exit_code == 1 and "lower --replication-factor" in sent.stderr

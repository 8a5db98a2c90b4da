"""A second `run` that joins a group by accident says how it differs."""

import pytest

from stream_dedup.kafka.client.assignor import Member
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.sole_owner import SoleOwner
from tests.kafka.pipeline import story

pytestmark = pytest.mark.slow


def test_a_later_run_with_other_outputs_names_the_difference(pipeline):
    pipeline.put([story(1)])
    pipeline.run()
    assert "other outputs" not in pipeline.run("--threshold", 0.7)
    other = f"{pipeline.input}.elsewhere"
    log = pipeline.run("--alerts-topic", other)
    assert f"other outputs: alerts-topic is {pipeline.alerts_topic} there and {other} here" in log


def test_a_standby_with_other_options_names_the_difference(pipeline):
    working, other = pipeline.start().wait_for_phase("active"), f"{pipeline.input}.elsewhere"
    standby = pipeline.start("--alerts-topic", other)
    standby.wait_until(lambda: "WARNING" in standby.log)
    assert (
        f"options: alerts-topic is {pipeline.alerts_topic} there and {other} here." in standby.log
    )
    assert "WARNING" not in working.log


def test_an_owner_that_tells_no_settings_keeps_its_partitions():
    """As the last release does, beside a standby of this one."""
    standby, partitions = SoleOwner({"window": "60"}), [TopicPartition("t", 0)]
    members = {"new": standby.introduction(), "old": (3).to_bytes(4)}
    given = standby.assign({name: Member(told, partitions) for name, told in members.items()})
    standby.on_assignment(given["new"], 4)
    assert (given["old"].partitions, given["new"].partitions) == (partitions, [])
    assert standby.owners_settings == {}

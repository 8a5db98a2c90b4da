"""A state topic that deletes old records."""

import sys
import time

import pytest
from kafka import OffsetSpec, TopicPartition
from kafka.admin import ConfigResource

from stream_dedup.kafka.distributed.charter import Charter, amended
from tests.kafka.distributed.cluster import DISTRIBUTED, wait_until_consumed
from tests.kafka.pipeline import story

pytestmark = pytest.mark.slow

RETENTION_SECONDS = 16
# The command, but that it takes a retention short enough to wait for.
IMPATIENT = [
    sys.executable,
    "-c",
    "from stream_dedup.kafka.state import topic; topic.MIN_RETENTION_SECONDS = 1; "
    "from stream_dedup.cli.main import main; main()",
]


def test_ninety_days_are_taken_with_a_word_on_the_longest_stop(pipeline):
    pipeline.create(pipeline.state_topic, configs={"retention.ms": str(90 * 86_400_000)})
    pipeline.put([story(1)])
    assert "lost if no `run` works for 67.5 days" in pipeline.run("--window", "24h")
    pipeline.put([story(2, like=1)])
    pipeline.run("--window", "24h")
    assert pipeline.pairs() == [("d2", "d1")]


@pytest.mark.parametrize("mode", [(), (DISTRIBUTED,)], ids=["unsharded", "distributed"])
def test_the_state_of_a_quiet_stream_outlives_the_retention(make_pipeline, mode):
    pipeline = make_pipeline(partitions=2)
    other = pipeline.add_input("other")
    brief = {"retention.ms": str(RETENTION_SECONDS * 1000)}
    for topic in (pipeline.state_topic, pipeline.exchange_topic):
        pipeline.create(topic, configs=brief)
    pipeline.put([story(1)], partition=1)
    pipeline.put([story(2)], topic=other)
    arguments = pipeline.arguments(*mode, "--metrics-port", 0)
    process = pipeline.launch(arguments, command=IMPATIENT)
    wait_until_consumed(pipeline, process)
    first_ends = pipeline.offsets(pipeline.state_topic)
    time.sleep(1.5 * RETENTION_SECONDS)
    process.stop()

    # A broker deletes whole segments, when it gets to it. This deletes all that it may have.
    oldest = int((time.time() - RETENTION_SECONDS) * 1000)
    for topic in (pipeline.state_topic, pipeline.exchange_topic):
        pipeline.admin.alter_configs([ConfigResource("topic", topic, {"retention.ms": "-1"})])
        pipeline.admin.delete_records(
            pipeline.offsets(topic)
            | {
                TopicPartition(topic, record.partition): record.offset
                for record in reversed(pipeline.read(topic))
                if record.timestamp >= oldest
            }
        )
    starts = pipeline.offsets(pipeline.state_topic, OffsetSpec.EARLIEST)
    assert all(starts[place] >= end for place, end in first_ends.items())
    pipeline.put([story(3, like=1), story(4, like=2)])
    pipeline.run(*mode)
    assert pipeline.pairs() == [("d3", "d1"), ("d4", "d2")]


def charter(index="i", **fields):
    return Charter(index=index, group="g", shards=2, exchange_id="", exchange_start=0, **fields)


def test_the_charter_comes_to_the_same_numbers_however_much_of_it_is_deleted():
    first = (("a", 1), ("b", 1))
    agreed = (("a", 1), ("b", 1), ("a", 2), ("b", 2))
    log = [
        charter(sources=first),
        charter("rival", sources=(("b", 1), ("a", 1))),
        # Two workers see other partitions at the same time, and then one renews the charter.
        charter(sources=first, follows=2, wanted={"a": 2, "b": 1}),
        charter(sources=first, follows=2, wanted={"a": 1, "b": 2}),
        charter(sources=agreed, follows=4, wanted={"a": 2, "b": 2}),
    ]
    for start in range(len(log)):
        found = amended(dict(list(enumerate(log))[start:]), start, len(log))
        assert (found.index, found.sources) == ("i", agreed)
    assert amended({3: log[3]}, 3, 4) is None

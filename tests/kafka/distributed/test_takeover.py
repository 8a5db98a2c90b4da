"""A shard is taken over at a moment that random kills seldom hit."""

import sys
from pathlib import Path

import pytest
from kafka import TopicPartition

from tests.kafka.distributed import cluster
from tests.kafka.distributed.cluster import DISTRIBUTED, put_in_order
from tests.kafka.pipeline import mixed_events, story, unbroken_run, wait_until

HANGING = [sys.executable, str(Path(__file__).with_name("hanging_run.py"))]
NEW = 5

pytestmark = pytest.mark.slow


def start_until_hung(pipeline, folder, count, shard, before):
    """The worker that hangs, and the others."""
    arguments = pipeline.arguments(DISTRIBUTED, "--metrics-port", 0)
    env = {"HANG_SHARD": str(shard), "HANG_BEFORE": before, "HANG_FOLDER": str(folder)}
    workers = [pipeline.launch(arguments, env, HANGING) for _ in range(count)]
    cluster.wait_until_shared(workers, len(pipeline.places(pipeline.input)))
    (folder / "gate").touch()
    pid = wait_until(lambda: (folder / "hung").exists() and (folder / "hung").read_text())
    (hung,) = (each for each in workers if each.popen.pid == int(pid))
    return hung, [each for each in workers if each is not hung]


@pytest.mark.parametrize("phase", ["recall", "answer"])
def test_a_round_with_pieces_and_deletes_is_finished_by_another(make_pipeline, tmp_path, phase):
    pipeline, events = make_pipeline(partitions=3), mixed_events(2_000)

    def partition_of(event):
        """A delete never comes on its document's partition."""
        return (int(event["id"][1:]) + (event.get("op") == "delete")) % 3

    put_in_order(pipeline, events[:500], partition_of=partition_of)
    pipeline.run(DISTRIBUTED)
    put_in_order(pipeline, events[500:], 500, partition_of)
    hung, (other,) = start_until_hung(pipeline, tmp_path, 2, shard=1, before=phase)
    hung.kill()
    cluster.wait_until_consumed(pipeline, other)
    cluster.assert_output_is(pipeline, unbroken_run(events))


def test_a_successor_offers_all_that_was_promised_though_its_own_steps_start_small(
    make_pipeline, tmp_path
):
    pipeline, events = make_pipeline(partitions=2), [story(n, like=n // 2) for n in range(6_000)]
    pipeline.run(DISTRIBUTED)
    put_in_order(pipeline, events)
    hung, (other,) = start_until_hung(pipeline, tmp_path, 2, shard=1, before="rest")
    hung.kill()
    cluster.wait_until_consumed(pipeline, other)
    cluster.assert_output_is(pipeline, unbroken_run(events))


def test_a_new_shards_first_round_is_replayed_by_a_worker_that_is_past_it(make_pipeline, tmp_path):
    pipeline = make_pipeline(partitions=NEW)
    pipeline.run(DISTRIBUTED)
    pipeline.admin.create_partitions({pipeline.input: NEW + 1})
    wait_until(lambda: len(pipeline.places(pipeline.input)) == NEW + 1)
    # Two in seven are copies, so that every partition has both copies and originals.
    events = [story(n, like=n - 2 * (n % 7 == 6) - 5 * (n % 7 == 5)) for n in range(900)]
    put_in_order(pipeline, events, partition_of=lambda event: int(event["id"][1:]) % (NEW + 1))

    hung, workers = start_until_hung(pipeline, tmp_path, 3, shard=NEW, before="commit")
    # The other four shards commit the new one's first round.
    wait_until(lambda: sum(map(bool, pipeline.committed().values())) == 4)
    assert TopicPartition(pipeline.input, NEW) not in pipeline.committed()
    hung.kill()

    # Its two shards go to different workers.
    cluster.wait_until_consumed(pipeline, workers[0])
    cluster.assert_output_is(pipeline, unbroken_run(events))

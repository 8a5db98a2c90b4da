"""The shard of an added partition is taken over before it has ever committed."""

import sys
from pathlib import Path

import pytest
from kafka import TopicPartition

from tests.kafka.distributed import cluster
from tests.kafka.distributed.cluster import DISTRIBUTED, put_in_order
from tests.kafka.pipeline import story, unbroken_run, wait_until

HANGING = [sys.executable, str(Path(__file__).with_name("hanging_commit.py"))]
NEW = 5


@pytest.mark.slow
def test_its_first_round_is_played_again_by_a_worker_that_is_past_it(make_pipeline, tmp_path):
    pipeline, gate, note = make_pipeline(partitions=NEW), tmp_path / "gate", tmp_path / "note"
    pipeline.run(DISTRIBUTED)
    pipeline.admin.create_partitions({pipeline.input: NEW + 1})
    wait_until(lambda: len(pipeline.places(pipeline.input)) == NEW + 1)
    # Two in seven are copies, so that every partition has both copies and originals.
    events = [story(n, like=n - 2 * (n % 7 == 6) - 5 * (n % 7 == 5)) for n in range(900)]
    put_in_order(pipeline, events, partition_of=lambda event: int(event["id"][1:]) % (NEW + 1))

    arguments = pipeline.arguments(DISTRIBUTED, "--metrics-port", 0)
    env = {"HANG_SHARD": str(NEW), "HANG_GATE": str(gate), "HANG_NOTE": str(note)}
    workers = [pipeline.launch(arguments, env, HANGING) for _ in range(3)]
    cluster.wait_until_shared(workers, NEW + 1)
    gate.touch()
    pid = wait_until(lambda: note.exists() and note.read_text())
    (hung,) = (each for each in workers if str(each.popen.pid) == pid)
    # The other four shards commit the new one's first round.
    wait_until(lambda: sum(map(bool, pipeline.committed().values())) == 4)
    assert TopicPartition(pipeline.input, NEW) not in pipeline.committed()
    hung.kill()

    # Its two shards go to different workers.
    workers.remove(hung)
    cluster.wait_until_consumed(pipeline, workers[0])
    cluster.assert_output_is(pipeline, unbroken_run(events))

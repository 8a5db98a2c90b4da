"""The soak's own parts: it must raise no false alarm, and miss no true one."""

import random
from collections import deque
from itertools import islice

from tests.kafka.pipeline import unbroken_run
from tests.soak.stream import Stream
from tests.soak.verdict import Difference, comparable, compare


def test_the_stream_gives_the_same_output_however_its_partitions_are_interleaved():
    rng, stream = random.Random(1), Stream(1, partitions=3)
    sent, read, queues = [], [], [deque() for _ in range(3)]

    def catch_up(partition):
        read.extend(queues[partition])
        queues[partition].clear()
        stream.committed[partition] = stream.written[partition]

    for event in islice(stream.events, 2_000):
        sent.append(event)
        queues[stream.partition_of(event)].append(event)
        if rng.random() < 0.02:
            catch_up(rng.randrange(3))
    for partition in range(3):
        catch_up(partition)

    (alerts, unique), (read_alerts, read_unique) = unbroken_run(sent), unbroken_run(read)
    assert read != sent and stream.moves > 100 and len(alerts) > 100
    assert compare(comparable(alerts), comparable(read_alerts)).is_none
    assert compare(unique, read_unique).is_none


def test_lost_repeated_and_unexpected_records_are_told_apart():
    difference = compare("aabc", "abbbcd")
    assert difference == Difference(4, lost=["a"], repeated=["b", "b"], unexpected=["d"])
    assert not difference.is_none
    assert difference.describe("alerts").startswith("4 alerts: 1 lost, 2 repeated, 1 unexpected")

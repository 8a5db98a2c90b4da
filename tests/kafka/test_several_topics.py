"""One index over several input topics, in one process and in shards."""

import json
import random

import pytest
from kafka import TopicPartition

from stream_dedup.errors import SettingsError
from stream_dedup.kafka.input.numbers import MAX_SOURCES, SourceNumbers
from tests.kafka.distributed import cluster
from tests.kafka.distributed.cluster import DISTRIBUTED, FIRST_MS
from tests.kafka.pipeline import encode, mixed_events, story, unbroken_run, wait_until
from tests.released import fixture

pytestmark = pytest.mark.slow

MODES = pytest.mark.parametrize("mode", [(), (DISTRIBUTED,)], ids=["unsharded", "distributed"])


@pytest.mark.parametrize("seed", range(10))
def test_numbers_have_no_gaps_never_change_and_survive_being_stored(seed):
    rng, numbers, counts = random.Random(seed), SourceNumbers(), {}
    for _ in range(12):
        for topic in rng.sample("abcd", 2):
            counts[topic] = counts.get(topic, 1) + rng.randrange(3)
        before, numbers = list(numbers), SourceNumbers(numbers.extended(counts).steps)
        assert list(numbers)[: len(before)] == before
        assert sorted(numbers) == sorted((t, n) for t in counts for n in range(counts[t]))
        assert [numbers.by_partition[place] for place in numbers] == list(range(len(numbers)))


def test_a_single_topics_partitions_keep_their_own_numbers_when_another_is_added():
    numbers = SourceNumbers([("z", 1)]).extended({"a": 1, "z": 3})
    assert list(numbers) == [("z", 0), ("z", 1), ("z", 2), ("a", 0)]
    assert numbers.first_topic == "z"
    assert SourceNumbers(SourceNumbers().extended({"a": 1, "z": 3}).steps).first_topic is None
    with pytest.raises(SettingsError, match="over 65,536 partitions"):
        numbers.extended({"b": MAX_SOURCES - 3})


def put_spread(pipeline, events, first=0):
    """Each id on one partition of one topic, and all in one order of time."""
    places = [place for topic in pipeline.inputs for place in pipeline.places(topic)]
    with pipeline.producer() as producer:
        for n, event in enumerate(events, first):
            topic, partition = places[int(event["id"][1:]) % len(places)]
            producer.send(topic, encode(event), event["id"].encode(), None, partition, FIRST_MS + n)


@MODES
def test_two_topics_give_the_output_of_one_stream_across_a_restart(make_pipeline, mode):
    pipeline, events = make_pipeline(partitions=2), mixed_events(1_200)
    other = pipeline.add_input("other", partitions=3)
    put_spread(pipeline, events[:600])
    pipeline.run(*mode, "--window", "300s")
    put_spread(pipeline, events[600:], 600)
    pipeline.put([(b"bad", b"{")], partition=2, topic=other)
    pipeline.inputs.reverse()
    pipeline.run(*mode, "--window", "300s")

    cluster.assert_output_is(pipeline, unbroken_run(events, window="300s"))
    ((_, facts),) = pipeline.dead_letters()
    assert (facts["topic"], facts["partition"]) == (other, "2")
    assert pipeline.committed() == pipeline.input_ends()
    came_on = {r.value: r.partition for topic in pipeline.inputs for r in pipeline.read(topic)}
    assert all(r.partition == came_on[r.value] for r in pipeline.read(pipeline.unique_topic))


@MODES
def test_a_tombstone_deletes_what_its_key_wrote_in_its_own_topic(pipeline, mode):
    first, second = pipeline.input, pipeline.add_input("second")
    records = [
        (first, b"shared", story(1)),
        (second, b"shared", story(2)),
        (first, b"d3", story(3)),
        (second, b"d4", story(4)),
        (second, None, story(5)),
        (first, b"shared", None),
        (first, b"shared", None),
        (second, b"d3", None),
        (first, b"d4", None),
        (second, b"d5", None),
        *((first, None, story(10 + n, like=n)) for n in range(1, 6)),
    ]
    with pipeline.producer() as producer:
        for n, (topic, key, event) in enumerate(records):
            producer.send(topic, event and encode(event), key, None, 0, FIRST_MS + n)
    pipeline.run(*mode)
    assert pipeline.pairs() == [("d12", "d2"), ("d13", "d3"), ("d14", "d4")]


def test_tombstones_still_reach_what_a_topic_wrote_while_it_was_the_only_one(pipeline):
    pipeline.put([story(1), (b"key", encode(story(2))), story(3)])
    pipeline.run()
    pipeline.create(added := f"a-{pipeline.input}")
    pipeline.inputs.append(added)
    pipeline.put([(b"d3", None)], topic=added)
    pipeline.put([(b"d1", None), (b"key", None), *(story(10 + n, like=n) for n in (1, 2, 3))])
    pipeline.run()
    assert pipeline.pairs() == [("d13", "d3")]


def grow(pipeline, topic, partitions):
    pipeline.admin.create_partitions({topic: partitions})
    wait_until(lambda: len(pipeline.places(topic)) == partitions)


@pytest.mark.parametrize("workers", [0, 2], ids=["unsharded", "distributed"])
def test_partitions_added_to_either_topic_keep_their_numbers_through_a_crash(pipeline, workers):
    mode = (DISTRIBUTED,) * bool(workers)
    first, second = pipeline.input, pipeline.add_input("second")
    running = [pipeline.start(*mode) for _ in range(workers or 1)]
    # In an order that no fresh numbering would give.
    added = [(second, 1), (first, 1), (second, 2)]
    for n, (topic, partition) in enumerate(added):
        grow(pipeline, topic, partition + 1)
        pipeline.put([story(n)] + [story(f"0{n}{m}") for m in range(n)], partition, topic=topic)
        cluster.wait_until_consumed(pipeline, running[0])
    assert cluster.total(running, "interruptions_total") == 0
    for process in running:
        process.kill()
    grow(pipeline, first, 3)
    for n, (topic, partition) in enumerate([(first, 2), (second, 1), (first, 0)]):
        pipeline.put([story(10 + n, like=n)], partition, topic=topic)
    pipeline.run(*mode)
    pipeline.put([story(20, like=2)], 2, topic=second)
    pipeline.run(DISTRIBUTED)
    assert sorted(pipeline.pairs()) == [("d10", "d0"), ("d11", "d1"), ("d12", "d2"), ("d20", "d2")]
    assert len(pipeline.unique()) == 6


@pytest.mark.parametrize(
    ("name", "mode"), [("unsharded", ()), ("unsharded", (DISTRIBUTED,)), ("some-offers", ())]
)
def test_a_topic_is_added_to_released_state(make_pipeline, name, mode):
    stored, pipeline = fixture.read_fixture(name), fixture.new_pipeline(make_pipeline)
    fixture.put_input(pipeline, stored.input)
    fixture.load_topics(pipeline, stored.topics)
    # Its name sorts first, so it would get the first numbers of a new index.
    pipeline.create(added := f"a-{pipeline.input}", 2)
    pipeline.inputs.append(added)
    pipeline.run(*stored.options, *mode)
    output = stored.published + fixture.read_output(pipeline)
    assert output.in_any_order() == stored.unbroken.in_any_order()

    kept = [json.loads(value) for value in stored.unbroken.unique if value]
    original = [event for event in kept if event["id"].startswith("one")][-1]
    pipeline.put([{**original, "id": "copy", "url": None}], 1, topic=added)
    pipeline.run(*stored.options, *mode)
    assert ("copy", original["id"]) in [
        (a.get("id"), a.get("duplicate_of")) for a in pipeline.alerts()
    ]


@pytest.mark.parametrize("mode", [(), (DISTRIBUTED,)], ids=["unsharded", "shards"])
def test_one_topic_made_again_costs_the_other_nothing_and_none_can_be_left_out(pipeline, mode):
    other = pipeline.add_input("other")
    pipeline.put([story(1), story(2, like=1)])
    pipeline.put([story(3), story(4)], topic=other)
    pipeline.run(*mode)
    pipeline.delete(other)
    pipeline.create(other)
    pipeline.put([story(5, like=3)], topic=other)
    assert f"Topic {other} was deleted and made again" in pipeline.run(*mode)
    assert sorted(pipeline.pairs()) == [("d2", "d1"), ("d5", "d3")]
    assert pipeline.committed()[TopicPartition(other, 0)] == 1
    pipeline.inputs.remove(other)
    assert f"add --input-topic {other}, or" in pipeline.refusal(*mode)

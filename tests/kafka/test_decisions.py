"""Events that depend on a document's live version, on a broker: in one process and in shards."""

import json

import pytest

from tests.kafka.distributed.cluster import DISTRIBUTED, FIRST_MS
from tests.kafka.pipeline import encode, story

MODES = pytest.mark.parametrize("mode", [(), (DISTRIBUTED,)], ids=["unsharded", "distributed"])


def put_on(pipeline, records, first=0):
    """Each is a partition, a key and an event or None, a millisecond after the last."""
    with pipeline.producer() as producer:
        for n, (partition, key, event) in enumerate(records, first):
            value = event and encode(event)
            producer.send(pipeline.input, value, key.encode(), None, partition, FIRST_MS + n)


@pytest.mark.slow
@MODES
def test_pieces_tombstones_and_resends_across_partitions_and_a_restart(make_pipeline, mode):
    pipeline, one, two = make_pipeline(partitions=2), story(1)["text"], story(2)["text"]
    before = [
        (0, "a", {"id": "a", "text": one[:99], "more": True}),
        (0, "b", {"id": "b", "text": two[:99], "more": True}),
        (0, '{"id":3}', story(3)),
        (0, "d4", story(4)),
    ]
    after = [
        # The first half of `a` goes, so the rest makes no whole.
        (1, "a", {"id": "a", "op": "delete"}),
        (0, "a", {"id": "a", "op": "append", "text": one[99:]}),
        (1, "b", {"id": "b", "op": "append", "text": two[99:]}),
        (1, '{"id":3}', None),
        (1, "d4", story(4)),
        *((n % 2, f"d1{n}", story(10 + n, like=n)) for n in range(1, 5)),
    ]
    put_on(pipeline, before)
    pipeline.run(*mode, "--drop-resends")
    put_on(pipeline, after, len(before))
    pipeline.run(*mode, "--drop-resends")
    assert sorted(pipeline.pairs()) == [("d12", "b"), ("d14", "d4")]
    forwarded = [json.loads(value)["id"] for value in pipeline.unique() if value]
    assert sorted(forwarded) == ["a", "a", "a", "b", "b", "d11", "d13", "d3", "d4"]


def test_a_row_that_an_update_makes_a_duplicate_is_deleted_downstream(pipeline):
    def change(op, number, like):
        event = {"op": op, "before": None, "after": {"id": number, "text": story(like)["text"]}}
        return (0, f'{{"id":{number}}}', event)

    rows = [("c", 1, 1), ("c", 2, 2), ("c", 3, 1), ("u", 2, 1), ("u", 3, 1)]
    put_on(pipeline, [change(*row) for row in rows])
    pipeline.run("--envelope", "debezium")
    forwarded = pipeline.read(pipeline.unique_topic)
    assert [(r.key, r.value and json.loads(r.value)["op"]) for r in forwarded] == [
        (b'{"id":1}', "c"),
        (b'{"id":2}', "c"),
        (b'{"id":2}', "d"),
        (b'{"id":2}', None),
    ]


@pytest.mark.slow
@MODES
def test_replacements_resends_unfinished_documents_and_the_clock_show(make_pipeline, mode):
    pipeline, then, year = make_pipeline(partitions=2), 1_700_000_000, 365 * 86_400
    events = [story(n, timestamp=then) for n in range(200)]
    events += [story(n, timestamp=then + year) for n in range(200, 3_000)]
    events += [events[-1], {**events[-2], "text": "other"}, story(5_000, more=True)]
    put_on(pipeline, [(n % 2, event["id"], event) for n, event in enumerate(events)])
    process = pipeline.start(*mode, "--drop-resends", "--window", "1h")
    process.wait_until(lambda: process.metrics()["records_total"] == len(events))
    expected = {
        "replaced_documents_total:other": 1,
        "dropped_resends_total": 1,
        "unfinished_documents": 1,
        "clock_jumps_total": 1,
        "stream_time_seconds": then + year,
    }
    assert process.metrics().items() >= expected.items()

"""Input as producers really leave it: the wrong fields, odd records and open transactions."""

import time

import pytest

from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.input.open_transactions import LONG_SECONDS, OpenTransactions
from tests.kafka.distributed.cluster import DISTRIBUTED
from tests.kafka.pipeline import encode, story

MODES = pytest.mark.parametrize("mode", [(), (DISTRIBUTED,)], ids=["unsharded", "distributed"])


def in_body(number, **fields):
    event = story(number, **fields)
    return {"id": event["id"], "body": event["text"]}


@pytest.mark.slow
@MODES
def test_a_wrong_text_field_does_not_use_up_a_topic(make_pipeline, mode):
    pipeline = make_pipeline(partitions=2)
    pipeline.put([(b"gone", None), (b"bad", b"{"), *map(in_body, range(200))])
    pipeline.put([in_body(200, like=7)], partition=1)
    last = pipeline.run(*mode, status=2).splitlines()[-1]
    assert f"fit none of the oldest and newest records of topic {pipeline.input}" in last
    assert "body" in last and "--text-field" in last
    assert not any(pipeline.committed().values())
    pipeline.run(*mode, "--text-field", "body")
    assert pipeline.pairs() == [("d200", "d7")]
    assert [record.value for record, _ in pipeline.dead_letters()] == [b"{"]


@pytest.mark.slow
def test_one_misfit_does_not_stop_a_new_group_but_a_second_does_until_a_record_fits(pipeline):
    pipeline.put([in_body(1)])
    pipeline.run()
    pipeline.put([in_body(2)])
    pipeline.run(status=2)
    assert list(pipeline.committed().values()) == [1]
    pipeline.put([*map(in_body, range(3, 1_500)), story(0)])
    pipeline.run()
    assert (len(pipeline.dead_letters()), len(pipeline.unique())) == (1_499, 1)


@pytest.mark.slow
def test_misfits_do_not_stop_a_group_that_has_read_the_topic_before(pipeline):
    pipeline.put([story(0)])
    pipeline.run()
    pipeline.put(map(in_body, range(1, 1_200)))
    pipeline.run()
    pipeline.admin.delete_records(pipeline.offsets(pipeline.input))
    pipeline.put([in_body(1), in_body(2)])
    pipeline.run()
    assert len(pipeline.dead_letters()) == 1_201


def test_options_that_fit_one_topic_do_not_use_up_another(pipeline):
    other = pipeline.add_input("other")
    pipeline.put(map(story, range(5)))
    pipeline.put(map(in_body, range(5, 10)), topic=other)
    assert f"records of topic {other}" in pipeline.run(status=2)
    assert not pipeline.dead_letters()


@pytest.mark.slow
@MODES
def test_no_single_record_stops_the_stream(make_pipeline, mode):
    lasting = {"retention.ms": "-1", "message.timestamp.after.max.ms": str((1 << 63) - 1)}
    pipeline, text = make_pipeline(configs=lasting), story(1)["text"]
    copy = encode({"text": text})
    odd = [
        (None, None, [], None),
        (b"", b"", [("", b"")], None),
        (b"\xff\x00", copy, [("stream-dedup-reason", b"\xff")], None),
        (b"k" * 500_000, copy, [], None),
        (b"headers", copy, [("h", b"x")] * 20_000, None),
        (b"late", copy, [], (1 << 63) - 1),
        (b"early", copy, [], 0),
        (b"half", encode({"id": "\ud800", "url": "http://\udfff/", "text": text}), [], None),
        (b"field", encode({"\ud800": 1, "op": "\ud800"}), [], None),
        (b"time", encode({"text": text, "timestamp": 1e308}), [], None),
        (b"seq", encode({"text": text, "seq": 1 << 70}), [], None),
        (b"url", encode({"text": text, "url": "http://[" + "." * 300}), [], None),
        (b"framed", b"\x00\x80\x00\x00\x00{}", [], None),
        (b"nul", encode({"id": "\0", "text": "\0"}), [], None),
    ]
    pipeline.put([story(1)])
    with pipeline.producer() as producer:
        for key, value, headers, timestamp in odd:
            # The client sends no record that lacks both.
            key = b"" if key is value is None else key
            producer.send(pipeline.input, value, key, headers, 0, timestamp).get()
    pipeline.put([story(2), story(3, like=2)])
    pipeline.run(*mode, "--mirrors", "--window", "1h")
    alerts = [alert for alert in pipeline.alerts() if alert["type"] == "duplicate"]
    assert ("d3", "d2") in [(alert["id"], alert["duplicate_of"]) for alert in alerts]
    dropped = sum(alert["duplicate_of"] is not None for alert in alerts)
    assert dropped + len(pipeline.unique()) + len(pipeline.dead_letters()) == len(odd) + 3


def test_only_a_transaction_that_stays_open_counts_and_is_logged_once(caplog):
    watch, place = OpenTransactions(), TopicPartition("t", 0)

    def held_back(stable_end, end, now):
        return watch.held_back({place: stable_end}, {place: end}, now).get(place)

    assert [held_back(n, n + 5, n) for n in range(10)] == [None] * 10
    assert [held_back(9, end, 9 + LONG_SECONDS) for end in (20, 30)] == [11, 21]
    assert held_back(31, 31, 20) is None
    (warning,) = (record for record in caplog.records if record.levelname == "WARNING")
    assert "holds back 11 records of t partition 0, from offset 9" in warning.getMessage()


@pytest.mark.slow
@MODES
def test_an_open_transaction_is_shown_and_waited_for(pipeline, mode):
    with pipeline.producer(transactional_id=pipeline.input) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(pipeline.input, encode(story(0))).get()
        pipeline.put(story(n, like=0) for n in range(1, 5))
        process = pipeline.start(*mode, "--exit-when-idle", 0).wait_for_phase("active")
        process.wait_until(lambda: "An open transaction holds back 5 records" in process.log)
        process.wait_until(lambda: process.metrics()["held_back_records"] == 5)
        process.wait_until(lambda: process.metrics()["lag_records"] == 5)
        time.sleep(1)
        assert process.popen.poll() is None
        producer.commit_transaction()
    assert process.wait() == 0
    assert len(pipeline.pairs()) == 4

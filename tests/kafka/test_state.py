import json
from contextlib import closing

import pytest
from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition
from kafka.admin import ConfigResource

from stream_dedup.errors import StateError
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.topics import Topics
from stream_dedup.kafka.client.writer import Writer
from stream_dedup.kafka.state.log import StateAppender, StateReader
from stream_dedup.kafka.state.manifest import Manifest
from stream_dedup.kafka.state.topic import FOR_EVER, REQUIRED_CONFIGS, prepare_state_topic
from tests.kafka.pipeline import LONG, story, unbroken_run

pytestmark = pytest.mark.slow

HEADER = Manifest(group="g", sources=(("t", 2), ("u", 1)), topic_ids={"t": "x", "u": "y"})


def move_offsets(pipeline, offset):
    consumer = KafkaConsumer(bootstrap_servers=pipeline.servers, group_id=pipeline.group)
    consumer.commit({TopicPartition(pipeline.input, 0): OffsetAndMetadata(offset, "", -1)})
    consumer.close(autocommit=False)


def test_recovery_needs_no_input_and_keeps_half_received_documents(pipeline):
    text = story(2)["text"]
    pipeline.put([story(1), story(2), {"id": "half", "text": text[:99], "more": True}])
    pipeline.run()
    pipeline.admin.delete_records(pipeline.offsets(pipeline.input))
    pipeline.put([story(3, like=1), {"id": "half", "op": "append", "text": text[99:]}])
    assert "shingle" in pipeline.refusal("--shingle", "word:3")
    assert "LOST" not in pipeline.run("--threshold", "0.6", "--window", "1h")
    assert pipeline.pairs() == [("d3", "d1"), ("half", "d2")]


def test_mirror_evidence_survives_a_restart_and_a_change_of_guarantee(pipeline):
    events = [
        story(f"{site}{n}", like=n, url=f"https://{site}.example/{n}")
        for site in ("one", "two")
        for n in range(20)
    ]
    pipeline.put(events[:22])
    pipeline.run("--mirrors")
    pipeline.put(events[22:])
    pipeline.run("--mirrors", "--guarantee", "at-least-once")
    expected, _ = unbroken_run(events, mirrors=True)
    assert any(alert["type"] == "mirror" for alert in expected)
    assert pipeline.alerts() == expected


def test_moved_offsets_are_refused_and_expired_ones_are_not_missed(pipeline):
    pipeline.put([story(1), story(2, like=1)])
    pipeline.run()
    move_offsets(pipeline, 0)
    refusal = pipeline.refusal()
    assert "is at offset 0" in refusal and "state is that of offset 2" in refusal
    pipeline.admin.delete_groups([pipeline.group])
    pipeline.put([story(3, like=1)])
    assert "has no offsets" in pipeline.run()
    assert pipeline.pairs() == [("d2", "d1"), ("d3", "d1")]
    assert "belongs to group" in pipeline.refusal(
        "--group", f"{pipeline.input}-other", "--state-topic", pipeline.state_topic
    )


def test_a_hole_an_emptied_topic_and_a_lost_one_are_refused_and_the_remedy_works(pipeline):
    pipeline.put([story(1), story(2)])
    pipeline.run()
    # Before the first chunk there is nothing that a recovery would miss.
    first = next(r.offset for r in pipeline.read(pipeline.state_topic) if r.key[:5] == b"chunk")
    pipeline.admin.delete_records({TopicPartition(pipeline.state_topic, 0): first})
    assert first and "Recovered 2 documents" in pipeline.run()
    pipeline.admin.delete_records({TopicPartition(pipeline.state_topic, 0): first + 1})
    assert f"has a hole: offsets 0 to {first} have been deleted" in pipeline.refusal()
    pipeline.admin.delete_records(pipeline.offsets(pipeline.state_topic))
    assert "has been emptied" in pipeline.refusal()
    pipeline.delete(pipeline.state_topic)
    refusal = pipeline.refusal()
    assert "it was deleted, made again" in refusal and "reset the group's offsets" in refusal
    move_offsets(pipeline, 1)
    pipeline.put([story(3, like=1), story(4, like=2)])
    pipeline.run()
    assert pipeline.pairs() == [("d4", "d2")]


def test_memory_and_stored_state_are_flat_over_ten_windows(pipeline):
    window = 20_000 if LONG else 3_000
    process = pipeline.start("--window", f"{window}s")
    seen = []
    for first in range(0, 12 * window, window // 2):
        numbers = range(first, first + window // 2)
        pipeline.put(story(n, timestamp=1_700_000_000 + n) for n in numbers)
        pipeline.wait_until_consumed(process)
        seen.append(process.metrics())
    process.stop()
    for name in ("live_documents", "index_memory_bytes", "state_bytes"):
        print(name, [int(metrics[name]) for metrics in seen])
    for name in ("live_documents", "index_memory_bytes"):
        assert max(metrics[name] for metrics in seen) <= 1.25 * seen[4][name]
    # The log swings between one and four windows' worth. Untrimmed, it would reach twelve.
    bound = 5 * seen[1]["state_bytes"]
    assert max(metrics["state_bytes"] for metrics in seen) <= bound
    assert seen[-1]["checkpoints_total"] >= 3
    on_broker = sum(len(record.value) for record in pipeline.read(pipeline.state_topic))
    assert on_broker <= bound
    last = 12 * window
    pipeline.put([story(last, like=last - window // 2, timestamp=1_700_000_000 + last)])
    pipeline.run("--window", f"{window}s")
    assert pipeline.pairs() == [(f"d{last}", f"d{last - window // 2}")]


class Log:
    """The state log alone, with chunks that are any bytes."""

    def __init__(self, pipeline):
        self.pipeline = pipeline
        self.connection = Connection(bootstrap_servers=pipeline.servers)
        self.topics = Topics(self.connection)
        self.writer = Writer(self.connection, 1 << 18)
        self.place = TopicPartition(pipeline.state_topic, 1)
        prepare_state_topic(self.topics, pipeline.state_topic, partitions=2)

    def close(self):
        self.writer.close()
        self.topics.close()

    def appender(self, marker=None, manifest=None, piece_bytes=10):
        return StateAppender(self.place, piece_bytes, marker, manifest or HEADER)

    def commit(self, appender, records):
        self.writer.send([*records, appender.seal(HEADER, {})])
        return appender.landed(self.writer.flush()[-1])

    def reader(self):
        return closing(StateReader(self.connection, self.topics, self.place, lambda: None))

    def chunks(self, marker):
        with self.reader() as reader:
            return list(reader.chunks(marker, reader.manifest_at(marker)))


@pytest.fixture
def log(pipeline):
    with closing(Log(pipeline)) as log:
        yield log


def test_what_a_fenced_writer_adds_is_never_read(log):
    old = log.appender()
    taken_over = log.commit(old, old.append([b"first", b"x" * 25, b"y" * 20]))
    new = log.appender(taken_over, old.manifest)
    log.commit(old, old.append([b"zombie"]))
    log.commit(new, new.append([b"second"]))
    log.commit(old, old.append([b"zombie"]))
    marker = log.commit(new, new.append([b"third"]))
    assert log.chunks(marker) == [b"first", b"x" * 25, b"y" * 20, b"second", b"third"]


def test_a_finished_checkpoint_replaces_all_before_it(log):
    appender = log.appender()
    log.commit(appender, appender.append([b"old"]))
    records = appender.append([b"older"])
    appender.begin_checkpoint()
    halfway = log.commit(appender, records + appender.append([b"one"]))
    assert log.chunks(halfway) == [b"old", b"older", b"one"]
    records = appender.append([b"two"])
    appender.finish_checkpoint()
    marker = log.commit(appender, records)
    log.topics.delete_before(log.place, appender.manifest.start)
    assert log.topics.starts(log.place.topic, [1]) == {1: 2}
    assert log.chunks(marker) == [b"one", b"two"]


def test_a_record_missing_in_the_middle_is_a_hole(log):
    appender = log.appender()
    first, _, third = appender.append([b"1", b"2", b"3"])
    with pytest.raises(StateError, match="has a hole: a record after offset 0 is missing"):
        log.chunks(log.commit(appender, [first, third]))


def test_records_deleted_while_being_read_are_a_hole(log):
    appender = log.appender(piece_bytes=1 << 19)
    marker = log.commit(appender, appender.append([bytes(1 << 19)] * 200))
    with log.reader() as reader, pytest.raises(StateError, match="while they were being read"):
        manifest = reader.manifest_at(marker)
        log.topics.delete_before(log.place, 150)
        list(reader.chunks(marker, manifest))


def test_a_log_that_ends_in_an_aborted_transaction_or_a_tombstone_does_not_hang(log):
    appender = log.appender()
    marker = log.commit(appender, appender.append([b"kept"]))
    with log.pipeline.producer(transactional_id=log.place.topic) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        for record in [*appender.append([b"aborted"] * 40), appender.seal(HEADER, {})]:
            producer.send(record.topic, record.value, record.key, partition=1)
        producer.flush()
        producer.abort_transaction()
    with log.reader() as reader:
        assert reader.last_manifest()[0] == marker
    with log.pipeline.producer() as producer:
        producer.send(log.place.topic, None, b"stranger", partition=1)
    assert log.chunks(marker) == [b"kept"]
    with log.reader() as reader, pytest.raises(StateError, match="a record that is not state"):
        reader.last_manifest()


@pytest.mark.parametrize(
    ("value", "cause"), [(b'{"format": 3}', "is in format 3"), (b'{"format', "is damaged")]
)
def test_a_newer_or_damaged_manifest_is_refused(log, value, cause):
    record = log.appender().seal(HEADER, {})
    record.value = value
    log.writer.send([record])
    log.writer.flush()
    with log.reader() as reader, pytest.raises(StateError, match=cause):
        reader.last_manifest()


def test_the_stored_format_is_stable(log):
    appender = log.appender()
    log.commit(appender, appender.append([b"0123456789ab"]))
    records = log.pipeline.read(log.place.topic)
    writer = records[0].key.split(b":")[1].decode()
    keys = [f"piece:{writer}:0", f"chunk:{writer}:1", f"manifest:{writer}:2"]
    assert [record.key.decode() for record in records] == keys
    assert json.loads(records[2].value) == {
        **{"format": 2, "group": "g", "sources": [["t", 2], ["u", 1]], "offsets": {}},
        **{"topic_ids": {"t": "x", "u": "y"}, "output_topics": {}},
        "start_time": appender.start_time,
        **{"start": 0, "spans": [[writer, 0, 2]], "stored_bytes": 252, "shard": None},
    }


def test_the_topic_is_made_to_keep_state_for_ever_and_one_that_would_not_is_refused(log):
    pipeline = log.pipeline
    made = pipeline.admin.describe_configs([ConfigResource("topic", log.place.topic)])
    configs = {name: entry["value"] for name, entry in made["topic"][log.place.topic].items()}
    assert configs.items() >= (REQUIRED_CONFIGS | FOR_EVER).items()
    pipeline.create(brief := f"{pipeline.input}.brief", configs={"retention.ms": "60000"})
    with pytest.raises(StateError, match=r"would lose state.*set retention\.ms=-1"):
        prepare_state_topic(log.topics, brief)

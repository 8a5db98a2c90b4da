"""Topics as Kafka shops write them: change events, registered schemas and binary keys."""

import json

import pytest
from confluent_kafka.serialization import MessageField

from stream_dedup.formats.values.decoder import Decoder
from tests.formats.values.registry import (  # noqa: F401
    avro_record,
    change,
    change_schema,
    registry,
)
from tests.kafka.pipeline import encode, story
from tests.support import prose, run_command

MODES = [
    pytest.param((), id="plain"),
    pytest.param(["--distributed"], id="distributed", marks=pytest.mark.slow),
]


def publish(pipeline, records):
    """Each record is a key, a value and its headers."""
    with pipeline.producer() as producer:
        sent = [producer.send(pipeline.input, v, k, headers=list(h)) for k, v, h in records]
        producer.flush()
        for future in sent:
            future.get()


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_a_tombstone_deletes_what_its_key_wrote(pipeline, registry, mode):  # noqa: F811
    write_key = registry.serializer("avro", avro_record("Key", id="long"), part=MessageField.KEY)
    keys = [b'{"id":0}', (1).to_bytes(8), write_key({"id": 2})[0]]
    first = [(key, encode({"id": n, "text": prose(n)})) for n, key in enumerate(keys)]
    pipeline.put([*first, story(7)])
    pipeline.run(*mode)
    # The keys outlive the process.
    again = [(b"%d" % (n + 4), encode({"id": n + 4, "text": prose(n)})) for n in range(3)]
    pipeline.put([*((key, None) for key in keys), *again, story(8, like=7)])
    pipeline.run(*mode)
    assert pipeline.pairs() == [("d8", "d7")]
    assert pipeline.unique()[4:] == [None] * 3 + [value for _, value in again]


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_the_unique_topic_is_a_change_stream_in_every_encoding(pipeline, registry, mode):  # noqa: F811
    writers = [lambda event: (encode({"schema": {}, "payload": event}), ())] + [
        registry.serializer(kind, change_schema(kind), in_header=in_header)
        for kind in ("avro", "protobuf", "json")
        for in_header in (False, True)
    ]
    records, expected = [(b"server", b'{"ts_ms": 1}', ())], {}
    for table, write in enumerate(writers):
        a, b, c, d, e, f = rows = range(10 * table + 1, 10 * table + 7)
        x, y, z = (prose(row) for row in rows[:3])
        for op, row, text in [
            ("r", a, x),
            ("r", b, x),  # a duplicate, and then deleted
            ("d", b, None),
            ("c", c, y),
            ("u", c, x),  # forwarded, and now a duplicate
            ("c", d, z),
            ("d", d, None),
            ("c", e, x),
            ("u", e, z),  # no longer a duplicate
            ("r", f, prose(f)),
            ("r", f, x),  # a duplicate in a later snapshot
        ]:
            records.append((encode({"id": row}), *write(change(op, row, text))))
            records += [(encode({"id": row}), None, ())] * (op == "d")
        expected |= {str(a): x, str(e): z}
    publish(pipeline, records)
    pipeline.run("--envelope", "debezium", "--schema-registry", registry.url, *mode)

    assert pipeline.dead_letters() == []
    assert len(pipeline.alerts()) == 4 * len(writers)
    # A sink that reads events and skips tombstones, and a compacted topic, end with the same rows.
    sink = Decoder(schema_registry=registry.url, envelope="debezium")
    table, compacted = {}, {}
    for record in pipeline.read(pipeline.unique_topic):
        compacted[record.key] = record.value
        if record.value is not None:
            row = sink.decode(record.value, headers=record.headers, position="heartbeat")
            table[row.id] = row.text
    assert {row: text for row, text in table.items() if text} == expected
    live = [key for key, value in compacted.items() if value and key != b"server"]
    assert [str(json.loads(key)["id"]) for key in live] == list(expected)


@pytest.mark.slow
def test_no_value_stops_run_and_only_an_outage_holds_it(pipeline, registry):  # noqa: F811
    write = registry.serializer("avro", avro_record("Post", id="string", text="string"))
    good = [(None, *write(event)) for event in (story(1), story(2, like=1))]
    header = [("__value_schema_id", b"\1" * 17)]
    bad = [(None, b"\0\x80\0\0\1ab", ()), (None, b"\0\0\0\0\x09ab", ()), (None, b"ab", header)]
    publish(pipeline, [good[0], *bad, good[1]])
    registry.authorization, registry.failure = "Bearer s3cret", lambda _: 503
    env = {"STREAM_DEDUP_SCHEMA_REGISTRY_TOKEN": "s3cret"}
    process = pipeline.start("--value-format", "avro", "--schema-registry", registry.url, env=env)
    process.wait_until(lambda: "HTTP 503" in process.log)
    registry.failure = lambda _: None
    pipeline.wait_until_consumed(process)
    process.stop()
    assert pipeline.pairs() == [("d2", "d1")]
    assert [record.value for record, _ in pipeline.dead_letters()] == [value for _, value, _ in bad]
    assert "s3cret" not in process.log


@pytest.mark.slow
def test_what_send_reads_with_field_options_needs_none_in_run(pipeline, tmp_path):
    rows = [f"{n},alice,yes,{prose(seed, 20)},See title." for n, seed in enumerate([1, 2, 1])]
    (path := tmp_path / "a.csv").write_text("\n".join(["id,op,more,title,body", *rows]))
    fields = ["--text-field", "title", "--text-field", "body", "--op-field", ""]
    topic = ["--bootstrap-servers", pipeline.servers, "--topic", pipeline.input]
    assert run_command("send", path, *topic, *fields).returncode == 0
    pipeline.run()
    assert pipeline.pairs() == [("2", "0")]

import json
from datetime import UTC, datetime

import pytest

from stream_dedup.errors import RecordError
from stream_dedup.formats.events import Fields
from stream_dedup.formats.values.decoder import Decoder
from stream_dedup.records import Document
from tests.formats.values.registry import avro_record

POST = avro_record(
    "Post",
    id="long",
    text=["null", "string"],
    timestamp={"type": "long", "logicalType": "timestamp-millis"},
)
EVENT = {"id": 7, "text": "héllo", "timestamp": datetime(2026, 3, 1, tzinfo=UTC)}
DOCUMENT = Document("7", "héllo", timestamp=1772323200.0)


def framed(registry, schema, body, **entry):
    number = registry.register("other", {"schema": json.dumps(schema), **entry})["id"]
    return b"\0" + number.to_bytes(4) + body


def decode(registry, value, **options):
    decoder = Decoder(value_format="avro", schema_registry=registry.url, **options)
    return decoder.decode(value, position="")


def test_avro_reads_beside_json_and_a_schema_is_fetched_once(registry):
    value, _ = registry.serializer("avro", POST)(EVENT)
    registry.requests.clear()
    values = [value, b'{"id": "j", "text": "t"}', value]
    batch = Decoder(schema_registry=registry.url).decode_batch(values, position=str)
    assert batch.documents == [DOCUMENT, Document("j", "t"), DOCUMENT]
    assert len(registry.requests) == 1


def test_references_are_followed(registry):
    value, _ = registry.serializer("avro", POST)(EVENT)
    registry.register("a/post", {"schema": json.dumps(POST)})
    references = [{"name": "Post", "subject": "a/post", "version": 1}]
    outer = framed(registry, avro_record("Outer", post="Post"), value[5:], references=references)
    fields = Fields("post.id", "post.text", time="post.timestamp")
    assert decode(registry, outer, fields=fields) == DOCUMENT


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda value: b"{}", "framing"),
        (lambda value: value[:-3], "not a record of Avro schema 1"),
        (lambda value: value + b"x", "left over"),
        (lambda value: value[:5] + b"\2\2" + b"\xfe" * 7 + b"\1", "not a record of Avro schema 1"),
    ],
)
def test_damaged_values_are_rejected(registry, damage, reason):
    value, _ = registry.serializer("avro", POST)(EVENT)
    with pytest.raises(RecordError, match=reason):
        decode(registry, damage(value))


@pytest.mark.parametrize(
    ("schema", "entry", "reason"),
    [
        ({}, {"schemaType": "JSON"}, "JSON, not AVRO: set --value-format json"),
        ({}, {"schemaType": "XSD"}, "'XSD', not Avro"),
        (avro_record("A", x={"type": "array", "items": "null"}), {}, "hold nothing"),
        (avro_record("A", x="Unknown"), {}, "schema 1 cannot be used"),
        (POST, {"references": [{"subject": "gone", "version": 1}]}, "no reference 'gone'"),
        (POST, {"references": 5}, "schema 1 cannot be used"),
    ],
)
def test_a_schema_that_is_of_no_use_rejects_its_values(registry, schema, entry, reason):
    with pytest.raises(RecordError, match=reason):
        decode(registry, framed(registry, schema, b"\2\0\0", **entry))


@pytest.mark.parametrize(
    "replies", [["null", "Post"], ["null", avro_record("Reply", to="Post")]], ids=["self", "other"]
)
def test_a_value_nested_without_end_is_rejected_and_a_shallow_one_read(registry, replies):
    schema = avro_record("Post", text="string", reply=replies)
    assert decode(registry, framed(registry, schema, b"\2a\2\2b\0")).text == "a"
    with pytest.raises(RecordError, match="RecursionError"):
        decode(registry, framed(registry, schema, b"\0\2" * 500_000 + b"\0\0"))

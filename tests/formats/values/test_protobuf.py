import pytest
from confluent_kafka.schema_registry.common.protobuf import decimal_pb2, meta_pb2
from google.protobuf import descriptor_pb2, struct_pb2, timestamp_pb2, wrappers_pb2
from google.type import date_pb2

from stream_dedup.errors import RecordError, SettingsError
from stream_dedup.formats.events import Fields
from stream_dedup.formats.values.decoder import Decoder
from stream_dedup.records import Document
from tests.formats.values.registry import proto_class, proto_fields

IMPORTS = (descriptor_pb2, struct_pb2, timestamp_pb2, wrappers_pb2, date_pb2, meta_pb2, decimal_pb2)
TURN = f"""name: "chat/turn.proto" package: "chat"
    message_type {{name: "Turn" {proto_fields(role="string", content="string")}}}"""
POST_FIELDS = proto_fields(
    id="int64",
    text="string",
    url=".google.protobuf.StringValue",
    timestamp=".google.protobuf.Timestamp",
    op=".shop.Op",
    sent="int64",
    raw="bytes",
    tags="repeated string",
    turns="repeated .chat.Turn",
    labels="repeated .shop.Outer.Post.LabelsEntry",
    extra=".google.protobuf.Struct",
    price=".confluent.type.Decimal",
    day=".google.type.Date",
)
SHOP = f"""name: "shop.proto" package: "shop" dependency: "chat/turn.proto"
    {" ".join(f'dependency: "{module.DESCRIPTOR.name}"' for module in IMPORTS)}
    enum_type {{name: "Op" value {{name: "UNSET" number: 0}} value {{name: "DELETE" number: 1}}}}
    message_type {{name: "First" {proto_fields(text="string")}}}
    message_type {{name: "Outer" nested_type {{name: "Unused"}}
        nested_type {{name: "Post" {POST_FIELDS} nested_type {{
            name: "LabelsEntry" options {{map_entry: true}}
            {proto_fields(key="string", value="string")}}}}}}}"""
FIRST, POST = (
    proto_class(name, TURN, SHOP, imports=IMPORTS) for name in ("shop.First", "shop.Outer.Post")
)
FULL = {
    "id": 2**62,
    "text": "héllo",
    "url": "https://one.example/",
    "timestamp": "2026-03-01T00:00:00Z",
    "sent": 1772323200000,
    "raw": "Ynl0ZXM=",
    "tags": ["a", "b"],
    "turns": [{"role": "user", "content": "hi"}, {"role": "bot", "content": "hello"}],
    "labels": {"z": "last", "a": "first"},
    "extra": {"note": {"lines": ["x", "y"]}, "none": None},
    "price": {"value": "AQ==", "scale": 2},
    "day": {"year": 2026},
}


def decode(registry, record, schema=POST, in_header=False, value_format="protobuf", **fields):
    value, headers = registry.serializer("protobuf", schema, in_header=in_header)(record)
    decoder = Decoder(Fields(**fields), value_format=value_format, schema_registry=registry.url)
    return decoder.decode(value, position="here", headers=headers)


@pytest.mark.parametrize("value_format", ["protobuf", "json"])
@pytest.mark.parametrize("in_header", [False, True])
def test_a_nested_message_with_imports(registry, in_header, value_format):
    assert decode(registry, FULL, in_header=in_header, value_format=value_format) == Document(
        str(2**62), "héllo", "https://one.example/", 1772323200.0
    )


@pytest.mark.parametrize("in_header", [False, True])
@pytest.mark.parametrize("text", ["a", ""])
def test_the_first_message_of_a_file(registry, in_header, text):
    assert decode(registry, {"text": text}, FIRST, in_header) == Document("here", text)


@pytest.mark.parametrize(
    ("path", "text"),
    [
        ("raw", "bytes"),
        ("tags", "a\nb"),
        ("turns.*.content", "hi\nhello"),
        ("labels.*", "first\nlast"),
        ("extra.note.lines", "x\ny"),
    ],
)
def test_paths_reach_every_kind_of_field(registry, path, text):
    assert decode(registry, FULL, text=path).text == text


def test_an_unset_time_or_op_is_none_but_an_id_may_be_zero(registry):
    assert decode(registry, {"text": "a"}, time="sent") == Document("0", "a")
    assert decode(registry, FULL, time="sent").timestamp == 1772323200.0
    assert decode(registry, {"id": 4, "op": "DELETE"}) == Document("4", op="delete")


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (b"", "indexes are damaged"),
        (b"\xff" * 9, "indexes are damaged"),
        (b"\2\x12", r"no message at \[9\]"),
        (b"\2\1", r"no message at \[-1\]"),
        (b"\0\x0a\x05a", "bytes are damaged"),
        (b"\0\x0a\x01\xff", "bytes are damaged"),
    ],
)
def test_damaged_values_are_rejected(registry, body, reason):
    value, _ = registry.serializer("protobuf", FIRST)({"text": "a"})
    decoder = Decoder(value_format="protobuf", schema_registry=registry.url)
    with pytest.raises(RecordError, match=reason):
        decoder.decode(value[:5] + body, position="")


def test_a_registry_that_cannot_compile_is_named(registry):
    registry.compiles = False
    with pytest.raises(RecordError, match="format=serialized"):
        decode(registry, FULL)


def test_protobuf_needs_a_registry():
    with pytest.raises(SettingsError, match="--schema-registry"):
        Decoder(value_format="protobuf")

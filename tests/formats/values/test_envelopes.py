import json

import pytest
from confluent_kafka.serialization import MessageField

from stream_dedup.errors import RecordError, SettingsError
from stream_dedup.formats.events import Fields
from stream_dedup.formats.values.decoder import Decoder
from stream_dedup.records import Document
from tests.formats.values.registry import (
    avro_record,
    change,
    change_schema,
)
from tests.support import prose, run_command

KINDS = ["avro", "protobuf", "json"]
# The delete of an id that no document has.
NOTHING = Document("here", op="delete")


def with_schema(payload, schema=None):
    return {"schema": schema or {"type": "struct"}, "payload": payload}


def decode(record, envelope="debezium", key=None, **fields):
    decoder = Decoder(Fields(**fields), envelope=envelope)
    return decoder.decode(json.dumps(record).encode(), key=key, position="here")


@pytest.mark.parametrize("wrap", [with_schema, lambda bare: bare, lambda bare: {"payload": bare}])
def test_creates_updates_and_snapshots_put_and_deletes_delete(wrap):
    for op in "cur":
        assert decode(wrap(change(op, 1, "a"))) == Document("1", "a")
    assert decode(wrap(change("d", 1))) == Document("1", op="delete")


@pytest.mark.parametrize("in_header", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_change_events_with_a_registered_schema(registry, kind, in_header):
    write = registry.serializer(kind, change_schema(kind), in_header=in_header)
    decoder = Decoder(value_format=kind, schema_registry=registry.url, envelope="debezium")

    def read(value, headers):
        return decoder.decode(value, headers=headers, position="")

    assert read(*write(change("c", 1, "a"))) == Document("1", "a")
    assert read(*write(change("d", 1))) == Document("1", op="delete")
    update, headers = write(change("u", 1, "b"))
    delete, tombstone = decoder.withdrawal(update, b"key", headers, True)
    assert tombstone is None
    assert read(delete, headers) == Document("1", op="delete")
    assert kind == "json" or delete == write(change("d", 1, "b"))[0]


@pytest.mark.parametrize(
    ("op", "was_kept", "withdrawn"),
    [("c", None, 0), ("r", None, 0), ("r", True, 1), ("u", None, 1), ("u", False, 0)],
)
def test_only_a_row_that_may_have_been_forwarded_is_withdrawn(op, was_kept, withdrawn):
    value = json.dumps(with_schema(change(op, 1, "a"))).encode()
    found = Decoder(envelope="debezium").withdrawal(value, None, (), was_kept)
    assert list(map(json.loads, found)) == [with_schema(change("d", 1, "a"))] * withdrawn
    assert Decoder().withdrawal(value, b"key", (), was_kept) == []


def test_a_connect_record_is_withdrawn_by_a_tombstone():
    decoder, value = Decoder(envelope="connect"), b'{"id": 1, "text": "a"}'
    assert decoder.withdrawal(value, b"key", (), True) == [None]
    assert decoder.withdrawal(value, b"key", (), None) == []


def test_a_delete_goes_by_its_key_since_the_old_row_may_lack_the_id():
    assert decode(change("d", 1), key=b"k", id="slug") == Document("k", op="delete", key=b"k")


def test_options_name_the_columns_and_the_rows_own_op_more_and_seq_are_ordinary():
    row = {"pk": 5, "title": "a", "body": "b", "at": 1772323200_000_000, "more": "yes", "seq": -1}
    event = {"op": "c", "after": row | {"op": "delete"}, "ts_ms": 1}
    assert decode(event, id="pk", text=("title", "body"), time="at") == Document(
        "5", "a\nb", timestamp=1772323200.0
    )


def test_a_date_column_counts_days():
    day = {"field": "day", "type": "int32", "name": "io.debezium.time.Date"}
    schema = {"fields": [{"field": "after", "fields": [day]}]}
    event = with_schema({"op": "c", "after": {"text": "a", "day": 20513}}, schema)
    assert decode(event, time="day").timestamp == 1772323200.0


@pytest.mark.parametrize(
    "record",
    [
        {"ts_ms": 1772323200000},
        {"op": "m", "message": {"prefix": "a", "content": "YQ=="}},
        {"status": "BEGIN", "id": "571", "event_count": None, "data_collections": None},
        {"databaseName": "shop", "ddl": "DROP TABLE a", "tableChanges": []},
        change("u", 1, "__debezium_unavailable_value"),
    ],
)
def test_what_changes_no_text_is_passed_on(record):
    assert decode(with_schema(record), key=b"1") == NOTHING


def test_a_text_that_an_update_leaves_out_is_taken_from_the_old_row():
    event = change("u", 1, "__debezium_unavailable_value") | {"before": {"text": "old"}}
    assert decode(event).text == "old"


def test_a_truncate_is_passed_on_with_a_warning(caplog):
    assert decode({"op": "t", "before": None, "after": None}) == NOTHING
    assert "here truncates a table" in caplog.text


def test_mongodb_rows_are_json_in_a_string():
    row = {"_id": {"$oid": "65f0"}, "text": "a", "timestamp": {"$date": 1772323200000}}
    expected = Document("65f0", "a", timestamp=1772323200.0)
    assert decode({"op": "c", "after": json.dumps(row)}, id="_id") == expected
    assert decode(with_schema(json.dumps(row)), "connect", id="_id") == expected


def test_a_row_without_an_id_is_named_by_the_columns_of_its_key(registry):
    write = registry.serializer("avro", avro_record("Key", pk="long"), part=MessageField.KEY)
    decoder = Decoder(schema_registry=registry.url, envelope="connect")
    for key in (write({"pk": 1})[0], json.dumps(with_schema({"pk": 1})).encode()):
        assert decoder.decode(b'{"text": "a"}', key=key, position="").id == '{"pk":1}'
    assert decoder.decode(b'{"text": "a"}', key=b"plain", position="").id == "plain"


@pytest.mark.parametrize("op", ["append", "query"])
def test_an_append_or_a_query_gets_the_id_that_its_key_gives_a_put(op):
    key = json.dumps(with_schema({"pk": 1})).encode()
    value = json.dumps({"op": op, "text": "a"}).encode()
    assert Decoder(envelope="connect").decode(value, key=key, position="").id == '{"pk":1}'


def test_connect_records():
    row = {"id": 1, "text": "a"}
    assert decode(row, "connect") == decode(with_schema(row), "connect") == Document("1", "a")
    assert decode(with_schema("a line"), "connect") == Document("here", "a line")
    assert decode(row | {"payload": {"text": "own"}}, "connect").text == "a"
    assert decode(row | {"__deleted": "true"}, "connect") == Document("1", op="delete")
    assert decode({"schema": None, "payload": None}, "connect", b"1").key == b"1"


@pytest.mark.parametrize(
    ("record", "envelope", "reason"),
    [
        (change("c", 1, "a"), None, "set --envelope debezium"),
        (with_schema(change("c", 1, "a")), None, "set --envelope debezium"),
        (with_schema(change("c", 1, "a")), "connect", "set --envelope debezium"),
        (with_schema({"text": "a"}), None, "set --envelope connect"),
        ({"id": 1, "text": "a"}, "debezium", "found 'id', 'text'.*--envelope connect"),
        ({"op": "c", "after": {"body": "a"}}, "debezium", "found 'body'.*--text-field"),
        ({"op": "u", "after": None}, "debezium", "no 'after' row"),
        ({"op": "u", "after": {"pk": 1, "text": "a"}}, "debezium", "found 'pk'.*--id-field"),
        ({"op": "x", "after": {}}, "debezium", "'op' must be c, r"),
        ({"op": "c", "after": [1]}, "debezium", "a list, not a row"),
        ({"op": "d", "before": None}, "debezium", "needs an id"),
    ],
)
def test_bad_records_name_the_cause(record, envelope, reason):
    with pytest.raises(RecordError, match=reason):
        decode(record, envelope)


@pytest.mark.parametrize("options", [{"value_format": "text"}, {"fields": Fields(op="action")}])
def test_an_option_that_contradicts_the_envelope_is_refused(options):
    with pytest.raises(SettingsError):
        Decoder(envelope="debezium", **options)


@pytest.mark.slow
def test_the_unique_file_of_a_scan_is_a_change_stream_too(tmp_path):
    one, other = prose(1), prose(2)
    events = [change("c", 1, one), change("r", 2, other), {"ts_ms": 1}]
    copies = [change("r", 2, one), change("c", 3, one), change("u", 3, one)]
    lines = "".join(json.dumps(event) + "\n" for event in events + copies)
    unique = tmp_path / "unique.jsonl"
    done = run_command("scan", "-", "--envelope=debezium", "--unique", unique, stdin=lines.encode())
    assert done.returncode == 0
    assert list(map(json.loads, unique.read_text().splitlines())) == [*events, change("d", 2, one)]

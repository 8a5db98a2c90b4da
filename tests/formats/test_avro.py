import base64
import io
import json
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from stream_dedup.errors import RecordError, SettingsError, StreamDedupError
from stream_dedup.formats.events import Fields
from stream_dedup.formats.values.decoder import Decoder, RegistryUnavailable
from stream_dedup.records import Document

fastavro = pytest.importorskip("fastavro")


def record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


POST = record(
    "Post",
    id="long",
    text=["null", "string"],
    timestamp={"type": "long", "logicalType": "timestamp-millis"},
)
EVENT = {"id": 7, "text": "héllo", "timestamp": datetime(2026, 3, 1, tzinfo=UTC)}
DOCUMENT = Document("7", "héllo", timestamp=1772323200.0)
ENTRIES = {
    "/schemas/ids/1": {"schema": json.dumps(POST)},
    "/schemas/ids/2": {
        "schema": json.dumps(record("Envelope", after="Post")),
        "references": [{"name": "Post", "subject": "a/post", "version": 3}],
    },
    "/subjects/a%2Fpost/versions/3": {"schema": json.dumps(POST)},
    "/schemas/ids/3": {"schema": "message A {}", "schemaType": "PROTOBUF"},
    "/schemas/ids/4": {"schema": json.dumps(record("A", x={"type": "array", "items": "null"}))},
    "/schemas/ids/5": {"schema": json.dumps(record("A", x="Unknown"))},
}


def framed(schema_id, event=EVENT):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, POST, event)
    return b"\0" + schema_id.to_bytes(4) + body.getvalue()


class Registry(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        entry = ENTRIES.get(self.path.partition("?")[0])
        status, answer = (200, entry) if entry else (404, {"error_code": 40403})
        if self.headers["Authorization"] != "Basic " + base64.b64encode(b"me:s3cret/!").decode():
            status, answer = 401, {}
        if self.server.failure:
            status, answer = self.server.failure, {}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Registry) as server:
        server.requests, server.failure = 0, None
        server.url = f"http://me:s3cret%2F!@127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_avro_reads_beside_json_and_a_schema_is_fetched_once(registry):
    values = [framed(1), b'{"id": "j", "text": "t"}', framed(1)]
    batch = Decoder(schema_registry=registry.url).decode_batch(values, position=str)
    assert batch.documents == [DOCUMENT, Document("j", "t"), DOCUMENT]
    assert registry.requests == 1


def test_references_are_followed(registry):
    fields = Fields("after.id", "after.text", time="after.timestamp")
    assert Decoder(fields, schema_registry=registry.url).decode(framed(2), position="") == DOCUMENT


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b"{}", "framing"),
        (framed(1)[:-3], "not a record of Avro schema 1"),
        (framed(1) + b"x", "left over"),
        (b"\0\0\0\0\1\2\2" + b"\xfe" * 7 + b"\1", "not a record of Avro schema 1"),
        (framed(9), "no schema 9"),
        (framed(3), "PROTOBUF"),
        (framed(4), "hold nothing"),
        (framed(5), "schema 5 cannot be used"),
    ],
)
def test_bad_values_are_rejected(registry, value, reason):
    with pytest.raises(RecordError, match=reason):
        Decoder(value_format="avro", schema_registry=registry.url).decode(value, position="")


def test_an_outage_rejects_nothing_and_can_be_waited_out(registry):
    decoder = Decoder(schema_registry=registry.url)
    registry.failure = 503
    with pytest.raises(RegistryUnavailable, match="503"):
        decoder.decode_batch([framed(1)], position=str)
    registry.failure = None
    assert decoder.decode(framed(1), position="") == DOCUMENT


def test_a_silent_registry_is_named_without_its_password(registry, monkeypatch):
    monkeypatch.setattr(Registry, "do_GET", lambda self: None)
    with pytest.raises(RegistryUnavailable, match=r"at http://127\.0\.0\.1:") as caught:
        Decoder(schema_registry=registry.url).decode(framed(1), position="")
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize(("status", "remedy"), [(401, "password"), (404, "check the URL")])
def test_a_wrong_login_or_address_is_neither_an_outage_nor_a_bad_record(registry, status, remedy):
    registry.failure = status
    with pytest.raises(StreamDedupError, match=remedy) as caught:
        Decoder(schema_registry=registry.url).decode(framed(1), position="")
    assert type(caught.value) is StreamDedupError
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize("url", ["me:s3cret@registry", "http://me:s3cret/x@registry", "ftp://a"])
def test_a_malformed_url_is_refused_without_being_shown(url):
    with pytest.raises(SettingsError) as caught:
        Decoder(schema_registry=url)
    assert "s3cret" not in str(caught.value)

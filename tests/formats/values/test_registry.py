import base64
import random
import sys

import click
import pytest
from click.testing import CliRunner

from stream_dedup.cli.input_options import decoder_options
from stream_dedup.cli.options import subcommand
from stream_dedup.errors import RecordError, SettingsError, StreamDedupError
from stream_dedup.formats.values.decoder import Decoder, RegistryUnavailable
from stream_dedup.records import Document
from tests.formats.values.registry import (
    avro_record,
    change,
    change_schema,
)

SCHEMAS = {
    "avro": avro_record("Post", id="long", text="string"),
    "json": {"title": "Post", "type": "object"},
}
EVENT, DOCUMENT = {"id": 7, "text": "héllo"}, Document("7", "héllo")


@pytest.fixture
def value(registry):
    return registry.serializer("avro", SCHEMAS["avro"])(EVENT)[0]


def decode(url, value, headers=()):
    return Decoder(schema_registry=url).decode(value, position="", headers=headers)


@pytest.mark.parametrize("in_header", [False, True])
@pytest.mark.parametrize("kind", SCHEMAS)
def test_a_schema_is_named_before_the_value_or_in_a_header(registry, kind, in_header):
    value, headers = registry.serializer(kind, SCHEMAS[kind], in_header=in_header)(EVENT)
    assert bool(headers) == in_header
    assert decode(registry.url, value, headers) == DOCUMENT
    if kind == "avro" or not in_header:
        with pytest.raises(RecordError, match="needs --schema-registry"):
            decode(None, value, headers)


def test_a_header_may_hold_an_id_and_a_value_may_start_with_a_guid(registry):
    bare, ((name, guid),) = registry.serializer("avro", SCHEMAS["avro"], in_header=True)(EVENT)
    assert decode(registry.url, bare, [(name, b"\0\0\0\0\1")]) == DOCUMENT
    assert decode(registry.url, guid + bare) == DOCUMENT


@pytest.mark.parametrize(
    ("bad", "header", "reason"),
    [
        (b"\0\x80\0\0\1a", None, "no schema can have the id 2147483649"),
        (b"\0\0\0\0\0a", None, "no schema can have the id 0"),
        (b"\0\0\0\0\x09a", None, "has no schema 9"),
        (b"\0\0", None, "framing"),
        (b"a", b"\7", "header __value_schema_id"),
        (b"a", b"\1" * 17, "has no schema 01010101-"),
    ],
)
def test_a_value_that_names_no_schema_is_a_bad_record(registry, bad, header, reason):
    with pytest.raises(RecordError, match=reason):
        decode(registry.url, bad, [("__value_schema_id", header)])


@pytest.mark.parametrize("status", [400, 403, 404, 422])
def test_one_schema_that_a_working_registry_refuses_is_a_bad_record(registry, status):
    registry.failure = lambda path: "ids/9" in path and status
    with pytest.raises(RecordError, match=f"does not give schema 9 .HTTP {status}"):
        decode(registry.url, b"\0\0\0\0\x09a")


def test_a_lasting_internal_error_for_one_schema_does_not_hold_the_stream(registry, value):
    registry.failure = lambda path: "ids/9" in path and 500
    decoder, values = Decoder(schema_registry=registry.url), [b"\0\0\0\0\x09a", value]
    for _ in range(4):
        with pytest.raises(RegistryUnavailable):
            decoder.decode_batch(values, position=str)
    batch = decoder.decode_batch(values, position=str)
    assert (batch.documents, list(batch.rejected)) == ([DOCUMENT], [0])


@pytest.mark.parametrize("status", [429, 500, 503])
def test_an_outage_rejects_nothing_and_can_be_waited_out(registry, status):
    registry.register("first", {"schema": '"string"'})
    value, _ = registry.serializer("avro", SCHEMAS["avro"])(EVENT)
    decoder = Decoder(schema_registry=registry.url)
    registry.failure = lambda _: status
    for _ in range(10):
        with pytest.raises(RegistryUnavailable, match=str(status)):
            decoder.decode_batch([value], position=str)
    registry.failure = lambda _: None
    assert decoder.decode(value, position="") == DOCUMENT


def test_a_login_in_the_url_is_sent_and_never_shown(registry, value, monkeypatch):
    registry.authorization = "Basic " + base64.b64encode(b"me:s3cret/!").decode()
    url = registry.url.replace("//", "//me:s3cret%2F!@")
    assert decode(url, value) == DOCUMENT
    monkeypatch.setattr(registry.RequestHandlerClass, "do_GET", lambda self: None)
    with pytest.raises(RegistryUnavailable, match=r"at http://127\.0\.0\.1:") as caught:
        decode(url, value)
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize("number", [b"\1", b"\2"])
@pytest.mark.parametrize(
    ("status", "remedy"), [(401, "password"), (403, "password"), (404, "check the URL")]
)
def test_a_wrong_login_or_address_is_neither_an_outage_nor_a_bad_record(
    registry, status, remedy, number
):
    registry.failure = lambda _: status
    with pytest.raises(StreamDedupError, match=remedy) as caught:
        decode(registry.url, b"\0\0\0\0" + number)
    assert type(caught.value) is StreamDedupError


@pytest.mark.parametrize("url", ["me:s3cret@registry", "http://me:s3cret/x@registry", "ftp://a"])
def test_a_malformed_url_is_refused_without_being_shown(url):
    with pytest.raises(SettingsError) as caught:
        Decoder(schema_registry=url)
    assert "s3cret" not in str(caught.value)


def decoder_from(*arguments, env=None):
    @subcommand("own")
    @decoder_options
    @click.pass_obj
    def command(made, decoder):
        made.append(decoder)

    CliRunner().invoke(command, arguments, env=env, obj=(made := []), catch_exceptions=False)
    return made[0]


def test_a_token_comes_from_the_environment(registry, value):
    registry.authorization = "Bearer s3cret"
    env = {"STREAM_DEDUP_SCHEMA_REGISTRY_TOKEN": "s3cret"}
    decoder = decoder_from("--schema-registry", registry.url, env=env)
    assert decoder.decode(value, position="") == DOCUMENT
    assert "s3cret" not in str(decoder.options())


def test_a_token_file_is_read_for_each_request(registry, value, tmp_path):
    registry.authorization = "Bearer new"
    (file := tmp_path / "token").write_text("s3cret\n")
    decoder = decoder_from("--schema-registry", registry.url, "--schema-registry-token-file", file)
    with pytest.raises(StreamDedupError, match="check the token") as caught:
        decoder.decode(value, position="")
    assert "s3cret" not in str(caught.value)
    file.unlink()
    with pytest.raises(RegistryUnavailable, match="holds no token"):
        decoder.decode(value, position="")
    file.write_text("new\r\n")
    assert decoder.decode(value, position="") == DOCUMENT


@pytest.mark.parametrize(("login", "token"), [("", "s3cret\nmore"), ("me:pw@", "s3cret")])
def test_a_token_that_cannot_be_used_is_refused_without_being_shown(login, token):
    with pytest.raises(SettingsError, match="token") as caught:
        Decoder(schema_registry=f"http://{login}127.0.0.1", registry_token=lambda: token)
    assert "s3cret" not in str(caught.value)


def test_a_missing_library_is_named(registry, value, monkeypatch):
    monkeypatch.setitem(sys.modules, "stream_dedup.formats.values.avro", None)
    with pytest.raises(SettingsError, match="pip install fastavro"):
        Decoder(value_format="avro", schema_registry=registry.url)
    with pytest.raises(RecordError, match="pip install fastavro"):
        decode(registry.url, value)


@pytest.mark.parametrize("kind", ["avro", "protobuf", "json"])
def test_no_damage_to_a_value_does_more_than_reject_it(registry, kind):
    good, _ = registry.serializer(kind, change_schema(kind))(change("u", 1, "some text"))
    rng, values = random.Random(0), []
    for _ in range(2_000):
        value = bytearray(good)
        at = rng.randrange(len(good)) if rng.random() < 0.05 else rng.randrange(5, len(good))
        value[at : at + rng.randrange(3)] = rng.randbytes(rng.randrange(3))
        values.append(bytes(value))
    decoder = Decoder(schema_registry=registry.url, envelope="debezium")
    batch = decoder.decode_batch(values, position=str)
    assert batch.documents
    assert len(batch.documents) + len(batch.rejected) == len(values)
    assert [why for why in batch.rejected.values() if why.startswith("cannot be read")] == []

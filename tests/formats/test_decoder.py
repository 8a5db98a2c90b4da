import json

import pytest

from stream_dedup.errors import RecordError
from stream_dedup.formats.events import Fields
from stream_dedup.formats.values.decoder import Decoder
from stream_dedup.records import Document


def decode(value, key=None, decoder=None):
    value = json.dumps(value) if isinstance(value, dict) else value
    value = value.encode() if isinstance(value, str) else value
    return (decoder or Decoder()).decode(value, key=key, received=None, position="t:0:7")


def test_the_id_falls_back_to_the_key_then_the_url_then_the_position():
    page = {"text": "a", "url": "HTTPS://One.example:443/p#top"}
    assert decode({**page, "id": "own"}, b"key").id == "own"
    assert decode(page, b"key").id == "key"
    assert decode(page).id == "https://one.example/p"
    assert decode({"text": "a", "id": None, "url": ""}).id == "t:0:7"


@pytest.mark.parametrize("written", ["17", '"17"', "17.0", "1.7e1"])
def test_a_number_and_its_digits_are_one_id(written):
    assert decode(f'{{"id": {written}, "text": "a"}}').id == "17"


def test_a_query_is_read_and_named_as_a_put_is():
    query = {"op": "query", "html": "<p>Hello</p>"}
    assert decode(query) == Document("t:0:7", "Hello", op="query")
    assert decode(query, b"key").id == "key"
    assert decode({**query, "url": "https://One.example/p#top"}).id == "https://one.example/p"
    assert decode({"op": "query", "tokens": [1]}).tokens == ["1"]


def test_a_tombstone_deletes_its_key():
    assert decode(None, b"a17") == Document("a17", op="delete", key=b"a17")
    assert decode(None, b"\xff\x01") == Document("0xff01", op="delete", key=b"\xff\x01")


@pytest.mark.parametrize("content", [{"text": "a"}, {"tokens": ["a"]}])
def test_a_key_is_remembered_unless_it_is_the_id(content):
    assert decode({"id": 1, **content}, b"1").key is None
    assert decode({"id": 1, **content}, b'{"id":1}').key == b'{"id":1}'
    assert decode(content, b"\xff").key == b"\xff"


def test_a_delete_that_names_an_id_does_not_go_by_its_key():
    assert decode({"id": 1, "op": "delete"}, b"shared") == Document("1", op="delete")
    assert decode({"op": "delete"}, b"own").key == b"own"


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (
            '{"id": 123456789012345678901234567890, "text": "a"}',
            Document("123456789012345678901234567890", "a"),
        ),
        ('{"id": 0, "text": ""}', Document("0", "")),
        ('{"id": "a", "text": "cut \\ud83d"}', Document("a", "cut \ufffd")),
        ('{"id": "a", "text": "b", "score": NaN, "big": 1e999, "url": NaN}', Document("a", "b")),
        ('{"id": "a", "text": "", "n": ' + "9" * 5000 + "}", Document("a", "")),
        ('\ufeff{"id": "a", "text": "b"}', Document("a", "b")),
        ('{"id": "a", "text": "b", "tokens": 1, "html": null, "op": null}', Document("a", "b")),
        ('{"id": "a", "tokens": [1, "1", "x"]}', Document("a", tokens=["1", "1", "x"])),
        ('{"id": "a", "html": "<p>Hello</p>"}', Document("a", "Hello")),
        ('{"id": "a", "op": "append", "seq": 3}', Document("a", "", op="append", seq=3)),
        ('{"id": "a", "op": "delete", "text": "b"}', Document("a", op="delete")),
    ],
    ids=range(11),
)
def test_odd_records_with_one_meaning(value, expected):
    assert decode(value) == expected


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b"", "not valid JSON"),
        (b'{"text": "a', "not valid JSON: unterminated string"),
        (b'{"text": "\xff"}', "not valid UTF-8 at byte 11"),
        (b'{"text": "a", "other": "\xff"}', "not valid UTF-8 at byte 25"),
        (b'{"op": "query", "id": "a"}', "no 'text' field"),
        (b"[1]", "is a list, not an object"),
        (b'{"text": null}', "'text' is null"),
        (b'{"text": 5}', "'text' is a number"),
        (b'{"title": "a", "post": {"body": "b"}}', r"'title', 'post.body'\).*--text-field"),
        (b'{"id": "a", "op": "append", "txt": "b"}', "no 'text' field"),
        (b'{"id": true, "text": "a"}', "'id' is true or false"),
        (b'{"id": 1e22, "text": "a"}', "lost digits"),
        (b'{"id": "\\ud800", "text": "a"}', "surrogate"),
        (b'{"op": "upsert", "text": "a"}', "'op' must be"),
        (b'{"op": "delete"}', "needs an id"),
        (b'{"op": "append", "text": "a"}', "needs an id"),
        (b'{"id": "a", "text": "a", "more": "false"}', "'more' must be"),
        (b'{"id": "a", "text": "a", "seq": -1}', "'seq' must be"),
        (b'{"id": "a", "text": "a", "seq": 99999999999999999999}', "'seq' must be"),
        (b'{"id": "a", "html": "<p", "more": true}', "must come whole"),
        (b'{"tokens": "a b"}', "not a list"),
        (b'{"tokens": [["a"]]}', "'tokens' is a list"),
        (b'{"text": "a", "x": ' + b"[" * 100_000 + b"]" * 100_000 + b"}", "nested too deeply"),
        (b"\0\0\0\0\1\2a", "--schema-registry"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_records_name_the_cause(value, reason):
    with pytest.raises(RecordError, match=reason):
        decode(value)


def test_fields_follow_dotted_paths():
    decoder = Decoder(Fields("meta.id", "parts.0.body", "a.url", "@t"))
    event = {"meta": {"id": 4}, "parts": [{"body": "b"}], "a.url": "u", "@t": 5, "text": "no"}
    assert decode(event, decoder=decoder) == Document("4", "b", "u", 5.0)


def test_a_mistyped_field_is_not_passed_over_in_silence(caplog):
    with pytest.raises(RecordError, match="no 'bdy' field"):
        decode({"text": "a", "html": "b"}, decoder=Decoder(Fields(text="bdy")))
    decode({"text": "a", "key": 1}, decoder=Decoder(Fields(id="kye")))
    assert "no 'kye' field: check --id-field" in caplog.text


def test_plain_text_and_html_values():
    assert decode('{"a"', b"k", Decoder(value_format="text")) == Document("k", '{"a"')
    page = "<meta charset=cp1251><p>Привет</p>".encode("cp1251")
    assert decode(page, b"k", Decoder(value_format="html")) == Document("k", "Привет")


def test_a_batch_keeps_keys_and_times_with_their_values():
    batch = Decoder().decode_batch(
        [b'{"text": "a"}', b"?", None, b'{"text": "b"}'],
        keys=[b"x", b"y", b"z", None],
        received=[1.0, 2.0, 3.0, 4.0],
        position=lambda index: f"at {index}",
    )
    assert [(d.id, d.received) for d in batch.documents] == [("x", 1), ("z", 3), ("at 3", 4)]
    assert (list(batch.indices), list(batch.rejected)) == ([0, 2, 3], [1])

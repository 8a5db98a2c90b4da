"""What the field options select, in JSON and in tables, and what `send` makes of it."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.events import Fields
from stream_dedup.formats.files.reader import FileReader
from stream_dedup.formats.values.decoder import Decoder
from stream_dedup.records import Document
from tests.formats.reading import in_tmp_path, published, read, save  # noqa: F401

CHAT = [{"role": "user", "content": "hi"}, {"role": "assistant", "content": "hello"}]
PARTS = [
    {"role": "user", "content": [{"type": "text", "text": "hi"}, {"type": "image", "url": "u"}]},
    {"role": "assistant", "content": None, "tool_calls": []},
    {"role": "model", "parts": [{"text": "hello"}]},
]
PAGE = "<!DOCTYPE html><style>p {margin: 0}</style><p>Hello</p>"


def lines(*events):
    return save("a.jsonl", "".join(json.dumps(event) + "\n" for event in events))


def sent(path, fields, **options):
    """The events that `send` publishes, checked to mean to `run` what the file does to `scan`."""
    reader = FileReader(Decoder(fields, **options))
    messages = published(reader, path)
    run = Decoder()
    documents = [run.decode(value, key=key, position="") for key, value, _ in messages]
    assert documents == read(path, fields=fields, **options).documents
    return [json.loads(value) for _, value, _ in messages]


@pytest.mark.parametrize(
    ("event", "fields", "text"),
    [
        ({"title": "a", "body": "b"}, Fields(text=("body", "title")), "b\na"),
        ({"title": None, "body": "b"}, Fields(text=("title", "lead", "body")), "b"),
        ({"title": "a", "year": 1999.0}, Fields(text=("title", "year")), "a\n1999"),
        ({"title": "a", "year": float("nan")}, Fields(text=("title", "year")), "a"),
        ({"text": ["a", "", None, ["b"]]}, Fields(), "a\nb"),
        ({"text": []}, Fields(), ""),
        ({"m": CHAT}, Fields(text="m.*.content"), "hi\nhello"),
        ({"m": CHAT}, Fields(text="m"), "hi\nhello"),
        ({"m": PARTS}, Fields(text="m"), "hi\nhello"),
        ({"m": PARTS}, Fields(text="m.*.content"), "hi"),
        ({"m": [{"from": "human", "value": "hi"}]}, Fields(text="m"), "hi"),
        ({"m": [{"n": CHAT}, {"n": CHAT[:1]}]}, Fields(text="m.*.n.*.content"), "hi\nhello\nhi"),
        ({"m": {"en": "a", "de": "b"}}, Fields(text="m.*"), "a\nb"),
        ({"page": PAGE, "text": "other"}, Fields(html="page"), "Hello"),
        ({"text": "only"}, Fields(html="page"), "only"),
        ({"html": PAGE, "text": "other"}, Fields(html="html"), "Hello"),
        ({"text": PAGE}, Fields(html="text"), "Hello"),
        ({"a": {"b": PAGE}, "title": "t"}, Fields(text="title", html="a.b"), "t\nHello"),
        ({"html": PAGE}, Fields(text="html", html=""), PAGE),
        ({"text": "", "html": "false"}, Fields(), ""),
        ({"text": "a", "op": "alice", "more": True, "seq": "x"}, Fields(op=""), "a"),
    ],
)
def test_the_text_that_fields_select(event, fields, text):
    path = lines({"id": 1} | event)
    assert read(path, fields=fields).documents == [Document("1", text)]
    assert len(sent(path, fields)) == 1


@pytest.mark.parametrize(
    ("event", "fields", "reason"),
    [
        ({"m": CHAT}, Fields(), "found 'm.*.role', 'm.*.content'"),
        ({"m": CHAT}, Fields(text="m.*.contnt"), "no 'm.*.contnt' field"),
        ({"m": [{"words": "a"}]}, Fields(text="m"), "--text-field 'm.*.NAME'"),
        ({"c": "a"}, Fields(text=("a", "b")), "no 'a' or 'b' field"),
        ({"c": "a"}, Fields(html="page"), "--html-field"),
        ({"body": "a", "html": False}, Fields(), "'html' is False, not a page"),
        ({"html": PAGE}, Fields(html=""), "no 'text' field"),
        ({"text": "a", "op": "alice"}, Fields(), "set --op-field ''"),
        ({"text": "a", "more": "yes"}, Fields(), "set --op-field ''"),
        ({"text": "a", "more": True}, Fields(), "set --op-field ''"),
        ({"text": "a", "id": {"$numberLong": "x"}}, Fields(), "not valid Extended JSON"),
    ],
)
def test_a_record_that_does_not_fit_names_the_remedy(event, fields, reason):
    (reject,) = read(lines(event), fields=fields).rejects
    assert reason in reject.reason


def test_only_rejects_that_point_to_an_option_are_misfits():
    values = [b'{"body": "a"}', b"{", b'{"text": null}', b'{"text": "a", "op": "c"}']
    assert Decoder().decode_batch(values, position=str).misfits == {0, 3}


def test_another_field_holds_the_operation():
    fields = Fields(op="meta.action")
    path = lines(
        {"id": 1, "text": "a", "op": "alice", "more": True},
        {"id": 1, "meta": {"action": "delete"}, "op": "bob"},
    )
    found = read(path, fields=fields).documents
    assert found == [Document("1", "a", more=True), Document("1", op="delete")]
    assert [event["original_op"] for event in sent(path, fields)] == ["alice", "bob"]


def test_a_tables_own_op_more_and_seq_columns():
    path = save("a.csv", "id,Op,text,More,seq\n1,alice,a,yes,7\n")
    assert "--op-field ''" in read(path).rejects[0].reason
    assert read(path, fields=Fields(op="")).documents == [Document("1", "a")]
    assert sent(path, Fields(op=""))[0].items() >= {"Op": "alice", "original_seq": "7"}.items()
    path = save("b.csv", "id,Action,text\n1, DELETE ,\n")
    assert read(path, fields=Fields(op="action")).documents == [Document("1", op="delete")]


@pytest.mark.parametrize("cell", ["NA", "N/A", "null", "\\N", "-"])
def test_a_placeholder_is_no_url_and_no_id(cell):
    found = read(save("a.csv", f"id,url,text\n{cell},{cell},a\n{cell},{cell},b\n")).documents
    assert found == [Document("a.csv:2", "a"), Document("a.csv:3", "b")]
    assert read(lines({"url": cell, "text": "a"})).documents == [Document("a.jsonl:1", "a")]


def test_an_id_that_has_been_a_float_is_whole_again_or_rejected():
    whole = ["17.0", "1e+05", "1.2345678E7", "1.5", "1e5"]
    rounded = ["1.2345678901234568e+18", "1234567890123456768.0", "1.2345678901234568E18"]
    found = read(save("a.csv", "id,text\n" + "".join(f"{id},a\n" for id in whole + rounded)))
    assert [each.id for each in found.documents] == ["17", "100000", "12345678", "1.5", "1e5"]
    assert ["lost digits" in reject.reason for reject in found.rejects] == [True] * 3


def test_several_columns_and_lists_in_tables():
    fields = Fields(text=("title", "post_body"))
    path = save("a.csv", "Title,Post Body\na,b\n,c\n")
    assert read(path, fields=fields).texts == [event["text"] for event in sent(path, fields)]
    assert read(path, fields=fields).texts == ["a\nb", "c"]
    with pytest.raises(StreamDedupError, match="no 'lead' column; found 'Title', 'Post Body'"):
        read(path, fields=Fields(text=("title", "lead")))
    pq.write_table(pa.table({"messages": [CHAT], "tags": [["x", "y"]]}), "a.parquet")
    fields = Fields(text=("messages.*.content", "tags"))
    assert read("a.parquet", fields=fields).texts == ["hi\nhello\nx\ny"]
    assert sent("a.parquet", fields)[0]["messages"] == CHAT


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("html", ["false", "TRUE"]),
        ("HTML", ["", "1"]),
        ("html", ["https://one.example/a", "pages/b.html"]),
        ("tokens", ["8", "12"]),
    ],
)
def test_a_column_that_cannot_be_the_content_is_refused(column, cells):
    path = save("a.csv", f"id,body,{column}\n1,one text,{cells[0]}\n2,another,{cells[1]}\n")
    with pytest.raises(StreamDedupError, match=r"not a (page|list).*'body'.*--text-field"):
        read(path)
    assert read(path, fields=Fields(text="body")).texts == ["one text", "another"]


def test_a_column_that_stands_in_for_text_is_named(caplog):
    assert read(save("a.csv", "id,body,html\n1,a,<p>b</p>\n")).texts == ["b"]
    assert "its 'html' column is compared" in caplog.text


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ({"$oid": "65f0"}, "65f0"),
        ({"$numberLong": "9007199254740993"}, "9007199254740993"),
        (
            {"$binary": {"base64": "AAAAAAAAAAAAAAAAAAAAAQ==", "subType": "04"}},
            "00000000-0000-0000-0000-000000000001",
        ),
    ],
)
@pytest.mark.parametrize("date", ["1970-01-01T00:00:02Z", 2_000, {"$numberLong": "2000"}])
def test_mongodbs_ids_and_dates(written, meant, date):
    path, fields = lines({"_id": written, "text": "a", "timestamp": {"$date": date}}), Fields("_id")
    assert read(path, fields=fields).documents == [Document(meant, "a", timestamp=2.0)]
    assert len(sent(path, fields)) == 1


def test_numbers_that_spell_dates_are_read_so_by_the_fast_path():
    path = lines(*({"text": "a", "timestamp": t} for t in (20260301, 20260301000000, 46082)))
    assert {each.timestamp for each in read(path).documents} == {1772323200.0}


def test_change_events_in_a_file_are_sent_as_standard_events():
    path = lines(
        {"op": "c", "after": {"id": 1, "body": "a", "op": "alice"}},
        {"op": "d", "before": {"id": 1}},
    )
    assert sent(path, Fields(text="body"), envelope="debezium") == [
        {"id": "1", "text": "a", "body": "a", "original_op": "alice"},
        {"id": "1", "op": "delete"},
    ]


@pytest.mark.parametrize(
    ("name", "content", "options", "warning"),
    [
        ("a.jsonl", '{"a": "x"}', {"fields": Fields(text=("a", "b"))}, "no 'b' field"),
        ("a.jsonl", '{"text": "x"}', {"fields": Fields(html="p")}, "check --html-field"),
        ("a.jsonl", '{"text": "x"}', {"fields": Fields(op="do")}, "check --op-field"),
        ("a.jsonl", json.dumps({"c": PAGE}), {"fields": Fields(text="c")}, "--html-field c"),
        ("a.csv", "text\n<p>a</p><p>b</p>", {}, "--html-field text"),
        ("a.jsonl", '{"text": "x", "Timestamp": 1}', {"needs_times": True}, "found 'Timestamp'"),
        ("a.csv", "text,created_at\nx,1", {"needs_times": True}, "found 'created_at'"),
        ("a.txt", "x", {"needs_times": True}, "no time"),
        ("a.txt", "x", {"fields": Fields("k", "t")}, "Not using --id-field, --text-field"),
        ("a.txt", "x", {"date_order": "dmy"}, "Not using --date-order"),
        ("a.csv", "text\nx", {"envelope": "connect"}, "Not using --envelope"),
        ("a.jsonl", '{"text": "x < y, </3"}', {}, None),
        ("a.jsonl", '{"text": "x"}', {"needs_times": True, "fields": Fields(time="")}, None),
        ("a.jsonl", '{"text": "x", "timestamp": "2026-03-01"}', {"needs_times": True}, None),
        ("a.html", PAGE, {}, None),
    ],
)
def test_what_is_probably_not_meant_is_said_once(name, content, options, warning, caplog):
    assert len(read(save(name, content), save(f"other/{name}", content), **options).documents) == 2
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


def test_field_options_with_bare_values_are_said_to_do_nothing(caplog):
    Decoder(Fields(text="body"), value_format="text").decode(PAGE.encode(), position="")
    assert "Not using --text-field: --value-format text has no fields" in caplog.text
    assert "set --value-format html" in caplog.text


def test_a_table_without_a_text_column_names_those_it_has():
    path = save("a.csv", "id,kind,content\n1,text,one story\n2,text,another\n")
    with pytest.raises(StreamDedupError, match="no 'text' column; found 'id', 'kind', 'content'"):
        read(path)


def test_send_publishes_a_query_as_a_query():
    table = save("a.csv", "key,op,body\n1,,a\n2,Query,b\n")
    events = sent(table, Fields(id="key", text="body"))
    assert [(event.get("op"), event["text"]) for event in events] == [(None, "a"), ("query", "b")]
    assert sent(lines({"op": "query", "text": "a"}), Fields()) == [{"op": "query", "text": "a"}]

"""Folders, ids, Parquet and the messages that `send` publishes."""

import gzip
import io
import json
import os
from pathlib import Path

import pytest

from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.events import Fields
from stream_dedup.formats.files.reader import FileReader
from stream_dedup.formats.values.decoder import Decoder
from stream_dedup.records import Document
from tests.formats.reading import in_tmp_path, published, read, save  # noqa: F401

PAGE = "<!doctype html><html><body><p>Hello there</p></body></html>"


def warc(url, status, body):
    block = f"HTTP/1.1 {status} X\r\nContent-Type: text/html\r\n\r\n{body}"
    return (
        f"WARC/1.0\r\nWARC-Type: response\r\nWARC-Target-URI: {url}\r\n"
        f"WARC-Date: 2026-03-01T00:00:00Z\r\nContent-Length: {len(block)}\r\n\r\n{block}\r\n\r\n"
    ).encode()


def parquet(columns, **options):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    out = io.BytesIO()
    pq.write_table(pa.table(columns), out, **options)
    return out.getvalue()


def test_a_folder_is_read_by_name_and_what_is_no_document_is_counted():
    save("in/b/2.txt", "id, text, and more")
    save("in/a.md", "[a link](b) first")
    save("in/c.jsonl.gz", gzip.compress(b'{"text": "third"}'))
    save("in/d.csv", "x,y\n1,2\n")
    save("in/.git/config", "hidden")
    save("in/logo.png", b"\x89PNG\r\n\x1a\n\0\0")
    save("in/_SUCCESS", "")
    os.mkfifo("in/pipe")
    os.symlink(".", "in/loop")
    os.symlink("nowhere", "in/z.txt")
    found = read("in/")
    assert [id for id, _ in found.pairs] == ["in/a.md", "in/b/2.txt", "in/c.jsonl.gz:1"]
    assert [reject.location for reject in found.rejects] == ["in/d.csv", "in/z.txt"]
    assert sum(found.skipped.values()) == 5


def test_a_file_name_that_is_not_utf8_gives_a_usable_id():
    save(os.fsdecode(b"in/caf\xe9.txt"), "a")
    assert read("in").pairs == [("in/caf\\xe9.txt", "a")]


def test_a_saved_site_gives_urls():
    save("crawl/www.one.example/about", PAGE)
    save("crawl/www.one.example/app.js", "var a")
    assert read("crawl").documents == [
        Document("https://one.example/about", "Hello there", "https://www.one.example/about")
    ]


def test_a_warc_gives_pages_and_counts_the_rest():
    records = [warc("http://one.example/", 200, PAGE), warc("http://one.example/x", 404, PAGE)]
    content = b"".join(map(gzip.compress, records * 2))
    found = read(save("a.warc.gz", content[:-30]))
    assert found.pairs[0][1] == "Hello there"
    assert found.locations == ["a.warc.gz, record 1", "a.warc.gz, record 3"]
    assert (found.skipped, len(found.rejects)) == ({"error pages": 1}, 1)


def test_a_named_file_that_is_not_ours_says_what_to_do():
    with pytest.raises(StreamDedupError, match=r"a\.xlsx: .*save it as CSV"):
        read(save("a.xlsx", b"PK\3\4" + bytes(40)))


def test_ids_by_position_never_collide():
    for name in ("a/x.jsonl", "b/x.jsonl"):
        save(name, '\n{"text": "a"}\n')
    ids = [id for id, _ in read("a/x.jsonl", "b", "a/x.jsonl").pairs]
    assert ids == ["a/x.jsonl:2", "b/x.jsonl:2", "a/x.jsonl+:2"]
    assert read("b", events_before=3).pairs == [("b/x.jsonl@3:2", "a")]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_parquet(pack):
    pa = pytest.importorskip("pyarrow")
    columns = {
        "ID": [1, 2, None],
        "Text": pa.array(["a", None, "c"]).dictionary_encode(),
        "timestamp": pa.array([1772323200_000000001] * 3, pa.timestamp("ns", "Europe/Paris")),
    }
    found = read(save("a.parquet", pack(parquet(columns, row_group_size=2))))
    assert found.documents == [
        Document("1", "a", timestamp=1772323200),
        Document("a.parquet:3", "c", timestamp=1772323200),
    ]
    assert [reject[:2] for reject in found.rejects] == [
        ("a.parquet, row 2", "'text' is null, not a string")
    ]


def test_parquet_with_nested_fields_tokens_and_an_impossible_time():
    pa = pytest.importorskip("pyarrow")
    times = pa.array([0, 2**62], pa.timestamp("us"))
    save(
        "a.parquet",
        parquet({"m": [{"key": "a"}, {"key": "b"}], "tokens": [[1], [2]], "timestamp": times}),
    )
    found = read("a.parquet", fields=Fields(id="m.key"))
    assert found.documents == [Document("a", tokens=["1"], timestamp=0)]
    assert found.rejects[0].location == "a.parquet, row 2"


def test_damaged_parquet_says_so():
    content = parquet({"text": ["a", "b"]}, row_group_size=1)
    with pytest.raises(StreamDedupError, match="truncated"):
        read(save("a.parquet", content[:-20]))
    found = read(save("b.parquet", content[:4] + b"\x15" + b"\xff" * 12 + content[17:]))
    assert (found.texts, found.rejects[0].location) == (["b"], "b.parquet, rows 1 to 1")


@pytest.mark.parametrize("fields", [Fields(), Fields("key", "body", time="when")])
def test_messages_decode_to_the_documents_that_scan_reads(fields):
    id, text, time = fields.id, fields.text, fields.time
    rows = [
        {id: 5, text: "café", time: "2026-03-01T09:30:00.123456Z", "lang": "fr"},
        {text: "no id", time: "9000-01-01", "odd": "\ud800"},
        {text: "a page", "url": "http://WWW.one.example/#a"},
        {id: 5, "op": "append", text: "x", "seq": 1, "more": True},
        {id: 5, "op": "delete"},
    ]
    save("in/a.jsonl", "\r\n".join(map(json.dumps, rows)))
    save("in/b.json", json.dumps(rows, indent=1))
    save("in/c.csv", f"{id.upper()};{text};{time}\n1;é;1 Mar 2026\n;b;\n".encode("cp1252"))
    save("in/d.txt", "plain")
    save("in/e.warc", warc("http://one.example/p", 200, PAGE))
    save("in/f.html", PAGE)
    messages = published(FileReader(Decoder(fields)), "in")
    expected = read("in", fields=fields).documents
    assert len(expected) == 15

    def consume(decoder, messages):
        return [decoder.decode(value, key=key, position="") for key, value, _ in messages]

    assert consume(Decoder(), messages) == expected
    assert consume(Decoder(fields), messages[:12]) == expected[:12]
    assert json.loads(messages[0][1])["lang"] == "fr"
    if fields == Fields():
        assert messages[0][1] == Path("in/a.jsonl").read_bytes().splitlines()[0]

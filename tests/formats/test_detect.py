"""A format is found or refused by name, and --format and --encoding are obeyed or answered."""

import gzip
import json
import mailbox
from email.message import EmailMessage
from pathlib import Path

import pytest

from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.files.compression import zstd_module
from tests.formats.reading import in_tmp_path, read, save  # noqa: F401

ONE, TWO, THREE = (json.dumps({"text": text}) for text in ("one }{", "two", "three"))
XML = '<?xml version="1.0"?>\n<?xml-stylesheet href="a.xsl"?>\n<!-- <html> -->\n'
MAIL = "Return-Path: <a@one.example>\nReceived: from x\n\tby y\nSubject: Hi\n\nHello\n"
MHTML = (
    'From: <Saved>\r\nMIME-Version: 1.0\r\nContent-Type: multipart/related;\r\n\tboundary="B"\r\n'
)
FOREIGN = [
    ("Inbox", "From - Sun Mar  1 09:30:00 2026\n" + MAIL, "mbox mailbox.*JSON Lines"),
    ("1772323200.M1.host:2,S", MAIL, "mail message"),
    ("7.emlx", "93   \n" + MAIL, "mail message"),
    ("note.eml", "Subject: Hi\n\nHello", "mail message"),
    ("51060", "From: a@one.example (Ann)\nSubject: Re: x\nLines: 1\n\nHi\n", "mail message"),
    ("page.doc", MHTML, "MHTML.*save the page as HTML"),
    ("index.html", XML + '<rss version="2.0"><channel/></rss>', "RSS or Atom.*JSON Lines"),
    ("feed.txt", '<a:feed xmlns:a="http://www.w3.org/2005/Atom"/>'.encode("utf-16"), "Atom"),
    ("a.rdf", '<rdf:RDF xmlns="http://purl.org/rss/1.0/"></rdf:RDF>', "RSS"),
    ("sitemap.xml", "\ufeff" + XML + "<urlset></urlset>", "sitemap.*crawl"),
    ("a.xls", XML + '<Workbook xmlns="urn:x"/>', "Office.*CSV"),
    ("a.txt", "{\\rtf1\\ansi Hello}", "RTF.*plain text"),
    ("a.arc.gz", gzip.compress(b"filedesc://a.arc 0.0.0.0 2026 text/plain 0\n"), "ARC.*WARC"),
    ("a.csv", b"PK\3\4" + bytes(40), "ZIP.*CSV"),
    ("a.pdf", "%PDF-1.7\n1 0 obj\n", "PDF.*pdftotext"),
    ("a.db", b"SQLite format 3\0" + bytes(40), "database.*CSV"),
    ("a.ics", "BEGIN:VCALENDAR\r\nEND:VCALENDAR\r\n", "iCalendar"),
]


@pytest.mark.parametrize(("name", "content", "said"), FOREIGN, ids=[row[0] for row in FOREIGN])
def test_a_format_that_is_not_read_is_named_alone_and_in_a_folder(name, content, said, caplog):
    with pytest.raises(StreamDedupError, match=f"{name}: this is .*{said}") as refusal:
        read(save(f"in/{name}", content))
    save("in/z.txt", "a document")
    found = read("in")
    assert (found.texts, sum(found.skipped.values())) == (["a document"], 1)
    assert str(refusal.value).partition(": ")[2] in caplog.text


def test_what_pythons_own_modules_write_is_named():
    message = EmailMessage()
    message["Subject"] = "Hi"
    message.set_content("Hello")
    for kind, name in [(mailbox.mbox, "box"), (mailbox.MMDF, "mmdf"), (mailbox.Maildir, "dir")]:
        Path("in").mkdir(exist_ok=True)
        box = kind(f"in/{name}")
        box.add(message)
        box.close()
    found = read("in")
    assert (found.documents, found.skipped) == ([], {"mailboxes": 2, "mail messages": 1})


@pytest.mark.parametrize("file_format", ["auto", "parquet", "text"])
def test_a_pointer_is_an_error_even_in_a_folder(file_format):
    save("in/a.parquet", "version https://git-lfs.github.com/spec/v1\noid sha256:ab\nsize 1\n")
    found = read("in", file_format=file_format)
    assert (found.documents, ["git lfs pull" in r.reason for r in found.rejects]) == ([], [True])


def test_a_large_folder_of_mail_gives_few_warnings_and_a_full_count(caplog):
    for number in range(50):
        save(f"in/{number}", MAIL)
    assert read("in").skipped == {"mail messages": 50}
    assert len(caplog.records) == 6 and "Further files" in caplog.records[-1].message


def test_mail_is_text_on_request_only():
    assert read(save("a.eml", MAIL), file_format="text").texts == [MAIL]
    with pytest.raises(StreamDedupError, match="mail message"):
        read("a.eml", file_format="html")


@pytest.mark.parametrize(
    "text",
    [
        "From: Ann\nTo: Bob\nSubject: lunch\n\nAt one?",
        "From here on\nnothing changes.",
        "Date: Monday\nPlace: the harbour\n",
        "# Fields\n\n| id | text |\n|---|---|\n| 1 | a |\n",
        "It has an id, text, url\nand more besides.\nThat is all.\n",
        "GIF89a is a format",
    ],
)
def test_prose_that_resembles_a_format_is_text(text, caplog):
    assert read(save("in/a.txt", text)).texts == read("in").texts == [text]
    assert not caplog.text


@pytest.mark.parametrize("name", ["a.txt", "part-00000", "0.part"])
@pytest.mark.parametrize(
    "content",
    [
        "id\ttext\n1\tone\n2\ttwo\n",
        "text,label\none,x\ntwo,y\n",
        "Export\n\nid;text\n1;one\n2;two\n",
        '{"text": "one"}\n{"text": "two"}\n',
    ],
)
def test_a_table_under_another_name_is_read_alone_and_in_a_folder(name, content):
    assert read(save(f"in/{name}", content)).texts == read("in").texts == ["one", "two"]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("".join(f"{n}\t{'word ' * 30}\n" for n in range(5)), "looks like a table"),
        ("key,body\n1,a\n2,b\n3,c\n", "looks like a table"),
        (XML + "<posts><row/></posts>", "this is XML"),
    ],
)
def test_records_that_are_read_as_one_text_are_said(content, said, caplog):
    save("in/a.dat", content)
    assert read("in").texts == [content]
    assert said in caplog.text


@pytest.mark.parametrize(
    "content",
    [
        ONE + TWO + THREE,
        f"{ONE} {TWO}\n{THREE}\n",
        f"{ONE}\n{TWO}{THREE}\n",
        f"{ONE}\n{TWO}\ufeff{THREE}\n",
        f"{ONE},\n{TWO},\n{THREE}\n",
        f"\x1e{ONE}\n\x1e{TWO}\n\x1e{THREE}\n",
        f"[{ONE}][{TWO},{THREE}]",
        f'{ONE}\n{{\n  "text": "two"\n}}\n{THREE}',
    ],
)
def test_objects_are_found_however_they_are_joined(content):
    found = read(save("a.json", content))
    assert (found.texts, found.rejects) == (["one }{", "two", "three"], [])
    assert len({id for id, _ in found.pairs}) == 3


def test_objects_that_share_a_line_have_a_place_each():
    found = read(save("a.jsonl", f'{ONE}\n{TWO}{{"text": 5}}{THREE}\n{TWO}{{"cut\n'))
    assert found.locations == ["a.jsonl:1", "a.jsonl:2.1", "a.jsonl:2.3"]
    assert [reject.location for reject in found.rejects] == ["a.jsonl:2.2", "a.jsonl:3"]


def test_zstd_with_a_long_window():
    # Written by hand, because a compressor would fill the 2 GiB: a frame with one raw block.
    line = ONE.encode()
    frame = (
        b"\x28\xb5\x2f\xfd\0" + bytes([31 - 10 << 3]) + (len(line) << 3 | 1).to_bytes(3, "little")
    )
    with pytest.raises(zstd_module().ZstdError, match="too much memory"):
        zstd_module().decompress(frame + line)
    assert read(save("a.zst", frame + line)).texts == ["one }{"]


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        (ONE.encode("utf-8-sig"), {"encoding": "cp1252"}, "--encoding cp1252 is not used"),
        (ONE.encode("utf-16"), {"encoding": "utf-8"}, "byte-order mark says utf-16"),
        ("WARC/1.0\r\nContent-Length: 0\r\n\r\n", {"encoding": "cp1252"}, "--encoding is not used"),
        ("id,text\n1,a\n", {"file_format": "tsv"}, "--format says tsv, but ','"),
        (ONE, {"columns": "id,text"}, "--columns is not used, because the format is jsonl"),
    ],
)
def test_an_option_that_cannot_apply_is_answered(content, options, said, caplog):
    assert read(save("a", content), **options).rejects == []
    assert said in caplog.text


def test_an_encoding_that_agrees_with_the_mark_gets_no_warning(caplog):
    assert read(save("a", b"\xfe\xff" + TWO.encode("utf-16-be")), encoding="utf-16").texts == [
        "two"
    ]
    assert not caplog.text


def test_parquet_under_another_format_is_named():
    with pytest.raises(StreamDedupError, match="this is Parquet, but --format says csv"):
        read(save("a.csv", b"PAR1\x15" + bytes(20)), file_format="csv")

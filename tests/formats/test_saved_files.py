"""The same records, saved in every way, are the same documents."""

import bz2
import codecs
import csv
import gzip
import io
import json
import lzma

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_dedup.errors import SettingsError, StreamDedupError
from stream_dedup.formats.events import Fields
from stream_dedup.formats.files import streams
from stream_dedup.formats.files.compression import zstd_module
from stream_dedup.records import Document
from tests.formats.reading import in_tmp_path, read, save  # noqa: F401

ROWS = [
    {"id": 1, "text": 'The café’s owner said "no"; twice, then\tleft', "timestamp": 1772323200},
    {"id": 2, "text": "Straße {and} [brackets] \\", "timestamp": 1772323201},
]
DOCUMENTS = [Document(str(r["id"]), r["text"], timestamp=r["timestamp"]) for r in ROWS]


def table(rows, delimiter=","):
    out = io.StringIO()
    writer = csv.DictWriter(out, list(rows[0]), delimiter=delimiter, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return out.getvalue()


def json_lines(rows):
    return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)


FILES = {
    "a.jsonl": json_lines(ROWS),
    "lines.json": json_lines(ROWS),
    "lines.txt": json_lines(ROWS),
    "array.json": json.dumps(ROWS, ensure_ascii=False),
    "array.jsonl": json.dumps(ROWS, ensure_ascii=False, indent=2),
    "jq.json": "\n".join(json.dumps(row, ensure_ascii=False, indent=2) for row in ROWS),
    "a.csv": table(ROWS),
    "semicolons.CSV": "sep=;\n" + table(ROWS, ";"),
    "title.csv": "Export, March\n\nText\n" + table(ROWS).replace("id,text", " ID , Text") + ",,\n",
    "a.tsv": table(ROWS, "\t"),
    "excel.txt": table(ROWS, "\t"),
}
WAYS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "ctrl-z": lambda text: (text + "\x1a").encode(),
    "no final newline": lambda text: text.rstrip("\n").encode(),
    "gzip": lambda text: gzip.compress(text[:9].encode()) + gzip.compress(text[9:].encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode("utf-16")) + bytes(4),
    "zstd": lambda text: zstd_module().compress(text.encode()),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_reads_the_same_however_it_is_saved(name):
    for way, saved in WAYS.items():
        found = read(save(name, saved(FILES[name])))
        assert (found.documents, found.rejects) == (DOCUMENTS, []), way


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "El niño comió por £5"),
        ("cp1252", "naïve résumé über Ångström"),
        ("cp1250", "Zażółć gęślą jaźń, proszę państwa"),
        ("cp1251", "Съешь же ещё этих мягких французских булок"),
        ("koi8-r", "Съешь же ещё этих мягких французских булок"),
        ("cp1253", "Σήμερα ο καιρός είναι καλός"),
        ("gbk", "今天天气很好，我们去公园散步吧"),
        ("gbk", "北京大学"),
        pytest.param("gbk", "码头仓库" * 80, id="gbk-repeated"),
        pytest.param("gbk", "戴好歹靶" * 25 + " Zürich", id="gbk-accent"),
        ("cp874", "วันนี้อากาศดีมาก เราไปเดินเล่นที่สวนสาธารณะกันเถอะ"),
        ("big5", "今天天氣很好，我們去公園散步吧"),
        ("cp932", "今日は天気がいいので表を散歩しましょう"),
        ("cp949", "오늘은 날씨가 좋아서 공원을 산책합시다"),
        ("cp949", "기차역 도착"),
    ],
)
def test_a_code_page_is_guessed_aloud(encoding, text, caplog):
    rows = [{"id": "a", "text": text}]
    for name, content in [("a.jsonl", json_lines(rows)), ("a.csv", table(rows)), ("a.txt", text)]:
        assert read(save(name, content.encode(encoding))).texts == [text]
        assert f"{name}: this is not UTF-8" in caplog.text


@pytest.mark.parametrize("encoding", ["mac_roman", "cp850", "cp037", "utf-16-be"])
def test_a_named_encoding_is_obeyed(encoding, caplog):
    assert read(save("a.csv", "id,text\n1,très\n".encode(encoding)), encoding=encoding).texts == [
        "très"
    ]
    assert not caplog.text


@pytest.mark.parametrize("encoding", ["klingon", "base64"])
def test_an_unknown_encoding_is_wrong_usage(encoding):
    with pytest.raises(SettingsError, match=encoding):
        read(encoding=encoding)


@pytest.mark.parametrize("name", ["a.jsonl", "array.json", "a.csv"])
def test_a_stray_byte_in_utf8_spoils_only_its_record(name):
    found = read(save(name, FILES[name].encode().replace(b"Stra", b"\xe9")))
    assert found.documents == DOCUMENTS[:1]
    assert ["--encoding" in reject.reason for reject in found.rejects] == [True]


def test_a_lone_surrogate_in_utf16_spoils_only_its_record():
    found = read(
        save("a.txt", "one\nt\ud800o\nsix".encode("utf-16", "surrogatepass")), file_format="lines"
    )
    assert (found.texts, found.rejects[0].location) == (["one", "six"], "a.txt:2")


def test_cells_become_typed_fields():
    content = 'Id,Op,More,Seq,Post Body,Tokens\n7.0,Append,TRUE,2,"a\r\nb",\n007,delete,,,,\n'
    assert read(save("a.csv", content), fields=Fields(text="post_body")).documents == [
        Document("7", "a\r\nb", op="append", more=True, seq=2),
        Document("007", op="delete"),
    ]
    assert read(save("b.csv", 'tokens\n"[1,""x""]"\n')).documents[0].tokens == ["1", "x"]
    assert read(save("c.csv", "text,tokens\na,['a']\n")).texts == ["a"]


def test_a_bad_row_is_located_and_spoils_no_other():
    rows = ["id,text", '1,"two\nlines"', "2,bare, comma", '3,"never closed', "4,fine", "id,text"]
    found = read(save("a.csv", "\n".join([*rows, "1.23457E+17,rounded", "5", "6,last"])))
    assert found.pairs == [("1", "two\nlines"), ("4", "fine"), ("6", "last")]
    assert [(reject.location, reject.raw) for reject in found.rejects] == [
        ("a.csv:4", b"2,bare, comma\n"),
        ("a.csv:5", b'3,"never closed\n'),
        ("a.csv:8", b"1.23457E+17,rounded\n"),
        ("a.csv:9", b"5\n"),
    ]


def test_stray_quotes_with_one_reading():
    tsv = 'id\ttext\n1\t"Hi" she said\n2\t"open\n3\t5" disk\t\n'
    assert read(save("a.tsv", tsv.replace('5" disk\t', "plain"))).texts == [
        '"Hi" she said',
        '"open',
        "plain",
    ]
    assert read(save("a.csv", 'id,text\n1,"a \\"b\\", c"\n2,5" disk\n')).texts == [
        'a "b", c',
        '5" disk',
    ]
    assert read(save("b.csv", "text\nbare, comma\n")).texts == ["bare, comma"]


@pytest.mark.parametrize(
    ("content", "fields", "message"),
    [
        (
            "Export\nkey;body\n1;a\n",
            Fields(),
            r"a\.csv: no 'text' column; found 'key', 'body'.*--text-field",
        ),
        ("id,text\n1,a\n", Fields(id="key"), "no 'key' column.*--id-field"),
        ("id,Text,TEXT\n1,a,b\n", Fields(), "columns 2 and 3"),
    ],
)
def test_a_table_without_its_columns_fails_with_the_remedy(content, fields, message):
    with pytest.raises(StreamDedupError, match=message):
        read(save("a.csv", content), fields=fields)


def test_a_bad_item_of_an_array_spoils_no_other():
    found = read(save("a.json", '[{"text": "a"}, 5, "s]", {"text": oops},\n[1], {"text": "b"},]'))
    assert found.pairs == [("a.json:1", "a"), ("a.json:6", "b")]
    assert found.locations == ["a.json:1, record 1", "a.json:2, record 6"]
    assert [reject.raw for reject in found.rejects] == [b"5", b'"s]"', b'{"text": oops}', b"[1]"]


@pytest.mark.parametrize("first", ['{"text": "cut', "[1, 2]", '[{"a": 1}]', "{", "garbage"])
def test_a_bad_first_line_does_not_change_the_format(first):
    found = read(save("a.jsonl", first + "\n" + FILES["a.jsonl"]))
    assert (found.documents, [r.location for r in found.rejects]) == (DOCUMENTS, ["a.jsonl:1"])


@given(
    st.lists(st.text('aé"\\,;[]{}\n \t', max_size=8), min_size=1, max_size=5), st.integers(16, 40)
)
def test_where_blocks_end_changes_nothing(texts, block_bytes):
    rows = [{"id": str(number), "text": text} for number, text in enumerate(texts)]
    files = {
        "a.jsonl": json_lines(rows),
        "a.json": json.dumps(rows, indent=1),
        "a.csv": table(rows),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "BLOCK_BYTES", block_bytes)
        for name, content in files.items():
            found = read(save(name, gzip.compress(content.encode())))
            assert [text.lstrip(" ") for text in found.texts] == [t.lstrip(" ") for t in texts]

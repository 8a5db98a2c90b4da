# ruff: noqa: F811
"""The unique output has one encoding, and the format that its name says."""

import gzip
import json
import os
from pathlib import Path

import pytest

from tests.cli.scanning import event, scan  # noqa: F401
from tests.formats.reading import in_tmp_path, save  # noqa: F401

HEADER = "id,text\n"
FRENCH, GERMAN, POLISH = "1,le café du port\n", "2,Zürich wählt\n", "3,Łódź żyje\n"


def table(name, row, encoding):
    return save(name, (HEADER + row).encode(encoding))


@pytest.mark.parametrize(
    ("source", "name", "remedy"),
    [
        ("a.csv", "u.parquet", ".csv or .jsonl"),
        ("a.csv", "u.tsv.gz", ".csv or .jsonl"),
        ("a.csv", "u.xlsx", ".csv or .jsonl"),
        ("a.jsonl", "u.csv", "with .jsonl"),
        ("a.jsonl", "u.arrow", "with .jsonl"),
        ("a.html", "u.html", "with .jsonl"),
    ],
)
def test_a_name_of_another_format_is_refused(scan, source, name, remedy):
    table("a.csv", FRENCH, "utf-8")
    save("a.jsonl", event(1, "a"))
    save("a.html", "<html><p>a")
    done = scan(source, "--unique", name)
    assert (done.status, remedy in done.stderr) == (2, True)
    assert sorted(os.listdir()) == ["a.csv", "a.html", "a.jsonl"]


def test_json_takes_any_input(scan):
    scan(table("a.csv", FRENCH, "cp1252"), "--unique", "u.jsonl")
    assert json.loads(Path("u.jsonl").read_bytes()) == {"id": "1", "text": "le café du port"}
    scan(save("a.jsonl", event(1, "a") + event(2, "b")), "--unique", "u.json")
    assert [record["id"] for record in json.loads(Path("u.json").read_bytes())] == [1, 2]
    scan("u.json", "--unique", "u.jsonl")
    assert Path("u.jsonl").read_bytes() == Path("a.jsonl").read_bytes()


@pytest.mark.parametrize(
    ("first", "second", "row", "written"),
    [
        ("cp1252", "cp1252", GERMAN, "cp1252"),
        ("cp1252", "utf-8", POLISH, "utf-8"),
        ("cp1252", "utf-16", POLISH, "utf-8"),
        ("utf-8", "cp1252", GERMAN, "utf-8"),
        ("utf-8-sig", "cp1252", GERMAN, "utf-8-sig"),
        ("utf-16", "cp1252", GERMAN, "utf-16"),
        ("utf-16", "utf-8", POLISH, "utf-16"),
    ],
)
def test_inputs_in_two_encodings_give_one(scan, first, second, row, written):
    inputs = table("a.csv", FRENCH, first), table("b.csv", row, second)
    assert scan(*inputs, "--unique", "u.csv.gz").status == 0
    expected = (HEADER + FRENCH + row).encode(written)
    assert gzip.decompress(Path("u.csv.gz").read_bytes()) == expected


def test_an_output_that_is_being_read_keeps_its_encoding_or_fails(scan):
    command = (table("a.csv", FRENCH, "cp1252"), "-", "--unique", "u.csv")
    scan(*command, stdin=(HEADER + GERMAN).encode())
    assert Path("u.csv").read_text("cp1252") == HEADER + FRENCH + GERMAN
    done = scan(*command, stdin=(HEADER + POLISH).encode())
    assert (done.status, "lacks the 'Ł'" in done.stderr) == (1, True)


def test_a_row_of_a_change_stream_that_becomes_a_duplicate_is_deleted(scan):
    changes = [("c", 1, "one"), ("c", 2, "two"), ("u", 2, "one"), ("c", 3, "one"), ("c", 4, "four")]
    events = [{"op": op, "after": {"id": id, "text": text}} for op, id, text in changes]
    content = "".join(json.dumps(each) + "\n" for each in events).encode()
    scan("-", "--envelope", "debezium", "--unique", "u.jsonl", stdin=content)
    written = map(json.loads, Path("u.jsonl").read_text().splitlines())
    rows = [(each["op"], (each["after"] or each["before"])["id"]) for each in written]
    assert rows == [("c", 1), ("c", 2), ("d", 2), ("c", 4)]

# ruff: noqa: F811
"""`scan --against` and `scan --groups`."""

import csv
import json
from pathlib import Path

import pytest

from tests.cli.scanning import event, pairs, scan  # noqa: F401
from tests.formats.reading import in_tmp_path, save  # noqa: F401
from tests.support import prose

A, B, C, D = (prose(n, 60) for n in range(4))


def numbered(name, *texts):
    return save(name, b"".join(event(n, text) for n, text in enumerate(texts)))


def kept(name="kept.jsonl"):
    return [json.loads(line)["id"] for line in Path(name).read_text().splitlines()]


def rows(name="groups.csv", **dialect):
    with open(name, newline="", encoding="utf-8") as file:
        return [" ".join(row) for row in csv.reader(file, **dialect)]


def contents(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path(folder).iterdir()}


def test_records_are_compared_with_the_reference_alone_whatever_their_ids(scan):
    numbered("test.jsonl", A, A)
    numbered("valid.jsonl", B)
    numbered("train.jsonl", A, C, C, B, A)
    against = ("--against", "test.jsonl", "--against", "valid.jsonl")
    done = scan("train.jsonl", *against, "--unique", "kept.jsonl", "--groups", "groups.csv")
    assert (done.status, pairs(done.stdout)) == (0, [("0", "0"), ("3", "0"), ("4", "0")])
    assert len({json.loads(line)["alert_id"] for line in done.stdout.splitlines()}) == 3
    assert kept() == [1, 2]
    assert rows()[1:] == ["0 0 false", "1 1 true", "2 2 true", "3 0 false", "4 0 false"]
    assert "2 kept, 3 dropped, 0 rejected.\nThe reference has 3 documents." in done.stderr


def test_state_folders_and_files_make_one_reference_and_stay_as_they_are(scan):
    for folder, text in (("one", A), ("two", B)):
        scan(numbered(f"{folder}.jsonl", text), "--state", folder, "--passages")
    before = contents("one")
    numbered("new.jsonl", D, f"{prose(9, 400)} {A}", B, C)
    against = ("--against", "one", "--against", numbered("three.jsonl", C), "--against", "two")
    done = scan("new.jsonl", *against, "--passages", "--unique", "kept.jsonl")
    alerts = [(each["id"], each["type"]) for each in map(json.loads, done.stdout.splitlines())]
    assert alerts == [("1", "passage"), ("2", "duplicate"), ("3", "duplicate")]
    assert (kept(), contents("one")) == ([0], before)
    refused = scan("new.jsonl", *against)
    assert (
        refused.status == 1 and "one: the stored state was made with --passages" in refused.stderr
    )


def test_the_whole_reference_counts_and_what_cannot_be_compared_is_said(scan):
    save("old.jsonl", event("a", A, timestamp=1e9) + event("b", B, timestamp=2e9) + b"oops\n")
    new = event(1, A, timestamp=2e9) + event("b", None, op="delete") + event(2, B)
    new += event(3, C, more=True) + event(4, B, op="query")
    options = ("--window", "1h", "--max-docs", 1, "--unique", "kept.jsonl")
    done = scan("-", "--against", "old.jsonl", *options, stdin=new)
    found = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(each["id"], each["matches"][0]["id"]) for each in found] == [
        ("1", "a"),
        ("2", "b"),
        ("4", "b"),
    ]
    assert (done.status, kept()) == (3, ["b"])
    for said in ("Rejected old.jsonl:3", "Rejected stdin:4", "1 answer alert, 1 kept, 2 dropped"):
        assert said in done.stderr


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (("--against", "b.jsonl", "--state", "s"), 2, "takes no --state"),
        (("--against", "b.jsonl", "--mirrors"), 2, "follows no sites"),
        (("--against", "b.jsonl", "--unique", "b.jsonl"), 2, "would overwrite the input b.jsonl"),
        (("--against", "other.jsonl"), 1, "no document was found in other.jsonl"),
        (("--groups", "g.parquet"), 2, "end the name with .csv"),
        (("--groups", "x.csv", "--rejects", "x.csv"), 2, "need a file each"),
    ],
)
def test_refusals(scan, options, status, cause):
    numbered("b.jsonl", B)
    save("other.jsonl", b'{"question": "Why?"}\n')
    done = scan(numbered("a.jsonl", A), *options)
    assert (done.status, cause in done.stderr) == (status, True), done.stderr


def test_groups_have_a_row_for_each_document(scan):
    events = [
        *(event("a", A), event("b", B), event("a2", A + " x"), event("a3", A + " x")),
        *(event("b", None, op="delete"), event("q", A, op="query"), b"oops\n", event("a", A)),
        *(event("p", C[:99], more=True), event("p", C[99:], op="append")),
        *(event("r", D, op="append"), event("r", " x", op="append"), event("p2", C)),
    ]
    scan(save("a.jsonl", b"".join(events)), "--groups", "groups.csv", "--drop-resends")
    assert rows() == [
        *("id group kept", "a a true", "b b true", "a2 a false", "a3 a false"),
        *("p p true", "r r true", "p2 p false"),
    ]


def test_groups_go_on_from_a_state_and_are_whole_when_a_scan_is_run_again(scan):
    options = ("--state", "s", "--unique", "kept.jsonl", "--groups", "groups.tsv")
    scan(save("a.jsonl", event("a", A, tenant=1)), *options, "--scope-field", "tenant")
    save("b.jsonl", event("b", A, tenant=1) + event("b", A, tenant=2))
    for _ in range(2):
        scan("b.jsonl", *options, "--scope-field", "tenant")
        assert rows("groups.tsv", delimiter="\t") == [
            "id group kept scope",
            "b a false 1",
            "b b true 2",
        ]


def test_an_id_stays_text_in_a_spreadsheet_and_exact_in_json(scan):
    save("a.jsonl", event("=1+1", A) + event(-5, A) + event('x,"y"\nz', B))
    done = scan("a.jsonl", "--groups", "groups.csv")
    assert rows()[1:] == ["'=1+1 '=1+1 true", "-5 '=1+1 false", 'x,"y"\nz x,"y"\nz true']
    assert "has an apostrophe in '=1+1'" in done.stderr
    scan("a.jsonl", "--groups", "groups.jsonl")
    second = json.loads(Path("groups.jsonl").read_text().splitlines()[1])
    assert second == {"id": "-5", "group": "=1+1", "kept": False}

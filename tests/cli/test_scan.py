# ruff: noqa: F811
import base64
import gzip
import io
import json
import os
import pty
import signal
import time
from contextlib import suppress
from pathlib import Path

import pytest

from stream_dedup.formats.files.compression import zstd_module
from tests.cli.scanning import event, pairs, scan, scanning  # noqa: F401
from tests.formats.reading import in_tmp_path, save  # noqa: F401
from tests.support import prose

pytestmark = pytest.mark.slow

A, B = prose(1, 20), prose(2, 20)


def test_inputs_are_read_in_the_order_given(scan):
    save("a.jsonl.gz", gzip.compress(event("z", A)))
    save("notes/n.txt", A)
    done = scan("a.jsonl.gz", "-", "notes", stdin=event("b", B) + event("c", B))
    assert (done.status, pairs(done.stdout)) == (0, [("c", "b"), ("notes/n.txt", "z")])
    assert "Scanned 4 records" in done.stderr
    assert "2 duplicate alerts, 2 kept, 2 dropped, 0 rejected" in done.stderr


def test_rejects_are_located_kept_and_shown_as_text(scan):
    gap = event("a", "é", op="append", seq=9)
    lines = [event("a", A, seq=0), b"\xff\xfe\n", b'{"\\u001b[2J": 1}\n', gap, event("b", A)]
    save("a\x1b.jsonl", b"".join(lines))
    done = scan("a\x1b.jsonl", "--rejects", "bad", "--unique", "kept")
    assert (done.status, pairs(done.stdout)) == (3, [("b", "a")])
    rejects = [json.loads(line) for line in Path("bad").read_bytes().splitlines()]
    assert [reject["location"] for reject in rejects] == [f"a\x1b.jsonl:{n}" for n in (2, 3, 4)]
    assert base64.b64decode(rejects[0]["record_base64"]) == lines[1]
    assert rejects[2]["record"].encode() == gap
    assert Path("kept").read_bytes() == lines[0]
    assert ".jsonl:3: no 'text' field" in done.stderr
    assert "\x1b" not in done.stderr


@pytest.mark.parametrize(
    ("name", "encoding", "kept", "dropped", "end"),
    [
        (
            "a.jsonl",
            "utf-8-sig",
            f'{{ "id":1 , "text":"{A}"}}\r\n',
            f'{{"text":"{A}"}}\n',
            '{"op":"delete","id":1}',
        ),
        ("a.csv", "utf-16", f'Title\r\nID;Text\r\n1;"{A}\né"\r\n', f"2;{A} é\r\n", f"3;{B}\r\n"),
        ("a.tsv", "cp1252", f"id\ttext\n1\t{A} é\n", f"2\t{A} é\n", f"3\t{B}\n"),
        (
            "a.json",
            "utf-8",
            f'[\n{{ "text":\n"{A}"}},\n',
            f'{{"text":"{A}"}},\n',
            '{"text": "b"}\n]\n',
        ),
    ],
    ids=["jsonl", "csv", "tsv", "json"],
)
def test_the_unique_output_is_the_input_without_its_duplicates(
    scan, name, encoding, kept, dropped, end
):
    done = scan(save(name, (kept + dropped + end).encode(encoding)), "--unique", "u")
    assert done.status == 0
    assert Path("u").read_bytes() == (kept + end).encode(encoding)


def test_unique_joins_tables_under_one_header_and_compresses_by_name(scan):
    save("a.csv", f"id,text\n1,{A}")
    save("b.csv", f"id,text\n2,{A}\n3,{B}\n")
    scan("a.csv", "b.csv", "--unique", "u.csv.zst")
    assert (
        zstd_module().decompress(Path("u.csv.zst").read_bytes()).decode()
        == f"id,text\n1,{A}\n3,{B}\n"
    )
    done = scan("a.csv", save("c.csv", "text,id\nx,4\n"), "--unique", "u.csv")
    assert (done.status, "c.csv has another" in done.stderr) == (1, True)


def test_unique_parquet_keeps_every_column(scan):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    table, content = pa.table({"text": [A, A, B], "stars": [[1], [2], [3]]}), io.BytesIO()
    pq.write_table(table, content)
    scan("-", "--unique", "u.parquet", stdin=content.getvalue())
    assert pq.read_table("u.parquet").equals(table.take([0, 2]))


def test_unique_of_a_folder_is_json_lines_and_is_not_read_back(scan):
    save("in/a.txt", A)
    save("in/b.txt", A)
    assert scan("in", "--unique", "in/u.jsonl", "--state", "in/s").status == 0
    assert json.loads(Path("in/u.jsonl").read_text()) == {"id": "in/a.txt", "text": A}


@pytest.mark.parametrize(
    "arguments",
    [
        ["in/a.jsonl", "--unique", "link"],
        ["in", "--rejects", "in/a.jsonl"],
        ["in", "--unique", "x", "--rejects", "./x"],
        ["in", "--unique", "-"],
        ["in", "--threshold", "0"],
        ["missing.jsonl"],
    ],
)
def test_wrong_usage_touches_nothing(scan, arguments):
    os.link(save("in/a.jsonl", event("a", A)), "link")
    assert scan(*arguments).status == 2
    assert Path("in/a.jsonl").read_bytes() == event("a", A)


def test_unique_refuses_the_file_behind_stdin():
    with (
        open(save("a", event("a", A))) as stdin,
        scanning("-", "--unique", "a", stdin=stdin) as scan,
    ):
        assert scan.wait() == 2


def test_scans_that_share_state_do_not_share_ids_by_position(scan):
    outputs = [scan("-", "--format", "lines", "--state", "s", stdin=A.encode()) for _ in range(2)]
    assert [pairs(done.stdout) for done in outputs] == [[], [("stdin@1:1", "stdin:1")]]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_state_is_not_saved_when_the_output_fails(scan):
    done = scan("-", "--state", "s", "--unique", "/dev/full", stdin=event("a", A))
    assert (done.status, done.stderr.splitlines()[-1]) == (
        1,
        "Error: cannot write the output: No space left on device",
    )
    assert scan("-", "--state", "s", stdin=event("b", A)).stdout == b""


@pytest.mark.parametrize(
    ("sent", "stop"),
    [
        (event("a", A) + event("b", A), signal.SIGINT),
        (f"id,text\na,{A}\nb,{A}\n".encode(), signal.SIGTERM),
        (b"[" + event("a", A) + b"," + event("b", A).strip(), signal.SIGINT),
        (gzip.compress(event("a", A) + event("b", A), mtime=0), signal.SIGTERM),
    ],
    ids=["jsonl", "csv", "json", "gzip"],
)
def test_an_open_pipe_alerts_at_once_and_a_signal_saves_the_state(scan, sent, stop):
    with scanning("-", "--state", "s", "--unique", "u") as process:
        process.stdin.write(sent)
        assert pairs(process.stdout.readline()) == [("b", "a")]
        process.send_signal(stop)
        assert process.wait() == 128 + stop
        assert b"Scanned 2 records" in process.stderr.read()
    assert Path("u").read_text().count(A) == 1
    assert pairs(scan("-", "--state", "s", stdin=event("c", A)).stdout) == [("c", "a")]


def test_a_closed_pipe_ends_quietly(scan):
    scan("-", stdin=event(1, A) + event(2, A))  # any compiling is announced here
    twins = b"".join(event(n, prose(n // 2, 20)) for n in range(10_000))
    with scanning(save("a.jsonl", twins)) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(), process.stderr.read()) == (0, b"")


def test_a_terminal_shows_progress():
    screen, terminal = pty.openpty()
    with scanning("-", stderr=terminal) as scan:
        os.close(terminal)
        scan.stdin.write(event("a", A) + event("b", A))
        scan.stdout.readline()
        time.sleep(0.4)
        scan.stdin.write(event("c", B))
        scan.stdin.close()
        shown = b""
        with suppress(OSError):
            while piece := os.read(screen, 4096):
                shown += piece
    os.close(screen)
    assert b"3 records, 1 alert" in shown
    assert b"Scanned 3 records" in shown


def test_a_lone_text_file_points_to_lines(scan):
    assert "--format lines" in scan(save("a.txt", f"{A}\n{A}\n")).stderr


def test_control_characters_in_alerts_and_rejects_are_escapes(scan):
    id = "\x9b31m\u202e\x7f\u2066\U000e0041é"
    done = scan("-", "--rejects", "bad", stdin=event("a", A) + event(id, A) + f"{id}\n".encode())
    assert pairs(done.stdout) == [(id, "a")]
    assert json.loads(Path("bad").read_bytes())["record"] == f"{id}\n"
    shown = (done.stdout + done.stderr.encode() + Path("bad").read_bytes()).decode()
    assert "é" in shown
    assert shown.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("content", "count", "remedy"),
    [
        (event(0, A) + event(0, B) + event(1, A), "same id: 1.", ["--id-field=", "--url-field="]),
        (
            b"".join(
                event(None, t, url=f"https://a.example/#{n}") for n, t in enumerate([A, B, A])
            ),
            "same id: 2.",
            ["--id-field=", "--url-field="],
        ),
        (event(1, A) * 2, "of an earlier one: 1.", ["--drop-resends"]),
        (event(1, A, more=True) + event(2, A, more=True), "piece comes: 2.", ["--op-field="]),
    ],
    ids=["ids restart", "urls as ids", "a row twice", "a column named more"],
)
def test_the_summary_counts_what_hid_a_duplicate_and_its_remedy_works(scan, content, count, remedy):
    summary = scan("-", stdin=content).stderr.partition("Scanned")[2]
    assert count in summary
    assert " 0 dropped" in summary
    assert all(option.rstrip("=") in summary for option in remedy)
    summary = scan("-", *remedy, stdin=content).stderr
    assert " 1 dropped" in summary
    assert count not in summary
    assert ("Resends among the dropped records: 1." in summary) == ("--drop-resends" in remedy)


def test_the_summary_counts_crowded_buckets_of_this_scan_alone(scan):
    content = b"".join(event(n, f"{prose(0, 300)} {prose(n + 1, 3)}") for n in range(40))
    options = ("--threshold", "1", "--verify", "exact", "--state", "s")
    assert "raise --bucket-limit" in scan("-", *options, "--bucket-limit=2", stdin=content).stderr
    assert "--bucket-limit" not in scan("-", *options, stdin=event("a", A)).stderr

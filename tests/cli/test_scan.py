import base64
import gzip
import io
import json
import os
import pty
import signal
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from stream_dedup.formats.files.streams import zstd_module
from tests.formats.reading import in_tmp_path, save  # noqa: F401
from tests.support import COMMAND, command_env, prose, run_command

A, B = prose(1, 20), prose(2, 20)


def event(id, text, **others):
    return json.dumps({"id": id, "text": text, **others}).encode() + b"\n"


def pairs(output):
    return [(alert["id"], alert["duplicate_of"]) for alert in map(json.loads, output.splitlines())]


@contextmanager
def scanning(*arguments, **streams):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE) | streams
    env = command_env(TERM="xterm")
    with subprocess.Popen([*COMMAND, "scan", *arguments], env=env, bufsize=0, **pipes) as process:
        watchdog = threading.Timer(180, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def test_inputs_are_read_in_the_order_given():
    save("a.jsonl.gz", gzip.compress(event("z", A)))
    save("notes/n.txt", A)
    done = run_command("scan", "a.jsonl.gz", "-", "notes", stdin=event("b", B) + event("c", B))
    assert (done.returncode, pairs(done.stdout)) == (0, [("c", "b"), ("notes/n.txt", "z")])
    assert b"Scanned 4 records" in done.stderr
    assert b"2 duplicate alerts, 2 kept, 2 dropped, 0 rejected" in done.stderr


def test_rejects_are_located_kept_and_shown_as_text():
    gap = event("a", "é", op="append", seq=9)
    lines = [event("a", A, seq=0), b"\xff\xfe\n", b'{"\\u001b[2J": 1}\n', gap, event("b", A)]
    save("a\x1b.jsonl", b"".join(lines))
    done = run_command("scan", "a\x1b.jsonl", "--rejects", "bad", "--unique", "kept")
    assert (done.returncode, pairs(done.stdout)) == (3, [("b", "a")])
    rejects = [json.loads(line) for line in Path("bad").read_bytes().splitlines()]
    assert [reject["location"] for reject in rejects] == [f"a\x1b.jsonl:{n}" for n in (2, 3, 4)]
    assert base64.b64decode(rejects[0]["record_base64"]) == lines[1]
    assert rejects[2]["record"].encode() == gap
    assert Path("kept").read_bytes() == lines[0]
    assert b".jsonl:3: no 'text' field" in done.stderr
    assert b"\x1b" not in done.stderr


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
def test_the_unique_output_is_the_input_without_its_duplicates(name, encoding, kept, dropped, end):
    done = run_command("scan", save(name, (kept + dropped + end).encode(encoding)), "--unique", "u")
    assert done.returncode == 0
    assert Path("u").read_bytes() == (kept + end).encode(encoding)


def test_unique_joins_tables_under_one_header_and_compresses_by_name():
    save("a.csv", f"id,text\n1,{A}")
    save("b.csv", f"id,text\n2,{A}\n3,{B}\n")
    run_command("scan", "a.csv", "b.csv", "--unique", "u.csv.zst")
    assert (
        zstd_module().decompress(Path("u.csv.zst").read_bytes()).decode()
        == f"id,text\n1,{A}\n3,{B}\n"
    )
    done = run_command("scan", "a.csv", save("c.csv", "text,id\nx,4\n"), "--unique", "u.csv")
    assert (done.returncode, b"c.csv has another" in done.stderr) == (1, True)


def test_unique_parquet_keeps_every_column():
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    table, content = pa.table({"text": [A, A, B], "stars": [[1], [2], [3]]}), io.BytesIO()
    pq.write_table(table, content)
    run_command("scan", "-", "--unique", "u.parquet", stdin=content.getvalue())
    assert pq.read_table("u.parquet").equals(table.take([0, 2]))


def test_unique_of_a_folder_is_json_lines_and_is_not_read_back():
    save("in/a.txt", A)
    save("in/b.txt", A)
    assert run_command("scan", "in", "--unique", "in/u.jsonl", "--state", "in/s").returncode == 0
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
def test_wrong_usage_touches_nothing(arguments):
    os.link(save("in/a.jsonl", event("a", A)), "link")
    assert run_command("scan", *arguments).returncode == 2
    assert Path("in/a.jsonl").read_bytes() == event("a", A)


def test_unique_refuses_the_file_behind_stdin():
    with (
        open(save("a", event("a", A))) as stdin,
        scanning("-", "--unique", "a", stdin=stdin) as scan,
    ):
        assert scan.wait() == 2


def test_scans_that_share_state_do_not_share_ids_by_position():
    outputs = [
        run_command("scan", "-", "--format", "lines", "--state", "s", stdin=A.encode())
        for _ in range(2)
    ]
    assert [pairs(done.stdout) for done in outputs] == [[], [("stdin@1:1", "stdin:1")]]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_state_is_not_saved_when_the_output_fails():
    done = run_command("scan", "-", "--state", "s", "--unique", "/dev/full", stdin=event("a", A))
    assert (done.returncode, done.stderr.splitlines()[-1]) == (
        1,
        b"Error: cannot write the output: No space left on device",
    )
    assert run_command("scan", "-", "--state", "s", stdin=event("b", A)).stdout == b""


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
def test_an_open_pipe_alerts_at_once_and_a_signal_saves_the_state(sent, stop):
    with scanning("-", "--state", "s", "--unique", "u") as scan:
        scan.stdin.write(sent)
        assert pairs(scan.stdout.readline()) == [("b", "a")]
        scan.send_signal(stop)
        assert scan.wait() == 128 + stop
        assert b"Scanned 2 records" in scan.stderr.read()
    assert Path("u").read_text().count(A) == 1
    assert pairs(run_command("scan", "-", "--state", "s", stdin=event("c", A)).stdout) == [
        ("c", "a")
    ]


def test_a_closed_pipe_ends_quietly():
    run_command("scan", "-", stdin=event(1, A) + event(2, A))  # any compiling is announced here
    with scanning(save("a.jsonl", b"".join(event(n, A) for n in range(5_000)))) as scan:
        scan.stdout.readline()
        scan.stdout.close()
        assert (scan.wait(), scan.stderr.read()) == (0, b"")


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


def test_a_lone_text_file_points_to_lines():
    assert b"--format lines" in run_command("scan", save("a.txt", f"{A}\n{A}\n")).stderr

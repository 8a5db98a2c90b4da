# ruff: noqa: F811
"""A scan that fails, is stopped, is killed or is run again costs no output and no record."""

import gzip
import json
import os
import pty
import random
import shutil
import signal
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from stream_dedup.cli import scan_history, scan_state
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.slices import slices_of
from stream_dedup.engine.snapshot import StateDirectory
from stream_dedup.errors import StateError
from stream_dedup.formats.files import pipes, streams
from tests.cli.scanning import event, pairs, scan, scanning  # noqa: F401
from tests.formats.reading import in_tmp_path, save  # noqa: F401
from tests.support import prose

KEEP = ("--state", "s", "--unique", "u.jsonl")
OLD = b'{"text": "an older output"}\n'


def lines(*seeds):
    """Records with no id. Equal seeds are duplicates."""
    return b"".join(json.dumps({"text": prose(seed, 20)}).encode() + b"\n" for seed in seeds)


def read(name="u.jsonl"):
    return Path(name).read_bytes()


def visible():
    return sorted(set(os.listdir()) - {"s"})


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    for module in (streams, pipes):
        monkeypatch.setattr(module, "BLOCK_BYTES", 400)


@contextmanager
def breaking(batch, how=signal.SIGINT):
    """Sends a signal, or raises an error, as the engine takes its nth batch."""
    add_batch, count = Engine.add_batch, iter(range(1, 1 << 30))

    def broken(engine, events):
        if slices_of(events).length and next(count) == batch:
            if isinstance(how, Exception):
                raise how
            signal.raise_signal(how)
        return add_batch(engine, events)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Engine, "add_batch", broken)
        yield


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["a.jsonl", "-"])
@pytest.mark.parametrize("seed", range(4))
def test_after_any_breaks_the_same_command_gives_an_unbroken_run(scan, monkeypatch, source, seed):
    monkeypatch.setattr(scan_state, "SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(scan_state, "_WORK_PER_SAVE", 0)
    rng = random.Random(seed)
    content = b"".join(
        rng.choice([lines(n), event(rng.randrange(9), prose(n, 20)), lines(n), b"bad\n"])
        for n in rng.choices(range(25), k=50)
    )
    scan(save("first.jsonl", lines(1, 2, 3)), "--state", "s")
    shutil.copytree("s", "unbroken")
    save("a.jsonl", content)
    whole = scan(source, "--state", "unbroken", "--unique", "k", "--rejects", "r", stdin=content)
    if seed % 2:
        save("u.jsonl", OLD)
    command = (source, *KEEP, "--rejects", "bad")
    for _ in range(4):
        how = rng.choice([signal.SIGINT, signal.SIGTERM, signal.SIGHUP, OSError(28, "Disk full")])
        with breaking(rng.randint(1, 12), how):
            status = scan(*command, stdin=content).status
        assert status == (1 if isinstance(how, OSError) else 128 + how)
        assert not seed % 2 or read() == OLD
    for _ in range(2):
        done = scan(*command, stdin=content)
        assert (done.status, done.stdout) == (whole.status, whole.stdout)
        assert (read(), read("bad")) == (read("k"), read("r"))
    assert not [name for name in os.listdir() if name.endswith(".draft")]
    later = save("later.jsonl", lines(*range(25)))
    assert scan(later, "--state", "s").stdout == scan(later, "--state", "unbroken").stdout


@pytest.mark.parametrize("source", ["a.jsonl", "-", "in"])
def test_an_input_that_has_grown_gives_its_whole_output(scan, source):
    for seeds in [(1, 2, 1), (1, 2, 1, 3, 2), (1, 2, 1, 3, 2, 4)]:
        save("a.jsonl", lines(*seeds))
        save(f"in/{9 - len(seeds)}.jsonl", lines(seeds[-2]))
        assert scan(source, *KEEP, stdin=lines(*seeds)).status == 0
    assert read() == (lines(2, 3) if source == "in" else lines(1, 2, 3, 4))


def test_a_json_array_grows_before_its_bracket(scan):
    for count in (2, 3):
        records = [{"text": prose(n)} for n in range(count)]
        scan(save("a.json", json.dumps(records, indent=1)), "--state", "s", "--unique", "u.json")
        assert json.loads(read("u.json")) == records


@pytest.mark.parametrize("name", ["a.jsonl.gz", "a.parquet"])
def test_a_file_that_was_written_anew_is_known_by_its_records(scan, name):
    def kept(*seeds):
        if name.endswith("gz"):
            save(name, gzip.compress(lines(*seeds), mtime=len(seeds)))
        else:
            table = pytest.importorskip("pyarrow").table({"text": [prose(n, 20) for n in seeds]})
            pytest.importorskip("pyarrow.parquet").write_table(table, name)
        scan(name, *KEEP)
        texts = [json.loads(line)["text"] for line in read().splitlines()]
        return [n for n in range(20) if prose(n, 20) in texts]

    assert kept(*range(7)) == list(range(7))
    assert kept(*range(11)) == list(range(11))
    assert kept(*range(9), 11, 12) == [11, 12]


@pytest.mark.parametrize("source", ["today.jsonl", "-"])
def test_a_daily_job_scans_new_content_under_the_same_names(scan, source):
    days = [((1, 2), (1, 2)), ((1, 3, 4), (3, 4)), ((2, 4), ()), ((5, 3), (5,))]
    for day, kept in days:
        save("today.jsonl", lines(*day))
        assert scan(source, *KEEP, stdin=lines(*day)).status == 0
        assert read() == lines(*kept)
    assert len(list(Path("s").glob("restore-point-*"))) == 1


def test_a_replaced_output_is_kept_with_the_state_through_a_repeat(scan):
    scan(save("a.jsonl", lines(1, 2)), *KEEP)
    assert "s/replaced/u.jsonl" in scan(save("b.jsonl", lines(2, 3)), *KEEP).stderr
    scan("b.jsonl", *KEEP)
    assert (read(), read("s/replaced/u.jsonl")) == (lines(3), lines(1, 2))


def test_a_copy_under_another_name_and_a_scan_into_another_output_are_new(scan):
    scan(save("a.jsonl", lines(1)), *KEEP)
    done = scan("a.jsonl", "--state", "s", "--unique", "v.jsonl")
    assert (read("v.jsonl"), "will match themselves" in done.stderr) == (b"", True)
    assert len(pairs(scan(save("b.jsonl", lines(1)), "--state", "s").stdout)) == 1
    assert read() == lines(1)


def test_a_forgotten_unique_option_can_be_added(scan):
    scan(save("a.jsonl", lines(1, 1, 2)), "--state", "s")
    scan("a.jsonl", *KEEP)
    assert read() == lines(1, 2)


def test_a_loop_over_files_that_is_run_again_keeps_every_output(scan):
    def loop():
        return [scan(name, "--state", "s", "--unique", f"{name}.kept") for name in names]

    names = [save(f"{n}.jsonl", lines(n, 9)) for n in range(3)]
    loop()
    again = loop()
    assert [done.status for done in again] == [1, 1, 0]
    assert "Leave the input out" in again[0].stderr
    assert [read(f"{name}.kept") for name in names] == [lines(0, 9), lines(1), lines(2)]


@pytest.mark.parametrize("old", [None, OLD])
def test_a_new_input_does_not_take_the_output_of_a_stopped_scan(scan, old):
    if old:
        save("u.jsonl", old)
    with breaking(1):
        scan(save("a.jsonl", lines(*range(20))), *KEEP)
    unfinished = ".u.jsonl.draft" if old else "u.jsonl"
    written = read(unfinished)
    done = scan(save("b.jsonl", lines(0, 30)), *KEEP)
    assert (done.status, f"{unfinished} is from a scan" in done.stderr) == (1, True)
    os.rename(unfinished, "moved")
    assert scan("b.jsonl", *KEEP).status == 0
    assert (read("moved"), read()) == (written, lines(30))


@pytest.mark.parametrize(
    ("name", "head"), [("u.jsonl", b""), ("u.jsonl.gz", b""), ("u.csv", b"n,text\n")]
)
def test_a_stream_that_goes_on_adds_to_its_output(scan, name, head):
    def content(*seeds):
        rows = b"".join(f"{n},{prose(n, 20)}\n".encode() for n in seeds)
        return head + rows if head else lines(*seeds)

    command = ("-", "--state", "s", "--unique", name)
    with breaking(1, signal.SIGHUP):
        scan(*command, stdin=content(1, 2))
    for _ in range(2):
        assert scan(*command, stdin=content(2, 3)).status == 0
        written = gzip.decompress(read(name)) if name.endswith("gz") else read(name)
        assert written == content(1, 2, 3)
    assert visible() == [name]


def test_a_stream_of_another_format_is_not_added(scan):
    command = ("-", "--state", "s", "--unique", "u")
    with breaking(1):
        scan(*command, stdin=lines(1))
    done = scan(*command, stdin=b"id,text\n1,a\n")
    assert (done.status, "Move the file away" in done.stderr, read("u")) == (1, True, lines(1))


@pytest.mark.parametrize(
    ("inputs", "status"),
    [(["bad.csv"], 1), (["a.jsonl", "bad.csv"], 1), (["a.jsonl", "--text-field", "body"], 3)],
)
def test_a_failed_scan_leaves_the_old_output_and_the_state(scan, inputs, status):
    save("a.jsonl", lines(1))
    save("bad.csv", "id,body\n1,a\n")
    save("u.jsonl", OLD)
    assert scan(*inputs, *KEEP).status == status
    assert (read(), visible()) == (OLD, ["a.jsonl", "bad.csv", "u.jsonl"])
    assert scan(save("b.jsonl", lines(1)), "--state", "s").stdout == b""


def test_a_failed_save_is_made_good_by_the_same_command(scan):
    def full(*_, **__):
        raise StateError("Disk full")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(StateDirectory, "save", full)
        assert scan(save("a.jsonl", lines(1, 1, 2)), *KEEP).status == 1
    assert (scan("a.jsonl", *KEEP).status, read()) == (0, lines(1, 2))


def test_a_file_can_be_piped_into_its_own_name(scan):
    content = read(save("u.jsonl", lines(*range(9), 1)))
    with breaking(2):
        assert "u.jsonl.partial" in scan("-", *KEEP, stdin=content).stderr
    assert read() == content
    assert scan("-", *KEEP, stdin=read()).status == 0
    assert (read(), visible()) == (lines(*range(9)), ["u.jsonl"])
    assert scan("-", *KEEP, stdin=read()).status == 1
    assert (read(), visible()) == (lines(*range(9)), ["u.jsonl"])


def test_what_a_stopped_pipe_left_is_not_overwritten(scan):
    save("u.jsonl", OLD)
    for seed in (1, 2):
        with breaking(1):
            scan("-", "--unique", "u.jsonl", stdin=lines(seed))
    assert [read(name) for name in visible()] == [OLD, lines(1), lines(2)]


def test_the_new_output_has_the_old_ones_links_and_permissions(scan):
    os.chmod(save("real/u", OLD), 0o600)
    os.symlink("real/u", "u.jsonl")
    scan(save("a.jsonl", lines(1)), "--unique", "u.jsonl")
    assert (read("real/u"), os.stat("real/u").st_mode & 0o777) == (lines(1), 0o600)


def test_a_later_format_of_the_history_is_refused(scan, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(scan_history, "_VERSION", 99)
        scan(save("a.jsonl", lines(1)), *KEEP)
    assert "version 99" in scan("a.jsonl", *KEEP).stderr


@pytest.mark.slow
def test_a_quiet_pipe_is_saved_and_written_as_it_goes_and_outlives_a_kill(scan):
    with scanning("-", *KEEP) as process:
        process.stdin.write(lines(1, 2, 1))
        process.stdout.readline()
        assert read() == lines(1, 2)
        assert "another scan" in scan(save("a.jsonl", b""), "--unique", "u.jsonl").stderr
        wait_for(Path("s/snapshot").exists)
    assert len(pairs(scan("-", *KEEP, stdin=lines(2, 3)).stdout)) == 1
    assert read() == lines(1, 2, 3)


@pytest.mark.slow
def test_a_terminal_that_closes_saves(scan):
    screen, terminal = pty.openpty()
    with scanning("-", *KEEP, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        process.stdin.write(lines(1, 1))
        os.read(screen, 1)
        os.close(screen)
        process.stdin.write(lines(2, 2))
        assert process.wait() == 128 + signal.SIGHUP
    assert len(pairs(scan(save("a.jsonl", lines(1)), "--state", "s").stdout)) == 1


@pytest.mark.slow
def test_a_named_pipe_is_written_as_it_goes_and_nohup_is_respected():
    os.mkfifo("out")
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with scanning("-", "--unique", "out") as process, open("out", "rb") as out:
            for seed in (1, 2):
                process.stdin.write(lines(seed))
                assert out.readline() == lines(seed)
                process.send_signal(signal.SIGHUP)
            process.stdin.close()
            assert process.wait() == 0
    finally:
        signal.signal(signal.SIGHUP, before)

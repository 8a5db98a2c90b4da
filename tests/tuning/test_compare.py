import json
import os
import subprocess

import pytest

from tests.support import COMMAND, command_env, prose, run_command

pytestmark = pytest.mark.slow

SHARED = "le café de la gare ouvre à sept heures"
ESSAY = f"On dit que {SHARED}, même en été."


def compare(folder, files, *options, **keywords):
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return run_command("compare", *files, *options, cwd=folder, **keywords)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("b.txt", SHARED),
        ("b.txt", SHARED.encode("utf-16")),
        ("b.txt", SHARED.encode("cp1252")),
        ("b.json", json.dumps({"text": SHARED})),
        ("b.json", json.dumps({"id": "q", "op": "query", "text": SHARED})),
        ("b.html", f"<meta charset=latin1><nav>Accueil</nav><p>{SHARED}</p>".encode("latin1")),
    ],
)
def test_files_are_read_as_scan_reads_them(tmp_path, name, content):
    result = json.loads(compare(tmp_path, {"a.txt": ESSAY, name: content}, "--json").stdout)
    assert (result["jaccard"], result["estimate"], result["shared_shingles"]) == (5 / 11, 5 / 11, 5)
    assert (result["a"]["containment"], result["b"]["containment"]) == (5 / 11, 1)
    assert result["a"]["passages"] == [{"start": 11, "end": 11 + len(SHARED), "text": SHARED}]


def test_a_pipe_is_read_as_a_file_is(tmp_path):
    ran = compare(tmp_path, {"a.txt": ESSAY}, "-", "--json", stdin=SHARED.encode())
    assert json.loads(ran.stdout)["jaccard"] == 5 / 11
    ran = compare(tmp_path, {"a.txt": ESSAY}, "-", stdin=b'{"text": "a"}\n{"text": "b"}\n')
    assert ran.stderr.startswith(b"Error: stdin holds more than one record")


def test_a_pipe_gets_brackets_and_no_control_character(tmp_path):
    shown = compare(tmp_path, {"a.txt": f"\x1b[2J{ESSAY}\x07", "b.txt": SHARED}).stdout.decode()
    assert f"\\x1b[2JOn dit que [[{SHARED}]], même en été.\\x07" in shown
    assert "B in A    1.000" in shown


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_terminal_gets_colour(tmp_path):
    compare(tmp_path, {"a.txt": ESSAY, "b.txt": SHARED})
    screen, terminal = os.openpty()
    arguments = [*COMMAND, "compare", "a.txt", "b.txt"]
    subprocess.run(arguments, cwd=tmp_path, stdout=terminal, env=command_env(NO_COLOR=""))
    os.close(terminal)
    with open(screen, "rb", buffering=0) as shown:
        assert f"que \x1b[30m\x1b[43m{SHARED}\x1b[0m, même" in shown.read(65_536).decode()


def test_a_narrow_locale_is_no_obstacle(tmp_path):
    files = {"a.txt": "北京下了大雨", "b.txt": "北京下了大雪"}
    ran = compare(tmp_path, files, env={"PYTHONIOENCODING": "cp1252"})
    assert ran.returncode == 0
    assert b"[[\\u5317" in ran.stdout


def test_long_stretches_are_shortened(tmp_path):
    files = {"a.txt": f"{prose(1, 5000)} {SHARED} {prose(2, 5000)}", "b.txt": SHARED}
    shown = compare(tmp_path, files).stdout.decode()
    assert shown.count(f"[[{SHARED}]]") == shown.count("characters ...]") == 2
    assert len(shown) < 2_000


def test_ready_made_sets(tmp_path):
    files = {"a.json": '{"tokens": [0,1,2,5,6]}', "b.json": '{"tokens": [0,2,3,5,7,9]}'}
    assert compare(tmp_path, files).stdout.startswith(b"Jaccard   0.375  3 of 8 tokens\n")


def test_an_empty_file_matches_nothing(tmp_path):
    ran = compare(tmp_path, {"a.txt": "", "b.txt": ESSAY})
    assert ran.returncode == 0
    assert b"A: a.txt (no token, so it matches nothing)" in ran.stdout


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("b.jsonl", '{"text": "one"}\n{"text": "two"}\n', b"more than one record"),
        ("b.json", '{"body": "one"}', b"--text-field"),
        ("b.json", '{"tokens": [1]}', b"a set of tokens"),
        ("b.json", '{"id": "a", "op": "delete"}', b"a delete event, which has no text"),
        ("b.pdf", "%PDF-1.7\n", b"a PDF"),
    ],
)
def test_a_file_that_is_not_one_text_is_refused(tmp_path, name, content, message):
    ran = compare(tmp_path, {"a.txt": ESSAY, name: content})
    assert (ran.returncode, ran.stdout) == (1, b"")
    assert message in ran.stderr

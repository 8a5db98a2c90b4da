import re
import shlex

import pytest

from tests.support import ROOT, run_command

pytestmark = pytest.mark.slow

SESSIONS = re.findall(r"(?s)```console\n(.*?)```", (ROOT / "docs/tuning.md").read_text("utf-8"))


@pytest.mark.parametrize("session", SESSIONS, ids=range(len(SESSIONS)))
def test_the_tuning_page_shows_real_output(session, tmp_path):
    *setup, command = (shlex.split(line) for line in re.findall(r"(?m)^\$ (.*)", session))
    for _echo, text, _into, name in setup:
        (tmp_path / name).write_text(text + "\n")
    ran = run_command(*command[1:], cwd=tmp_path if setup else ROOT)
    printed = {line.rstrip() for line in ran.stdout.decode().splitlines()}
    shown = {line for line in session.splitlines() if not line.startswith(("$ ", "..."))}
    assert shown <= printed

import re
import subprocess
import sys

from tests.support import ROOT, command_env

FINDINGS = [
    r"ferry-edited +[89]\d% like  ferry\n",
    r"ferry-shouted +identical to  ferry\n",
    r"library-live +9\d% like  library\n",
    r"park-zh-repost +[89]\d% like  park-zh\n",
    r"easy-baking.example/rye +9\d% like  \S*bread.example/rye\n",
    r"easy-baking.example mirrors bread.example: 5 pages",
    r"Alerts: 10\n",
]


def run_demo(name, **env):
    return subprocess.run(
        [sys.executable, "-m", f"tests.demo.{name}"],
        cwd=ROOT,
        env=command_env(**env),
        capture_output=True,
        text=True,
        timeout=600,
    )


def missing_findings(shown):
    return [finding for finding in FINDINGS if not re.search(finding, shown)]


def test_it_shows_each_kind_of_copy_whatever_the_users_settings():
    ran = run_demo("scan", STREAM_DEDUP_THRESHOLD="1")
    assert ran.returncode == 0, ran.stderr
    assert missing_findings(ran.stdout) == []

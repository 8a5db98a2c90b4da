import runpy
import subprocess
import sys
from datetime import timedelta

import pytest

from tests.support import ROOT, command_env

EXAMPLES = ROOT / "docs" / "examples"


def output_of(name):
    return subprocess.check_output([sys.executable, EXAMPLES / name], env=command_env(), text=True)


def test_a_dataframe(capsys):
    pytest.importorskip("pandas")
    runpy.run_path(EXAMPLES / "dataframe.py")
    assert capsys.readouterr().out == "[101, 102, 104] ['101']\n"


@pytest.mark.slow
def test_a_process_pool():
    assert output_of("process_pool.py") == "[['rain', None], ['ferry']]\n"


@pytest.mark.slow
def test_a_bytewax_step_finds_a_copy_after_a_restart(tmp_path):
    testing, recovery = (pytest.importorskip(f"bytewax.{name}") for name in ("testing", "recovery"))
    assert output_of("bytewax_step.py") == "('local', 'b repeats a')\n"

    first, copy = ({"desk": "local", "id": name, "text": "Rain tonight"} for name in "ab")
    source, alerts = testing.TestingSource([first, testing.TestingSource.EOF(), copy]), []
    dataflow = runpy.run_path(EXAMPLES / "bytewax_step.py")["dataflow"]
    recovery.init_db_dir(tmp_path, 1)
    for expected in ([], [("local", "b repeats a")]):
        testing.run_main(
            dataflow(source, testing.TestingSink(alerts)),
            epoch_interval=timedelta(0),
            recovery_config=recovery.RecoveryConfig(tmp_path),
        )
        assert alerts == expected

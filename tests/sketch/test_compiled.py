import subprocess
import sys

import pytest

from tests.support import command_env

pytestmark = pytest.mark.slow

PROGRAM = "from stream_dedup.sketch.tokens import tokenize; print(tokenize('A b'))"


def messages(cache):
    env = command_env(NUMBA_CACHE_DIR=str(cache))
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=env, capture_output=True, text=True)
    assert done.stdout == "['a', 'b']\n", done.stderr
    return done.stderr


def test_only_the_first_run_compiles_and_a_damaged_cache_heals(tmp_path):
    assert messages(tmp_path).startswith("Compiling kernels")
    assert messages(tmp_path) == ""
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(b"junk")
    assert messages(tmp_path).startswith("Compiling kernels")
    assert messages(tmp_path) == ""


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    assert "Set NUMBA_CACHE_DIR to a writable folder" in messages(tmp_path / "file" / "cache")

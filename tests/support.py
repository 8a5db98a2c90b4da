"""What tests of every room share: the command, generated text and the optional corpora."""

import gzip
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "stream_dedup"]
CORPORA = Path(os.environ.get("TEST_CORPORA", ROOT.parent / "shared" / "corpora"))


def command_env(**extra):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("STREAM_DEDUP_")}
    return {**inherited, "PYTHONPATH": str(ROOT), **extra}


def run_command(*arguments, stdin=b"", env=None, cwd=None, timeout=300):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        env=command_env(**(env or {})),
        cwd=cwd,
        timeout=timeout,
    )


def corpus_path(name):
    if not (CORPORA / name).exists():
        pytest.skip(f"set TEST_CORPORA to a folder that holds {name}")
    return CORPORA / name


def read_corpus(name):
    with gzip.open(corpus_path(name)) as lines:
        return [json.loads(line) for line in lines]


def slow(*values):
    """Parameters that only `make test-slow` runs."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def prose(seed, words=100):
    """Text that shares next to no shingle with that of another seed."""
    rng = random.Random(seed)
    return " ".join(f"w{rng.randrange(50_000)}" for _ in range(words))

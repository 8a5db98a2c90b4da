"""Runs `scan` in this process, which is quick, or in one of its own, which can be killed."""

import json
import os
import subprocess
import threading
from contextlib import contextmanager, suppress
from typing import NamedTuple

import pytest

from stream_dedup.cli.main import main
from tests.support import COMMAND, command_env


class Done(NamedTuple):
    status: int
    stdout: bytes
    stderr: str


def event(id, text, **others):
    return json.dumps({"id": id, "text": text, **others}).encode() + b"\n"


def pairs(output):
    return [(alert["id"], alert["duplicate_of"]) for alert in map(json.loads, output.splitlines())]


@pytest.fixture
def scan(capfdbinary):
    def run(*arguments, stdin=b""):
        capfdbinary.readouterr()
        with _piped(stdin), pytest.raises(SystemExit) as ended:
            main(["scan", *map(str, arguments)])
        stdout, stderr = capfdbinary.readouterr()
        return Done(ended.value.code, stdout, stderr.decode())

    return run


@contextmanager
def _piped(content):
    def feed():
        with suppress(BrokenPipeError), open(write_end, "wb") as pipe:
            pipe.write(content)

    (read_end, write_end), before = os.pipe(), os.dup(0)
    os.dup2(read_end, 0)
    os.close(read_end)
    feeder = threading.Thread(target=feed)
    feeder.start()
    try:
        yield
    finally:
        os.dup2(before, 0)
        os.close(before)
        feeder.join()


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

"""A `run` inside the test's own process, which saves the seconds that a start takes."""

import gc
import logging
import signal
import sys
import threading
from contextlib import contextmanager

from click.testing import CliRunner

from stream_dedup.cli.main import main


def run_here(arguments, seconds):
    """The exit status and the log. After `seconds` it is stopped, and that is a failure."""
    timer = threading.Timer(seconds, signal.raise_signal, [signal.SIGTERM])
    with _process_state_restored():
        timer.start()
        try:
            result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
            assert timer.is_alive(), f"it did not end:\n{result.stderr}"
        finally:
            timer.cancel()
    return result.exit_code, result.stderr


@contextmanager
def _process_state_restored():
    signals = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    loggers = [logging.getLogger(name) for name in ("", "stream_dedup", "kafka")]
    before = [(each.handlers[:], each.level, each.propagate) for each in loggers]
    interval = sys.getswitchinterval()
    # `run` closes the handlers that it finds, and collects garbage, which is slow with pytest's.
    loggers[0].handlers.clear()
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval)
        logging.captureWarnings(False)
        for logger, (handlers, level, propagate) in zip(loggers, before, strict=True):
            logger.handlers[:], logger.propagate = handlers, propagate
            logger.setLevel(level)
        for number, handler in signals.items():
            signal.signal(number, handler)

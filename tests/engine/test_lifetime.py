"""A detector in a long-lived process: threads, interrupts, forks and memory."""

import multiprocessing
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from stream_dedup import Detector, Document
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.errors import StateError
from stream_dedup.index import table
from stream_dedup.settings import Settings
from tests.support import prose


def documents(numbers, prefix=""):
    return [Document(f"{prefix}{n}", f"text number {n}") for n in numbers]


def test_calls_from_several_threads_take_turns(monkeypatch):
    detector, inside, second_came = Detector(), threading.Event(), threading.Event()
    run = detector._engine.runner.run

    def held_up(batch):
        if inside.is_set():
            second_came.set()
        inside.set()
        overlapped = second_came.wait(0.3)
        inside.clear()
        assert not overlapped
        return run(batch)

    monkeypatch.setattr(detector._engine.runner, "run", held_up)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(detector.add, Document("a", "fox"))
        inside.wait()
        (alert,) = detector.add(Document("b", "fox"))
    assert (first.result(), alert.duplicate_of) == ([], "a")


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_while_the_table_grows_leaves_the_detector_whole(threads, monkeypatch):
    detector, widen = Detector(threads=threads), table.widen

    def interrupted(*arguments):
        widen(*arguments)
        monkeypatch.undo()
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(table, "widen", interrupted)
    with pytest.raises(KeyboardInterrupt):
        detector.add_batch(documents(range(20_000)))
    applied = len(detector)
    assert applied > 512 and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert len(detector.add_batch(documents(range(applied), "copy")).dropped) == applied


def test_any_other_break_in_a_change_makes_it_refuse_further_use(monkeypatch):
    def out_of_memory(*_):
        raise MemoryError

    detector = Detector()
    monkeypatch.setattr(table, "widen", out_of_memory)
    with pytest.raises(MemoryError):
        detector.add_batch(documents(range(2_000)))
    for use in (lambda: detector.add(Document("a", "fox")), lambda: Journal(detector._engine)):
        with pytest.raises(StateError, match="make a new one"):
            use()


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_used_detector_with_threads_works_after_a_fork():
    detector = Detector(threads=2)
    detector.add_batch(documents(range(3_000)))

    def child():
        sys.exit(len(detector.add_batch(documents(range(3_000), "copy")).dropped) != 3_000)

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0


@pytest.mark.slow
def test_memory_comes_back_when_most_documents_leave_and_nothing_else_changes():
    settings = Settings()
    engine = Engine(settings)
    journal = Journal(engine)
    engine.add_batch([Document(n, prose(n % 19_000, 70), key=b"k%d" % n) for n in range(20_000)])
    peak, stored = engine.stats().memory_bytes, journal.changes()
    engine.add_batch([Document(n, op="delete") for n in range(20_000) if n % 500])
    assert engine.stats().memory_bytes < peak / 10
    stored += journal.changes()
    later = [
        Document("x", op="delete", key=b"k500"),
        *(Document(f"c{n}", prose(n, 70)) for n in range(1_001)),
    ]
    result = engine.add_batch(later)
    assert [[match.id for match in alert.matches] for alert in result.alerts] == [
        ["0", "19000"],
        ["19500"],
        ["1000"],
    ]
    assert restore(settings, stored).add_batch(later) == result

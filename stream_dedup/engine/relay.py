"""Threads that prepare slices side by side, and take turns to apply them in order."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from stream_dedup.engine.preparer import Preparer

Step = Callable[[Preparer, int], None]


class Relay:
    """One thread for each preparer, the caller's included. A slice stays in its thread's cache."""

    def __init__(self, preparers: Sequence[Preparer]) -> None:
        self._own, *self._others = preparers
        self._pool = ThreadPoolExecutor(len(preparers), "stream-dedup")

    def run(self, starts: range, prepare: Step, apply: Step) -> None:
        if not self._others or len(starts) < 2:
            for start in starts:
                prepare(self._own, start)
                apply(self._own, start)
            return
        turns = [threading.Event() for _ in range(len(starts) + 1)]
        numbers, failed = iter(range(len(starts))), threading.Event()
        turns[0].set()

        def work(preparer: Preparer) -> None:
            try:
                for number in numbers:
                    prepare(preparer, starts[number])
                    turns[number].wait()
                    if failed.is_set():
                        return
                    apply(preparer, starts[number])
                    turns[number + 1].set()
            except BaseException:
                failed.set()
                for turn in turns:
                    turn.set()
                raise

        running = [self._pool.submit(work, preparer) for preparer in self._others]
        try:
            work(self._own)
        finally:
            for each in running:
                each.result()

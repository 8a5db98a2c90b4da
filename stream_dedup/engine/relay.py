"""Threads that prepare slices side by side, and take turns to apply them in order."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from stream_dedup.engine.preparing import Preparer

T = TypeVar("T")


def relay(
    preparers: Sequence[Preparer],
    starts: range,
    prepare: Callable[[Preparer, int], T],
    apply: Callable[[T, int], None],
) -> None:
    """Prepare and apply the slice at each of `starts`, on a thread for each preparer.

    The caller's thread is one of them. A slice stays in its thread's cache. The others end with
    the call, so that a forked process inherits none.
    """
    if len(preparers) < 2 or len(starts) < 2:
        for start in starts:
            apply(prepare(preparers[0], start), start)
        return
    turns = [threading.Event() for _ in range(len(starts) + 1)]
    numbers, failed = iter(range(len(starts))), threading.Event()
    turns[0].set()

    def work(preparer: Preparer) -> None:
        try:
            for number in numbers:
                prepared = prepare(preparer, starts[number])
                turns[number].wait()
                if failed.is_set():
                    return
                apply(prepared, starts[number])
                turns[number + 1].set()
        except BaseException:
            failed.set()
            for turn in turns:
                turn.set()
            raise

    with ThreadPoolExecutor(len(preparers) - 1, "stream-dedup") as pool:
        running = [pool.submit(work, preparer) for preparer in preparers[1 : len(starts)]]
        work(preparers[0])
    for each in running:
        each.result()

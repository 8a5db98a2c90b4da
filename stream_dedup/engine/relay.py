"""Threads that prepare slices side by side, and take turns to apply them in order."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from stream_dedup.engine.preparing import Preparer

T = TypeVar("T")


def relay(
    preparers: Sequence[Preparer],
    slices: Sequence[slice],
    prepare: Callable[[Preparer, slice], T],
    apply: Callable[[T, slice], None],
) -> None:
    """Prepare and apply each of the slices, on a thread for each preparer.

    The caller's thread is one of them. A slice stays in its thread's cache. The others end with
    the call, so that a forked process inherits none.
    """
    if len(preparers) < 2 or len(slices) < 2:
        for each in slices:
            apply(prepare(preparers[0], each), each)
        return
    turns = [threading.Event() for _ in range(len(slices) + 1)]
    numbers, failed = iter(range(len(slices))), threading.Event()
    turns[0].set()

    def work(preparer: Preparer) -> None:
        try:
            for number in numbers:
                prepared = prepare(preparer, slices[number])
                turns[number].wait()
                if failed.is_set():
                    return
                apply(prepared, slices[number])
                turns[number + 1].set()
        except BaseException:
            failed.set()
            for turn in turns:
                turn.set()
            raise

    with ThreadPoolExecutor(len(preparers) - 1, "stream-dedup") as pool:
        running = [pool.submit(work, preparer) for preparer in preparers[1 : len(slices)]]
        work(preparers[0])
    for future in running:
        future.result()

"""Makes Ctrl-C wait for a moment at which the index is whole."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def deferring_interrupts() -> Iterator[Callable[[], None]]:
    """Yields a function that raises the KeyboardInterrupt, if one has come. So does leaving.

    A program that handles the signal itself is left alone, and a second Ctrl-C does not wait.
    """
    came = False

    def defer(*_: object) -> None:
        nonlocal came
        came = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def raise_if_interrupted() -> None:
        if came:
            raise KeyboardInterrupt

    is_ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if is_ours:
        signal.signal(signal.SIGINT, defer)
    try:
        yield raise_if_interrupted
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    raise_if_interrupted()

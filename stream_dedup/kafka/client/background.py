"""A way to give up on a client call, since some of them never end."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class BackgroundCall(Generic[T]):
    """Runs `function` on a thread that may be abandoned, and sets `news` when it ends."""

    def __init__(self, function: Callable[[], T], news: threading.Event | None = None) -> None:
        self._finished, self._news = threading.Event(), news
        self._error: Exception | None = None
        threading.Thread(target=self._run, args=(function,), daemon=True).start()

    def _run(self, function: Callable[[], T]) -> None:
        try:
            self._value = function()
        except Exception as error:
            self._error = error
        finally:
            self._finished.set()
            if self._news:
                self._news.set()

    def wait(self, seconds: float = 0) -> bool:
        """Whether the function has ended, after waiting for that at most so long."""
        return self._finished.wait(seconds)

    def result(self, waiting: Callable[[], None] = lambda: None) -> T:
        """What the function returned or raised. `waiting` may raise to end the wait."""
        while not self.wait(0.1):
            waiting()
        if self._error:
            raise self._error
        return self._value


def close_quietly(close: Callable[[], object], seconds: float = 3) -> None:
    """Close a client, though its broker be gone."""
    BackgroundCall(close).wait(seconds)

"""Waits on a consumer in the background, so that the worker can wait on several things at once."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

from stream_dedup.kafka.client.background import BackgroundCall

T = TypeVar("T")


class BackgroundFetcher(Generic[T]):
    """Calls `fetch` over and over, and sets `news` when it gave something or failed."""

    def __init__(self, fetch: Callable[[], Iterable[T]], news: threading.Event) -> None:
        self._items: deque[T] = deque()
        self._closed = False

        def run() -> None:
            while not self._closed:
                self._items.extend(fetch())
                if self._items:
                    news.set()

        self._call = BackgroundCall(run, news)

    def close(self) -> None:
        self._closed = True
        self._call.wait(1)

    def collect(self) -> Iterator[T]:
        """What has come since the last call. Raises what `fetch` raised."""
        if self._call.wait():
            self._call.result()
        while self._items:
            yield self._items.popleft()

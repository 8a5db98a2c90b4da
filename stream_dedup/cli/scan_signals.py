"""Lets a signal break off a scan's reading, but never a batch or a save."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Self, TypeVar

_Item = TypeVar("_Item")
_HANG_UP = getattr(signal, "SIGHUP", None)


class Signals:
    """While it is open, `received` is the number of a SIGINT, SIGTERM or SIGHUP that came."""

    def __init__(self) -> None:
        self.received = 0
        self._interrupts = False

    def __enter__(self) -> Self:
        numbers = [signal.SIGINT, signal.SIGTERM]
        if _HANG_UP and signal.getsignal(_HANG_UP) != signal.SIG_IGN:  # as under nohup
            numbers.append(_HANG_UP)
        self._previous = {number: signal.signal(number, self._handle) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def hang_up(self) -> None:
        """Act as if SIGHUP had come."""
        self.received = self.received or _HANG_UP or signal.SIGTERM

    @contextmanager
    def interrupting(self, allowed: bool = True) -> Iterator[None]:
        """Sets whether a signal, or one that has come, raises KeyboardInterrupt in the block."""
        before, self._interrupts = self._interrupts, allowed
        try:
            self._interrupt_if_due()
            yield
        finally:
            self._interrupts = before and not self.received
        if before and self.received:
            raise KeyboardInterrupt

    def until_received(self, items: Iterator[_Item]) -> Iterator[_Item]:
        """The items, up to a signal. It breaks off the wait for one, but not the use of one."""
        while True:
            try:
                with self.interrupting():
                    item = next(items, None)
            except KeyboardInterrupt:
                return
            if item is None:
                return
            yield item

    def _handle(self, number: int, _: FrameType | None) -> None:
        self.received = number
        # A second one ends the process at once. But a terminal that closes sends SIGHUP twice.
        if number != _HANG_UP:
            signal.signal(number, signal.SIG_DFL)
        self._interrupt_if_due()

    def _interrupt_if_due(self) -> None:
        if self._interrupts and self.received:
            self._interrupts = False
            raise KeyboardInterrupt

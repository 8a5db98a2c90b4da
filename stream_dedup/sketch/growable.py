"""An array that grows without ever being in memory twice."""

import mmap
import sys
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_HUGE_PAGE = 2 << 20


def _map(size: int) -> mmap.mmap:
    if sys.platform == "win32":
        return mmap.mmap(-1, size)
    return mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)


class Growable:
    """Zeroed pages from the operating system, which take memory only once written."""

    def __init__(self, dtype: DTypeLike, length: int) -> None:
        self._dtype = np.dtype(dtype)
        self._pages = _map(length * self._dtype.itemsize)
        self.array: NDArray[Any] = np.frombuffer(self._pages, self._dtype)

    def shrink(self, length: int) -> None:
        """Keep the first `length` elements, and give the other pages back."""
        kept = self.array[:length]
        self._pages = _map(length * self._dtype.itemsize)
        self.array = np.frombuffer(self._pages, self._dtype)
        self.array[: len(kept)] = kept

    def grow(self, length: int) -> None:
        """Linux moves the pages if no view of them is left. Otherwise they are copied."""
        size = length * self._dtype.itemsize
        if size > _HUGE_PAGE:
            size += -size % _HUGE_PAGE
        self.array = np.empty(0, self._dtype)
        try:
            self._pages.resize(size)
        except (BufferError, OSError, SystemError, AttributeError):
            old, self._pages = self._pages, _map(size)
            self._pages.write(memoryview(old))
        finally:
            count = min(length, len(self._pages) // self._dtype.itemsize)
            self.array = np.frombuffer(self._pages, self._dtype, count)
        if size > _HUGE_PAGE:
            # Lookups land anywhere, so with small pages most would miss the TLB.
            with suppress(OSError, AttributeError):
                self._pages.madvise(mmap.MADV_HUGEPAGE)
